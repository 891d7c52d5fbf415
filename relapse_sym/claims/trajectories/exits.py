"""An exact state on the boundary of a region, at which the flow points outward."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp
from sympy import Expr, Symbol

from ...model.balls import sign_at
from ...symbolic.algebra import is_zero
from ...symbolic.linearisation import slope
from ...symbolic.printing import text
from ...symbolic.specialising import without_zero_parameters
from ...symbolic.steps import Step
from ..setting import plain_number
from .starts import Trial

_STATES = 1500
_KINKS = (sp.Piecewise, sp.Heaviside, sp.sign, sp.floor)


@dataclass(frozen=True)
class _Boundary:
    """Formulas in the present values and in the constant values of the past."""

    variable: Symbol
    position: Expr  # the value of ``variable`` that makes the margin zero
    rate: Expr  # of the margin
    inside: tuple[Expr, ...]  # what must be positive
    past: dict[Symbol, Symbol]


def find_exit(trial: Trial, margins: Sequence[Expr], rng: np.random.Generator) -> tuple[Step, ...] | None:
    """The steps that show a solution leaving ``margins >= 0``, checked in ball arithmetic; or None."""
    for margin in margins:
        for variable in (x for x in trial.space.free if margin.xreplace(trial.space.instant).has(x)):
            boundary = _boundary(trial, margin, margins, variable)
            steps = boundary and _search(trial, boundary, margin, rng)
            if steps:
                return steps
    return None


def _boundary(trial: Trial, margin: Expr, margins: Sequence[Expr], variable: Symbol) -> _Boundary | None:
    space, form = trial.space, without_zero_parameters(trial.model)
    rates = {equation.variable: equation.rhs for equation in form.equations if equation.differential}
    past = {x: sp.Dummy(x.name) for x in trial.drawn}
    known: dict[Symbol, Expr] = {}
    for memory in space.form.memories:
        if any(sign_at(point.age, trial.model.values) != 1 for point in memory.kernel.points):
            return None  # a delay of zero sees the present
        seen = memory.integrand.xreplace(space.instant).xreplace(past)
        known[memory.symbol] = sp.S.Zero if memory.since_start else memory.kernel.mass * seen
    renewal = {equation.variable: equation.rhs for equation in space.form.equations}
    for x in space.form.renewal_order:
        known[x] = renewal[x].xreplace(known)

    smooth = margin.xreplace({x: formula for x, formula in space.instant.items() if x not in rates})
    if smooth.has(*(known.keys() - rates.keys()), sp.Abs, sp.Min, sp.Max):
        return None
    rate = sp.Add(*(slope(smooth, x) * rhs for x, rhs in rates.items())).xreplace(known)
    level = margin.xreplace(known)
    steepness = slope(level, variable)
    if steepness == 0 or steepness.has(variable) or rate.has(*_KINKS) or level.has(*_KINKS):
        return None

    now = [*(() if space.signed else space.free), *space.limits, *margins]
    others = [part.xreplace(known) for part in now if not is_zero(part.xreplace(known) - level)]
    before = [part.xreplace(known).xreplace(past) for part in now] if space.form.memories else []
    inside = (steepness**2, *others, *before, *(past[x] for x in space.remembered if not space.signed))
    position = -level.xreplace({variable: sp.S.Zero}) / steepness
    return _Boundary(variable, position, rate, inside, past)


def _search(
    trial: Trial, boundary: _Boundary, margin: Expr, rng: np.random.Generator
) -> tuple[Step, ...] | None:
    def draw(x: Symbol) -> np.ndarray:
        wide = trial.scale[x] * 10 ** rng.uniform(-4, 2, _STATES)
        sizes = np.where(
            rng.uniform(size=_STATES) < 0.5, wide, 2 * trial.scale[x] * rng.uniform(size=_STATES)
        )
        return sizes * rng.choice([-1, 1] if trial.space.signed else [1], _STATES)

    states = {x: draw(x) for x in trial.space.free} | {then: draw(x) for x, then in boundary.past.items()}
    states[boundary.variable] = trial.value(boundary.position, states) + np.zeros(_STATES)
    leaving = np.ones(_STATES, bool)
    for formula in (-boundary.rate, *boundary.inside):
        leaving &= trial.value(formula, states) > 0
    for number in np.flatnonzero(leaving)[:5]:
        exact = {x: sp.Rational(f"{values[number]:.3g}") for x, values in states.items()}
        exact[boundary.variable] = sp.S.One * boundary.position.xreplace({**trial.model.values, **exact})
        values = {**trial.model.values, **exact}
        if all(sign_at(formula, values) == 1 for formula in (-boundary.rate, *boundary.inside)):
            return _steps(trial, boundary, margin, exact)
    return None


def _steps(trial: Trial, boundary: _Boundary, margin: Expr, exact: Mapping[Symbol, Expr]) -> tuple[Step, ...]:
    def shown(value: Expr) -> str:
        return text(value) if plain_number(value) is value else f"{float(value):.15g}"

    def listed(names: Mapping[Symbol, Symbol]) -> str:
        return ", ".join(f"{x} = {shown(exact[symbol])}" for x, symbol in names.items())

    start = f"Start at {listed({x: x for x in trial.space.free})}"
    if trial.space.form.memories:
        start += f", after the constant history {listed(boundary.past)}"
    rate = float(trial.value(boundary.rate, {x: trial.evaluator.number(value) for x, value in exact.items()}))
    return (
        Step(
            f"{start}. This start is feasible and on the boundary of the region.",
            (sp.Eq(margin, 0, evaluate=False),),
        ),
        Step(
            f"There {text(margin)} has the derivative {rate:.4g}, which is negative in ball arithmetic. "
            "So this solution leaves the region, and so do those that start just inside it.",
            theorem="Nagumo's tangency condition",
        ),
    )
