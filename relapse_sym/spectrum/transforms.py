"""A kernel at given values, as delays and a sum of parts whose transforms can be enclosed."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp
from flint import acb, acb_poly, arb, ctx
from sympy import Expr

from ..model.balls import enclose
from ..model.errors import ModelError
from ..model.fitting import summands
from ..model.kernels import Kernel, Piece, Term, terms_of
from ..model.symbols import AGE
from .closed_forms import GammaSurvival, GammaTail, Part
from .fitted import FittedPart
from .splines import Cell, Spline, cell_of
from .taylor import ZERO, Exterior, Region


class Transform:
    """The transform of a kernel's density. ``exact`` is False if its accuracy is capped by a quadrature."""

    def __init__(self, parts: list[Part], exact: bool, rigorous: bool) -> None:
        self.parts, self.exact, self.rigorous = parts, exact, rigorous
        self.abscissa = max(part.abscissa for part in parts)
        self.reach = max(part.reach for part in parts)

    def size(self, region: Region | Exterior) -> arb:
        return sum((part.size(region) for part in self.parts), ZERO)

    def model(self, region: Region, order: int) -> acb_poly:
        total = self.parts[0].model(region, order)
        for part in self.parts[1:]:
            total += part.model(region, order)
        return total

    def floats(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value, slope = self.parts[0].floats(z)
        for part in self.parts[1:]:
            more, steeper = part.floats(z)
            value, slope = value + more, slope + steeper
        return value, slope


@dataclass(frozen=True)
class NumericKernel:
    """Weights by exact delay, and the transform of the density if there is one."""

    points: tuple[tuple[Expr, arb], ...]
    transform: Transform | None


def kernel_at(kernel: Kernel, values: dict[sp.Symbol, Expr]) -> Kernel:
    """``Kernel.at`` without the formula that is only for display, which is slow to rebuild."""
    return Kernel(kernel.points, kernel.pieces).at(values)


def numeric_kernel(kernel: Kernel, values: dict[sp.Symbol, Expr]) -> NumericKernel:
    """The kernel at exact values, at the working precision."""
    return _numeric_kernel(kernel, tuple((x, values[x]) for x in kernel.free_symbols), ctx.prec)


@lru_cache(maxsize=256)
def _numeric_kernel(kernel: Kernel, values: tuple[tuple[sp.Symbol, Expr], ...], _: int) -> NumericKernel:
    kernel = kernel_at(kernel, dict(values))
    for age in (*(point.age for point in kernel.points), *(piece.start for piece in kernel.pieces)):
        if _number(age).real < 0:
            raise ModelError(f"the delay {age} is negative", "Give values that make every delay at least 0.")
    points = tuple((point.age, _number(point.weight).real) for point in kernel.points)
    parts: list[Part] = []
    fitted: list[FittedPart] = []
    runs: dict[Expr, list[tuple[Expr, list[Cell]]]] = defaultdict(list)
    for piece in kernel.pieces:
        if piece.end is not sp.oo and _number(piece.end - piece.start).real < 0:
            raise ModelError(
                f"a kernel runs from age {piece.start} back to {piece.end}",
                "Change the values of its limits.",
            )
        terms, others = _closed_terms(piece)
        fitted += [FittedPart(Piece(piece.start, piece.end, density)) for density in others]
        parts += [_gamma_part(piece, term) for term in terms if _is_gamma(piece, term)]
        polynomials = _polynomials([term for term in terms if not _is_gamma(piece, term)])
        for rate, coefficients in polynomials.items():
            if piece.end is sp.oo:
                parts += _tails(piece, _number(rate), coefficients)
                continue
            cell = cell_of(_number(piece.start).real, _number(piece.end - piece.start).real, coefficients)
            adjoining = runs[rate].pop()[1] if runs[rate] and runs[rate][-1][0] == piece.start else []
            runs[rate].append((piece.end, [*adjoining, cell]))
    parts += [Spline(_number(rate), cells) for rate, found in runs.items() for _, cells in found]
    rigorous = all(part.rigorous for part in fitted)
    return NumericKernel(
        points, Transform([*parts, *fitted], not fitted, rigorous) if parts or fitted else None
    )


def _number(expr: Expr) -> acb:
    ball = acb(enclose(expr, {}))
    if not ball.is_finite():
        raise ModelError("a kernel has no finite value at these parameter values", "Change the values.")
    return ball


def exponential_terms(term: Term) -> tuple[Term, ...]:
    """A term with sines and cosines of the age as terms with complex rates; else the term itself."""
    if not term.rest.has(sp.sin, sp.cos, sp.sinh, sp.cosh):
        return (term,)
    waves = terms_of(term.rest.rewrite([sp.sin, sp.cos, sp.sinh, sp.cosh], sp.exp))
    terms = tuple(
        Term(term.coefficient * wave.coefficient, term.power + wave.power, term.rate + wave.rate, wave.rest)
        for wave in waves
    )
    return terms if all(wave.is_exponential_polynomial for wave in terms) else (term,)


def _closed_terms(piece: Piece) -> tuple[list[Term], list[Expr]]:
    """The terms whose transform has a closed form, and what is left of the density."""
    if piece.is_exponential_polynomial:
        return list(piece.terms), []
    closed, others = [], []
    for part in summands(piece.density):
        terms = [wave for term in terms_of(part) for wave in exponential_terms(term)]
        if all(term.is_exponential_polynomial or _is_gamma(piece, term) for term in terms):
            closed += terms
        else:
            others.append(part)
    return closed, others


def _polynomials(terms: list[Term]) -> dict[Expr, list[acb]]:
    """The polynomial in the age that goes with each rate."""
    exact: dict[Expr, dict[int, Expr]] = defaultdict(lambda: defaultdict(lambda: sp.S.Zero))
    for term in terms:
        exact[term.rate][int(term.power)] += term.coefficient
    return {
        rate: [_number(powers[k]) for k in range(max(powers) + 1)]
        for rate, powers in exact.items()
        if any(powers.values())
    }


def _require_decay(piece: Piece, rate: acb) -> None:
    if not rate.real > 0:
        raise ModelError(
            f"the kernel {piece.density} has infinite mass",
            "Give values that make it decay, or a finite range.",
        )


def _tails(piece: Piece, rate: acb, coefficients: list[acb]) -> list[GammaTail]:
    _require_decay(piece, rate)
    start = _number(piece.start).real
    shifted = acb_poly(coefficients)(acb_poly([start, 1])) * (-rate * start).exp()
    return [
        GammaTail(weight * math.factorial(k), arb(k + 1), rate, start)
        for k, weight in enumerate(shifted.coeffs())
        if not weight.is_zero()
    ]


def gamma_survival_of(piece: Piece, term: Term) -> tuple[Expr, Expr] | None:
    """The shape and rate, if the term is a gamma survival function over all ages."""
    if (
        piece.start != 0
        or piece.end is not sp.oo
        or term.power != 0
        or not isinstance(term.rest, sp.uppergamma)
    ):
        return None
    shape, speed = term.rest.args[0], term.rest.args[1] / AGE
    return (shape, speed) if shape.is_number and speed.is_number and shape > 0 and speed > 0 else None


def _is_gamma(piece: Piece, term: Term) -> bool:
    """Whether a term is a gamma density or survival function over all ages."""
    is_density = term.rest == 1 and piece.start == 0 and piece.end is sp.oo and term.power > -1
    return bool(is_density) or gamma_survival_of(piece, term) is not None


def _gamma_part(piece: Piece, term: Term) -> Part:
    weight, rate, survival = _number(term.coefficient), _number(term.rate), gamma_survival_of(piece, term)
    if survival is None:
        shape = _number(term.power + 1).real
        _require_decay(piece, rate)
        return GammaTail(weight * shape.gamma(), shape, rate, ZERO)
    shape, speed = (_number(number).real for number in survival)
    _require_decay(piece, rate + speed)
    return GammaSurvival(weight * shape.gamma(), shape, speed, rate)
