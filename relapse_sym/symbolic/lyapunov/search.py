"""Candidates for a functional. Whatever is proposed here is checked afterwards."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import sympy as sp
from sympy import Expr, Symbol

from ...model.symbols import unused_name
from ..algebra import Field, Ratio, cancelled, is_zero, null_space
from ..graphs import irreducible_blocks
from ..positivity import POSITIVE, Sign
from ..steps import Step
from .facts import NotShown, never_negative, put
from .functional import Functional, Problem, Stored
from .ledger import Ledger, Mode, gauge, ledger_of
from .region import listed
from .remainder import first_order
from .threshold import Block

# Past these sizes a weight is named by the equations that define it, not written out.
_MOST_GROUPS_WRITTEN = 3
_MOST_CARRIERS_WRITTEN = 6


@dataclass(frozen=True)
class Candidate:
    """``equations`` vanish, and define up to scale the symbols in ``unknowns``, which are positive."""

    problem: Problem
    functional: Functional
    modes: tuple[Mode, ...] = ()
    steps: tuple[Step, ...] = ()
    unknowns: tuple[Symbol, ...] = ()
    equations: tuple[Expr, ...] = ()
    constants: Mapping[Symbol, Expr] = field(default_factory=dict)  # what printed symbols stand for


def _weight_symbol(problem: Problem, variable: Symbol) -> Symbol:
    return Symbol(unused_name(f"c_{variable}", problem.system.names))


def volterra_candidate(problem: Problem, mode: Mode) -> Candidate:
    """A Volterra term for each variable and memory term, weighted so that positive entries cancel."""
    problem = problem.with_positive(problem.core)
    unknown = {x: _weight_symbol(problem, x) for x in problem.core}
    scale = {x: gauge(problem, x)[1] if mode == "square" and x in problem.fed else 1 for x in unknown}
    ledger = ledger_of(problem, Functional({x: scale[x] * unknown[x] for x in unknown}), mode)
    stored = _move_to_present(ledger)
    ledger.dominate()
    spared = {problem.ratio(x) for x in problem.fed}
    equations = [weight for ratio, weight in ledger.entries.items() if ratio in ledger.gained - spared]
    for x in unknown:
        if not any(equation.has(unknown[x]) for equation in equations):
            donors = [y for y in problem.core if y != x and y in problem.system.needs[x]]
            equations += [unknown[x] - unknown[donors[0]]] if donors else []
    weights, left, implicit = _solve_weights(problem, list(unknown.values()), equations)
    functional = Functional(
        {x: scale[x] * weights[unknown[x]] for x in unknown},
        stored=tuple(replace(part, weight=cancelled(put(part.weight, weights))) for part in stored),
    )
    if not left:
        return Candidate(problem, functional, (mode,))
    facts = problem.facts.knowing(dict.fromkeys(left, POSITIVE), equal=[(e, sp.S.Zero) for e in implicit])
    sentence = (
        "These equations for the weights have the Laplacian matrix of a strongly connected graph. So they "
        "have a positive solution: each weight is a sum over the spanning trees with that root."
    )
    shown = tuple(sp.Eq(problem.paper.constant(e), 0, evaluate=False) for e in implicit)
    step = Step(sentence, shown, "Kirchhoff's matrix-tree theorem")
    return Candidate(
        replace(problem, facts=facts), functional, (mode,), (step,), tuple(left), tuple(implicit)
    )


def _move_to_present(ledger: Ledger) -> list[Stored]:
    """One integral for each positive entry that lies wholly in the past."""
    problem, lags, stored = ledger.problem, ledger.problem.lags, []
    for ratio in [ratio for ratio in ledger.entries if ratio in ledger.gained]:
        if len(lags.of(ratio)) == 1 and (lag := lags.of(ratio).pop()) is not None:
            weight = ledger.entries.pop(ratio)
            ledger.enter(lags.present(ratio), weight, True)
            stored.append(Stored(weight / lag.mass, lag, lags.split(lags.present(ratio))[1], True))
    return [part for part in stored if problem.at_rest(part.shape) != 0]


def _solve_weights(
    problem: Problem, unknowns: list[Symbol], equations: list[Expr]
) -> tuple[dict[Symbol, Expr], list[Symbol], list[Expr]]:
    """The weights; and those left as symbols, with the equations that define them."""
    algebra = Field([*equations, *unknowns])
    one, zero = algebra.of(1), algebra.of(0)
    rows = [_row(algebra, equation, unknowns) for equation in equations]
    basis = {w: (w, one) for w in unknowns}  # each weight as a multiple of one that is still free
    while (pair := next((row for row in rows if len(row) == 2), None)) is not None:
        kept, gone = sorted(pair, key=unknowns.index)
        if not never_negative(problem.facts.sign(algebra.factored(share := -pair[kept] / pair[gone]))):
            raise NotShown("no weights for Volterra terms make V' non-positive", 2)
        basis = {w: (kept, share * k) if v == gone else (v, k) for w, (v, k) in basis.items()}
        for row in rows:
            if gone in row:
                row[kept] = row.get(kept, zero) + row.pop(gone) * share
        rows = [row for row in ({w: k for w, k in row.items() if k} for row in rows) if row]
    free = [w for w in unknowns if basis[w][0] == w]
    if len(free) > _MOST_GROUPS_WRITTEN:
        matrix = [[algebra.factored(row[w]) if w in row else sp.S.Zero for w in free] for row in rows]
        if _is_laplacian(problem, matrix):
            implicit = [sp.Add(*(k * w for k, w in zip(row, free, strict=True))) for row in matrix]
            return {w: algebra.factored(k) * v for w, (v, k) in basis.items()}, free, implicit
    vectors = null_space(algebra, [[row.get(w, zero) for w in free] for row in rows], len(free))
    values = {w: sum((vector[k] for vector in vectors), zero) for k, w in enumerate(free)}
    if not all(values.values()):
        raise NotShown("no weights for Volterra terms make V' non-positive", 2)
    return {w: algebra.factored(k * values[v] / values[free[0]]) for w, (v, k) in basis.items()}, [], []


def _row(algebra: Field, equation: Expr, unknowns: Sequence[Symbol]) -> dict[Symbol, Ratio]:
    ratio = algebra.of(equation)
    slopes = {w: ratio.numerator.derivative(algebra.index[w]) for w in unknowns if equation.has(w)}
    return {w: Ratio(slope, ratio.denominator) for w, slope in slopes.items() if not slope.is_zero()}


def _is_laplacian(problem: Problem, matrix: list[list[Expr]]) -> bool:
    """Square, with zero column sums and, in some order of the rows, irreducible and >= 0 off the diagonal."""
    signs = [[problem.facts.sign(entry) for entry in row] for row in matrix]
    diagonal = [[j for j, sign in enumerate(row) if not never_negative(sign)] for row in signs]
    if sorted(diagonal) != [[j] for j in range(len(matrix[0]) if matrix else 1)]:
        return False
    ordered = [signs[diagonal.index([j])] for j in range(len(signs))]
    connected = len(irreducible_blocks([[sign == POSITIVE for sign in row] for row in ordered])) == 1
    return connected and all(is_zero(sp.Add(*column)) for column in zip(*matrix, strict=True))


def quadratic_candidates(problem: Problem) -> Iterator[Candidate]:
    """A Volterra term for the one infectious class, and squares of the sums whose equations are linear."""
    system, facts = problem.system, problem.facts

    def is_affine(members: Sequence[Symbol]) -> bool:
        return all(flow.shape == 1 or flow.shape in problem.core for flow in system.sum_of(members))

    singles = [x for x in problem.core if is_affine([x])]
    others = [x for x in problem.core if x not in singles]
    growing = [
        x for x in others if all(flow.shape.has(x) for flow in system.flows[x]) and x not in problem.fed
    ]
    if len(growing) != 1 or len(others) > 2:
        return
    (x,) = growing
    groups = [(y,) for y in singles]
    if len(others) == 2:
        widest = (members for members in (problem.core, tuple(others)) if is_affine(members))
        groups += [next(widest, ())]
    if () in groups:
        return
    marks = {members: sp.Dummy() for members in groups}
    change = {y: marks[y,] for y in singles}
    if len(others) == 2:
        last = next(y for y in others if y != x)
        change[last] = marks[groups[-1]] - put(sp.Add(*groups[-1]) - last, change)
    rate = sp.Add(*(flow.rate * flow.shape / x for flow in system.flows[x]))
    pull = put(put(rate, {x: problem.state[x]}), change)
    options: list[list[tuple[Expr, Expr]]] = [[], []]
    for members, mark in marks.items():
        slope = put(sp.Add(*(flow.rate * flow.shape for flow in system.sum_of(members))), change)
        cross, back, decay = (
            cancelled(pull.diff(mark)),
            cancelled(-slope.diff(x)),
            cancelled(-slope.diff(mark)),
        )
        if cross == 0 or cross.has(*marks.values()) or problem.varying(cross):
            return
        form = sp.Add(*(y - problem.state[y] for y in members))
        damped = cross / (2 * (2 * decay + back))
        exact = cross / (2 * back) if back != 0 and facts.sign(cross * back) == POSITIVE else damped
        options[0].append((cancelled(exact), form))
        options[1].append((cancelled(exact if len(members) == 1 else damped), form))
    for squares in dict.fromkeys(map(tuple, options)):
        functional = Functional({x: sp.S.One}, squares=squares)
        yield Candidate(problem.with_positive([x]), functional, ("rates",))


def perron_weights(problem: Problem, found: Sequence[tuple[Block, Sign]], named: bool) -> Candidate:
    """The carriers, weighted by the left Perron vector of F V^-1; ``named`` if its root is R0."""
    facts, shown, weights = problem.facts, dict(problem.shown), dict[Symbol, Expr]()
    steps, unknowns, equations, constants = [], list[Symbol](), list[Expr](), {}
    for number, (block, sign) in enumerate(found, 1):
        r0 = Symbol(unused_name("R0" if named else f"R0_{number}", problem.system.names))
        gap, size = sp.Dummy("gap"), range(len(block.carriers))
        own = [_weight_symbol(problem, x) if size[-1] else sp.S.One for x in block.carriers]
        new, lost = (
            [sp.Add(*(own[i] * rows[i][j] for i in size)) for j in size] for rows in (block.F, block.V)
        )
        symbols = [w for w in own if w.is_Symbol]
        facts = facts.knowing(
            {**dict.fromkeys(symbols, POSITIVE), gap: sign},
            {gap: 1 / block.R0 - 1} if len(size) <= _MOST_CARRIERS_WRITTEN else {},
            equal=[(lost[j] - new[j], gap * new[j]) for j in size],
        )
        shown[gap], constants[r0] = 1 / r0 - 1, block.R0
        weights |= dict(zip(block.carriers, own, strict=True))
        defining = [new[j] - r0 * lost[j] for j in size]
        if symbols and len(size) <= _MOST_CARRIERS_WRITTEN:
            shown |= _written_out(symbols, defining, r0)
        elif symbols:
            unknowns, equations = [*unknowns, *symbols], [*equations, *defining]
        formulas = [sp.Eq(r0, block.R0, evaluate=False)] if sp.count_ops(block.R0) < 200 else []
        steps.append(Step(f"The hypotheses give {r0} {'<' if sign.strict else '<='} 1.", tuple(formulas)))
        sentence = (
            f"The weights of {listed(block.carriers)} are the left Perron vector of the next-generation "
            "matrix of these classes. It is positive, as they all infect each other."
        )
        steps += [Step(sentence, theorem="Perron-Frobenius theorem")] * bool(symbols)
    problem = replace(problem, facts=facts, shown=shown)
    return Candidate(
        problem, Functional(linear=weights), (), tuple(steps), tuple(unknowns), tuple(equations), constants
    )


def _written_out(symbols: Sequence[Symbol], equations: Sequence[Expr], r0: Symbol) -> dict[Symbol, Expr]:
    """Any n - 1 of the equations fix the vector, as the matrix is an irreducible singular M-matrix."""
    chosen = sorted(equations, key=lambda e: (not is_zero((e / r0).diff(r0)), sp.count_ops(e)))[:-1]
    algebra = Field([*chosen, *symbols])
    rows = [_row(algebra, equation, symbols) for equation in chosen]
    vector = null_space(
        algebra, [[row.get(w, algebra.of(0)) for w in symbols] for row in rows], len(symbols)
    )[0]
    return {w: algebra.factored(value / vector[0]) for w, value in zip(symbols, vector, strict=True)}


def with_susceptibles(candidate: Candidate) -> Candidate:
    """Volterra terms for the uninfected, weighted so that their losses cancel the new infections."""
    problem, linear = candidate.problem, candidate.functional.linear
    lags, flows, weights = problem.lags, problem.system.flows, dict[Symbol, Expr]()
    present = [x for x in problem.core if problem.state[x] != 0]
    for x in present:
        for loss in (flow for flow in flows[x] if problem.at_rest(flow.shape) == 0 and flow.shape.has(x)):
            alike = (
                (y, f) for y in linear for f in flows[y] if lags.present(f.shape) == lags.present(loss.shape)
            )
            gained = sp.Add(*(linear[y] * flow.rate for y, flow in alike))
            if gained != 0:
                weights.setdefault(x, cancelled(-gauge(problem, x)[1] * gained / loss.rate))
    if not weights:
        raise NotShown("no class loses what the infected gain", 2)
    for x in (x for x in problem.core if x not in present and x not in linear):  # such as an immune response
        for gain in (flow for flow in flows[x] if not flow.shape.is_Symbol):
            lost = sp.Add(*(w * f.rate for y, w in linear.items() for f in flows[y] if f.shape == gain.shape))
            linear = {**linear, x: cancelled(-lost / gain.rate)} if lost != 0 else linear
    volterra = {x: weights.get(x, next(iter(weights.values()))) for x in present}
    return replace(candidate, problem=problem.with_positive(present), functional=Functional(volterra, linear))


def with_stores(candidate: Candidate) -> Candidate:
    """One integral for each term of V' in past infections; one with present values is linearised."""
    problem, stored = candidate.problem, dict[tuple[object, Expr], Stored]()
    lags = problem.lags
    for flow in lags.flows(problem.derivative(candidate.functional)):
        if lags.of(flow.shape) <= {None}:
            continue
        whole = flow.rate * flow.shape
        for part in lags.flows(whole if len(lags.of(flow.shape)) == 1 else first_order(problem, whole)):
            (lag,), shape = lags.of(part.shape), lags.present(part.shape)
            if lag is not None:
                before = stored[lag, shape].weight if (lag, shape) in stored else 0
                stored[lag, shape] = Stored(cancelled(before + part.rate / lag.mass), lag, shape, False)
    kept = tuple(part for part in stored.values() if part.weight != 0)
    return replace(candidate, functional=replace(candidate.functional, stored=kept))
