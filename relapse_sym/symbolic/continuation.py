"""An equilibrium near a given state, and its continuation to other parameter values."""

from collections.abc import Collection, Mapping
from contextlib import suppress

import numpy as np
import sympy as sp
from sympy import Expr, Symbol

from ..model.core import Form
from ..model.errors import ModelError
from ..model.numbers import real_at
from .algebra import is_zero
from .flows import vanishing
from .points import Point, newton, system_on

Values = Mapping[Symbol, Expr]


def completed(
    form: Form, values: Values, state: Mapping[Symbol, float], given: Collection[Symbol]
) -> dict[Symbol, float]:
    """``state`` with each renewal variable that was not given at the value that its equation suggests."""
    state = dict(state)
    for variable in (x for x in form.renewal_order if x not in given):
        known = {**values, **{x: sp.Rational(value) for x, value in state.items()}}
        with suppress(ModelError):
            state[variable] = real_at(form.steady[variable] + variable, known)
    return state


def point_near(form: Form, values: Values, start: Mapping[Symbol, float]) -> Point | None:
    """By Newton's method. Simple fractions and zeros that solve the equations exactly are kept exact."""
    system = system_on(form)
    state = newton(system.in_floats(values), np.array([start[x] for x in system.unknowns]))
    floats = start if state is None else dict(zip(system.unknowns, state.tolist(), strict=True))
    simple = {x: sp.Rational(value).limit_denominator(10**4) for x, value in floats.items()}
    size = max(1e-6, *map(abs, [*floats.values(), *start.values()]))
    if all(abs(simple[x] - value) <= 1e-9 * size for x, value in floats.items()):
        residuals = (
            vanishing(sp.S.One * equation.xreplace({**values, **simple}), ()) for equation in system.equations
        )
        if all(not residual.has(sp.nan, sp.zoo) and is_zero(residual) for residual in residuals):
            return Point(simple, {}, system, values)
    if state is None:
        return None
    zeros = _invariant(form, frozenset(x for x, value in floats.items() if abs(value) <= 1e-14 * size))
    others = {x: value for x, value in floats.items() if x not in zeros}
    return Point(dict.fromkeys(zeros, sp.S.Zero), others, system_on(form, zeros), values)


def _invariant(form: Form, zeros: frozenset[Symbol]) -> frozenset[Symbol]:
    """These variables if, once zero, they stay so whatever the others are; else none."""
    inflows = (vanishing(form.steady[x], zeros) for x in zeros)
    return (
        zeros
        if all(not inflow.has(sp.nan, sp.zoo) and is_zero(inflow) for inflow in inflows)
        else frozenset()
    )


def followed(form: Form, point: Point, target: Values) -> dict[Symbol, float] | None:
    """The state reached along the straight path to other values; None if the branch ends at a fold."""
    zeros = _invariant(form, point.zeros)
    system = system_on(form, zeros)
    state = np.array([point.floats[x] for x in system.unknowns])
    origin = {**target, **point.values}
    done, stride = sp.S.Zero, sp.S.One
    while done < 1 and len(state):
        share = min(done + stride, 1)
        moved = newton(
            system.in_floats({x: origin[x] + share * (target[x] - origin[x]) for x in target}), state
        )
        # A long move may have landed on another branch. Only a short stride may leave the origin.
        if moved is not None and np.abs(moved - state).max() <= 0.1 * max(
            np.abs(state).max(), bool(stride < 1e-3)
        ):
            state, done, stride = moved, share, 2 * stride
        elif (stride := stride / 2) < 1e-7:
            return None
    return {**dict.fromkeys(zeros, 0.0), **dict(zip(system.unknowns, state.tolist(), strict=True))}
