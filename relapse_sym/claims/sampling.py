"""Seeded admissible parameter values, and a search for values that violate a claim."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import TypeVar

import numpy as np
from sympy import Symbol

from .._parallel import run_jobs
from ..model.errors import ModelError
from ..symbolic.signs.conditions import comparisons
from .setting import Setting
from .space import Exact, Points, Random, Space

T = TypeVar("T")
Job = TypeVar("Job")
Violation = Callable[[dict[Symbol, float]], float]

WIDE = (0.5, 1, 1, 2, 2, 3, 6)
_MODERATE = (0.3, 0.6, 1)
_ROUND = 32  # points between two looks at the results; fixed, so that an executor changes nothing
_CHUNK = 8
_CHAINS = 4
_BROOD = 6
_MOST_CONFIRMED = 12


def in_order(work: Callable[[Job], T], jobs: Sequence[Job], executor: Executor | None) -> list[T]:
    results, interrupted = run_jobs(work, jobs, executor, progress=False)
    if interrupted:
        raise KeyboardInterrupt
    return list(results.values())


def spread_points(space: Space, random: Random, count: int, decades: Sequence[float] = WIDE) -> Points:
    """Admissible points, of which about a quarter lie close to the edge of a hypothesis."""
    points = space.admissible(random, count, decades)
    edges = [part for test in space.tests for part in comparisons(test)]
    if edges and len(points) and count >= 4:
        chosen = random.permutation(len(edges))[:4]
        share = max(count // (4 * len(chosen)), 1)
        near = [
            space.near_edge(random, random.permutation(points)[: 2 * share], edges[k], -6)[:share]
            for k in chosen
        ]
        points = np.concatenate([*near, points])[:count]
    return random.permutation(points)


def samples(setting: Setting, count: int, moderate: bool = False) -> list[Exact]:
    """Up to ``count`` exact admissible values of all parameters, the model's own first.

    They span up to twelve decades, and include zeros and the edges of the hypotheses. ``moderate`` ones lie
    within a decade of 1 or of the model's values. Where a hypothesis has no enclosure, it holds in floating
    point only; ``setting.admits`` tells.
    """
    space, random = setting.space, np.random.default_rng([setting.seed, moderate])
    own = {x: value for x, value in setting.model.values.items() if x in space.signs}
    found = [own] if own.keys() == space.signs.keys() and space.admits(own) is not False else []
    if not space.free and not space.solved:
        return found
    wanted = count + count // 4 + 2
    if moderate:
        points = space.admissible(random, 2 * wanted, _MODERATE, zeros=0.05)
        points = points[np.argsort(~space.inside(points, 0.01), kind="stable")]
    else:
        points = spread_points(space, random, wanted)
    for point in points:
        if len(found) >= count:
            break
        close = partial(_close, space, point)
        values = next((x for x in space.roundings(point, close) if space.admits(x) is not False), None)
        found += [values] if values is not None and values not in found else []
    return found[:count] or ([setting.witness] if setting.witness is not None else [])


def _close(space: Space, point: np.ndarray, rounded: Points) -> np.ndarray:
    """Whether rounding kept each margin within a factor of two, so that an edge stays an edge."""
    kept = (np.abs(rounded - point) <= 0.05 * np.abs(point)).all(axis=1)
    for test in space.tests:
        before = space.margin(test, point)
        kept &= np.abs(space.margin(test, rounded) - before) <= 0.5 * np.abs(before)
    return kept


def _violations(violation: Violation, points: Sequence[dict[Symbol, float]]) -> list[float]:
    found = []
    for point in points:
        try:
            with np.errstate(all="ignore"):
                found.append(float(violation(point)))
        except (ArithmeticError, ModelError, np.linalg.LinAlgError):
            found.append(np.nan)
    return found


class _Search:
    def __init__(self, setting: Setting, violation: Violation, confirm: Callable[[Exact], object]) -> None:
        self.setting, self.space, self.violation, self.confirm = setting, setting.space, violation, confirm
        self.tried, self.confirmed = 0, 0
        self.result: object = None

    def scores(self, points: Points) -> np.ndarray:
        columns = {
            x: np.broadcast_to(column, len(points)) for x, column in self.space.columns(points).items()
        }
        rows = [{x: float(column[k]) for x, column in columns.items()} for k in range(len(points))]
        chunks = [rows[k : k + _CHUNK] for k in range(0, len(rows), _CHUNK)]
        results = in_order(partial(_violations, self.violation), chunks, self.setting.executor)
        return np.nan_to_num(np.array([x for chunk in results for x in chunk]), nan=-np.inf, neginf=-np.inf)

    def exceeds(self, least: float, points: Points) -> np.ndarray:
        return self.scores(points) > least

    def visit(self, points: Points) -> np.ndarray:
        """Score the points, and re-check the least extreme of those that violate the claim."""
        scores = self.scores(points)
        self.tried += len(points)
        extent = np.abs(np.log10(np.abs(points) + (points == 0))).max(axis=1, initial=0)
        violating = [k for k in np.argsort(extent - 3 * np.tanh(10 * scores), kind="stable") if scores[k] > 0]
        for k in violating[:3]:
            if self.result is None and self.confirmed < _MOST_CONFIRMED:
                self.confirmed += 1
                rounded = self.space.roundings(points[k], partial(self.exceeds, scores[k] / 4))
                values = next((x for x in rounded if self.space.admits(x)), None)
                self.result = None if values is None else self.confirm(values)
        return scores


def search(
    setting: Setting, violation: Violation, confirm: Callable[[Exact], T | None], evaluations: int = 400
) -> tuple[T | None, int]:
    """The first confirmed violation, and the number of points tried.

    Half of the evaluations are spread over the hypotheses, and the rest climb ``violation`` from the best
    of those. ``violation`` is positive where the claim seems to fail, and NaN where it does not apply.
    ``confirm`` gets exact admissible values near such a point, and returns None to reject them.
    """
    space, random = setting.space, np.random.default_rng([setting.seed, 2])
    state = _Search(setting, violation, confirm)
    pool = np.concatenate(
        [
            space.anchor[None][space.inside(space.anchor[None])],
            space.admissible(random, evaluations // 6, (0.5, 1, 1.5)),
            spread_points(space, random, evaluations // 3),
        ]
    )[: None if space.free else 1]
    scores = np.full(len(pool), -np.inf)
    for start in range(0, len(pool), _ROUND):
        if state.result is None and (start == 0 or setting.remaining() > 1):
            scores[start : start + _ROUND] = state.visit(pool[start : start + _ROUND])
    best = np.argsort(-scores, kind="stable")[:_CHAINS]
    parents, heights, strides = pool[best], scores[best], np.full(len(best), 0.5)
    for generation in range(evaluations // _BROOD if space.free and len(best) else 0):
        if state.result is not None or state.tried >= evaluations or setting.remaining() < 1:
            break
        if generation in (1, 4):  # the lowest climber gives its evaluations to the others
            kept = np.argsort(-heights, kind="stable")[: max(len(heights) - 1, 1)]
            parents, heights, strides = parents[kept], heights[kept], strides[kept]
        rows, shape = np.arange(len(parents)), (len(parents), 4 * _BROOD)
        spread = strides[:, None] * 10 ** random.uniform(-0.6, 0.4, shape)
        children = space.mutated(random, np.repeat(parents[:, None], shape[1], 1), spread)
        inside = space.inside(children)
        inside &= inside.cumsum(axis=1) <= _BROOD
        found = np.full(shape, -np.inf)
        found[inside] = state.visit(children[inside])
        winners, better = found.argmax(axis=1), found.max(axis=1) > heights
        parents[better] = children[rows, winners][better]
        heights = np.maximum(heights, found.max(axis=1))
        strides = np.minimum(np.where(better, 1.2 * spread[rows, winners], 0.6 * strides), 1)
    return state.result, state.tried  # type: ignore[return-value]
