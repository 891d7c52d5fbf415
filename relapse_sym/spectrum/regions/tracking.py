"""Single roots at many points: those near a line, and the rightmost."""

import numpy as np

from .families import Batch
from .winding import TOO_LONG

SLOTS = 8


def polished(batch: Batch, rows: np.ndarray, seeds: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The root that Muller's method reaches from each seed and two points ``spread`` away; NaN if none.

    Unlike Newton's method it leaves the real axis when it must, and is quick at a double root.
    """
    found, which = np.full(len(rows), np.nan, complex), np.arange(len(rows))
    a, b, c = seeds - spread, seeds + spread, seeds + 0j
    fa, fb, fc = (batch(rows, z) for z in (a, b, c))
    previous = np.full(len(rows), np.inf)
    for _ in range(70):
        near, far = (fc - fb) / (fc_b := c - b), (fb - fa) / (b - a)
        bend = (near - far) / (c - a)
        slope = near + bend * fc_b
        ratio = fc / slope
        step = np.where(fc == 0, 0, 2 * ratio / (1 + np.sqrt(1 - 4 * ratio * bend / slope)))
        size, scale = abs(step), abs(c) + spread[which]
        # Once the steps stop shrinking they are rounding noise.
        noisy = (previous < 1e-8 * scale) & ~(size < previous)
        done = (size <= 1e-13 * scale) | noisy
        found[which[done]] = np.where(noisy, c, c - step)[done]
        going = ~done & np.isfinite(size)
        if not going.any():
            break
        which, previous = which[going], size[going]
        a, b, c, fa, fb = b[going], c[going], (c - step)[going], fb[going], fc[going]
        fc = batch(rows[which], c)
    # A huge value at one point makes a short step anywhere, so see that the function does vanish.
    kept = np.flatnonzero(np.isfinite(found))
    root, offset = found[kept], 1e-4 * (abs(found[kept]) + spread[kept])
    offset = np.fmin(offset, 1e-2 / batch.reach[rows[kept]])
    vanishes = abs(batch(rows[kept], root)) < 1e-2 * abs(batch(rows[kept], root + 1j * offset))
    found[kept[~vanishes | (root.real <= batch.floor[rows[kept]])]] = np.nan
    real = abs(found.imag) < 1e-7 * (abs(found.real) + spread)
    return found.real + 1j * np.where(real, 0.0, abs(found.imag))


def spread_at(batch: Batch, rows: np.ndarray, z: np.ndarray) -> np.ndarray:
    """A distance over which the function is nearly linear, and which rounding does not swallow."""
    wave = 1 / batch.reach[rows]
    return 1e-3 * np.fmin(abs(z), wave) + 1e-7 * np.where(wave < 1e3, wave, 1e-2)


def near_line(batch: Batch, rows: np.ndarray, lines: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """The count right of each line, and a row of distinct roots near it with Im z >= 0, padded with NaN."""
    counts, seeds = batch.count(rows, lines, SLOTS)
    seeds = np.concatenate([(lines + np.zeros(len(rows)))[:, None], seeds], axis=1)
    i, j = np.nonzero(np.isfinite(seeds))
    roots = np.full(seeds.shape, np.nan, complex)
    roots[i, j] = polished(batch, rows[i], seeds[i, j], spread_at(batch, rows[i], seeds[i, j]))
    roots = np.sort(roots, axis=1)
    for shift in (1, 2):
        twins = abs(roots[:, shift:] - roots[:, :-shift]) <= 1e-8 * abs(roots[:, shift:]) + 1e-14
        roots[:, shift:][twins] = np.nan
    return counts, roots


class _Hunt:
    """For each point, the best root so far, a bracket round the abscissa, and the line to count from next."""

    def __init__(self, batch: Batch, rows: np.ndarray) -> None:
        size, wave = len(rows), 1 / batch.reach[rows]
        self.rows, self.which, self.floor = rows, np.arange(size), batch.floor[rows]
        self.unit = np.where(wave < np.inf, wave, 1.0)
        self.best, self.low, self.high = (
            np.full(size, -np.inf, complex),
            np.full(size, -np.inf),
            np.full(size, np.inf),
        )
        self.line, self.margin, self.failures = np.zeros((3, size))
        self.checking = np.zeros(size, bool)  # whether the line is just right of the best root

    def keep(self, chosen: np.ndarray) -> None:
        for name, array in vars(self).items():
            setattr(self, name, array[chosen])

    def learn(self, counts: np.ndarray, roots: np.ndarray, share: float) -> None:
        top = roots[np.arange(len(roots)), np.where(np.isnan(roots), -np.inf, roots.real).argmax(axis=1)]
        improved = top.real > self.best.real + self.margin
        best = self.best = np.where(improved, top, self.best)
        low = self.low = np.fmax(np.where(counts > 0, self.line, self.low), best.real)
        high = self.high = np.where(counts == 0, np.fmin(self.line, self.high), self.high)
        self.failures += np.select([counts == TOO_LONG, counts < 0], [6, 2])
        # A multiple root is known less well, and blocks a line too near it.
        retry = self.checking & (counts < 0) & ~improved & (self.margin < 1e-6 * (abs(best) + self.unit))
        least = np.nan_to_num(1e-8 * abs(best.real) + 1e-10 * abs(best), posinf=0.0) + 1e-13 * np.fmin(
            self.unit, 1
        )
        self.margin = np.where(retry, 30 * self.margin, least)
        self.checking = (improved | retry) & (best.real >= low)
        left = np.fmax(high - np.fmax(abs(high), np.fmin(self.unit, 1) / 4), 0.03 * high + 0.97 * self.floor)
        left = np.where((counts < 0) & (self.line < high), self.line + share * (high - self.line), left)
        base = np.fmax(low, 0.0)
        self.line = np.select(
            [self.checking, high == np.inf, low == -np.inf],
            [best.real + self.margin, base + share * np.fmax(4 * base, self.unit), left],
            low + share * (high - low),
        )


def rightmost(batch: Batch, rows: np.ndarray) -> np.ndarray:
    """The rightmost root at each point, with a count that shows no other right of it; NaN if that fails.

    Where no root lies right of the abscissa of convergence, this is that abscissa.
    """
    result, hunt = np.full(len(rows), np.nan, complex), _Hunt(batch, rows)
    for attempt in range(90):
        confirmed = hunt.checking.copy()
        confirmed[confirmed] = batch.count(hunt.rows[confirmed], hunt.line[confirmed])[0] == 0
        result[hunt.which[confirmed]] = hunt.best[confirmed]
        hunt.keep(~confirmed)
        if not len(hunt.rows):
            break
        hunt.learn(*near_line(batch, hunt.rows, hunt.line), share=0.5 + 0.2 * np.sin(attempt))
        rootless = (hunt.high - hunt.floor < 1e-7 * abs(hunt.floor)) & (hunt.low == -np.inf)
        rootless &= np.isfinite(hunt.floor)
        narrow = ~hunt.checking & (hunt.high - hunt.low < 1e-9 * abs(hunt.low))
        result[hunt.which[rootless]], result[hunt.which[narrow]] = hunt.floor[rootless], hunt.high[narrow]
        hunt.keep(~rootless & ~narrow & (hunt.failures < 16))
    return result
