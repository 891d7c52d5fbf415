"""Timing, memory and tables for the benchmarks."""

import statistics
import subprocess
import sys
import time
import tracemalloc


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def median_seconds(work, repeats=7):
    """The median time of warm calls."""
    work()
    return statistics.median(seconds(work) for _ in range(repeats))


def in_turn(ours, peer, repeats=7):
    """Our median time, the peer's, and the median of peer/ours over warm calls made in turn."""
    ours(), peer()
    pairs = [(seconds(ours), seconds(peer)) for _ in range(repeats)]
    columns = [*zip(*pairs, strict=True), [theirs / own for own, theirs in pairs]]
    return tuple(statistics.median(column) for column in columns)


def peak_megabytes(work):
    """The most memory that one call holds in Python objects and NumPy arrays."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


# Linux keeps ru_maxrss across exec, so a small launcher stands between us and the measured process.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


def in_new_process(*arguments, environment=None):
    """Seconds and peak resident megabytes of ``python *arguments``."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, *arguments]
    elapsed, resident = subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, check=True
    ).stdout.split()
    return float(elapsed), int(resident) / (1e6 if sys.platform == "darwin" else 1e3)


def duration(value):
    return f"{value:.2f} s" if value >= 1 else f"{value * 1e3:.3g} ms"


def print_table(title, header, rows):
    print(f"\n### {title}\n")
    for row in [header, ["---"] * len(header), *rows]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
