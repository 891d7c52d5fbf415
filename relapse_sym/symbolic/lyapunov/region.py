"""The region of histories, and the proofs that solutions stay in it and stay bounded."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy as sp
from sympy import Expr, Symbol

from ...model.kernels import Kernel, Piece
from ...model.symbols import AGE
from ..algebra import cancelled
from ..flows import vanishing
from ..graphs import irreducible_blocks
from ..positivity import NEGATIVE, NONNEGATIVE, POSITIVE, ZERO, Positivity
from ..printing import text
from ..steps import Step
from .facts import Facts, NotShown, never_negative, never_positive
from .lags import Flow, Lag, first_moment_is_assumed
from .paper import Paper
from .system import System


@dataclass(frozen=True)
class Orthant:
    """Solutions stay non-negative. ``passing`` variables are integrals of what entered them."""

    steps: tuple[Step, ...]
    passing: frozenset[Symbol]
    divisors: tuple[Expr, ...]  # sums of variables that stay away from zero
    provisos: tuple[str, ...]  # on the histories
    endless: bool


def listed(things: Iterable[object]) -> str:
    return ", ".join(map(str, things))


def _on_orthant(system: System, facts: Facts) -> Positivity:
    return facts.positivity.given(dict.fromkeys(system.lags.symbols, NONNEGATIVE))


def _divisors(system: System, facts: Facts) -> list[Expr]:
    """Checks that the equations are smooth, and returns the divisors that vanish somewhere on the orthant."""
    lags, signs, found = system.lags, _on_orthant(system, facts), []

    def visit(expr: Expr) -> None:
        if not expr.free_symbols & lags.symbols:
            if (part := facts.undefined_part(facts.expanded(expr))) is not None:
                raise NotShown(f"the equations are not defined unless {text(part)} keeps one sign")
            return
        smooth = expr.is_Symbol or expr.is_Add or expr.is_Mul or isinstance(expr, sp.exp)
        if not smooth and not (expr.is_Pow and expr.exp.is_Integer):
            raise NotShown(f"{text(lags.present(expr))} is not shown to be smooth for non-negative states")
        if expr.is_Pow and expr.exp < 0 and signs.sign(expr.base) not in (POSITIVE, NEGATIVE):
            if len(lags.of(expr.base)) > 1:
                raise NotShown("a divisor mixes present and past values")
            found.append(lags.present(expr.base))
        for part in expr.args:
            visit(part)

    for formula in (*system.field.values(), *system.outputs.values()):
        visit(formula)
    for divisor in found:
        members = sp.Add.make_args(divisor)
        flows = system.sum_of(members) if all(x in system.field for x in members) else []
        fed = any(flow.shape == 1 and facts.sign(flow.rate) == POSITIVE for flow in flows)
        if not fed or not all(flow.shape in members or _is_gain(flow, facts, signs) for flow in flows):
            raise NotShown(f"the divisor {text(divisor)} is not shown to stay away from zero")
    return list(dict.fromkeys(found))


def _is_gain(flow: Flow, facts: Facts, signs: Positivity) -> bool:
    return never_negative(facts.sign(flow.rate)) and signs.is_nonnegative(flow.shape)


def _is_loss(flow: Flow, facts: Facts, signs: Positivity) -> bool:
    return never_positive(facts.sign(flow.rate)) and signs.is_nonnegative(flow.shape)


def is_multiple(shape: Expr, variable: Symbol) -> bool:
    return bool(shape.as_powers_dict().get(variable, 0) >= 1)


def inward(system: System, variable: Symbol, facts: Facts) -> bool:
    """Whether every term that may be negative is a multiple of the variable's present value."""
    signs = _on_orthant(system, facts)
    return all(is_multiple(f.shape, variable) or _is_gain(f, facts, signs) for f in system.flows[variable])


