"""Equilibria with no closed form, followed to many parameter values at once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from sympy import Symbol

from ...symbolic.points import System
from .arrays import ROUNDING, Arrays, Program

_MOST_STRIDES = 600
_MOST_KNOWN = 200


@dataclass(frozen=True)
class Known:
    """Equilibria at some parameter values, the model's own first. One parameter cannot go beyond ``ends``."""

    values: np.ndarray
    states: np.ndarray
    ends: tuple[float, float] = (-np.inf, np.inf)

    @property
    def floor(self) -> np.ndarray:
        """The size below which a change in each unknown is measured absolutely."""
        first = abs(self.states[0])
        return np.where(first > 1e-14 * first.max(), 1e-2 * first, first.max() or 1.0)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        spans = np.ptp(self.values, axis=0) + 1e-300
        distances = sum(
            abs(np.subtract.outer(points[:, k], self.values[:, k])) / span for k, span in enumerate(spans)
        )
        return np.argmin(distances, axis=1)


def solved(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The solution of each linear system, or NaN."""
    if matrices.shape[-1] == 1:
        return right / matrices[..., 0]
    with suppress(np.linalg.LinAlgError):
        return np.linalg.solve(matrices, right[..., None])[..., 0]
    regular = np.isfinite(np.linalg.slogdet(matrices)[1])
    result = np.full(right.shape, np.nan)
    result[regular] = np.linalg.solve(matrices[regular], right[regular, :, None])[..., 0]
    return result


@lru_cache(maxsize=64)
def _program(system: System) -> tuple[list[int], Program]:
    """The non-zero entries of the equations and then of their Jacobian, row by row, with their places."""
    formulas = [*system.equations, *(slope for row in system.jacobian for slope in row)]
    places = [place for place, formula in enumerate(formulas) if formula != 0]
    return places, Program([formulas[place] for place in places], system.unknowns)


class Solver:
    """Newton's method on a System. A state has a row for each point and a column for each unknown."""

    def __init__(self, system: System, parameters: Callable[[np.ndarray], Arrays]) -> None:
        self.unknowns: Sequence[Symbol] = system.unknowns
        self.equations, self.parameters = system.equations, parameters
        self.places, self.program = _program(system)

    def residuals(self, at: Arrays, state: np.ndarray) -> np.ndarray:
        return self.linearised(at, state)[1]

    def linearised(self, at: Arrays, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobians and the residuals."""
        size = len(self.unknowns)
        table = np.zeros((size * (size + 1), len(state)))
        for place, value in zip(self.places, self.program(at, state.T.copy()), strict=True):
            table[place] = value
        return table[size:].T.reshape(-1, size, size), table[:size].T

    def errors(self, at: Arrays, state: np.ndarray) -> np.ndarray:
        """How far each unknown may be from the exact equilibrium, to first order."""
        jacobians, residuals = self.linearised(at, state)
        here = at.given(dict(zip(self.unknowns, state.T, strict=True)))
        slack = abs(residuals) + np.transpose([here.error(f) + np.zeros(len(state)) for f in self.equations])
        regular = np.isfinite(np.linalg.slogdet(jacobians)[1])
        errors = np.full(state.shape, np.inf)
        errors[regular] = 2 * (abs(np.linalg.inv(jacobians[regular])) @ slack[regular, :, None])[..., 0]
        return errors + ROUNDING * abs(state)

    def orientation(self, at: Arrays, state: np.ndarray) -> np.ndarray:
        """The sign of the Jacobian's determinant, which tells the two branches of a fold apart."""
        return np.linalg.slogdet(self.linearised(at, state)[0])[0]

    def _corrected(self, at: Arrays, state: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The state after Newton's method, and whether each step was much shorter than the one before."""
        previous, fine = np.inf, np.ones(len(state), bool)
        for _ in range(7):
            step = solved(*self.linearised(at, state))
            state, size = state - step, abs(step / scale).max(axis=1)
            fine &= (size <= 0.3 * previous) | (size < 1e-10)
            previous = size
            if not (fine & (size > 1e-10)).any():
                break
        return state, fine & (size < 1e-10)

    def surveyed(self, known: Known, points: np.ndarray, positive: bool) -> Known:
        """The equilibrium at enough values for any of these points to be a short way from one."""
        if points.shape[1] > 1:
            # The golden ratio spreads the choice over both axes of a grid.
            chosen = (np.arange(_MOST_KNOWN) * 0.6180339887498949 % 1 * len(points)).astype(int)
            targets = points[np.unique(chosen)]
            state, done = self.followed(known, targets, 1e-6, positive)
            values, states, ends = targets[done == 1], state[done == 1], known.ends
        else:
            origin, targets = known.values[0], np.array([points.min(axis=0), points.max(axis=0)])
            targets = np.array([np.minimum(targets[0], origin), np.maximum(targets[1], origin)])
            trail = [
                (state.copy(), done.copy())
                for state, done in self._strides(known, targets, 1e-13, positive, 0)
            ]
            values = np.concatenate([origin + done[:, None] * (targets - origin) for _, done in trail])
            states = np.concatenate([state for state, _ in trail])
            low, high = np.where(trail[-1][1] < 1, values[-2:, 0], [-np.inf, np.inf])
            ends = float(low), float(high)
        values, first = np.unique(values, axis=0, return_index=True)
        states = states[first]
        if len(states):  # a poorly determined state is no place to start from
            good = (self.errors(self.parameters(values), states) < 1e-9 * (abs(states) + known.floor)).all(
                axis=1
            )
            good &= (not positive) | (states > -1e-12 * known.floor).all(axis=1)
            values, states = values[good], states[good]
        return Known(np.concatenate([known.values, values]), np.concatenate([known.states, states]), ends)

    def followed(
        self, known: Known, targets: np.ndarray, resolution: float, positive: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Follow straight lines from the nearest known values: the last states, and the shares of the way.

        A path that leaves the positive states is given up, if only these are wanted.
        """
        state, done = np.full((len(targets), len(self.unknowns)), np.nan), np.zeros(len(targets))
        slack = 1e-9 * (abs(targets[:, 0]) + abs(targets[:, 0] - known.values[0, 0]))
        rows = (known.ends[0] - slack <= targets[:, 0]) & (targets[:, 0] <= known.ends[1] + slack)
        if rows.any():
            *_, (state[rows], done[rows]) = self._strides(known, targets[rows], resolution, positive, 1e-4)
        return state, done

    def _strides(
        self, known: Known, targets: np.ndarray, resolution: float, positive: bool, stalled: float
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Tangent predictor and Newton corrector. A stride below ``stalled`` of the way shows a fold."""
        size, floor, nearest = len(targets), known.floor, known.nearest(targets)
        origins, state = known.values[nearest], known.states[nearest]
        done, stride = np.zeros(size), np.ones(size)
        rows = np.arange(size)
        for _ in range(_MOST_STRIDES):
            old, origin, way = state[rows], origins[rows], (targets - origins)[rows]
            scale, here = np.maximum(abs(old), floor), origin + done[rows, None] * way
            at = self.parameters(here)
            jacobians, residuals = self.linearised(at, old)
            room = np.fmin.reduce(abs(here / way) + 1e-4, axis=1)
            nudge = 1e-7 * np.where(room < np.inf, np.fmin(room, 1e6), 1.0)[:, None]
            change = self.residuals(self.parameters(here + nudge * way), old) - residuals
            velocity = np.nan_to_num(-solved(jacobians, change / nudge), posinf=0.0, neginf=0.0)
            length = np.fmin(stride[rows], 2 / abs(velocity / scale).max(axis=1))
            share = np.minimum(done[rows] + length, 1.0)
            guess = old + velocity * (share - done[rows])[:, None]
            there = np.where(share[:, None] == 1, targets[rows], origin + share[:, None] * way)
            new, fine = self._corrected(self.parameters(there), guess, scale)
            moved, corrected = (abs((new - other) / scale).max(axis=1) for other in (old, guess))
            fine &= (corrected <= 0.25 * moved) | (corrected < 1e-4 * np.sqrt(length))
            # Variables that fall at once to zero, where they would stay, have jumped to another branch.
            fallen = abs(new) < (1e-3 * old if positive else 1e-6 * abs(guess) * (abs(guess) > 1e-7 * scale))
            fallen &= abs(old) > 1e-14 * floor
            if (fallen.any(axis=1) & fine).any():
                inflow = self.residuals(at, np.where(fallen, 0.0, old)) != 0
                fine &= ~fallen.any(axis=1) | (fallen & inflow).any(axis=1)
            state[rows[fine]], done[rows[fine]] = new[fine], share[fine]
            stride[rows] = np.where(fine, 2 * length, np.minimum(length, 1 - done[rows]) / 3)
            gone = positive & (state[rows] < -1e-12 * floor).any(axis=1)
            gone |= ~fine & (stride[rows] < stalled * np.minimum(done, 1 - done)[rows])
            rows = rows[(done[rows] < 1) & (stride[rows] > resolution * np.fmax(done[rows], 1e-6)) & ~gone]
            yield state, done
            if not len(rows):
                return

    def searched(self, start: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Positive equilibria by damped Newton steps from ``start``; NaN where there is no convergence."""
        state, found = np.tile(start, (len(targets), 1)), np.full((len(targets), len(start)), np.nan)
        rows = np.arange(len(targets))
        for _ in range(8):
            if not len(rows):
                break
            at = self.parameters(targets[rows])
            for _ in range(6):
                step = solved(*self.linearised(at, state)) / state
                state = state * np.clip(1 - step, 0.1, 5)
            size = abs(step).max(axis=1)
            found[rows[size < 1e-11]] = state[size < 1e-11]
            going = (size >= 1e-11) & (state > 1e-14 * start).all(axis=1)
            rows, state = rows[going], state[going]
        return found
