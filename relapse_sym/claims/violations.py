"""The search for values at which a condition fails. Floats lead the way; only Arb confirms."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np
import sympy as sp
from sympy import Expr
from sympy.logic.boolalg import Boolean

from ..symbolic.signs.conditions import compare, comparisons, gap, truth_at
from .floats import ROUNDING
from .sampling import WIDE, in_order
from .space import Exact, Points, Space

_EXTREME = (6, 10, 20, 40)
_ISLANDS = 3
_MOST_CHECKS = 40


@dataclass
class Findings:
    """``tried`` counts the points where the claim held. ``doubt`` is a violation that floats alone show."""

    values: Exact | None = None
    tried: int = 0
    doubt: Exact | None = None

    def __add__(self, other: "Findings") -> "Findings":
        values = other.values if self.values is None else self.values
        return Findings(values, self.tried + other.tried, self.doubt or other.doubt)


class _Hunt:
    def __init__(self, space: Space, claim: Boolean, seed: tuple[int, int]) -> None:
        self.space, self.claim, self.random = space, claim, np.random.default_rng(seed)
        self.found, self.checks = Findings(), 0

    @property
    def done(self) -> bool:
        return self.found.values is not None

    def confirm(self, candidates: Iterable[Exact], suspected: bool = False) -> None:
        for values in candidates:
            if self.done or self.checks >= _MOST_CHECKS * (1 + suspected):
                return
            self.checks += 1
            truth = truth_at(self.claim, values)
            admitted = truth is not True and self.space.admits(values)
            if truth is False and admitted:
                self.found.values = values
            elif suspected and truth is not True and admitted is not False:
                self.found.doubt = values

    def examine(self, points: Points, ties: int = 2) -> np.ndarray:
        """The claim's margins. The plainest violations are re-checked, and a few points that are close."""
        margins = self.space.margin(self.claim, points)
        self.found.tried += int((margins >= -ROUNDING).sum())
        extent = np.abs(np.log10(np.abs(points) + (points == 0))).max(axis=1, initial=0) + (points == 0).any(
            1
        )
        violating = np.flatnonzero(margins < -ROUNDING)
        ranks = extent[violating] - np.log10(-margins[violating]) / 2
        for k in violating[np.argsort(ranks, kind="stable")[:3]]:
            least = min(margins[k] / 4, -ROUNDING)
            rounded = self.space.roundings(points[k], partial(self.falls_below, least))
            self.confirm(islice(rounded, 3), suspected=True)
        close = np.flatnonzero(np.abs(margins) <= ROUNDING)
        for k in close[np.argsort(extent[close], kind="stable")[:ties]]:
            self.confirm(islice(self.space.roundings(points[k]), 1))
        return np.where(np.isnan(margins), np.inf, margins)

    def falls_below(self, margin: float, points: Points) -> np.ndarray:
        return self.space.margin(self.claim, points) <= margin

    def glance(self) -> Findings:
        for decades in ((0.5, 1), WIDE):
            if not self.done:
                self.examine(self.space.admissible(self.random, 96, decades), ties=1)
        return self.found

    def thoroughly(self, start: Points) -> Findings:
        space, random = self.space, self.random
        pool = np.concatenate([start[space.inside(start)], space.admissible(random, 1500, WIDE)])
        margins = self.examine(pool, ties=4)
        if not len(pool) or not space.free:
            return self.found
        for points in self.batches(pool):
            pool, margins = np.concatenate([pool, points]), np.concatenate([margins, self.examine(points)])
            if self.done:
                return self.found
        self.exact_edges(pool)
        self.descend(pool, margins)
        return self.found

    def batches(self, pool: Points) -> Iterator[Points]:
        """Points by the edges of the hypotheses, by the zeros of the sums in the claim, and far out."""
        space, random = self.space, self.random
        edges = [part for test in space.tests for part in comparisons(test)]
        for group in (edges, comparisons(self.claim), [compare(x, ">") for x in _sums(self.claim)]):
            for k in random.permutation(len(group))[:4]:
                yield space.near_edge(random, random.permutation(pool)[:96], group[k], -13)
        yield space.admissible(random, 800, _EXTREME)

    def exact_edges(self, pool: Points) -> None:
        """A strict claim may fail only where something is exactly zero, which floats never hit."""
        closed = [part for test in self.space.tests for part in comparisons(test) if gap(part)[1] == ">="]
        strict = [part for part in comparisons(self.claim) if gap(part)[1] in (">", "!=")]
        formulas = [gap(part)[0] for part in (*closed, *strict)] + _sums(self.claim)[:6] * bool(strict)
        moderate = np.concatenate([self.space.admissible(self.random, 2, (0.5,), zeros=0), pool[:2]])[:2]
        starts = [values for point in moderate for values in islice(self.space.roundings(point), 1)]
        self.checks = 0
        self.confirm(filter(None, [self.space.completed({})]))
        for formula in formulas[:10]:
            self.confirm(moved for values in starts for moved in self.space.on_edge(values, formula))

    def descend(self, pool: Points, margins: np.ndarray) -> None:
        """Evolution strategies with one parent each, on two measures of the margin."""
        space, random = self.space, self.random
        clear = np.flatnonzero((margins > ROUNDING) & np.isfinite(margins))
        if not len(clear):
            return
        for plain in (False, True):

            def heights(points: Points, plain: bool = plain) -> np.ndarray:
                found = space.margin(self.claim, points, plain)
                # Where rounding decides the sign, the way down leads nowhere.
                return np.where((np.abs(found) > ROUNDING) & space.inside(points), found, np.inf)

            lowest = clear[np.argsort(heights(pool[clear]), kind="stable")[:16]]
            parents = pool[np.concatenate([lowest, clear[:4], random.choice(clear, 28)])]
            best, strides, rows = heights(parents), np.full(len(parents), 0.5), np.arange(len(parents))
            for generation in range(1, 49):
                if self.done:
                    return
                spread = strides[:, None] * 10 ** random.uniform(-1, 0.5, (len(parents), 16))
                children = space.mutated(random, np.repeat(parents[:, None], 16, axis=1), spread)
                found = heights(children)
                winners = found.argmin(axis=1)
                better = found[rows, winners] < best
                parents[better], best[better] = children[rows, winners][better], found[rows, winners][better]
                strides = np.clip(np.where(better, 1.5 * spread[rows, winners], strides / 2), 1e-15, 1)
                self.found.tried += int((np.isfinite(found) & (found > 0)).sum())
                if generation % 8 == 0:
                    self.examine(parents[np.isfinite(best)], ties=0)


