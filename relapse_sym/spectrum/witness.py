"""A second count by the argument principle, in mpmath. It samples the argument, so it is no proof.

It has its own coefficients, transforms and determinant, and shares no arithmetic with the certified count.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from flint import ctx
from sympy import Expr, Symbol

from ..model.kernels import Kernel, Piece, Term
from .contours import Blocked, Budget, Step
from .counting import Loop
from .divisors import removed_zeros
from .system import PRECISION, System, exact_middle, layout, system_of
from .transforms import exponential_terms, gamma_survival_of, kernel_at

_DIGITS = 32
_MOST_POINTS = 100_000
_LARGEST_IN_MPMATH = 6

Function = Callable[[Any], Any]


def _number(expr: Expr) -> Any:
    real, imag = (expr, sp.S.Zero) if expr.is_Number else sp.N(expr, _DIGITS).as_real_imag()
    parts = [mpmath.mpf(sp.Float(part, _DIGITS)._mpf_) for part in (real, imag)]
    return mpmath.mpc(*parts) if imag else parts[0]


def _moment(power: int, w: Any, start: Any, end: Any) -> Any:
    """The integral of ``s**power * exp(-w*s)`` from start to end; None stands for infinity."""
    if not w:
        return (end ** (power + 1) - start ** (power + 1)) / (power + 1)
    lost = 0 if end is None else max(0, -mpmath.mag(w * (end - start)) + power.bit_length()) * (power + 1)
    with mpmath.extraprec(lost):
        before, after = mpmath.exp(-w * start) if start else 1, 0 if end is None else mpmath.exp(-w * end)
        total = (before - after) / w
        for k in range(1, power + 1):
            before, after = before * start, after and after * end
            total = (before - after + k * total) / w
    return total


def _closed_form(piece: Piece, term: Term) -> Function | None:
    weight, rate = _number(term.coefficient), _number(term.rate)
    if term.rest == 1 and piece.start == 0 and piece.end is sp.oo:
        shape = _number(term.power + 1)
        weight *= mpmath.gamma(shape)
        return lambda z: weight / (z + rate) ** shape
    if term.is_exponential_polynomial:
        start, end = _number(piece.start), None if piece.end is sp.oo else _number(piece.end)
        return lambda z: weight * _moment(int(term.power), z + rate, start, end)
    survival = gamma_survival_of(piece, term)
    if survival is None:
        return None
    shape, speed = map(_number, survival)
    weight *= mpmath.gamma(shape)
    return lambda z: (
        weight
        * (
            -mpmath.expm1(-shape * mpmath.log1p((z + rate) / speed)) / (z + rate)
            if z + rate
            else shape / speed
        )
    )


class _Transform:
    """A kernel's transform on the line ``Re z = left``. ``noise`` is its relative error."""

    def __init__(self, kernel: Kernel, left: float, budget: Budget) -> None:
        self.points = [(_number(point.age), _number(point.weight)) for point in kernel.points]
        self.parts: list[Function] = []
        sampled = []
        for piece in kernel.pieces:
            terms = [wave for term in piece.terms for wave in exponential_terms(term)]
            forms = [_closed_form(piece, term) for term in terms] if len(kernel.pieces) <= 8 else [None]
            self.parts += [form for form in forms if form and all(forms)]
            sampled += [] if all(forms) else [piece]
        self.noise = 1e-10 if sampled else 0.0
        if sampled:
            from .filon import filon_transform

            self.parts.append(filon_transform(sampled, left, budget))

    def __call__(self, z: Any) -> Any:
        return sum(w * mpmath.exp(-age * z) for age, w in self.points) + sum(part(z) for part in self.parts)


class Sampler:
    """The determinant of each block on a vertical line."""

    def __init__(self, system: System, left: float, budget: Budget) -> None:
        self.system, self.left, self.budget = system, left, budget
        self.numbers = {
            symbol: sp.N(value if isinstance(value, sp.Basic) else exact_middle(value), _DIGITS)
            for symbol, value in system.balls().items()
        }
        self.transforms: dict[Symbol, _Transform] = {}

    def _coefficient(self, formula: Expr) -> Any:
        value = (
            sp.nan
            if formula.has(sp.Integral, sp.Piecewise)
            else sp.N(formula.xreplace(self.numbers), _DIGITS)
        )
        return _number(value if value.is_Number and value.is_finite else self.system.middle(formula))

    def terms(self, members: list[int]) -> list[tuple[int, int, int, Symbol | None, Any]]:
        """Row, column, power of z, transform and coefficient of all that is in a block."""
        places, kernels = {member: k for k, member in enumerate(members)}, dict(self.system.matrix.transforms)
        terms = []
        for (i, j), monomials in layout(self.system.matrix).items():
            for (power, symbol), formula in monomials.items() if i in places and j in places else ():
                self.budget.check()
                if coefficient := self._coefficient(formula):
                    terms.append((places[i], places[j], power, symbol, coefficient))
                    if symbol is not None and symbol not in self.transforms:
                        kernel = kernel_at(kernels[symbol], self.system.values)
                        self.transforms[symbol] = _Transform(kernel, self.left, self.budget)
        return terms

    def logarithm(self, members: list[int]) -> Callable[[float], complex]:
        """``log det`` of a block at ``left + i*y``. It raises Blocked where noise hides the argument."""
        terms, size = self.terms(members), len(members)
        used = {symbol: self.transforms[symbol] for *_, symbol, _ in terms if symbol is not None}
        noise = max((transform.noise for transform in used.values()), default=0.0)
        keys = list({(power, symbol): None for _, _, power, symbol, _ in terms})
        arrays = np.zeros((len(keys), size, size))
        for i, j, power, symbol, coefficient in terms:
            arrays[keys.index((power, symbol)), i, j] = coefficient

        def at(y: float) -> complex:
            self.budget.check()
            z = mpmath.mpc(self.left, y)
            known = {None: 1, **{symbol: transform(z) for symbol, transform in used.items()}}
            basis = {(power, symbol): z**power * known[symbol] for power, symbol in keys}
            if noise or size > _LARGEST_IN_MPMATH:
                logarithm, condition = _in_floats(np.array([complex(basis[key]) for key in keys]), arrays)
                if noise and not condition * noise < 0.1:
                    raise Blocked
                if size > _LARGEST_IN_MPMATH and condition < 1e11:
                    return logarithm
            rows: list[dict[int, Any]] = [{} for _ in members]
            for i, j, power, symbol, coefficient in terms:
                rows[i][j] = rows[i].get(j, 0) + coefficient * basis[power, symbol]
            value = sampled_determinant(rows)
            if not value:
                raise Blocked
            exponent = mpmath.mag(value)
            return np.log(complex(value * mpmath.ldexp(1, -exponent))) + exponent * math.log(2)

        return at


