"""Kernels and histories on arrays, with an exponent range that floats do not have.

A gamma density of shape 400 multiplies numbers near 1e900 and 1e-900, and so does a kernel against the
history that stands for an initial age density.
"""

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy import Expr, Symbol

from ..model.comparisons import COMPARISONS
from ..model.errors import ModelError
from ..model.numbers import real_at
from .panels import running_integral
from .polynomials import Floats

_PLAIN: dict[Any, Callable[[Any], Any]] = {
    sp.sin: np.sin,
    sp.cos: np.cos,
    sp.tan: np.tan,
    sp.tanh: np.tanh,
    sp.sinh: np.sinh,
    sp.cosh: np.cosh,
    sp.atan: np.arctan,
    sp.sign: np.sign,
    sp.floor: np.floor,
}


class Wide(NamedTuple):
    """``mantissa * exp(exponent)``."""

    mantissa: Any
    exponent: Any = 0.0

    def plain(self) -> Any:
        """As floats: zero or infinite where out of their range."""
        half = np.exp(self.exponent / 2)
        return np.where(self.mantissa == 0, 0.0, self.mantissa * half * half)

    def log(self) -> Any:
        """The logarithm of the absolute value."""
        return np.log(np.abs(self.mantissa)) + self.exponent

    def times(self, other: "Wide") -> "Wide":
        return Wide(self.mantissa * other.mantissa, self.exponent + other.exponent)

    def plus(self, other: "Wide") -> "Wide":
        exponents = [np.where(part.mantissa == 0, -np.inf, part.exponent) for part in (self, other)]
        top = np.maximum(*exponents)
        top = np.where(np.isfinite(top), top, 0.0)
        return Wide(
            self.mantissa * np.exp(exponents[0] - top) + other.mantissa * np.exp(exponents[1] - top), top
        )


