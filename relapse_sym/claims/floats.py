"""Formulas in floating point, on many points at once. These numbers steer searches and prove nothing."""

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from ..symbolic.signs.conditions import gap, normal
from ..symbolic.spectral_radius import SpectralRadius

Values = Mapping[Symbol, Any]
ROUNDING = 2e-15  # an error below this share of a formula's size may be rounding alone

_PLAIN: dict[Any, Callable[..., Any]] = {
    sp.exp: np.exp,
    sp.log: np.log,
    sp.sin: np.sin,
    sp.cos: np.cos,
    sp.tanh: np.tanh,
    sp.atan: np.arctan,
    sp.Abs: np.abs,
    sp.Max: lambda *parts: reduce(np.maximum, parts),
    sp.Min: lambda *parts: reduce(np.minimum, parts),
}
# The nodes of the double-exponential rules of Takahasi and Mori (1974).
_STEP = 1 / 12
_NODES = np.arange(-48, 49) * _STEP
_STRETCH, _STRETCH_SLOPE = np.pi / 2 * np.sinh(_NODES), _STEP * np.pi / 2 * np.cosh(_NODES)


def evaluate(expr: Expr, values: Values) -> Any:
    """The value at floats or arrays of floats; NaN where it is undefined or cannot be computed."""
    with np.errstate(all="ignore"):
        return _Evaluation(values).value(sp.S.One * expr)


def margin(condition: Boolean, values: Values, plain: bool = False) -> Any:
    """Between -1 and 1, and positive where the condition holds: the gap as a share of the terms in it.

    A margin within ROUNDING of zero has no reliable sign. With ``plain`` the share is of the two sides.
    """
    with np.errstate(all="ignore"):
        return _Evaluation(values).margin(normal(condition), plain)


def _special(expr: Expr) -> Callable[..., Any] | None:
    from scipy import special

    if isinstance(expr, sp.uppergamma):
        return lambda shape, x: special.gammaincc(shape, x) * special.gamma(shape)
    functions = {
        sp.erf: special.erf,
        sp.erfc: special.erfc,
        sp.gamma: special.gamma,
        sp.digamma: special.digamma,
        sp.LambertW: lambda x: np.where(x >= -1 / math.e, special.lambertw(x).real, np.nan),
    }
    return functions.get(expr.func)


