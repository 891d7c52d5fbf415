"""Exact rational-function arithmetic on SymPy formulas, done in FLINT.

Whatever is not a sum, a product or a whole power becomes a generator of its own: ``exp(-d*w)``, an
integral, a root. Generators are treated as independent, so a formula that is zero here is zero, while
one that is not may still vanish by a relation such as sin^2 + cos^2 = 1.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache, reduce
from math import lcm
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx
from sympy import Expr

from ..model.deadline import TimeLimit

Poly = Any  # flint.fmpq_mpoly

# FLINT cannot be interrupted, so what goes into it is bounded instead.
_MOST_PRODUCT_TERMS = 4_000_000
_MOST_TERMS = 30_000
_MOST_FACTORED_TERMS = 4000
_HIGHEST_SHARED_POWER = 24


class TooLarge(TimeLimit):
    """A polynomial grew past what can be handled within a time limit."""


def times(left: Poly, right: Poly) -> Poly:
    if len(left) * len(right) > _MOST_PRODUCT_TERMS or len(product := left * right) > _MOST_TERMS:
        raise TooLarge("a formula grew too large to expand")
    return product


def power(base: Poly, exponent: int) -> Poly:
    return base**exponent if len(base) <= 1 or exponent <= 1 else reduce(times, [base] * exponent)


def factors(poly: Poly) -> tuple[Any, list[tuple[Poly, int]]]:
    """The rational content and the irreducible factors."""
    if len(poly) > _MOST_FACTORED_TERMS or (len(poly) > 1 and max(poly.degrees(), default=0) > 500):
        raise TooLarge("a formula grew too large to factor")
    return poly.factor()


def coefficients(poly: Poly, index: int) -> list[Poly]:
    """The coefficients of one generator, lowest power first."""
    generator, found = poly.context().gen(index), []
    while not poly.is_zero():
        poly, remainder = divmod(poly, generator)
        found.append(remainder)
    return found


def substitute(poly: Poly, index: int, numerator: Poly, denominator: Poly) -> Poly:
    """``poly`` with a generator replaced by a fraction, times the denominator to that generator's degree."""
    if poly.degrees()[index] <= 0:
        return poly
    *lower, total = coefficients(poly, index)
    scale = denominator
    for remaining, coefficient in reversed(list(enumerate(lower))):
        total = times(total, numerator) + times(coefficient, scale)
        scale = times(scale, denominator) if remaining else scale
    return total


class Ratio:
    """A quotient of polynomials in lowest terms."""

    __slots__ = ("numerator", "denominator")

    def __init__(self, numerator: Poly, denominator: Poly) -> None:
        if denominator.is_zero():
            raise ZeroDivisionError("a formula divides by zero")
        if not denominator.is_one():
            common = numerator.gcd(denominator) * denominator.leading_coefficient()
            numerator, denominator = numerator / common, denominator / common
        self.numerator, self.denominator = numerator, denominator

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def __neg__(self) -> "Ratio":
        return Ratio(-self.numerator, self.denominator)

    def __add__(self, other: "Ratio") -> "Ratio":
        if self.denominator == other.denominator:
            return Ratio(self.numerator + other.numerator, self.denominator)
        common = self.denominator.gcd(other.denominator)
        own, others = self.denominator / common, other.denominator / common
        return Ratio(
            times(self.numerator, others) + times(other.numerator, own), times(own, other.denominator)
        )

    def __sub__(self, other: "Ratio") -> "Ratio":
        return self + -other

    def __mul__(self, other: "Ratio") -> "Ratio":
        return Ratio(times(self.numerator, other.numerator), times(self.denominator, other.denominator))

    def __truediv__(self, other: "Ratio") -> "Ratio":
        return Ratio(times(self.numerator, other.denominator), times(self.denominator, other.numerator))

    def __pow__(self, exponent: int) -> "Ratio":
        top, bottom = (self.numerator, self.denominator)[:: 1 if exponent >= 0 else -1]
        return Ratio(power(top, abs(exponent)), power(bottom, abs(exponent)))

    def replacing(self, index: int, value: "Ratio") -> "Ratio":
        """This ratio with one generator replaced."""
        top, bottom = (
            substitute(part, index, value.numerator, value.denominator)
            for part in (self.numerator, self.denominator)
        )
        excess = int(max(self.denominator.degrees()[index], 0) - max(self.numerator.degrees()[index], 0))
        return Ratio(top, bottom) * Ratio(value.denominator, value.denominator**0) ** excess


