"""Memory terms: the stored solution against kernels, both as piecewise polynomials.

Over each sits a binary tree of L2 projections. Where one factor of an integral is a single polynomial,
the other may be replaced by its projection with no error at all. So a long stretch of steps inside one
panel of a kernel, or many panels inside one step, cost a logarithm; and nothing drifts, as the integral
itself is what is computed.

The block of leaves ``first .. first + count - 1`` is node ``2*first + count - 1``. The store is a ring.
"""

from typing import Any, NamedTuple

import numpy as np

from .._compiled import inner
from .lanes import combine, horner, load, put, spread, total
from .polynomials import (
    FALL,
    FRACTIONS,
    GAUSS_RULE,
    MOMENTS_TO_MONOMIAL,
    MOMENTS_TO_WEIGHTS,
    RISE,
    SIZE,
    Floats,
    Integers,
)

# Times that differ by less than this, relative to their size, are one time.
ROUNDING = 8e-15


class Store(NamedTuple):
    """Steps ``span[0] <= k < span[1]``; those before ``span[2]`` are the history."""

    span: Integers
    edges: Floats  # a ring, whose length is a power of two
    trees: Floats  # signal, node, coefficient


class Kernels(NamedTuple):
    """One row for each memory term."""

    signal: Integers
    since_start: Integers
    first_point: Integers  # row m has the points first_point[m] .. first_point[m + 1] - 1
    points: Floats  # age, weight
    panels: Integers
    edges: Floats
    limits: Floats  # up to which each panel's polynomial holds
    trees: Floats
    forcing_edges: Floats  # of a known function of time that adds to the term; then infinite
    forcing: Floats


@inner
def _add_moments(sums: Floats, row: int, x: Any, weights: Any) -> None:
    """Add to ``sums[row, k]`` the weighted sum of the Legendre polynomial of degree k at the points x."""
    before = spread(0.0)
    for k in range(sums.shape[1]):
        sums[row, k] += total(weights)
        before, weights = weights, RISE[k] * x * weights - FALL[k] * before


@inner
def grow_tree(edges: Floats, tree: Floats, oldest: int, leaf: int) -> None:
    """Project onto each block that ends with ``leaf``."""
    ring, nodes = len(edges) - 1, len(tree) - 1
    parts, weights = load(GAUSS_RULE, 0), load(GAUSS_RULE, 1)
    count = 2
    while (leaf + 1) & (count - 1) == 0 and leaf + 1 - count >= oldest:
        first, half = leaf + 1 - count, count >> 1
        node, start = (2 * first + count - 1) & nodes, edges[first & ring]
        length = edges[(leaf + 1) & ring] - start
        put(tree, node, 0.0)
        for child in range(first, leaf + 1, half):
            left, right = edges[child & ring], edges[(child + half) & ring]
            share, values = (
                (right - left) / length,
                horner(tree, (2 * child + half - 1) & nodes, 2.0 * parts - 1.0),
            )
            _add_moments(
                tree, node, 2 * share * parts + (2 * (left - start) / length - 1), share * weights * values
            )
        put(tree, node, combine(MOMENTS_TO_MONOMIAL, load(tree, node)))
        count *= 2


@inner
def find_step(edges: Floats, oldest: int, end: int, time: float) -> int:
    """The last step that starts at or before ``time``, or else the oldest."""
    ring = len(edges) - 1
    while end - oldest > 1:
        middle = (oldest + end) >> 1
        if edges[middle & ring] <= time:
            oldest = middle
        else:
            end = middle
    return oldest


@inner
def _panels_before(edges: Floats, panels: int, panel: int, age: float) -> int:
    """The size of the largest block of panels that starts with ``panel`` and ends by ``age``."""
    count = 1
    while panel & (2 * count - 1) == 0 and panel + 2 * count <= panels and edges[panel + 2 * count] <= age:
        count *= 2
    return count


@inner
def _convolve(
    ages: Floats,
    limits: Floats,
    kernel: Floats,
    panels: int,
    edges: Floats,
    tree: Floats,
    oldest: int,
    end: int,
    ahead: float,
) -> float:
    """The kernel against the stored steps, seen from ``ahead`` after the last of them."""
    ring, nodes = len(edges) - 1, len(tree) - 1
    now, age = edges[end & ring], ahead if ahead > ages[0] else ages[0]
    if age >= ages[panels] or end <= oldest:
        return 0.0
    panel = find_step(ages, np.int64(0), panels, age)
    step = end - 1 if age == ahead else find_step(edges, oldest, end, now - (age - ahead))
    sums, parts = spread(0.0), load(GAUSS_RULE, 0)
    while panel < panels and step >= oldest:
        young, old = now - edges[(step + 1) & ring] + ahead, now - edges[step & ring] + ahead
        steps = count = 1
        if old > limits[panel]:
            if age == ages[panel]:
                count = _panels_before(ages, panels, panel, old)
        elif age == young:
            while (step + 1) & (2 * steps - 1) == 0 and step + 1 - 2 * steps >= oldest:
                older = now - edges[(step + 1 - 2 * steps) & ring] + ahead
                if older > limits[panel]:
                    break
                old, steps = older, 2 * steps
        low, high = ages[panel], ages[panel + count]
        reached = old if old < high or old <= limits[panel] else high
        width = reached - age
        if width > 0 and old > young:
            across, along = 2 / (high - low), 2 / (old - young)
            weight = horner(
                kernel, 2 * panel + count - 1, width * across * parts + ((age - low) * across - 1)
            )
            x = (1 - (age - young) * along) - width * along * parts
            sums = sums + width * weight * horner(tree, (2 * step + 1 - steps) & nodes, x)
        if width > 0:
            age = reached
        if reached == old:
            step -= steps
        if high <= old:
            panel += count
    return total(sums * load(GAUSS_RULE, 1))


