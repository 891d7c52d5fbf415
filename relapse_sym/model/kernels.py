"""Kernels: measures on the ages s >= 0, made of point masses and smooth pieces."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product

import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef

from .functions import Stieltjes
from .symbols import AGE, BOUND_AGE

# With more pieces than this, as a table has, an integral reads better than its closed form.
_MOST_PIECES_SHOWN = 8


@dataclass(frozen=True)
class Term:
    """``coefficient * s**power * exp(-rate*s) * rest``; ``rest`` holds whatever else depends on s."""

    coefficient: Expr
    power: Expr
    rate: Expr
    rest: Expr

    @property
    def is_exponential_polynomial(self) -> bool:
        return bool(self.rest == 1 and self.power.is_Integer and self.power >= 0)


@dataclass(frozen=True)
class PointMass:
    age: Expr
    weight: Expr


@dataclass(frozen=True)
class Piece:
    """A density in AGE on ``start < s < end``, free of case distinctions. ``end`` may be infinite."""

    start: Expr
    end: Expr
    density: Expr

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return terms_of(self.density)

    @property
    def is_exponential_polynomial(self) -> bool:
        return all(term.is_exponential_polynomial for term in self.terms)


@dataclass(frozen=True)
class ByParts:
    """The kernel is ``-factor*exp(-rate*s) dP`` with rate > 0, and ``survival`` is ``exp(-rate*s) P ds``."""

    factor: Expr
    rate: Expr
    first: Expr  # P(0)
    survival: "Kernel"

    def at(self, values: Mapping[sp.Symbol, Expr]) -> "ByParts | None":
        factor, rate, first = (sp.S.One * x.xreplace(values) for x in (self.factor, self.rate, self.first))
        return None if rate.is_nonpositive else ByParts(factor, rate, first, self.survival.at(values))

    def transform(self, z: Expr) -> Expr:
        return self.factor * (self.first - (z + self.rate) * self.survival.transform(z))


@dataclass(frozen=True)
class Kernel:
    """Point masses and pieces in ascending order. ``density`` is the pieces as one formula, as typed.

    With ``by_parts``, formulas use the transform of P in place of that of dP, so that the two can cancel.
    """

    points: tuple[PointMass, ...] = ()
    pieces: tuple[Piece, ...] = ()
    density: Expr = sp.S.Zero
    by_parts: ByParts | None = None

    @staticmethod
    def delay(age: Expr) -> "Kernel":
        return Kernel((PointMass(age, sp.S.One),))

    @property
    def is_delay(self) -> bool:
        """Whether this is the unit point mass of a discrete delay."""
        return not self.pieces and len(self.points) == 1 and self.points[0].weight == 1

    @property
    def is_unspecified(self) -> bool:
        return any(piece.density.has(AppliedUndef) for piece in self.pieces)

    @cached_property
    def free_symbols(self) -> frozenset[sp.Symbol]:
        parts = [part for point in self.points for part in (point.age, point.weight)]
        parts += [part for piece in self.pieces for part in (piece.start, piece.end, piece.density)]
        return frozenset().union(*(part.free_symbols for part in parts)) - {AGE}

    def at(self, values: Mapping[sp.Symbol, Expr]) -> "Kernel":
        """The kernel with parameters replaced; pieces that become empty are dropped."""
        points = (PointMass(p.age.xreplace(values), p.weight.xreplace(values)) for p in self.points)
        spans = ((p.start.xreplace(values), p.end.xreplace(values), p.density) for p in self.pieces)
        pieces = (
            Piece(start, end, density.xreplace(values)) for start, end, density in spans if start != end
        )
        return Kernel(
            tuple(point for point in points if point.weight != 0),
            tuple(piece for piece in pieces if piece.density != 0),
            self.density.xreplace(values),
            self.by_parts and self.by_parts.at(values),
        )

    def transform(self, z: Expr) -> Expr:
        """The Laplace transform: a closed form where there is one, else with ``Integral`` terms.

        A closed form may have removable singularities, and goes on to the left of the abscissa of
        convergence, where the transform does not. Evaluate the pieces, not this formula, near either.
        """
        if self.by_parts is not None:
            return self.by_parts.transform(z)
        total = sp.Add(*(point.weight * sp.exp(-z * point.age) for point in self.points))
        if len(self.pieces) > _MOST_PIECES_SHOWN:
            if self.density.has(Stieltjes):
                total = sp.S.Zero  # the integral holds the jumps
            constant, density = self.density.as_independent(AGE, as_Add=False)
            return total + constant * _integral(
                density * sp.exp(-z * AGE), self.pieces[0].start, self.pieces[-1].end
            )
        return total + sp.Add(*(integrate(piece, z) for piece in self.pieces))

    @cached_property
    def mass(self) -> Expr:
        return self.transform(sp.S.Zero)


@lru_cache(maxsize=4096)
def terms_of(density: Expr) -> tuple[Term, ...]:
    """A density as a sum of Terms, like ones gathered."""
    gathered: dict[tuple[Expr, Expr, Expr], Expr] = {}
    for term in _terms(density):
        key = (term.power, term.rate, term.rest)
        gathered[key] = gathered.get(key, sp.S.Zero) + term.coefficient
    return tuple(Term(coefficient, *key) for key, coefficient in gathered.items() if coefficient != 0)


def _terms(density: Expr) -> list[Term]:
    zero, one = sp.S.Zero, sp.S.One
    if not density.has_free(AGE):
        return [Term(density, zero, zero, one)]
    if density.is_Add:
        return [term for part in density.args for term in _terms(part)]
    base, exponent = density.as_base_exp()
    if density.is_Mul or (base.is_Add and exponent.is_Integer and 1 < exponent <= 30):
        terms = [Term(one, zero, zero, one)]
        for factor in density.args if density.is_Mul else [base] * exponent:
            terms = [
                Term(a.coefficient * b.coefficient, a.power + b.power, a.rate + b.rate, a.rest * b.rest)
                for a, b in product(terms, terms_of(factor))
            ]
            if len(terms) > 200:
                terms = list(terms_of(sp.Add(*(formula_of(term) for term in terms))))
        return terms
    if isinstance(density, sp.exp) or not base.has_free(AGE):
        parts = terms_of(exponent * sp.log(base))
        linear = [
            part for part in parts if part.is_exponential_polynomial and part.rate == 0 and part.power < 2
        ]
        constant, slope = (sp.Add(*(part.coefficient for part in linear if part.power == k)) for k in (0, 1))
        if linear:
            rest = sp.Add(*(formula_of(part) for part in parts if part not in linear))
            return [Term(sp.exp(constant), zero, -slope, sp.exp(rest))]
    scale, core = base.as_independent(AGE, as_Add=False)
    if core == AGE and not exponent.has_free(AGE):
        return [Term(scale**exponent, exponent, zero, one)]
    return [Term(one, zero, zero, density)]


def formula_of(term: Term) -> Expr:
    return term.coefficient * AGE**term.power * sp.exp(-term.rate * AGE) * term.rest


def integrate(piece: Piece, z: Expr = sp.S.Zero) -> Expr:
    """The integral of ``density * exp(-z*s)`` over a piece, which must converge."""
    return sp.Add(
        *(
            term.coefficient * _integrate(term.power, term.rate + z, term.rest, piece.start, piece.end)
            for term in piece.terms
        )
    )


def _integrate(power: Expr, rate: Expr, rest: Expr, start: Expr, end: Expr) -> Expr:
    def between(primitive: Expr) -> Expr:
        return (0 if end is sp.oo else primitive.xreplace({AGE: end})) - primitive.xreplace({AGE: start})

    whole_range = start == 0 and end is sp.oo
    if rest == 1 and rate == 0 and power != -1:
        upper = 0 if end is sp.oo else end ** (power + 1)
        return (upper - (0 if start == 0 else start ** (power + 1))) / (power + 1)
    if rest == 1 and whole_range:
        return sp.gamma(power + 1) / rate ** (power + 1)
    if rest == 1 and power.is_Integer and power >= 0:
        orders = range(power + 1)
        return sp.Add(
            *(
                -between(AGE ** (power - k) * sp.exp(-rate * AGE)) * sp.ff(power, k) / rate ** (k + 1)
                for k in orders
            )
        )
    if power == 0 and isinstance(rest, sp.sin | sp.cos) and not rest.args[0].diff(AGE).has_free(AGE):
        frequency = rest.args[0].diff(AGE)
        return between(-sp.exp(-rate * AGE) * (rate * rest + rest.diff(AGE))) / (rate**2 + frequency**2)
    if power == 0 and whole_range and isinstance(rest, sp.uppergamma):
        shape, scale = rest.args[0], rest.args[1] / AGE
        if not (shape.has_free(AGE) or scale.has_free(AGE)):
            return sp.gamma(shape) * (
                shape / scale if rate == 0 else (1 - scale**shape * (scale + rate) ** -shape) / rate
            )
    if power == 0 and isinstance(rest, sp.Derivative) and rest.variables == (AGE,):
        # By parts. A function under a Stieltjes integral is a survival function: 1 at age 0.
        survival = rest.expr
        ends = between(sp.exp(-rate * AGE) * survival).xreplace({survival.xreplace({AGE: 0}): sp.S.One})
        return ends + (rate * _integrate(power, rate, survival, start, end) if rate != 0 else 0)
    return _integral(AGE**power * sp.exp(-rate * AGE) * rest, start, end)


def _integral(density: Expr, start: Expr, end: Expr) -> Expr:
    return sp.Integral(density.xreplace({AGE: BOUND_AGE}), (BOUND_AGE, start, end))
