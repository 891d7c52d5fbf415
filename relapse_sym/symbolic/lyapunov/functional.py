"""A functional as a sum of standard terms, the equilibrium that it is centred on, and its derivative."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import sympy as sp
from sympy import Expr, Symbol

from ..algebra import Field, cancelled, factors, is_zero, rational
from ..positivity import NEGATIVE, NONNEGATIVE, POSITIVE, ZERO, Positivity, Sign
from .facts import Facts, put
from .lags import Lag, Lags
from .paper import Paper, product, volterra
from .system import System

_LOG_OF_MODULUS = sp.Function("_log_of_modulus")


@dataclass(frozen=True)
class Stored:
    """The integral over the past with derivative ``weight * mass * (body now - body then)``.

    The body is ``shape``, or with ``logarithmic`` the Volterra function of ``shape`` over its value at rest.
    """

    weight: Expr
    lag: Lag
    shape: Expr
    logarithmic: bool


@dataclass(frozen=True)
class Functional:
    """Weights of x - x* - x* log(x/x*), of variables that vanish at the equilibrium, and of squares."""

    volterra: Mapping[Symbol, Expr] = field(default_factory=dict)
    linear: Mapping[Symbol, Expr] = field(default_factory=dict)
    squares: tuple[tuple[Expr, Expr], ...] = ()  # weight, and a linear form that vanishes at the equilibrium
    stored: tuple[Stored, ...] = ()

    @property
    def weights(self) -> list[Expr]:
        others = (*(weight for weight, _ in self.squares), *(part.weight for part in self.stored))
        return [*self.volterra.values(), *self.linear.values(), *others]

    @property
    def symbols(self) -> set[Symbol]:
        shapes = (*(form for _, form in self.squares), *(part.shape for part in self.stored))
        return {*self.volterra, *self.linear}.union(*(shape.free_symbols for shape in shapes))


@dataclass(frozen=True)
class Term:
    """``weight * body`` is subtracted in V'. With ``ratio`` the body is the Volterra function of it."""

    weight: Expr
    body: Expr
    ratio: Expr | None = None

    @staticmethod
    def logarithmic(weight: Expr, ratio: Expr) -> "Term":
        return Term(weight, volterra(ratio), ratio)


@dataclass(frozen=True, eq=False)
class Problem:
    """A system near one equilibrium. ``core`` are the variables that the functional is about.

    ``fed`` are present without infection. ``positive`` are known not to vanish where the argument looks.
    Each of ``views`` replaces a symbol by an equal formula in which a bound of the region shows as a
    non-negative symbol.
    """

    system: System
    state: Mapping[Symbol, Expr]
    core: tuple[Symbol, ...]
    fed: frozenset[Symbol]
    facts: Facts
    positive: frozenset[Symbol] = frozenset()
    divisors: tuple[Expr, ...] = ()
    views: tuple[Mapping[Symbol, Expr], ...] = ()
    shown: Mapping[Symbol, Expr] = field(default_factory=dict)

    @property
    def lags(self) -> Lags:
        return self.system.lags

    @property
    def paper(self) -> Paper:
        return Paper(self.system, dict(self.shown))

    def with_positive(self, variables: Iterable[Symbol]) -> "Problem":
        return replace(self, positive=frozenset(variables))

    def at_rest(self, expr: Expr) -> Expr:
        return put(self.lags.present(expr), self.state)

    def ratio(self, shape: Expr) -> Expr:
        return shape / self.at_rest(shape)

    def centred(self, variable: Symbol, per_capita: bool = False) -> Expr:
        """The derivative, less a multiple of its value at the equilibrium, which is 0."""
        scale = self.ratio(variable) if per_capita else 1
        flows = self.system.flows[variable]
        return sp.Add(*(flow.rate * (flow.shape - scale * self.at_rest(flow.shape)) for flow in flows))

    @cached_property
    def slack(self) -> set[Symbol]:
        used = set().union(*(value.free_symbols for view in self.views for value in view.values()))
        return {symbol for symbol in used if symbol.name.startswith("_slack")}

    def varying(self, expr: Expr) -> set[Symbol]:
        return {x for x in expr.free_symbols if x in self.lags.symbols or x in self.slack}

    def _signs(self, expr: Expr) -> Positivity:
        strict = {x: self.lags.present(x) in self.positive for x in self.varying(expr)}
        return self.facts.positivity.given({x: Sign(1, known) for x, known in strict.items()})

    def sign(self, expr: Expr) -> Sign | None:
        """The sign of a formula in the variables, throughout the region."""
        if not self.varying(expr):
            return self.facts.sign(expr)
        if expr.is_Mul:
            total = POSITIVE
            for part in expr.args:
                if (sign := self.sign(part)) is None:
                    return None
                total *= sign
            return total
        if expr.is_Pow and expr.exp.is_Integer:
            base = self.sign(expr.base)
            strict = base in (POSITIVE, NEGATIVE)
            if expr.exp < 0 and not strict:
                return None
            return base if expr.exp % 2 else Sign(1, strict)
        if self.lags.present(expr) in self.divisors and len(self.lags.of(expr)) == 1:
            return POSITIVE
        return self._sum_sign(self.viewed(expr)) if expr.is_Add else self._signs(expr).evident(expr)

    def viewed(self, total: Expr) -> Expr:
        """A sum, written through a bound of the region if only that shows its sign."""
        for view in self.views if self._sum_sign(total) is None else ():
            if self._sum_sign(other := sp.expand_mul(put(total, view))) is not None:
                return other
        return total

    def monomials(self, total: Expr) -> list[tuple[Expr, Expr]]:
        used, rates = self.varying(total), dict[Expr, Expr]()
        for term in sp.Add.make_args(sp.expand_mul(total)):
            rate, shape = term.as_independent(*used, as_Add=False)
            rates[shape] = rates.get(shape, 0) + rate
        return [(rate, shape) for shape, rate in rates.items()]

    def _sum_sign(self, total: Expr) -> Sign | None:
        signs = self._signs(total)
        if (found := signs.evident(total)) is not None:
            return found
        known = []
        for rate, shape in self.monomials(total):
            own, inner = self.facts.sign(rate), signs.evident(shape)
            if own != ZERO:
                known.append(own * inner if own and inner else None)
            if None in known or len({sign.direction for sign in known if sign}) > 1:
                return signs.sign(total) if total.has(sp.exp) else None
        return Sign(known[0].direction, any(s and s.strict for s in known)) if known and known[0] else ZERO

    def body(self, part: Stored) -> Expr:
        return volterra(self.ratio(part.shape)) if part.logarithmic else part.shape

    def derivative(self, functional: Functional, per_capita: Iterable[Symbol] = ()) -> Expr:
        """V' by the chain rule, with integrals as averages."""
        scaled, total = set(per_capita), []
        for x, weight in functional.volterra.items():
            total.append(weight * (1 - self.state[x] / x) * self.centred(x, x in scaled))
        total += [weight * self.centred(x) for x, weight in functional.linear.items()]
        total += [self.square_slope(weight, form) for weight, form in functional.squares]
        return sp.Add(*total, *map(self.stored_slope, functional.stored))

    def square_slope(self, weight: Expr, form: Expr) -> Expr:
        slope = sp.Add(*(form.diff(x) * self.centred(x) for x in self.core if form.has(x)))
        return 2 * weight * form * sp.Add(*(flow.rate * flow.shape for flow in self.lags.flows(slope)))

    def stored_slope(self, part: Stored) -> Expr:
        body = self.body(part)
        return part.weight * part.lag.mass * (body - self.lags.past(body, part.lag))

    def printed(self, functional: Functional) -> Expr:
        paper, terms = self.paper, []
        for x, weight in functional.volterra.items():
            body = x - self.state[x] - self.state[x] * sp.log(self.ratio(x))
            terms.append(product(paper.constant(weight), paper.timed(body)))
        terms += [paper.term(weight, x) for x, weight in functional.linear.items()]
        terms += [paper.term(weight, form**2) for weight, form in functional.squares]
        terms += [paper.stored(part.weight, part.lag, self.body(part)) for part in functional.stored]
        return sp.Add(*terms, evaluate=False) if len(terms) > 1 else sp.Add(*terms)


