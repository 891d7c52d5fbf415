"""A small block, whose determinant is multiplied out with ball coefficients."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import chain

import numpy as np
from flint import acb, acb_poly, arb, arb_poly

from ..model.balls import enclose
from ..model.errors import ModelError
from .blocks import PLAIN, Block, Entry, Stride
from .taylor import ONE, ZERO, Delay, Exterior, Region, magnitudes
from .transforms import Transform

# 70 minors are those of a full block of 8 rows; a sparse block may be larger.
_LARGEST_BLOCK, _MOST_MINORS, _MOST_TERMS = 12, 70, 40

# How near to 1 the ratio of the rest to the dominant term may come. The gap keeps angles clear of a right
# angle by far more than floats can blur.
_NEARLY_ONE = arb(1 - 2.0**-24)


def determinant(rows: list[list[Entry]]) -> Entry | None:
    """The determinant by minors, without division; None if it would be long."""
    if len(rows) > _LARGEST_BLOCK:
        return None
    minors = {1 << column: entry for column, entry in enumerate(rows[0]) if entry}
    for row in rows[1:]:
        larger: dict[int, Entry] = {}
        for used, minor in minors.items():
            for column, entry in enumerate(row):
                if entry and not used >> column & 1:
                    total = larger.setdefault(used | 1 << column, {})
                    _add_product(total, minor, entry, negative=(used >> column).bit_count() % 2 == 1)
                    if len(total) > _MOST_TERMS or len(larger) > _MOST_MINORS:
                        return None
        minors = larger
    return {key: value for key, value in minors[2 ** len(rows) - 1].items() if value.length()}


def _add_product(total: Entry, first: Entry, second: Entry, negative: bool) -> None:
    for (lag, factors), left in first.items():
        for (other_lag, other_factors), right in second.items():
            key = (lag + other_lag, tuple(sorted(factors + other_factors)))
            product = -left * right if negative else left * right
            total[key] = total[key] + product if key in total else product


class _Term:
    """``polynomial(z) * exp(-lag*z)`` times the transforms with these numbers."""

    def __init__(self, polynomial: acb_poly, lag: arb, factors: tuple[int, ...]) -> None:
        self.polynomial, self.lag, self.factors = polynomial, lag, factors
        self.delay = None if lag.is_zero() else Delay(lag)
        self.majorant = arb_poly(magnitudes(polynomial))


class ExpandedBlock(Block):
    def __init__(
        self,
        entry: Entry,
        degree: int,
        transforms: dict[int, Transform],
        precision: int,
        at: Callable[[int], Block],
    ) -> None:
        super().__init__({k: transforms[k] for _, factors in entry for k in factors}, precision, at)
        self.degree = degree
        if PLAIN not in entry or any(
            polynomial.degree() >= degree + bool(key[1] or key == PLAIN) for key, polynomial in entry.items()
        ):
            raise ModelError(
                "the equation is neutral or advanced: a delayed term has the highest power of z",
                "Only retarded equations are handled.",
            )
        keys = sorted(entry, key=lambda key: key != PLAIN)
        self.terms = [_Term(entry[key], enclose(key[0], {}), key[1]) for key in keys]
        self.reach = max(float(t.lag) + sum(transforms[k].reach for k in t.factors) for t in self.terms)
        self.is_polynomial = len(self.terms) == 1

    def is_root_free(self, region: Exterior) -> bool:
        # Divided by |z|**degree, each term of the sum falls as |z| grows.
        plain, *others = self.terms
        sizes = {k: transform.size(region) for k, transform in self.transforms.items()}
        rest = plain.majorant.truncate(self.degree)(region.radius)
        for term in others:
            size = math.prod((sizes[k] for k in term.factors), start=term.majorant(region.radius))
            rest += size * term.delay.size(region) if term.delay else size
        return bool(rest < plain.polynomial[self.degree].abs_lower() * region.radius**self.degree)

    @cached_property
    def scale(self) -> float:
        # Coefficients that are only rounding noise round 0, as at a threshold, say nothing of the rates.
        plain, *others = (term.polynomial.coeffs() for term in self.terms)
        noise = all(c.contains(0) or c.rel_accuracy_bits() < 20 for c in chain(plain[:-1], *others))
        bound = self.bound(0.0)
        return 1.0 if bound == math.inf else max(bound, 1.0) if noise else bound

    def _shifted(self, center: acb) -> list[acb_poly]:
        shift = acb_poly([center, 1])
        return [term.polynomial(shift) for term in self.terms]

    def model(self, region: Region, order: int, shifted: list[acb_poly] | None = None) -> acb_poly:
        """A Taylor model of the determinant."""
        models = {k: transform.model(region, order) for k, transform in self.transforms.items()}
        total, *others = shifted or self._shifted(region.center)
        for term, product in zip(self.terms[1:], others, strict=True):
            if term.delay:
                product = product * term.delay.model(region, order)
            for k in term.factors:
                product = product * models[k]
            total = total + product
        return total

    def stride(self, region: Region, order: int) -> Stride:
        shifted = self._shifted(region.center)
        by_size = self._dominated(region, shifted)
        if self.is_polynomial or by_size.load < 0.5 or self.reach * float(region.radius) > 4 * order + 8:
            return by_size
        by_series = self._by_series(region, order, shifted)
        return by_size if by_size.load <= by_series.load else by_series

    def _dominated(self, region: Region, shifted: list[acb_poly]) -> Stride:
        """Where one term outweighs all others, the argument follows it however fast they turn."""
        x, radius = region.center.real, region.radius
        weights = [(-term.lag * x).exp() if term.delay else ONE for term in self.terms]
        sizes = [abs(polynomial[0]) * weight for polynomial, weight in zip(shifted, weights, strict=True)]
        best = 0
        for k, term in enumerate(self.terms):
            if not term.factors and sizes[k] > sizes[best]:
                best = k
        leader, vertical = self.terms[best], region.width.is_zero()
        bounds = {k: transform.size(region) for k, transform in self.transforms.items()}
        fixed = total = ZERO
        for k, term in enumerate(self.terms):
            peak, size = arb_poly(magnitudes(shifted[k]))(radius) * weights[k], sizes[k]
            if k == best:
                total += peak - size.lower()
                continue
            for number in term.factors:
                peak, size = peak * bounds[number], size * bounds[number]
            if not vertical:
                peak *= (abs(term.lag - leader.lag) * region.width).exp()
            fixed, total = fixed + size, total + peak
        margin = sizes[best].lower() * _NEARLY_ONE - fixed.mid()
        if not margin > 0 or float(leader.lag * radius) > 1e9:
            return Stride(math.inf)
        value = shifted[best][0] * leader.delay.value(region.center) if leader.delay else shifted[best][0]
        return Stride(_load((total - fixed.mid()) / margin), _phase(value), -complex(leader.lag))

    def _by_series(self, region: Region, order: int, shifted: list[acb_poly]) -> Stride:
        model = self.model(region, order, shifted)
        value, sizes = model[0], magnitudes(model)
        if not value.is_finite() or value.contains(0):
            return Stride(math.inf)
        sizes[0] = value.rad()
        change = arb_poly(sizes)(region.radius)
        starved = bool(3 * arb_poly(sizes[:order])(region.radius) < change)
        return Stride(_load(change / (abs(value.mid()) * _NEARLY_ONE)), _phase(value), 0j, starved)

    @cached_property
    def _float_terms(self) -> list[tuple[list[float], float, tuple[int, ...]]]:
        return [
            ([float(c.real) for c in reversed(term.polynomial.coeffs())], float(term.lag), term.factors)
            for term in self.terms
        ]

    def _floats(self, z: np.ndarray, shift: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        known = {k: transform.floats(z) for k, transform in self.transforms.items()}
        total = total_slope = np.zeros_like(z)
        for coefficients, lag, factors in self._float_terms:
            value, slope = coefficients[0], 0.0
            for coefficient in coefficients[1:]:
                value, slope = value * z + coefficient, slope * z + value
            for k in factors:
                value, slope = value * known[k][0], slope * known[k][0] + value * known[k][1]
            if lag or shift is not None:
                turn = np.exp(-lag * z if shift is None else shift - lag * z)
                value, slope = value * turn, (slope - lag * value) * turn
            total, total_slope = total + value, total_slope + slope
        return total, total_slope

    def floats(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._floats(z, None)

    def newton_steps(self, z: np.ndarray) -> np.ndarray:
        longest = max(lag for _, lag, _ in self._float_terms)
        overflows = longest * z.real.min() < -600
        value, slope = self._floats(z, np.minimum(longest * z.real + 600, 0) if overflows else None)
        return np.where(value == 0, 0, value / slope)

    def guesses(self) -> np.ndarray:
        masses = {
            k: transform.floats(np.zeros(1, complex))[0][0].real for k, transform in self.transforms.items()
        }
        frozen = np.zeros(self.degree + 1)
        for coefficients, _, factors in self._float_terms:
            frozen[-len(coefficients) :] += np.multiply(coefficients, math.prod(masses[k] for k in factors))
        polynomials = [frozen] if self.is_polynomial else [frozen, np.array(self._float_terms[0][0])]
        return np.concatenate([[], *(np.roots(p) for p in polynomials if np.isfinite(p).all())]).astype(
            complex
        )


def _load(ratio: arb) -> float:
    """A ratio as a float that is below 1 only if the ratio is."""
    if not ratio.is_finite():
        return math.inf
    return min(float(ratio), 0.999) if ratio < 1 else max(float(ratio), 1.0)


def _phase(value: acb) -> float:
    return float(value.mid().arg())
