"""Kernels at given parameter values, as point masses and piecewise polynomials."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..model.errors import ModelError
from ..model.kernels import Kernel, Piece, formula_of
from ..model.symbols import AGE
from .panels import OLDEST_AGE, Function, Panels, Survey, fit, octaves, survey
from .past import Kernels
from .polynomials import LEGENDRE_TO_MONOMIAL, SIZE, Floats
from .wide import Evaluator, Wide

History = Callable[[Floats], Wide]  # a signal as a function of how long before t = 0

# A history is stored up to the age at which its logarithm passes this.
_LOG_RANGE = 100


class Table(NamedTuple):
    points: list[tuple[float, float]]  # age and weight, in ascending order
    edges: Floats
    series: Floats  # panel, Legendre coefficient
    corners: list[float]  # the ages at which the kernel is not smooth or has a narrow peak
    is_truncated: bool  # whether it leaves out what a history that grows into the past could make large
    cut: float  # the history before this age is not stored
    forcing: Panels | None  # and this is what it gives, as a function of time

    @property
    def reach(self) -> float:
        return max(float(self.edges[-1]), self.points[-1][0] if self.points else 0.0)


class _Fitted(NamedTuple):
    panels: Panels
    peaks: list[float]
    is_truncated: bool = False
    cut: float = np.inf
    forcing: Panels | None = None


def tabulate(
    kernel: Kernel, evaluator: Evaluator, tolerance: float, history: tuple[History, Floats] | None = None
) -> Table:
    """The kernel within ``tolerance`` times its mass; also against a ``history``, given with its corners."""
    points = [(evaluator.number(point.age), evaluator.number(point.weight)) for point in kernel.points]
    corners = [age for age, _ in points]
    edges: list[Floats] = []
    series, fits = [np.empty((0, SIZE))], []
    for piece in kernel.pieces:
        start, end = evaluator.number(piece.start), evaluator.number(piece.end)
        if end <= start:
            continue
        fits.append(_PieceFitter(piece, start, end, evaluator, tolerance).fitted(history))
        panels = fits[-1].panels
        if not edges or edges[-1][-1] < start:
            series += [np.zeros((1, SIZE))] if edges else []
            edges.append(panels.edges[:1])
        edges.append(panels.edges[1:])
        series.append(panels.series[0])
        corners += [start, end, *fits[-1].peaks]
        if panels.edges[-1] >= OLDEST_AGE:
            points.append((OLDEST_AGE, _mass_beyond(evaluator.function(piece.density, AGE))))
    if any(found.forcing for found in fits[:-1]):
        raise out_of_range(min(found.cut for found in fits))
    return Table(
        sorted(point for point in points if point[1] != 0),
        np.concatenate(edges) if edges else np.zeros(1),
        np.concatenate(series),
        [age for age in corners if 0 < age < np.inf],
        any(found.is_truncated for found in fits),
        fits[-1].cut if fits else np.inf,
        fits[-1].forcing if fits else None,
    )


def out_of_range(age: float) -> ModelError:
    return ModelError(
        f"the history, or the initial age density over the survival, is beyond 1e43 at the age {age:.3g}",
        "Cut it off before that age with piecewise(...).",
    )


def _diverges() -> ModelError:
    return ModelError(
        "the history has no finite integral against a kernel", "Give a history that grows less."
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


class _PieceFitter:
    def __init__(
        self, piece: Piece, start: float, end: float, evaluator: Evaluator, tolerance: float
    ) -> None:
        self.piece, self.start, self.end, self.evaluator, self.tolerance = (
            piece,
            start,
            end,
            evaluator,
            tolerance,
        )
        self.density = evaluator.function(piece.density, AGE)

    def _survey(self, function: History) -> Survey:
        return survey(lambda x: function(self.start + x).log(), self.end - self.start, self.tolerance)

    def _fit(self, edges: Floats, tolerance: float, negligible: Function | None = None) -> Panels:
        try:
            return fit(lambda x: self.density(x).plain(), edges, tolerance, "the kernel", negligible)
        except ModelError as error:
            raise ModelError(f"{error.problem}: {str(self.piece.density):.100}", error.remedy) from None

    def _is_gentle(self) -> bool:
        length, number = self.end - self.start, self.evaluator.number
        return (
            length < np.inf
            and self.piece.is_exponential_polynomial
            and all(term.power < 8 and abs(number(term.rate)) * length < 8 for term in self.piece.terms)
        )

    def fitted(self, history: tuple[History, Floats] | None) -> _Fitted:
        if self._is_gentle():
            return _Fitted(self._fit(np.array([self.start, self.end]), self.tolerance), [])
        # A mixture has a peak for each term. A term that does not fade cancels against another.
        surveys, terms = [self._survey(self.density)], self.piece.terms
        for term in terms if 1 < len(terms) <= 40 else ():
            found = self._survey(self.evaluator.function(formula_of(term), AGE))
            surveys += [found] if found.reach < np.inf else []
        reach = min(max(found.reach for found in surveys), OLDEST_AGE)
        peaks = [
            self.start + float(np.median(found.landmarks)) for found in surveys if len(found.landmarks) > 1
        ]
        negligible, cut, forcing = None, np.inf, None
        if history is not None:
            reach, cut, forcing = self._reach_against(*history, reach)
            negligible = self._negligible_against(history[0], _mesh(surveys, self.start, reach))
        panels = self._fit(_mesh(surveys, self.start, reach), self.tolerance, negligible)
        if reach == self.end - self.start:
            panels.edges[-1] = self.end
        return _Fitted(panels, peaks, True, cut, forcing)

    def _reach_against(
        self, history: History, corners: Floats, reach: float
    ) -> tuple[float, float, Panels | None]:
        weighted = self._survey(lambda x: self.density(x).times(history(x))).reach
        if weighted == np.inf and reach < OLDEST_AGE:
            raise _diverges()
        oldest = self.start + max(reach, min(weighted, OLDEST_AGE))
        ages = 2 ** (np.arange(-800, 16 * np.log2(oldest)) / 16)  # the same for each kernel on this history
        beyond = ages[history(ages).log() > _LOG_RANGE]
        if not len(beyond) or oldest >= OLDEST_AGE:
            return oldest - self.start, np.inf, None
        cut = float(beyond[0])
        if cut < self.start or oldest >= self.end:
            raise out_of_range(cut)
        stored = self._survey(lambda x: self.density(x).times(history(np.minimum(x, cut)))).reach
        reach = max(reach, stored)

        def remote(times: Floats) -> Floats:
            def product(ago: Floats) -> Floats:
                return self.density(times.reshape(-1, 1, 1) + ago).times(history(ago)).plain()

            edges = np.union1d(
                cut + octaves(cut / 64, oldest - cut), corners[(cut < corners) & (corners < oldest)]
            )
            floor = np.abs(fit(product, edges, 1e-2, "the history").masses).sum(axis=1).max() / (oldest - cut)
            return fit(product, edges, self.tolerance, "the history", lambda _: floor).masses.sum(axis=1)

        size = abs(remote(np.zeros(1))[0])
        forcing = fit(
            remote,
            octaves(cut / 1000, self.start + reach),
            10 * self.tolerance,
            "the history",
            lambda _: size,
        )
        return reach, cut, forcing

    def _negligible_against(self, history: History, edges: Floats) -> Function:
        """The older the history that a part of the kernel meets, the more its errors may be magnified."""
        rough = self._fit(edges, 1e-3)
        masses, ages = np.abs(rough.masses[0]), np.union1d(np.linspace(edges[0], edges[-1], 400), edges)[1:]
        growth = np.minimum(np.fmax.accumulate(history(ages).log()), 2 * _LOG_RANGE)
        usual = np.interp(rough.edges[np.argmax(masses) + 1], ages, growth)

        def negligible(middle: Floats) -> Floats:
            excess = np.nan_to_num(np.interp(middle, ages, growth) - usual, neginf=0.0)
            return 0.1 * masses.sum() / (middle - self.start) * np.exp(-np.maximum(excess, 0))

        return negligible


def integral_to_infinity(function: Callable[[Floats], Wide], corners: Floats, tolerance: float) -> float:
    """The integral over x > 0 of a history against an exponential kernel."""
    found = survey(lambda x: function(x).log(), np.inf, tolerance)
    if found.reach == np.inf:
        raise _diverges()
    edges = np.union1d(_mesh([found], 0.0, max([found.reach, *corners])), corners)
    return float(fit(lambda x: function(x).plain(), edges, tolerance, "the history").masses.sum())


def _limits(table: Table) -> Floats:
    """Where a kernel flattens out, a panel serves a little past its edge, which then splits no block."""
    ends, widths = table.edges[1:], np.diff(table.edges)
    flattens = np.append(widths[1:] > 0.99 * widths[:-1], False)[: len(widths)]
    inside = ~np.isin(ends, table.corners) & ~np.isin(table.edges[:-1], [0.0, *table.corners])
    return ends + 0.03 * widths * (flattens & inside)


def packed(tables: Sequence[Table], signals: Sequence[int], since_start: Sequence[bool]) -> Kernels:
    """The tables in the arrays that the stepper reads."""
    counts = [len(table.series) for table in tables]
    capacity = 1 << max(counts, default=0).bit_length()
    edges, trees = np.zeros((len(tables), capacity)), np.zeros((len(tables), 2 * capacity, SIZE))
    limits = np.zeros_like(edges)
    for row, (table, count) in enumerate(zip(tables, counts, strict=True)):
        edges[row, : count + 1], limits[row, :count] = table.edges, _limits(table)
        trees[row, : 2 * count : 2] = table.series @ LEGENDRE_TO_MONOMIAL
    forced = {row: table.forcing for row, table in enumerate(tables) if table.forcing}
    room = 2 << max((len(panels.edges) for panels in forced.values()), default=0).bit_length()
    times, forcing = np.full((len(tables), room), np.inf), np.zeros((len(tables), room, SIZE))
    for row, panels in forced.items():
        times[row, : len(panels.edges)] = panels.edges
        forcing[row, : len(panels.edges) - 1] = panels.series[0] @ LEGENDRE_TO_MONOMIAL
    return Kernels(
        np.array(signals, dtype=np.int64),
        np.array(since_start, dtype=np.int64),
        np.cumsum([0, *(len(table.points) for table in tables)], dtype=np.int64),
        np.array([point for table in tables for point in table.points], dtype=float).reshape(-1, 2),
        np.array(counts, dtype=np.int64),
        edges,
        limits,
        trees,
        times,
        forcing,
    )
