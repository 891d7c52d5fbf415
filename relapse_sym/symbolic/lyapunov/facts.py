"""What is known of the constants: their signs, and the relations that an equilibrium satisfies."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from ..algebra import Field, TooLarge, cancelled, coefficients, factors, is_zero
from ..positivity import NEGATIVE, NONNEGATIVE, POSITIVE, ZERO, Positivity, Sign
from ..signs.prover import Region, prove, sign_of, truth_at

NONPOSITIVE = Sign(-1, False)
_SECONDS_FOR_A_SIGN = 0.5
_SHORT_HYPOTHESIS = 4
_MOST_RELATIONS_ORDERED_BY_SIGN = 9

Substitutions = list[tuple[Symbol, Expr]]


class NotShown(Exception):
    """A hypothesis was not established. Of several attempts, the one with most ``progress`` is told."""

    def __init__(self, reason: str, progress: int = 0) -> None:
        super().__init__(reason)
        self.reason, self.progress = reason, progress


def put(expr: Expr, values: Mapping[Any, Any]) -> Expr:
    return sp.S.One * expr.xreplace(values)


def never_negative(sign: Sign | None) -> bool:
    return sign is not None and sign.direction >= 0


def never_positive(sign: Sign | None) -> bool:
    return sign is not None and sign.direction <= 0


@dataclass(frozen=True, eq=False)
class Facts:
    """Signs and identities of formulas in the parameters and in symbols of our own.

    ``aliases`` say what such a symbol abbreviates. ``relations`` vanish. Each pair of ``equal`` has one
    value, the second form with a plain sign. ``gaps`` are formulas of known sign, such as 1 - R0. With
    ``values`` the question is about that point only. ``thorough`` lets the sign prover take its time.
    """

    region: Region
    values: Mapping[Symbol, Any] | None = None
    thorough: bool = False
    signs: Mapping[Symbol, Sign] = field(default_factory=dict)
    aliases: Mapping[Symbol, Expr] = field(default_factory=dict)
    relations: tuple[Expr, ...] = ()
    equal: tuple[tuple[Expr, Expr], ...] = ()
    gaps: tuple[tuple[Expr, Sign], ...] = ()
    rewrites: tuple[tuple[Symbol, Expr], ...] = ()  # other formulas for a symbol, which may show a sign

    def knowing(
        self,
        signs: Mapping[Symbol, Sign] | None = None,
        aliases: Mapping[Symbol, Expr] | None = None,
        relations: Iterable[Expr] = (),
        equal: Iterable[tuple[Expr, Expr]] = (),
        gaps: Iterable[tuple[Expr, Sign]] = (),
    ) -> "Facts":
        return replace(
            self,
            signs={**self.signs, **(signs or {})},
            aliases={**self.aliases, **(aliases or {})},
            relations=(*self.relations, *relations),
            equal=(*self.equal, *equal),
            gaps=(*self.gaps, *gaps),
        )

    @cached_property
    def positivity(self) -> Positivity:
        bounds = [
            test
            for test in self.region.conditions
            if hasattr(test, "gts") and any(side.is_Symbol for side in test.args)
        ]
        return Positivity({**self.region.evident.signs, **self.signs}, bounds)

    @cached_property
    def _known(self) -> dict[Expr, tuple[Sign | None, Expr]]:
        return {}

    def expanded(self, expr: Expr) -> Expr:
        """The formula without abbreviations."""
        while expr.free_symbols & self.aliases.keys():
            expr = put(expr, self.aliases)
        return expr

    def is_zero(self, expr: Expr) -> bool:
        """True only if the formula vanishes, given the relations."""
        if expr.has(sp.nan, sp.zoo):
            return False
        if is_zero(expr):
            return True
        whole = self.expanded(expr)
        if whole != expr and is_zero(whole):
            return True
        if len(_square_roots(whole)) == 1 and sp.count_ops(whole) < 200 and is_zero(sp.expand(whole)):
            return True
        if self.values is not None and self._at_values.is_zero(put(whole, self._at_values.aliases)):
            return True
        if not self.relations:
            return False
        try:
            steps, left = self._short_elimination
            rest = _applied(whole, steps)
            algebra = Field([rest, *left])
            numerator = algebra.of(rest).numerator
            return numerator.is_zero() or any((numerator % algebra.of(r).numerator).is_zero() for r in left)
        except (TooLarge, ZeroDivisionError):
            return False

    @cached_property
    def _at_values(self) -> "Facts":
        """With the parameters as numbers, between which more identities hold."""
        numbers = {x: value for x, value in (self.values or {}).items() if x in self.region.signs}
        relations = tuple(put(self.expanded(relation), numbers) for relation in self.relations)
        return Facts(Region({}), signs=self.signs, aliases=numbers, relations=relations)

    def reduced(self, expr: Expr) -> Expr:
        """The formula with one symbol eliminated for each relation."""
        return _applied(self.expanded(expr), self._short_elimination[0])

    def sign(self, expr: Expr) -> Sign | None:
        return self._signed(expr)[0]

    def plain(self, expr: Expr) -> Expr:
        """A formula of the same value whose sign shows, where there is one."""
        return self._signed(expr)[1]

    def _signed(self, expr: Expr) -> tuple[Sign | None, Expr]:
        if expr not in self._known:
            best: tuple[Sign | None, Expr] = (None, expr)
            try:
                for sign, shown in self._attempts(expr):
                    if sign is not None and (sign.strict or sign == ZERO):
                        best = (sign, shown)
                        break
                    best = best if best[0] is not None or sign is None else (sign, shown)
            except (TooLarge, ZeroDivisionError):
                pass
            self._known[expr] = best
        return self._known[expr]

    def _attempts(self, expr: Expr) -> Iterator[tuple[Sign | None, Expr]]:
        cheap = self.positivity.sign
        yield (first := self.positivity.evident(expr)), expr
        symbols = expr.free_symbols
        for left, right in self.equal if first is None else ():
            for direction in (1, -1) if left.free_symbols <= symbols else ():
                if is_zero(expr - direction * left):
                    yield cheap(direction * right), direction * right
        yield (first := cheap(expr)), expr
        for symbol, value in self.rewrites:
            if symbol in symbols:
                yield cheap(other := put(expr, {symbol: value})), other
        whole = self.expanded(expr)
        if whole != expr:
            yield cheap(whole), whole
        if first is None:
            if self.is_zero(expr):
                yield ZERO, sp.S.Zero
            if len(roots := _square_roots(whole)) == 1:
                yield self._with_root(whole, roots[0]), expr
            for gap, sign in self.gaps:
                quotient = cancelled(whole / self.expanded(gap))
                if (found := cheap(quotient)) is not None and self._is_plainly_defined(quotient):
                    yield found * sign, sp.Mul(quotient, gap)
            for steps in self._eliminations() if self.relations else ():
                if (rest := _applied(whole, steps)) != whole:
                    yield cheap(rest), rest
        if self.values is not None and whole.free_symbols <= self.values.keys():
            for test, sign in (
                (sp.Gt, POSITIVE),
                (sp.Lt, NEGATIVE),
                (sp.Ge, NONNEGATIVE),
                (sp.Le, NONPOSITIVE),
            ):
                if truth_at(test(whole, 0, evaluate=False), self.values):
                    yield sign, expr
        elif first is None or (self.thorough and whole.has(sp.Add)):
            yield self._by_prover(whole), expr

    def _with_root(self, expr: Expr, root: Expr) -> Sign | None:
        """a + b*sqrt(c) has the sign of b if b^2*c > a^2."""
        marked = put(expr, {root: (mark := sp.Dummy())})
        a, b = put(marked, {mark: 0}), marked.diff(mark)
        if b.has(mark) or self.positivity.sign(b**2 * root.base - a**2) != POSITIVE:
            return None
        return self.positivity.sign(b)

    def _by_prover(self, expr: Expr) -> Sign | None:
        """At first only short hypotheses, such as p + q < 1, are used: one on R0 is slow to exploit."""
        in_parameters = expr.free_symbols <= self.region.signs.keys()
        if self.thorough:
            region = self.region if in_parameters else self._at_equilibrium
            return sign_of(expr, region, _SECONDS_FOR_A_SIGN)
        short = tuple(
            test
            for test in self.region.conditions
            if test.free_symbols & expr.free_symbols and sp.count_ops(test) <= _SHORT_HYPOTHESIS
        )
        if not in_parameters or all(test in self.positivity.relations for test in short):
            return None
        return sign_of(expr, Region(self.region.signs, short), _SECONDS_FOR_A_SIGN, cheap=True)

    @cached_property
    def _at_equilibrium(self) -> Region:
        return self.region.given(
            *(sp.Eq(self.expanded(relation), 0, evaluate=False) for relation in self.relations),
            positive=[x for x, sign in self.signs.items() if sign == POSITIVE and x not in self.aliases],
        )

    def states(self, condition: Boolean) -> bool:
        """Whether an inequality is among the hypotheses."""
        gap, strict = condition.gts - condition.lts, condition.rel_op in ("<", ">")
        tests = (test for test in self.region.conditions if hasattr(test, "gts"))
        return any(test.gts - test.lts == gap and (test.rel_op in ("<", ">") or not strict) for test in tests)

    def holds(self, condition: Boolean) -> bool:
        """Whether an inequality in the parameters follows from the hypotheses."""
        if self.values is not None:
            return self.states(condition) or bool(truth_at(condition, self.values))
        return self.states(condition) or _follows(
            condition, tuple(self.region.signs.items()), self.region.conditions, self.thorough
        )

    def _is_plainly_defined(self, expr: Expr) -> bool:
        bases = (part.base for part in expr.atoms(sp.Pow) if part.exp.is_negative)
        return all(self.positivity.sign(base) in (POSITIVE, NEGATIVE) for base in bases)

    def undefined_part(self, expr: Expr) -> Expr | None:
        """A divisor that may vanish, or the argument of a root or logarithm that may not be positive."""
        if expr.has(sp.nan, sp.zoo):
            return expr
        if isinstance(expr, sp.Integral) or not expr.args:
            return None
        if expr.is_Pow and not (expr.exp.is_Integer and expr.exp > 0):
            allowed = (POSITIVE, NEGATIVE) if expr.exp.is_Integer else (POSITIVE,)
            if self.sign(expr.base) not in allowed:
                return expr.base
        if isinstance(expr, sp.log) and self.sign(expr.args[0]) != POSITIVE:
            return expr.args[0]
        return next((found for part in expr.args if (found := self.undefined_part(part)) is not None), None)

    def _eliminations(self) -> Iterator[Substitutions]:
        if len(self.relations) <= _MOST_RELATIONS_ORDERED_BY_SIGN:
            yield self._positive_elimination[0]
        yield self._short_elimination[0]

    @cached_property
    def _short_elimination(self) -> tuple[Substitutions, list[Expr]]:
        return self._eliminate(keep_positive=False)

    @cached_property
    def _positive_elimination(self) -> tuple[Substitutions, list[Expr]]:
        return self._eliminate(keep_positive=True)

    def _eliminate(self, keep_positive: bool) -> tuple[Substitutions, list[Expr]]:
        """Solve each relation for a symbol whose coefficient cannot vanish; also the relations left over."""
        pending = [self.expanded(relation) for relation in self.relations]
        inner = (part for relation in pending for part in Field([relation]).generators if part.args)
        buried = set().union(*(part.free_symbols for part in inner))
        steps: Substitutions = []
        choices: dict[Expr, list[tuple[tuple[Any, ...], Symbol, Expr]]] = {}
        while pending:
            for relation in pending:
                if relation not in choices:
                    choices[relation] = list(self._pivots(relation, buried, keep_positive))
            ranked = [
                (rank[0], sum(other.has(symbol) for other in pending), *rank[1:], number, index)
                for number, relation in enumerate(pending)
                for index, (rank, symbol, _) in enumerate(choices[relation])
            ]
            if not ranked:
                break
            *_, number, index = min(ranked)
            _, symbol, value = choices[pending.pop(number)][index]
            steps.append((symbol, value))
            pending = [put(relation, {symbol: value}) for relation in pending]
        return steps, [core for relation in pending if (core := self._vanishing_factor(relation)) != 0]

    def _vanishing_factor(self, relation: Expr) -> Expr:
        algebra = Field([relation])
        if not (ratio := algebra.of(relation)):
            return sp.S.Zero
        parts = (algebra.expr(part) for part, _ in factors(ratio.numerator)[1])
        kept = [part for part in parts if self.positivity.sign(part) not in (POSITIVE, NEGATIVE)]
        return sp.Mul(*kept) if kept else sp.S.Zero  # a contradiction must not prove everything

    def _pivots(
        self, relation: Expr, buried: set[Symbol], keep_positive: bool
    ) -> Iterator[tuple[tuple[Any, ...], Symbol, Expr]]:
        core = self._vanishing_factor(relation)
        algebra = Field([core])
        poly = algebra.of(core).numerator
        for number, symbol in enumerate(algebra.generators):
            if not symbol.is_Symbol or symbol in buried or poly.degrees()[number] != 1:
                continue
            rest, divisor = coefficients(poly, number)
            if self.positivity.evident(algebra.expr(divisor)) in (POSITIVE, NEGATIVE):
                value = -algebra.expr(rest) / algebra.expr(divisor)
                subtracts = self.positivity.evident(value) is None
                yield (subtracts if keep_positive else len(divisor) > 1, symbol in self.signs), symbol, value


@lru_cache(maxsize=256)
def _follows(
    condition: Boolean, signs: tuple[Any, ...], hypotheses: tuple[Boolean, ...], thorough: bool
) -> bool:
    return bool(
        prove(condition, Region(dict(signs), hypotheses), seconds=_SECONDS_FOR_A_SIGN * (1 + 3 * thorough))
    )


def _square_roots(expr: Expr) -> list[Expr]:
    return [part for part in expr.atoms(sp.Pow) if part.exp == sp.S.Half]


def _applied(expr: Expr, steps: Sequence[tuple[Symbol, Expr]]) -> Expr:
    for symbol, value in steps:
        expr = put(expr, {symbol: value})
    return expr
