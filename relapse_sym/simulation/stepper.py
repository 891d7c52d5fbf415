"""The compiled loop over steps: their size, their error, and what is kept of them."""

import math
from typing import Any, NamedTuple

import numpy as np

from .collocation import FAILED, UNDEFINED, evaluate, size_of, solve_step, tolerance
from .compiled import entry, inner
from .past import ROUNDING, find_step, grow_tree, horner, recall, to_monomial, weigh_present
from .polynomials import DIFFERENTIATION, FRACTIONS, NODES_TO_LEGENDRE, SIZE, STAGES, Floats, Integers

DONE, PAUSED, STORE_FULL, NEEDS_MATRIX, COLLAPSED, NOT_DEFINED = range(6)

_NUMBERS = (
    *("t", "h", "rtol", "atol"),
    "slack",  # how far below zero the base of a root may be
    "reach",  # the greatest age that any kernel sees
    "shortest",  # the least time scale that is known beforehand
    "fixed_step",  # if not zero, there is no error control
    "weighed_for",  # the step size of Work.weights
    "factorised_for",  # and of Newton.matrix
    "ceiling",  # the step size up to which fixed-point iteration converges
    "newton_cost",  # of a step, in fixed-point steps; infinite if Newton's method is not to be used
    "held_back",  # fixed-point steps that the ceiling has shortened
    "patience",  # how many of these call for Newton's method
)
_COUNTS = (
    *("differential", "unknown", "implicit", "next_break", "next_output", "culprit"),
    *("steps", "rejected", "implicit_steps", "evaluations", "factorisations"),
    "budget",  # attempts left before Python gets its turn
    "trial",  # Newton steps since the last change of method
)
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
def _grow_trees(kernels: Any, store: Any) -> None:
    for term in range(len(kernels.panels)):
        for panel in range(kernels.panels[term]):
            grow_tree(kernels.edges[term], kernels.trees[term], store.span[0], panel)
    for signal in range(len(store.trees)):
        for step in range(store.span[1]):
            grow_tree(store.edges, store.trees[signal], store.span[0], step)


@inner
def _step_end(state: Any, store: Any, course: Any) -> float:
    t, h = state.t, state.h
    # A long step must not pass over a short event that comes back after a delay.
    for lag in course.echoes:
        ahead = find_step(store.edges, store.span[0], store.span[1], t - lag) + 8
        if ahead <= store.span[1] and not state.fixed_step:
            h = min(h, max(store.edges[ahead & (len(store.edges) - 1)] + lag - t, 1e-6 * t, 1e-4 * h))
    target = course.breaks[state.next_break]
    if t + 1.05 * h >= target:
        return target
    return t + (0.5 * (target - t) if t + 2 * h > target and not state.fixed_step else h)


@inner
def _error(state: Any, work: Any, newton: Any, polynomials: Floats, h: float) -> float:
    """The error of the step's polynomials, in tolerances. Leaves their Legendre coefficients."""
    worst = 0.0
    for channel in range(len(work.results)):
        values, series = work.registers[channel], polynomials[channel]
        for k in range(SIZE):
            total = 0.0
            for j in range(1, SIZE):
                total += NODES_TO_LEGENDRE[k, j] * (values[j] - values[0])
            series[k] = total
        series[0] += values[0]
        error = max(abs(series[STAGES]), 0.1 * abs(series[STAGES - 1]))
        if channel < state.differential:
            # Collocation does not look at the slope before the first node, where a switch could hide.
            defect = h * work.registers[work.results[channel], 0]
            for j in range(1, SIZE):
                defect -= DIFFERENTIATION[0, j] * (values[j] - values[0])
            damping = newton.stiffness[channel] if state.implicit else 0.0
            error = max(abs(defect) / (1 / FRACTIONS[1] + damping), error)
        else:
            # No step resolves a jump or an infinite slope; on a very short one the error is of no effect.
            error *= min(1.0, h / (1e-7 * max(state.t, state.shortest)))
            if h < 1e-12 * state.t:
                error *= 0.0
        error /= tolerance(state, work, channel)
        if not math.isfinite(error):
            state.culprit = channel
            return math.inf
        if error > worst:
            worst, state.culprit = error, channel
    return worst


