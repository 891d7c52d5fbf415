"""Equilibria with no closed form, followed to many parameter values at once."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from sympy import Expr, Symbol

from ...symbolic.points import System
from .arrays import ROUNDING, Arrays

_MOST_STRIDES = 600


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


class Solver:
    """Newton's method on a System. A state has a row for each point and a column for each unknown."""

    def __init__(self, system: System, parameters: Callable[[np.ndarray], Arrays]) -> None:
        self.unknowns: Sequence[Symbol] = system.unknowns
        self.equations, self.parameters = system.equations, parameters
        self.slopes: dict[tuple[int, int], Expr] = {
            (i, j): slope
            for i, row in enumerate(system.jacobian)
            for j, slope in enumerate(row)
            if slope != 0
        }

    def _at(self, at: Arrays, state: np.ndarray) -> Arrays:
        return at.given(dict(zip(self.unknowns, state.T, strict=True)))

    def _column(self, of: Callable[[Expr], np.ndarray], size: int) -> np.ndarray:
        return np.stack([np.broadcast_to(of(equation), size) for equation in self.equations], axis=1)

    def residuals(self, at: Arrays, state: np.ndarray) -> np.ndarray:
        return self._column(self._at(at, state), len(state))

    def linearised(self, at: Arrays, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobians and the residuals."""
        here = self._at(at, state)
        jacobians = np.zeros((*state.shape, state.shape[1]))
        for (i, j), slope in self.slopes.items():
            jacobians[:, i, j] = here(slope)
        return jacobians, self._column(here, len(state))

    def errors(self, at: Arrays, state: np.ndarray) -> np.ndarray:
        """How far each unknown may be from the exact equilibrium, to first order."""
        jacobians, residuals = self.linearised(at, state)
        slack = abs(residuals) + self._column(self._at(at, state).error, len(state))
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

    def followed(
        self, origin: np.ndarray, start: np.ndarray, targets: np.ndarray, resolution: float, positive: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """Follow ``start`` along straight lines from ``origin``: the last states, and the shares of the way.

        A path that leaves the positive states is given up, if only these are wanted.
        """
        size = len(targets)
        state, done, stride = np.tile(start, (size, 1)), np.zeros(size), np.ones(size)
        floor = np.where(start != 0, 1e-2 * abs(start), abs(start).max() or 1.0)
        rows = np.arange(size)
        for _ in range(_MOST_STRIDES):
            old, way = state[rows], targets[rows] - origin
            scale, here = np.maximum(abs(old), floor), origin + done[rows, None] * way
            jacobians, residuals = self.linearised(self.parameters(here), old)
            nudge = 1e-7 * np.fmin(np.fmin.reduce(abs(here / way) + 1e-4, axis=1), 1.0)[:, None]
            change = self.residuals(self.parameters(here + nudge * way), old) - residuals
            velocity = np.nan_to_num(-solved(jacobians, change / nudge), posinf=0.0, neginf=0.0)
            length = np.fmin(stride[rows], 2 / abs(velocity / scale).max(axis=1))
            share = np.minimum(done[rows] + length, 1.0)
            guess = old + velocity * (share - done[rows])[:, None]
            there = np.where(share[:, None] == 1, targets[rows], origin + share[:, None] * way)
            new, fine = self._corrected(self.parameters(there), guess, scale)
            moved, corrected = (abs((new - other) / scale).max(axis=1) for other in (old, guess))
            fine &= (corrected <= 0.25 * moved) | (corrected < 1e-4 * np.sqrt(length))
            # A variable that falls to zero at once has jumped to a branch on the boundary.
            vanished = (abs(new) < 1e-6 * abs(guess)) & (abs(guess) > 1e-7 * scale)
            fine &= ~(vanished | positive & (abs(new) < 1e-3 * old)).any(axis=1)
            state[rows[fine]], done[rows[fine]] = new[fine], share[fine]
            stride[rows] = np.where(fine, 2 * length, np.minimum(length, 1 - done[rows]) / 3)
            gone = positive & (state[rows] < 0).any(axis=1)
            gone |= ~fine & (stride[rows] < (1e-3 if positive else 1e-5) * np.minimum(done, 1 - done)[rows])
            rows = rows[(done[rows] < 1) & (stride[rows] > resolution * np.fmax(done[rows], 1e-6)) & ~gone]
            if not len(rows):
                break
        return state, done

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
