"""Adaptive piecewise polynomials for functions that are known beforehand: kernels and histories."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..model.errors import ModelError
from .polynomials import GAUSS_NODES, GAUSS_TO_LEGENDRE, GAUSS_WEIGHTS, SIZE, Floats

Function = Callable[[Floats], Any]

_MOST_PANELS = 50_000
OLDEST_AGE = 2.0**200


class Panels(NamedTuple):
    edges: Floats
    series: Floats  # function, panel, Legendre coefficient

    @property
    def masses(self) -> Floats:
        return self.series[:, :, 0] * np.diff(self.edges)


def gauss_points(left: Floats, right: Floats) -> Floats:
    return left[:, None] + (right - left)[:, None] * (GAUSS_NODES + 1) / 2


def fit(
    function: Function, edges: Floats, tolerance: float, what: str, negligible: Function | None = None
) -> Panels:
    """Bisect the panels between ``edges`` until a polynomial holds ``function`` on each.

    ``function`` maps an array to one of the same shape, or to a stack of such. The error is small relative to
    the values on the panel, or else to ``negligible(middles)``; by default, to the function's total mass.
    """
    left, right = edges[:-1], edges[1:]
    finest = 1e-18 * (right[0] - left[0])
    starts: list[Floats] = []
    found: list[Floats] = []
    mass = np.zeros((1, 1))
    while len(left):
        width = right - left
        values = np.reshape(function(gauss_points(left, right)), (-1, len(left), SIZE))
        if not np.isfinite(values).all():
            where = gauss_points(left, right)[~np.isfinite(values).all(axis=0)]
            raise ModelError(
                f"{what} has no finite real value at {where[np.argmin(abs(where))]:.6g}",
                "Check its formula and the parameter values.",
            )
        series = (values - values[:, :, :1]) @ GAUSS_TO_LEGENDRE
        series[:, :, 0] += values[:, :, 0]
        size = np.abs(values) @ GAUSS_WEIGHTS / 2
        if negligible is None:
            floor = 0.1 * (mass + (size * width).sum(axis=1, keepdims=True)) / width
        else:
            floor = negligible(left + width / 2)
        done = (np.abs(series[:, :, -2:]).max(axis=2) <= tolerance * np.maximum(size, floor) + 1e-300).all(
            axis=0
        )
        stuck = ~done & (width <= np.maximum(finest, 1e-9 * np.abs(left)))
        for panel in np.flatnonzero(stuck & ((left == edges[0]) | (right == edges[-1]))):
            _flatten_singularity(
                function, series[:, panel], left[panel], right[panel], left[panel] == edges[0]
            )
        done |= stuck
        mass = mass + (size * width)[:, done].sum(axis=1, keepdims=True)
        starts.append(left[done])
        found.append(series[:, done])
        middle = (left + width / 2)[~done]
        left, right = np.concatenate([left[~done], middle]), np.concatenate([middle, right[~done]])
        if len(left) + sum(map(len, starts)) > _MOST_PANELS + len(edges):
            raise ModelError(f"{what} varies too fast over too long a range", "Give it a shorter range.")
    order = np.argsort(np.concatenate(starts))
    return Panels(
        np.append(np.concatenate(starts)[order], edges[-1]), np.concatenate(found, axis=1)[:, order]
    )


def _flatten_singularity(
    function: Function, series: Floats, left: float, right: float, at_left: bool
) -> None:
    """Give the panel that touches a singularity its mass, by continuing the power law beside it."""
    width = right - left
    beside = left + width * np.array([1.0, 2, 4]) if at_left else right - width * np.array([1.0, 2, 4])
    means = np.reshape(function(gauss_points(beside[:-1], beside[1:])), (-1, 2, SIZE)) @ GAUSS_WEIGHTS / 2
    for row, (near, far) in zip(series, means * [1, 2], strict=True):
        if near and far / near > 1:
            row[0], row[1:] = near / (far / near - 1), 0


def octaves(shortest: float, longest: float) -> Floats:
    """0, then lengths that double from about ``shortest``, then ``longest``."""
    count = int(np.log2(longest / shortest)) if longest > shortest else 0
    return np.append(0.0, longest / 2.0 ** np.arange(count, -1, -1))


def running_integral(function: Function, lower: Any, upper: Any) -> Floats:
    """The integrals of ``function`` between finite limits that are arrays."""
    limits = np.stack(np.broadcast_arrays(lower, upper)).astype(float)
    first, last = limits.min(), limits.max()
    if not np.isfinite(limits).all():
        raise ModelError(
            "cannot simulate with an inner integral up to infinity", "Write it from 0 to the age."
        )
    if first == last:
        return np.zeros(limits.shape[1:])
    edges = np.unique(first + octaves(1e-3 * np.min(limits[limits > first] - first), last - first))
    panels = fit(function, edges, 1e-13, "an inner integrand", lambda middle: 1e-2 / (edges[-1] - first))
    index = np.clip(np.searchsorted(panels.edges, limits) - 1, 0, len(panels.edges) - 2)
    width = np.diff(panels.edges)[index]
    primitive = legendre.legint(panels.series[0], lbnd=-1, axis=1).T[:, index]
    inside = legendre.legval(2 * (limits - panels.edges[index]) / width - 1, primitive, tensor=False)
    totals = np.append(0.0, np.cumsum(panels.masses[0]))[index] + inside * width / 2
    return totals[1] - totals[0]


class Survey(NamedTuple):
    """Where the mass of a function on (0, length) lies."""

    landmarks: Floats  # edges that put its peak in sight of the quadrature
    reach: float  # past which its mass is negligible; infinite if there is no such place


def survey(log_size: Function, length: float, tolerance: float) -> Survey:
    """The peak and reach of a function, from its logarithm, which shows even a narrow peak from afar."""

    def log_mass(x: Floats) -> Floats:
        return np.nan_to_num(log_size(x) + np.log(x), nan=-np.inf, posinf=np.inf, neginf=-np.inf)

    ratio = 2**0.125
    x = min(length / ratio**0.5, 1.0) * ratio ** np.arange(-400.0, 1)
    y = log_mass(x)
    faded = False
    while x[-1] * ratio < min(length, OLDEST_AGE) and not faded:
        further = x[-1] * ratio ** np.arange(1.0, 25)
        further = further[further < length]
        x, y = np.append(x, further), np.append(y, log_mass(further))
        faded = y[-16:].max() < y.max() + np.log(tolerance) - 5 and y[-8:].max() <= y[-16:-8].max()
    if y.max() == -np.inf:
        return Survey(np.empty(0), min(length, 1.0))
    top = int(np.argmax(y))
    peak, spacing, height = x[top], x[top] * (ratio - 1), y[top]
    landmarks = [np.array([peak])]
    around = y[max(top - 1, 0) : top + 2]
    while height - around.min() > 2 and spacing > 1e-9 * peak:
        near = peak + spacing * np.linspace(-1, 1, 17)
        near = near[near < length]
        values = log_mass(near)
        top = int(np.argmax(values))
        peak, spacing, height, around = near[top], spacing / 8, values[top], values[max(top - 1, 0) : top + 2]
        offsets = spacing * 2.0 ** np.arange(1, np.log2(peak / spacing))
        landmarks = [peak - offsets, np.array([peak]), peak + offsets]
    heavy = np.flatnonzero(y >= height + np.log(tolerance * spacing / peak))
    reach = max(peak, x[heavy[-1]] if len(heavy) else 0) * ratio
    return Survey(np.concatenate(landmarks), min(reach, length) if reach < x[-1] else length)
