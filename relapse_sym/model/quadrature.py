"""Integrals of kernels with no closed form: a rigorous enclosure, or failing that an estimate."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import arb, ctx
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from .balls import Ball, NoEnclosure, enclose
from .errors import ModelError
from .fitting import fit, summands, working_precision
from .kernels import Kernel, Piece
from .splitting import pieces_of_integral

# The accuracies on offer, in bits. There are few, so that calls at many precisions share their work.
_ACCURACIES = (64, 112)


def enclose_integral(integral: sp.Integral, values: Mapping[Symbol, Any]) -> Ball:
    """A ball round an Integral, good to at most some 33 digits unless it has a closed form.

    Raises NoEnclosure when no rigorous bound is found.
    """
    known = {symbol: _exact(values[symbol]) for symbol in integral.free_symbols if symbol in values}
    exact = tuple((symbol, value) for symbol, value in known.items() if value is not None)
    weights, closed, pieces = _parts(integral, exact)
    total = enclose(weights, values)
    with ctx.workprec(ctx.prec + 40):
        total += sum(_closed_mass(piece, values) for piece in closed)
    if not pieces:
        return total
    found = _fitted(pieces, _ACCURACIES[ctx.prec > 160])
    if found is None:
        raise NoEnclosure(f"{integral} has no enclosure")
    return total + found


def _closed_mass(piece: Piece, values: Mapping[Symbol, Any]) -> Ball:
    """The integral of an exponential polynomial, without cancellation at a rate near 0."""
    start, total = enclose(piece.start, values), arb(0)
    end = None if piece.end is sp.oo else enclose(piece.end, values)
    for term in piece.terms:
        rate, shape = enclose(term.rate, values), int(term.power) + 1
        if end is None or rate * start > 1:
            beyond = 0 if end is None else (rate * end).gamma_upper(shape)
            moment = ((rate * start).gamma_upper(shape) - beyond) / rate**shape
        else:
            upto = [age**shape * (-rate * age).hypgeom_1f1(shape, shape + 1) / shape for age in (start, end)]
            moment = upto[1] - upto[0]
        total += enclose(term.coefficient, values) * moment
    return total


def _exact(value: Any) -> Expr | None:
    if isinstance(value, arb) and value.is_exact() and value.is_finite():
        mantissa, exponent = value.man_exp()
        return int(mantissa) * sp.Integer(2) ** int(exponent)
    return value if isinstance(value, sp.Basic) else None


def _kernel(integral: sp.Integral) -> Kernel:
    _, start, end = integral.limits[-1]
    if start.is_number and end.is_number and not 0 <= start <= end:
        raise NoEnclosure(f"{integral} is not over a range of ages")
    try:
        return pieces_of_integral(integral)
    except TypeError:  # a break point that is known only as a ball
        raise NoEnclosure(f"{integral} has no enclosure") from None


def _is_closed(piece: Piece) -> bool:
    return piece.is_exponential_polynomial and (
        piece.end is not sp.oo or all(term.rate.is_positive for term in piece.terms)
    )


@lru_cache(maxsize=1024)
def _parts(
    integral: sp.Integral, values: tuple[tuple[Symbol, Expr], ...]
) -> tuple[Expr, tuple[Piece, ...], tuple[Piece, ...]]:
    """The point masses, the pieces that have a closed form, and those that have none."""
    specific = integral.xreplace(dict(values))
    if not isinstance(specific, sp.Integral):
        return specific, (), ()
    if specific.has(AppliedUndef):
        raise NoEnclosure(f"{integral} holds an unspecified function")
    kernel = _kernel(specific)
    closed, others = (tuple(p for p in kernel.pieces if _is_closed(p) == wanted) for wanted in (True, False))
    return sp.Add(*(point.weight for point in kernel.points)), closed, others


@lru_cache(maxsize=1024)
def _fitted(pieces: tuple[Piece, ...], bits: int) -> arb | None:
    """The integral over the pieces. A failure is remembered too."""
    total = arb(0)
    with ctx.workprec(working_precision(bits)):
        for piece in pieces:
            try:
                total += sum(fit(part, piece.start, piece.end, bits).mass for part in summands(piece.density))
            except NoEnclosure:
                try:  # terms that diverge may have a sum that does not
                    total += fit(piece.density, piece.start, piece.end, bits).mass
                except NoEnclosure:
                    return None
    return total


@lru_cache(maxsize=256)
def estimate_integral(integral: sp.Integral) -> Expr:
    """An Integral without parameters, to 9 digits of the integral of its modulus and as a rule to 13.

    It is rigorous where ``enclose_integral`` succeeds, and otherwise comes from adaptive quadrature with an
    error estimate. Raises a ModelError if that does not converge.
    """
    from .sampling import NoEstimate, sample

    try:
        with ctx.workprec(128):
            ball = enclose_integral(integral, {})
        if isinstance(ball, arb) and (ball.rel_accuracy_bits() >= 40 or ball.rad() < 1e-18):
            return sp.Float(ball.mid().str(25, radius=False), 20)
    except NoEnclosure:
        pass
    try:
        weights, closed, pieces = _parts(integral, ())
        cells = [
            cell
            for piece in (*closed, *pieces)
            for part in summands(piece.density)
            for cell in sample(part, piece.start, piece.end, 1e-13)[0]
        ]
    except (NoEnclosure, NoEstimate) as error:
        raise ModelError(str(error), "Check that the integrand is real and has a finite integral.") from None
    return sp.N(weights, 20) + sp.Float(sum(cell.series[0] * cell.length for cell in cells), 20)