def _passing_through(system: System, variable: Symbol, facts: Facts) -> tuple[Step, str] | None:
    """For x' = -k*x + h(now or earlier) - h(later): x is what has entered and not yet left."""
    lags, signs = system.lags, _on_orthant(system, facts)
    decay = -sum((flow.rate for flow in system.flows[variable] if flow.shape == variable), sp.S.Zero)
    if not never_negative(facts.sign(decay)):
        return None
    by_shape: dict[Expr, list[tuple[Flow, Lag | None]]] = {}
    for flow in system.flows[variable]:
        if flow.shape != variable:
            if len(lags.of(flow.shape)) != 1:
                return None
            by_shape.setdefault(lags.present(flow.shape), []).append((flow, lags.of(flow.shape).pop()))
    exact, paper, held = True, Paper(system), sp.S.Zero
    for shape, flows in by_shape.items():
        gains = [pair for pair in flows if _is_gain(pair[0], facts, signs)]
        losses = [(flow, lag) for flow, lag in flows if lag is not None and _is_loss(flow, facts, signs)]
        if len(gains) != 1 or len(losses) != len(flows) - 1 or (gains[0][1] and not gains[0][1].is_delay):
            return None
        entry = gains[0][1].reach if gains[0][1] else sp.S.Zero
        balance = gains[0][0].rate * sp.exp(decay * entry)
        for flow, lag in losses:
            first = lag.reach if lag.is_delay else lag.kernel.pieces[0].start
            weighted = _weighted_mass(lag, decay, facts)
            if weighted is None or not never_negative(facts.sign(first - entry)):
                return None
            balance += cancelled(flow.rate / lag.mass) * weighted
            held += paper.in_transit(-flow.rate / lag.mass, lag, shape, entry, decay)
        if not never_negative(facts.sign(balance)):
            return None
        exact = exact and facts.sign(balance) == ZERO
    if not exact and facts.sign(decay) != POSITIVE:
        return None
    relation = (sp.Eq if exact else sp.Ge)(paper.timed(variable), held, evaluate=False)
    sentence = (
        f"{variable} has a delayed outflow. By variation of constants this relation holds for all t if it "
        f"holds at t = 0 (the compatibility condition), so {variable} is not negative."
    )
    return Step(sentence, (relation,)), f"{variable}(0) is the integral of what entered it in the history"


def _weighted_mass(lag: Lag, rate: Expr, facts: Facts) -> Expr | None:
    """The integral of exp(rate*s) against the kernel, if it is known to converge."""
    if lag.is_delay:
        return sp.exp(rate * lag.reach)
    pieces = tuple(Piece(p.start, p.end, p.density * sp.exp(rate * AGE)) for p in lag.kernel.pieces)
    weighted = Lag(Kernel((), pieces), lag.mass)
    try:
        first_moment_is_assumed(weighted, facts)
    except NotShown:
        return None
    return weighted.kernel.mass if facts.undefined_part(weighted.kernel.mass) is None else None


def _kernels(system: System, facts: Facts) -> tuple[list[Step], list[str], bool]:
    lags, steps, provisos = system.lags, [], []
    formulas = (*system.field.values(), *system.integrals.values(), *system.outputs.values())
    used = [lag for lag in lags.all if any(lag in lags.of(formula) for formula in formulas)]
    for lag in used:
        if not never_negative(facts.sign(lag.reach) if lag.is_delay else facts.signs.get(lag.mass)):
            shown = lag.reach if lag.is_delay else lag.kernel.pieces[0].density
            raise NotShown(f"the delay or kernel {text(shown)} is not shown to be non-negative")
    if lags.survivals:
        names = listed(sorted(map(str, lags.survivals)))
        steps.append(Step(f"{names} is taken to be a survival function: 1 at age 0, and never increasing."))
    endless = [lag for lag in used if lag.reach is sp.oo]
    if endless:
        assumed = [
            lag
            for lag in endless
            if first_moment_is_assumed(lag, facts) and not _is_damped_survival(lag, system, facts)
        ]
        sentence = (
            "The phase space is that of bounded histories on (-inf, 0], with uniform convergence on compact "
            "intervals; a solution starts near the equilibrium if its whole history is near it. "
        )
        if assumed:
            provisos.append("the unspecified kernel has a finite first moment")
            sentence += "The unspecified kernel is taken to have a finite first moment"
        else:
            sentence += "Each kernel has a finite first moment, as it falls faster than any power"
        steps.append(Step(sentence + ", so integrals against its tail are finite and continuous there."))
    return steps, provisos, bool(endless)


