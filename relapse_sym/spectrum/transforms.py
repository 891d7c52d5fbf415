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
from ..model.kernels import Kernel, Piece, Term, terms_of
from ..model.symbols import AGE
from .closed_forms import GammaSurvival, GammaTail, Part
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


def numeric_kernel(kernel: Kernel, values: dict[sp.Symbol, Expr]) -> NumericKernel:
    """The kernel at exact values, at the working precision."""
    return _numeric_kernel(kernel, tuple((x, values[x]) for x in kernel.free_symbols), ctx.prec)


@lru_cache(maxsize=256)
def _numeric_kernel(kernel: Kernel, values: tuple[tuple[sp.Symbol, Expr], ...], _: int) -> NumericKernel:
    kernel = kernel.at(dict(values))
    for age in (*(point.age for point in kernel.points), *(piece.start for piece in kernel.pieces)):
        if _number(age).real < 0:
            raise ModelError(f"the delay {age} is negative", "Give values that make every delay at least 0.")
    points = tuple((point.age, _number(point.weight).real) for point in kernel.points)
    parts: list[Part] = []
    fitted = []
    runs: dict[Expr, list[tuple[Expr, list[Cell]]]] = defaultdict(list)
    for piece in kernel.pieces:
        if piece.end is not sp.oo and _number(piece.end - piece.start).real < 0:
            raise ModelError(
                f"a kernel runs from age {piece.start} back to {piece.end}",
                "Change the values of its limits.",
            )
        polynomials, others = _sorted_terms(piece)
        for rate, coefficients in polynomials.items():
            if piece.end is sp.oo:
                parts += _tails(piece, _number(rate), coefficients)
                continue
            cell = cell_of(_number(piece.start).real, _number(piece.end - piece.start).real, coefficients)
            adjoining = runs[rate].pop()[1] if runs[rate] and runs[rate][-1][0] == piece.start else []
            runs[rate].append((piece.end, [*adjoining, cell]))
        for term in others:
            closed = _gamma_part(piece, term)
            if closed is None:
                from .fitted import FittedPart

                fitted.append(FittedPart(piece, term))
            else:
                parts.append(closed)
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


def _sorted_terms(piece: Piece) -> tuple[dict[Expr, list[acb]], list[Term]]:
    """The polynomial that goes with each rate, and the terms of any other kind."""
    polynomials: dict[Expr, list[acb]] = defaultdict(list)
    others = []
    for term in (wave for term in piece.terms for wave in exponential_terms(term)):
        if not term.is_exponential_polynomial or (
            term.power > 30 and piece.start == 0 and piece.end is sp.oo
        ):
            others.append(term)
            continue
        coefficients = polynomials[term.rate]
        coefficients += [acb(0)] * (int(term.power) + 1 - len(coefficients))
        coefficients[int(term.power)] += _number(term.coefficient)
    return polynomials, others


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


def _gamma_part(piece: Piece, term: Term) -> Part | None:
    if term.rest == 1 and piece.start == 0 and piece.end is sp.oo and term.power > -1:
        shape, rate = _number(term.power + 1).real, _number(term.rate)
        _require_decay(piece, rate)
        return GammaTail(_number(term.coefficient) * shape.gamma(), shape, rate, ZERO)
    survival = gamma_survival_of(piece, term)
    if survival is None:
        return None
    shape, speed = (_number(number).real for number in survival)
    _require_decay(piece, _number(term.rate) + speed)
    return GammaSurvival(_number(term.coefficient) * shape.gamma(), shape, speed, _number(term.rate))
