"""Kernels at many parameter values, as the tables that the compiled loops read."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp
from sympy import Expr

from ...model.kernels import Kernel, Piece, Term
from ...model.symbols import AGE
from . import winding
from .arrays import Arrays, Numbers
from .fitting import fit
from .winding import CELL, KIND, LENGTH, MISFIT, PEAK, POINT, RATE, START, SWING, TAIL, WEIGHT, WIDTH


@dataclass(frozen=True)
class _Source:
    """One part of a kernel, in formulas. With a ``shape`` it is fitted, and ``width`` is where it ends."""

    kind: int
    start: Expr
    width: Expr
    rate: Expr
    weights: tuple[Expr, ...]
    shape: Expr | None = None


@lru_cache(maxsize=256)
def _sources(kernel: Kernel) -> list[_Source]:
    zero = sp.S.Zero
    sources = [_Source(POINT, point.age, zero, zero, (point.weight,)) for point in kernel.points]
    for piece in kernel.pieces:
        polynomials: dict[Expr, dict[int, Expr]] = defaultdict(lambda: defaultdict(lambda: zero))
        for term in piece.terms:
            if term.rest == 1 and piece.start == 0 and piece.end is sp.oo:
                sources.append(_tail(zero, term.coefficient, term.power, term.rate))
            elif term.is_exponential_polynomial and term.power <= (30 if piece.end is sp.oo else 8):
                for power, weight in _about_start(piece, term).items():
                    polynomials[term.rate][power] += weight
            else:
                shape = AGE**term.power * sp.exp(-term.rate * AGE) * term.rest
                sources.append(_Source(CELL, piece.start, piece.end, term.rate, (term.coefficient,), shape))
        for rate, weights in polynomials.items():
            if piece.end is sp.oo:
                sources += [_tail(piece.start, w, sp.Integer(k), rate) for k, w in weights.items() if w != 0]
            else:
                width = piece.end - piece.start
                scaled = tuple(weights[k] * width**k for k in range(max(weights) + 1))
                sources.append(_Source(CELL, piece.start, width, rate, scaled))
    return sources


def _tail(start: Expr, weight: Expr, power: Expr, rate: Expr) -> _Source:
    mass = sp.powsimp(weight / rate ** (power + 1)) * sp.gamma(power + 1)
    return _Source(TAIL, start, power + 1, rate, (mass,))


def _about_start(piece: Piece, term: Term) -> dict[int, Expr]:
    power, weight = int(term.power), sp.powsimp(term.coefficient * sp.exp(-term.rate * piece.start))
    return {k: weight * math.comb(power, k) * piece.start ** (power - k) for k in range(power + 1)}


def admissible(kernels: Sequence[Kernel], at: Arrays) -> Numbers:
    """Where no delay is negative and every kernel of a closed form has a finite mass."""
    fine = np.True_
    for source in (source for kernel in kernels for source in _sources(kernel)):
        fine = fine & ~(at(source.start) < 0) & ~(at(source.width) < -at.error(source.width))
        if source.kind == TAIL:
            fine = fine & ~(at(source.rate) <= 0) & ~(at(source.width) <= 0)
    return fine


class Transforms:
    """The Laplace transforms of some kernels at ``size`` points. They converge right of ``floor``."""

    def __init__(self, kernels: Sequence[Kernel], at: Arrays, size: int) -> None:
        sources = [(k, source) for k, kernel in enumerate(kernels) for source in _sources(kernel)]
        self.count, self.owners = len(kernels), np.array([k for k, _ in sources], np.int64)
        self.spans = np.empty((size, len(sources), 2), np.int64)
        self.floor, self.finite = np.full(size, -np.inf), np.ones(size, bool)
        self.reach = np.zeros(size)  # the longest delay, or mean age
        blocks, filled = [], 0
        for number, (_, source) in enumerate(sources):
            columns, first, last = (self._closed if source.shape is None else self._fitted)(source, at, size)
            self.spans[:, number, 0], self.spans[:, number, 1] = filled + first, filled + last
            blocks.append((filled, filled := filled + int(np.max(last)), columns))
        self.parts = np.zeros((filled, max([WEIGHT, *(max(columns) for *_, columns in blocks)]) + 1))
        for first, last, columns in blocks:
            for column, values in columns.items():
                self.parts[first:last, column] = values

    def _closed(self, source: _Source, at: Arrays, size: int) -> tuple[dict[int, Numbers], Numbers, Numbers]:
        start, width, rate = at(source.start), np.maximum(at(source.width), 0), at(source.rate)
        weights = [at(weight) for weight in source.weights]
        misfit, peak = sum(map(at.error, source.weights)), sum(map(abs, weights))
        columns = {KIND: source.kind, START: start, **dict(enumerate(weights, WEIGHT))}
        if source.kind != POINT:
            columns |= {WIDTH: width, RATE: rate, LENGTH: len(weights)}
        if source.kind == TAIL:
            misfit = misfit + peak * width * at.error(source.rate) / rate
            self.floor = np.maximum(self.floor, np.where(peak > 0, -rate, -np.inf))
        if source.kind == CELL:
            misfit = misfit * width + peak * at.error(source.width)
            columns |= {PEAK: peak, SWING: sum(map(abs, weights[1:]))}
        columns[MISFIT] = misfit
        total = start + width + rate + peak + misfit
        self.finite &= np.isfinite(total)
        self.reach = np.fmax(self.reach, start + (width / rate if source.kind == TAIL else width))
        first = np.arange(size) if np.ndim(total) else 0
        return columns, first, first + 1

    def _fitted(self, source: _Source, at: Arrays, size: int) -> tuple[dict[int, Numbers], Numbers, Numbers]:
        cells, weight = fit(source.shape, source.start, source.width, at), at(source.weights[0])
        pairs = np.stack(np.broadcast_arrays(cells.rows + np.zeros(size), weight), axis=1)
        distinct, which = np.unique(pairs, axis=0, return_inverse=True)
        rows, which = distinct[:, 0].astype(int), which.ravel()
        lengths = np.diff(cells.offsets)[rows]
        ends = np.cumsum(lengths)
        chosen = np.arange(ends[-1]) + np.repeat(cells.offsets[rows] - ends + lengths, lengths)
        scale = np.repeat(distinct[:, 1], lengths)
        self.finite &= np.isfinite(cells.masses[cells.rows] * weight)
        self.floor = np.maximum(self.floor, np.where(weight != 0, -cells.decay[cells.rows], -np.inf))
        mass = cells.peak * cells.width
        moments = (np.add.reduceat(m, cells.offsets[:-1]) for m in (mass * (cells.start + cells.width), mass))
        self.reach = np.fmax(self.reach, np.divide(*moments)[cells.rows])
        columns = {
            KIND: CELL,
            START: cells.start[chosen],
            WIDTH: cells.width[chosen],
            LENGTH: cells.coefficients.shape[1],
            MISFIT: cells.misfit[chosen] * abs(scale),
            PEAK: cells.peak[chosen] * abs(scale),
            SWING: cells.swing[chosen] * abs(scale),
            **dict(enumerate(cells.coefficients[chosen].T * scale, WEIGHT)),
        }
        return columns, (ends - lengths)[which], ends[which]

    def bounds(self, points: np.ndarray, z: np.ndarray) -> np.ndarray:
        """For each point and kernel, the columns REAL to ERROR of ``winding``."""
        out = np.empty((len(points), self.count, 6))
        if self.count:
            arguments = np.array(points, np.int64), np.array(z, complex)
            winding.transforms_at(self.parts, self.spans, self.owners, *arguments, out)
        return out

    def __call__(self, points: np.ndarray, z: np.ndarray) -> np.ndarray:
        """A row for each point, and a column for each kernel."""
        out = self.bounds(points, z)
        return out[..., winding.REAL] + 1j * out[..., winding.IMAG]
