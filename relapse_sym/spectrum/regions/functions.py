"""A characteristic function at many points: its values, and its zeros right of a line."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy as sp
from sympy import Expr

from ...model.deadline import attempt
from ...symbolic import algebra
from ...symbolic.graphs import irreducible_blocks
from ...symbolic.linearisation import CharacteristicMatrix, Z
from ..system import layout
from .arrays import Arrays, is_zero
from .determinants import Polynomial, block_of
from .tables import Transforms
from .winding import BLOCKED


@dataclass(frozen=True)
class _DivisorZero:
    """A zero of a typed function's denominator, and how often the numerator shares it, for generic values."""

    place: Expr
    multiplicity: int
    shared: int


@lru_cache(maxsize=64)
def _divisor_zeros(matrix: CharacteristicMatrix) -> list[_DivisorZero] | None:
    def found() -> list[_DivisorZero] | None:
        zeros = sp.roots(matrix.divisor, Z)
        if sum(zeros.values()) < sp.degree(matrix.divisor, Z):
            return None
        numerator = matrix.matrix[0].xreplace({x: kernel.transform(Z) for x, kernel in matrix.transforms})

        def vanishes(order: int, place: Expr) -> bool:
            value = numerator.diff(Z, order).subs(Z, place)
            return algebra.is_zero(value) or sp.expand(value) == 0

        return [
            _DivisorZero(place, times, next((k for k in range(times) if not vanishes(k, place)), times))
            for place, times in zeros.items()
        ]

    return attempt(10, found) if matrix.divisor.has(Z) else []


class Functions:
    """``det(matrix)/divisor`` at ``size`` points. Only those marked ``finite`` may be asked about."""

    def __init__(self, matrix: CharacteristicMatrix, at: Arrays, size: int) -> None:
        numbers = {symbol: (k,) for k, (symbol, _) in enumerate(matrix.transforms)}
        self.transforms = Transforms([kernel for _, kernel in matrix.transforms], at, size)
        self.entries: dict[tuple[int, int], Polynomial] = {}
        self.finite = self.transforms.finite.copy()
        for place, monomials in layout(matrix).items():
            for (power, symbol), formula in monomials.items():
                value, error = at(formula), at.error(formula)
                if not (is_zero(value) and is_zero(error)):
                    self.entries.setdefault(place, {})[power, numbers.get(symbol, ())] = value, error
                    self.finite &= np.isfinite(value + error)
        self.blocks = []
        self.neutral = False  # whether a factor z, from a variable that feeds back on nothing, is left out
        lone = all(list(self.entries[i, i]) == [(1, ())] for i in range(len(matrix.degrees)))
        for members in _components(tuple(self.entries), len(matrix.degrees)):
            position = {member: k for k, member in enumerate(members)}
            own = {
                (position[i], position[j]): entry
                for (i, j), entry in self.entries.items()
                if i in position and j in position
            }
            if len(members) == 1 and list(own[0, 0]) == [(1, ())] and not lone:
                self.neutral = True
                continue
            self.blocks.append(block_of(own, [matrix.degrees[i] for i in members], self.transforms))
        self.order = len(matrix.degrees)
        self.degree = sum(matrix.degrees)
        zeros = _divisor_zeros(matrix)
        self.finite &= zeros is not None
        complex_at = at.given({x: at(x) + 0j for x in matrix.divisor.free_symbols - {Z}})
        self._zeros = [(complex_at(zero.place) + np.zeros(size, complex), zero) for zero in zeros or []]
        self._mark_accidents()

    def _mark_accidents(self) -> None:
        """Zeros of the denominator that cancel only at special values are left to exact arithmetic."""
        for place, zero in self._zeros:
            self.finite &= np.isfinite(place)
            points = np.flatnonzero(self.finite & (place.real >= 0))
            if zero.shared < zero.multiplicity and len(points):
                z = place[points]
                unit = np.fmax(abs(z), 1 / np.fmax(self.transforms.reach[points], 1.0))
                near, far = (abs(self(points, z + share * unit)) for share in (1e-7, 1e-5))
                self.finite[points] = near > 0.1 * far

    def __call__(self, points: np.ndarray, z: np.ndarray) -> np.ndarray:
        """The function without the poles that its denominator gives it."""
        transforms, value = self.transforms(points, z), np.ones(len(points), complex)
        for block in self.blocks:
            value *= block(points, z, transforms)
        for place, zero in self._zeros:
            value /= (z - place[points]) ** zero.shared
        return value

    def matrix(self, point: int, z: complex) -> np.ndarray:
        transforms = self.transforms(np.array([point]), np.array([z]))[0]
        result = np.zeros((self.order, self.order), complex)
        for place, entry in self.entries.items():
            for (power, factors), (value, _) in entry.items():
                weight = value[point] if np.ndim(value) else value
                result[place] += weight * z**power * np.prod(transforms[list(factors)])
        return result

    def count(self, points: np.ndarray, lines: np.ndarray, slots: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The zeros right of each line, negative if undecided; and guesses at those near it, or infinity."""
        counts, seeds = self._count(points, lines, slots)
        for place, zero in self._zeros:
            # A shared zero on the line blocks it. If it is alone there, the lines on either side agree.
            for share in (1e-4, 1e-7, 1e-10) if zero.shared else ():
                unit = 1 / np.fmax(self.transforms.reach[points], 1e-3)
                rows = np.flatnonzero((counts == BLOCKED) & (abs(place[points].real - lines) < share * unit))
                left, _ = self._count(points[rows], (lines - 2 * share * unit)[rows], 0)
                right, seeds[rows] = self._count(points[rows], (lines + 2 * share * unit)[rows], slots)
                counts[rows] = np.where(left == right, right, BLOCKED)
        return counts, seeds

    def _count(self, points: np.ndarray, lines: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
        results = [block.count(points, lines, slots) for block in self.blocks]
        total, worst = sum(c for c, _ in results), np.minimum.reduce([c for c, _ in results])
        for place, zero in self._zeros:
            total = total - zero.shared * (place[points].real > lines)
        return np.where(worst < 0, worst, total), np.concatenate([seeds for _, seeds in results], axis=1)


@lru_cache(maxsize=256)
def _components(places: tuple[tuple[int, int], ...], size: int) -> list[list[int]]:
    present = set(places)
    return irreducible_blocks([[(i, j) in present for j in range(size)] for i in range(size)])
