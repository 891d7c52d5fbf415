"""The compiled loop over steps: their size, their error, and what is kept of them."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled import Entry, inner
from .collocation import FAILED, FOLLOWED, UNDEFINED, evaluate, size_of, solve_step, tolerance
from .lanes import combine, horner, load, put, total
from .past import ROUNDING, find_step, grow_tree, recall, weigh_present
from .polynomials import (
    DIFFERENTIATION,
    FRACTIONS,
    LEGENDRE_TO_MONOMIAL,
    NODES_TO_LEGENDRE,
    SIZE,
    STAGES,
    Floats,
    Integers,
)

DONE, PAUSED, STORE_FULL, NEEDS_MATRIX, COLLAPSED, NOT_DEFINED = range(6)

_NUMBERS = (
    *("t", "h", "rtol", "atol"),
    "quality",  # the last step's size times the factor that its error allowed
    "growth",  # the most that the next step may grow by
    "slack",  # how far below zero the base of a root may be
    "reach",  # the greatest age that any kernel sees
    "shortest",  # the least time scale that is known beforehand
    "fixed_step",  # if not zero, there is no error control
    "weighed_for",  # the step size of Work.weights
    "factorised_for",  # and of Newton's matrix
    "ceiling",  # the step size up to which fixed-point iteration converges
    "newton_cost",  # of a step, in fixed-point steps; infinite if Newton's method is not to be used
    "held_back",  # fixed-point steps that the ceiling has shortened
    "patience",  # how many of these call for Newton's method
)
_COUNTS = (
    *("differential", "unknown", "implicit", "next_break", "next_output", "projected"),
    *("steps", "rejected", "implicit_steps", "evaluations", "factorisations"),
    "prelude",  # see System
    "fixed_lines",  # of the tape, which iteration does not change in this step
    "setbacks",  # rejections in a row
    "budget",  # attempts left before Python gets its turn
    "trial",  # Newton steps since the method was taken up, or last paid
)
FIELDS = (*_NUMBERS, *_COUNTS)
STATE = np.dtype([*((name, np.float64) for name in _NUMBERS), *((name, np.int64) for name in _COUNTS)])


class Course(NamedTuple):
    breaks: Floats  # where the solution may not be smooth; the last is the horizon
    echoes: Floats  # the ages at which a kernel replays the past sharply
    times: Floats
    output: Floats  # channel, time
    stored: Integers  # for each signal, its channel
    latest: Floats  # for each channel, its value at the present time
    polynomials: Floats  # channel, coefficient
    negative_at: Floats  # for each channel, when it first was clearly negative


@inner
def _step_end(state: Any, span: Integers, edges: Floats, breaks: Floats, echoes: Floats) -> float:
    t, h = state.t, state.h
    # A long step must not pass over a short event that comes back after a delay.
    for k in range(0 if state.fixed_step else len(echoes)):
        ahead = find_step(edges, span[0], span[1], t - echoes[k]) + 8
        if ahead <= span[1]:
            h = min(h, max(edges[ahead & (len(edges) - 1)] + echoes[k] - t, 1e-6 * t + 1e-4 * h))
    while breaks[state.next_break] <= t:
        state.next_break += 1
    target = breaks[state.next_break]
    if t + 1.05 * h >= target:
        return target
    return t + (0.5 * (target - t) if t + 2 * h > target and not state.fixed_step else h)


@inner
def _error(state: Any, work: Any, polynomials: Floats, h: float) -> float:
    """The error of the step's polynomials, in tolerances. Leaves them, and each one's error."""
    _, registers, results, _, _, _, _, scratch, peak, floor, stiffness = work
    worst = 0.0
    for channel in range(len(results)):
        if channel >= state.unknown:
            put(registers, channel, load(registers, results[channel]))
        values, first = load(registers, channel), registers[channel, 0]
        series = combine(NODES_TO_LEGENDRE, values - first)
        put(scratch, channel, series)
        error = max(abs(scratch[channel, STAGES]), 0.1 * abs(scratch[channel, STAGES - 1]))
        put(polynomials, channel, combine(LEGENDRE_TO_MONOMIAL, series))
        polynomials[channel, 0] += first
        if channel < state.differential:
            # Collocation does not look at the slope before the first node, where a switch could hide.
            put(scratch, channel, combine(DIFFERENTIATION, values - first))
            defect = h * registers[results[channel], 0] - scratch[channel, 0]
            error = max(
                abs(defect) / (1 / FRACTIONS[1] + (stiffness[channel] if state.implicit else 0.0)), error
            )
        else:
            # No step resolves a jump or an infinite slope; on a very short one the error is of no effect.
            error *= 0.0 if h < 1e-12 * state.t else min(1.0, h / (1e-7 * max(state.t, state.shortest)))
        error /= tolerance(state, channel, size_of(values), peak[channel], floor[channel])
        scratch[channel, 0] = error
        if not math.isfinite(error):
            return math.inf
        worst = max(worst, error)
    return worst


@inner
def _record(state: Any, work: Any, course: Any, end: float) -> None:
    _, registers, _, _, _, _, _, errors, peak, floor, _ = work
    breaks, _, times, output, _, latest, polynomials, negative_at = course
    t, h = state.t, end - state.t
    first = last = state.next_output
    while last < len(times) and (times[last] < end or end == breaks[-1]):
        last += 1
    state.next_output = last
    for channel in range(len(latest)):
        for k in range(first, last):
            x = (times[k] - t) * (2 / h) - 1
            output[channel, k] = registers[channel, 0] if times[k] == t else horner(polynomials, channel, x)
        latest[channel] = registers[channel, STAGES]
        values = load(registers, channel)
        size = size_of(values)
        peak[channel] = max(peak[channel], size)
        is_noisy = errors[channel, 0] > 0.01 and size_of(values - latest[channel]) < 0.003 * size
        if size < 1e-250 or is_noisy or abs(total(values)) < 0.999999 * SIZE * size:
            floor[channel] = state.atol
        elif FOLLOWED * size > state.atol:
            floor[channel] = 0.0
        limit = -100 * state.atol - min(10 * state.rtol, 0.01) * peak[channel]
        for i in range(registers.shape[1] if negative_at[channel] > end else 0):
            value = registers[channel, i]
            if value < limit:
                share = value / (value - max(registers[channel, i - 1], 0.0)) if i else 0.0
                negative_at[channel] = t + h * (FRACTIONS[i] - share * (FRACTIONS[i] - FRACTIONS[i - 1]))
                break


@inner
def _remember(state: Any, store: Any, stored: Integers, polynomials: Floats, end: float) -> None:
    span, edges, trees = store
    ring, step = len(edges) - 1, span[1]
    edges[(step + 1) & ring] = end
    span[1] += 1
    while span[0] < step and edges[(span[0] + 1) & ring] < end - state.reach - 1e-12 * end:
        span[0] += 1
    for signal in range(len(stored)):
        put(trees, (signal, 2 * (step & ring)), load(polynomials, stored[signal]))


@inner
def _choose_size(state: Any, h: float, error: float, accepted: bool) -> None:
    factor = 0.85 * math.pow(error + 1e-300, -1 / STAGES)
    if not accepted:
        state.rejected += 1
        state.setbacks += 1
        state.h = h * (max(0.2, min(factor, 0.8)) if error < math.inf else 0.3)
        state.growth, state.factorised_for = 1.0, 0.0
        return
    state.steps += 1
    state.implicit_steps += state.implicit
    # Gustafsson's prediction: where the admissible size is falling, it will go on to fall.
    trend, state.quality = h * factor / state.quality, h * factor if factor < 3 else 0.0
    factor = min(factor * max(0.6, min(trend, 1.0)) if factor < 3 else factor, state.growth)
    if state.fixed_step:
        state.h = state.fixed_step
    elif factor > 2:
        state.h = max(h * factor, state.h)  # a step cut short says little of the next
    else:
        state.h = h if 0.95 < factor < 1.15 else h * factor  # the same size keeps the weights and the matrix
    state.growth, state.setbacks = 8.0, 0


@inner
def _choose_method(state: Any, h: float, iterations: int) -> None:
    """Try Newton's method once slow convergence has cost as much as that; go back if it does not pay."""
    if state.implicit:
        state.trial += 1
        if iterations > 7:
            state.factorised_for = 0.0
        if h > 3 * state.newton_cost * state.ceiling:
            state.patience, state.trial = 2 * state.newton_cost, 0
        elif state.trial > 30 and h < 0.7 * state.newton_cost * state.ceiling:
            state.implicit, state.held_back = 0, 0.0
            state.patience *= 2
        return
    if iterations == FAILED or iterations > 20:
        state.ceiling = 0.5 * h if iterations == FAILED else h
    else:
        state.ceiling *= 1.05 if iterations > 10 else 1.5
    if state.h > state.ceiling or iterations == FAILED:
        state.held_back += 1
    if state.held_back > state.patience:
        state.implicit, state.trial = 1, 0
    else:
        state.h = min(state.h, state.ceiling)


