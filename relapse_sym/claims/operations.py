"""The operations of the claim language on formulas: real and imaginary parts, derivatives, coefficients."""

from math import comb

import sympy as sp
from sympy import Expr, Symbol

from ..model.errors import ModelError
from ..symbolic.algebra import Field, Ratio, coefficients
from ..symbolic.linearisation import at_state, slope
from ..symbolic.printing import text
from .vocabulary import UNIT

Pair = tuple[Expr, Expr]


class Undecidable(Exception):
    """A well-formed claim that is beyond the checker; the message says why."""


def _times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def complex_parts(expr: Expr) -> Pair:
    """The real and imaginary parts, with every symbol real."""
    if not expr.has(UNIT):
        return expr, sp.S.Zero
    if expr == UNIT:
        return sp.S.Zero, sp.S.One
    if expr.is_Add:
        real, imaginary = zip(*map(complex_parts, expr.args), strict=True)
        return sp.Add(*real), sp.Add(*imaginary)
    if expr.is_Mul:
        total = (sp.S.One, sp.S.Zero)
        for factor in expr.args:
            total = _times(total, complex_parts(factor))
        return total
    if isinstance(expr, sp.exp):
        x, y = complex_parts(expr.args[0])
        return sp.exp(x) * sp.cos(y), sp.exp(x) * sp.sin(y)
    if expr.is_Pow and expr.exp.is_Integer and abs(expr.exp) <= 60:
        (x, y), n = complex_parts(expr.base), abs(int(expr.exp))
        terms = [comb(n, k) * (-1) ** (k // 2) * x ** (n - k) * y**k for k in range(n + 1)]
        real, imaginary, size = sp.Add(*terms[::2]), sp.Add(*terms[1::2]), (x**2 + y**2) ** n
        return (real, imaginary) if expr.exp > 0 else (real / size, -imaginary / size)
    if isinstance(expr, sp.Integral) and not any(limit.has(UNIT) for limit in expr.limits):
        a, b = (
            sp.Integral(part, *expr.limits) if part != 0 else part for part in complex_parts(expr.function)
        )
        return a, b
    raise Undecidable(f"the real part of {text(expr.xreplace({UNIT: Symbol('i')})):.200} has no formula")


def modulus(expr: Expr) -> Expr:
    real, imaginary = complex_parts(expr)
    return sp.sqrt(real**2 + imaginary**2)


def derivative(expr: Expr, variable: Symbol, order: int = 1) -> Expr:
    for _ in range(order):
        if any(part.has(variable) for part in expr.atoms(sp.Max, sp.Min, sp.Abs, sp.Piecewise)):
            raise Undecidable(f"{text(expr):.200} has cases, so it may have no derivative in {variable}")
        expr = slope(expr, variable)
        if any(not isinstance(x.expr, sp.core.function.AppliedUndef) for x in expr.atoms(sp.Derivative)):
            raise Undecidable(f"the derivative in {variable} has no formula")
    return expr


def with_value(expr: Expr, variable: Symbol, value: Expr) -> Expr:
    return at_state(expr, {variable: value})


def coefficient(expr: Expr, variable: Symbol, power: int) -> Expr:
    field = Field([expr, variable])
    ratio, index = field.of(expr), field.index[variable]
    used = {*field.used(ratio.numerator), *field.used(ratio.denominator)} - {index}
    if ratio.denominator.degrees()[index] > 0 or any(field.generators[n].has(variable) for n in used):
        remedy = "Take coefficients of a polynomial, such as endemic.P(z) or endemic.Q(z)."
        raise ModelError(f"{text(expr):.200} is not a polynomial in {variable}", remedy)
    parts = coefficients(ratio.numerator, index)
    if power >= len(parts) or parts[power].is_zero():
        return sp.S.Zero
    return field.factored(Ratio(parts[power], ratio.denominator))
