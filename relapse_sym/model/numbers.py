"""Exact values from what users give, and floats from formulas."""

import math
import numbers
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import sympy as sp
from flint import acb, ctx
from sympy import Expr, Symbol

from .balls import NoEnclosure, enclose
from .deadline import attempt
from .declarations import plain
from .errors import ModelError, Place
from .expressions import Scope, exact_number, formula
from .quadrature import estimate_integral
from .syntax import parse


def exact(value: Any, source: str, scope: Scope | None = None) -> Expr:
    """A number, a text or a SymPy formula as an exact formula. A float stands for its shortest decimal."""
    if isinstance(value, str):
        return formula(parse(value, source), scope or Scope())
    if isinstance(value, sp.Expr):
        return plain(value)
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return sp.Rational(int(value.numerator), int(value.denominator))
    if isinstance(value, Decimal) and value.is_finite():
        return exact_number(str(value), Place(source))
    if isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value):
        return exact_number(repr(float(value)))
    raise ModelError(
        f"got {value!r:.60}", 'Give a finite number, or a formula such as "1/7300".', Place(source)
    )


def number_at(expr: Expr, values: Mapping[Symbol, Expr]) -> complex:
    """A formula's value to float precision, without cancellation, removable singularities removed."""
    try:
        for precision in (80, 320, 1280):
            with ctx.workprec(precision):
                ball = acb(enclose(expr, values))
            accurate = ball.rel_accuracy_bits() >= 53 or (precision > 80 and ball.rad() < 1e-300)
            if ball.is_finite() and (accurate or (expr.has(sp.Integral) and ball.rel_accuracy_bits() >= 40)):
                return 0j if ball.contains(0) else complex(ball)
    except NoEnclosure:
        pass
    value = attempt(20, lambda: _estimate(expr, values))
    if value is None or not value.is_number or value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds):
        raise ModelError(
            f"{str(expr):.200} has no finite value at these parameter values", "Change the values."
        )
    return complex(value)


def _estimate(expr: Expr, values: Mapping[Symbol, Expr]) -> Expr:
    values = {x: value if isinstance(value, Expr) else sp.Float(float(value)) for x, value in values.items()}
    number = sp.S.One * expr.xreplace(values)
    if number.has(sp.nan, sp.zoo):
        zeros = [symbol for symbol in expr.free_symbols if values[symbol] == 0]
        number = expr.xreplace({symbol: value for symbol, value in values.items() if symbol not in zeros})
        for symbol in zeros:
            number = number if number.has(sp.Integral) else sp.limit(number, symbol, 0, "+")
    definite = {part: estimate_integral(part) for part in number.atoms(sp.Integral) if not part.free_symbols}
    return (sp.S.One * number.xreplace(definite)).evalf(20)


def real_at(expr: Expr, values: Mapping[Symbol, Expr]) -> float:
    """``number_at`` for a formula that must be real."""
    value = number_at(expr, values)
    if abs(value.imag) > 1e-14 * abs(value.real):
        raise ModelError(f"{str(expr):.200} is not real at these parameter values", "Change the values.")
    return value.real
