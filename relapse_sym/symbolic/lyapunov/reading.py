"""A functional as the user wrote it: its integrals, its derivative, and its standard terms."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp
from sympy import Expr, Symbol

from ...model.assumptions import Ordering
from ...model.core import Memory
from ...model.errors import ModelError, Place
from ...model.inlining import calls_of
from ...model.memory import MemoryCollector
from ...model.splitting import kernel_of
from ...model.symbols import AGE
from ..algebra import cancelled, is_zero
from ..positivity import ZERO
from ..printing import text
from .facts import Facts, NotShown, put
from .functional import Functional, Problem, Stored, as_squares, logs_in, vanishes, with_logs_split
from .lags import Lag
from .paper import volterra
from .system import System, averaged, with_sum_replaced


@dataclass(frozen=True)
class Typed:
    """A formula in the variables and in memory symbols.

    A memory in ``tails`` is a double integral; its kernel weights the length of the inner one.
    """

    expr: Expr
    memories: tuple[Memory, ...]
    tails: frozenset[Symbol]

    @property
    def symbols(self) -> set[Symbol]:
        used = [memory for memory in self.memories if self.expr.has(memory.symbol)]
        inside = (memory.integrand.free_symbols | memory.kernel.free_symbols for memory in used)
        return self.expr.free_symbols.union(*inside) - {memory.symbol for memory in used}

    def at(self, values: Mapping[Symbol, Expr]) -> "Typed":
        memories = (
            replace(m, integrand=put(m.integrand, values), kernel=m.kernel.at(values)) for m in self.memories
        )
        return Typed(put(self.expr, values), tuple(memories), self.tails)


def lowered(expr: Expr, states: set[str], ordering: Ordering, place: Place) -> Typed:
    """Reads the integrals of a formula whose variables are functions of time."""
    collector, tails, swaps = MemoryCollector(states, ordering, {}), list[Memory](), {}
    inside = (part for integral in expr.atoms(sp.Integral) for part in integral.atoms(sp.log))
    mixed = (part for part in inside if len({call.args for call in calls_of(part, states)}) > 1)
    expr = put(expr, {part: sp.expand_log(part, force=True) for part in mixed})
    for outer in expr.atoms(sp.Integral):
        nested = len(outer.limits) > 1 or any(calls_of(p, states) for p in outer.function.atoms(sp.Integral))
        if nested and calls_of(outer, states):
            swaps[outer] = _double(outer, states, ordering, place, tails)
    low = collector.lower(put(expr, swaps), place)
    if any(memory.since_start for memory in collector.memories):
        raise ModelError("this integral starts at time 0", "Integrate over the past, from t - w to t.", place)
    names = {memory.symbol: sp.Dummy() for memory in collector.memories}
    own = (replace(memory, symbol=names[memory.symbol]) for memory in collector.memories)
    return Typed(put(low, names), (*own, *tails), frozenset(memory.symbol for memory in tails))


def _double(
    outer: sp.Integral, states: set[str], ordering: Ordering, place: Place, tails: list[Memory]
) -> Expr:
    remedy = "Write it as integral(k(s)*integral(h(u), u, t - s, t), s, 0, w)."
    failure = ModelError("this double integral is not understood", remedy, place)
    *inner, (variable, start, end) = outer.limits
    length, collector = sp.Dummy(positive=True), MemoryCollector(states, ordering, {})
    body = sp.Integral(outer.function, *inner) if inner else outer.function
    factor, body = body.as_independent(*calls_of(body, states), as_Add=False) if body.is_Mul else (1, body)
    low, total = (
        put(factor * collector.lower(put(body, {variable: length}), place), {variable: length}),
        sp.S.Zero,
    )
    if ordering(start) < 0 or any(symbol.name in states for symbol in low.free_symbols):
        raise failure
    for memory in collector.memories:
        pieces, weight = memory.kernel.pieces, low.diff(memory.symbol)
        if memory.kernel.points or len(pieces) != 1 or (pieces[0].start, pieces[0].end) != (0, length):
            raise failure
        mixed = weight.has(*(other.symbol for other in collector.memories))
        if mixed or pieces[0].density.has(AGE) or memory.integrand.has(length):
            raise failure
        density = collector.close_integrals(put(weight * pieces[0].density, {length: AGE}))
        sign = -1 if density.as_coeff_Mul()[0].is_negative else 1
        tails.append(Memory(sp.Dummy(), memory.integrand, kernel_of(sign * density, start, end, ordering)))
        total += sign * tails[-1].symbol
    return total  # what is left out is a constant


def _falls(typed: Typed, memory: Memory, system: System, facts: Facts) -> list[tuple[Expr, Lag]]:
    """The memory term as multiples of the integrals with derivative mass*(h now - h then)."""
    lags = system.lags
    if memory.symbol in typed.tails:
        return [(weight, lag) for weight, lag in lags.parts(memory.kernel, combine=True) if lag is not None]
    slope = lags.slope(memory.kernel)
    endless = memory.kernel.pieces and memory.kernel.pieces[-1].end is sp.oo
    if endless and not lags.with_masses(facts).is_zero(lags.integral(slope, sp.S.One)):
        raise NotShown("the weight of an integral over the whole past is not shown to tend to 0", 1)
    return [(-weight, lag) for weight, lag in slope if lag is not None]


def value_of(typed: Typed, system: System, slopes: Mapping[Symbol, Expr]) -> Expr:
    """The formula with its integrals as averages, and the model's renewal variables put in."""
    if typed.tails:
        raise NotShown("a double integral can stand only in a formula that is differentiated")
    lags = system.lags
    values = {
        m.symbol: lags.integral(lags.parts(m.kernel, combine=True), m.integrand) for m in typed.memories
    }
    if any(m.integrand.has(*system.outputs) for m in typed.memories if system.outputs):
        raise NotShown("the past of a renewal variable is not supported here")
    return averaged(typed.expr, {**values, **system.outputs, **slopes}, lags)