def _is_damped_survival(lag: Lag, system: System, facts: Facts) -> bool:
    terms = lag.kernel.pieces[-1].terms
    return all(t.rest.func in system.lags.survivals and facts.sign(t.rate) == POSITIVE for t in terms)


def _check_start(system: System, endemic: bool) -> None:
    """An integral over [0, t] is one over the whole past of a history without infection."""
    memories = system.form.memories
    truncated = [memory for memory in memories if memory.since_start]
    for memory in truncated:
        endless = memory.kernel.pieces and memory.kernel.pieces[-1].end is sp.oo
        if endless and endemic:
            raise NotShown(
                "the history of an integral over [0, t] is empty, so its Volterra term is infinite"
            )
        if len(truncated) < len(memories) or vanishing(memory.integrand, system.infected) != 0:
            raise NotShown("an integral over [0, t] makes the equations depend on time")


def stays_nonnegative(system: System, facts: Facts, endemic: bool) -> Orthant:
    """Raises NotShown unless solutions are unique and keep their signs for as long as they exist."""
    _check_start(system, endemic)
    steps, provisos, endless = _kernels(system, facts)
    divisors, signs, paper = _divisors(system, facts), _on_orthant(system, facts), Paper(system)
    for total in system.totals:
        if facts.sign(total.level) != POSITIVE:
            raise NotShown(f"the total {text(total.level)} is not shown to be positive")
    for share, bracket in system.lifted.items():
        steps.append(Step(f"Let {share} = {text(bracket)}."))
    plain, passing = [], set()
    for x in system.field:
        if x in system.integrals:
            if not all(_is_gain(flow, facts, signs) for flow in system.lags.flows(system.integrals[x])):
                raise NotShown(f"the integral {x} is not shown to be non-negative")
            passing.add(x)
            provisos.append(f"{x} is its integral")
        elif inward(system, x, facts):
            plain.append(x)
        elif found := _passing_through(system, x, facts):
            steps.append(found[0])
            provisos.append(found[1])
            passing.add(x)
        else:
            raise NotShown(f"{x} is not shown to stay non-negative", -1 if x in system.lifted else 0)
    if system.lifted:
        shown = tuple(paper.equation(x) for x in system.field if x in system.lifted or x in system.integrals)
        steps.append(Step("Differentiating gives", shown))
    for x, formula in system.outputs.items():
        if not all(_is_gain(flow, facts, signs) for flow in system.lags.flows(formula)):
            raise NotShown(f"{x} is not shown to stay non-negative")
    for divisor in divisors:
        sentence = f"The divisor {text(divisor)} has a constant inflow and at most linear losses"
        steps.append(Step(sentence + ", so it stays away from zero."))
        provisos.append(f"{text(divisor)} is positive")
    sentence = (
        f"Positivity: the equations are smooth, and in those of {listed(plain)} each term that can be "
        "negative is a multiple of the variable itself. So solutions are unique, no variable turns "
        "negative, and one that is positive stays so."
    )
    steps.append(Step(sentence, theorem="invariance of the non-negative cone"))
    return Orthant(tuple(steps), frozenset(passing), tuple(divisors), tuple(provisos), endless)