@inner
def _accept(state: Any, work: Any, store: Any, course: Any, end: float) -> None:
    t, h = state.t, end - state.t
    first = last = state.next_output
    while last < len(course.times) and (course.times[last] < end or end == course.breaks[-1]):
        last += 1
    for channel in range(len(work.results)):
        values, polynomial = work.registers[channel], course.polynomials[channel]
        to_monomial(polynomial)
        for k in range(first, last):
            time = course.times[k]
            course.output[channel, k] = values[0] if time == t else horner(polynomial, 2 * (time - t) / h - 1)
        course.latest[channel] = values[STAGES]
        work.peak[channel] = max(work.peak[channel], size_of(values))
        floor = -100 * state.atol - min(10 * state.rtol, 0.01) * work.peak[channel]
        for i in range(SIZE):
            if values[i] < floor and course.negative_at[channel] > end:
                above = max(values[i - 1], 0.0) if i else 0.0
                back = (FRACTIONS[i] - FRACTIONS[i - 1]) * values[i] / (values[i] - above) if i else 0.0
                course.negative_at[channel] = t + h * (FRACTIONS[i] - back)
    span, ring, step = store.span, len(store.edges) - 1, store.span[1]
    store.edges[(step + 1) & ring] = end
    span[1] += 1
    while span[0] < step and store.edges[(span[0] + 1) & ring] < end - state.reach - 1e-12 * end:
        span[0] += 1
    for signal in range(len(course.stored)):
        for k in range(SIZE):
            store.trees[signal, 2 * (step & ring), k] = course.polynomials[course.stored[signal], k]
    state.t, state.next_output = end, last
    state.steps += 1
    state.implicit_steps += state.implicit


@inner
def _choose_method(state: Any, h: float, iterations: int) -> None:
    """Change to Newton's method once slow convergence has cost as much as trying it, and back if it does not pay."""
    if state.implicit:
        state.trial += 1
        if state.trial > 20 and h < 0.3 * state.newton_cost * state.ceiling and state.newton_cost > 3:
            state.implicit, state.held_back = 0, 0.0
            state.patience *= 2
        return
    if iterations == FAILED or iterations > 20:
        state.ceiling = 0.5 * h if iterations == FAILED else h
    elif iterations > 0:
        state.ceiling *= 1.05
    if state.h > state.ceiling or iterations == FAILED:
        state.held_back += 1
    if state.held_back > state.patience:
        state.implicit, state.trial = 1, 0


@entry
def advance(states: Any, work: Any, newton: Any, kernels: Any, store: Any, course: Any) -> int:
    """Take steps until the horizon, or until Python has to act; returns which.

    With a budget of zero it leaves the values at t = 0 in the first column of the registers.
    """
    state, registers = states[0], work.registers
    channels = len(work.results)
    if state.steps + state.rejected == 0:
        _grow_trees(kernels, store)
    grown = 8.0
    while state.t < course.breaks[-1]:
        if store.span[1] - store.span[0] > len(store.edges) - 3:
            return STORE_FULL
        if state.implicit and len(newton.pivots) < state.unknown * STAGES:
            return NEEDS_MATRIX
        while course.breaks[state.next_break] <= state.t:
            state.next_break += 1
        end = _step_end(state, store, course)
        h = end - state.t
        recall(kernels, store, state.t, h, work.known)
        if not abs(h - state.weighed_for) < min(ROUNDING * end / 16, 1e-12 * h):
            state.weighed_for = h
            for term in range(len(work.sources)):
                work.present[term] = weigh_present(
                    kernels, term, state.t, h, work.weights[term], work.change[0]
                )
        for channel in range(channels):
            for i in range(SIZE):
                registers[channel, i] = course.latest[channel]
        if state.budget == 0:
            evaluate(state, work)
            return PAUSED

        iterations, error = solve_step(state, work, newton, h), math.inf
        if iterations > 0:
            if channels > state.unknown:
                evaluate(state, work)
            for channel in range(state.unknown, channels):
                for i in range(SIZE):
                    registers[channel, i] = registers[work.results[channel], i]
            error = _error(state, work, newton, course.polynomials, h)
        factor = 0.85 * math.pow(error + 1e-300, -1 / STAGES)
        if error <= 1 or (state.fixed_step and error < math.inf):
            _accept(state, work, store, course, end)
            for term in range(len(work.sources)):
                if kernels.panels[term]:
                    grow_tree(
                        store.edges, store.trees[kernels.signal[term]], store.span[0], store.span[1] - 1
                    )
            # An unchanged step size keeps the weights and the matrix; a step cut short says little of the next.
            factor = 1.0 if 0.95 < factor < 1.15 else min(factor, grown)
            state.h = state.fixed_step or (max(h * factor, state.h) if factor > 2 else h * factor)
            grown = 8.0
        else:
            state.rejected += 1
            state.h, grown = h * (max(0.2, min(factor, 0.8)) if error < math.inf else 0.3), 1.0
            state.factorised_for = 0.0
            if state.h < max(2 * ROUNDING * state.t, 1e-150):
                undefined = iterations == UNDEFINED or (iterations > 0 and error == math.inf)
                return NOT_DEFINED if undefined else COLLAPSED
        if iterations > 7:
            state.factorised_for = 0.0
        _choose_method(state, h, FAILED if iterations < 0 else iterations)
        if not state.implicit:
            state.h = min(state.h, state.ceiling)
        state.h = max(state.h, 2 * ROUNDING * state.t)
        state.budget -= 1
        if state.budget == 0:
            return PAUSED
    return DONE
