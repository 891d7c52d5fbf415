"""One equilibrium as numbers: Newton's method to find it, and Krawczyk's test to enclose it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, arb_mat, ctx
from sympy import Expr, Symbol
from sympy.core.relational import Relational

from ..model.balls import Ball, NoEnclosure, enclose, sign_of_ball
from ..model.core import Form
from ..model.errors import ModelError
from ..model.functions import branches
from ..model.numbers import real_at
from .elimination import Branch
from .flows import vanishing
from .linearisation import slope


@dataclass(frozen=True)
class System:
    """The equilibrium equations of the variables that are not held at zero."""

    unknowns: tuple[Symbol, ...]
    equations: tuple[Expr, ...]

    @cached_property
    def jacobian(self) -> list[list[Expr]]:
        return [[slope(equation, unknown) for unknown in self.unknowns] for equation in self.equations]

    @cached_property
    def _compiled(self) -> tuple[list[Expr], Callable[..., Any]]:
        constants: dict[Expr, Symbol] = {}
        names = {unknown: Symbol(f"x{number}") for number, unknown in enumerate(self.unknowns)}

        def anonymous(expr: Expr) -> Expr:
            if expr in names or expr.is_Rational or expr in (sp.true, sp.false):
                return names.get(expr, expr)
            if isinstance(expr, Expr) and not expr.free_symbols & names.keys():
                return constants.setdefault(expr, Symbol(f"c{len(constants)}"))
            return expr.func(*map(anonymous, expr.args))

        formulas = [[anonymous(branches(entry)) for entry in row] for row in (self.equations, *self.jacobian)]
        return list(constants), sp.lambdify(
            [list(names.values()), list(constants.values())], formulas, ["scipy", "numpy"]
        )

    def in_floats(
        self, values: Mapping[Symbol, Expr]
    ) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
        """A function from a state to the residuals and their Jacobian."""
        constants, function = self._compiled
        numbers = np.array([real_at(constant, values) for constant in constants])

        def evaluate(state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            with np.errstate(all="ignore"):
                rows = np.array(function(state, numbers), dtype=float)
            return rows[0], rows[1:]

        return evaluate


@lru_cache(maxsize=1024)
def system_on(form: Form, zeros: frozenset[Symbol] = frozenset()) -> System:
    unknowns = tuple(variable for variable in form.variables if variable not in zeros)
    return System(unknowns, tuple(vanishing(form.steady[variable], zeros) for variable in unknowns))


def newton(
    evaluate: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    start: np.ndarray,
    positive: bool = False,
    relax: bool = False,
) -> np.ndarray | None:
    """A zero near ``start``. With ``relax`` the first steps follow x' = f(x), towards a stable one."""
    state, pace = np.array(start, dtype=float), 0.0
    for iteration in range(300 if relax else 80):
        residual, jacobian = evaluate(state)
        if not (np.isfinite(residual).all() and np.isfinite(jacobian).all()):
            return None
        scale = np.abs(state) if positive else np.ones_like(state)
        if relax:
            pace = (pace or np.abs(np.diag(jacobian)).max()) * 0.85 * (iteration < 200)
            relax = pace > 0
        matrix = (jacobian - relax * pace * np.eye(len(state))) * scale
        rows = np.abs(matrix).max(axis=1) + 1e-300
        step = -np.linalg.lstsq(matrix / rows[:, None], residual / rows, rcond=1e-14)[0]
        if positive:
            state = state * np.clip(1 + step, 0.2, 5)
            size = np.abs(step).max()
        else:
            for _ in range(30):
                if np.abs(evaluate(state + step)[0] / rows).max() <= np.abs(residual / rows).max():
                    break
                step /= 2
            state = state + step
            size = np.abs(step).max() / max(np.abs(state).max(), 1e-20)
        if size < 1e-11 and not relax:
            settled = np.abs(residual) <= 1e-7 * (
                np.abs(jacobian)
                @ np.maximum(np.abs(state), 0 if positive else 1e-5 * np.abs(state).max() + 1e-20)
            )
            return state if settled.all() else None
        relax = relax and size > 1e-5
    return None


