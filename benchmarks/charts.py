"""Stability charts against tdscontrol, which finds the unstable roots of one point at a time."""

import math
import os
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
from harness import duration, in_new_process, in_turn, median_seconds, peak_megabytes, print_table
from scipy.special import lambertw

import relapse_sym as rs

try:
    import tdscontrol
except ImportError:
    tdscontrol = None

SIDE = 200
D, GAMMA = 1 / 7300, 1 / 3.5
ON_BOUNDARY = -9


def peer_count(matrices, delays):
    roots = tdscontrol.roots(
        tdscontrol.tds([np.array(matrix, order="F") for matrix in matrices], delays), 0.0
    )
    return sum(root.real > 0 for root in roots)


class Scalar:
    name, ranges = "`z + a + b*exp(-z)`", {"a": (-5, 5), "b": (-5, 5)}
    source = "rs.characteristic('z + a + b*exp(-z)')"

    def function():
        return rs.characteristic("z + a + b*exp(-z)")

    def peer(a, b):
        return peer_count([[[-a]], [[-b]]], [0.0, 1.0])

    def reference(a, b):
        """The roots are W_k(-b*exp(a)) - a."""
        parts = np.array([lambertw(-b * np.exp(a), k).real - a for k in range(-5, 6)])
        return np.where(abs(parts).min(axis=0) < 1e-12, ON_BOUNDARY, (parts > 0).sum(axis=0))


class Herpes:
    name, ranges = "herpes", {"lambda": (0.002, 0.1), "w": (1, 60)}
    source = "rs.endemic(rs.load('herpes'))"

    def function():
        return rs.characteristic(rs.endemic(rs.load("herpes")))

    def peer(contact, w):
        """Linearised by hand, with the equation for R differentiated."""
        relapse = GAMMA * math.exp(-D * w)
        force = D * (contact / (D + GAMMA - relapse) - 1)
        if force <= 0:
            return -1
        return peer_count(
            [[[-force - relapse, -force], [GAMMA, -D]], [[relapse, 0.0], [-relapse, 0.0]]], [0.0, w]
        )

    def reference(contact, w):
        """Theorem 6.1 of van den Driessche and Zou (2007): stable wherever R0 > 1."""
        return np.where(contact > D + GAMMA * (1 - np.exp(-D * w)), 0, -1)


def grid(case, side):
    return {name: np.linspace(*ends, side) for name, ends in case.ranges.items()}


def peer_chart(case, axes):
    first, second = (values.tolist() for values in axes.values())
    return np.array([[case.peer(x, y) for y in second] for x in first])


def wrong(counts, reference):
    return int(((counts != reference) & (reference != ON_BOUNDARY)).sum())


def cold(case, environment=None):
    axes = ", ".join(f"{name!r}: np.linspace(*{ends}, {SIDE})" for name, ends in case.ranges.items())
    program = f"import numpy as np, relapse_sym as rs; rs.chart({case.source}, {{{axes}}})"
    return in_new_process("-c", program, environment=environment)


def main():
    against, ours, growth = [], [], []
    with ThreadPoolExecutor(1) as one_thread:
        for case in (Scalar, Herpes):
            chi, axes = case.function(), grid(case, SIDE)
            reference = case.reference(*np.meshgrid(*axes.values(), indexing="ij"))
            single, every = partial(rs.chart, chi, axes, executor=one_thread), partial(rs.chart, chi, axes)
            errors, all_cores = wrong(every().unstable_roots, reference), median_seconds(every)
            if tdscontrol:
                own, theirs, ratio = in_turn(single, partial(peer_chart, case, axes), repeats=3)
                times = (
                    duration(theirs),
                    duration(own),
                    f"{ratio:.0f}",
                    duration(all_cores),
                    f"{theirs / all_cores:.0f}",
                )
                against.append([case.name, *times, errors, wrong(peer_chart(case, axes), reference)])
            seconds, resident = cold(case)
            with tempfile.TemporaryDirectory() as empty:
                first, _ = cold(case, {**os.environ, "NUMBA_CACHE_DIR": empty})
            ours.append(
                [
                    case.name,
                    errors,
                    duration(all_cores),
                    duration(seconds),
                    duration(first),
                    f"{resident:.0f} MB",
                ]
            )
            larger = partial(rs.chart, chi, grid(case, round(SIDE * 10**0.5)), executor=one_thread)
            small, large = median_seconds(single), median_seconds(larger, repeats=3)
            memory = (f"{peak_megabytes(work):.1f} MB" for work in (single, larger))
            growth.append([case.name, duration(small), duration(large), f"{large / small:.1f}", *memory])
    if tdscontrol:
        header = ["chart", "tdscontrol", "ours, one thread", "ratio", "ours, all cores", "ratio"]
        print_table(f"{SIDE} x {SIDE} charts", [*header, "wrong points, ours", "theirs"], against)
    else:
        print("\ntdscontrol is not installed, so the comparison with it is skipped.")
    header = [
        "chart",
        "wrong points",
        "warm",
        "new process",
        "first ever, with compilation",
        "process memory",
    ]
    print_table("Charts, warm and cold", header, ours)
    header = ["chart", f"{SIDE**2:,} points", "ten times as many", "ratio", "peak memory", "at ten times"]
    print_table("Growth with the number of chart points, on one thread", header, growth)


if __name__ == "__main__":
    main()