@inner
def _leeway(node: int, t: float, lag: float) -> float:
    """A jump at the edge of a step is to be seen from inside the step."""
    return ROUNDING * (t + lag) * (1.0 if 2 * node < SIZE else -1.0)


@inner
def _is_present(node: int, t: float, h: float, lag: float) -> bool:
    return lag == 0 or (node > 0 and FRACTIONS[node] * h - lag + _leeway(node, t + h, lag) > 0)


@inner
def recall(kernels: Any, store: Any, t: float, h: float, known: Floats) -> None:
    """Fill ``known[term, node]`` with what the steps before ``t`` give to each memory term."""
    span, edges, trees = store
    ring, end, points = len(edges) - 1, span[1], kernels.points
    for term in range(len(known)):
        tree, blind, panels = trees[kernels.signal[term]], kernels.since_start[term], kernels.panels[term]
        oldest = span[2] if blind and span[2] > span[0] else span[0]
        put(known, term, 0.0)
        if panels:
            ages, limits, kernel = kernels.edges[term], kernels.limits[term], kernels.trees[term]
            for i in range(known.shape[1]):
                known[term, i] = _convolve(
                    ages, limits, kernel, panels, edges, tree, oldest, end, FRACTIONS[i] * h
                )
        times = kernels.forcing_edges[term]
        for i in range(known.shape[1] if times[1] < np.inf else 0):
            time = t + FRACTIONS[i] * h
            panel = find_step(times, np.int64(0), len(times) - 1, time)
            x = 2 * (time - times[panel]) / (times[panel + 1] - times[panel]) - 1
            known[term, i] += horner(kernels.forcing, (term, panel), x)
        for point in range(kernels.first_point[term], kernels.first_point[term + 1]):
            lag, weight = points[point, 0], points[point, 1]
            step = find_step(edges, oldest, end, t - lag)
            for i in range(known.shape[1]):
                if _is_present(i, t, h, lag):
                    break
                time = t - lag + FRACTIONS[i] * h
                side = time + _leeway(i, t + h, lag)
                if end <= oldest or (blind and side < 0):
                    continue
                while step + 1 < end and edges[(step + 1) & ring] <= side:
                    step += 1
                start = edges[step & ring]
                x = 2 * (time - start) / (edges[(step + 1) & ring] - start) - 1
                known[term, i] += weight * horner(
                    tree, 2 * (step & ring), -1.0 if x < -1 else 1.0 if x > 1 else x
                )


@inner
def weigh_present(kernels: Any, term: int, t: float, h: float, weights: Floats) -> bool:
    """Fill ``weights[j, i]``: what the signal at node j of this step gives to a memory term at node i.

    Returns False, and fills nothing, if the kernel does not reach into the step.
    """
    first, last, points = kernels.first_point[term], kernels.first_point[term + 1], kernels.points
    panels, ages, kernel = kernels.panels[term], kernels.edges[term], kernels.trees[term]
    size, parts = len(weights), load(GAUSS_RULE, 0)
    if not (panels and ages[0] < h) and not (first < last and _is_present(size - 1, t, h, points[first, 0])):
        return False
    for i in range(size):
        put(weights, i, 0.0)
        ahead, panel, instant = FRACTIONS[i] * h, np.int64(0), 0.0
        while panel < panels and ages[panel] < ahead:
            count = _panels_before(ages, panels, panel, ahead)
            low, high = ages[panel], ages[panel + count]
            width = (high if high < ahead else ahead) - low
            values = horner(kernel, 2 * panel + count - 1, 2 * width / (high - low) * parts - 1.0)
            x = (2 * (ahead - low) / h - 1) - 2 * width / h * parts
            _add_moments(weights, i, x, width * load(GAUSS_RULE, 1) * values)
            panel += count
        for point in range(first, last):
            lag, weight = points[point, 0], points[point, 1]
            if lag == 0:
                instant += weight
            elif _is_present(i, t, h, lag):
                place = 2 * (ahead - lag) / h - 1 if ahead > lag else -1.0
                _add_moments(weights, i, spread(place), spread(weight / SIZE))
        put(weights, i, combine(MOMENTS_TO_WEIGHTS, load(weights, i)))
        weights[i, i] += instant
    for i in range(size):
        for j in range(i):
            weights[i, j], weights[j, i] = weights[j, i], weights[i, j]
    return True


def new_store(edges: Floats, leaves: Floats) -> Store:
    """A store that holds a history; ``leaves`` is indexed by signal, panel and coefficient."""
    signals, count, _ = leaves.shape
    capacity = 1 << max(6, (2 * count).bit_length())
    store = Store(np.array([0, count, count]), np.zeros(capacity), np.zeros((signals, 2 * capacity, SIZE)))
    store.edges[: count + 1] = edges
    store.trees[:, : 2 * count : 2] = leaves
    return store


def enlarged(store: Store) -> Store:
    """The same steps in a ring of twice the length."""
    return Store(store.span, np.tile(store.edges, 2), np.tile(store.trees, (1, 2, 1)))
