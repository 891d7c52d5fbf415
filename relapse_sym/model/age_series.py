"""Taylor series of a formula in the age, in ball arithmetic, about a point or over a whole interval."""

from collections.abc import Callable
from functools import reduce
from operator import add, mul

import sympy as sp
from flint import arb, arb_series, ctx
from sympy import Expr

from .balls import NoEnclosure, enclose
from .symbols import AGE

# The value of an integral with a running upper limit, for a ball of limits.
Running = Callable[[sp.Integral, arb], arb]

_METHODS = {sp.exp: "exp", sp.log: "log", sp.sin: "sin", sp.cos: "cos", sp.erf: "erf", sp.atan: "atan"}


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

    def constant(self, expr: Expr) -> arb | None:
        """The value of a formula that does not depend on the age."""
        if expr not in self._constants:
            self._constants[expr] = None if expr.has_free(AGE) else real_ball(expr)
        return self._constants[expr]

    def coefficients(self, expr: Expr, age: arb, count: int) -> list[arb]:
        """Balls round the first Taylor coefficients at every point of ``age``; not finite where not smooth."""
        cap, ctx.cap = ctx.cap, count + 1
        try:
            series = self._series(expr, arb_series([age, 1], prec=count + 1))
        except (ValueError, ZeroDivisionError):
            return [arb.nan()] * count
        finally:
            ctx.cap = cap
        return [series[k] if k < series.prec else arb.nan() for k in range(count)]

    def _series(self, expr: Expr, age: arb_series) -> arb_series:
        constant = self.constant(expr)
        if constant is not None:
            return arb_series([constant], prec=age.prec)
        if expr == AGE:
            return age
        if isinstance(expr, sp.Integral):
            integrand, _, upper = running_parts(expr)
            limit = self._series(upper, age)
            return _primitive(self._series(integrand, limit), limit, self.running(expr, limit[0]))
        if isinstance(expr, sp.uppergamma) and (shape := self.constant(expr.args[0])) is not None:
            x = self._series(expr.args[1], age)
            value = x[0].lower().gamma_upper(shape).union(x[0].upper().gamma_upper(shape))
            return _primitive(-((shape - 1) * x.log() - x).exp(), x, value)
        if expr.is_Pow:
            base = self._series(expr.base, age)
            if expr.exp.is_Integer and abs(expr.exp) <= 64:
                return reduce(mul, [base if expr.exp > 0 else base.inv()] * abs(int(expr.exp)))
            if expr.exp.is_Integer and base[0] < 0:
                return (int(expr.exp) * (-base).log()).exp() * (-1) ** (int(expr.exp) % 2)
            return (self._series(expr.exp, age) * base.log()).exp()
        if expr.is_Add or expr.is_Mul:
            return reduce(add if expr.is_Add else mul, (self._series(part, age) for part in expr.args))
        if expr.func not in (*_METHODS, sp.erfc, sp.tanh, sp.sinh, sp.cosh):
            raise NoEnclosure(f"{expr} has no enclosure")
        x = self._series(expr.args[0], age)
        if expr.func is sp.erfc:
            value = x[0].lower().erfc().union(x[0].upper().erfc())
            return _primitive((-x * x).exp() * (-2 / arb.pi().sqrt()), x, value)
        if expr.func is sp.tanh:
            side = 1 if x[0].mid() > 0 else -1
            return side * (2 * (1 + (-2 * side * x).exp()).inv() - 1)
        if expr.func in (sp.sinh, sp.cosh):
            return (x.exp() + (-x).exp() * (1 if expr.func is sp.cosh else -1)) / 2
        return getattr(x, _METHODS[expr.func])()


def _primitive(slope: arb_series, x: arb_series, value: arb) -> arb_series:
    """The series of F(x), from that of F'(x) and the value of F."""
    return (slope * x.derivative()).integral() + value