def _without_outputs(typed: Typed, system: System) -> Typed:
    """Each variable that has no differential equation in this presentation is replaced by its formula."""
    form, known, memories = system.form, dict[Symbol, Expr](), list(typed.memories)
    renewal = {e.variable: e.rhs for e in form.equations if not e.differential}
    for x in (x for x in form.renewal_order if x in system.outputs):
        known[x] = put(renewal[x], known)
    if any(memory.integrand.has(x) for memory in memories for x in known):
        raise NotShown("the past of a renewal variable is not supported here")
    plain = {x: formula for x, formula in system.outputs.items() if x not in known}
    expr = put(typed.expr, known)
    memories += [memory for memory in form.memories if expr.has(memory.symbol)]
    return Typed(expr, tuple(memories), typed.tails).at(plain)


def slope_of(typed: Typed, system: System, facts: Facts) -> Expr:
    """The derivative along solutions, with integrals as averages."""
    typed, lags = _without_outputs(typed, system), system.lags
    total = sp.Add(*(typed.expr.diff(x) * rhs for x, rhs in system.field.items()))
    for memory in typed.memories:
        weight, h = typed.expr.diff(memory.symbol), memory.integrand
        if weight.free_symbols & {*lags.symbols, *(other.symbol for other in typed.memories)}:
            raise NotShown("an integral over the past enters the functional nonlinearly", 1)
        total += weight * sp.Add(
            *(c * lag.mass * (h - lags.past(h, lag)) for c, lag in _falls(typed, memory, system, facts))
        )
    return total


def standard_terms(typed: Typed, problem: Problem) -> Functional:
    """The formula, up to a constant, as Volterra, linear and quadratic terms. Raises NotShown otherwise."""
    typed = _without_outputs(typed, problem.system)
    symbols, bodies = {memory.symbol for memory in typed.memories}, dict[Lag, Expr]()
    for memory in typed.memories:
        weight = typed.expr.diff(memory.symbol)
        if weight.free_symbols & (symbols | problem.lags.symbols):
            raise NotShown("an integral over the past enters the functional nonlinearly", 1)
        for share, lag in _falls(typed, memory, problem.system, problem.facts):
            bodies[lag] = bodies.get(lag, sp.S.Zero) + weight * share * memory.integrand
    problem = replace(problem, facts=problem.lags.with_masses(problem.facts))
    stored = tuple(part for lag, body in bodies.items() for part in _stored(problem, lag, body))
    return replace(_present(problem, put(typed.expr, dict.fromkeys(symbols, 0))), stored=stored)


