"""Integrate a Stieltjes kernel by parts, where its own transform would not read well."""

from dataclasses import replace

import sympy as sp
from sympy import Expr

from .assumptions import Ordering
from .functions import Stieltjes
from .kernels import ByParts, Kernel, terms_of
from .splitting import kernel_of
from .symbols import AGE


def with_parts(kernel: Kernel, start: Expr, end: Expr, ordering: Ordering) -> Kernel:
    """The kernel with ``by_parts``, if it is c*exp(-r*s) dP over all of P's support and r > 0.

    The term at infinity vanishes: where exp(-r*s) dP is integrable and r > 0, exp(-r*s) P(s) tends to 0.
    """
    slopes = kernel.density.atoms(Stieltjes)
    if len(slopes) != 1 or start != 0 or not kernel.pieces:
        return kernel
    (slope,) = slopes
    weights = terms_of(kernel.density / slope)
    survival = -slope.args[0](AGE)
    is_bare = any(piece.density.has(sp.Derivative) for piece in kernel.pieces)  # kernels.py does these
    if len(weights) != 1 or slope.args[1] != AGE or is_bare or not kernel.mass.has(sp.Integral):
        return kernel
    (weight,) = weights
    if weight.power != 0 or weight.rest != 1 or not weight.rate.xreplace(ordering.twins).is_positive:
        return kernel
    pieces = kernel_of(survival, start, sp.oo, ordering).pieces
    if not pieces or (end is not sp.oo and (pieces[-1].end is sp.oo or ordering(end - pieces[-1].end) < 0)):
        return kernel
    first = _limit_at_zero(pieces[0].density, ordering) if pieces[0].start == 0 else sp.S.Zero
    if first is None:
        return kernel
    # P(0) lies above its limit from the right by any point mass at age 0.
    first += sp.Add(*(point.weight for point in kernel.points if point.age == 0)) / weight.coefficient
    companion = kernel_of(sp.exp(-weight.rate * AGE) * survival, start, end, ordering)
    return replace(kernel, by_parts=ByParts(weight.coefficient, weight.rate, first, companion))


def _limit_at_zero(density: Expr, ordering: Ordering) -> Expr | None:
    """By continuity on the extended real line; None where that leaves an undefined form."""
    signed = density.xreplace(ordering.twins)
    empty = {x: sp.S.Zero for x in signed.atoms(sp.Integral) if x.limits[-1][1:] == (0, AGE)}
    value = signed.xreplace(empty).xreplace({sp.log(AGE): -sp.oo}).xreplace({AGE: sp.S.Zero})
    undefined = value.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.AccumBounds, sp.core.function.AppliedUndef)
    if undefined or any(power.base == 0 for power in value.atoms(sp.Pow)):
        return None
    return value.xreplace({twin: symbol for symbol, twin in ordering.twins.items()})