@Entry
def advance(states: Any, work: Any, newton: Any, kernels: Any, store: Any, course: Any) -> int:
    """Take steps until the horizon, or until Python has to act; returns which.

    With a budget of zero it leaves the values at t = 0 in the first column of the registers.
    """
    state, registers, latest, panels = states[0], work.registers, course.latest, kernels.panels
    span, edges, trees = store
    if state.steps + state.rejected == 0:
        for term in range(len(panels)):
            for panel in range(panels[term]):
                grow_tree(kernels.edges[term], kernels.trees[term], span[0], panel)
    while state.t < course.breaks[-1]:
        if span[1] - span[0] > len(edges) - 3:
            return STORE_FULL
        if state.implicit and len(newton.pivots) < state.unknown * STAGES:
            return NEEDS_MATRIX
        for step in range(state.projected, span[1]):
            for term in range(len(panels)):
                if panels[term]:
                    grow_tree(edges, trees[kernels.signal[term]], span[0], step)
        state.projected = span[1]

        end = _step_end(state, span, edges, course.breaks, course.echoes)
        h = end - state.t
        recall(kernels, store, state.t, h, work.known)
        if not abs(h - state.weighed_for) < min(ROUNDING * end / 16, 1e-12 * h):
            state.weighed_for, state.fixed_lines = h, state.prelude
            for term in range(len(panels)):
                work.present[term] = weigh_present(kernels, term, state.t, h, work.weights[term])
                if work.present[term]:
                    state.fixed_lines = 0
        for channel in range(len(latest)):
            put(registers, channel, latest[channel])
        evaluate(state, work, np.int64(0))
        if state.budget == 0:
            return PAUSED

        iterations = solve_step(state, work, newton, h)
        error = _error(state, work, course.polynomials, h) if iterations > 0 else math.inf
        accepted = error <= 1 or (state.fixed_step > 0 and error < math.inf)
        if accepted:
            _record(state, work, course, end)
            _remember(state, store, course.stored, course.polynomials, end)
            state.t = end
        _choose_size(state, h, error, accepted)
        _choose_method(state, h, max(iterations, FAILED))
        least = max(2 * ROUNDING * state.t, 1e-150)
        if state.setbacks == 8 or state.h < 1e3 * least:
            for channel in range(len(latest)):
                work.floor[channel] = state.atol
        if state.h < least and state.setbacks > 1:
            undefined = iterations == UNDEFINED or (iterations > 0 and error == math.inf)
            return NOT_DEFINED if undefined else COLLAPSED
        state.h = max(state.h, least)
        state.budget -= 1
        if state.budget == 0:
            return PAUSED
    return DONE
