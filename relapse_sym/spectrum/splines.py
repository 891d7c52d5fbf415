"""Transforms of piecewise polynomials times an exponential, without cancellation at any z."""

import math
from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import accumulate
from operator import mul

import numpy as np
from flint import acb, acb_mat, acb_poly, arb, ctx

from .taylor import UNIT, ZERO, Exterior, Region, from_moments, least, magnitudes

# With more cells than this, the short ones are bounded roughly and the young ones summed as one series.
_FEW = 8
_YOUNG, _MOST_MOMENTS = 2.0, 16


def _switch(degree: int) -> float:
    """Below this ``|v|`` a power series is used, and above it integration by parts."""
    return 1 + degree / 4


@lru_cache(maxsize=512)
def _series_length(reach: float, precision: int) -> int:
    """How many terms of the exponential series give this precision up to ``reach``."""
    count = 8
    while count * math.log(reach) - math.lgamma(count + 1) > -precision * math.log(2):
        count += 1
    return count


@lru_cache(maxsize=512)
def _series_matrix(degree: int, precision: int) -> tuple[acb_mat, arb]:
    """Maps q to the power series of its unit transform; and the factor of the remainder."""
    reach = _switch(degree) + 0.01
    count = _series_length(reach, precision)
    factorials = [(-1) ** k * arb.fac_ui(k) for k in range(count + 1)]
    rows = [[1 / (factorials[k] * (j + k + 1)) for j in range(degree + 1)] for k in range(count)]
    return acb_mat(rows), arb(reach).exp() / abs(factorials[count])


class _UnitTransform:
    """The integral of ``q(t) * exp(-v*t)`` over [0, 1]."""

    def __init__(self, q: acb_poly) -> None:
        self.q, self.degree = q, max(q.degree(), 0)
        self.switch = _switch(self.degree)

    @cached_property
    def series(self) -> acb_poly:
        matrix, factor = _series_matrix(self.degree, ctx.prec)
        coefficients = self.q.coeffs() or [acb(0)]
        remainder = UNIT * factor * sum(map(abs, coefficients), ZERO)
        return acb_poly([*(matrix * acb_mat(len(coefficients), 1, coefficients)).entries(), remainder])

    @cached_property
    def ends(self) -> tuple[acb_poly, acb_poly]:
        """The derivatives of q at 0 and at 1, as polynomials in 1/v."""
        start, end = (
            acb_poly([0, *(c * math.factorial(k) for k, c in enumerate(q.coeffs()))])
            for q in (self.q, self.q(acb_poly([1, 1])))
        )
        return start, end


class Cell:
    """A polynomial in ``t = (s - start)/length`` for 0 < t < 1."""

    def __init__(self, start: arb, length: arb, polynomial: acb_poly) -> None:
        self.start, self.length, self.end, self.polynomial = start, length, start + length, polynomial
        self._transforms = [_UnitTransform(polynomial * length)]

    def transforms(self, count: int) -> list[_UnitTransform]:
        while len(self._transforms) < count:
            self._transforms.append(
                _UnitTransform(self._transforms[-1].q * acb_poly([self.start, self.length]))
            )
        return self._transforms[:count]

    def moments(self, w: acb, count: int) -> list[acb]:
        """The integrals of ``s**k * exp(-w*s)`` against the cell, for k below ``count``."""
        v = w * self.length
        size = float(v.abs_upper())
        before = (-w * self.start).exp()
        inverse = after = None
        moments = []
        for transform in self.transforms(count):
            if size <= transform.switch:
                moments.append(before * transform.series(v))
                continue
            if after is None:
                inverse, after = 1 / v, before * (-v).exp()
            start, end = transform.ends
            moments.append(before * start(inverse) - after * end(inverse))
        return moments

    @cached_property
    def envelope(self) -> "_Envelope":
        return _Envelope(self, self.polynomial)

    @cached_property
    def slope_envelope(self) -> "_Envelope":
        return _Envelope(self, self.polynomial.derivative() * (1 / self.length))