@dataclass(frozen=True)
class Point:
    """An equilibrium at given parameter values: ``exact`` formulas where known, and floats for the rest.

    The floats approximate the one zero of ``system`` near them.
    """

    exact: Mapping[Symbol, Expr]
    approximate: Mapping[Symbol, float]
    system: System
    values: Mapping[Symbol, Expr]

    @cached_property
    def floats(self) -> dict[Symbol, float]:
        known = {variable: real_at(formula, self.values) for variable, formula in self.exact.items()}
        try:
            with ctx.workprec(100):
                return {x: float(ball.mid()) for x, ball in self._enclosed().items()} | known
        except NoEnclosure:
            return {**self.approximate, **known}

    @cached_property
    def _enclosures(self) -> dict[int, dict[Symbol, Ball]]:
        return {}

    def __getstate__(self) -> dict[str, Any]:
        system = System(self.system.unknowns, self.system.equations)
        return {"exact": self.exact, "approximate": self.approximate, "system": system, "values": self.values}

    def _enclosed(self) -> dict[Symbol, Ball]:
        if self.approximate and ctx.prec not in self._enclosures:
            start = [self.approximate[unknown] for unknown in self.system.unknowns]
            self._enclosures[ctx.prec] = krawczyk(self.system, start, self.values)
        return self._enclosures.get(ctx.prec, {})

    @property
    def zeros(self) -> frozenset[Symbol]:
        return frozenset(variable for variable, formula in self.exact.items() if formula == 0)

    @property
    def has_positive_root(self) -> bool:
        """Whether det(-J) < 0 on the variables that are not zero, in floating point."""
        state = np.array([self.floats[x] for x in self.system.unknowns])
        return len(state) > 0 and np.linalg.det(-self.system.in_floats(self.values)(state)[1]) < 0

    def lies_on(self, branch: Branch) -> bool:
        """Whether the numbers fit the branch's formulas, to within rounding."""
        known = {**self.values, **{x: sp.Rational(value) for x, value in self.floats.items()}}
        try:
            if len(branch.equations) < len(branch.unknowns):
                return False
            for equation in branch.equations:
                terms = [real_at(term, known) for term in sp.Add.make_args(equation)]
                if abs(sum(terms)) > 1e-9 * sum(map(abs, terms)):
                    return False
            return all(
                abs(real_at(formula, known) - self.floats[x]) <= 1e-7 * abs(self.floats[x])
                for x, formula in branch.steps
            )
        except (ModelError, KeyError):
            return False

    def balls(self) -> dict[Symbol, Any]:
        """Each variable as an exact rational or a ball at the working precision. Raises NoEnclosure."""
        found = dict(self._enclosed())
        for variable, formula in self.exact.items():
            number = (
                sp.S.One * formula.xreplace(self.values) if not formula.has(sp.Integral, sp.exp) else formula
            )
            found[variable] = number if number.is_Rational else enclose(formula, self.values)
        return found


def krawczyk(system: System, start: Sequence[float], values: Mapping[Symbol, Expr]) -> dict[Symbol, Ball]:
    """Balls that hold exactly one zero of the system (Krawczyk, 1969). Raises NoEnclosure."""

    def at(formulas: Sequence[Sequence[Expr]], state: Sequence[Ball]) -> arb_mat:
        known = {**values, **dict(zip(system.unknowns, state, strict=True))}
        return arb_mat([[enclose(entry, known) for entry in row] for row in formulas])

    residuals, size = [[equation] for equation in system.equations], len(start)
    centre = [arb(float(value)) for value in start]
    try:
        for _ in range(3 + ctx.prec.bit_length()):
            inverse = at(system.jacobian, centre).mid().inv().mid()
            step = (inverse * at(residuals, centre)).entries()
            if all(
                shift.contains(0) or abs(shift) < abs(x) * arb(2) ** (4 - ctx.prec)
                for shift, x in zip(step, centre, strict=True)
            ):
                break
            centre = [(x - shift).mid() for x, shift in zip(centre, step, strict=True)]
        else:
            step = (inverse * at(residuals, centre)).entries()
    except ZeroDivisionError:
        raise NoEnclosure("the equilibrium is degenerate: its Jacobian is singular") from None
    identity = arb_mat([[int(i == j) for j in range(size)] for i in range(size)])
    offsets = [-shift for shift in step]
    for _ in range(6):
        box = [
            arb(0, 4 * abs(offset).upper() + (abs(x) + arb(2) ** -ctx.prec) * arb(2) ** -ctx.prec)
            for offset, x in zip(offsets, centre, strict=True)
        ]
        region = [x + offset for x, offset in zip(centre, box, strict=True)]
        spread = (
            (identity - inverse * at(system.jacobian, region)) * arb_mat([[offset] for offset in box])
        ).entries()
        offsets = [wobble - shift for wobble, shift in zip(spread, step, strict=True)]
        inside = all(
            offset.is_finite() and outer.contains_interior(offset)
            for outer, offset in zip(box, offsets, strict=True)
        )
        if inside and _is_smooth(system, {**values, **dict(zip(system.unknowns, region, strict=True))}):
            return {
                x: middle + offset for x, middle, offset in zip(system.unknowns, centre, offsets, strict=True)
            }
    raise NoEnclosure("the equilibrium could not be enclosed; it may be degenerate")


def _is_smooth(system: System, region: Mapping[Symbol, Any]) -> bool:
    """Whether no case distinction of the equations changes inside the region."""
    tests = set().union(*(branches(equation).atoms(Relational) for equation in system.equations))
    return all(
        sign_of_ball(enclose(test.lhs - test.rhs, region)) for test in tests if test.has(*system.unknowns)
    )
