"""A density as Legendre series on adaptive cells, from its values. The error is only an estimate."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from numpy.polynomial import legendre
from sympy import Expr

from .symbols import AGE

_ORDER, _DIGITS, _MOST_CUTS = 16, 36, 1500
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
_TO_SERIES = (legendre.legvander(_NODES, _ORDER - 1) * _WEIGHTS[:, None] * (np.arange(_ORDER) + 0.5)).T
_SHORT_RULES = [[part.tolist() for part in legendre.leggauss(order)] for order in (4, 6)]


class NoEstimate(ArithmeticError):
    """The quadrature did not converge."""


@dataclass(frozen=True)
class Sampled:
    """The Legendre series of a density on ``start < s < end``; ``logs`` are of its size at the nodes."""

    start: Any
    end: Any
    series: np.ndarray
    logs: list[float]

    @property
    def length(self) -> float:
        return float(self.end - self.start)

    @property
    def size(self) -> float:
        return float(abs(self.series).sum()) * self.length

    @property
    def error(self) -> float:
        last = float(abs(self.series[-2:]).sum())
        return last * self.length if last > 4e-15 * abs(self.series).sum() else 0.0


def function_of(expr: Expr) -> Callable[[Any], Any]:
    """A formula in AGE as an mpmath function."""
    if not expr.has_free(AGE):
        constant = mpmath.inf if expr is sp.oo else mpmath.mpmathify(sp.N(expr, _DIGITS))
        return lambda _: constant
    if expr == AGE:
        return lambda age: age
    if isinstance(expr, sp.Integral):
        return _inner_integral(expr)
    if not (expr.is_Add or expr.is_Mul or expr.is_Pow or isinstance(expr, sp.Function)):
        raise NoEstimate(f"{expr} cannot be evaluated")
    names = {"Add": "fsum", "Mul": "fprod", "Pow": "power", "uppergamma": "gammainc", "Abs": "fabs"}
    call = getattr(mpmath, names.get(type(expr).__name__, type(expr).__name__), None)
    if call is None:
        raise NoEstimate(f"{expr} cannot be evaluated")
    parts = [function_of(part) for part in expr.args]
    if expr.is_Add or expr.is_Mul:
        return lambda age: call([part(age) for part in parts])
    return lambda age: call(*(part(age) for part in parts))


def _inner_integral(integral: sp.Integral) -> Callable[[Any], Any]:
    variable, *limits = integral.limits[0]
    lower, upper = map(function_of, limits)
    if len(integral.limits) > 1 or integral.function.has_free(AGE):
        raise NoEstimate(f"{integral} cannot be evaluated")
    integrand = function_of(integral.function.subs(variable, AGE))
    known: list[tuple[Any, Any]] = []

    def between(a: Any, b: Any) -> Any:
        if abs(b - a) < 0.2 * min(abs(a), abs(b)):
            coarse, fine = (
                (b - a)
                / 2
                * sum(w * integrand((a + b) / 2 + x * (b - a) / 2) for x, w in zip(*rule, strict=True))
                for rule in _SHORT_RULES
            )
            if abs(fine - coarse) < 1e-11 * abs(fine):
                return fine
        with mpmath.workdps(18):
            value, error = mpmath.quad(integrand, [a, b], error=True)
        if not error <= 1e-12 * (1 + abs(value)):
            raise NoEstimate(f"{integral} does not converge")
        return value

    def running(age: Any) -> Any:
        limit = upper(age)
        k = bisect_left(known, (limit,))
        origin, so_far = known[k - 1] if k else (lower(age), 0)
        known.insert(k, (limit, so_far + between(origin, limit)))
        return known[k][1]

    return (lambda age: between(lower(age), upper(age))) if limits[0].has_free(AGE) else running


def _in_floats(expr: Expr) -> Callable[[np.ndarray], Any]:
    """A formula in AGE for arrays. It is quick, but may lose digits or leave the range of floats."""
    from scipy import special

    if not expr.has_free(AGE):
        constant = float(expr)
        return lambda ages: np.full_like(ages, constant)
    if expr == AGE:
        return lambda ages: ages
    calls = {
        "Add": lambda *parts: sum(parts),
        "Mul": lambda *parts: math.prod(parts),
        "Pow": np.power,
        "exp": np.exp,
        "log": np.log,
        "erfc": special.erfc,
        "uppergamma": lambda shape, x: special.gammaincc(shape, x) * special.gamma(shape),
    }
    call = calls.get(type(expr).__name__)
    if call is None:
        slow = function_of(expr)
        return lambda ages: np.array([float(slow(mpmath.mpf(age))) for age in ages.tolist()])
    parts = [_in_floats(part) for part in expr.args]
    return lambda ages: call(*(part(ages) for part in parts))


def _cell(
    function: Callable[[Any], Any], quick: Callable[[np.ndarray], Any] | None, start: Any, end: Any
) -> Sampled:
    if quick and end - start > 1e-4 * end:
        with np.errstate(all="ignore"):
            floats = quick(float(start) + (_NODES + 1) * (float(end - start) / 2))
        if ((abs(floats) > 1e-290) & (abs(floats) < 1e290)).all():
            return Sampled(start, end, _TO_SERIES @ floats, np.floor(np.log2(abs(floats)) + 1).tolist())
    try:
        values = [function((start + end) / 2 + node * (end - start) / 2) for node in _NODES.tolist()]
        floats = np.array([float(value) for value in values])
    except (TypeError, ZeroDivisionError, OverflowError):
        floats = np.array([math.nan])
    if not np.isfinite(floats).all():
        raise NoEstimate(f"the integrand is not a finite real number near {float(start):.6g}")
    logs = [float(max(mpmath.mag(value), -1e300)) if value else -math.inf for value in values]
    return Sampled(start, end, _TO_SERIES @ floats, logs)


def _unresolved_peak(cells: list[Sampled]) -> int | None:
    """A cell in which the samples rise to a sharp maximum. However low that is, a narrow peak may be near."""
    logs = np.array([cell.logs for cell in cells]).ravel()
    with np.errstate(invalid="ignore"):
        rise, fall = logs[1:-1] - logs[:-2], logs[1:-1] - logs[2:]
        sharp = np.flatnonzero(
            (rise >= 0) & (fall >= 0) & (np.maximum(rise, fall) > 30) & np.isfinite(rise + fall)
        )
    if not len(sharp):
        return None
    near = {(sharp[0] + k) // _ORDER for k in range(3)}
    return max(near, key=lambda k: cells[k].length)


def _tail(cells: list[Sampled]) -> float:
    """What lies beyond the last cell, if the last two octaves go on as a geometric series."""
    origin, reach = cells[0].start, cells[-1].end - cells[0].start
    last, before = (
        sum(cell.size for cell in cells[-200:] if low * reach <= cell.start - origin < 2 * low * reach)
        for low in (0.499, 0.2495)
    )
    if cells[-1].logs[-1] > cells[-1].logs[0] + 1:
        return math.inf
    return 0.0 if not last else last * last / (before - last) if last < before else math.inf


def sample(
    density: Expr, start: Expr, end: Expr, tolerance: float, check: Callable[[], None] = lambda: None
) -> tuple[list[Sampled], float]:
    """Cells in order of age, and the estimated integral of their error. ``check`` may stop the work."""
    with mpmath.workdps(_DIGITS):
        function, origin = function_of(density), function_of(start)(0)
        cell_on = partial(_cell, function, _in_floats(density) if tolerance > 1e-12 else None)
        length = mpmath.mpf(1024) if end is sp.oo else function_of(end)(0) - origin
        edges = [origin, *(origin + length / 2**k for k in range(14 if end is sp.oo else 2, -1, -1))]
        cells = [cell_on(a, b) for a, b in pairwise(edges)]
        sizes, errors = [cell.size for cell in cells], [cell.error for cell in cells]
        for _ in range(_MOST_CUTS):
            check()
            tail, k = _tail(cells) if end is sp.oo else 0.0, _unresolved_peak(cells)
            if k is None and sum(errors) + tail <= tolerance * sum(sizes):
                break
            if cells[-1].end > 1e60:
                break
            if k is None and tail > max(errors):
                k, parts = len(cells), [cell_on(cells[-1].end, 2 * cells[-1].end - origin)]
            else:
                k = int(np.argmax(errors)) if k is None else k
                if cells[k].length < 1e-30 * cells[k].end or cells[k].length < 1e-250:
                    break
                middle = (cells[k].start + cells[k].end) / 2
                parts = [cell_on(cells[k].start, middle), cell_on(middle, cells[k].end)]
            cells[k : k + 1] = parts
            sizes[k : k + 1], errors[k : k + 1] = (
                [part.size for part in parts],
                [part.error for part in parts],
            )
        error = 20 * sum(errors) + 2 * (_tail(cells) if end is sp.oo else 0.0) + 1e-15 * sum(sizes)
    if not error <= 1e4 * tolerance * sum(sizes) < math.inf:
        raise NoEstimate(f"the integral of {str(density):.200} does not converge")
    return cells, error
