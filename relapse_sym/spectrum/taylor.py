"""Taylor models: the one form in which every analytic function is enclosed.

A model of F on a Region is a polynomial in h with ball coefficients such that, for each point
``center + h`` of the region, F there is the value of the polynomial for some choice of coefficients in the
balls. The remainder is thus one more coefficient, and sums and products of models are models.
"""

import math
from functools import lru_cache

import numpy as np
from flint import acb, acb_poly, arb, ctx

# Holds the closed unit disc.
UNIT = acb(arb(0, 1), arb(0, 1))
ZERO, ONE, INFINITY = arb(0), arb(1), arb.pos_inf()
UNDEFINED = acb_poly([acb(arb.nan())])


class Region:
    """The points within ``radius`` of ``center`` whose real part is within ``width`` of the centre's."""

    __slots__ = ("center", "left", "radius", "width")

    def __init__(self, center: acb, radius: arb, width: arb | None = None) -> None:
        self.center, self.radius = center, radius
        self.width = radius if width is None else width
        self.left = (center.real - self.width).lower()

    def distance(self, rate: acb) -> arb:
        """A lower bound of ``|z + rate|``."""
        return (abs(self.center + rate) - self.radius).max(self.left + rate.real).max(ZERO).lower()


class Exterior:
    """The points with ``Re z >= left`` and ``|z| >= radius``."""

    __slots__ = ("left", "radius")

    def __init__(self, left: float, radius: float) -> None:
        self.left, self.radius = arb(left), arb(radius)

    def distance(self, rate: acb) -> arb:
        """A lower bound of ``|z + rate|``."""
        return (self.radius - abs(rate)).max(self.left + rate.real).max(ZERO).lower()


def least(first: arb, second: arb) -> arb:
    """The better of two upper bounds, either of which may be undefined."""
    if not first.is_finite():
        return second if second.is_finite() else INFINITY
    return first.min(second) if second.is_finite() else first


def bounded(size: arb) -> acb_poly:
    """The model of a function of which only a bound is known."""
    return acb_poly([UNIT * size])


def from_moments(moments: list[acb], last: arb) -> acb_poly:
    """The model of a transform from the integrals of ``s**k * exp(-center*s)`` and a bound of the next."""
    return acb_poly([value / _signed_factorial(k) for k, value in enumerate([*moments, UNIT * last])])


@lru_cache(maxsize=64)
def _signed_factorial(k: int) -> int:
    return (-1) ** k * math.factorial(k)


class Delay:
    """The function ``exp(-lag*z)``."""

    def __init__(self, lag: arb) -> None:
        self.lag, self.reach = lag, float(lag)
        self._rate = -lag
        self._series: dict[tuple[int, int], tuple[acb_poly, acb_poly]] = {}

    def value(self, z: acb) -> acb:
        return (z * self._rate).exp()

    def floats(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        value = np.exp(-self.reach * z)
        return value, -self.reach * value

    def size(self, region: Region | Exterior) -> arb:
        return (self._rate * region.left).exp()

    def model(self, region: Region, order: int) -> acb_poly:
        spin = self.reach * float(region.radius)
        if spin > 1 and order * math.log(spin) > math.lgamma(order + 1):
            return bounded(self.size(region))
        key = (order, ctx.prec)
        if key not in self._series:
            powers = [acb(self.lag**k) for k in range(order)]
            remainder = from_moments([acb(0)] * order, self.lag**order)
            self._series[key] = (from_moments(powers, ZERO), remainder)
        head, remainder = self._series[key]
        return (head + remainder * (self.lag * region.width).exp()) * self.value(region.center)


def magnitudes(model: acb_poly) -> list[arb]:
    return [coefficient.abs_upper() for coefficient in model.coeffs()]


def dominates(model: acb_poly, power: int, radius: arb) -> bool:
    """Whether one term outweighs the rest on ``|h| = radius``: then ``power`` roots are inside (Pellet)."""
    rest, scale = ZERO, ONE
    for k, size in enumerate(magnitudes(model)):
        if k != power:
            rest += size * scale
        scale *= radius
    return bool(rest < model[power].abs_lower() * radius**power)


def float_above(bound: arb) -> float:
    """A float that is at least ``bound``."""
    return math.nextafter(float(bound.upper()), math.inf) if bound.is_finite() else math.inf


def log_of(size: arb) -> float:
    """The logarithm of a magnitude that may lie outside the range of floats."""
    return -math.inf if size.is_zero() else float(size.log())
