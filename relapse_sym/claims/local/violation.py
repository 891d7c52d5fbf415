"""How nearly a stability claim fails at float parameter values. This steers the search and proves nothing."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp
from sympy import Expr, Symbol

from ...model.balls import NoEnclosure
from ...model.core import Form, Model, per_form
from ...model.symbols import star
from ...spectrum.contours import Blocked
from ...spectrum.floating import float_function
from ...symbolic.algebra import Field, coefficients
from ...symbolic.conservation import level_set
from ...symbolic.disease_free_state import disease_free_state, free_symbol
from ...symbolic.elimination import Branch
from ...symbolic.equilibria import infected_or_none, solutions
from ...symbolic.linearisation import characteristic_matrix
from ...symbolic.points import newton, system_on
from ..floats import evaluate

Floats = Mapping[Symbol, float]

_SCAN = np.geomspace(1e-12, 1e12, 97)


@per_form
def _branches(form: Form) -> tuple[tuple[Branch, tuple[Expr, ...] | None], ...] | None:
    """The endemic branches; with the coefficients of the equation, where that is one polynomial."""
    found, infected = solutions(form), set(infected_or_none(form))
    if found is None:
        return None
    return tuple((b, _polynomial(b)) for b in found.branches if not infected <= b.zeros)


def _polynomial(branch: Branch) -> tuple[Expr, ...] | None:
    if len(branch.unknowns) != 1 or len(branch.equations) != 1:
        return None
    (unknown,), field = branch.unknowns, Field([*branch.equations, *branch.unknowns])
    if any(generator != unknown and generator.has(unknown) for generator in field.generators):
        return None
    parts = coefficients(field.of(branch.equations[0]).numerator, field.index[unknown])
    return tuple(field.expr(part) for part in reversed(parts))


def _by_newton(form: Form, zeros: frozenset[Symbol], values: Floats) -> Iterator[dict[Symbol, float]]:
    system = system_on(level_set(form).form, zeros)
    function = system.in_floats({x: sp.Rational(value) for x, value in values.items()})
    for size, relax in ((1.0, False), (0.1, True), (100.0, True)):
        state = newton(function, np.full(len(system.unknowns), size), positive=True, relax=relax)
        if state is not None and state.min() > 1e-40:
            yield {**dict.fromkeys(zeros, 0.0), **dict(zip(system.unknowns, state.tolist(), strict=True))}
            return


def _scanned(branch: Branch, values: Floats) -> Iterator[float]:
    """The roots of one equation at which it changes sign."""
    (unknown,), (equation,) = branch.unknowns, branch.equations

    def changes(points: np.ndarray) -> list[np.ndarray]:
        signs = np.sign(evaluate(equation, {**values, unknown: points}))
        return [points[k : k + 2] for k in np.flatnonzero((signs[:-1] * signs[1:] < 0) | (signs[:-1] == 0))]

    for bracket in changes(_SCAN)[:4]:
        for _ in range(7):
            bracket = next(iter(changes(np.linspace(bracket[0], bracket[1], 100))), bracket)
        yield float(bracket[0])


def _on_branch(
    form: Form, branch: Branch, polynomial: tuple[Expr, ...] | None, values: Floats
) -> Iterator[dict[Symbol, float]]:
    if len(branch.unknowns) > 1 or len(branch.equations) != len(branch.unknowns):
        yield from _by_newton(form, branch.zeros, values)
        return
    if polynomial is not None:
        roots = np.roots([float(evaluate(part, values)) for part in polynomial])
        starts = [{branch.unknowns[0]: root.real} for root in roots if root.imag == 0]
    else:
        starts = (
            [{branch.unknowns[0]: root} for root in _scanned(branch, values)] if branch.unknowns else [{}]
        )
    for state in starts:
        for variable, formula in branch.steps:
            state[variable] = float(
                evaluate(formula, {**values, **state, **dict.fromkeys(branch.zeros, 0.0)})
            )
        if not all(map(math.isfinite, state.values())):
            raise FloatingPointError
        if all(value > 0 for value in state.values()):
            yield {**dict.fromkeys(branch.zeros, 0.0), **state}


@dataclass(frozen=True)
class Violation:
    """Positive where the claim seems to fail; between -1 and 1, whatever the unit of time."""

    model: Model  # without values
    kind: str
    stable: bool

    def __call__(self, values: Floats) -> float:
        form = self.model.form
        parameters = {x: values[x] for x in form.signs}
        states, complete = self.states(values, parameters)
        if not states:
            return 0.5 if complete else math.nan
        try:
            growths = [self.growth(parameters, state) for state in states]
        except (NoEnclosure, Blocked, ValueError):
            return math.nan
        # Rounding can put a root at zero on either side, and such a point refutes nothing.
        return (max(growths) if self.stable else -min(growths)) - 1e-11

    def states(self, values: Floats, parameters: Floats) -> tuple[list[dict[Symbol, float]], bool]:
        form = self.model.form
        if self.kind == "disease_free":
            state = disease_free_state(self.model)
            if any(free_symbol(form, x) not in values for x in state.branch.unknowns):
                return list(_on_branch(form, state.branch, _polynomial(state.branch), parameters))[:1], False
            found = {x: float(evaluate(formula, values)) for x, formula in state.formulas}
            return [found] * all(0 <= value < math.inf for value in found.values()), False
        branches = _branches(form)
        if branches is None:
            return list(_by_newton(form, frozenset(), parameters)), False
        states = [state for entry in branches for state in _on_branch(form, *entry, parameters)]
        present = [{x for x, value in state.items() if value} for state in states]
        kept = [
            s for s, own in zip(states, present, strict=True) if not any(own < other for other in present)
        ]
        return kept, all(not branch.unknowns or polynomial for branch, polynomial in branches)

    def growth(self, parameters: Floats, state: Mapping[Symbol, float]) -> float:
        """The largest real part of a root, in units of the root's own modulus or of the delay."""
        matrix = characteristic_matrix(level_set(self.model.form).form)
        function = float_function(matrix, {**parameters, **{star(x): value for x, value in state.items()}})
        roots = function.roots_near_axis()
        if not len(roots):
            return -1.0
        sizes = np.abs(roots)
        real = np.abs(roots.imag) <= 1e-7 * sizes
        reach = max((block.reach for block in function.blocks), default=0.0)
        measure = roots.real * (1 / (sizes + 1e-300) + reach)
        # A real root nears zero at every threshold, which would draw the search away from oscillations.
        distracts = self.stable and self.kind == "endemic"
        scale = sizes + (sizes[1:].min() if len(roots) > 1 else 0.0) + 1e-300
        measure = np.where(real, np.where(distracts & (roots.real < 0), -100.0, roots.real / scale), measure)
        return float((measure / (1 + np.abs(measure))).max())
