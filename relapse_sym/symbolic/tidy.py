"""Write a formula as an author would: factored, and each factor in the shortest grouping found."""

import random
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, reduce
from math import prod
from operator import and_

import sympy as sp
from sympy import Expr, Symbol

from ..model.deadline import TimeLimit, within
from .algebra import Field, Poly, Ratio, coefficients, factors, parameter_sums, rational, substitute

R0 = Symbol("R0")
_R0_LESS_ONE = R0 - 1

_SECONDS = 3
_SEARCH_STEPS = 400
_MOST_TERMS = 400


@lru_cache(maxsize=20000)
def length(expr: Expr) -> float:
    """Roughly how much there is to read. A minus sign costs a little, so sums of positive terms win ties."""
    if expr.is_Rational:
        return 0.5 if abs(expr) == 1 else 0.7
    if expr == _R0_LESS_ONE:  # it shows where an equilibrium is positive
        return 0.3
    if expr.is_Mul and expr.args[0] == -1:
        return (0.3 if any(f.is_Add for f in expr.args) else 0.1) + sum(map(length, expr.args[1:]))
    if expr.is_Pow:
        return length(expr.base) + (0.05 if expr.exp == -1 else length(expr.exp))
    if isinstance(expr, sp.exp | sp.Integral):
        return 1.5
    if expr.is_Add:
        return 0.2 + sum(map(length, expr.args)) + 0.8 * any(term.has(R0) for term in expr.args)
    return sum(map(length, expr.args)) if expr.args else 1.0


def _product(parts: Sequence[Expr]) -> Expr:
    """A product in which a number is not multiplied into a lone sum."""
    number, rest = (
        sp.Mul(*(p for p in parts if p.is_Rational)),
        sp.Mul(*(p for p in parts if not p.is_Rational)),
    )
    return sp.Mul(number, rest, evaluate=False) if rest.is_Add and abs(number) != 1 else number * rest


