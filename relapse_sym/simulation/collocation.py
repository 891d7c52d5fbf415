"""One step of Radau IIA collocation, for differential and renewal equations together.

A *channel* is one polynomial on the step. The first ``differential`` channels obey differential
equations; the others are formulas, and may jump at the start of a step. Only the first ``unknown``
channels feed back into the equations. Registers hold the channels, then the memory terms.
"""

import math
from typing import Any, NamedTuple

from .compiled import inner
from .polynomials import DIFFERENTIATION, INTEGRATION, SIZE, STAGES, Floats, Integers
from .tape import run_tape

FAILED, UNDEFINED = -1, -2


class Work(NamedTuple):
    code: Any
    registers: Floats
    results: Integers  # for each channel, the register of its right-hand side
    sources: Integers  # for each memory term, the channel of its signal
    known: Floats  # term, node: the share of earlier steps
    weights: Floats  # term, node, node: the share of this step
    present: Integers  # for each term, whether it has such a share
    change: Floats  # channel, node
    peak: Floats  # for each channel, its largest size so far


class Newton(NamedTuple):
    matrix: Floats
    pivots: Integers
    vector: Floats
    stiffness: Floats  # for each channel, the relative effect of all inputs on its right-hand side


@inner
def evaluate(state: Any, work: Any) -> None:
    """The memory terms and right-hand sides, from the channels."""
    registers, channels = work.registers, len(work.results)
    for term in range(len(work.sources)):
        signal = registers[work.sources[term]]
        for i in range(SIZE):
            total = work.known[term, i]
            if work.present[term]:
                for j in range(SIZE):
                    total += work.weights[term, i, j] * signal[j]
            registers[channels + term, i] = total
    run_tape(work.code, registers, state.slack)
    state.evaluations += SIZE


@inner
def size_of(values: Floats) -> float:
    total = 0.0
    for i in range(SIZE):
        total += abs(values[i])
    return total / SIZE


@inner
def tolerance(state: Any, work: Any, channel: int) -> float:
    allowed = state.atol + state.rtol * size_of(work.registers[channel])
    # A formula may cancel, and then holds the rounding errors of larger numbers.
    return allowed if channel < state.differential else allowed + 4e-15 * work.peak[channel]


@inner
def _factorise(matrix: Floats, pivots: Integers) -> None:
    """Gaussian elimination with partial pivoting; it skips zeros, of which compartment models have many."""
    size = len(pivots)
    for k in range(size):
        best = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[best, k]):
                best = i
        pivots[k] = best
        if best != k:
            for j in range(size):
                matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
        matrix[k, k] = 1 / matrix[k, k]
        pivot_row = matrix[k, k + 1 :]
        for i in range(k + 1, size):
            if matrix[i, k] != 0:
                factor = matrix[i, k] = matrix[i, k] * matrix[k, k]
                row = matrix[i, k + 1 :]
                for j in range(len(row)):
                    row[j] -= factor * pivot_row[j]


@inner
def _solve(matrix: Floats, pivots: Integers, vector: Floats) -> None:
    size = len(pivots)
    for i in range(size):
        total, vector[pivots[i]] = vector[pivots[i]], vector[i]
        for j in range(i):
            total -= matrix[i, j] * vector[j]
        vector[i] = total
    for i in range(size - 1, -1, -1):
        total = vector[i]
        row, solved = matrix[i, i + 1 :], vector[i + 1 :]
        for j in range(len(row)):
            total -= row[j] * solved[j]
        vector[i] = total * matrix[i, i]


