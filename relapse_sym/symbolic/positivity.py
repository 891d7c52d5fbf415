"""A cheap certificate of sign: no negative coefficient, once bounded quantities are reparametrised.

A quantity in (0, 1), such as exp(-d*w) or a probability, is written u/(1 + u), and one with a lower
bound as that bound plus u. Each step only widens the set of values, so an answer is a proof.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ..model.core import Form
from .algebra import Field, Poly, TooLarge, factors, substitute


@dataclass(frozen=True)
class Sign:
    """``direction * formula`` is never negative, and never zero if ``strict``. Direction 0 means zero."""

    direction: int
    strict: bool

    def __mul__(self, other: "Sign") -> "Sign":
        return Sign(self.direction * other.direction, self.strict and other.strict)


ZERO, POSITIVE, NEGATIVE, NONNEGATIVE = Sign(0, False), Sign(1, True), Sign(-1, True), Sign(1, False)
_DECLARED = {"positive": POSITIVE, "nonnegative": NONNEGATIVE}


class Positivity:
    """Signs of formulas, given the signs of symbols and some inequalities. None means not shown.

    Unspecified functions count as positive.
    """

    def __init__(self, signs: Mapping[Symbol, Sign], relations: Sequence[Boolean] = ()) -> None:
        self.signs = dict(signs)
        self.relations = [relation for relation in relations if hasattr(relation, "gts")]
        self._known: dict[Expr, Sign | None] = {}

    @staticmethod
    def of_form(
        form: Form, positive: Iterable[Symbol] = (), relations: Sequence[Boolean] = ()
    ) -> "Positivity":
        signs = {symbol: _DECLARED[sign] for symbol, sign in form.signs.items() if sign in _DECLARED}
        return Positivity(
            signs | dict.fromkeys(positive, POSITIVE), [*form.assumptions, *form.conditions, *relations]
        )

    def given(self, signs: Mapping[Symbol, Sign]) -> "Positivity":
        return Positivity({**self.signs, **signs}, self.relations)

    def settled(self, expr: Expr) -> Expr:
        """``expr`` with each min, max and case resolved where these signs decide it."""
        if not expr.has(sp.Min, sp.Max, sp.Piecewise):
            return expr

        def resolved(part: Expr) -> Expr:
            if part.is_Relational:
                sign = self.sign(part.lhs - part.rhs)
                return part.func(sign.direction, 0) if sign in (POSITIVE, NEGATIVE) else part
            side = 1 if isinstance(part, sp.Max) else -1
            extreme = (a for a in part.args if all(self.is_nonnegative(side * (a - b)) for b in part.args))
            return next(extreme, part)

        return expr.replace(lambda part: isinstance(part, sp.Min | sp.Max) or part.is_Relational, resolved)

    def is_nonnegative(self, expr: Expr) -> bool:
        sign = self.sign(expr)
        return sign is not None and sign.direction >= 0

    def sign(self, expr: Expr) -> Sign | None:
        """The sign of a formula wherever it is defined."""
        if expr not in self._known:
            self._known[expr] = self.evident(expr)
            rational = expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer)
            if self._known[expr] not in (ZERO, POSITIVE, NEGATIVE) and rational and expr.has(sp.Add):
                self._known[expr] = self._expanded(expr) or self._known[expr]
        return self._known[expr]

    def evident(self, expr: Expr) -> Sign | None:
        """The sign that shows without expanding anything."""
        if expr.is_Symbol:
            return self.signs.get(
                expr, POSITIVE if expr.is_positive else NONNEGATIVE if expr.is_nonnegative else None
            )
        if expr.is_Rational or expr.is_NumberSymbol:
            return ZERO if expr == 0 else POSITIVE if expr > 0 else NEGATIVE
        if expr.is_Mul:
            total = POSITIVE
            for part in expr.args:
                sign = self.evident(part) or (self.sign(part) if part.is_Add and len(part.args) < 4 else None)
                if sign is None:
                    return None
                total *= sign
            return total
        if expr.is_Add or isinstance(expr, sp.Max | sp.Min):
            signs = [self.evident(part) for part in expr.args]
            known = [sign for sign in signs if sign is not None]
            if len(known) < len(signs) or len({sign.direction for sign in known} - {0}) != 1:
                return None
            strict = (any if expr.is_Add else all)(sign.strict for sign in known)
            return Sign(next(sign.direction for sign in known if sign.direction), strict)
        if expr.is_Pow:
            return self._of_power(expr)
        if isinstance(expr, sp.exp | sp.erfc | AppliedUndef):
            return POSITIVE
        if isinstance(expr, sp.gamma | sp.uppergamma) and self.sign(expr.args[0]) == POSITIVE:
            return POSITIVE if self.is_nonnegative(expr.args[-1]) else None
        if isinstance(expr, sp.log):
            return self.sign(expr.args[0] - 1)
        if isinstance(expr, sp.Integral) and len(expr.limits) == 1:
            age, start, end = expr.limits[0]
            length = POSITIVE if end is sp.oo else self.sign(end - start)
            inside = self.given({age: POSITIVE}).sign(expr.function) if self.is_nonnegative(start) else None
            return inside * length if inside and length and length.direction == 1 else None
        return NONNEGATIVE if isinstance(expr, sp.Abs) else None

    def _of_power(self, expr: Expr) -> Sign | None:
        base = self.sign(expr.base)
        if expr.exp.is_Integer and expr.exp % 2:
            return base and Sign(base.direction, base.strict or bool(expr.exp < 0)) if base != ZERO else None
        if expr.exp.is_Integer:
            return Sign(1, bool(expr.exp < 0) or (base is not None and base.strict))
        return Sign(1, base.strict) if base is not None and base.direction == 1 else None

    def _expanded(self, expr: Expr) -> Sign | None:
        try:
            field = self.field([expr])
            ratio = field.of(expr)
            top, bottom = self.of_product(field, ratio.numerator), self.of_product(field, ratio.denominator)
        except (TooLarge, ZeroDivisionError):
            return None
        return top if top == ZERO else top * Sign(bottom.direction, True) if top and bottom else None

    def field(self, formulas: Sequence[Expr], atoms: Iterable[Expr] = ()) -> Field:
        """A field for these formulas that also holds the bounds on their symbols."""
        return Field([*formulas, *(side for relation in self.relations for side in relation.args)], atoms)

    def of_product(self, field: Field, poly: Poly) -> Sign | None:
        """``of_poly``, trying factor by factor too."""
        whole = self.of_poly(field, poly)
        if whole is not None:
            return whole
        content, parts = factors(poly)
        total = POSITIVE if content > 0 else NEGATIVE
        for factor, multiplicity in parts:
            sign = self.of_poly(field, factor)
            if sign is None and multiplicity % 2:
                return None
            total *= sign if sign and multiplicity % 2 else Sign(1, sign is not None and sign.strict)
        return total

    def of_poly(self, field: Field, poly: Poly) -> Sign | None:
        """The sign of a polynomial of ``self.field(...)``."""
        if poly.is_constant():
            return ZERO if poly.is_zero() else POSITIVE if poly.leading_coefficient() > 0 else NEGATIVE
        signs = {number: self.evident(field.generators[number]) for number in field.used(poly)}
        plain = _by_coefficients(field, poly, signs, {})
        if plain is not None and plain.strict:
            return plain
        shifted, moved = self._shifted(field, poly)
        attempts = [(poly, dict[int, Sign]())] + [(shifted, moved)] * bool(moved)
        for candidate, changed in attempts:
            signs = {n: changed.get(n) or self.evident(field.generators[n]) for n in field.used(candidate)}
            bounds = {
                n: bound
                for n in signs
                if n not in changed and (bound := self._upper_bound(field.generators[n]))
            }
            found = _by_coefficients(field, candidate, signs, bounds) if bounds or changed else None
            if found is not None and (found.strict or plain is None):
                plain = found
        return plain

    def _shifted(self, field: Field, poly: Poly) -> tuple[Poly, dict[int, Sign]]:
        """Each generator with a lower bound replaced by that bound plus itself, the largest first."""
        moved: dict[int, Sign] = {}
        pending = [r for r in self.relations if r.gts in field.index and r.lts != 0 and not r.lts.has(r.gts)]
        while pending:
            relation = next(
                (r for r in pending if not any(other.lts.has(r.gts) for other in pending)), pending[0]
            )
            pending.remove(relation)
            number, bound = field.index[relation.gts], field.of(relation.lts)
            stale = set(field.used(bound.numerator)) & moved.keys()
            if (
                number not in moved
                and not stale
                and bound.denominator.is_one()
                and poly.degrees()[number] > 0
            ):
                poly = substitute(poly, number, field.context.gen(number) + bound.numerator, field.one)
                moved[number] = Sign(1, relation.rel_op in ("<", ">"))
        return poly, moved

    def _upper_bound(self, generator: Expr) -> tuple[sp.Rational, bool] | None:
        """A positive number that the generator does not exceed, and whether it stays below it."""
        if isinstance(generator, sp.exp):
            exponent = self.evident(generator.exp)
            return (sp.S.One, exponent.strict) if exponent is not None and exponent.direction < 0 else None
        for relation in self.relations:
            if relation.lts == generator and relation.gts.is_Rational and relation.gts > 0:
                return relation.gts, relation.rel_op in ("<", ">")
        return None


def _by_coefficients(
    field: Field, poly: Poly, signs: Mapping[int, Sign | None], bounds: Mapping[int, tuple[sp.Rational, bool]]
) -> Sign | None:
    ends: dict[int, list[Poly]] = {}
    spread = poly
    for number, sign in signs.items():
        generator = field.context.gen(number)
        if sign is None and any(powers[number] % 2 for powers in poly.monoms()):
            return None
        ends[number] = [] if sign is not None and sign.strict else [field.one * 0]
        if sign is not None and sign.direction < 0:
            spread = substitute(spread, number, -generator, field.one)
        elif sign is not None and number in bounds:
            top = field.of(bounds[number][0]).numerator
            spread = substitute(spread, number, top * generator, 1 + generator)
            ends[number] += [] if bounds[number][1] else [top]
    directions = {1 if weight > 0 else -1 for weight in spread.coeffs()}
    if len(directions) != 1:
        return None if directions else ZERO
    # With coefficients of one sign, the polynomial vanishes somewhere only if it does on a whole corner.
    closed = {number: values for number, values in ends.items() if values}
    if sum(len(values) > 1 for values in closed.values()) > 6:
        return Sign(directions.pop(), False)
    for corner in product(*closed.values()):
        rest = poly
        for number, value in zip(closed, corner, strict=True):
            rest = substitute(rest, number, value, field.one)
        if rest.is_zero():
            return Sign(directions.pop(), False)
    return Sign(directions.pop(), True)
