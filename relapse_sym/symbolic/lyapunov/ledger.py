"""The derivative of Volterra terms, as multiples of g(x) = x - 1 - log(x).

If a term of x' has the value phi at the equilibrium, r is that term over phi, and u = x/x*, then
(1 - 1/u)*(r - u) = g(r) - g(u) - g(r/u) and (1 - 1/u)*(r - 1) = g(r) - g(r/u) + g(1/u). A functional works
when the positive multiples cancel. Nothing here is trusted: the result is checked as an identity.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import sympy as sp
from sympy import Expr, Symbol

from ..algebra import cancelled, is_zero
from .facts import never_negative, put
from .functional import Functional, Problem, Term
from .remainder import Unsigned, as_product, signed_terms

# How the Volterra terms are differentiated: the susceptibles' own losses as a square; everything through g,
# which suits transfers such as vaccination; or through per-capita rates, which suits sums with squares.
Mode = Literal["square", "transfers", "rates"]
MODES: tuple[Mode, ...] = ("square", "transfers", "rates")


@dataclass
class Ledger:
    """V' is the sum of weight*g(ratio) over ``entries``, plus ``pieces`` and ``rest``, less ``terms``."""

    problem: Problem
    entries: dict[Expr, Expr] = field(default_factory=dict)
    gained: set[Expr] = field(default_factory=set)  # the ratios that have a positive entry
    pieces: list[Expr] = field(default_factory=list)
    rest: Expr = sp.S.Zero
    terms: list[Term] = field(default_factory=list)
    per_capita: set[Symbol] = field(default_factory=set)

    def enter(self, ratio: Expr, weight: Expr, positive: bool) -> None:
        if ratio != 1:
            self.entries[ratio] = self.entries.get(ratio, sp.S.Zero) + weight
            self.gained |= {ratio} if positive else set()

    def add_volterra(self, x: Symbol, weight: Expr, mode: Mode) -> None:
        problem = self.problem
        slope, u = weight * (1 - problem.state[x] / x), problem.ratio(x)
        flows = problem.system.flows[x]
        self.rest += slope * sp.Add(*(f.rate * f.shape for f in flows if problem.at_rest(f.shape) == 0))
        flows = [flow for flow in flows if problem.at_rest(flow.shape) != 0]
        if mode == "rates":
            self._add_rates(x, weight, sp.Add(*(flow.rate * flow.shape for flow in flows)))
            return
        squared = mode == "square" and x in problem.fed
        own = [f for f in flows if problem.varying(f.shape) == {x} or (squared and f.shape == 1)]
        level = 1 if squared else u
        self.pieces.append(
            slope * sp.Add(*(f.rate * (f.shape - level * problem.at_rest(f.shape)) for f in own))
        )
        if squared:
            u, scale = gauge(problem, x)
            weight = cancelled(weight / scale)
        else:
            self.per_capita.add(x)
        for flow in flows:
            if flow not in own:
                flux, r = weight * flow.rate * problem.at_rest(flow.shape), problem.ratio(flow.shape)
                gain = never_negative(problem.facts.sign(flow.rate))
                self.enter(r, flux, gain)
                self.enter(r / u, -flux, not gain)
                self.enter(1 / u if squared else u, flux if squared else -flux, gain == squared)

    def _add_rates(self, x: Symbol, weight: Expr, growth: Expr) -> None:
        """(x - x*) times the change of the per-capita rate: that due to x, then that due to the others."""
        problem = self.problem
        self.per_capita.add(x)
        rate = sp.Add(*(flow.rate * flow.shape / x for flow in problem.lags.flows(growth)))
        others = put(rate, {x: problem.state[x]})
        factor = weight * (x - problem.state[x])
        polynomial = sp.Add(*(term for term in sp.Add.make_args(rate) if term.is_polynomial(x)))
        linear = polynomial - put(polynomial, {x: problem.state[x]})
        self.pieces.append(factor * (rate - others - linear))
        self.rest += factor * (linear + others - problem.at_rest(rate))

    def dominate(self) -> None:
        """For u between 1 and v, g(u) = g(v) - g(v/u) - (u - 1)*(v/u - 1), which subtracts terms >= 0."""
        problem = self.problem
        for u in [u for u in self.entries if u in self.gained and _saturates(problem, u)]:
            if problem.facts.is_zero(self.entries[u]):
                continue
            for x in sp.ordered(problem.varying(u) - problem.fed):
                v = problem.ratio(x)
                if (term := as_product(problem, (1 - u) * (v / u - 1))) is not None:
                    weight = self.entries.pop(u)
                    self.enter(v, weight, True)
                    self.enter(v / u, -weight, False)
                    self.terms.append(Term(weight * term.weight, term.body))
                    break


