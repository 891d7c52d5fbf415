"""The characteristic function at plain floats, for searches and continuation. It proves nothing."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from flint import ctx
from sympy import Symbol

from ..symbolic.linearisation import CharacteristicMatrix, Z
from .contours import Blocked, Budget
from .counting import loop_of, tally
from .divisors import removed_zeros
from .rightmost import seeds_near_axis
from .search import distinct, newton
from .system import PRECISION, System, system_of


class FloatFunction:
    """``det(matrix)/divisor``. Make one with ``float_function`` or ``float_function_of``."""

    def __init__(self, system: System) -> None:
        self.system, self.abscissa = system, system.abscissa
        self.blocks = [block for block in system.blocks if block.degree or not block.is_polynomial]
        divisor = system.matrix.divisor
        coefficients = sp.Poly(divisor.xreplace(system.values), Z).all_coeffs() if divisor.has(Z) else [1]
        self._divisor = np.array([float(coefficient) for coefficient in coefficients])

    def __call__(self, z: Any) -> tuple[Any, Any]:
        """The function and its derivative at a point, or at an array of points."""
        points = np.asarray(z, complex).ravel()
        with np.errstate(all="ignore"), ctx.workprec(PRECISION):
            value = 1 / np.polyval(self._divisor, points)
            slope = -np.polyval(np.polyder(self._divisor), points) * value**2
            for block in self.system.blocks:
                factor, factor_slope = block.floats(points)
                value, slope = value * factor, slope * factor + value * factor_slope
        return value.reshape(np.shape(z))[()], slope.reshape(np.shape(z))[()]

    def _cancels(self, points: np.ndarray) -> np.ndarray:
        return abs(np.polyval(self._divisor, points)) < 1e-7 * np.polyval(
            abs(self._divisor), abs(points) + 1e-9
        )

    def roots_near_axis(self, seeds: Any = ()) -> np.ndarray:
        """The roots with Im z >= 0 that are found from the axis and from ``seeds``, rightmost first."""
        found = [np.zeros(0, complex)]
        with ctx.workprec(PRECISION), np.errstate(all="ignore"):
            for block in self.blocks:
                starts = np.concatenate([seeds_near_axis(block), np.asarray(seeds, complex).ravel()])
                found.append(
                    distinct(*newton(block, starts, 2 / block.reach if block.reach else math.inf))[0]
                )
        points = np.concatenate(found)
        points = points[(points.real > self.abscissa) & ~self._cancels(points)]
        return points[np.argsort(-points.real)]

    def rightmost(self) -> complex | None:
        """The rightmost root that is found; None if none is."""
        found = self.roots_near_axis()
        return complex(found[0]) if len(found) else None

    def unstable_roots(self, seconds: float = 5.0) -> int | None:
        """The number of roots with Re z > 0; None if one is on the axis or the time runs out."""
        budget, zeros = Budget(seconds), np.roots(self._divisor)
        with ctx.workprec(PRECISION):
            if (zeros.real > -1e-9).any():
                count = tally(self.system, removed_zeros(self.system), budget)
                return count.unstable if count.decided and not count.marginal else None
            try:
                return sum(loop_of(block, 0.0, budget).count for block in self.blocks)
            except Blocked:
                return None


def float_function(matrix: CharacteristicMatrix, values: Mapping[Symbol, Any]) -> FloatFunction:
    """The function for floats or exact numbers given for every parameter and every ``star`` symbol."""
    numbers = {x: v if isinstance(v, sp.Basic) else sp.Rational(float(v)) for x, v in values.items()}
    with ctx.workprec(PRECISION):
        return FloatFunction(System(matrix, numbers, lambda: numbers))


def float_function_of(chi: Any) -> FloatFunction:
    """The function of a Characteristic at its own values."""
    with ctx.workprec(PRECISION):
        return FloatFunction(system_of(chi))
