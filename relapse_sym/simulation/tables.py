"""Kernels at given parameter values, as point masses and piecewise polynomials."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from sympy import Expr

from ..model.errors import ModelError
from ..model.kernels import Kernel, Piece, formula_of
from ..model.symbols import AGE
from .panels import OLDEST_AGE, Panels, Survey, fit, octaves, survey
from .past import Kernels
from .polynomials import LEGENDRE_TO_MONOMIAL, SIZE, Floats
from .wide import Evaluator, Wide

History = Callable[[Floats], Wide]  # a signal as a function of how long before t = 0

# The largest logarithm of a history, or of one over a kernel, that floats hold with room to spare.
_LOG_RANGE = 620


class Table(NamedTuple):
    points: list[tuple[float, float]]  # age and weight, in ascending order
    edges: Floats
    series: Floats  # panel, Legendre coefficient
    corners: list[float]  # the ages at which the kernel is not smooth or has a narrow peak

    @property
    def reach(self) -> float:
        return max([self.edges[-1], *(age for age, _ in self.points)])


def tabulate(kernel: Kernel, evaluator: Evaluator, tolerance: float, history: History | None = None) -> Table:
    """The kernel within ``tolerance`` times its mass; also against a ``history`` that grows into the past."""
    points = [(evaluator.number(point.age), evaluator.number(point.weight)) for point in kernel.points]
    corners = [age for age, _ in points]
    edges: list[Floats] = []
    series = [np.empty((0, SIZE))]
    for piece in kernel.pieces:
        start, end = evaluator.number(piece.start), evaluator.number(piece.end)
        if end <= start:
            continue
        panels, peaks = _fit_piece(piece, start, end, evaluator, tolerance, history)
        if not edges or edges[-1][-1] < start:
            series += [np.zeros((1, SIZE))] if edges else []
            edges.append(panels.edges[:1])
        edges.append(panels.edges[1:])
        series.append(panels.series[0])
        corners += [start, end, *peaks]
        if panels.edges[-1] >= OLDEST_AGE:
            points.append((OLDEST_AGE, _mass_beyond(evaluator.function(piece.density, AGE))))
    return Table(
        sorted(point for point in points if point[1] != 0),
        np.concatenate(edges) if edges else np.zeros(1),
        np.concatenate(series),
        [age for age in corners if 0 < age < np.inf],
    )


def _mass_beyond(density: Callable[[Floats], Wide]) -> float:
    """The mass of a power-law tail past the oldest age."""
    near, far = density(np.array([OLDEST_AGE, 2 * OLDEST_AGE])).plain()
    return float(near * OLDEST_AGE / (np.log2(near / far) - 1)) if near and far else 0.0


def _mesh(surveys: Sequence[Survey], start: float, reach: float) -> Floats:
    marks = np.concatenate([np.empty(0), *(found.landmarks for found in surveys)])
    narrow = [found.landmarks for found in surveys if len(found.landmarks) > 1]
    edges = np.concatenate([octaves(marks.min(initial=reach), reach), *narrow])
    return np.unique(start + edges[edges <= reach])


def _fit_piece(
    piece: Piece, start: float, end: float, evaluator: Evaluator, tolerance: float, history: History | None
) -> tuple[Panels, list[float]]:
    density, what = evaluator.function(piece.density, AGE), f"the kernel {str(piece.density):.100}"
    length = end - start

    def look_over(formula: Expr) -> Survey:
        function = evaluator.function(formula, AGE)
        return survey(lambda x: function(start + x).log(), length, tolerance)

    def is_gentle() -> bool:
        terms = piece.terms
        return all(term.power < 8 and abs(evaluator.number(term.rate)) * length < 8 for term in terms)

    if end < np.inf and piece.is_exponential_polynomial and is_gentle():
        surveys, reach = [], length
    else:
        # A mixture has a peak for each term. A term that does not fade cancels against another.
        surveys = [look_over(piece.density)]
        if 1 < len(piece.terms) <= 40:
            surveys += [
                found for found in map(look_over, map(formula_of, piece.terms)) if found.reach < np.inf
            ]
        reach = min(max(found.reach for found in surveys), OLDEST_AGE)
    negligible = None
    if history is not None and surveys:
        weighted = survey(lambda x: density(start + x).times(history(start + x)).log(), length, tolerance)
        if weighted.reach == np.inf and reach < OLDEST_AGE:
            raise ModelError(
                f"the history has no finite integral against {what}", "Give a history that grows less."
            )
        reach = max(reach, min(weighted.reach, OLDEST_AGE))
        ages = start + reach * np.linspace(1e-6, 1, 200)
        sizes = history(ages).log()
        if np.nanmax(sizes) > _LOG_RANGE:
            raise ModelError(
                f"the history, or the initial age density, has weight at ages where {what} is below 1e-270",
                f"Cut it off at the age {ages[np.argmax(sizes > _LOG_RANGE)]:.3g} with piecewise(...).",
            )
        rough = fit(lambda x: density(x).plain(), _mesh(surveys, start, reach), 1e-3, what)
        mass, growth = np.abs(rough.masses).sum(), np.fmax.accumulate(sizes)
        usual = np.interp(rough.edges[np.argmax(np.abs(rough.masses)) + 1], ages, growth)

        def negligible(middle: Floats) -> Floats:
            excess = np.nan_to_num(np.interp(middle, ages, growth) - usual, neginf=0.0)
            return 0.1 * mass / (middle - start) * np.exp(-np.maximum(excess, 0))

    panels = fit(lambda x: density(x).plain(), _mesh(surveys, start, reach), tolerance, what, negligible)
    if reach == length:
        panels.edges[-1] = end
    return panels, [
        start + float(np.median(found.landmarks)) for found in surveys if len(found.landmarks) > 1
    ]


def integral_to_infinity(function: Callable[[Floats], Wide], corners: Floats, tolerance: float) -> float:
    """The integral over x > 0 of a history against an exponential kernel."""
    found = survey(lambda x: function(x).log(), np.inf, tolerance)
    if found.reach == np.inf:
        raise ModelError(
            "the history has no finite integral against a kernel", "Give a history that grows less."
        )
    edges = np.union1d(_mesh([found], 0.0, max([found.reach, *corners])), corners)
    return float(fit(lambda x: function(x).plain(), edges, tolerance, "the history").masses.sum())


def packed(tables: Sequence[Table], signals: Sequence[int], since_start: Sequence[bool]) -> Kernels:
    """The tables in the arrays that the stepper reads."""
    counts = [len(table.series) for table in tables]
    capacity = 1 << max(counts, default=0).bit_length()
    edges, trees = np.zeros((len(tables), capacity)), np.zeros((len(tables), 2 * capacity, SIZE))
    for row, (table, count) in enumerate(zip(tables, counts, strict=True)):
        edges[row, : count + 1] = table.edges
        trees[row, : 2 * count : 2] = table.series @ LEGENDRE_TO_MONOMIAL
    return Kernels(
        np.array(signals, dtype=np.int64),
        np.array(since_start, dtype=np.int64),
        np.cumsum([0, *(len(table.points) for table in tables)], dtype=np.int64),
        np.array([point for table in tables for point in table.points], dtype=float).reshape(-1, 2),
        np.array(counts, dtype=np.int64),
        edges,
        trees,
    )
