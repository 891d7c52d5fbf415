"""One step of Radau IIA collocation, for differential and renewal equations together.

A *channel* is one polynomial on the step. The first ``differential`` channels obey differential
equations; the others are formulas, and may jump at the start of a step. Only the first ``unknown``
channels feed back into the equations. Registers hold the channels, then the memory terms.
"""

import math
from typing import Any, NamedTuple

from .._compiled import inlined, inner
from .elimination import factorise, solve
from .lanes import Lanes, combine, load, magnitude, put, total
from .polynomials import DIFFERENTIATION, INTEGRATION, SIZE, STAGES, Floats, Integers
from .tape import run_tape

FAILED, UNDEFINED = -1, -2
FOLLOWED = 1e-6  # the relative error of a channel that is followed below atol


class Work(NamedTuple):
    code: Any
    registers: Floats
    results: Integers  # for each channel, the register of its right-hand side
    sources: Integers  # for each memory term, the channel of its signal
    known: Floats  # term, node: the share of earlier steps
    weights: Floats  # term, from node, to node: the share of this step
    present: Integers  # for each term, whether it has such a share
    change: Floats  # channel, node
    peak: Floats  # for each channel, its largest size so far
    floor: Floats  # for each channel: 0 while it is followed below atol, else atol
    stiffness: Floats  # for each channel, the relative effect of all inputs on its right-hand side


@inlined
def evaluate(state: Any, work: Any, first: int) -> None:
    """The memory terms and right-hand sides, from the channels; the tape runs from its line ``first``."""
    code, registers, results, sources, known, weights, present, _, _, _, _ = work
    for term in range(len(sources)):
        values = load(known, term)
        if present[term]:
            values = values + combine(weights[term], load(registers, sources[term]))
        put(registers, len(results) + term, values)
    run_tape(code, first, registers, state.slack)
    state.evaluations += SIZE


@inner
def size_of(values: Lanes) -> float:
    return total(magnitude(values)) * (1 / SIZE)


@inner
def tolerance(state: Any, channel: int, size: float, peak: float, floor: float) -> float:
    """The error that a channel of this size may have.

    An epidemic can return from a trough far below atol, and when it does depends on the digits there.
    So a channel is followed, to a few digits, for as long as it keeps its sign and is free of noise.
    """
    absolute = floor + FOLLOWED * size
    allowed = state.rtol * size + (absolute if absolute < state.atol else state.atol) + 1e-300
    # A formula may cancel, and then holds the rounding errors of larger numbers.
    return allowed if channel < state.differential or not floor else allowed + 4e-15 * peak


@inner
def _linearise(state: Any, work: Any, newton: Any, h: float) -> None:
    """Newton's matrix, with the memory terms' dependence on this step: a short delay may be stiff too."""
    code, registers, results, sources, _, weights, present, base, peak, _, stiffness = work
    matrix = newton.matrix
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            matrix[row, column] = 0.0
    for channel in range(state.unknown):
        stiffness[channel], corner = 0.0, channel * STAGES - 1
        put(base, channel, load(registers, results[channel]))
        for i in range(1, registers.shape[1]):
            for j in range(1, registers.shape[1]):
                entry = DIFFERENTIATION[j, i] if channel < state.differential else 1.0 if i == j else 0.0
                matrix[corner + j, corner + i] = entry
    for number in range(state.differential + len(sources)):
        term = number - state.differential
        if term >= 0 and not present[term]:
            continue
        source, register = (number, number) if term < 0 else (sources[term], len(results) + term)
        values = load(registers, register)
        size = size_of(values) + 1e-6 * peak[source] + state.atol
        put(registers, register, values + 1e-7 * size)
        run_tape(code, state.fixed_lines, registers, state.slack)
        state.evaluations += SIZE
        for channel in range(state.unknown):
            scale = (h if channel < state.differential else 1.0) / (1e-7 * size)
            for i in range(1, registers.shape[1]):
                slope = scale * (registers[results[channel], i] - base[channel, i])
                if slope == 0 or not math.isfinite(slope):
                    continue
                row, corner = channel * STAGES + i - 1, source * STAGES - 1
                if term < 0:
                    matrix[corner + i, row] -= slope
                else:
                    for j in range(1, registers.shape[1]):
                        matrix[corner + j, row] -= slope * weights[term, j, i]
                if i == 1:
                    stiffness[channel] += abs(slope) * size / (size_of(load(registers, channel)) + state.atol)
        put(registers, register, values)
    run_tape(code, state.fixed_lines, registers, state.slack)
    factorise(newton)
    state.factorisations += 1
    state.factorised_for = h


@inlined
def _improve(state: Any, work: Any, newton: Any, h: float) -> float:
    """One iteration, from right-hand sides that are up to date. Returns the change, in tolerances."""
    _, registers, results, _, _, _, _, change, peak, floor, _ = work
    for channel in range(state.unknown):
        values, result = load(registers, channel), load(registers, results[channel])
        rise = values - registers[channel, 0]
        if channel >= state.differential:
            put(change, channel, result - values)
        elif state.implicit:
            put(change, channel, h * result - combine(DIFFERENTIATION, rise))
            change[channel, 0] = 0.0
        else:
            put(change, channel, h * combine(INTEGRATION, result) - rise)
    if state.implicit:
        matrix, pivots, vector, _, _ = newton
        for k in range(len(pivots)):
            vector[k] = change[k // STAGES, k % STAGES + 1]
        solve(matrix, pivots, vector)
        for k in range(len(pivots)):
            change[k // STAGES, k % STAGES + 1] = vector[k]
    norm = 0.0
    for channel in range(state.unknown):
        values = load(registers, channel) + load(change, channel)
        put(registers, channel, values)
        moved = size_of(load(change, channel)) / tolerance(
            state, channel, size_of(values), peak[channel], floor[channel]
        )
        if moved > norm or math.isnan(moved):
            norm = moved
    return norm


@inner
def solve_step(state: Any, work: Any, newton: Any, h: float) -> int:
    """Solve the collocation equations by fixed-point or Newton iteration; returns the number of iterations.

    The channels come in holding the guess, and the right-hand sides are evaluated at it.
    """
    stale = not abs(h - state.factorised_for) < 0.01 * h
    negligible = 1e-4 + 2e-15 / state.rtol
    last = before = rate = 0.0
    for iteration in range(1, 13 if state.implicit else 31):
        if state.implicit and stale:
            _linearise(state, work, newton, h)
        norm = _improve(state, work, newton, h)
        if not math.isfinite(norm):
            return UNDEFINED
        evaluate(state, work, state.fixed_lines)
        if norm == 0 or (iteration > 1 and norm <= negligible):
            return iteration
        if iteration > 1:
            rate = slowest = norm / last
            if not state.implicit and not last < rate * before:  # its changes can alternate in size
                slowest = last / before
            if slowest < 1 and norm * slowest < 0.002 * (1 - slowest) and norm < 10:
                return iteration
            if state.implicit and iteration > 2 and norm < 0.02:
                return iteration  # down to the rounding errors of an ill-conditioned system
            if iteration > (4 if state.implicit else 9) and norm > before:
                return FAILED
        stale = rate > 0.1 and not stale
        before, last = last, norm
    return FAILED
