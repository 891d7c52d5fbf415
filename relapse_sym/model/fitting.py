"""A density as a piecewise polynomial, with a rigorous bound on the integral of the difference."""

import heapq
import math
from bisect import bisect_right
from dataclasses import dataclass
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import sympy as sp
from flint import arb, arb_poly, ctx
from sympy import Expr

from .age_series import Expander, real_ball, running_parts
from .balls import NoEnclosure
from .symbols import AGE
from .tails import Beyond

_ZERO = arb(0)
_MOST_CUTS = 900
_MOST_OCTAVES_UNBOUNDED = 80


class Patch(NamedTuple):
    """A polynomial in ``t = (s - start)/length`` for 0 < t < 1."""

    start: arb
    length: arb
    polynomial: arb_poly

    def mass(self, upto: arb | int = 1) -> arb:
        return self.polynomial.integral()(arb(upto)) * self.length


@dataclass(frozen=True)
class Fit:
    """Adjoining patches. ``error`` bounds the integral of ``|density - patches| * exp(-shift*s)``."""

    patches: tuple[Patch, ...]
    error: arb

    @property
    def mass(self) -> arb:
        """Holds the integral of the density, if the shift was 0."""
        return sum((patch.mass() for patch in self.patches), arb(0, 1) * self.error)


@dataclass(frozen=True)
class _Side:
    """The density as a formula in the distance from one end, so that no digits are lost near that end."""

    formula: Expr
    origin: arb
    direction: int
    unit: Expr  # stretches end at dyadic multiples of this


class _Stretch(NamedTuple):
    """Distances ``near < x < far`` on one side, with a series in ``u`` for -1 < u < 1."""

    side: _Side
    near: arb
    far: arb
    series: list[arb]
    error: arb
    mass: arb = _ZERO


def _weight(side: _Side, near: arb, far: arb, shift: float) -> arb:
    """The integral of ``exp(-shift*s)`` over a stretch."""
    if not shift:
        return far - near
    first = side.origin + (near if side.direction > 0 else -far)
    return (-shift * first).exp() * (-shift * (far - near)).expm1() / -shift


