"""The admissible values as a space to draw points from, move in, and round to exact numbers."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import islice
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, ctx
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from ..model.deadline import attempt
from ..symbolic.algebra import Field, Ratio, coefficients
from ..symbolic.signs.conditions import compare, comparisons, gap, has_heavy_power, truth_at
from ..symbolic.signs.prover import Region, prove
from .floats import ROUNDING, evaluate, margin

Exact = dict[Symbol, Expr]
Points = np.ndarray  # one row a point, one column a free symbol
Random = np.random.Generator

_DIGITS = (1, 2, 3, 4, 6, 8, 11, 14, 17)
_LADDER = np.array([side * step for step in (0.03, 0.2, 0.6, 1.5, 3, 6, 12, 24) for side in (1, -1)])
_BALL_PRECISION = 500
_LARGEST = 1e100


@lru_cache(maxsize=512)
def solutions_for(formula: Expr, symbols: tuple[Symbol, ...]) -> tuple[tuple[Symbol, Expr], ...]:
    """Ways to make a formula zero by the choice of one symbol, the simplest first. They are not checked."""
    for root in formula.atoms(sp.Pow):
        if root.exp.is_Rational and root.exp.p == 1 and root.exp.q > 1 and formula.count(root) == 1:
            mark = sp.Dummy()
            for _, value in solutions_for(formula.xreplace({root: mark}), (mark,)):
                return solutions_for(root.base - value**root.exp.q, symbols)
    if largest := next((part for part in formula.atoms(sp.Max, sp.Min)), None):
        return tuple(x for a in largest.args for x in solutions_for(formula.xreplace({largest: a}), symbols))

    def linear() -> list[tuple[Symbol, Expr]]:
        field, found = Field([formula]), list[tuple[Any, ...]]()
        top = field.of(formula).numerator
        for x in symbols:
            inside = any(field.generators[n] != x and field.generators[n].has(x) for n in field.used(top))
            if x in field.index and not inside and top.degrees()[field.index[x]] == 1:
                rest, slope = coefficients(top, field.index[x])
                if not rest.is_zero() or len(top) == 1:
                    mixed = len({weight > 0 for weight in slope.coeffs()}) + len(
                        {w > 0 for w in rest.coeffs()}
                    )
                    found.append((mixed, len(slope), len(found), x, field.expr(Ratio(-rest, slope))))
        return [entry[-2:] for entry in sorted(found)]

    def general() -> list[tuple[Symbol, Expr]]:
        for x in sorted(formula.free_symbols & set(symbols), key=lambda x: (formula.count(x), x.name)):
            try:
                roots = [root for root in sp.solve(formula, x, simplify=False) if not root.has(sp.I)]
            except NotImplementedError:
                continue
            if roots:
                return [(x, root) for root in roots[::-1]]
        return []

    return tuple(attempt(2, linear) or attempt(1, general) or ())


class Space:
    """The points of a region. Equations are solved for one symbol each, and the others are free.

    ``anchor`` holds typical values, ``fixed`` those that never move, and ``keep`` the symbols that are
    solved for last. ``coarse`` symbols are exponents, and keep to a grid: SymPy takes minutes over the
    exact value of 1.37^4.73829.
    """

    def __init__(
        self,
        region: Region,
        anchor: Mapping[Symbol, Expr],
        fixed: Mapping[Symbol, Expr],
        keep: Sequence[Symbol] = (),
        seed: int = 0,
        coarse: Collection[Symbol] = (),
    ) -> None:
        self.region, self.fixed, self.typical, self.seed = region, dict(fixed), dict(anchor), seed
        self.exact = {x: value for x, value in fixed.items() if isinstance(value, Expr)}  # the rest are balls
        self._floats = {x: float(evaluate(x, fixed)) for x in fixed}
        others = set().union(*(part.free_symbols for part in region.conditions)) - region.signs.keys()
        self.signs = {**region.signs, **dict.fromkeys(sorted(others, key=str), "real")}
        self.free = [x for x in self.signs if x not in fixed]
        self.solved: list[tuple[Symbol, Expr]] = []
        self.tests = [part for part in region.conditions if not isinstance(part, sp.Eq)]
        for equation in (part for part in region.conditions if isinstance(part, sp.Eq)):
            self._solve(equation, keep)
        self.kinds = np.array([self.signs[x] for x in self.free], dtype=str)
        self.coarse = np.array([x in coarse for x in self.free], dtype=bool)
        self.anchor = np.array([float(evaluate(anchor.get(x, sp.S.One), {})) for x in self.free])

    def _solve(self, equation: Boolean, keep: Sequence[Symbol]) -> None:
        formula = gap(equation)[0]
        for x, value in self.solved:
            formula = formula.xreplace({x: value})
        preferred = tuple(x for x in self.free if x not in keep and formula.has(x))
        options = (preferred and solutions_for(formula, preferred)) or solutions_for(
            formula, tuple(self.free)
        )
        if not options:
            self.tests.append(equation)
            return
        trial = {x: 10 ** np.random.default_rng(k).uniform(-1.5, 1.5, 64) for k, x in enumerate(self.free)}
        x, value = max(
            options[:12],
            key=lambda option: round(4 * np.mean(evaluate(option[1], {**trial, **self._floats}) > 0) + 0.49),
        )
        self.free.remove(x)
        self.solved.append((x, value))
        if self.signs[x] != "real":
            self.tests.append(compare(x, ">" if self.signs[x] == "positive" else ">="))

    def columns(self, points: Points) -> dict[Symbol, Any]:
        """Every symbol's floats at these points."""
        values: dict[Symbol, Any] = dict(self._floats)
        values |= {x: points[..., k] for k, x in enumerate(self.free)}
        for x, value in reversed(self.solved):
            values[x] = evaluate(value, values)
        return values

    def margin(self, condition: Boolean, points: Points, plain: bool = False) -> np.ndarray:
        return np.broadcast_to(margin(condition, self.columns(points), plain), points.shape[:-1])

    def inside(self, points: Points, slack: float = -ROUNDING) -> np.ndarray:
        """Which points seem to satisfy the hypotheses."""
        found = (np.abs(points) < _LARGEST).all(axis=-1)
        found &= ((np.abs(points) > 1 / _LARGEST) | ((points == 0) & (self.kinds != "positive"))).all(axis=-1)
        values = self.columns(points)
        for test in self.tests:
            share = margin(test, values)
            closed = all(gap(part)[1] in (">=", "==") for part in comparisons(test))
            found = found & ((share > abs(slack)) | ((share >= slack) & closed))
        return found

    def draw(self, random: Random, count: int, decades: Sequence[float], zeros: float = 0.12) -> Points:
        """Points about 1 or about the anchor, each spread over one of these numbers of decades either way."""
        shape = (count, len(self.free))
        spread = random.choice(decades, (count, 1))
        near = (random.random((count, 1)) < 0.4) & (self.anchor != 0)
        points = np.where(near, np.abs(self.anchor), 1.0) * 10 ** (spread * random.uniform(-1, 1, shape))
        points *= np.where((self.kinds == "real") & (random.random(shape) < 0.5), -1, 1)
        return self._on_grid(
            np.where((self.kinds != "positive") & (random.random(shape) < zeros), 0.0, points)
        )

    def _on_grid(self, points: Points) -> Points:
        if not self.coarse.any():
            return points
        size = np.clip(np.abs(points), 0.05, 40)
        grid = np.where(size < 2, np.round(size * 20) / 20, np.round(size * 2) / 2)
        return np.where(self.coarse, np.sign(points) * grid, points)

    def admissible(self, random: Random, count: int, decades: Sequence[float], zeros: float = 0.12) -> Points:
        """Up to ``count`` points inside the hypotheses; those outside are moved in, one by one."""
        points = self.draw(random, max(3 * count, 48), decades, zeros)
        for _ in range(5):
            if self.inside(points).sum() >= count or not self.free:
                break
            for test in self.tests:
                outside = ~(self.margin(test, points) > ROUNDING) & ~self.inside(points)
                if outside.any():
                    depth = 10 ** random.uniform(-1.5, 0.7, outside.sum())
                    points[outside] = self._on_grid(self._entered(random, points[outside], test, depth))
        return points[self.inside(points)][:count]

    def _entered(self, random: Random, points: Points, test: Boolean, depth: np.ndarray) -> Points:
        """Points moved past the edge of a hypothesis, as far as ``depth`` if that breaks no other."""
        edge, step = self.to_edge(random, points, test)
        moved = edge + step * depth[:, None] / (1 + depth[:, None] * (step * edge < 0))
        held = [(other, self.margin(other, edge) > ROUNDING) for other in self.tests if other != test]
        for _ in range(7):
            broken = np.zeros(len(points), dtype=bool)
            for other, was_true in held:
                broken |= was_true & ~(self.margin(other, moved) > ROUNDING)
            if not broken.any():
                break
            moved[broken] = edge[broken] + (moved - edge)[broken] / 70
        return moved

    def to_edge(self, random: Random, points: Points, test: Boolean) -> tuple[Points, Points]:
        """Each point moved along one axis to where the test changes its truth, if it does.

        Also the step, of the size of that coordinate, that leads further the same way.
        """
        symbols = set(test.free_symbols)
        for x, value in self.solved:
            symbols |= value.free_symbols if x in symbols else set()
        axes = [k for k, x in enumerate(self.free) if x in symbols]
        if not axes or not len(points):
            return points, np.zeros_like(points)
        rows, axis = np.arange(len(points)), random.choice(axes, len(points))
        mask = np.eye(len(self.free), dtype=bool)[axis]
        formula = gap(test)[0] if test.is_Relational else None

        def truth(coordinate: np.ndarray) -> np.ndarray:
            moved = np.where(mask, coordinate[..., None], points)
            value = self.margin(test, moved) if formula is None else evaluate(formula, self.columns(moved))
            return np.broadcast_to(value > 0, coordinate.shape)

        low = points[rows, axis]
        rungs = np.where(low == 0, 1.0, low) * 10 ** _LADDER[:, None]
        rungs = np.concatenate([rungs, np.where(self.kinds[axis] == "real", -rungs, rungs)])
        start = truth(low)
        changed = truth(rungs) != start
        high = np.where(changed.any(axis=0), rungs[changed.argmax(axis=0), rows], low)
        direction = np.sign(high - low)
        for _ in range(20):  # eightfold, as numpy's cost is in the number of calls
            shares = np.linspace(0, 1, 9)[:, None]
            with np.errstate(all="ignore"):
                grid = np.where(
                    low * high > 0, low * np.abs(high / low) ** shares, low + (high - low) * shares
                )
            grid[0], grid[-1] = low, high
            first = np.maximum((truth(grid) != start).argmax(axis=0), 1)
            low, high = grid[first - 1, rows], grid[first, rows]
        return np.where(mask, high[:, None], points), mask * (direction * np.abs(high))[:, None]

    def near_edge(self, random: Random, points: Points, test: Boolean, closest: float = -9) -> Points:
        """Points on both sides of where a test changes, at relative distances from 10^closest to 0.1."""
        edge, step = self.to_edge(random, points, test)
        offset = step * 10 ** random.uniform(closest, -1, (len(points), 1))
        moved = self._on_grid(np.concatenate([edge - offset, edge + offset])[np.tile(step.any(axis=1), 2)])
        return moved[self.inside(moved)]

    def mutated(self, random: Random, points: Points, strides: np.ndarray) -> Points:
        """Random steps of about ``strides`` decades, in a few coordinates, some of them in unison."""
        shape, rows = points.shape, (*points.shape[:-1], 1)
        chosen = random.random(shape) < random.choice([0.0, 0.3, 1.0], rows)
        chosen |= np.arange(shape[-1]) == random.integers(shape[-1], size=rows)
        together = random.normal(size=rows) * random.choice([1, 1, -1], shape)
        steps = np.where(random.random(rows) < 0.3, together, random.normal(size=shape))
        moved = points * 10 ** np.clip(chosen * steps * strides[..., None], -20, 20)
        rare = (random.random(shape) < 0.03) & (self.kinds != "positive")
        revived = 10 ** random.uniform(-3, 1, shape)
        other = np.where((self.kinds == "real") & (random.random(shape) < 0.7), -moved, 0.0)
        return self._on_grid(np.where(rare, np.where(points == 0, revived, other), moved))

    def completed(self, values: Mapping[Symbol, Expr]) -> Exact | None:
        """Exact values of the free symbols, with the fixed and the solved ones added."""
        known = {**self.exact, **{x: values.get(x, sp.S.One) for x in self.free}}
        for x, value in reversed(self.solved):
            if has_heavy_power(value, known):
                return None
            known[x] = sp.S.One * value.xreplace(known)
            if not np.isfinite(evaluate(known[x], {})):
                return None
        return {**known, **self.fixed}

    def roundings(
        self, point: np.ndarray, keeps: Callable[[Points], np.ndarray] | None = None
    ) -> Iterator[Exact]:
        """The point in exact decimals, the shortest first, as far as they seem to stay inside."""
        texts = [[f"{x:.{digits}g}" if digits < 17 else repr(float(x)) for x in point] for digits in _DIGITS]
        texts = [list(row) for row in dict.fromkeys(map(tuple, texts))]
        rounded = np.array(texts, dtype=float).reshape(len(texts), len(self.free))
        usable = self.inside(rounded) & (keeps(rounded) if keeps else True)
        for row in (row for row, wanted in zip(texts, usable, strict=True) if wanted):
            values = self.completed(dict(zip(self.free, map(sp.Rational, row), strict=True)))
            if values is not None:
                yield values

    def roundings_within(self, point: np.ndarray, error: float) -> Iterator[Exact]:
        return self.roundings(point, lambda rows: np.asarray(np.isclose(rows, point, error, 0).all(axis=1)))

    def on_edge(self, values: Exact, formula: Expr) -> Iterator[Exact]:
        """Exact points at which a formula is zero, each with one symbol changed."""
        for x, value in self.solved:
            formula = formula.xreplace({x: value})
        for x, value in solutions_for(formula, tuple(x for x in self.free if formula.has(x)))[:6]:
            exact = {y: number for y, number in values.items() if isinstance(number, Expr)}
            if np.isfinite(evaluate(value, exact)) and not has_heavy_power(value, exact):
                moved = self.completed({**values, x: sp.S.One * value.xreplace(exact)})
                yield from [moved] if moved is not None else []

    def admits(self, values: Mapping[Symbol, Any]) -> bool | None:
        """Whether the hypotheses hold, rigorously; None if that is not decided."""
        values = {**self.fixed, **values}
        operators = {"positive": ">", "nonnegative": ">="}
        signs = [
            compare(x, operators[sign]) for x, sign in self.signs.items() if sign != "real" and x in values
        ]
        answers = set()
        for test in (*signs, *self.region.conditions):
            answers.add(truth_at(test, values))
            if False in answers:
                return False
        return None if None in answers else True

    @cached_property
    def witness(self) -> Exact | None:
        """Values that certainly satisfy the hypotheses: the typical ones, if they do."""
        return next((x for x in self._candidates() if x is not None and self.admits(x)), None)

    def _candidates(self) -> Iterator[Exact | None]:
        random = np.random.default_rng([self.seed, 3])
        if self.typical:
            yield self.completed({**dict.fromkeys(self.free, sp.Rational(3, 10)), **self.typical})
        if not self.free:
            yield self.completed({})
            return
        for decades in ((0.5, 1), (2, 4, 8)):
            for point in self.admissible(random, 3, decades, zeros=0.02):
                yield from islice(self.roundings(point), 3)
        region = self.region.given(*(compare(x, "==", value) for x, value in self.exact.items()))
        candidate = prove(sp.false, region, 2.0).candidate
        if candidate is not None:
            yield self.completed(candidate)
            yield {**dict.fromkeys(self.signs, sp.S.One), **candidate, **self.fixed}

    @cached_property
    def plausible(self) -> bool:
        """Whether floats show points well inside hypotheses that have no enclosure."""
        points = self.admissible(np.random.default_rng([self.seed, 4]), 8, (0.5, 1))
        inside = points[self.inside(points, 1e-9)][:2]
        return any(self.admits(x) is None for point in inside for x in islice(self.roundings(point), 1))

    def __getstate__(self) -> dict[str, Any]:
        balls = {
            x: (ball.mid().man_exp(), ball.rad().man_exp())
            for x, ball in self.fixed.items()
            if x not in self.exact
        }
        whole = {x: tuple(tuple(map(int, pair)) for pair in pairs) for x, pairs in balls.items()}
        return {**{k: v for k, v in vars(self).items() if k != "witness"}, "fixed": whole}

    def __setstate__(self, state: dict[str, Any]) -> None:
        with ctx.workprec(_BALL_PRECISION):
            balls = {x: arb(*pairs) for x, pairs in state["fixed"].items()}
        vars(self).update(state, fixed={**state["exact"], **balls})

    def point_of(self, values: Mapping[Symbol, Expr]) -> np.ndarray:
        return np.array([float(evaluate(x, {x: sp.S.One, **values})) for x in self.free])