def with_logs_split(expr: Expr) -> Expr:
    """Each logarithm, of a positive quantity, as a sum over irreducible factors, so that identities show."""
    return put(expr, {part: _split_log(part.args[0]) for part in expr.atoms(sp.log)})


@lru_cache(maxsize=4096)
def _split_log(argument: Expr) -> Expr:
    if argument.is_Mul:
        return sp.Add(*map(_split_log, argument.args))
    if isinstance(argument, sp.exp):
        return argument.exp
    if argument.is_Pow:
        return argument.exp * _split_log(argument.base)
    if argument.is_Rational and argument != 0:
        primes = sp.factorrat(abs(argument), limit=10**4)
        return sp.Add(*(k * _LOG_OF_MODULUS(prime) for prime, k in primes.items() if prime != 1))
    if not argument.is_Add:
        return _LOG_OF_MODULUS(argument)
    algebra, total = Field([argument]), sp.S.Zero
    ratio = algebra.of(argument)
    for sign, poly in ((1, ratio.numerator), (-1, ratio.denominator)):
        content, parts = factors(poly)
        total += sign * _split_log(rational(content))
        for part, k in parts:
            factor = algebra.expr(part)
            total += sign * int(k) * (_LOG_OF_MODULUS(factor) if factor.is_Add else _split_log(factor))
    return total


def logs_in(expr: Expr) -> list[Expr]:
    return list(sp.ordered(expr.atoms(_LOG_OF_MODULUS)))


def vanishes(expr: Expr, facts: Facts) -> bool:
    """Whether a formula with logarithms is identically zero, given the equilibrium relations."""
    split = with_logs_split(expr)
    if is_zero(split):
        return True
    opaque = {part: sp.Dummy() for part in logs_in(split)}
    return facts.is_zero(put(split, opaque)) or (
        bool(opaque) and is_zero(with_logs_split(facts.reduced(expr)))
    )


def as_squares(form: Mapping[tuple[Expr, Expr], Expr], facts: Facts) -> list[tuple[Expr, Expr]] | None:
    """A quadratic form, given by its symmetric matrix, as non-negative multiples of squares."""
    entries, found = dict(form), []
    left = list(dict.fromkeys(x for pair in entries for x in pair))

    def entry(a: Expr, b: Expr) -> Expr:
        return entries.get((a, b), sp.S.Zero)

    while left:
        alone = [a for a in left if all(a == b or facts.is_zero(entry(a, b)) for b in left)]
        usable = [a for a in alone if facts.sign(entry(a, a)) in (POSITIVE, NONNEGATIVE, ZERO)]
        usable = usable or [a for a in left if facts.sign(entry(a, a)) == POSITIVE]
        if not usable:
            return None
        pivot = min(usable, key=lambda a: sp.count_ops(entry(a, a)))
        left.remove(pivot)
        shares = {b: cancelled(entry(pivot, b) / entry(pivot, pivot)) for b in left if pivot not in alone}
        found.append((entry(pivot, pivot), pivot + sp.Add(*(share * b for b, share in shares.items()))))
        entries |= {
            (a, b): cancelled(entry(a, b) - shares[a] * entry(pivot, b)) for a in shares for b in shares
        }
    return found