@lru_cache(maxsize=8192)
def _exponent_terms(expr: Expr) -> tuple[Expr, tuple[tuple[sp.Rational, Expr], ...]]:
    """A power as its base, and its exponent as rational multiples of monomials."""
    base, exponent = (
        (sp.E, expr.exp) if isinstance(expr, sp.exp) else (expr, sp.S.One) if expr is sp.E else expr.args
    )
    terms = (
        term.as_coeff_Mul(rational=True)
        for term in sp.Add.make_args(sp.expand(exponent, power_exp=False, log=False))
    )
    return base, tuple(terms)


def _is_power(expr: Expr) -> bool:
    return isinstance(expr, sp.exp) or expr is sp.E or (expr.is_Pow and not expr.exp.is_Integer)


def _is_high_power(expr: Expr) -> bool:
    """Such as (d + r)^400, from a narrow gamma kernel, which is better left unexpanded."""
    return bool(
        expr.is_Pow and expr.base.is_Add and expr.exp.is_Integer and abs(expr.exp) > _HIGHEST_SHARED_POWER
    )


class Field:
    """The rational functions in the generators of some formulas. ``atoms`` are sums to leave unexpanded."""

    def __init__(self, formulas: Iterable[Expr], atoms: Iterable[Expr] = ()) -> None:
        self._atoms = frozenset(atoms)
        plain: set[Expr] = set()
        multiples: dict[tuple[Expr, Expr], set[sp.Rational]] = {}
        seen: set[Expr] = set()
        pending = [sp.S.One * formula for formula in formulas]
        while pending:
            expr = pending.pop()
            if expr in seen or expr.is_Rational:
                continue
            seen.add(expr)
            if expr in self._atoms or not (expr.is_Add or expr.is_Mul or expr.is_Pow or _is_power(expr)):
                plain.add(expr)
            elif _is_high_power(expr):
                plain.add(expr.base ** -abs(expr.exp))
            elif not _is_power(expr):
                pending += expr.args
            else:
                base, terms = _exponent_terms(expr)
                for multiple, monomial in terms:
                    if monomial == 1 and base is not sp.E:
                        pending.append(base)
                        multiple %= 1
                    if multiple != 0:
                        multiples.setdefault((base, monomial), set()).add(multiple)
        self._powers = dict(_shared_powers(multiples))
        generators = plain | {generator for generator, _ in self._powers.values()}
        self.generators: list[Expr] = sorted(generators, key=_generator_order)
        self.index = {generator: number for number, generator in enumerate(self.generators)}
        self.context = fmpq_mpoly_ctx.get(("g", max(len(generators), 1)), "lex")
        self.one = self.context.constant(1)
        self._known = {
            generator: self.ratio(self.context.gen(number)) for generator, number in self.index.items()
        }

    def ratio(self, poly: Poly) -> Ratio:
        return Ratio(poly, self.one)

    def of(self, expr: Expr) -> Ratio:
        """A formula in this field's generators."""
        expr = sp.S.One * expr if isinstance(expr, int) else expr
        if expr not in self._known:
            self._known[expr] = self._convert(expr)
        return self._known[expr]

    def _convert(self, expr: Expr) -> Ratio:
        if expr.is_Rational:
            return self.ratio(self.context.constant(fmpq(int(expr.p), int(expr.q))))
        if expr.is_Add or expr.is_Mul:
            return reduce(Ratio.__add__ if expr.is_Add else Ratio.__mul__, map(self.of, expr.args))
        if _is_high_power(expr) and (generator := expr.base ** -abs(expr.exp)) in self._known:
            return self._known[generator] ** -1
        if not _is_power(expr):
            if not expr.is_Pow:
                raise KeyError(f"{expr} is not in the field")
            return self.of(expr.base) ** int(expr.exp)
        base, terms = _exponent_terms(expr)
        result = self.of(1)
        for multiple, monomial in terms:
            if monomial == 1 and base is not sp.E:
                result, multiple = result * self.of(base) ** int(multiple // 1), multiple % 1
            if multiple != 0:
                generator, exponent = self._powers[base, monomial, multiple]
                result *= self._known[generator] ** exponent
        return result

    def expr(self, value: Poly | Ratio) -> Expr:
        """Back to SymPy, expanded."""
        if isinstance(value, Ratio):
            return self.expr(value.numerator) / self.expr(value.denominator)
        return sp.Add(*(rational(weight) * self.monomial(powers) for powers, weight in value.terms()))

    def monomial(self, powers: Sequence[int]) -> Expr:
        return sp.Mul(
            *(generator ** int(k) for generator, k in zip(self.generators, powers, strict=False) if k)
        )

    def factored(self, value: Ratio) -> Expr:
        """Back to SymPy, as a product of expanded irreducible factors."""
        top, bottom = (
            sp.Mul(rational(content), *(self.expr(factor) ** int(k) for factor, k in parts))
            for content, parts in map(factors, (value.numerator, value.denominator))
        )
        return top / bottom

    def used(self, poly: Poly) -> list[int]:
        """The numbers of the generators that a polynomial holds."""
        return [number for number, degree in enumerate(poly.degrees()) if degree > 0]


def _generator_order(generator: Expr) -> tuple[Any, ...]:
    return (
        (0, generator.name, generator.is_positive is None)
        if generator.is_Symbol
        else (1, sp.default_sort_key(generator))
    )


def _shared_powers(
    multiples: dict[tuple[Expr, Expr], set[sp.Rational]],
) -> Iterator[tuple[tuple[Expr, Expr, sp.Rational], tuple[Expr, int]]]:
    """Write each power as a whole power of a generator: exp(2*d*w) is exp(-d*w) to the power -2."""
    for (base, monomial), found in multiples.items():
        unit = sp.Rational(1, lcm(*(int(multiple.q) for multiple in found)))
        unit *= reduce(sp.igcd, (abs(int(multiple / unit)) for multiple in found), 0)
        shared = max(map(abs, found)) <= _HIGHEST_SHARED_POWER * unit
        for multiple in found:
            step = (unit if shared else abs(multiple)) * (-1 if base is sp.E or max(found) < 0 else 1)
            generator = (
                sp.exp(step * monomial, evaluate=False)
                if base is sp.E
                else sp.Pow(base, step * monomial, evaluate=False)
            )
            yield (base, monomial, multiple), (generator, int(multiple / step))


def rational(number: Any) -> sp.Rational:
    return sp.Rational(int(number.p), int(number.q))


def is_zero(expr: Expr) -> bool:
    """True only if the formula vanishes identically, wherever it is defined."""
    return expr == 0 or not Field([expr]).of(expr)


def cancelled(expr: Expr) -> Expr:
    """The formula in lowest terms, factored."""
    field = Field([expr])
    return field.factored(field.of(expr))


def parameter_sums(formulas: Iterable[Expr], active: Iterable[sp.Symbol] = ()) -> set[Expr]:
    """The sums that hold none of the active symbols, such as ``mu + gamma``."""
    symbols = set(active)
    return {part for formula in formulas for part in formula.atoms(sp.Add) if not part.free_symbols & symbols}


def row_reduce(rows: Sequence[Sequence[Ratio]]) -> tuple[list[list[Ratio]], list[int]]:
    """The reduced row echelon form without its zero rows, and the pivot columns."""
    pending, done, pivots = [list(row) for row in rows], list[list[Ratio]](), []
    for column in range(len(rows[0]) if rows else 0):
        candidates = [row for row in pending if row[column]]
        if not candidates:
            continue
        chosen = min(candidates, key=lambda row: sum(len(entry.numerator) for entry in row))
        pending = [row for row in pending if row is not chosen]
        pivot = [entry / chosen[column] if entry else entry for entry in chosen]
        for row in (*pending, *done):
            if weight := row[column]:
                row[:] = [
                    own - weight * other if other else own for own, other in zip(row, pivot, strict=True)
                ]
        done.append(pivot)
        pivots.append(column)
    return done, pivots


def null_space(field: Field, rows: Sequence[Sequence[Ratio]], width: int) -> list[list[Ratio]]:
    """A basis of the vectors that every row annihilates."""
    reduced, pivots = row_reduce(rows)
    basis = []
    for free in sorted(set(range(width)) - set(pivots)):
        vector = [field.of(int(column == free)) for column in range(width)]
        for row, pivot in zip(reduced, pivots, strict=True):
            vector[pivot] = -row[free]
        basis.append(vector)
    return basis


def determinant(field: Field, rows: Sequence[Sequence[Ratio]]) -> Ratio:
    """By expansion in minors, which needs no division and is quick on sparse matrices."""
    minors = {0: field.of(1)}
    for row in rows:
        previous, minors = minors, {}
        for taken, minor in previous.items():
            for column, entry in enumerate(row):
                if entry and minor and not taken >> column & 1:
                    term = -(minor * entry) if (taken >> column).bit_count() % 2 else minor * entry
                    key = taken | 1 << column
                    minors[key] = minors[key] + term if key in minors else term
        if len(minors) > 5000:
            raise TooLarge("the determinant is too large to expand")
    return next(iter(minors.values()), field.of(0))