def drains(system: System, variables: Collection[Symbol], facts: Facts) -> bool:
    """Whether the sum N of these variables has N' <= A - k*N with k > 0."""
    flows, signs = system.sum_of(variables), _on_orthant(system, facts)
    leaving = {flow.shape for flow in flows if facts.sign(flow.rate) == NEGATIVE}
    return set(variables) <= leaving and all(f.shape == 1 or _is_loss(f, facts, signs) for f in flows)


def stays_bounded(system: System, facts: Facts) -> Step:
    """Raises NotShown unless the sum of all variables has a bound that solutions approach uniformly."""
    conserved = {x for total in system.totals if total.decay is None for x in total.members}
    others = [x for x in system.field if x not in conserved]
    if not drains(system, others, facts):
        raise NotShown("solutions are not shown to stay bounded", 1)
    reasons = [f"{' + '.join(map(str, t.members))} is constant" for t in system.totals if t.decay is None]
    if others:
        reasons.append(
            f"the derivative of {' + '.join(map(str, others))} is at most a constant minus a positive "
            "multiple of it"
        )
    return Step(f"Boundedness: {', and '.join(reasons)}. So solutions exist for all time and stay bounded.")


def ceiling(system: System, members: Sequence[Symbol], facts: Facts) -> Expr | None:
    """The level A/k if the sum N of the members has N' <= A - k*N, where k is the first one's rate."""
    if not drains(system, members, facts):
        return None
    rates = {flow.shape: flow.rate for flow in system.sum_of(members)}
    if sp.S.One not in rates or not all(
        never_positive(facts.sign(rates[x] - rates[members[0]])) for x in members
    ):
        return None
    return rates[sp.S.One] / -rates[members[0]]


def relaxing(system: System, known: dict[Symbol, Expr], facts: Facts) -> list[Symbol]:
    """The variables that are forced to one equilibrium once those in ``known`` are constant.

    Their equations are then linear, with no negative entry off the diagonal and negative column sums.
    """
    rest = [x for x in system.field if x not in known]
    flows = {x: system.lags.flows(system.replacing(system.field[x], known)) for x in rest}
    reads = [[any(system.lags.present(f.shape).has(y) for f in flows[x]) for y in rest] for x in rest]
    found = []
    for numbers in irreducible_blocks(reads):
        block = [rest[number] for number in numbers]
        terms = [(x, flow) for x in block for flow in flows[x] if flow.shape != 1]
        if not all(flow.shape in block for _, flow in terms):
            continue
        sums = [sp.Add(*(flow.rate for _, flow in terms if flow.shape == y)) for y in block]
        cooperative = all(flow.shape == x or never_negative(facts.sign(flow.rate)) for x, flow in terms)
        if cooperative and all(facts.sign(total) == NEGATIVE for total in sums):
            found += block
    return found


@lru_cache(maxsize=16)
def _inflows(system: System, facts: Facts) -> list[tuple[Symbol, set[Symbol]]]:
    """Each inflow of a variable that stays positive, with the variables that make that inflow positive."""
    found, signs = [], _on_orthant(system, facts)
    for x in (x for x in system.field if inward(system, x, facts)):
        for flow in (flow for flow in system.flows[x] if facts.sign(flow.rate) == POSITIVE):
            shape = system.lags.present(flow.shape)
            needed = {y for y in shape.free_symbols if y in system.field and is_multiple(shape, y)}
            if signs.given(dict.fromkeys(needed, POSITIVE)).evident(shape) == POSITIVE:
                found.append((x, needed))
    return found


def reached(system: System, seeds: Iterable[Symbol], facts: Facts) -> set[Symbol]:
    """The variables that a positive inflow makes positive, once the seeds are."""
    found = set(seeds)
    while fed := {x for x, needed in _inflows(system, facts) if needed <= found} - found:
        found |= fed
    return found


def at_rest(system: System, variables: Iterable[Symbol]) -> System:
    """The ordinary differential equations with the same equilibria."""
    derivatives = {x: system.lags.present(system.field[x]) for x in variables}
    return System(system.form, system.lags, derivatives, system.infected, lifted=system.lifted)
