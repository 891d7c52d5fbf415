"""Rigorous bounds on a formula for all ages beyond some age, and so on the tail of its integral.

This is interval arithmetic at infinity. A Growth is a sum of terms ``c * s**p * log(s)**q`` whose
coefficients are balls: at each age beyond the start, the formula is that sum for some choice of coefficients.
"""

import math
from functools import reduce
from typing import NamedTuple

import sympy as sp
from flint import arb
from sympy import Expr

from .age_series import Expander, real_ball, running_parts
from .balls import NoEnclosure
from .symbols import AGE

Order = tuple[Expr, Expr]  # (p, q)
Growth = dict[Order, arb]

_0, _1 = sp.S.Zero, sp.S.One
CONSTANT, LOGARITHM, LINEAR = (_0, _0), (_0, _1), (_1, _0)

# Monotone functions, with bounds on their limits at -inf and inf.
_LIMITS = {sp.erfc: (2, 0), sp.erf: (-1, 1), sp.tanh: (-1, 1), sp.atan: (-2, 2)}


class Size(NamedTuple):
    """The formula is ``factor * exp(exponent)``. A factor that holds 0 makes this an upper bound only."""

    factor: arb
    exponent: Growth


def plus(first: Growth, second: Growth) -> Growth:
    total = {order: first.get(order, 0) + second.get(order, 0) for order in first | second}
    return {order: ball for order, ball in total.items() if not ball.is_zero()}


def scaled(growth: Growth, factor: arb | int) -> Growth:
    return {order: ball * factor for order, ball in growth.items()}


def times(first: Growth, second: Growth) -> Growth:
    rows = ({(p + a, q + b): c * d for (a, b), d in second.items()} for (p, q), c in first.items())
    return reduce(plus, rows, {})