class _Fitter:
    def __init__(self, shift: float, bits: int) -> None:
        self.shift, self.bits = shift, bits
        self.degree = 5 + bits // 3
        self.expander = expander_for(bits)
        self._singular: dict[Expr, bool] = {}

    def stretch(self, side: _Side, near: arb, far: arb) -> _Stretch:
        if not far.is_finite():
            return self._tail(side, near)
        if side.formula not in self._singular:
            at_end = self.expander.coefficients(side.formula, arb(0), self.degree + 2)
            self._singular[side.formula] = not all(ball.is_finite() for ball in at_end)
        if near.is_zero() and self._singular[side.formula]:
            return self._head(side, far)
        known = _expansions(side.formula, side.unit, self.bits)
        key = (near.mid().man_exp(), far.mid().man_exp())
        if key not in known:
            known[key] = self._expanded(side.formula, near, far)
        series, remainder = known[key]
        weight = _weight(side, near, far, self.shift)
        mass = abs(series[0]) * weight if series and remainder < abs(series[0]) else _ZERO
        return _Stretch(side, near, far, series, _finite(remainder * weight), mass)

    def _expanded(self, formula: Expr, near: arb, far: arb) -> tuple[list[arb], arb]:
        """The Taylor polynomial about the middle, or none, and a bound of its error."""
        middle, half = (near + far) / 2, (far - near) / 2
        over_all = self.expander.coefficients(formula, near.union(far), self.degree + 2)
        remainder = abs(over_all[-1]) * half ** (self.degree + 1)  # Lagrange's form
        if not remainder < abs(over_all[0]).upper() / 4:
            return [], abs(over_all[0])
        series = [
            c * half**k for k, c in enumerate(self.expander.coefficients(formula, middle, self.degree + 1))
        ]
        return [c.mid() for c in series], remainder + sum(c.rad() for c in series)

    def _tail(self, side: _Side, near: arb) -> _Stretch:
        try:
            error = (
                Beyond(near, self.expander).integral(side.formula, self.shift)
                * (-self.shift * side.origin).exp()
            )
        except NoEnclosure:
            error = arb.pos_inf()
        return _Stretch(side, near, arb.pos_inf(), [], _finite(error))

    def _head(self, side: _Side, far: arb) -> _Stretch:
        """Next to an end where the density is not smooth. With x = 1/u, that is a tail too."""
        zero, inverted = arb(0), _inverted(side.formula)
        if not far < 0.3:
            return _Stretch(side, zero, far, [], arb.pos_inf())
        beyond = Beyond((1 / far).lower(), self.expander)
        try:
            low, high = beyond.range(beyond.growth(inverted))
            if low.is_finite() and high.is_finite():
                value = low.union(high)
                return _Stretch(
                    side, zero, far, [value.mid()], value.rad() * _weight(side, zero, far, self.shift)
                )
        except NoEnclosure:
            pass
        try:
            heaviest = (-self.shift * (side.origin + arb(0, 1) * far)).exp()
            return _Stretch(side, zero, far, [], _finite(beyond.integral(inverted / AGE**2, 0.0) * heaviest))
        except NoEnclosure:
            return _Stretch(side, zero, far, [], arb.pos_inf())

    def refined(self, stretches: list[_Stretch], floor: float) -> list[_Stretch]:
        """Cut the stretch with the largest error, until the errors are small beside the mass."""
        serial = count()
        heap = [(-_log(stretch.error), next(serial), stretch) for stretch in stretches]
        heapq.heapify(heap)
        mass = sum((stretch.mass for stretch in stretches), arb(floor))
        for _ in range(_MOST_CUTS * max(self.bits // 50, 1)):
            if heap[0][2].error * len(heap) <= mass.mid() * arb(2) ** (3 - self.bits):
                break
            side, near, far, _, error, _ = heap[0][2]
            extent = near if not far.is_finite() else far - near
            if not error.is_finite() and abs(_log(extent)) > _MOST_OCTAVES_UNBOUNDED * math.log(2):
                break
            mass -= heapq.heappop(heap)[2].mass
            cut = (near + far) / 2 if far.is_finite() else 2 * near
            for part in (self.stretch(side, near, cut), self.stretch(side, cut, far)):
                heapq.heappush(heap, (-_log(part.error), next(serial), part))
                mass += part.mass
        return [stretch for _, _, stretch in heap]

    def assembled(self, stretches: list[_Stretch]) -> Fit:
        """Patches in order of age, without the terms that do not matter."""
        negligible = sum(stretch.mass for stretch in stretches) * arb(2) ** -self.bits / len(stretches)
        error, patches = sum((stretch.error for stretch in stretches), arb(0)), []
        for side, near, far, series, _, _ in sorted(
            stretches, key=lambda s: (-s.side.direction, s.side.direction * float(s.near))
        ):
            if not far.is_finite():
                continue
            weight, series, dropped = _weight(side, near, far, self.shift), list(series), arb(0)
            while series and (dropped + abs(series[-1])) * weight < negligible:
                dropped += abs(series.pop())
            error += dropped * weight
            polynomial = arb_poly(series)(arb_poly([-side.direction, 2 * side.direction]))
            patches.append(
                Patch(side.origin + (near if side.direction > 0 else -far), far - near, polynomial)
            )
        used = [k for k, patch in enumerate(patches) if patch.polynomial.length()] or [0]
        return Fit(tuple(patches[used[0] : used[-1] + 1]), error.upper())


def _finite(error: arb) -> arb:
    return error.upper() if error.is_finite() else arb.pos_inf()


def _log(size: arb) -> float:
    return -math.inf if size.is_zero() else float(size.log()) if size.is_finite() else math.inf


@lru_cache(maxsize=256)
def _inverted(formula: Expr) -> Expr:
    return formula.xreplace({AGE: 1 / AGE})


@lru_cache(maxsize=64)
def _expansions(formula: Expr, unit: Expr, bits: int) -> dict[object, tuple[list[arb], arb]]:
    """Where fits of one formula with different shifts share their work."""
    return {}


def _from_end(density: Expr, end: Expr, direction: int, unit: Expr) -> _Side:
    formula = density.xreplace({AGE: end + direction * AGE})
    if end != 0:  # so that a factor which vanishes at the end does so exactly
        formula = formula.replace(
            lambda part: (
                part.is_Pow and not (part.exp.is_Integer and part.exp > 0) and part.base.is_polynomial(AGE)
            ),
            lambda part: sp.expand(part.base) ** part.exp,
        )
    return _Side(formula, real_ball(end), direction, unit)


def working_precision(bits: int) -> int:
    return bits + 64


@lru_cache(maxsize=512)
def fit(
    density: Expr,
    start: Expr,
    end: Expr,
    bits: int,
    shift: float = 0.0,
    floor: float = 0.0,
) -> Fit:
    """Fit a formula in AGE that has no parameters and no case distinctions.

    The aim is an error of ``2**-bits`` of the integral of ``|density| * exp(-shift*s)``, plus
    ``floor``. The work is capped, so the error may be larger; it is always a bound. Raises NoEnclosure
    if none is found.
    """
    with ctx.workprec(working_precision(bits)):
        fitter, zero, first = (
            _Fitter(shift, bits),
            arb(0),
            _from_end(density, start, 1, end - start),
        )
        if end is sp.oo:
            stretches = [fitter.stretch(first, zero, arb(4)), fitter.stretch(first, arb(4), arb.pos_inf())]
        else:
            half = real_ball(end - start) / 2
            stretches = [
                fitter.stretch(side, zero, half) for side in (first, _from_end(density, end, -1, end - start))
            ]
        result = fitter.assembled(fitter.refined(stretches, floor))
    if not result.error.is_finite():
        raise NoEnclosure(f"the integral of {density} has no bound")
    return result


@lru_cache(maxsize=16)
def expander_for(bits: int) -> Expander:
    """For use at ``working_precision(bits)``."""
    return Expander(lambda integral, limit: _running(*running_parts(integral)[:2], bits + 10).at(limit))


class _Running:
    """The integral of a formula from ``lower`` on, such as a cumulative hazard; fitted as far as asked."""

    def __init__(self, integrand: Expr, lower: Expr, bits: int) -> None:
        self.integrand, self.lower, self.bits = integrand, lower, bits
        self.origin, self.extent = real_ball(lower), 0
        self.patches: list[Patch] = []
        self.starts: list[arb] = []
        self.before, self.errors, self.sizes = [arb(0)], [arb(0)], [arb(0)]

    def _extend(self) -> None:
        far = max(4 * self.extent, 1)
        floor = min(float(self.sizes[-1]), 1e300)
        found = fit(self.integrand, self.lower + self.extent, self.lower + far, self.bits, floor=floor)
        self.extent, error = far, self.errors[-1] + found.error
        for patch in found.patches:
            self.patches.append(patch)
            self.starts.append(patch.start.mid())
            self.before.append(self.before[-1] + patch.mass())
            self.errors.append(error)
            self.sizes.append(self.sizes[-1] + abs(patch.polynomial(arb(0.5, 0.5))) * patch.length)

    def at(self, limit: arb) -> arb:
        """Holds the integral up to each point of the ball that is not below the lower limit."""
        if not limit.is_finite() or not limit.mid() > self.origin.lower() - 1e-20:
            return arb.nan()
        while not limit < self.origin + self.extent:
            self._extend()
        k = max(bisect_right(self.starts, limit.mid()) - 1, 0)
        patch, error = self.patches[k], self.errors[min(k + 2, len(self.patches))]
        share = ((limit.mid() - patch.start) / patch.length).max(0).min(1)
        value = self.before[k] + patch.mass(share) + arb(0, 1) * error
        spread = abs(expander_for(self.bits).coefficients(self.integrand, limit, 1)[0]) * limit.rad()
        if not spread.is_finite():
            last = bisect_right(self.starts, limit.upper())
            spread = self.sizes[min(last + 1, len(self.patches))] + self.errors[-1]
        return value + arb(0, 1) * spread


@lru_cache(maxsize=64)
def _running(integrand: Expr, lower: Expr, bits: int) -> _Running:
    return _Running(integrand, lower, bits)


def summands(density: Expr) -> tuple[Expr, ...]:
    """The terms of a density, with each function's argument as it was typed.

    tanh and erf are written as their limit less what is left, so that ``1 - tanh(x)`` is seen to decay.
    """
    density = density.replace(sp.erf, lambda x: 1 - sp.erfc(x))
    density = density.replace(sp.tanh, lambda x: 1 - 2 / (1 + sp.exp(2 * x)))
    if density.is_Add:
        return tuple(term for part in density.args for term in summands(part))
    sums = [part for part in sp.Mul.make_args(density) if part.is_Add and not part.is_polynomial(AGE)]
    if len(sums) != 1:
        return (density,)
    return tuple(term for part in sums[0].args for term in summands(density / sums[0] * part))
