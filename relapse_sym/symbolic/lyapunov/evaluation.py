"""A functional along a simulated solution, in floating point."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, Symbol

from ...model.errors import ModelError, Place
from ...model.kernels import Kernel
from ...model.numbers import real_at
from ...model.symbols import AGE

Floats = NDArray[np.float64]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANELS = 24


@dataclass(frozen=True)
class Formulas:
    """V is ``present`` plus, for each of ``stored``, the integral over s of the kernel times that of the body
    over [t - s, t]. ``numbers`` has the value of every symbol that is no variable."""

    present: Expr
    stored: tuple[tuple[Kernel, Expr], ...]
    numbers: Mapping[Symbol, Expr]
    variables: tuple[Symbol, ...]


def _value(expr: Expr, columns: Mapping[Symbol, Floats], numbers: Mapping[Symbol, Expr]) -> Any:
    if not expr.free_symbols & columns.keys():
        return real_at(expr, numbers)
    if expr.is_Symbol:
        return columns[expr]
    operations: dict[Any, Callable[..., Any]] = {sp.Add: np.add, sp.Mul: np.multiply, sp.Pow: np.power}
    parts = [_value(part, columns, numbers) for part in expr.args]
    if expr.func in operations:
        return reduce(operations[expr.func], parts)
    return np.log(*parts) if isinstance(expr, sp.log) else np.exp(*parts)


def _columns(run: Any, variables: tuple[Symbol, ...]) -> tuple[Floats, dict[Symbol, Floats]]:
    remedy = 'Give the result of simulate, or a dict of arrays with the times under "t".'
    try:
        times = np.asarray(run.t if hasattr(run, "t") else run["t"], dtype=float)
        columns = {x: np.asarray(run[x.name], dtype=float) for x in variables}
    except (LookupError, TypeError, ValueError) as error:
        raise ModelError(f"the run lacks the times or a variable: {error}", remedy, Place("run")) from None
    if times.ndim != 1 or any(column.shape != times.shape for column in columns.values()):
        raise ModelError("the arrays of the run differ in shape", remedy, Place("run"))
    if len(times) < 2 or not np.all(np.diff(times) > 0):
        raise ModelError(
            "the run needs two or more times, ascending", "Simulate on a finer grid.", Place("run")
        )
    return times, columns


def _quadrature(kernel: Kernel, numbers: Mapping[Symbol, Expr], span: float) -> tuple[Floats, Floats]:
    """Ages and weights, by Gauss panels; over an infinite range they widen until the kernel has died out."""
    ages = [real_at(point.age, numbers) for point in kernel.points]
    weights = [real_at(point.weight, numbers) for point in kernel.points]
    for piece in kernel.pieces:
        start, endless = real_at(piece.start, numbers), piece.end is sp.oo
        if endless:
            edges = start + np.concatenate([[0], span * np.geomspace(1e-6, 1e6, 120)])
        else:
            edges = np.linspace(start, real_at(piece.end, numbers), _PANELS + 1)
        moment = 0.0
        for low, high in zip(edges, edges[1:], strict=False):
            nodes = low + (high - low) * (_NODES + 1) / 2
            density = np.array([real_at(piece.density, {**numbers, AGE: sp.Rational(s)}) for s in nodes])
            ages, weights = [*ages, *nodes], [*weights, *(panel := density * _WEIGHTS * (high - low) / 2)]
            if endless and high > span and abs(panel @ nodes) <= 1e-15 * moment:
                break
            moment += abs(panel @ nodes)
    return np.array(ages), np.array(weights)


def _stored(kernel: Kernel, body: Floats, times: Floats, numbers: Mapping[Symbol, Expr]) -> Floats:
    from scipy.interpolate import CubicSpline

    usable = times > times[~np.isfinite(body)].max(initial=-np.inf)
    values, endless = np.full(len(times), np.nan), any(piece.end is sp.oo for piece in kernel.pieces)
    if usable.sum() < 2 or (endless and not usable.all()):
        return values
    now, primitive = times[usable], CubicSpline(times[usable], body[usable]).antiderivative()
    total, reached = np.zeros(len(now)), primitive(now)
    ages, weights = _quadrature(kernel, numbers, now[-1] - now[0])
    for age, weight in zip(ages, weights, strict=True):
        before = np.maximum(now[0] - (now - age), 0)
        total += weight * (reached - primitive(now - age + before) + before * body[usable][0])
    values[usable] = total if endless else np.where(now - ages.max(initial=0) >= now[0], total, np.nan)
    return values


def along(formulas: Formulas, run: Any) -> Floats:
    times, columns = _columns(run, formulas.variables)
    with np.errstate(all="ignore"):
        total = _value(formulas.present, columns, formulas.numbers) + np.zeros(len(times))
        for kernel, body in formulas.stored:
            total += _stored(kernel, _value(body, columns, formulas.numbers), times, formulas.numbers)
    return total