def _saturates(problem: Problem, ratio: Expr) -> bool:
    return problem.lags.of(ratio) == {None} and problem.lags.split(ratio)[1].has(sp.Add)


def gauge(problem: Problem, x: Symbol) -> tuple[Expr, Expr]:
    """The ratio u in which incidence depends on x, and the constant (1 - 1/u)/(1 - x*/x).

    Incidence such as x/(1 + a*x) gives another u than x/x*, but the same Volterra term up to that constant.
    """
    for flow in problem.system.flows[x]:
        others = problem.varying(flow.shape) - {x}
        if others and flow.shape.has(x) and flow.shape.has(sp.Add):
            small = sp.Mul(*(y for y in others if problem.at_rest(y) == 0))
            shape = put(flow.shape / small, {y: problem.at_rest(y) for y in others})
            if problem.at_rest(shape) != 0 and not shape.has(sp.nan, sp.zoo):
                scale = cancelled((1 - 1 / problem.ratio(shape)) / (1 - problem.state[x] / x))
                if scale != 0 and not problem.varying(scale):
                    return problem.ratio(shape), scale
    return problem.ratio(x), sp.S.One


def ledger_of(problem: Problem, functional: Functional, mode: Mode) -> Ledger:
    ledger = Ledger(problem)
    for x, weight in functional.volterra.items():
        ledger.add_volterra(x, weight, mode)
    for part in functional.stored:
        if part.logarithmic:
            ratio, flux = problem.ratio(part.shape), part.weight * part.lag.mass
            ledger.enter(ratio, flux, True)
            ledger.enter(problem.lags.past(ratio, part.lag), -flux, False)
        else:
            ledger.rest += problem.stored_slope(part)
    ledger.rest += problem.derivative(Functional(linear=functional.linear, squares=functional.squares))
    return ledger


def modes_for(problem: Problem, functional: Functional) -> Iterator[Mode]:
    fed = [x for x in functional.volterra if x in problem.fed]
    yield from MODES[::-1] if functional.squares else MODES if fed else ("square", "rates")


def decomposition(problem: Problem, functional: Functional, mode: Mode) -> tuple[list[Term], set[Symbol]]:
    """Terms that add up to -V', and the variables that were centred per capita. Raises Unsigned."""
    ledger = ledger_of(problem, functional, mode)
    ledger.dominate()
    logarithmic = [Term.logarithmic(-weight, ratio) for ratio, weight in ledger.entries.items()]
    for term in (*logarithmic, *ledger.terms):
        if not never_negative(problem.facts.sign(term.weight)):
            raise Unsigned(problem, -term.weight * term.body)
    plain = signed_terms(problem, ledger.pieces, ledger.rest)
    return [*plain, *_paired(problem, logarithmic), *ledger.terms], ledger.per_capita


def _paired(problem: Problem, terms: list[Term]) -> list[Term]:
    """g(r) + g(1/r) is (r - 1)^2/r, the inequality of the means, which needs no logarithm."""
    left, found = {term.ratio: term for term in terms if term.ratio is not None}, []
    while left:
        term = left.pop(ratio := next(iter(left)))
        if 1 / ratio in left and is_zero(left[1 / ratio].weight - term.weight):
            del left[1 / ratio]
            scale, body = problem.lags.split(cancelled((ratio - 1) ** 2 / ratio))
            term = Term(term.weight * scale, body)
        found.append(term)
    return found
