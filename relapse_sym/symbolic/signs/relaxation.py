"""Comparisons as polynomial conditions on independent generators, with true facts that tie them together.

exp(-d*w), a logarithm or an integral becomes a variable of its own. The relaxed set holds the true one,
so what is proved on it is proved, while a point of it need not be a point of the model.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import factorial
from typing import Any

import sympy as sp
from flint import arb, ctx
from sympy import Expr

from ...model.balls import NoEnclosure, enclose
from ..algebra import Field, Poly, Ratio
from ..positivity import POSITIVE, Positivity, Sign

_MOST_PAIRED = 8


@dataclass(frozen=True)
class Atom:
    """``prod(polys) operator 0``. Rank 0 is a hypothesis; facts of higher rank are tried later."""

    polys: tuple[Poly, ...]
    operator: str
    rank: int = 0


def atom(value: Ratio, operator: str, rank: int = 0) -> Atom:
    if operator in ("==", "!=") or value.denominator.is_one():
        return Atom((value.numerator,), operator, rank)
    return Atom((value.numerator, value.denominator), operator, rank)


def _subformulas(expr: Expr) -> Iterator[Expr]:
    yield expr
    if expr.is_Add or expr.is_Mul or expr.is_Pow or isinstance(expr, sp.exp | sp.log | sp.sin | sp.cos):
        for part in expr.args:
            yield from _subformulas(part)


def _inner(expr: Expr) -> list[Expr]:
    """The formulas that the facts on this one speak of."""
    if isinstance(expr, sp.sin | sp.cos):
        return [expr.args[0], sp.sin(expr.args[0]), sp.cos(expr.args[0]), sp.pi]
    if isinstance(expr, sp.exp | sp.log):
        return [expr.args[0]]
    if expr.is_Pow and not expr.exp.is_Integer:
        return [expr.base] if expr.exp.is_Rational else [expr.base, expr.exp, sp.log(expr.base)]
    return []


class Relaxation:
    """Every formula given must be defined at the points of interest.

    ``facts`` are atoms, and ``clauses`` disjunctions of atoms, that hold at every such point.
    """

    def __init__(
        self,
        formulas: Sequence[Expr],
        evident: Positivity,
        sign: Callable[[Expr], Sign | None],
        logs: Mapping[Expr, Expr],
    ) -> None:
        formulas = [*formulas, *logs, *logs.values()]
        parts = dict.fromkeys(part for formula in formulas for part in _subformulas(formula))
        closure = [*formulas, *(inner for part in parts for inner in _inner(part))]
        for _ in range(4):
            self.field = Field(closure)
            more = [x for g in self.field.generators for x in _inner(g) if x not in closure]
            if not more:
                break
            closure += more
        else:
            self.field = Field(closure)
        self._evident, self._sign = evident, sign
        self.facts: list[Atom] = []
        self.clauses: list[tuple[Atom, ...]] = []
        generators = self.field.generators
        self.signs = [self._sign_of_generator(generator) for generator in generators] or [None]
        self.exact = all(generator.is_Symbol for generator in generators)
        self._exponentials([*generators, *parts], logs)
        self._orders()
        self._waves()
        self._integrals()
        for generator in generators:
            self._root(generator)
            self._constant(generator)

    def _sign_of_generator(self, generator: Expr) -> Sign | None:
        if generator.is_Pow:
            return Sign(1, not generator.exp.is_Rational or self._evident.evident(generator.base) == POSITIVE)
        found = self._evident.evident(generator)
        return found if found is not None and found.direction == 1 else None

    def of(self, expr: Any) -> Ratio:
        return self.field.of(expr)

    def _known(self, *formulas: Expr) -> list[Ratio] | None:
        try:
            return [self.of(formula) for formula in formulas]
        except (KeyError, ZeroDivisionError):
            return None

    def _exponentials(self, parts: Sequence[Expr], logs: Mapping[Expr, Expr]) -> None:
        """Facts on each pair with value = exp(exponent); a logarithm is such a pair read backwards."""
        candidates = list(logs.items())
        for part in parts:
            if isinstance(part, sp.exp):
                candidates.append((part, part.args[0]))
            elif isinstance(part, sp.log):
                candidates.append((part.args[0], part))
            elif part.is_Pow and not part.exp.is_Rational:
                candidates.append((part, part.exp * sp.log(part.base)))
        pairs: dict[tuple[Expr, Expr], list[Ratio]] = {}
        for pair in candidates:
            ratios = self._known(*pair)
            if ratios and ratios[1] and not any(not ratios[1] - other[1] for other in pairs.values()):
                pairs[pair] = ratios
        for (value, exponent), ratios in pairs.items():
            is_log = value in logs or isinstance(exponent, sp.log)
            self._exponential(ratios[0], ratios[1], self._sign(value - 1 if is_log else exponent))
        for (a, x), (b, y) in combinations(list(pairs.values())[:_MOST_PAIRED], 2):
            self._same_sign(a - b, x - y, 2)

    def _orders(self) -> None:
        """Powers with one exponent are ordered as their bases are, and logarithms as their arguments."""
        found = []
        for g in self.field.generators:
            if isinstance(g, sp.log):
                found.append((g.args[0], sp.S.One, self.of(g)))
            elif g.is_Pow and not g.exp.is_Rational:
                side = -1 if g.exp.could_extract_minus_sign() else 1
                found.append((g.base, side * g.exp, self.of(g) ** side))
        for (a, power, first), (b, other, second) in combinations(found[:_MOST_PAIRED], 2):
            excess, growth = self._evident.sign(a - b), self._evident.sign(power)
            if power == other and excess and growth and (sign := excess * growth).direction:
                ahead = (first - second) * self.of(sign.direction)
                self.facts.append(atom(ahead, ">" if sign.strict else ">=", 1))

    def _same_sign(self, a: Ratio, b: Ratio, rank: int) -> None:
        for left, right in ((a, b), (b, a), (-a, -b), (-b, -a)):
            self.clauses.append((atom(-left, ">=", rank), atom(right, ">", rank)))

    def _exponential(self, value: Ratio, exponent: Ratio, sign: Sign | None) -> None:
        one = self.of(1)
        if sign is None or not sign.strict:
            self._same_sign(value - one, exponent, 1)
            for bound in (value - one - exponent, one - value * (one - exponent)):
                self.clauses.append((atom(exponent, "==", 2), atom(bound, ">", 2)))
                if sign is None:
                    self.facts.append(atom(bound, ">=", 2))
        if sign is None or sign.direction == 0:
            return
        operator = ">" if sign.strict else ">="
        size, small = (exponent, one / value) if sign.direction > 0 else (-exponent, value)
        self.facts.append(atom(size, operator, 1))
        # Taylor's theorem: the partial sums lie below exp(x), and alternate about exp(-x), for x > 0.
        rising, alternating = one, one
        self.facts.append(atom(one - small, operator, 1))
        for order in (1, 2, 3):
            term = size**order / self.of(factorial(order))
            rising, alternating = rising + term, alternating + (-term if order % 2 else term)
            rank = 2 if order == 1 else 3
            self.facts.append(atom(one - small * rising, operator, rank))
            self.facts.append(atom(small - alternating if order % 2 else alternating - small, operator, rank))

    def _waves(self) -> None:
        for wave in self.field.generators:
            ratios = isinstance(wave, sp.sin) and self._known(wave, sp.cos(wave.args[0]), wave.args[0], sp.pi)
            if not ratios:
                continue
            (s, c, x, pi), one, two = ratios, self.of(1), self.of(2)
            self.facts += [atom(c * c + s * s - one, "==", 1)]
            self.facts += [atom(one + side, ">=", 2) for side in (s, -s, c, -c)]
            self.clauses += [
                (atom(x, "==", 2), atom(x * x - s * s, ">", 2)),
                (atom(x, "==", 2), atom(x * x - two * (one - c), ">", 2)),
                (atom(x, "!=", 2), atom(c - one, "==", 2)),
            ]
            # The sign of the sine on each half turn from -pi to 2*pi, and likewise of the cosine.
            for value, first in ((s, -pi), (c, -pi - pi / two)):
                for k in range(4):
                    low = first + self.of(k) * pi
                    signed = value if k % 2 else -value
                    self.clauses.append(
                        (atom(low - x, ">=", 3), atom(x - low - pi, ">=", 3), atom(signed, ">", 3))
                    )

    def _integrals(self) -> None:
        """Integrals over one range are ordered as their integrands are."""
        found = [g for g in self.field.generators if isinstance(g, sp.Integral) and len(g.limits) == 1]
        for a, b in combinations(found[:_MOST_PAIRED], 2):
            if a.limits != b.limits:
                continue
            for big, small in ((a, b), (b, a)):
                quotient = sp.powsimp(small.function / big.function, combine="exp")
                waves = [x for x in sp.Mul.make_args(quotient) if isinstance(x, sp.sin | sp.cos)]
                rest = quotient / sp.Mul(*waves)
                age, start, _ = a.limits[0]
                inside = self._evident.given({age: POSITIVE})
                decay = inside.sign(sp.expand(-rest.exp)) if isinstance(rest, sp.exp) else None
                if start != 0 or inside.evident(big.function) != POSITIVE:
                    continue
                if self._evident.evident(big) == POSITIVE and (rest == 1 or (decay and decay.direction >= 0)):
                    operator = ">" if decay == POSITIVE else ">="
                    self.facts.append(atom(self.of(big) - self.of(small), operator, 1))
                    self.facts.append(atom(self.of(big) + self.of(small), operator, 2))

    def _root(self, generator: Expr) -> None:
        if generator.is_Pow and generator.exp.is_Rational and generator.exp.q <= 24:
            ratios = self._known(generator.base)
            if ratios:
                root = self.field.ratio(self.field.context.gen(self.field.index[generator]))
                power = root ** int(generator.exp.q) - ratios[0] ** int(generator.exp.p)
                self.facts.append(atom(power, "==", 1))

    def _constant(self, generator: Expr) -> None:
        if generator.free_symbols:
            return
        try:
            with ctx.workprec(64):
                ball = enclose(generator, {})
        except NoEnclosure:
            return
        if isinstance(ball, arb) and ball.is_finite() and 1e-60 < abs(float(ball.mid())) < 1e60:
            middle, own = sp.Rational(f"{float(ball.mid()):.11e}"), self.of(generator)
            slack = abs(middle) / 10**10
            with ctx.workprec(64):
                if enclose(middle - slack, {}) < ball < enclose(middle + slack, {}):
                    self.facts.append(atom(own - self.of(middle - slack), ">", 1))
                    self.facts.append(atom(self.of(middle + slack) - own, ">", 1))