class _Envelope:
    """A polynomial with positive coefficients that is at least ``|polynomial|`` on a cell."""

    def __init__(self, cell: Cell, polynomial: acb_poly) -> None:
        sizes = magnitudes(polynomial)
        if len(sizes) > 1:
            peak = sum(magnitudes(polynomial(acb_poly([0.5, 0.5]))), ZERO).upper()
            sizes = [peak] if 2 * peak < sum(sizes, ZERO) or peak < 4 * sizes[0] else sizes
        self.cell = Cell(cell.start, cell.length, acb_poly(sizes))
        self.mass = sum((size / (k + 1) for k, size in enumerate(sizes)), ZERO) * cell.length

    def moments(self, shift: arb, count: int, roughly: bool = False) -> list[arb]:
        """Bounds of the integrals of ``s**k * exp(-shift*s)`` against it."""
        cell = self.cell
        if not (roughly and abs(shift) * cell.length < 0.5):
            return [abs(moment) for moment in cell.moments(acb(shift), count)]
        heaviest = (-(shift * cell.start).min(shift * cell.end)).exp()
        return list(accumulate([cell.end] * (count - 1), mul, initial=self.mass * heaviest))


class _Line:
    """Bounds of a Spline that hold everywhere right of a vertical line."""

    def __init__(self, spline: "Spline", left: arb) -> None:
        self.spline, self.shift, self.roughly = spline, left + spline.rate.real, len(spline.cells) > _FEW
        self._moments: list[list[arb]] = []

    def moments(self, order: int) -> list[arb]:
        """For each j, a bound of the moment of this order of the first j cells."""
        if order >= len(self._moments):
            rows = [cell.envelope.moments(self.shift, order + 1, self.roughly) for cell in self.spline.cells]
            self._moments = [
                list(accumulate((row[k] for row in rows), initial=ZERO)) for k in range(order + 1)
            ]
        return self._moments[order]

    @cached_property
    def variations(self) -> list[arb]:
        """For each j, the weighted variation of the cells from j on. By parts, it bounds ``|w*L(w)|``."""
        totals, so_far, following = [ZERO], ZERO, acb(0)
        for cell in reversed(self.spline.cells):
            jump = abs(cell.polynomial(acb(1)) - following) * (-self.shift * cell.end).exp()
            so_far += jump + cell.slope_envelope.moments(self.shift, 1, self.roughly)[0]
            following = cell.polynomial[0]
            totals.append(so_far + abs(following) * (-self.shift * cell.start).exp())
        return totals[::-1]

    def rest(self, first: int, distance: arb) -> arb:
        """A bound of the transform of the cells from ``first`` on."""
        masses = self.moments(0)
        return least(masses[-1] - masses[first], self.variations[first] / distance)


