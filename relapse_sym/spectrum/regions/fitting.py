"""A density with no closed transform as polynomials on cells, for many parameter values at once."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import Legendre, Polynomial, legendre
from sympy import Expr, Symbol

from ...model.symbols import AGE
from .arrays import Arrays, symbols_in

TERMS = 12
_TOLERANCE = 2e-14  # of the mass, for each cell
_NEGLIGIBLE = 1e-24
_DEEPEST = 400
_MOST_CELLS = 4000

_ROOTS, _WEIGHTS = legendre.leggauss(TERMS)
_NODES = (_ROOTS + 1) / 2
_TO_LEGENDRE = legendre.legvander(_ROOTS, TERMS - 1) * _WEIGHTS[:, None] * (np.arange(TERMS) + 0.5)
_TO_POWERS = np.array(
    [
        np.pad(Legendre.basis(k, domain=[0, 1]).convert(kind=Polynomial).coef, (0, TERMS - 1 - k))
        for k in range(TERMS)
    ]
)
_PROBES = 2.0 ** np.arange(-50, 71)


@dataclass(frozen=True)
class Cells:
    """Point i has the density number ``rows[i]``, and density r the cells ``offsets[r]:offsets[r + 1]``.

    On a cell the density is a polynomial in ``(s - start)/width``. ``peak`` bounds its size and ``swing`` its
    variation; ``misfit`` estimates the integral of its error. ``decay`` is the rate at which a density that
    was cut off is known to go on falling. A density that could not be fitted has the mass NaN.
    """

    rows: np.ndarray
    offsets: np.ndarray
    start: np.ndarray
    width: np.ndarray
    coefficients: np.ndarray
    peak: np.ndarray
    swing: np.ndarray
    misfit: np.ndarray
    masses: np.ndarray
    errors: np.ndarray
    decay: np.ndarray


def fit(density: Expr, start: Expr, end: Expr, at: Arrays) -> Cells:
    """Fit a smooth formula in AGE, once for each distinct set of values that it sees."""
    symbols = tuple(sorted(symbols_in(density) - {AGE}, key=str))
    columns = np.broadcast_arrays(*map(at, (start, end, *symbols)))
    table = np.stack([column.ravel() for column in columns], axis=1).astype(float)
    distinct, rows = np.unique(table, axis=0, return_inverse=True)
    fitted = _remembered if len(distinct) <= 256 else _fitted
    return Cells(rows.reshape(columns[0].shape), *fitted(density, symbols, distinct.tobytes()))


def _fitted(density: Expr, symbols: tuple[Symbol, ...], data: bytes) -> tuple[np.ndarray, ...]:
    table = np.frombuffer(data).reshape(-1, 2 + len(symbols))
    count, first, span = len(table), table[:, 0], table[:, 1] - table[:, 0]

    def sampled(rows: np.ndarray, ages: np.ndarray) -> np.ndarray:
        values = {symbol: table[rows, 2 + k, None] for k, symbol in enumerate(symbols)}
        return Arrays({**values, AGE: ages})(density) + np.zeros(ages.shape)

    finite = np.isfinite(span)
    offsets = np.where(finite[:, None], span[:, None] * _PROBES / _PROBES[-1], _PROBES)
    heights = np.nan_to_num(abs(sampled(np.arange(count), first[:, None] + offsets)), nan=0.0, posinf=0.0)
    owner, left, right, last = _first_mesh(offsets, heights * offsets, finite)
    left, width = first[owner] + left, right - left
    failed = ~(span >= 0) | ~finite & ((last == len(_PROBES) - 1) | (heights.max(axis=1) == 0))
    bulk = np.where(finite, np.inf, first + 8 * _PROBES[(heights * offsets).argmax(axis=1)])
    done, settled = [], np.zeros(count)
    for depth in range(_DEEPEST):
        values = sampled(owner, left[:, None] + width[:, None] * _NODES)
        series, size = values @ _TO_LEGENDRE, abs(values) @ _WEIGHTS * width / 2
        misfit = abs(series[:, -2:]).sum(axis=1) * width
        total = settled + np.bincount(owner, size, count)
        failed |= ~np.isfinite(total) | (np.bincount(owner, minlength=count) > _MOST_CELLS)
        # Left of the imaginary axis a transform magnifies the tail, so that is fitted more closely.
        weight = np.where(left > bulk[owner], np.sqrt(np.fmax(size / total[owner], _NEGLIGIBLE)), 1.0)
        good = (misfit <= _TOLERANCE * weight * total[owner]) | failed[owner] | (width <= 1e-13 * left)
        good |= depth == _DEEPEST - 1
        settled += np.bincount(owner[good], size[good], count)
        done.append((owner[good], left[good], width[good], series[good], misfit[good]))
        if good.all():
            break
        owner, left, width = owner[~good], left[~good], width[~good] / 2
        owner, left, width = np.tile(owner, 2), np.concatenate([left, left + width]), np.tile(width, 2)
    order = np.argsort(np.concatenate([part[0] for part in done]), kind="stable")
    owner, left, width, series, misfit = (np.concatenate(parts)[order] for parts in zip(*done, strict=True))
    misfit = misfit + 1e-14 * abs(series[:, 0]) * width
    degrees = np.arange(TERMS)
    return (
        np.searchsorted(owner, np.arange(count + 1)),
        left,
        width,
        series @ _TO_POWERS,
        abs(series).sum(axis=1),
        abs(series) @ (2.0 * degrees),
        misfit,
        np.where(failed, np.nan, np.bincount(owner, series[:, 0] * width, count)),
        np.bincount(owner, misfit, count),
        np.where(finite, np.inf, _decay(heights, last)),
    )


_remembered = lru_cache(maxsize=32)(_fitted)


def _first_mesh(offsets: np.ndarray, shares: np.ndarray, finite: np.ndarray) -> tuple[np.ndarray, ...]:
    """Cells that double in width from before the bulk of the mass to where the rest is negligible."""
    probes, top = np.arange(len(_PROBES)), shares.max(axis=1, keepdims=True)
    matters = shares >= _NEGLIGIBLE * top
    last = np.where(finite, probes[-1], np.minimum((matters * probes).max(axis=1) + 1, probes[-1]))
    first = np.maximum(np.minimum(shares.argmax(axis=1), last) - 2, 0)
    first = np.where(top[:, 0] > 0, first, last)
    owner, probe = np.nonzero((probes >= first[:, None]) & (probes <= last[:, None]))
    return owner, np.where(probe == first[owner], 0.0, offsets[owner, probe - 1]), offsets[owner, probe], last


def _decay(heights: np.ndarray, last: np.ndarray) -> np.ndarray:
    """The least rate at which the density falls beyond the cells, as far as floats can follow it."""
    rates = -np.diff(np.log(heights), axis=1) / np.diff(_PROBES)
    beyond = (np.arange(len(_PROBES) - 1) >= last[:, None] - 2) & ~np.isnan(rates)
    return np.maximum(np.where(beyond, rates, np.inf).min(axis=1), 0.0)
