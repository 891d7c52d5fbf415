"""One irreducible block of the characteristic matrix at many points: expanded if it is small."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from . import winding
from .arrays import ROUNDING, Numbers
from .tables import Transforms
from .winding import BLOCKED, ERROR, IMAG, REAL, SIZE, SLOPE, TOO_LONG

# A power of z, and the numbers of the transforms that multiply it.
Monomial = tuple[int, tuple[int, ...]]
# Each coefficient with its error.
Polynomial = dict[Monomial, tuple[Numbers, Numbers]]
Entries = Mapping[tuple[int, int], Polynomial]
Pattern = tuple[tuple[tuple[int, int], tuple[Monomial, ...]], ...]

_MOST_PRODUCTS = 12_000
_MOST_MATRIX_STEPS = 20_000
_MOST_ENTRIES_AT_ONCE = 1 << 20


@lru_cache(maxsize=256)
def _is_expandable(pattern: Pattern, size: int) -> bool:
    minors: dict[int, set[Monomial]] = {0: {(0, ())}}
    products = 0
    for row, needed in enumerate(_needed_columns([place for place, _ in pattern], size)):
        larger: dict[int, set[Monomial]] = defaultdict(set)
        entries = [(j, entry) for (i, j), entry in pattern if i == row]
        for used, minor in minors.items():
            for j, entry in entries:
                if not used >> j & 1 and not needed & ~(used | 1 << j):
                    if (products := products + len(minor) * len(entry)) > _MOST_PRODUCTS:
                        return False
                    larger[used | 1 << j] |= {_times(a, b) for a in minor for b in entry}
        minors = larger
    return True


def _needed_columns(places: list[tuple[int, int]], size: int) -> list[int]:
    """For each row, as bits, the columns in which no later row has an entry."""
    last = {j: i for i, j in sorted(places)}
    return [sum(1 << j for j, i in last.items() if i <= row) for row in range(size)]


def _times(first: Monomial, second: Monomial) -> Monomial:
    return first[0] + second[0], tuple(sorted(first[1] + second[1]))


def _expanded(entries: Entries, size: int) -> Polynomial:
    """The determinant, by minors of the leading rows."""
    minors = {1 << j: entry for (i, j), entry in entries.items() if i == 0}
    for row, needed in list(enumerate(_needed_columns(list(entries), size)))[1:]:
        larger: dict[int, Polynomial] = defaultdict(dict)
        in_row = [(j, entry) for (i, j), entry in entries.items() if i == row]
        for used, minor in minors.items():
            for j, entry in in_row:
                if not used >> j & 1 and not needed & ~(used | 1 << j):
                    _add_product(larger[used | 1 << j], minor, entry, (-1) ** (used >> j).bit_count())
        minors = larger
    return minors.get((1 << size) - 1, {})


def _add_product(total: Polynomial, first: Polynomial, second: Polynomial, sign: int) -> None:
    for b, (y, y_error) in second.items():
        signed, upper, spread = sign * y, abs(y) + y_error, y_error + 2 * ROUNDING * abs(y)
        for a, (x, x_error) in first.items():
            key, value, error = _times(a, b), x * signed, x_error * upper + abs(x) * spread
            total[key] = (value + total[key][0], error + total[key][1]) if key in total else (value, error)


def block_of(entries: Entries, degrees: list[int], transforms: Transforms) -> "Expanded | Unexpanded":
    size = len(degrees)
    pattern = tuple((place, tuple(entry)) for place, entry in entries.items())
    if _is_expandable(pattern, size):
        return Expanded(_expanded(entries, size), sum(degrees), transforms)
    # Rows are taken in order, so a staged chain is cheap from one end only.
    turned = {(size - 1 - i, size - 1 - j): entry for (i, j), entry in entries.items()}
    if _is_expandable(tuple((place, tuple(entry)) for place, entry in turned.items()), size):
        return Expanded(_expanded(turned, size), sum(degrees), transforms)
    return Unexpanded(entries, degrees, transforms)


class Expanded:
    """A sum of polynomials times products of transforms."""

    def __init__(self, terms: Polynomial, degree: int, transforms: Transforms) -> None:
        degrees: dict[tuple[int, ...], int] = {(): degree}
        for power, factors in terms:
            degrees[factors] = max(degrees.get(factors, 0), power)
        self.transforms, self.degree, self.factors = transforms, degree, list(degrees)
        self.groups = np.zeros((len(degrees), 3 + max(map(len, degrees))), np.int64)
        starts, filled = {}, 0
        for group, (factors, top) in zip(self.groups, degrees.items(), strict=True):
            group[: 3 + len(factors)] = filled, top, len(factors), *factors
            starts[factors], filled = filled, filled + top + 1
        self.polynomials = np.zeros((2, filled, len(transforms.spans)))
        for (power, factors), (value, error) in terms.items():
            self.polynomials[0, starts[factors] + power] = value
            self.polynomials[1, starts[factors] + power] = error
        self.used = np.isin(transforms.owners, [k for factors in degrees for k in factors])

    def __call__(self, points: np.ndarray, z: np.ndarray, transforms: np.ndarray) -> np.ndarray:
        total = np.zeros(len(points), complex)
        for (first, degree, *_), factors in zip(self.groups.tolist(), self.factors, strict=True):
            term = self.polynomials[0, first + degree, points]
            for k in range(first + degree - 1, first - 1, -1):
                term = term * z + self.polynomials[0, k, points]
            for k in factors:
                term = term * transforms[:, k]
            total += term
        return total

    def count(self, points: np.ndarray, lines: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
        """The zeros right of each line, or a negative code; and ``slots`` guesses at those near it."""
        table = self.transforms
        seeds, counts = np.full((len(points), slots), np.inf, complex), np.empty(len(points), np.int64)
        spans = table.spans if self.used.all() else np.ascontiguousarray(table.spans[:, self.used])
        kernels = table.parts, spans, table.owners[self.used]
        scratch = np.empty((2, table.count, 6))
        winding.count_right_of(*kernels, self.polynomials, self.groups, points, lines, scratch, seeds, counts)
        return counts, seeds


class Unexpanded:
    """A matrix too large to expand. Its determinant is followed along the line through its inverse.

    If ``|E| <= B`` entry by entry and B has spectral radius below 1, then ``log det(1 + E)`` is within
    ``-log det(1 - B) - tr B`` of ``tr E``, as the power series show. That fixes the argument over a step.
    """

    def __init__(self, entries: Entries, degrees: list[int], transforms: Transforms) -> None:
        self.transforms, self.degrees, self.degree = transforms, np.array(degrees), sum(degrees)
        self.size = len(degrees)
        terms = [(i, j, *key, *pair) for (i, j), entry in entries.items() for key, pair in entry.items()]
        terms = [term for term in terms if term[2] == 0]  # all but z on the diagonal
        self.places = np.array([i * self.size + j for i, j, *_ in terms])
        self.factors = np.array([factors[0] if factors else -1 for _, _, _, factors, *_ in terms])
        shape = len(transforms.spans)
        self.weights, self.errors = (
            np.stack([np.broadcast_to(term[k], shape) for term in terms], axis=1) for k in (4, 5)
        )

    def _matrices(
        self, weights: np.ndarray, factors: np.ndarray, plain: float, diagonal: Numbers
    ) -> np.ndarray:
        factors = np.concatenate([factors, np.full((len(factors), 1), plain)], axis=1)
        flat = np.zeros((len(weights), self.size**2), np.result_type(factors, diagonal))
        for k in np.unique(self.factors):
            chosen = self.factors == k
            flat[:, self.places[chosen]] += weights[:, chosen] * factors[:, [k]]
        flat[:, :: self.size + 1] += np.multiply.outer(diagonal, self.degrees)
        return flat.reshape(-1, self.size, self.size)

    def _batches(self, count: int) -> list[slice]:
        length = max(_MOST_ENTRIES_AT_ONCE // self.size**2, 1)
        return [slice(first, first + length) for first in range(0, count, length)]

    def __call__(self, points: np.ndarray, z: np.ndarray, transforms: np.ndarray) -> np.ndarray:
        values = np.empty(len(points), complex)
        for part in self._batches(len(points)):
            matrices = self._matrices(self.weights[points[part]], transforms[part], 1.0, z[part])
            values[part] = np.linalg.det(matrices)
        return values

    def count(self, points: np.ndarray, lines: np.ndarray, slots: int) -> tuple[np.ndarray, np.ndarray]:
        """As ``Expanded.count``."""
        seeds, counts = np.full((len(points), slots), np.inf, complex), np.full(len(points), TOO_LONG)
        for part in self._batches(len(points)):
            self._walk(points[part], lines[part], counts[part], seeds[part])
        return counts, seeds

    def _top(self, points: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """A frequency above which the determinant over ``z**degree`` has an argument within (-3, 3)."""
        weights = abs(self.weights[points]) + self.errors[points]
        top, rows = np.fmax(weights.max(axis=1), 1e-100) / 64, np.arange(len(points))
        for _ in range(200):
            sizes = self.transforms.bounds(points[rows], lines[rows] + 1j * top[rows])[..., SIZE]
            rest = self._matrices(weights[rows], sizes, 1.0, 0.0) - np.diag(1.0 - self.degrees)
            rows = rows[~(_log_majorant(rest / top[rows, None, None] ** self.degrees[:, None]) < 3)]
            if not len(rows):
                break
            top[rows] *= 1.5
        top[rows] = np.inf
        return top

    def _walk(self, points: np.ndarray, lines: np.ndarray, counts: np.ndarray, seeds: np.ndarray) -> None:
        top, rows, z = self._top(points, lines), np.arange(len(points)), lines + 0j
        angle, first = np.zeros(len(points)), np.zeros(len(points))
        before = inverse = step = np.zeros(0)
        for _ in range(_MOST_MATRIX_STEPS):
            weights, bounds = self.weights[points[rows]], self.transforms.bounds(points[rows], z)
            matrices = self._matrices(weights, bounds[..., REAL] + 1j * bounds[..., IMAG], 1.0, z)
            sign, size = np.linalg.slogdet(matrices)
            if not len(before):
                angle[rows] = first[rows] = abs(np.angle(sign))
            else:
                trace = np.einsum("nij,nji->n", inverse, matrices - before)
                expected = angle[rows] + trace.imag
                angle[rows] = expected + np.angle(sign * np.exp(-1j * expected))
                _keep_nearest(seeds, rows, z - 1j * step * (0.5 + 1 / trace), z, step)
            regular = np.isfinite(size)
            inverse = np.linalg.inv(np.where(regular[:, None, None], matrices, np.eye(self.size)))
            noise = self._matrices(self.errors[points[rows]], bounds[..., SIZE], 1.0, 0.0)
            noise += self._matrices(abs(weights), bounds[..., ERROR], 0.0, 0.0)
            noise += 4 * self.size * ROUNDING * abs(matrices)
            slopes = self._matrices(abs(weights), bounds[..., SLOPE], 0.0, 1.0)
            step = _safe_step(abs(inverse) @ slopes, abs(inverse) @ noise)
            blocked, finished = ~(regular & (step > 1e-15 * z.imag)), z.imag >= top[rows]
            turns = np.round((angle[rows] - self.degree * np.angle(z)) / (2 * np.pi))
            counts[rows[finished]] = (np.round(first[rows] / np.pi) - 2 * turns)[finished]
            counts[rows[blocked]] = BLOCKED
            going = ~(blocked | finished) & np.isfinite(top[rows])
            if not going.any():
                return
            rows, before, inverse, step = rows[going], matrices[going], inverse[going], step[going]
            z = z[going] + 1j * step


def _log_majorant(bound: np.ndarray) -> np.ndarray:
    """``-log det(1 - bound)`` for non-negative matrices; infinite unless the spectral radius is below 1."""
    matrices = np.eye(bound.shape[-1]) - bound
    sign, size = np.linalg.slogdet(matrices)
    regular = (sign > 0) & np.isfinite(size)
    matrices[~regular] = np.eye(bound.shape[-1])
    positive = (np.linalg.solve(matrices, np.ones((*bound.shape[:2], 1))) > 0).all(axis=(1, 2))
    return np.where(regular & positive, -size, np.inf)


def _safe_step(growth: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A step h for which ``h*growth + noise`` leaves the argument known within 3; 0 if there is none."""
    step, rows = 1 / np.sqrt(np.einsum("nij,nji->n", growth, growth)), np.arange(len(growth))
    step *= np.minimum(1.6, 0.85 * np.trace(growth, axis1=1, axis2=2) * step)
    for _ in range(40):
        bound = step[rows, None, None] * growth[rows] + noise[rows]
        rows = rows[~(_log_majorant(bound) - np.trace(bound, axis1=1, axis2=2) < 2.8)]
        if not len(rows):
            break
        step[rows] *= 0.55
    step[rows] = 0
    return np.where(np.trace(noise, axis1=1, axis2=2) < 0.05, step, 0.0)


def _keep_nearest(
    seeds: np.ndarray, rows: np.ndarray, new: np.ndarray, z: np.ndarray, step: np.ndarray
) -> None:
    """Put each guess that lies beside its step in place of a like one, or of the furthest from the line."""
    if seeds.shape[1]:
        distance = abs(seeds[rows].real - z.real[:, None])
        alike = abs(seeds[rows] - new[:, None]) < step[:, None]
        slot = np.where(alike.any(axis=1), alike.argmax(axis=1), distance.argmax(axis=1))
        better = abs(new.real - z.real) < distance[np.arange(len(rows)), slot]
        better &= abs(new.imag - z.imag) < 3 * step
        seeds[rows[better], slot[better]] = new[better]