class Beyond:
    """The ages from ``start >= e`` on. Methods raise NoEnclosure where they find no bound."""

    def __init__(self, start: arb, expander: Expander) -> None:
        self.start, self.log, self.expander = start, start.log(), expander

    def _at(self, order: Order, log: arb) -> arb:
        return (real_ball(order[0]) * log + real_ball(order[1]) * log.log()).exp()

    def _peak(self, order: Order) -> arb:
        """The largest value of a term that tends to 0."""
        power, logs = order
        return self._at(order, self.log.max(real_ball(-logs / power)) if logs > 0 else self.log)

    def leading(self, growth: Growth) -> tuple[Order, arb, arb]:
        """The highest order, and the least and greatest coefficient once the rest is divided into it."""
        if not growth:
            return CONSTANT, arb(0), arb(0)
        top = max(growth)
        low, high = growth[top].lower(), growth[top].upper()
        for order, ball in growth.items():
            if order != top:
                peak = self._peak((order[0] - top[0], order[1] - top[1]))
                low, high = low + ball.lower().min(0) * peak, high + ball.upper().max(0) * peak
        if not (low.is_finite() and high.is_finite()):
            raise NoEnclosure("a formula is not finite at great ages")
        return top, low.lower(), high.upper()

    def range(self, growth: Growth) -> tuple[arb, arb]:
        """A lower and an upper bound; either may be infinite."""
        order, low, high = self.leading(growth)
        if order == CONSTANT:
            return low, high
        if order < CONSTANT:
            peak = self._peak(order)
            return (low.min(0) * peak).lower(), (high.max(0) * peak).upper()
        least = 0 if order[1] < 0 else self._at(order, self.log)
        return (
            (low * least).lower() if low >= 0 else arb.neg_inf(),
            (high * least).upper() if high <= 0 else arb.pos_inf(),
        )

    def _exp_range(self, growth: Growth) -> arb:
        low, high = self.range(growth)
        if not high < math.inf:
            raise NoEnclosure("a formula grows faster than any power")
        return low.exp().union(high.exp())

    def growth(self, expr: Expr) -> Growth:
        constant = self.expander.constant(expr)
        if constant is not None:
            return {CONSTANT: constant}
        if expr == AGE:
            return {LINEAR: arb(1)}
        if expr.is_Add or expr.is_Mul:
            return reduce(plus if expr.is_Add else times, map(self.growth, expr.args))
        if expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= 12:
            return reduce(times, [self.growth(expr.base)] * int(expr.exp))
        if expr.is_Pow and (exponent := self.expander.constant(expr.exp)) is not None:
            return self._power(expr, exponent)
        if isinstance(expr, sp.Integral):
            return self._running(expr)
        if expr.is_Pow:
            return self._decaying(self.size(expr))
        if isinstance(expr, sp.log):
            return self._logarithm(expr.args[0])
        if not isinstance(expr, sp.Function) or any(part.has_free(AGE) for part in expr.args[:-1]):
            raise NoEnclosure(f"{expr} has no bound")
        return self._call(expr)

    def _power(self, expr: Expr, exponent: arb) -> Growth:
        try:
            (power, logs), low, high = self.leading(self.growth(expr.base))
        except NoEnclosure:
            return self._decaying(self.size(expr))
        return {(power * expr.exp, logs * expr.exp): _raised(low, high, expr.exp, exponent)}

    def _logarithm(self, expr: Expr) -> Growth:
        factor, exponent = self.size(expr)
        if not factor > 0:
            raise NoEnclosure(f"log({expr}) has no bound")
        return plus(exponent, {CONSTANT: factor.log()})

    def _decaying(self, size: Size) -> Growth:
        """A bounded formula as a Growth; one that falls fast still falls like a power."""
        steeper = plus(size.exponent, {LOGARITHM: arb(8)})
        if self.range(steeper)[1] < math.inf:
            return {(sp.Integer(-8), _0): size.factor * self._exp_range(steeper)}
        return {CONSTANT: size.factor * self._exp_range(size.exponent)}

    def _call(self, expr: Expr) -> Growth:
        argument, function = self.growth(expr.args[-1]), expr.func(*expr.args[:-1], AGE)
        low, high = self.range(argument)
        if low.is_finite() and high.is_finite():
            # By the mean value theorem about the constant part, which keeps the order of 1 - exp(-x).
            middle = argument.get(CONSTANT, arb(0))
            value = self.expander.coefficients(function, middle, 1)[0]
            slope = self.expander.coefficients(function, low.union(high).union(middle), 2)[1]
            if value.is_finite() and slope.is_finite() and high - low < 1:
                return plus({CONSTANT: value}, scaled(argument | {CONSTANT: arb(0)}, slope))
        if isinstance(expr, sp.exp):
            return self._decaying(Size(arb(1), argument))
        if isinstance(expr, sp.sin | sp.cos):
            return {CONSTANT: arb(0, 1)}
        if isinstance(expr, sp.uppergamma) and (shape := real_ball(expr.args[0])) > 0:
            ends = [x.gamma_upper(shape) if x.is_finite() else arb(0) for x in (low.max(0), high)]
            return {CONSTANT: ends[0].union(ends[1])}
        if expr.func not in _LIMITS:
            raise NoEnclosure(f"{expr} has no bound")
        ends = [
            getattr(x, expr.func.__name__)() if x.is_finite() else arb(limit)
            for x, limit in zip((low, high), _LIMITS[expr.func], strict=True)
        ]
        return {CONSTANT: ends[0].union(ends[1])}

    def _running(self, integral: sp.Integral) -> Growth:
        integrand, _, upper = running_parts(integral)
        if (upper - AGE).has_free(AGE):
            low, high = self.range(self.growth(upper))
            if not (low.is_finite() and high.is_finite()):
                raise NoEnclosure(f"{integral} has no bound")
            return {CONSTANT: self.expander.running(integral, low.union(high))}
        total = {CONSTANT: self.expander.running(integral, self.start + real_ball(upper - AGE))}
        for (power, logs), ball in self.growth(integrand.subs(AGE, upper)).items():
            if logs != 0:
                low, high = self.range({(power, logs): ball})
                power, ball = _0, low.union(high)
            order, rate = (LOGARITHM, ball) if power == -1 else ((power + 1, _0), ball / real_ball(power + 1))
            total = plus(total, {order: rate, CONSTANT: -rate * self._at(order, self.log)})
        return total

    def size(self, expr: Expr) -> Size:
        constant = self.expander.constant(expr)
        if constant is not None:
            return Size(constant, {})
        if expr.is_Mul:
            sizes = [self.size(part) for part in expr.args]
            return Size(math.prod(size.factor for size in sizes), reduce(plus, (s.exponent for s in sizes)))
        if isinstance(expr, sp.exp):
            return self._exponential(expr.args[0])
        if expr.is_Pow:
            exponent = self.expander.constant(expr.exp)
            if exponent is None:
                return Size(arb(1), times(self.growth(expr.exp), self._logarithm(expr.base)))
            factor, inner = self.size(expr.base)
            return Size(_raised(factor.lower(), factor.upper(), expr.exp, exponent), scaled(inner, exponent))
        if isinstance(expr, sp.erfc | sp.uppergamma):
            x = self.growth(expr.args[-1])
            shape = real_ball(expr.args[0]) if isinstance(expr, sp.uppergamma) else None
            if shape is None and self.range(x)[0] > 0:
                return Size(arb(0, 1), scaled(times(x, x), -1))  # erfc(x) <= exp(-x**2)
            if shape is not None and self.range(x)[0] > (2 * shape - 2).max(0):
                # Here Gamma(k, x) <= 2 * x**(k - 1) * exp(-x).
                return Size(arb(0, 2), plus(scaled(self._logarithm(expr.args[1]), shape - 1), scaled(x, -1)))
        if expr.is_Add:
            total = self._sum([self.size(part) for part in expr.args])
            try:
                return total if not total.factor.contains(0) else self._sharper(total, self._by_powers(expr))
            except NoEnclosure:
                return total
        return self._by_powers(expr)

    def _exponential(self, exponent: Expr) -> Size:
        try:
            return Size(arb(1), self.growth(exponent))
        except NoEnclosure:
            factor, inner = self.size(exponent)
        least = self.range(inner)[0]
        if not (factor < 0 and least > 4):
            raise NoEnclosure(f"exp({exponent}) has no bound")
        # A double exponential, as in Gompertz's law: exp(x)/x**4 rises for x > 4.
        square = times(inner, inner)
        return Size(arb(0, 1), scaled(times(square, square), factor.upper() * least.exp() / least**4))

    def _sharper(self, first: Size, second: Size) -> Size:
        """The second if it is no larger in the long run, as when the leading terms of a sum cancel."""
        gap = plus(second.exponent, scaled(first.exponent, -1))
        return second if self.range(gap)[1] < math.inf else first

    def _by_powers(self, expr: Expr) -> Size:
        (power, logs), low, high = self.leading(self.growth(expr))
        if logs == 0:
            return Size(low.union(high), plus({}, {LOGARITHM: real_ball(power)}))
        # log(log(s)) lies between 0 and sqrt(log(s)) once s >= e, and all starts are.
        loglog = {(_0, sp.S.Half): real_ball(logs) * arb(0.5, 0.5)}
        return Size(low.union(high), plus({LOGARITHM: real_ball(power)}, loglog))

    def _sum(self, sizes: list[Size]) -> Size:
        for leader in sizes:
            try:
                ratios = (
                    arb(1)
                    if size is leader
                    else self._exp_range(plus(size.exponent, scaled(leader.exponent, -1)))
                    for size in sizes
                )
                return Size(
                    sum(s.factor * ratio for s, ratio in zip(sizes, ratios, strict=True)), leader.exponent
                )
            except NoEnclosure:
                continue
        orders = {order for size in sizes for order in size.exponent}
        greatest = {
            order: max(size.exponent.get(order, arb(0)).upper() for size in sizes) for order in orders
        }
        return Size(arb(0, 1) * sum(abs(size.factor) for size in sizes), plus(greatest, {}))

    def integral(self, expr: Expr, shift: float) -> arb:
        """An upper bound of the integral of ``|expr| * exp(-shift*s)`` over these ages."""
        factor, exponent = self.size(expr)
        highest = {order: ball.upper() for order, ball in plus(exponent, {LINEAR: arb(-shift)}).items()}
        # If s*H'(s) <= -K, then exp(H) falls at least like s**-K.
        slopes = ({(p, q): c * real_ball(p), (p, q - 1): c * real_ball(q)} for (p, q), c in highest.items())
        steepness = -self.range(reduce(plus, slopes, {}))[1]
        if not steepness > 1:
            raise NoEnclosure(f"{expr} is not shown to have a finite integral")
        at_start = sum((ball * self._at(order, self.log) for order, ball in highest.items()), arb(0))
        return (abs(factor) * at_start.upper().exp() * self.start / (steepness - 1)).upper()

    def abscissa(self, expr: Expr) -> float:
        """A bound such that ``expr * exp(-x*s)`` is integrable for every greater x."""
        exponent = self.size(expr).exponent
        order, _, high = self.leading(exponent)
        if order < LINEAR:
            return 0.0
        return float(high) if order == LINEAR else -math.inf if high < 0 else math.inf


def _raised(low: arb, high: arb, exponent: Expr, ball: arb) -> arb:
    """A ball round the powers of an interval, wherever they are real."""
    if low > 0:
        return (low**ball).union(high**ball)
    if high < 0 and exponent.is_Integer:
        return (low ** int(exponent)).union(high ** int(exponent))
    if not ball > 0:
        raise NoEnclosure("a denominator is not bounded away from 0")
    return arb(0, 1) * abs(low).max(abs(high)).upper() ** ball
