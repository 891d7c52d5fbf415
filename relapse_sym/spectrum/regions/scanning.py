"""Samples along one parameter, refined wherever a root may reach the imaginary axis."""

import time
from typing import NamedTuple

import numpy as np

from ...model.errors import ModelError
from .families import Batch, Family
from .sheets import NO_EQUILIBRIUM, UNDECIDED
from .tracking import near_line, polished, spread_at

MOST_SWITCHES = 1000
NARROW = 1e-8  # of the parameter's value
_SECONDS = 120.0
_RESOLUTION = 1e-8

# Near the top of a parabola, the distance to zero that its slope predicts is half the true one.
_CAUTION = 2.2
_PIECES = np.arange(1, 6) / 6


class Samples(NamedTuple):
    """In ascending order. ``up`` and ``down`` are how far the parameter must rise, or fall, for some root to
    reach the axis at its present speed."""

    values: np.ndarray
    codes: np.ndarray
    branch: np.ndarray
    up: np.ndarray
    down: np.ndarray


def batch_at(family: Family, values: np.ndarray) -> Batch:
    return family(np.asarray(values, float)[:, None], _RESOLUTION)


def followed(batch: Batch, rows: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """The roots at these points that are nearest to the given ones; NaN where there is no function."""
    result, known = np.full(len(rows), np.nan, complex), np.isin(rows, batch.present) & np.isfinite(roots)
    rows, roots = rows[known], roots[known]
    result[known] = polished(batch, rows, roots, spread_at(batch, rows, roots))
    return result


def first_values(low: float, high: float, order: int) -> np.ndarray:
    """Evenly spaced, and geometrically towards zero, so that a wide range does not hide what is small."""
    size, thinning = max(abs(low), abs(high)), 1 if order <= 12 else 5
    small = size * np.geomspace(1e-9, 0.1, 160 // thinning + 1)
    values = np.concatenate([np.linspace(low, high, 600 // thinning + 1), small, -small])
    return np.unique(values[(low <= values) & (values <= high)])


def _sampled(family: Family, values: np.ndarray, spacing: np.ndarray, span: float) -> Samples:
    size, nudge = len(values), np.maximum(1e-4 * spacing + 1e-11 * span, 1e-7 * abs(values))
    nudge = np.where(values == values.max(), -nudge, nudge)
    batch = batch_at(family, np.concatenate([values, values + nudge]))
    rows, codes = batch.present[batch.present < size], batch.codes[:size].copy()
    codes[~batch.missing[:size]] = UNDECIDED
    counts, roots = near_line(batch, rows, 0.0)
    codes[rows] = np.maximum(counts, UNDECIDED)
    i, j = np.nonzero(np.isfinite(roots))
    roots, rows = roots[i, j], rows[i]
    drift = (followed(batch, rows + size, roots) - roots).real
    distance = np.where(abs(drift) > 1e-15 * abs(roots), -roots.real / drift * nudge[rows], np.inf)
    up, down = np.full(size, np.inf), np.full(size, np.inf)
    np.fmin.at(up, rows[distance >= 0], distance[distance >= 0])
    np.fmin.at(down, rows[distance <= 0], -distance[distance <= 0])
    return Samples(values, codes, batch.branch[:size], up, down)


def suspect(samples: Samples, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Whether something may happen between each pair of samples."""
    values, codes, branch, up, down = samples
    soon = np.minimum(up[left], down[right]) < _CAUTION * (values[right] - values[left])
    decided = (codes[left] >= 0) & (codes[right] >= 0)
    return (codes[left] != codes[right]) | decided & (soon | (branch[left] != branch[right]))


def scan(family: Family, values: np.ndarray) -> tuple[Samples, list[tuple[float, float]]]:
    """Refine until every suspect interval is narrow. Also gives those that were left when time ran out."""
    span, end = values[-1] - values[0], time.thread_time() + _SECONDS
    _refuse_crowds(family, values[:: len(values) // 12 + 1])
    samples = _sampled(family, values, np.gradient(values), span)
    while True:
        left = np.arange(len(samples.values) - 1)
        starts, widths = samples.values[:-1], np.diff(samples.values)
        wide = suspect(samples, left, left + 1) & (widths > np.maximum(NARROW * abs(starts), 1e-15 * span))
        if not wide.any() or time.thread_time() > end or wide.sum() > 40 * MOST_SWITCHES:
            return samples, [
                (float(a), float(a + b)) for a, b in zip(starts[wide], widths[wide], strict=True)
            ]
        values = (starts[wide, None] + widths[wide, None] * _PIECES).ravel()
        more = _sampled(family, values, np.repeat(widths[wide], len(_PIECES)), span)
        order = np.argsort(np.concatenate([samples.values, values]), kind="stable")
        samples = Samples(*(np.concatenate(pair)[order] for pair in zip(samples, more, strict=True)))


def _refuse_crowds(family: Family, values: np.ndarray) -> None:
    batch = batch_at(family, values)
    counts = batch.count(batch.present)[0]
    if (number := abs(np.diff(counts[counts >= 0])).sum() // 2) > MOST_SWITCHES:
        raise ModelError(f"this range holds at least {number} switches", "Give a narrower range.")


class Crossing(NamedTuple):
    """A root on the axis at ``value``, between samples ``left`` and ``right``. ``speed`` is d(Re z)/dp."""

    left: int
    right: int
    value: float
    frequency: float
    speed: float


def brackets(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """The suspect pairs of samples that have only undecided ones between them."""
    known = np.flatnonzero(samples.codes != UNDECIDED)
    chosen = suspect(samples, known[:-1], known[1:]) | (np.diff(known) > 1)
    return known[:-1][chosen], known[1:][chosen]


def crossings(family: Family, samples: Samples, left: np.ndarray, right: np.ndarray) -> list[Crossing]:
    """The roots whose real part changes sign within a bracket."""
    if not len(left):
        return []
    size, ends = len(left), batch_at(family, samples.values[np.concatenate([left, right])])
    _, roots = near_line(ends, np.arange(size), 0.0)
    pair, slot = np.nonzero(np.isfinite(roots))
    before = roots[pair, slot]
    after = followed(ends, pair + size, before)
    crossed = before.real * after.real < 0
    if not crossed.any():
        return []
    pair, before, after = pair[crossed], before[crossed], after[crossed]
    low, high = samples.values[left[pair]], samples.values[right[pair]]
    rows, speed = np.arange(len(pair)), (after - before).real / (high - low)
    for _ in range(12):  # false position; one step is enough unless the bracket is wide
        share = before.real / (before - after).real
        value, root = low + share * (high - low), before + share * (after - before)
        if (high - low <= 100 * NARROW * abs(value)).all():
            break
        middle = followed(batch_at(family, value), rows, root)
        lower, upper = middle.real * before.real > 0, middle.real * after.real > 0
        low, before = np.where(lower, value, low), np.where(lower, middle, before)
        high, after = np.where(upper, value, high), np.where(upper, middle, after)
        if not (abs(middle.real) > 1e-14 * abs(speed * value)).any():
            break
    value = np.where(abs(value) < 1e-4 * (high - low), 0.0, value)
    columns = left[pair], right[pair], value, root.imag, speed
    return [Crossing(*row) for row in zip(*(column.tolist() for column in columns), strict=True)]


def crossing_by_counts(family: Family, samples: Samples, left: int, right: int) -> Crossing | None:
    """Where the count changes, as a multiple root is hard to track. None if no root is on the axis."""
    (low, high), (before, after) = samples.values[[left, right]], samples.codes[[left, right]]
    for _ in range(4):
        values, counts = np.linspace(low, high, 33), np.full(33, UNDECIDED)
        batch = batch_at(family, values)
        counts[batch.present] = batch.count(batch.present)[0]
        low, high = values[counts == before].max(initial=low), values[counts == after].min(initial=high)
    batch = batch_at(family, samples.values[[left]])
    roots = near_line(batch, batch.present, 0.0)[1].ravel()
    roots = roots[abs(roots.real) < 1e-4 * (roots.imag + min(1 / batch.reach[0], 1.0))]
    if not len(roots):
        return None
    return Crossing(
        left, right, float(low + high) / 2, float(roots[abs(roots.real).argmin()].imag), after - before
    )


class End(NamedTuple):
    """Where an equilibrium ends with a root at zero. ``root`` is that root just inside."""

    value: float
    kind: str
    root: float


def end_of_branch(family: Family, inside: float, outside: float, span: float) -> End | None:
    """The value between the two at which the function vanishes at z = 0, if it does.

    The parameter is a smooth function of chi(0) at a fold and at a branch point alike, so it is extrapolated.
    """
    gap = inside - outside
    unit = np.sign(gap) * max(10 * abs(gap), 10 * NARROW * abs(inside), 1e-10 * span)
    offsets, rows = unit * 2.0 ** np.arange(5), np.arange(5)
    batch = batch_at(family, inside + offsets)
    if len(batch.present) < len(rows):
        return None
    heights = batch(rows, np.zeros(len(rows), complex)).real
    growth = heights[-1] / heights[0]
    if not (growth > 2 and (np.diff(heights / heights[0]) > 0).all()):
        return None
    offset = np.polynomial.polynomial.polyfit(heights / heights[0], (inside + offsets) - inside, 4)[0]
    if not abs(offset) <= 2 * abs(gap) + 0.05 * abs(unit):
        return None
    first, last = (np.array(list(batch.state(row).values())) for row in (0, 4))
    kind = "fold" if growth < 6 else "transcritical" if (abs(last) > 10 * abs(first)).any() else "zero"
    root = followed(batch, rows[-1:], np.zeros(1, complex))[0].real
    return End(0.0 if abs(inside + offset) < 1e-4 * abs(unit) else float(inside + offset), kind, float(root))


def may_end(samples: Samples, inside: int, outside: int) -> bool:
    codes, branch = samples.codes, samples.branch
    jumps = codes[outside] >= 0 and branch[inside] != branch[outside]
    return bool(codes[inside] >= 0 and (codes[outside] == NO_EQUILIBRIUM or jumps))