def _in_floats(basis: np.ndarray, arrays: np.ndarray) -> tuple[complex, float]:
    """The logarithm of a determinant, and by how much it magnifies relative errors in its terms."""
    matrix = np.tensordot(basis, arrays, 1)
    try:
        condition = (abs(np.linalg.inv(matrix)).T * np.tensordot(abs(basis), abs(arrays), 1)).sum()
    except np.linalg.LinAlgError:
        return 0j, math.inf
    sign, size = np.linalg.slogdet(matrix)
    return complex(size, np.angle(sign)), float(condition)


def sampled_determinant(rows: list[dict[int, Any]]) -> Any:
    """Gaussian elimination on sparse rows. mpmath's own takes a badly scaled matrix for singular."""
    value = 1
    for column in range(len(rows)):
        best = max(range(column, len(rows)), key=lambda i: mpmath.mag(rows[i].get(column, 0)))
        rows[column], rows[best] = rows[best], rows[column]
        pivot = rows[column].pop(column, 0)
        if not pivot:
            return 0
        value *= pivot if best == column else -pivot
        for row in rows[column + 1 :]:
            if column in row:
                factor = row.pop(column) / pivot
                for j, entry in rows[column].items():
                    row[j] = row.get(j, 0) - factor * entry
    return value


def _mesh(bound: float, reach: float, degree: int, steps: list[Step] | None) -> list[float]:
    """Heights to start from. The certified contour's steps, if given, show where the function turns fast."""
    per_octave = 1 + degree // 3
    heights = [
        0.0,
        *(bound * 2.0 ** (k / per_octave) for k in range(-(4 if steps else 30) * per_octave, 8 * per_octave)),
    ]
    wanted = int((1 if steps else 3) * bound * reach) + (8 if steps else 64)
    counts = [int(abs(step.last - step.first)) + 1 for step in steps or ()]
    if (sum(counts) if steps else wanted) > _MOST_POINTS:
        raise Blocked
    heights += (bound / wanted * np.arange(min(wanted, 40) if steps else wanted)).tolist()
    for step, count in zip(steps or (), counts, strict=True):
        heights += np.linspace(step.start.imag, step.end.imag, count, endpoint=False).tolist()
    return sorted(set(heights))


def _count(logarithm: Callable[[float], complex], heights: list[float], degree: int) -> int:
    """Far up the line the function is z**degree, so each root on the right takes pi off the turn."""
    samples = [(y, logarithm(y)) for y in heights]
    pending, turn = list(pairwise(samples)), 0.0
    while pending:
        (low, first), (high, second) = pending.pop()
        change = math.remainder(second.imag - first.imag, math.tau)
        if abs(change) < 1.2 and abs(second.real - first.real) < 2.5:
            turn += change
            continue
        middle = (low + high) / 2
        if not low < middle < high:
            raise Blocked
        sample = (middle, logarithm(middle))
        pending += [((low, first), sample), (sample, (high, second))]
    turn -= math.remainder(samples[-1][1].imag - degree * math.pi / 2, math.tau)
    return round(degree / 2 - turn / math.pi)


def sampled_count(system: System, left: float, loops: tuple[Loop, ...] | None, budget: Budget) -> int | None:
    """The roots of ``det(matrix)`` with ``Re z > left``; None if the time or the accuracy runs out."""
    try:
        with mpmath.workdps(_DIGITS):
            sampler, total = Sampler(system, left, budget), 0
            for k, (members, block) in enumerate(zip(system.components, system.blocks, strict=True)):
                steps = loops and [s for s in loops[k].steps if s.start.real == s.end.real == left]
                bound = block.bound(left)
                if not math.isfinite(bound):
                    return None
                if block.degree or not block.is_polynomial:
                    heights = _mesh(max(bound, abs(left)), block.reach, block.degree, steps or None)
                    total += _count(sampler.logarithm(members), heights, block.degree)
            return total
    except Blocked:
        return None


def mpmath_count(chi: Any, left: float = 0.0, seconds: float = 20.0) -> int | None:
    """The number of roots with ``Re z > left`` by mpmath alone; None if it cannot tell."""
    with ctx.workprec(PRECISION):
        system = system_of(chi)
        count = sampled_count(system, left, None, Budget(seconds)) if left >= system.abscissa else None
        cancelled = sum(zero.weight for zero in removed_zeros(system).discs if zero.center.real > left)
    return None if count is None else count - cancelled