@inner
def _linearise(state: Any, work: Any, newton: Any, h: float) -> None:
    """Newton's matrix, with the memory terms' dependence on this step: a short delay may be stiff too."""
    registers, matrix, base = work.registers, newton.matrix, work.change
    channels, saved = len(work.results), newton.vector
    for row in range(len(matrix)):
        for column in range(len(matrix)):
            matrix[row, column] = 0.0
    for channel in range(state.unknown):
        newton.stiffness[channel] = 0.0
        corner = channel * STAGES - 1
        for i in range(SIZE):
            base[channel, i] = registers[work.results[channel], i]
        for i in range(1, SIZE):
            if channel < state.differential:
                for j in range(1, SIZE):
                    matrix[corner + i, corner + j] = DIFFERENTIATION[i, j]
            else:
                matrix[corner + i, corner + i] = 1.0
    for number in range(state.differential + len(work.sources)):
        term = number - state.differential
        if term >= 0 and not work.present[term]:
            continue
        source = number if term < 0 else work.sources[term]
        values = registers[number if term < 0 else channels + term]
        size = size_of(values) + 1e-6 * work.peak[source] + state.atol
        shift = 1e-7 * size
        for i in range(SIZE):
            saved[i] = values[i]
            values[i] += shift
        run_tape(work.code, registers, state.slack)
        state.evaluations += SIZE
        for channel in range(state.unknown):
            scale = (h if channel < state.differential else 1.0) / shift
            for i in range(1, SIZE):
                slope = scale * (registers[work.results[channel], i] - base[channel, i])
                if slope == 0 or not math.isfinite(slope):
                    continue
                row = matrix[channel * STAGES + i - 1, source * STAGES :]
                if term < 0:
                    row[i - 1] -= slope
                else:
                    for j in range(1, SIZE):
                        row[j - 1] -= slope * work.weights[term, i, j]
                if i == 1:
                    newton.stiffness[channel] += (
                        abs(slope) * size / (size_of(registers[channel]) + state.atol)
                    )
        for i in range(SIZE):
            values[i] = saved[i]
    run_tape(work.code, registers, state.slack)
    _factorise(matrix, newton.pivots)
    state.factorisations += 1
    state.factorised_for = h


@inner
def _find_change(state: Any, work: Any, newton: Any, h: float) -> None:
    registers, change = work.registers, work.change
    for channel in range(state.unknown):
        values, result = registers[channel], registers[work.results[channel]]
        if channel >= state.differential:
            for i in range(SIZE):
                change[channel, i] = result[i] - values[i]
            continue
        change[channel, 0] = 0.0
        for i in range(1, SIZE):
            total = 0.0
            if state.implicit:
                for j in range(1, SIZE):
                    total += DIFFERENTIATION[i, j] * (values[j] - values[0])
                change[channel, i] = h * result[i] - total
            else:
                for j in range(1, SIZE):
                    total += INTEGRATION[i - 1, j - 1] * result[j]
                change[channel, i] = h * total - (values[i] - values[0])
    if state.implicit:
        for channel in range(state.unknown):
            for i in range(STAGES):
                newton.vector[channel * STAGES + i] = change[channel, i + 1]
        _solve(newton.matrix, newton.pivots, newton.vector)
        for channel in range(state.unknown):
            for i in range(STAGES):
                change[channel, i + 1] = newton.vector[channel * STAGES + i]


@inner
def solve_step(state: Any, work: Any, newton: Any, h: float) -> int:
    """Solve the collocation equations by fixed-point or Newton iteration; returns the number of iterations.

    The channels come in holding the guess.
    """
    registers = work.registers
    stale = not abs(h - state.factorised_for) < 0.01 * h
    negligible = max(1e-4, 2e-15 / state.rtol)
    last = before = rate = 0.0
    for iteration in range(1, 13 if state.implicit else 31):
        evaluate(state, work)
        if state.implicit and stale:
            _linearise(state, work, newton, h)
        _find_change(state, work, newton, h)
        norm = 0.0
        for channel in range(state.unknown):
            for i in range(SIZE):
                registers[channel, i] += work.change[channel, i]
            moved = size_of(work.change[channel]) / tolerance(state, work, channel)
            if not math.isfinite(moved):
                return UNDEFINED
            norm = max(norm, moved)
        if norm == 0 or (iteration > 1 and norm <= negligible):
            return iteration
        if iteration > 1:
            rate = norm / last
            # The changes of a fixed-point iteration can alternate in size.
            slowest = rate if state.implicit else max(rate, last / before) if iteration > 2 else 1.0
            if slowest < 1 and norm * slowest < 0.002 * (1 - slowest) and norm < 10:
                return iteration
            if state.implicit and iteration > 2 and norm < 0.02:
                return iteration  # down to the rounding errors of an ill-conditioned system
            if iteration > (4 if state.implicit else 9) and norm > before:
                return FAILED
        stale = rate > 0.1 and not stale
        before, last = last, norm
    return FAILED