def _is_constant(problem: Problem, expr: Expr) -> bool:
    return all(vanishes(expr.diff(x), problem.facts) for x in problem.varying(expr))


def _simplest(problem: Problem, weight: Expr) -> Expr:
    """Weights such as A/(mu*S_0) and (1 - I*)/S* are 1."""
    state, totals = problem.state, problem.system.totals
    shares = (
        (x, total.solved_for(x)) for total in totals if total.members[0] in state for x in total.members
    )
    others = [put(weight, {state[x]: problem.at_rest(value)}) for x, value in shares if state[x] != 0]
    return min(map(cancelled, [weight, problem.facts.expanded(weight), *others]), key=sp.count_ops)


def _shares(problem: Problem) -> dict[Symbol, Expr]:
    return {x: bracket for x, bracket in problem.system.lifted.items() if x in problem.state}


def _in_shares(problem: Problem, expr: Expr) -> Expr:
    for share, bracket in _shares(problem).items():
        expr = with_sum_replaced(expr, bracket, share, problem.lags)
    return expr


def _stored(problem: Problem, lag: Lag, body: Expr) -> list[Stored]:
    body = _in_shares(problem, body)
    logs = {part: sp.S.Zero for part in body.atoms(sp.log) if problem.varying(part)}
    flows = [flow for flow in problem.lags.flows(put(body, logs)) if flow.shape != 1]
    if not logs:
        if all(problem.at_rest(flow.shape) == 0 for flow in flows):
            return [Stored(_simplest(problem, flow.rate), lag, flow.shape, False) for flow in flows]
        weight, shape = problem.lags.split(cancelled(body - problem.at_rest(body)))
        return [Stored(weight, lag, shape, False)]
    parts = [Stored(_simplest(problem, f.rate * problem.at_rest(f.shape)), lag, f.shape, True) for f in flows]
    if any(part.weight == 0 for part in parts) or not _is_constant(
        problem, body - sp.Add(*(part.weight * volterra(problem.ratio(part.shape)) for part in parts))
    ):
        raise NotShown(
            f"V is not shown to be positive definite: the integrand {text(body)} is not of Volterra's form", 2
        )
    return parts


def _present(problem: Problem, expr: Expr) -> Functional:
    facts, state = problem.facts, problem.state
    split = with_logs_split(put(expr, {part: _in_shares(problem, part) for part in expr.atoms(sp.log)}))
    logs = {part: sp.Dummy() for part in logs_in(split) if problem.varying(part)}
    split, weights = put(split, logs), {}
    for part, mark in logs.items():
        x, slope = part.args[0], split.diff(mark)
        if is_zero(slope):
            continue
        if x not in state or state[x] == 0 or problem.varying(slope) or slope.has(*logs.values()):
            raise NotShown(
                f"V is not shown to be positive definite: log({text(x)}) is not in a Volterra term", 1
            )
        weights[x] = _simplest(problem, -slope / state[x])
    rest = put(split, dict.fromkeys(logs.values(), 0)) - sp.Add(
        *(weight * x for x, weight in weights.items())
    )
    rest = put(rest, _shares(problem))
    variables, linear = [x for x in state if rest.has(x)], {}
    curvature = {(a, b): cancelled(rest.diff(a, b) / 2) for a in variables for b in variables}
    if any(map(problem.varying, curvature.values())):
        raise NotShown("V has terms that are not Volterra, linear or quadratic ones", 2)
    for x in variables:
        slope = _simplest(problem, problem.at_rest(rest.diff(x)))
        if not facts.is_zero(slope):
            if state[x] != 0:
                raise NotShown(
                    f"V is not shown to be positive definite: its slope in {x} at the equilibrium is "
                    f"{text(slope)}",
                    2,
                )
            linear[x] = slope
    entries = {
        (a - state[a], b - state[b]): _simplest(problem, k) for (a, b), k in curvature.items() if k != 0
    }
    squares = as_squares(entries, facts)
    if squares is None:
        raise NotShown(
            "V is not shown to be positive definite: its quadratic part is not a sum of squares", 2
        )
    kept = tuple(square for square in squares if facts.sign(square[0]) != ZERO)
    return Functional({x: w for x, w in weights.items() if not facts.is_zero(w)}, linear, kept)
