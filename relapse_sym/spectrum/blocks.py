"""What the root finder asks of an irreducible diagonal block of the characteristic matrix."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from flint import acb, acb_poly, arb
from sympy import Expr

from .taylor import Exterior, Region
from .transforms import Transform

# A sum of polynomials in z, each times exp(-lag*z) and transforms, by (lag, the transforms' numbers).
Key = tuple[Expr, tuple[int, ...]]
Entry = dict[Key, acb_poly]
PLAIN: Key = (sp.S.Zero, ())


class Stride(NamedTuple):
    """A try at following the argument of the function over a region.

    If ``load < 1`` the region holds no root, and a continuous argument there is less than a right angle away
    from ``phase + Im(slope*h)``. The load grows about in proportion to the radius. ``starved`` says that a
    Taylor model of higher order would do better.
    """

    load: float
    phase: float = 0.0
    slope: complex = 0j
    starved: bool = False


class Disc(NamedTuple):
    """Holds at least ``multiplicity`` roots. One off the real axis stands for its mirror image too."""

    center: acb
    radius: arb
    multiplicity: int

    @property
    def is_real(self) -> bool:
        return bool(self.center.imag.is_zero())

    @property
    def weight(self) -> int:
        return self.multiplicity * (1 if self.is_real else 2)

    @property
    def meets_axis(self) -> bool:
        return not abs(self.center.real) > self.radius

    def meets(self, other: "Disc") -> bool:
        return not abs(self.center - other.center) > self.radius + other.radius

    def holds(self, other: "Disc") -> bool:
        return bool(abs(self.center - other.center) + other.radius <= self.radius)


class Block(ABC):
    """The determinant of one block, with coefficients enclosed at ``precision`` bits."""

    degree: int  # the determinant is z**degree, nearly, far out in any right half-plane
    reach: float  # the longest delay; roots of a chain lie about 2*pi/reach apart
    effort: int = 1  # the cost of a floating-point step, against that of a small block

    def __init__(
        self, transforms: dict[int, Transform], precision: int, at: Callable[[int], "Block"]
    ) -> None:
        self.transforms, self.precision, self.at = transforms, precision, at
        self.exact = all(transform.exact for transform in transforms.values())
        self.is_polynomial = False
        self._bounds: dict[float, float] = {}

    @abstractmethod
    def stride(self, region: Region, order: int) -> Stride: ...

    @abstractmethod
    def is_root_free(self, region: Exterior) -> bool:
        """Whether the highest power of z provably outweighs all else."""

    @abstractmethod
    def newton_steps(self, z: np.ndarray) -> np.ndarray:
        """What to subtract from each point to get nearer to a root, in floating point."""

    @abstractmethod
    def floats(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values and derivatives in floating point."""

    @abstractmethod
    def guesses(self) -> np.ndarray:
        """The roots, roughly, if memory were short."""

    def bound(self, left: float) -> float:
        """A radius such that every root with ``Re z >= left`` has ``|z| < radius``; inf if none is found."""
        if left not in self._bounds:
            self._bounds[left] = self._least_radius(left)
        return self._bounds[left]

    def _least_radius(self, left: float) -> float:
        def holds(exponent: float) -> bool:
            return self.is_root_free(Exterior(left, 2.0**exponent))

        start = holds(0)
        near, step = 0.0, -2.0 if start else 2.0
        while holds(near + step) == start:
            near, step = near + step, 2 * step
            if abs(near + step) > 600:
                return 1.0 if start else math.inf  # z**degree itself has no scale
        low, high = sorted((near, near + step))
        while high - low > 0.5:
            middle = (low + high) / 2
            low, high = (low, middle) if holds(middle) else (middle, high)
        return 2.0**high

    @cached_property
    def scale(self) -> float:
        """The size of the block's rates."""
        bound = self.bound(0.0)
        return bound if math.isfinite(bound) else 1.0