class _Evaluation:
    def __init__(self, values: Values) -> None:
        self.given = values
        self.values: dict[Expr, Any] = {}
        self.sizes: dict[Expr, Any] = {}

    def value(self, expr: Expr) -> Any:
        if expr not in self.values:
            self.values[expr] = self.compute(expr)
        return self.values[expr]

    def compute(self, expr: Expr) -> Any:
        if expr.is_Symbol:
            known = self.given.get(expr, np.nan)
            return np.asarray(self.value(known) if isinstance(known, Expr) else known, dtype=float)
        if not expr.args:
            return np.float64(float(expr) if expr.is_extended_real else np.nan)
        if isinstance(expr, sp.Piecewise):
            result: Any = np.float64(np.nan)
            for case, test in reversed(expr.args):
                result = np.where(self.holds(normal(test)), self.value(case), result)
            return result
        if isinstance(expr, sp.Integral):
            return self.integral(expr)
        if not (expr.is_Add or expr.is_Mul or expr.is_Pow or expr.is_Function):
            return np.float64(np.nan)
        parts: list[Any] = [self.value(part) if isinstance(part, Expr) else np.nan for part in expr.args]
        if expr.is_Add or expr.is_Mul:
            return reduce(np.add if expr.is_Add else np.multiply, parts)
        if isinstance(expr, SpectralRadius):
            return _radius(parts)
        function = np.power if expr.is_Pow else _PLAIN.get(expr.func) or _special(expr)
        return function(*parts) if function else np.float64(np.nan)

    def integral(self, integral: sp.Integral) -> Any:
        if len(integral.limits) > 1 or len(integral.limits[0]) != 3:
            return np.float64(np.nan)
        variable, start, end = integral.limits[0]
        low = np.asarray(self.value(start))[..., None]
        if end is sp.oo:
            ages, weights = low + np.exp(_STRETCH), np.exp(_STRETCH) * _STRETCH_SLOPE
        else:
            length = np.asarray(self.value(end))[..., None] - low
            ages = low + length / (1 + np.exp(-2 * _STRETCH))
            weights = length * _STRETCH_SLOPE / (2 * np.cosh(_STRETCH) ** 2)
        spread = {x: np.asarray(self.value(x))[..., None] for x in integral.free_symbols}
        terms = _Evaluation({**spread, variable: ages}).value(integral.function) * weights
        terms = np.where(np.isnan(terms) & (np.abs(_NODES) > 2), 0.0, terms)
        total = terms.sum(axis=-1)
        # Trust the rule only where every other node gives much the same, and the ends add nothing.
        error = np.abs(total - 2 * terms[..., ::2].sum(axis=-1)) + 1e4 * np.abs(terms[..., [0, -1]]).sum(
            axis=-1
        )
        return np.where(error < 1e-7 * np.abs(terms).sum(axis=-1), total, np.nan)

    def size(self, expr: Expr) -> Any:
        """The rounding error of the value in units of the precision, to first order."""
        if expr not in self.sizes:
            own = np.abs(self.value(expr))
            if expr.is_Add:
                own = reduce(np.add, map(self.size, expr.args))
            elif expr.is_Mul:
                factors = [np.abs(self.value(part)) for part in expr.args]
                for k, part in enumerate(expr.args):
                    if part.args:
                        own = own + reduce(np.multiply, factors[:k] + factors[k + 1 :], self.size(part))
            elif expr.is_Pow:
                base = np.abs(self.value(expr.base))
                own = own + np.where(
                    base > 0, own * np.abs(self.value(expr.exp)) * self.size(expr.base) / base, 0
                )
            elif isinstance(expr, sp.exp):
                own = own * (1 + self.size(expr.args[0]))
            elif isinstance(expr, sp.log):
                own = own + self.size(expr.args[0]) / np.abs(self.value(expr.args[0]))
            elif isinstance(expr, sp.sin | sp.cos | sp.Abs):
                own = own + self.size(expr.args[0])
            elif isinstance(expr, sp.Integral):
                own = own * 1e6
            self.sizes[expr] = own
        return self.sizes[expr]

    def holds(self, condition: Boolean) -> Any:
        if isinstance(condition, sp.And | sp.Or):
            join = np.logical_and if isinstance(condition, sp.And) else np.logical_or
            return reduce(join, map(self.holds, condition.args))
        if not condition.is_Relational:
            return np.bool_(bool(condition))
        formula, operator = gap(condition)
        tests = {">": np.greater, ">=": np.greater_equal, "==": np.equal, "!=": np.not_equal}
        return tests[operator](self.value(formula), 0)

    def margin(self, condition: Boolean, plain: bool) -> Any:
        if isinstance(condition, sp.And | sp.Or):
            join = np.minimum if isinstance(condition, sp.And) else np.fmax
            return reduce(join, (self.margin(part, plain) for part in condition.args))
        if not condition.is_Relational:
            return np.float64(1 if condition else -1)
        formula, operator = gap(condition)
        value, size = self.value(formula), self.size(formula)
        if plain:
            sides = np.abs(self.value(condition.lhs)) + np.abs(self.value(condition.rhs))
            size = np.where(np.abs(value) > ROUNDING * size, sides + (0 in condition.args), size)
        share = np.where(value == 0, 0.0, value / size)
        return -np.abs(share) if operator == "==" else np.abs(share) if operator == "!=" else share


def _radius(entries: list[Any]) -> Any:
    stacked = np.stack(np.broadcast_arrays(*entries), axis=-1)
    size, finite = math.isqrt(len(entries)), np.isfinite(stacked).all(axis=-1)
    matrices = np.where(finite[..., None], stacked, 0.0).reshape(*stacked.shape[:-1], size, size)
    return np.where(finite, np.abs(np.linalg.eigvals(matrices)).max(axis=-1), np.nan)
