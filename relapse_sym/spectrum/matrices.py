"""A large block, evaluated as a matrix. Its determinant is never multiplied out.

The functions of z are enclosed by Arb. The matrix products on a contour are in floating point, with the
a priori bound ``|fl(AB) - AB| <= c*(n + 2)*u*|A||B|`` for complex products, which holds for any order of
summation (Higham, Accuracy and Stability of Numerical Algorithms, sections 3.5 and 3.6).
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from flint import acb, acb_poly, arb, arb_poly
from scipy.linalg import lu, matrix_balance, solve_triangular

from ..model.balls import enclose
from ..model.errors import ModelError
from .blocks import PLAIN, Block, Entry, Key, Stride
from .taylor import Delay, Exterior, Region, float_above, log_of, magnitudes
from .transforms import Transform

_UNDERFLOW = 1e-290  # added to bounds, to cover what gradual underflow loses
_CONTRACTION = 0.7

Cells = list[tuple[int, int, arb]]  # the row, column and value of each entry that is not zero


def contracts(bounds: np.ndarray, ratio: float) -> bool:
    """Whether a nonnegative matrix has spectral radius below ``ratio``, whatever the scaling of its rows.

    Any positive v with ``bounds @ v < ratio*v`` proves it (Collatz and Wielandt).
    """
    if not np.isfinite(bounds).all():
        return False
    try:
        weights = np.linalg.solve(ratio * (1 - 1e-4) * np.eye(len(bounds)) - bounds, np.ones(len(bounds)))
    except np.linalg.LinAlgError:
        return False
    weights = abs(weights) + 1
    for _ in range(3):  # rounding can spoil the small entries of a solution that spans many scales
        image = bounds @ weights * (1 + 1e-10)
        if (image < ratio * weights).all():
            return True
        weights = 1 + image / (ratio * (1 - 1e-4))
    return False


def _balanced(cells: list[Cells], size: int) -> list[Cells]:
    """The matrices in units that even out their entries. The determinant is the same."""
    logs = np.full((size, size), -np.inf)
    for i, j, ball in (cell for part in cells for cell in part):
        logs[i, j] = max(logs[i, j], log_of(abs(ball).upper()) / math.log(2))
    linked = np.isfinite(logs) & ~np.eye(size, dtype=bool)
    # Least squares undoes any choice of units, even round a long cycle; LAPACK then evens the large entries.
    links, known = linked + linked.T.astype(float), np.where(linked, logs, 0)
    shifts = np.linalg.lstsq(np.diag(links.sum(1)) - links, known.sum(1) - known.sum(0), rcond=None)[0]
    evened = np.where(linked, 2.0 ** np.clip(known + shifts - shifts[:, None], -500, 500), 0)
    shifts += np.log2(matrix_balance(evened, permute=False, separate=True)[1][0])
    whole = np.rint(shifts).astype(int).tolist()
    return [[(i, j, ball * arb(2) ** (whole[j] - whole[i])) for i, j, ball in part] for part in cells]


class MatrixBlock(Block):
    """``sum(A[k] * z**power * memory(z))`` over the basis functions k."""

    effort = 10

    def __init__(
        self,
        rows: list[list[Entry]],
        degrees: list[int],
        transforms: dict[int, Transform],
        precision: int,
        at: Callable[[int], Block],
    ) -> None:
        self.size, self.degrees, self.degree = len(rows), np.array(degrees), sum(degrees)
        cells: dict[tuple[Key, int], Cells] = {}
        for i, row in enumerate(rows):
            for j, entry in enumerate(row):
                for key, polynomial in entry.items():
                    for power, coefficient in enumerate(polynomial.coeffs()):
                        if not coefficient.is_zero():
                            cells.setdefault((key, power), []).append((i, j, coefficient.real))
        super().__init__({k: transforms[k] for (key, _) in cells for k in key[1]}, precision, at)
        self.cells = _balanced(list(cells.values()), self.size)
        self.powers = [power for _, power in cells]
        self.memories: list[Delay | Transform | None] = [
            None if key == PLAIN else transforms[key[1][0]] if key[1] else Delay(enclose(key[0], {}))
            for key, _ in cells
        ]
        self.reach = max((memory.reach for memory in self.memories if memory), default=0.0)
        self.is_polynomial = not any(self.memories)
        self._rounding = 8 * (self.size + len(cells) + 4) * 2.0**-53

    @cached_property
    def _arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The coefficient matrices as floats, bounds of their errors, and bounds of their sizes."""
        middles, errors = np.zeros((2, len(self.cells), self.size, self.size))
        for k, cells in enumerate(self.cells):
            for i, j, ball in cells:
                middles[k, i, j] = float(ball)
                errors[k, i, j] = float_above(abs(ball - middles[k, i, j].item()))
        if not np.isfinite(errors).all():
            raise ModelError("a coefficient is beyond the range of floats", "Choose other units.")
        return middles, errors, (abs(middles) + errors) * (1 + self._rounding)

    def models(self, region: Region, order: int) -> list[acb_poly]:
        """Taylor models of the basis functions."""
        z, one = acb_poly([region.center, 1]), acb_poly([1])
        return [
            (memory.model(region, order) if memory else one) * z**power
            for memory, power in zip(self.memories, self.powers, strict=True)
        ]

    def is_root_free(self, region: Exterior) -> bool:
        middles, errors, sizes = self._arrays
        bounds = np.zeros((self.size, self.size))
        with np.errstate(all="ignore"):
            for k, (memory, power) in enumerate(zip(self.memories, self.powers, strict=True)):
                if memory:
                    size = sizes[k] * float_above(memory.size(region))
                else:
                    size = abs(middles[k] - np.diag(self.degrees == power)) + errors[k]
                bounds += size * float(region.radius) ** np.minimum(power - self.degrees, 0.0)[:, None]
            return contracts(bounds * (1 + self._rounding), 0.9)

    def stride(self, region: Region, order: int) -> Stride:
        """With Y near the inverse of D at the centre, bound E = YD - I, and follow log det D through tr E."""
        values, slopes, rests = [], [], []
        for model in self.models(region, 2):
            value, slope = complex(model[0]), complex(model[1])
            values.append(value)
            slopes.append(slope)
            rest = arb_poly(magnitudes(model - acb_poly([acb(value), acb(slope)])))(region.radius)
            rests.append(float_above(rest))
        with np.errstate(all="ignore"):
            return self._stride(
                np.array(values), np.array(slopes), np.array(rests), float_above(region.radius)
            )

    def _stride(self, values: np.ndarray, slopes: np.ndarray, rests: np.ndarray, radius: float) -> Stride:
        middles, errors, sizes = self._arrays
        rounding, identity = self._rounding, np.eye(self.size)
        matrix, derivative = np.tensordot(values, middles, 1), np.tensordot(slopes, middles, 1)
        spans = abs(values) + radius * abs(slopes)
        whole = np.tensordot(spans + rests, sizes, 1)
        unknown = np.tensordot(rests, sizes, 1) + np.tensordot(spans, errors, 1) + _UNDERFLOW
        if not np.isfinite(whole).all():
            return Stride(math.inf)
        # Y is the exact product of triangular and permutation matrices, so its determinant is known.
        permutation, lower, upper = lu(matrix, check_finite=False)
        if not np.diag(upper).all():
            return Stride(math.inf)
        first = np.tril(solve_triangular(lower, identity, lower=True, check_finite=False))
        second = np.triu(solve_triangular(upper, identity, check_finite=False))
        turn = np.angle(np.diag(first)).sum() + np.angle(np.diag(second)).sum()
        phase = np.angle(np.linalg.det(permutation)) - turn
        first = first @ permutation.T
        inverse = second @ first
        change = inverse @ derivative
        residual = abs(inverse @ matrix - identity) + abs(inverse) @ unknown
        residual += 4 * rounding * (abs(second) @ abs(first)) @ (whole + unknown) + _UNDERFLOW
        bounds = (residual + radius * abs(change)) * (1 + rounding)
        # log det(I + E) - h*tr(change) is at most tr(residual) plus the sum of tr(bounds**k)/k for k >= 2.
        power, error = bounds, np.trace(residual)
        for k in range(2, 9):
            power = power @ bounds
            error += np.trace(power) / k
        if not (np.isfinite(error) and np.isfinite(bounds).all()):
            return Stride(math.inf)
        spread = abs(np.linalg.eigvals(bounds)).max()
        ratio = min(1.1 * spread + 0.05, _CONTRACTION)
        error += self.size * ratio**9 / (9 * (1 - ratio))
        load = max(math.sqrt(error / 1.4), 1.03 * spread / _CONTRACTION)
        if load < 1 and not contracts(bounds, ratio):
            load = 1.0
        return Stride(load, float(phase), complex(np.trace(change)))

    def matrices(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrix and its derivative at each point, in floating point."""
        values, slopes = np.empty((2, len(z), len(self.cells)), complex)
        for k, (memory, power) in enumerate(zip(self.memories, self.powers, strict=True)):
            value, slope = memory.floats(z) if memory else (1.0, 0.0)
            values[:, k] = value * z**power
            slopes[:, k] = slope * z**power + (power * value * z ** (power - 1) if power else 0)
        return np.tensordot(values, self._arrays[0], 1), np.tensordot(slopes, self._arrays[0], 1)

    def floats(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        matrix, derivative = self.matrices(z)
        slope = np.zeros_like(z)
        for row in range(self.size):  # holds at a root too, where the matrix has no inverse
            mixed = matrix.copy()
            mixed[:, row] = derivative[:, row]
            slope += np.linalg.det(mixed)
        return np.linalg.det(matrix), slope

    def _offsets(self, matrix: np.ndarray, derivative: np.ndarray) -> np.ndarray:
        """The h at which ``matrix - h*derivative`` is singular."""
        if not (np.isfinite(matrix).all() and np.isfinite(derivative).all()):
            return np.array([np.nan])
        try:
            return 1 / np.linalg.eigvals(np.linalg.solve(matrix, derivative)).astype(complex)
        except np.linalg.LinAlgError:
            return np.zeros(1)

    def newton_steps(self, z: np.ndarray) -> np.ndarray:
        # The nearest root of the linearised matrix: unlike f/f', it is not slowed by the many other roots.
        steps = np.empty_like(z)
        for first in range(0, len(z), 256):
            for k, pair in enumerate(zip(*self.matrices(z[first : first + 256]), strict=True), first):
                offsets = self._offsets(*pair)
                steps[k] = offsets[np.nan_to_num(abs(offsets), nan=np.inf).argmin()]
        return steps

    def guesses(self) -> np.ndarray:
        near_zero = np.array([1e-3 * min(self.scale, 1 / (self.reach or 1e-300))], complex)
        with np.errstate(all="ignore"):
            matrix, derivative = self.matrices(near_zero)
            found = near_zero - self._offsets(matrix[0], derivative[0])
        return found[np.isfinite(found) & (found.imag >= -1e-6 * abs(found))]
