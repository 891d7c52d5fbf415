"""Taylor series of a formula in the age, in ball arithmetic, about a point or over a whole interval."""

from collections.abc import Callable
from functools import partial, reduce
from operator import add, mul

import sympy as sp
from flint import arb, arb_series, ctx
from sympy import Expr

from .balls import NoEnclosure, enclose
from .symbols import AGE

# The value of an integral with a running upper limit, for a ball of limits.
Running = Callable[[sp.Integral, arb], arb]

Formula = Callable[[arb_series], arb_series]


def real_ball(number: Expr) -> arb:
    ball = enclose(number, {})
    if not isinstance(ball, arb):
        raise NoEnclosure(f"{number} is not real")
    return ball


def running_parts(integral: sp.Integral) -> tuple[Expr, Expr, Expr]:
    """The integrand as a formula in the age, and the limits. Only the upper one may depend on the age."""
    variable, lower, upper = integral.limits[0]
    if len(integral.limits) > 1 or lower.has_free(AGE) or integral.function.has_free(AGE):
        raise NoEnclosure(f"{integral} has no enclosure")
    return integral.function.subs(variable, AGE), lower, upper


class Expander:
    """Expands formulas in AGE at the precision at which it is made."""

    def __init__(self, running: Running) -> None:
        self.running = running
        self._constants: dict[Expr, arb | None] = {}
        self._formulas: dict[Expr, Formula] = {}

    def constant(self, expr: Expr) -> arb | None:
        """The value of a formula that does not depend on the age."""
        if expr not in self._constants:
            if len(self._constants) > 20_000:  # a sweep makes new formulas without end
                self._constants.clear()
                self._formulas.clear()
            self._constants[expr] = None if expr.has_free(AGE) else real_ball(expr)
        return self._constants[expr]

    def coefficients(self, expr: Expr, age: arb, count: int) -> list[arb]:
        """The first Taylor coefficients at every point of ``age``; not finite where it is not smooth."""
        formula = self._compiled(expr)
        cap, ctx.cap = ctx.cap, count + 1
        try:
            series = formula(arb_series([age, 1], prec=count + 1))
        except (ValueError, ZeroDivisionError):
            return [arb.nan()] * count
        finally:
            ctx.cap = cap
        known = series.prec
        return [series[k] if k < known else arb.nan() for k in range(count)]

    def _compiled(self, expr: Expr) -> Formula:
        if expr not in self._formulas:
            self._formulas[expr] = self._formula(expr)
        return self._formulas[expr]

    def _formula(self, expr: Expr) -> Formula:
        constant = self.constant(expr)
        if constant is not None:
            return lambda age: arb_series([constant], prec=age.prec)
        if expr == AGE:
            return lambda age: age
        if isinstance(expr, sp.Integral):
            integrand, _, upper = running_parts(expr)
            slope, limit = self._compiled(integrand), self._compiled(upper)
            return lambda age: _primitive(slope(x := limit(age)), x, self.running(expr, x[0]))
        waves = [part for part in expr.args if isinstance(part, sp.exp)] if expr.is_Mul else []
        if len(waves) > 1:  # alone each may vary far more than their product
            wave = self._exponential(sp.Add(*(part.args[0] for part in waves)))
            others = self._compiled(sp.Mul(*(part for part in expr.args if part not in waves)))
            return lambda age: wave(age) * others(age)
        if isinstance(expr, sp.exp):
            return self._exponential(expr.args[0])
        if expr.is_Add or expr.is_Mul:
            parts, combine = [self._compiled(part) for part in expr.args], add if expr.is_Add else mul
            return lambda age: reduce(combine, [part(age) for part in parts])
        if expr.is_Pow and not expr.exp.is_Integer:
            base, exponent = map(self._compiled, expr.args)
            return lambda age: (exponent(age) * base(age).log()).exp()
        if expr.is_Pow:
            function: Formula = partial(_power, int(expr.exp))
        elif isinstance(expr, sp.uppergamma) and (shape := self.constant(expr.args[0])) is not None:
            function = partial(_upper_gamma, shape)
        elif expr.func in _FUNCTIONS:
            function = _FUNCTIONS[expr.func]
        else:
            raise NoEnclosure(f"{expr} has no enclosure")
        argument = self._compiled(expr.base if expr.is_Pow else expr.args[-1])
        return lambda age: function(argument(age))

    def _exponential(self, exponent: Expr) -> Formula:
        inner = self._compiled(exponent)

        def formula(age: arb_series) -> arb_series:
            x = inner(age)
            if not (exponent.is_Add and x[0].rad() > 0.5 and age.length() == 2 and age[1] == 1):
                return x.exp()
            # The terms of a sum may cancel. The mean value theorem sees that, and ball arithmetic does not.
            middle, sharper = inner(arb_series([age[0].mid(), 1], prec=age.prec)), x.coeffs()
            for k in reversed(range(len(sharper) - 1)):
                centred = middle[k] + (k + 1) * sharper[k + 1] * arb(0, age[0].rad())
                sharper[k] = centred if centred.rad() < sharper[k].rad() else sharper[k]
            return arb_series(sharper, prec=x.prec).exp()

        return formula


def _power(exponent: int, x: arb_series) -> arb_series:
    if abs(exponent) <= 64:
        return reduce(mul, [x if exponent > 0 else x.inv()] * abs(exponent))
    side = -1 if x[0] < 0 else 1
    return (exponent * (side * x).log()).exp() * side ** (exponent % 2)


def _upper_gamma(shape: arb, x: arb_series) -> arb_series:
    value = x[0].lower().gamma_upper(shape).union(x[0].upper().gamma_upper(shape))
    return _primitive(-((shape - 1) * x.log() - x).exp(), x, value)


def _erfc(x: arb_series) -> arb_series:
    value = x[0].lower().erfc().union(x[0].upper().erfc())
    return _primitive((-x * x).exp() * (-2 / arb.pi().sqrt()), x, value)


def _tanh(x: arb_series) -> arb_series:
    side = 1 if x[0].mid() > 0 else -1
    return side * (2 * (1 + (-2 * side * x).exp()).inv() - 1)


def _primitive(slope: arb_series, x: arb_series, value: arb) -> arb_series:
    """The series of F(x), from that of F'(x) and the value of F."""
    return (slope * x.derivative()).integral() + value


_FUNCTIONS: dict[type, Formula] = {
    sp.log: arb_series.log,
    sp.sin: arb_series.sin,
    sp.cos: arb_series.cos,
    sp.atan: arb_series.atan,
    sp.erf: arb_series.erf,
    sp.erfc: _erfc,
    sp.tanh: _tanh,
    sp.sinh: lambda x: (x.exp() - (-x).exp()) / 2,
    sp.cosh: lambda x: (x.exp() + (-x).exp()) / 2,
}
