"""Memory terms: the stored solution against kernels, both as piecewise polynomials.

Over each sits a binary tree of L2 projections. Where one factor of an integral is a single polynomial,
the other may be replaced by its projection with no error at all. So a long stretch of steps inside one
panel of a kernel, or many panels inside one step, cost a logarithm; and nothing drifts, as the integral
itself is what is computed.

The block of leaves ``first .. first + count - 1`` is node ``2*first + count - 1``. The store is a ring.
"""

from typing import Any, NamedTuple

import numpy as np

from .compiled import inner
from .polynomials import (
    FALL,
    FRACTIONS,
    GAUSS_NODES,
    GAUSS_WEIGHTS,
    LEGENDRE_TO_MONOMIAL,
    NODES_TO_LEGENDRE,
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
    trees: Floats


@inner
def horner(c: Floats, x: float) -> float:
    square = x * x
    even = c[0] + square * (c[2] + square * (c[4] + square * (c[6] + square * (c[8] + square * c[10]))))
    odd = c[1] + square * (c[3] + square * (c[5] + square * (c[7] + square * (c[9] + square * c[11]))))
    return even + x * odd


@inner
def to_monomial(c: Floats) -> None:
    """Legendre coefficients to monomial ones, in place."""
    for k in range(SIZE):
        total = 0.0
        for j in range(k, SIZE, 2):
            total += LEGENDRE_TO_MONOMIAL[k, j] * c[j]
        c[k] = total


@inner
def _add_legendre(moments: Floats, x: float, weight: float) -> None:
    before, value = 0.0, weight
    for k in range(SIZE):
        moments[k] += value
        before, value = value, RISE[k] * x * value - FALL[k] * before


@inner
def _add_moments(
    moments: Floats, c: Floats, x0: float, x1: float, y0: float, y1: float, width: float
) -> None:
    """Add the integrals of c(x) P_k(y) over a stretch on which x runs from x0 to x1, and y from y0 to y1."""
    for q in range(SIZE):
        part = 0.5 + 0.5 * GAUSS_NODES[q]
        weight = 0.5 * width * GAUSS_WEIGHTS[q] * horner(c, x0 + part * (x1 - x0))
        _add_legendre(moments, y0 + part * (y1 - y0), weight)


@inner
def _mean_product(a: Floats, x0: float, x1: float, b: Floats, y0: float, y1: float) -> float:
    total = 0.0
    for q in range(SIZE):
        part = 0.5 + 0.5 * GAUSS_NODES[q]
        total += GAUSS_WEIGHTS[q] * horner(a, x0 + part * (x1 - x0)) * horner(b, y0 + part * (y1 - y0))
    return 0.5 * total


@inner
def grow_tree(edges: Floats, tree: Floats, oldest: int, leaf: int) -> None:
    """Project onto each block that ends with ``leaf``."""
    ring, nodes = len(edges) - 1, len(tree) - 1
    count = 2
    while (leaf + 1) & (count - 1) == 0 and leaf + 1 - count >= oldest:
        first, half = leaf + 1 - count, count >> 1
        start, middle, end = edges[first & ring], edges[(first + half) & ring], edges[(leaf + 1) & ring]
        node = 2 * first + count - 1
        block = tree[node & nodes]
        for k in range(SIZE):
            block[k] = 0.0
        left, right = (middle - start) / (end - start), (end - middle) / (end - start)
        _add_moments(block, tree[(node - half) & nodes], -1.0, 1.0, -1.0, 2 * left - 1, left)
        _add_moments(block, tree[(node + half) & nodes], -1.0, 1.0, 2 * left - 1, 1.0, right)
        for k in range(SIZE):
            block[k] *= 2 * k + 1
        to_monomial(block)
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
    now, age = edges[end & ring], max(ahead, ages[0])
    if age >= ages[panels] or end <= oldest:
        return 0.0
    panel = find_step(ages, 0, panels, age)
    step = end - 1 if age == ahead else find_step(edges, oldest, end, now - (age - ahead))
    total = 0.0
    while panel < panels and step >= oldest:
        young, old = now - edges[(step + 1) & ring] + ahead, now - edges[step & ring] + ahead
        steps = count = 1
        if old > ages[panel + 1]:
            if age == ages[panel]:
                count = _panels_before(ages, panels, panel, old)
        elif age == young:
            while (step + 1) & (2 * steps - 1) == 0 and step + 1 - 2 * steps >= oldest:
                older = now - edges[(step + 1 - 2 * steps) & ring] + ahead
                if older > ages[panel + 1]:
                    break
                old, steps = older, 2 * steps
        low, high = ages[panel], ages[panel + count]
        reached = min(old, high)
        if reached > age and old > young:
            across, along = 2 / (high - low), 2 / (old - young)
            total += (reached - age) * _mean_product(
                kernel[2 * panel + count - 1],
                (age - low) * across - 1,
                (reached - low) * across - 1,
                tree[(2 * step + 1 - steps) & nodes],
                1 - (age - young) * along,
                1 - (reached - young) * along,
            )
        age = max(age, reached)
        if old <= high:
            step -= steps
        if high <= old:
            panel += count
    return total


@inner
def _add_present(moments: Floats, ages: Floats, kernel: Floats, panels: int, ahead: float, h: float) -> None:
    """Add the kernel's Legendre moments over the part of the present step that lies before ``ahead``."""
    panel = 0
    while panel < panels and ages[panel] < ahead:
        count = _panels_before(ages, panels, panel, ahead)
        low, high = ages[panel], ages[panel + count]
        reached = min(high, ahead)
        _add_moments(
            moments,
            kernel[2 * panel + count - 1],
            -1.0,
            2 * (reached - low) / (high - low) - 1,
            2 * (ahead - low) / h - 1,
            2 * (ahead - reached) / h - 1,
            reached - low,
        )
        panel += count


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
    edges, end = store.edges, store.span[1]
    ring = len(edges) - 1
    for term in range(len(known)):
        tree, row = store.trees[kernels.signal[term]], known[term]
        oldest = max(store.span[0], store.span[2]) if kernels.since_start[term] else store.span[0]
        panels, ages, kernel = kernels.panels[term], kernels.edges[term], kernels.trees[term]
        for i in range(SIZE):
            row[i] = (
                _convolve(ages, kernel, panels, edges, tree, oldest, end, FRACTIONS[i] * h) if panels else 0.0
            )
        for point in range(kernels.first_point[term], kernels.first_point[term + 1]):
            lag, weight = kernels.points[point, 0], kernels.points[point, 1]
            step = find_step(edges, oldest, end, t - lag)
            for i in range(SIZE):
                if _is_present(i, t, h, lag):
                    break
                time = t - lag + FRACTIONS[i] * h
                side = time + _leeway(i, t + h, lag)
                if end <= oldest or (kernels.since_start[term] and side < 0):
                    continue
                while step + 1 < end and edges[(step + 1) & ring] <= side:
                    step += 1
                start, finish = edges[step & ring], edges[(step + 1) & ring]
                x = min(max(2 * (time - start) / (finish - start) - 1, -1.0), 1.0)
                row[i] += weight * horner(tree[(2 * step) & (len(tree) - 1)], x)


@inner
def weigh_present(kernels: Any, term: int, t: float, h: float, weights: Floats, moments: Floats) -> bool:
    """Fill ``weights[i, j]``: what the signal at node j of this step gives to a memory term at node i.

    Returns False, and fills nothing, if the kernel does not reach into the step.
    """
    first, last = kernels.first_point[term], kernels.first_point[term + 1]
    panels, ages = kernels.panels[term], kernels.edges[term]
    if not (panels and ages[0] < h) and not (
        first < last and _is_present(SIZE - 1, t, h, kernels.points[first, 0])
    ):
        return False
    for i in range(SIZE):
        for k in range(SIZE):
            moments[k] = weights[i, k] = 0.0
        _add_present(moments, ages, kernels.trees[term], panels, FRACTIONS[i] * h, h)
        for point in range(first, last):
            lag, weight = kernels.points[point, 0], kernels.points[point, 1]
            if lag == 0:
                weights[i, i] += weight
            elif _is_present(i, t, h, lag):
                _add_legendre(moments, max(2 * (FRACTIONS[i] - lag / h) - 1, -1.0), weight)
        for j in range(SIZE):
            total = 0.0
            for k in range(SIZE):
                total += moments[k] * NODES_TO_LEGENDRE[k, j]
            weights[i, j] += total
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
