"""The largest invariant set in V' = 0, and the variables that follow the others."""

from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache

import sympy as sp
from sympy import Expr, Symbol

from ..algebra import cancelled
from ..graphs import reachable
from ..positivity import NEGATIVE, POSITIVE, ZERO
from .facts import Facts, never_positive, put
from .functional import Problem, Term
from .region import inward, reached, relaxing
from .system import System

_factored = lru_cache(maxsize=4096)(cancelled)


def core_of(
    system: System, facts: Facts, passing: Collection[Symbol], kept: Iterable[Symbol] = ()
) -> tuple[Symbol, ...]:
    """The variables that are left once those that feed nothing back, and follow the rest, are gone."""
    core, needed = list(system.field), reachable(system.needs, [x for x in kept if x in system.field])
    while len(core) > 1:
        idle = (x for x in core if x not in needed and not any(x in system.needs[y] for y in core if y != x))
        last = next((x for x in idle if _follows(system, x, facts, passing)), None)
        if last is None:
            break
        core.remove(last)
    return tuple(core)


def _follows(system: System, x: Symbol, facts: Facts, passing: Collection[Symbol]) -> bool:
    """Whether x' = input - k*x with k above a positive constant, or x is an integral of other variables."""
    own = [flow for flow in system.flows[x] if system.lags.present(flow.shape).has(x)]
    if x in system.integrals:
        return not system.lags.present(system.integrals[x]).has(x)
    if x in passing and not own:
        return True
    signs = facts.positivity.given(dict.fromkeys(system.lags.symbols, POSITIVE))
    linear = all(
        not system.lags.present(flow.shape / x).has(x)
        and flow.shape.has(x)
        and never_positive(facts.sign(flow.rate))
        and signs.is_nonnegative(flow.shape)
        for flow in own
    )
    return linear and any(flow.shape == x and facts.sign(flow.rate) == NEGATIVE for flow in own)


class _Deduction:
    """What must hold on a bounded solution that is defined for all time and on which some formulas vanish.

    A formula in the copies of a distributed lag vanishes for almost every age, unless it is ``averaged``.
    """

    def __init__(self, problem: Problem, always_positive: Collection[Symbol]) -> None:
        self.problem, self.always_positive = problem, always_positive
        self.pinned: list[Symbol] = []

    def run(self, equations: list[Expr], passing: Collection[Symbol]) -> list[Symbol]:
        problem, system = self.problem, self.problem.system
        while not set(problem.core) <= set(self.pinned):
            known = {x: problem.state[x] for x in self.pinned}
            constant = [problem.centred(x) for x in self.pinned]
            found = self._solve(
                [system.replacing(e, known) for e in equations],
                [system.replacing(e, known) for e in constant],
            )
            found = found or set(relaxing(system, known, problem.facts) or self._determined(passing))
            if not found:
                break
            self.pinned += [x for x in system.field if x in found and x not in self.pinned]
        return self.pinned

    def _determined(self, passing: Collection[Symbol]) -> list[Symbol]:
        """An integral of constant variables, or the one member of a total that is not yet known."""
        system, known = self.problem.system, set(self.pinned)
        found = [x for x, formula in system.integrals.items() if self._reads(formula) <= known]
        found += [x for x in passing if x not in system.integrals and system.needs[x] <= known]
        for total in system.totals if 0 in self.problem.state.values() else ():
            found += left if len(left := [x for x in total.members if x not in known]) == 1 else []
        return [x for x in found if x not in known and x in system.field]

    def _reads(self, expr: Expr) -> set[Symbol]:
        return self.problem.varying(self.problem.lags.present(expr))

    def _solve(self, pointwise: list[Expr], averaged: list[Expr]) -> set[Symbol]:
        problem, solved = self.problem, dict[Symbol, Expr]()
        pending = [(e, False) for e in pointwise] + [(e, True) for e in averaged]
        progress = True
        while progress:
            progress, current, pending = False, pending, []
            for equation, is_average in current:
                equation = put(equation, solved)
                if not problem.varying(equation) or (equation := _factored(equation)) == 0:
                    continue
                if is_average and problem.lags.is_averaged(equation) and problem.sign(equation) is None:
                    pending.append((equation, True))
                    continue
                factors = self._vanishing_factors(equation)
                if spread := self._spreading(factors):
                    return spread
                if len(parts := self._summands(factors)) > 1:
                    pending += [(part, False) for part in parts]
                    progress = True
                elif len(factors) == 1 and (step := self._solution(factors[0])):
                    solved = {x: _factored(put(value, step)) for x, value in solved.items()} | step
                    progress = True
                else:
                    pending.append((equation, False))
        constant = (
            x for x, value in solved.items() if x in problem.lags.symbols and not problem.varying(value)
        )
        return {
            problem.lags.present(x) for x in constant if problem.facts.is_zero(solved[x] - problem.at_rest(x))
        }

    def _vanishing_factors(self, equation: Expr) -> list[Expr]:
        powers = (
            factor.as_base_exp() for factor in sp.Mul.make_args(equation) if not isinstance(factor, sp.exp)
        )
        bases = (base for base, exponent in powers if not exponent.is_negative)
        return [base for base in bases if self.problem.sign(base) not in (POSITIVE, NEGATIVE)]

    def _summands(self, factors: Sequence[Expr]) -> list[Expr]:
        """A sum whose terms have one sign vanishes only if each of them does."""
        problem = self.problem
        for factor in factors:
            if factor.is_Add and problem.varying(factor):
                parts = [rate * shape for rate, shape in problem.monomials(problem.viewed(factor))]
                signs = {sign and sign.direction for part in parts if (sign := problem.sign(part)) != ZERO}
                if signs in ({1}, {-1}) and len(parts) > 1:
                    others = sp.Mul(*(other for other in factors if other != factor))
                    return [part * others for part in parts]
        return []

    def _spreading(self, factors: Sequence[Expr]) -> set[Symbol]:
        """A product of variables cannot stay zero if one is ever positive that makes them all positive."""
        problem = self.problem
        names = {problem.lags.present(factor) for factor in factors}
        if len(factors) < 2 or not names <= problem.system.field.keys():
            return set()
        sources = (x for x in names if problem.state[x] == 0 and inward(problem.system, x, problem.facts))
        return {
            x for x in sources if names <= reached(problem.system, [x, *self.always_positive], problem.facts)
        }

    def _solution(self, factor: Expr) -> dict[Symbol, Expr]:
        problem, lags = self.problem, self.problem.lags
        candidates = list(sp.ordered(problem.varying(factor)))
        if spread := [x for x in candidates if lags.is_averaged(x)]:
            candidates = spread if len(lags.of(sp.Add(*spread))) == 1 else []
        for x in sorted(candidates, key=lambda x: x not in lags.origin):
            slope = factor.diff(x)
            if not slope.has(x) and problem.sign(slope) in (POSITIVE, NEGATIVE):
                return {x: _factored(-put(factor, {x: 0}) / slope)}
        return {}


def pinned(problem: Problem, terms: Iterable[Term], passing: Collection[Symbol]) -> list[Symbol]:
    """The variables that are at the equilibrium on every bounded entire solution along which V' = 0."""
    strict = (term for term in terms if problem.facts.sign(term.weight) == POSITIVE)
    equations = [term.body if term.ratio is None else term.ratio - 1 for term in strict]
    always_positive = problem.positive | reached(problem.system, (), problem.facts)
    return _Deduction(problem, always_positive).run(equations, passing)
