"""Single roots at many points: those near a line, and the rightmost."""

import numpy as np

from .families import Batch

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


def rightmost(batch: Batch, rows: np.ndarray) -> np.ndarray:
    """The rightmost root at each point, with a count that shows no other right of it; NaN if that fails.

    Where no root lies right of the abscissa of convergence, this is that abscissa.
    """
    size = len(rows)
    floor, wave = batch.floor[rows], 1 / batch.reach[rows]
    unit = np.where(wave < np.inf, wave, 1.0)
    best, result = np.full(size, -np.inf, complex), np.full(size, np.nan, complex)
    low, high, line = np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size)
    which, checking = np.arange(size), np.zeros(size, bool)
    margin = np.zeros(size)
    for attempt in range(90):
        counts = np.full(len(which), -1)
        check = checking[which]
        counts[check] = batch.count(rows[which[check]], line[which[check]])[0]
        confirmed = check & (counts == 0)
        result[which[confirmed]] = best[which[confirmed]]
        which = which[~confirmed]
        if not len(which):
            break
        here = line[which]
        counts, roots = near_line(batch, rows[which], here)
        top = roots[np.arange(len(which)), np.nan_to_num(roots.real, nan=-np.inf).argmax(axis=1)]
        improved = top.real > best[which].real + margin[which]
        best[which[improved]] = top[improved]
        low[which] = np.fmax(np.where(counts > 0, here, low[which]), best[which].real)
        high[which] = np.where(counts == 0, np.fmin(here, high[which]), high[which])
        lower, upper, root = low[which], high[which], best[which]
        # A multiple root is known less well, and blocks a line too near it.
        retry = (
            checking[which] & (counts < 0) & ~improved & (margin[which] < 1e-4 * (abs(root) + unit[which]))
        )
        margin[which] = np.where(retry, 30 * margin[which], 1e-8 * abs(root.real) + 1e-10 * abs(root))
        margin[which] = np.nan_to_num(margin[which], posinf=0.0) + 1e-13 * np.fmin(unit[which], 1.0)
        checking[which] = (improved | retry) & (root.real >= lower)
        left = np.fmax(
            upper - np.fmax(abs(upper), np.fmin(unit[which], 1.0) / 4), 0.03 * upper + 0.97 * floor[which]
        )
        share = 0.5 + 0.2 * np.sin(attempt)  # never the same line twice
        right = np.nan_to_num(lower, neginf=0.0) + share * np.fmax(
            4 * abs(np.nan_to_num(lower, neginf=0.0)), unit[which]
        )
        between = np.where(
            lower == -np.inf, left + (counts < 0) * share * (upper - left), lower + share * (upper - lower)
        )
        line[which] = np.where(
            checking[which], root.real + margin[which], np.where(upper == np.inf, right, between)
        )
        at_floor = upper - floor[which] <= 1e-7 * abs(floor[which])
        at_floor &= np.isfinite(floor[which]) & (lower == -np.inf)
        result[which[at_floor]] = floor[which[at_floor]]
        narrow = ~checking[which] & (upper - lower <= 1e-9 * abs(lower)) & np.isfinite(lower)
        result[which[narrow]] = upper[narrow] + 1j * np.where(root.real >= lower, root.imag, 0.0)[narrow]
        which = which[~at_floor & ~narrow]
    return result