class _Grouper:
    """Searches groupings p = h*q + r, where h is a generator or a sum that the model itself uses."""

    def __init__(self, field: Field, sums: Iterable[Expr] = ()) -> None:
        self.field, self.steps = field, 0
        self.known: dict[str, Expr] = {}
        self.sums = [
            ratio.numerator
            for ratio in map(field.of, sp.ordered(sums))
            if ratio.denominator.is_one() and 1 < len(ratio.numerator) <= 6
        ]
        draw = random.Random(0)
        self.samples = [
            [draw.uniform(*_typical_range(generator)) for generator in field.generators] for _ in range(8)
        ]

    def signs(self, poly: Poly) -> list[bool]:
        largest = max(map(abs, poly.coeffs()))
        terms = [
            (float(weight / largest), [(i, int(k)) for i, k in enumerate(powers) if k])
            for powers, weight in poly.terms()
        ]
        return [
            sum(weight * prod(sample[i] ** k for i, k in powers) for weight, powers in terms) > 0
            for sample in self.samples
        ]

    def parts(self, poly: Poly) -> tuple[sp.Rational, list[tuple[Poly, int]], list[int]]:
        """Factors, each with the sign that is typically positive, and which of them take either sign."""
        content, found = factors(poly)
        weight, turned, unsettled = rational(content), list[tuple[Poly, int]](), []
        for factor, multiplicity in found:
            mixed = any(coefficient < 0 for coefficient in factor.coeffs())
            signs = self.signs(factor) if mixed else [True]
            if 2 * sum(signs) < len(signs):
                factor, weight = -factor, weight * (-1) ** int(multiplicity)
            if len(set(signs)) > 1 and multiplicity % 2:
                unsettled.append(len(turned))
            turned.append((factor, int(multiplicity)))
        return weight, turned, unsettled

    def ratio(self, ratio: Ratio) -> Expr:
        if not ratio:
            return sp.S.Zero
        (top_weight, top, top_free), (bottom_weight, bottom, bottom_free) = map(
            self.parts, (ratio.numerator, ratio.denominator)
        )
        weight = top_weight / bottom_weight
        for parts, free in ((top, top_free), (bottom, bottom_free)):
            if weight < 0 and free:
                parts[free[0]], weight = (-parts[free[0]][0], parts[free[0]][1]), -weight
        powers = [
            self.irreducible(factor) ** (side * k)
            for side, parts in ((1, top), (-1, bottom))
            for factor, k in parts
        ]
        return _product([weight, *powers])

    def poly(self, poly: Poly) -> Expr:
        return self.field.expr(poly) if len(poly) <= 1 else self.ratio(self.field.ratio(poly))

    def irreducible(self, poly: Poly) -> Expr:
        key = poly.str()
        if key not in self.known:
            self.known[key] = best = self.field.expr(poly)
            self.steps += 1
            splits = sorted(
                self.splits(poly), key=lambda split: _weight(split[1]) + _weight(split[2]) + _weight(split[0])
            )
            for divisor, quotient, remainder in splits[
                : 1 if self.steps > _SEARCH_STEPS or len(poly) > 30 else 4
            ]:
                best = min(best, self.poly(divisor * quotient) + self.poly(remainder), key=length)
            self.known[key] = best
        return self.known[key]

    def splits(self, poly: Poly) -> Iterator[tuple[Poly, Poly, Poly]]:
        used = self.field.used(poly)
        for number in used if len(poly) > 2 else ():
            generator = self.field.context.gen(number)
            quotient, remainder = divmod(poly, generator)
            if len(quotient) > 1:
                yield generator, quotient, remainder
        for total in self.sums if len(poly) > 3 else ():
            inside = self.field.used(total)
            for number in inside if set(inside) <= set(used) else ():
                rest, slope, *higher = coefficients(total, number)
                if not higher and slope.is_constant():
                    remainder = substitute(poly, number, -rest / slope, self.field.one)
                    quotient = (poly - remainder) / total
                    if len(quotient) + len(remainder) < len(poly) - 1:
                        yield total, quotient, remainder

    def as_sum(self, ratio: Ratio) -> Expr:
        """One fraction for each term of the numerator."""
        terms = (self.field.context.from_dict({powers: weight}) for powers, weight in ratio.numerator.terms())
        return sp.Add(*(self.ratio(Ratio(term, ratio.denominator)) for term in terms))

    def nested(self, ratio: Ratio) -> Expr:
        """Over a monomial, Horner's rule with negative powers too: b1/k1 + g1/k1*(b2/k2 + ...)."""
        ((below, _),) = ratio.denominator.terms()
        terms = [
            (
                rational(weight),
                Counter(
                    {
                        (i, 1 if k > low else -1): int(abs(k - low))
                        for i, (k, low) in enumerate(zip(powers, below, strict=True))
                        if k != low
                    }
                ),
            )
            for powers, weight in ratio.numerator.terms()
        ]

        def horner(terms: list[tuple[Expr, Counter[tuple[int, int]]]]) -> Expr:
            common = reduce(and_, (powers for _, powers in terms))
            outside = sp.Mul(*(self.field.generators[i] ** (side * k) for (i, side), k in common.items()))
            if len(terms) == 1:
                return terms[0][0] * outside
            terms = [(weight, powers - common) for weight, powers in terms]
            shared, _ = Counter(key for _, powers in terms for key in powers).most_common(1)[0]
            return outside * sum(
                horner([term for term in terms if (shared in term[1]) == side]) for side in (True, False)
            )

        return horner(terms)


def _weight(poly: Poly) -> int:
    """The number of symbols in a polynomial, with its common monomial written once."""
    if poly.is_zero():
        return 0
    common = poly.term_content()
    return sum(max(sum(map(bool, powers)), 1) for powers in (poly / common).monoms()) + sum(
        map(bool, common.monoms()[0])
    )


def _typical_range(generator: Expr) -> tuple[float, float]:
    return (1.5, 3) if generator == R0 else (0.02, 0.45)


def _inside(expr: Expr, sums: Sequence[Expr]) -> Expr:
    """Tidy under roots, exponentials and maxima, which the field treats as atoms."""
    if expr.is_Pow and not expr.exp.is_Integer:
        return sp.Pow(tidy(expr.base, sums), expr.exp)
    if isinstance(expr, sp.log | sp.Max | sp.Min | sp.core.function.AppliedUndef):
        return expr.func(*(tidy(argument, sums) for argument in expr.args))
    if expr.is_Add or expr.is_Mul or expr.is_Pow:
        arguments = tuple(_inside(argument, sums) for argument in expr.args)
        return expr if arguments == expr.args else expr.func(*arguments)
    return expr


