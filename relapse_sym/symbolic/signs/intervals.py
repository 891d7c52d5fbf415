"""Prove a comparison on a box of values by bisection in interval arithmetic. Ends may be infinite."""

import math
import time
from collections.abc import Mapping, Sequence
from functools import reduce

import sympy as sp
from flint import arb, ctx
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from ...model.balls import NoEnclosure, enclose
from ..positivity import Sign
from ..steps import Step
from .conditions import gap

Interval = tuple[float, float]
Box = dict[Symbol, Interval]
_ALL = (-math.inf, math.inf)
_MOST_SYMBOLS = 4
_MOST_BOXES = 20_000
_RISING = {sp.exp: "exp", sp.log: "log", sp.tanh: "tanh", sp.erf: "erf"}


def _outward(low: float, high: float) -> Interval:
    """One step out covers the rounding of a float operation."""
    if math.isnan(low) or math.isnan(high):
        return _ALL
    return math.nextafter(low, -math.inf), math.nextafter(high, math.inf)


def _of_ball(ball: arb) -> Interval:
    if not isinstance(ball, arb) or not ball.is_finite():
        return _ALL
    return (0.0, 0.0) if ball.is_zero() else _outward(float(ball.lower()), float(ball.upper()))


def _sum(a: Interval, b: Interval) -> Interval:
    low, high = _outward(a[0] + b[0], a[1] + b[1])
    return max(low, 0.0) if min(a[0], b[0]) >= 0 else low, min(high, 0.0) if max(a[1], b[1]) <= 0 else high


def _product(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    low, high = _outward(min(corners), max(corners))
    sides = [1 if x[0] >= 0 else -1 if x[1] <= 0 else 0 for x in (a, b)]
    return max(low, 0.0) if sides[0] * sides[1] > 0 else low, min(high, 0.0) if sides[0] * sides[
        1
    ] < 0 else high


def _rising(name: str, x: Interval) -> Interval:
    limits = {"exp": (0.0, math.inf), "log": _ALL, "sqrt": (0.0, math.inf)}.get(name, (-1.0, 1.0))
    low, high = (_of_ball(getattr(arb(end), name)()) if math.isfinite(end) else _ALL for end in x)
    return max(low[0], limits[0]), min(high[1], limits[1])


def bounds(expr: Expr, box: Box) -> Interval:
    """Bounds on the values that a formula takes in the box, wherever it is defined."""
    if expr.is_Symbol:
        return box[expr]
    if expr.is_Rational and expr.q == 1 and abs(expr.p) < 2**53:
        return float(expr.p), float(expr.p)
    if not expr.free_symbols:
        return _of_ball(enclose(expr, {}))
    if expr.is_Add or expr.is_Mul:
        return reduce(_sum if expr.is_Add else _product, (bounds(part, box) for part in expr.args))
    if expr.is_Pow:
        return _power(bounds(expr.base, box), expr.exp, box)
    if expr.func in _RISING:
        return _rising(_RISING[expr.func], bounds(expr.args[0], box))
    if isinstance(expr, sp.sin | sp.cos):
        low, high = bounds(expr.args[0], box)
        if not high - low < 7:
            return -1.0, 1.0
        low, high = _of_ball(getattr(arb(low).union(arb(high)), expr.func.__name__)())
        return max(low, -1.0), min(high, 1.0)
    raise NoEnclosure(f"{expr} has no interval bounds")


def _power(base: Interval, exponent: Expr, box: Box) -> Interval:
    if not exponent.is_Integer:
        return _rising("exp", _product(bounds(exponent, box), _rising("log", base)))
    if abs(exponent) > 100:
        raise NoEnclosure("the power is too high")
    if exponent % 2 == 0:
        base = (0.0 if base[0] <= 0 <= base[1] else min(map(abs, base)), max(map(abs, base)))
    low, high = reduce(_product, [base] * abs(int(exponent)))
    if exponent > 0:
        return low, high
    if low < 0 < high or low == high == 0:
        return _ALL
    first, last = _outward(1 / high if high else -math.inf, 1 / low if low else math.inf)
    return (max(first, 0.0), last) if low >= 0 else (first, min(last, 0.0))


def _holds(span: Interval, operator: str) -> bool:
    return span[0] > 0 or (operator == ">=" and span[0] == 0) or (operator == "!=" and span[1] < 0)


def _fails(span: Interval, operator: str) -> bool:
    if operator == "!=":
        return False
    return span[1] < 0 or (operator == ">" and span[1] == 0) or (operator == "==" and span[0] > 0)


def _middle(span: Interval) -> float:
    low, high = span
    if high == math.inf:
        return 0.0 if low < 0 else max(4 * low, 1.0)
    return min(4 * high, -1.0) if low == -math.inf else (low + high) / 2


def _width(span: Interval) -> float:
    return math.atan(span[1]) - math.atan(span[0])


def by_intervals(
    goal: Boolean, signs: Mapping[Symbol, Sign], known: Sequence[Boolean], seconds: float
) -> tuple[bool, tuple[Step, ...]]:
    """Whether each part of a subdivision either satisfies the goal or misses a hypothesis; and the step."""
    symbols = sorted(goal.free_symbols, key=str)
    usable = [gap(part) for part in known if part.free_symbols <= set(symbols)]
    formula, operator = gap(goal)
    pending: list[Box] = [{x: (0.0, math.inf) if x in signs else _ALL for x in symbols}]
    end, count = time.thread_time() + seconds, 0
    if len(symbols) > _MOST_SYMBOLS:
        return False, ()
    try:
        with ctx.workprec(64):
            while pending:
                box, count = pending.pop(), count + 1
                if _holds(bounds(formula, box), operator) or any(
                    _fails(bounds(f, box), op) for f, op in usable
                ):
                    continue
                widest = max(symbols, key=lambda x: _width(box[x]), default=None)
                if widest is None or _width(box[widest]) < 1e-7:
                    return False, ()
                if count > _MOST_BOXES or time.thread_time() > end:
                    return False, ()
                (low, high), middle = box[widest], _middle(box[widest])
                pending += [{**box, widest: (low, middle)}, {**box, widest: (middle, high)}]
    except (NoEnclosure, OverflowError):
        return False, ()
    sentence = f"Interval bounds show this on each of {(count + 1) // 2} boxes that cover the hypotheses."
    return True, (Step(sentence, (goal,)),)
