"""Integrals of kernels with no closed form: a rigorous enclosure, or failing that an estimate."""

from collections.abc import Mapping
from typing import Any

import mpmath
import sympy as sp
from sympy import Expr, Symbol

from .balls import Ball, NoEnclosure, enclose
from .kernels import integrate
from .splitting import pieces_of_integral
from .symbols import AGE


def enclose_integral(integral: sp.Integral, values: Mapping[Symbol, Any]) -> Ball:
    """A ball round an Integral. Raises NoEnclosure when no rigorous bound is found."""
    exact = {symbol: value for symbol, value in values.items() if isinstance(value, sp.Basic)}
    kernel = pieces_of_integral(integral.xreplace(exact))
    if not all(piece.is_exponential_polynomial and piece.end is not sp.oo for piece in kernel.pieces):
        raise NoEnclosure(f"{integral} has no enclosure")
    total = sp.Add(*(point.weight for point in kernel.points), *(integrate(piece) for piece in kernel.pieces))
    return enclose(total, values)


def estimate_integral(integral: sp.Integral) -> Expr:
    """An Integral without parameters, to about 15 digits; not rigorous."""
    kernel = pieces_of_integral(integral)
    total = sp.Add(*(point.weight for point in kernel.points))
    for piece in kernel.pieces:
        density = sp.lambdify(AGE, piece.density, "mpmath")
        inner = [10**k for k in range(-3, 7) if piece.start < 10**k < piece.end]
        with mpmath.workdps(20):
            total += sp.Float(
                mpmath.quad(
                    density,
                    [
                        mpmath.inf if age is sp.oo else sp.N(age, 20)
                        for age in (piece.start, *inner, piece.end)
                    ],
                ),
                20,
            )
    return total