def _joined(expr: Expr) -> Expr:
    """exp(-a*w)*exp(-b*w) as exp(-w*(a + b))."""

    def join(product: Expr) -> Expr:
        exponents = [factor.exp for factor in product.args if isinstance(factor, sp.exp)]
        others = [factor for factor in product.args if not isinstance(factor, sp.exp)]
        return sp.Mul(*others, sp.exp(sp.factor_terms(sp.Add(*exponents))))

    return expr.replace(lambda part: part.is_Mul and sum(isinstance(f, sp.exp) for f in part.args) > 1, join)


def _candidates(expr: Expr, sums: Sequence[Expr]) -> Iterator[Expr]:
    symbols = expr.free_symbols
    hints = [
        total
        for total in {*sums, *parameter_sums([expr])}
        if total.free_symbols <= symbols
        and len(total.args) <= 6
        and not any(term.has(sp.Add) for term in total.args)
    ]
    for atoms in (hints, []) if any(expr.has(hint) for hint in hints) else ([],):
        field = Field([expr, *hints], atoms)
        ratio = field.of(expr)
        if len(ratio.numerator) + len(ratio.denominator) > _MOST_TERMS:
            return
        grouper = _Grouper(field, [] if atoms else hints)
        if len(ratio.denominator) == 1 and len(ratio.numerator) > 2 and not ratio.denominator.is_one():
            yield grouper.nested(ratio)
            if ratio.denominator.total_degree() > 8:
                return
        yield grouper.ratio(ratio)
        if 1 < len(ratio.numerator) <= 8 and not ratio.denominator.is_one():
            yield grouper.as_sum(ratio)
        if atoms and prod(len(atom.args) for atom in atoms if expr.has(atom)) > 2000:
            return


def tidy(expr: Expr, sums: Sequence[Expr] = ()) -> Expr:
    """The same formula, no longer than it was. ``sums`` are groups worth keeping, such as ``mu + gamma``."""
    expr = sp.S.One * expr if isinstance(expr, int) else expr
    if not expr.has(sp.Add) or (expr.is_Add and all(term.is_Symbol for term in expr.args)):
        return _joined(expr)
    symbols = expr.free_symbols
    return _tidy(expr, tuple(total for total in sums if total.free_symbols <= symbols))


@lru_cache(maxsize=4096)
def _tidy(expr: Expr, sums: tuple[Expr, ...]) -> Expr:
    found = []

    def search() -> None:
        for candidate in _candidates(_inside(expr, sums), sums):
            found.append(_joined(candidate))

    with suppress(TimeLimit, ZeroDivisionError):
        within(_SECONDS, search)
    best = min(found, key=length, default=expr)
    return best if length(best) < length(expr) + 0.5 else expr


def in_terms_of_r0(expr: Expr, r0: Expr | None, sums: Sequence[Expr] = ()) -> Expr:
    """``tidy``, using the symbol R0 for the formula ``r0`` where that is shorter."""
    best = tidy(expr, sums)
    if r0 is None or not best.has(sp.Add, sp.Mul) or not r0.free_symbols & best.free_symbols:
        return best
    radicand, order = (
        (r0.base, int(r0.exp.q)) if r0.is_Pow and r0.exp.is_Rational and r0.exp.p == 1 else (r0, 1)
    )
    found = [best]

    def search() -> None:
        field = Field([best, radicand, R0])
        ratio, value, name = field.of(best), field.of(radicand), field.of(R0)
        relation = (value - name).numerator
        options = [ratio]
        for number in field.used(relation):
            rest, slope, *higher = coefficients(relation, number)
            if not higher and field.generators[number] != R0:
                options.append(ratio.replacing(number, Ratio(-rest, slope)))
        options = [option * (name / value) ** k for option in options for k in (0, 1, -1)]
        threshold = (name - field.of(1)).numerator
        small = (o for o in options if len(o.numerator) + len(o.denominator) < _MOST_TERMS)
        sized = {(o.numerator.str(), o.denominator.str()): (_factored_weight(o, threshold), o) for o in small}
        for size, option in sorted(sized.values(), key=lambda pair: pair[0])[:3]:
            if size <= 2 * length(best) + 4:
                found.append(tidy(field.factored(option), sums))

    with suppress(TimeLimit, ZeroDivisionError):
        within(_SECONDS, search)
    return min(found, key=length).xreplace({R0: R0**order})


def _factored_weight(ratio: Ratio, free: Poly) -> int:
    parts = (factor for side in (ratio.numerator, ratio.denominator) for factor, _ in factors(side)[1])
    return sum(_weight(factor) + (len(factor) > 1) for factor in parts if factor != free)
