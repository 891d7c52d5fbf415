"""SymPy formulas in ball arithmetic (Arb). Every result encloses the exact value."""

from collections.abc import Callable, Mapping
from functools import reduce
from operator import add, mul
from typing import Any

import sympy as sp
from flint import acb, arb, ctx, fmpq
from sympy import Expr, Symbol

from .._late import late

Ball = Any  # arb or acb


class NoEnclosure(ArithmeticError):
    """The formula holds something that has no rigorous enclosure here."""


_METHODS = {
    sp.exp: "exp",
    sp.log: "log",
    sp.sin: "sin",
    sp.cos: "cos",
    sp.tan: "tan",
    sp.tanh: "tanh",
    sp.sinh: "sinh",
    sp.cosh: "cosh",
    sp.atan: "atan",
    sp.erf: "erf",
    sp.erfc: "erfc",
    sp.gamma: "gamma",
    sp.LambertW: "lambertw",
    sp.Abs: "__abs__",
}
_CONSTANTS: dict[Expr, Callable[[], Ball]] = {
    sp.pi: arb.pi,
    sp.E: arb.const_e,
    sp.EulerGamma: arb.const_euler,
    sp.I: lambda: acb(0, 1),
}


def enclose(expr: Expr, values: Mapping[Symbol, Any]) -> Ball:
    """A ball round ``expr`` at the precision ``flint.ctx.prec``; not finite where it is undefined.

    ``values`` are balls or exact SymPy numbers. Raises NoEnclosure for what Arb cannot bound.
    """
    return Enclosure(values).of(expr)


class Enclosure:
    def __init__(self, values: Mapping[Symbol, Any]) -> None:
        self.values = values
        self.known: dict[Expr, Ball] = {}

    def of(self, expr: Expr) -> Ball:
        if expr not in self.known:
            self.known[expr] = self.compute(expr)
        return self.known[expr]

    def compute(self, expr: Expr) -> Ball:
        if expr.is_Rational:
            return arb(fmpq(int(expr.p), int(expr.q)))
        if expr.is_Symbol and expr in self.values:
            value = self.values[expr]
            return self.of(value) if isinstance(value, sp.Basic) else value
        if expr.is_Add or expr.is_Mul:
            return reduce(add if expr.is_Add else mul, map(self.of, expr.args))
        if expr.is_Pow:
            return self.power(self.of(expr.base), expr.exp)
        if expr.func in _METHODS and len(expr.args) == 1:
            return getattr(self.of(expr.args[0]), _METHODS[expr.func])()
        if expr in _CONSTANTS:
            return _CONSTANTS[expr]()
        if expr.is_Float:
            return self.of(sp.Rational(expr))
        if expr in (sp.nan, sp.zoo, sp.oo, -sp.oo):
            return arb.nan()
        if isinstance(expr, sp.uppergamma):
            shape, argument = map(self.of, expr.args)
            return argument.gamma_upper(shape)
        if isinstance(expr, sp.Min | sp.Max):
            return reduce(arb.min if isinstance(expr, sp.Min) else arb.max, map(self.of, expr.args))
        if isinstance(expr, sp.Piecewise):
            return self.cases(expr)
        if isinstance(expr, sp.Integral):
            return late("enclose_integral")(expr, self.values)
        if hasattr(expr, "enclosure"):
            return expr.enclosure(self.of)
        raise NoEnclosure(f"{expr} has no enclosure")

    def power(self, base: Ball, exponent: Expr) -> Ball:
        if exponent.is_Integer:
            if isinstance(base, arb) and base.contains(0) and exponent > 0:
                return reduce(mul, [base] * int(exponent))  # Arb's power is undefined on such a ball
            return base ** int(exponent)
        return base.sqrt() if exponent == sp.S.Half else base ** self.of(exponent)

    def cases(self, expr: Expr) -> Ball:
        possible = []
        for value, test in expr.args:
            truth = self.truth(test)
            if truth is not False:
                possible.append(self.of(value))
            if truth:
                return reduce(lambda a, b: a.union(b), possible)
        return arb.nan()

    def truth(self, test: Any) -> bool | None:
        if test in (sp.true, sp.false):
            return bool(test)
        if isinstance(test, sp.And | sp.Or):
            answers, decisive = [self.truth(part) for part in test.args], isinstance(test, sp.Or)
            return decisive if decisive in answers else None if None in answers else not decisive
        if not test.is_Relational:
            return self.truth(test.to_nnf(simplify=False))
        gap = test.lhs - test.rhs
        exact = {x: self.values[x] for x in gap.free_symbols if isinstance(self.values.get(x), sp.Basic)}
        sign = sign_of_ball(self.of(sp.S.One * gap.xreplace(exact)))
        return None if sign is None else bool(test.func(sign, 0))


def sign_of_ball(ball: Ball) -> int | None:
    """1, -1, or 0 for an exact zero; None when the ball does not tell."""
    if isinstance(ball, acb):
        return sign_of_ball(ball.real) if ball.imag.is_zero() else None
    return 1 if ball > 0 else -1 if ball < 0 else 0 if ball.is_zero() else None


def sign_at(expr: Expr, values: Mapping[Symbol, Expr]) -> int | None:
    """The rigorous sign of a formula at exact values, or None if it is undefined or too near zero."""
    for precision in (80, 400):
        try:
            with ctx.workprec(precision):
                sign = sign_of_ball(enclose(expr, values))
        except NoEnclosure:
            return None
        if sign is not None:
            return sign
        if expr.xreplace(values) == 0:
            return 0
    return None