def _sums(claim: Boolean) -> list[Expr]:
    """The sums that can change sign inside a claim, the shortest first."""
    sums = (x for x in claim.atoms(sp.Add) if any(term.could_extract_minus_sign() for term in x.args))
    return sorted((x for x in sums if x.free_symbols <= claim.free_symbols), key=sp.default_sort_key)[:40]


def glance(space: Space, claim: Boolean, seed: int) -> Findings:
    """A few hundred points, which is enough for most false claims."""
    return _Hunt(space, claim, (seed, 10)).glance()


def in_decimals(space: Space, claim: Boolean, values: Exact) -> Exact:
    """A counterexample near this one whose values are short decimals, if there is one."""
    if all(values[x].is_Rational and 10**12 % values[x].q == 0 for x in space.free):
        return values
    point = space.point_of(values)
    nearby = space.roundings_within(point, 0.01)
    return next((x for x in islice(nearby, 3) if truth_at(claim, x) is False and space.admits(x)), values)


def _island(space: Space, claim: Boolean, start: Points, seed: tuple[int, int]) -> Findings:
    return _Hunt(space, claim, seed).thoroughly(start)


def hunt(
    space: Space,
    claim: Boolean,
    seed: int,
    executor: Executor | None,
    hint: Exact | None = None,
    islands: int = _ISLANDS,
) -> Findings:
    """Independent thorough searches. The result is that of running them in order until one succeeds."""
    start = np.empty((0, len(space.free)))
    if hint is not None:
        first = _Hunt(space, claim, (seed, 11))
        start = space.point_of(hint)[None]
        first.confirm(space.roundings(start[0]))
        first.confirm(filter(None, [space.completed(hint)]))
        first.confirm([{**dict.fromkeys(space.signs, sp.S.One), **hint, **space.fixed}])
        if first.done:
            return first.found
    work, seeds = partial(_island, space, claim, start), [(seed, 20 + k) for k in range(islands)]
    total = Findings()
    for found in map(work, seeds) if executor is None else in_order(work, seeds, executor):
        total += found
        if total.values is not None:
            break
    return total