class Evaluator:
    """Formulas at one set of parameter values. Call it with floating-point warnings off."""

    def __init__(self, values: Mapping[Symbol, Expr]) -> None:
        self.values = values
        self._constants: dict[Expr, Wide] = {}

    def number(self, formula: Expr) -> float:
        """A formula in the parameters, free of cancellation."""
        formula = self.values.get(formula, formula)
        if formula.is_Rational and max(abs(formula.p), formula.q).bit_length() < 1000:
            return formula.p / formula.q
        return np.inf if formula is sp.oo else real_at(formula, self.values)

    def function(self, formula: Expr, variable: Symbol) -> Callable[[Floats], Wide]:
        """``formula`` as a function of one variable."""
        return lambda x: self.of(formula, {variable: Wide(x)}).times(Wide(np.ones(x.shape)))

    def of(self, formula: Expr, given: Mapping[Symbol, Wide]) -> Wide:
        if formula in given:
            return given[formula]
        if formula in self._constants:
            return self._constants[formula]
        if given.keys().isdisjoint(formula.free_symbols):
            return self._constants.setdefault(formula, self._constant(formula))
        return self._compound(formula, given)

    def _constant(self, formula: Expr) -> Wide:
        try:
            value = self.number(formula)
        except ModelError:
            return Wide(np.float64(np.nan))  # it may stand in a case that is never taken
        if 1e-60 < abs(value) < 1e60 or formula.is_Symbol or formula.is_zero:
            return Wide(np.float64(value))
        if formula.is_Rational:
            return Wide(np.float64(sp.sign(formula)), float(sp.log(abs(formula)).evalf(20)))
        if formula.is_Mul or formula.is_Pow or isinstance(formula, sp.exp | sp.gamma):
            return self._compound(formula, {})
        return Wide(np.float64(value))

    def _compound(self, formula: Expr, given: Mapping[Symbol, Wide]) -> Wide:
        if isinstance(formula, sp.Piecewise):
            tests = [self._truth(test, given) for _, test in formula.args]
            cases = [self.of(value, given) for value, _ in formula.args]
            return Wide(*(np.select(tests, part, np.nan) for part in zip(*cases, strict=True)))
        if isinstance(formula, sp.Integral):
            return self._integral(formula, given)
        parts = [self.of(part, given) for part in formula.args]
        if formula.is_Add or formula.is_Mul:
            return reduce(Wide.plus if formula.is_Add else Wide.times, parts)
        if formula.is_Pow:
            base, power = parts[0], parts[1].plain()
            return Wide(np.sign(base.mantissa) ** power, np.where(base.mantissa == 0, 0, power * base.log()))
        if isinstance(formula, sp.Abs):
            return Wide(np.abs(parts[0].mantissa), parts[0].exponent)
        if isinstance(formula, sp.log):
            return Wide(np.log(parts[0].mantissa) + parts[0].exponent)
        arguments = [part.plain() for part in parts]
        if isinstance(formula, sp.exp):
            return Wide(np.float64(1), arguments[0])
        if isinstance(formula, sp.Min | sp.Max):
            return Wide(reduce(np.minimum if isinstance(formula, sp.Min) else np.maximum, arguments))
        if isinstance(formula, sp.Heaviside):
            return Wide(np.heaviside(arguments[0], 1.0))
        if formula.func in _PLAIN:
            return Wide(_PLAIN[formula.func](arguments[0]))
        return _special(formula, *arguments)

    def _truth(self, test: Any, given: Mapping[Symbol, Wide]) -> Any:
        if isinstance(test, sp.And | sp.Or):
            combine = np.logical_and if isinstance(test, sp.And) else np.logical_or
            return reduce(combine, (self._truth(part, given) for part in test.args))
        if test.is_Relational:
            return COMPARISONS[test.rel_op](*(self.of(side, given).plain() for side in test.args))
        if test in (sp.true, sp.false):
            return np.bool_(bool(test))
        return self._truth(test.to_nnf(simplify=False), given)

    def _integral(self, integral: sp.Integral, given: Mapping[Symbol, Wide]) -> Wide:
        variable, lower, upper = integral.limits[-1]
        integrand = (
            sp.Integral(integral.function, *integral.limits[:-1])
            if integral.limits[1:]
            else integral.function
        )
        if not given.keys().isdisjoint(integrand.free_symbols - {variable}):
            raise ModelError(
                f"cannot simulate with {str(integral):.100}",
                "Let the age or the time stand in its limits only.",
            )
        function = self.function(integrand, variable)
        limits = (self.of(limit, given).plain() for limit in (lower, upper))
        return Wide(running_integral(lambda x: function(x).plain(), *limits))


def _special(formula: Expr, *arguments: Any) -> Wide:
    from scipy import special

    x: Any = arguments[-1] if arguments else None
    if isinstance(formula, sp.erf):
        return Wide(special.erf(x))
    if isinstance(formula, sp.erfc):
        return Wide(np.where(x > 0, special.erfcx(x), special.erfc(x)), -(np.maximum(x, 0) ** 2))
    if isinstance(formula, sp.gamma):
        return Wide(special.gammasgn(x), special.gammaln(x))
    if isinstance(formula, sp.lowergamma):
        return Wide(special.gammainc(arguments[0], x), special.gammaln(arguments[0]))
    if isinstance(formula, sp.uppergamma):
        shape = arguments[0]
        share, fraction = special.gammaincc(shape, x), np.inf
        for k in range(
            40, 0, -1
        ):  # Legendre's continued fraction, for the tail in which the share underflows
            fraction = x + 2 * k - 1 - shape - k * (k - shape) / fraction
        near = share > 1e-250
        return Wide(
            np.where(near, share, 1 / fraction), np.where(near, special.gammaln(shape), shape * np.log(x) - x)
        )
    raise ModelError(
        f"cannot simulate with {str(formula):.100}", "Write it with the functions of the model language."
    )
