"""The functions of the model language, and the distributions that kernels are built from."""

from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy import Expr


class Stieltjes(sp.Function):
    """``Stieltjes(P, x)``: the derivative of the Lambda ``P`` at ``x``, with its jumps as point masses."""

    nargs = 2
    is_commutative = True

    def _sympystr(self, printer: Any) -> str:
        function, age = self.args
        return f"d[{printer.doprint(function(age))}]"


class uppergamma(sp.uppergamma):
    """SymPy's function and name, but kept whole at half-integers, so that its transform stays closed."""

    @classmethod
    def eval(cls, shape: Expr, x: Expr) -> Expr | None:
        if x == 0 or x is sp.oo:
            return sp.gamma(shape) if x == 0 else sp.S.Zero
        return sp.uppergamma(shape, x) if shape.is_Integer and 0 < shape <= 30 else None


def _gamma_density(age: Expr, shape: Expr, rate: Expr) -> Expr:
    return rate**shape * age ** (shape - 1) * sp.exp(-rate * age) / sp.gamma(shape)


def _gamma_survival(age: Expr, shape: Expr, rate: Expr) -> Expr:
    if shape.is_Integer and 0 < shape <= 30:
        return sp.exp(-rate * age) * sp.Add(*((rate * age) ** k / sp.factorial(k) for k in range(shape)))
    return uppergamma(shape, rate * age) / sp.gamma(shape)


def _weibull_density(age: Expr, shape: Expr, scale: Expr) -> Expr:
    return shape / scale * (age / scale) ** (shape - 1) * sp.exp(-((age / scale) ** shape))


def _lognormal_density(age: Expr, mu: Expr, sigma: Expr) -> Expr:
    return sp.exp(-((sp.log(age) - mu) ** 2) / (2 * sigma**2)) / (age * sigma * sp.sqrt(2 * sp.pi))


def _uniform_survival(age: Expr, start: Expr, end: Expr) -> Expr:
    return sp.Piecewise((1, age < start), ((end - age) / (end - start), age < end), (0, True))


def _uniform_density(age: Expr, start: Expr, end: Expr) -> Expr:
    return sp.Piecewise((0, age < start), (1 / (end - start), age < end), (0, True))


# name: (names of the arguments, or None for any number; the formula)
FUNCTIONS: dict[str, tuple[str | None, Callable[..., Expr]]] = {
    "exp": ("x", sp.exp),
    "log": ("x", sp.log),
    "ln": ("x", sp.log),
    "sqrt": ("x", sp.sqrt),
    "sin": ("x", sp.sin),
    "cos": ("x", sp.cos),
    "tanh": ("x", sp.tanh),
    "abs": ("x", lambda x: abs(x) if x.is_number else sp.Abs(x, evaluate=False)),
    "min": (None, sp.Min),
    "max": (None, sp.Max),
    "erf": ("x", sp.erf),
    "erfc": ("x", sp.erfc),
    "gamma_function": ("x", sp.gamma),
    "fixed_survival": ("age, period", lambda age, period: sp.Piecewise((1, age <= period), (0, True))),
    "exponential_survival": ("age, rate", lambda age, rate: sp.exp(-rate * age)),
    "exponential_density": ("age, rate", lambda age, rate: rate * sp.exp(-rate * age)),
    "gamma_survival": ("age, shape, rate", _gamma_survival),
    "gamma_density": ("age, shape, rate", _gamma_density),
    "uniform_survival": ("age, start, end", _uniform_survival),
    "uniform_density": ("age, start, end", _uniform_density),
    "weibull_survival": ("age, shape, scale", lambda age, shape, scale: sp.exp(-((age / scale) ** shape))),
    "weibull_density": ("age, shape, scale", _weibull_density),
    "lognormal_survival": (
        "age, mu, sigma",
        lambda age, mu, sigma: sp.erfc((sp.log(age) - mu) / (sigma * sp.sqrt(2))) / 2,
    ),
    "lognormal_density": ("age, mu, sigma", _lognormal_density),
}
# Every name that the language can call; those beyond FUNCTIONS do not take plain values.
CALLS = frozenset({*FUNCTIONS, "integral", "piecewise", "table", "hazard_survival"})


def branches(expr: Expr) -> Expr:
    """``expr`` with abs, min, max and Heaviside written as Piecewise, which differentiates as a real."""

    def as_piecewise(call: Expr) -> Expr:
        first, *rest = call.args
        if isinstance(call, sp.Abs):
            return sp.Piecewise((first, first >= 0), (-first, True))
        if isinstance(call, sp.Heaviside):
            return sp.Piecewise((1, first >= 0), (0, True))
        for other in rest:
            first = sp.Piecewise(
                (first, first <= other if call.func is sp.Min else first >= other), (other, True)
            )
        return first

    return expr.replace(lambda part: isinstance(part, sp.Abs | sp.Min | sp.Max | sp.Heaviside), as_piecewise)
