"""Transforms over an infinite range that have a closed form."""

import math
from typing import Protocol

import numpy as np
from flint import acb, acb_poly, arb

from .taylor import INFINITY, ONE, UNDEFINED, UNIT, Delay, Exterior, Region, from_moments, least


class Part(Protocol):
    """The Laplace transform of one part of a kernel."""

    abscissa: float  # the transform converges right of this
    reach: float  # the ages that matter, which set how fast it oscillates

    def size(self, region: Region | Exterior) -> arb:
        """An upper bound of the modulus; not finite where the transform may diverge."""

    def model(self, region: Region, order: int) -> acb_poly:
        """A Taylor model."""

    def floats(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values and derivatives in floating point."""


def _converges(region: Region | Exterior, rate: acb) -> bool:
    return bool(region.left + rate.real > 0)


class GammaTail:
    """The density ``weight * u**(shape - 1) * exp(-rate*u) / Gamma(shape)``, with u = s - start > 0."""

    def __init__(self, weight: acb, shape: arb, rate: acb, start: arb) -> None:
        self.weight, self.shape, self.rate = weight, shape, rate
        self.delay = None if start.is_zero() else Delay(start)
        self.abscissa = -float(rate.real)
        self.reach = float(start) + max(float(shape) - 1, 0) / abs(complex(rate))
        self._floats = (complex(weight.log()), float(shape), complex(rate), float(start))

    def size(self, region: Region | Exterior) -> arb:
        if not _converges(region, self.rate):
            return INFINITY
        size = abs(self.weight) / region.distance(self.rate) ** self.shape
        return size * self.delay.size(region) if self.delay else size

    def model(self, region: Region, order: int) -> acb_poly:
        if not _converges(region, self.rate):
            return UNDEFINED
        shifted, distance = region.center + self.rate, region.distance(self.rate)
        moment, bound = self.weight / shifted**self.shape, abs(self.weight) / distance**self.shape
        moments, size = [], bound
        for k in range(order):
            moments.append(moment)
            moment, bound = moment * (self.shape + k) / shifted, bound * (self.shape + k) / distance
        if bound * region.radius**order > size * math.factorial(order):
            return acb_poly([UNIT * self.size(region)])
        model = from_moments(moments, bound)
        return model * self.delay.model(region, order) if self.delay else model

    def floats(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_weight, shape, rate, start = self._floats
        value = np.exp(log_weight - start * z - shape * np.log(z + rate))
        return value, -value * (start + shape / (z + rate))


class GammaSurvival:
    """The density ``weight * exp(-rate*s) * P(s)``, where P is the survival function of a gamma law.

    The transform is ``weight * (1 - (speed/(speed + w))**shape) / w`` with ``w = z + rate``.
    """

    def __init__(self, weight: acb, shape: arb, speed: arb, rate: acb) -> None:
        self.weight, self.shape, self.speed, self.rate = weight, shape, speed, rate
        self.abscissa = -float(rate.real + speed)
        self.reach = float(shape / speed)
        self._floats = (complex(weight), float(shape), float(speed), complex(rate))

    def _moments(self, w: acb, count: int) -> list[acb]:
        shape, speed = self.shape, self.speed
        if 4 * abs(w) * (shape + 1) < speed:  # near the removable point
            return [
                (-w / speed).hypgeom_2f1(m + 1, shape + m + 1, m + 2)
                * shape.rising(m + 1)
                / ((m + 1) * speed ** (m + 1))
                for m in range(count)
            ]
        density = (speed / (speed + w)) ** shape
        moments = [(1 - density) / w]
        for m in range(1, count):
            density *= (shape + m - 1) / (speed + w)
            moments.append((m * moments[-1] - density) / w)
        return moments

    def _bound(self, region: Region | Exterior, order: int) -> arb:
        if not _converges(region, self.rate + self.speed):
            return INFINITY
        near, far = region.distance(self.rate), region.distance(self.rate + self.speed)
        density = (self.speed / far) ** self.shape
        by_parts = (ONE + density) / near
        for m in range(1, order + 1):
            density *= (self.shape + m - 1) / far
            by_parts = (m * by_parts + density) / near
        on_real_axis = abs(self._moments(acb(region.left + self.rate.real), order + 1)[-1])
        return least(by_parts, on_real_axis)

    def size(self, region: Region | Exterior) -> arb:
        return abs(self.weight) * self._bound(region, 0)

    def model(self, region: Region, order: int) -> acb_poly:
        moments = self._moments(region.center + self.rate, order)
        return from_moments(moments, self._bound(region, order)) * self.weight

    def floats(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weight, shape, speed, rate = self._floats
        u = (z + rate) / speed
        logarithm = 0.5 * np.log1p(2 * u.real + abs(u) ** 2) + 1j * np.angle(1 + u)
        first, second = shape * (shape + 1) / 2, shape * (shape + 1) * (shape + 2) / 6
        with np.errstate(invalid="ignore", divide="ignore"):
            value = np.where(u == 0, shape, -np.expm1(-shape * logarithm) / u)
            slope = (shape * np.exp(-(shape + 1) * logarithm) - value) / u
        slope = np.where(abs(u) * (shape + 1) < 1e-5, 2 * second * u - first, slope)
        return weight * value / speed, weight * slope / speed**2