class Spline:
    """The density ``exp(-rate*s)`` times adjoining cells."""

    abscissa = -math.inf

    def __init__(self, rate: acb, cells: Sequence[Cell]) -> None:
        self.rate, self.cells = rate, cells
        self.reach = float(cells[-1].end)
        self._ends = [float(cell.end) for cell in cells]
        self._lines: dict[float, _Line] = {}
        # For the first j cells: the power series of their transform, their mass, and the series' length.
        self._series: list[tuple[acb_poly, arb, int]] = [(acb_poly([]), ZERO, 10**6)]

    def _line(self, left: arb) -> _Line:
        # Rounded down so far that the weights change by a few per cent, and the next region shares the line.
        grid = 2.0 ** math.floor(math.log2(1 / (16 * self.reach)))
        key = math.floor(float(left) / grid) * grid
        if not arb(key) <= left:
            key = min(key - grid, math.nextafter(key, -math.inf))
        if key not in self._lines:
            if len(self._lines) > 200:
                self._lines.clear()
            self._lines[key] = _Line(self, arb(key))
        return self._lines[key]

    def size(self, region: Region | Exterior) -> arb:
        line, distance = self._line(region.left), region.distance(self.rate)
        if len(self.cells) == 1:
            return line.rest(0, distance)
        short = int(np.searchsorted(self._ends, 1 / max(float(distance), 1e-300)))
        return least(line.rest(0, distance), line.moments(0)[short] + line.rest(short, distance))

    def model(self, region: Region, order: int) -> acb_poly:
        line = self._line(region.left)
        bounds, count, rest = line.moments(order), len(self.cells), ZERO
        # Old ages turn too fast for the Taylor polynomial; they may cost less as a plain bound.
        fastest = math.exp(math.lgamma(order + 1) / order) / max(float(region.radius), 1e-300)
        if self.reach > fastest:
            young = int(np.searchsorted(self._ends, fastest))
            old = line.rest(young, region.distance(self.rate))
            if old * math.factorial(order) < (bounds[-1] - bounds[young]) * region.radius**order:
                count, rest = young, old
        w, moments, young = region.center + self.rate, acb_poly([]), 0
        if count > _FEW and order <= _MOST_MOMENTS:
            young = min(count, int(np.searchsorted(self._ends, 0.99 * _YOUNG / max(float(abs(w)), 1e-300))))
            moments = self._young_moments(young, w, order)
        for cell in self.cells[young:count]:
            moments += acb_poly(cell.moments(w, order))
        return from_moments([moments[k] for k in range(order)], bounds[count]) + UNIT * rest

    def _young_moments(self, count: int, w: acb, order: int) -> acb_poly:
        """The moments of the first cells, on which ``|w|*s < _YOUNG``, from their one power series in w."""
        terms = _series_length(_YOUNG, ctx.prec)
        while len(self._series) <= count:
            cell = self.cells[len(self._series) - 1]
            integrand, age, moments = cell.polynomial * cell.length, acb_poly([cell.start, cell.length]), []
            for _ in range(terms + _MOST_MOMENTS):
                moments.append(integrand.integral()(acb(1)))
                integrand *= age
            series, mass, known = self._series[-1]
            self._series.append(
                (series + from_moments(moments, ZERO), mass + cell.envelope.mass, min(known, terms))
            )
        series, mass, known = self._series[count]
        end, shifted = self.cells[max(count - 1, 0)].end, series(acb_poly([w, 1]))
        rest = (
            UNIT
            * mass
            * arb(_YOUNG).exp()
            * (abs(w) * end).upper() ** min(known, terms)
            / arb.fac_ui(min(known, terms))
        )
        return acb_poly([shifted[k] * (-1) ** k * math.factorial(k) + rest * end**k for k in range(order)])

    @cached_property
    def _tables(self) -> tuple[np.ndarray, ...]:
        """By cell, moment and power: the power series, and the derivatives at either end."""
        degree = max(cell.transforms(2)[1].degree for cell in self.cells)
        q = np.zeros((len(self.cells), 2, degree + 1), complex)
        for row, cell in zip(q, self.cells, strict=True):
            for moment, transform in enumerate(cell.transforms(2)):
                row[moment, : transform.q.length()] = [complex(c) for c in transform.q.coeffs()]
        powers, orders = np.arange(degree + 1), np.arange(18 + degree)
        factorials = np.cumprod(np.maximum(orders, 1.0))
        series = q @ (1 / (powers[:, None] + orders + 1)) * (-1.0) ** orders / factorials
        falling = np.array([[float(math.perm(j, k)) for k in powers] for j in powers])
        starts, lengths = (
            np.array([float(getattr(c, name)) for c in self.cells]) for name in ("start", "length")
        )
        return starts, lengths, series, q * factorials[: degree + 1], q @ falling

    def floats(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        starts, lengths, series, at_start, at_end = self._tables
        w = z + complex(self.rate)
        total = np.zeros((2, len(z)), complex)
        switch = _switch(at_start.shape[2] - 1)
        for k, (start, length) in enumerate(zip(starts, lengths, strict=True)):
            v = w * length
            small = abs(v) <= switch
            value = np.empty_like(total)
            if not small.all():
                powers = _powers(1 / v, at_start.shape[2] + 1)[1:]
                value = at_start[k] @ powers - np.exp(-v) * (at_end[k] @ powers)
            if small.any():
                value[:, small] = series[k] @ _powers(v[small], series.shape[2])
            total += value * np.exp(-w * start) if start else value
        return total[0], -total[1]


def _powers(x: np.ndarray, count: int) -> np.ndarray:
    return np.vander(x, count, increasing=True).T


def cell_of(start: arb, length: arb, coefficients: Sequence[acb]) -> Cell:
    """The cell for a polynomial in the age."""
    return Cell(start, length, acb_poly(list(coefficients))(acb_poly([start, length])))
