"""SymPy formulas on NumPy arrays, each value with an estimate of its rounding error."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache, reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr, Symbol

from ...model.comparisons import COMPARISONS
from ...model.errors import ModelError
from ...model.kernels import integrate, terms_of
from ...model.splitting import pieces_of_integral
from ...model.symbols import AGE
from ...model.tables import Tabulated
from ...symbolic.spectral_radius import SpectralRadius

Numbers = Any  # an array, or one number that holds at every point

ROUNDING = float(np.finfo(float).eps)


def _special(name: str) -> Callable[..., Numbers]:
    def call(*arguments: Numbers) -> Numbers:
        import scipy.special

        return getattr(scipy.special, name)(*arguments)

    return call


def _lambert(x: Numbers, branch: Numbers = 0) -> Numbers:
    value = _special("lambertw")(x, int(branch), 1e-15)
    return np.where(value.imag == 0, value.real, np.nan)


def _spectral_radius(*entries: Numbers) -> Numbers:
    stacked, size = np.stack(np.broadcast_arrays(*entries), axis=-1), round(len(entries) ** 0.5)
    finite = np.isfinite(stacked).all(axis=-1)
    matrices = np.where(finite[..., None], stacked, 0.0).reshape(*finite.shape, size, size)
    return np.where(finite, abs(np.linalg.eigvals(matrices)).max(axis=-1), np.nan)


_FUNCTIONS: dict[str, Callable[..., Numbers]] = {
    **{name: getattr(np, name) for name in "exp log sin cos tan sinh cosh tanh sign floor".split()},  # noqa: SIM905
    **{name: _special(name) for name in ("erf", "erfc", "gamma")},
    "atan": np.arctan,
    "Abs": np.abs,
    "Pow": np.power,
    "Min": lambda *parts: reduce(np.minimum, parts),
    "Max": lambda *parts: reduce(np.maximum, parts),
    "Heaviside": np.heaviside,
    "uppergamma": lambda shape, x: _special("gammaincc")(shape, x) * _special("gamma")(shape),
    "LambertW": _lambert,
    "SpectralRadius": _spectral_radius,
}


@lru_cache(maxsize=1 << 16)
def symbols_in(expr: Expr) -> frozenset[Symbol]:
    if not expr.args or isinstance(expr, sp.Integral):
        return frozenset(expr.free_symbols)
    return frozenset().union(*map(symbols_in, expr.args))


def is_zero(number: Numbers) -> bool:
    """Whether this is zero at every point, by the structure of its formula."""
    return getattr(number, "ndim", 0) == 0 and number == 0


class Arrays:
    """Formulas at ``values``. NaN stands for what is undefined; call it with floating-point warnings off.

    ``outside`` marks the points at which some root or logarithm had a negative argument.
    """

    def __init__(
        self,
        values: Mapping[Symbol, Numbers],
        errors: Mapping[Symbol, Numbers] | None = None,
        parent: "Arrays | None" = None,
    ) -> None:
        self._own, self._parent = frozenset(values), parent
        self._values: dict[Expr, Numbers] = dict(values)
        self._errors: dict[Expr, Numbers] = dict(errors or {})
        self.outside: Numbers = False

    def given(
        self, values: Mapping[Symbol, Numbers], errors: Mapping[Symbol, Numbers] | None = None
    ) -> "Arrays":
        """With more values. What does not depend on them is computed once, here."""
        return Arrays(values, errors, self)

    def __call__(self, expr: Expr) -> Numbers:
        if expr not in self._values:
            inherited = self._parent is not None and self._own.isdisjoint(symbols_in(expr))
            self._values[expr] = self._parent(expr) if self._parent and inherited else self._value(expr)
        return self._values[expr]

    def error(self, expr: Expr) -> Numbers:
        """A running bound on the absolute error, to first order in the rounding unit."""
        value = self(expr)
        if expr not in self._errors:
            inherited = self._parent is not None and self._own.isdisjoint(symbols_in(expr))
            self._errors[expr] = (
                self._parent.error(expr) if self._parent and inherited else self._error(expr, value)
            )
        return self._errors[expr]

    def truth(self, test: Any) -> Numbers:
        if test in (sp.true, sp.false):
            return np.bool_(bool(test))
        if isinstance(test, sp.And | sp.Or):
            join = np.logical_and if isinstance(test, sp.And) else np.logical_or
            return reduce(join, map(self.truth, test.args))
        if not test.is_Relational:
            return self.truth(test.to_nnf(simplify=False))
        return COMPARISONS[test.rel_op](self(test.lhs), self(test.rhs))

    def is_close(self, test: Any) -> Numbers:
        """Where rounding could change the truth of some comparison in ``test``."""
        if not test.is_Relational:
            return reduce(np.logical_or, map(self.is_close, test.args), np.False_)
        return abs(self(test.lhs) - self(test.rhs)) < self.error(test.lhs) + self.error(test.rhs)

    def _value(self, expr: Expr) -> Numbers:
        if expr.is_Symbol:
            raise ModelError(f"no value for {expr}", "Give it one with parameters={...}.")
        if not expr.args:
            return np.complex128(1j) if expr is sp.I else np.float64(expr if expr.is_extended_real else "nan")
        if expr.is_Add:
            return reduce(operator.add, map(self, expr.args))
        if expr.is_Mul:
            factors = [self(factor) for factor in expr.args]
            if any(map(is_zero, factors)) and all(np.isfinite(factor).all() for factor in factors):
                return np.float64(0)
            return reduce(operator.mul, factors)
        if isinstance(expr, sp.Piecewise):
            return self._cases(expr, self)
        if isinstance(expr, sp.Integral):
            value, self._errors[expr] = self._integral(expr)
            return value
        if isinstance(expr, Tabulated):
            table, age = expr.args
            ages, values = (np.array(column, float) for column in (table.ages, table.values))
            return np.interp(self(age), ages, values, 0.0, 0.0)
        if type(expr).__name__ not in _FUNCTIONS:
            return np.float64("nan")
        arguments = [self(argument) for argument in expr.args]
        if expr.is_Pow and expr.exp.is_Integer:
            return arguments[0] ** int(expr.exp)
        value = _FUNCTIONS[type(expr).__name__](*arguments)
        if isinstance(expr, sp.Pow | sp.log | sp.LambertW) and np.isnan(value).any():
            self.outside = self.outside | np.isnan(value) & (arguments[0] < -self.error(expr.args[0]))
        return value

    def _cases(self, expr: Expr, of: Callable[[Expr], Numbers]) -> Numbers:
        result: Numbers = np.float64("nan")
        for value, test in reversed(expr.args):
            result = np.where(self.truth(test), of(value), result)
        return result[()]

    def _error(self, expr: Expr, value: Numbers) -> Numbers:
        if not expr.args:
            return 0.0 if expr.is_Integer or expr is sp.oo else ROUNDING * abs(value)
        if expr.is_Add:
            return sum(self.error(term) + ROUNDING * abs(self(term)) for term in expr.args)
        if expr.is_Mul:
            if is_zero(value) and any(is_zero(self(f)) and is_zero(self.error(f)) for f in expr.args):
                return 0.0
            size, error = abs(self(expr.args[0])), self.error(expr.args[0])
            for factor in expr.args[1:]:
                more, wrong = abs(self(factor)), self.error(factor)
                size, error = (
                    size * more,
                    error * more if is_zero(wrong) else error * (more + wrong) + size * wrong,
                )
            return error + len(expr.args) / 2 * ROUNDING * size
        if isinstance(expr, sp.exp):
            return abs(value) * (self.error(expr.args[0]) + 2 * ROUNDING)
        if expr.is_Pow and expr.exp == -1:
            error = self.error(expr.base)
            return abs(value) * (error / np.maximum(abs(self(expr.base)) - error, 0) + ROUNDING)
        if isinstance(expr, sp.Piecewise):
            close = reduce(np.logical_or, (self.is_close(test) for _, test in expr.args))
            return np.where(close, np.inf, self._cases(expr, self.error))[()]
        if isinstance(expr, SpectralRadius | Tabulated) or type(expr).__name__ not in _FUNCTIONS:
            return 1e3 * ROUNDING * abs(value)
        function, arguments = _FUNCTIONS[type(expr).__name__], [self(argument) for argument in expr.args]
        total = 8 * ROUNDING * abs(value)
        for k, argument in enumerate(expr.args):
            if not is_zero(error := self.error(argument)):
                moved = (
                    function(*arguments[:k], arguments[k] + s * error, *arguments[k + 1 :]) for s in (1, -1)
                )
                total = total + np.fmax(*(abs(other - value) for other in moved))
        return total

    def _integral(self, integral: sp.Integral) -> tuple[Numbers, Numbers]:
        from .fitting import fit

        split = _without_cases(integral)
        if split is not None:
            return self(split), self.error(split)
        value = error = 0.0
        for weight, shape, start, end in _smooth_terms(integral):
            cells = fit(shape, start, end, self)
            mass = cells.masses[cells.rows]
            value = value + self(weight) * mass
            error = error + abs(self(weight)) * cells.errors[cells.rows] + self.error(weight) * abs(mass)
        return value, error


class Program:
    """Formulas in some unknowns as a flat list of operations, for the many evaluations of Newton's method."""

    def __init__(self, formulas: Sequence[Expr], unknowns: Sequence[Symbol]) -> None:
        self.unknowns, self.steps = unknowns, list[tuple[Any, Any]]()
        slots: dict[Expr, int] = {x: k for k, x in enumerate(unknowns)}

        def slot(expr: Expr) -> int:
            if expr not in slots:
                if symbols_in(expr).isdisjoint(unknowns) or not (expr.is_Add or expr.is_Mul or expr.is_Pow):
                    self.steps.append((None, expr))
                else:
                    join = operator.add if expr.is_Add else operator.mul if expr.is_Mul else operator.pow
                    self.steps.append((join, [slot(part) for part in expr.args]))
                slots[expr] = len(unknowns) + len(self.steps) - 1
            return slots[expr]

        self.outputs = [slot(formula) for formula in formulas]

    def __call__(self, at: Arrays, columns: np.ndarray) -> list[Numbers]:
        values, here = list(columns), at.given(dict(zip(self.unknowns, columns, strict=True)))
        for join, parts in self.steps:
            values.append(reduce(join, [values[k] for k in parts]) if join else here(parts))
        return [values[k] for k in self.outputs]


@lru_cache(maxsize=256)
def _without_cases(integral: sp.Integral) -> Expr | None:
    """The integral as a sum over its smooth pieces; None if it is one already."""
    if not integral.has(sp.Piecewise, Tabulated, sp.Lambda, sp.Min, sp.Max, sp.Abs):
        return None
    try:
        kernel = pieces_of_integral(integral)
    except ModelError:
        return None
    total = sp.Add(*(point.weight for point in kernel.points), *map(integrate, kernel.pieces))
    return None if total.has(integral) else total


@lru_cache(maxsize=256)
def _smooth_terms(integral: sp.Integral) -> list[tuple[Expr, Expr, Expr, Expr]]:
    *inner, (variable, start, end) = integral.limits
    # The limits of a running integral may hold an outer age, and so may its integrand.
    density = sp.Integral(integral.function, *inner) if inner else integral.function
    if density.has_free(AGE):
        return [(sp.S.NaN, sp.S.One, sp.S.Zero, sp.S.One)]
    return [
        (term.coefficient, AGE**term.power * sp.exp(-term.rate * AGE) * term.rest, start, end)
        for term in terms_of(density.subs(variable, AGE))
    ]
