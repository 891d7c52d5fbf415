"""The hypotheses of LaSalle's principle for one functional. Every proof goes through ``check``."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import sympy as sp
from sympy import Expr, Symbol

from ..positivity import NEGATIVE, POSITIVE, ZERO
from ..printing import text
from .facts import NotShown, never_negative
from .functional import Functional, Problem, Term, vanishes
from .lags import first_moment_is_assumed
from .ledger import decomposition, modes_for
from .limit_set import pinned
from .region import listed
from .remainder import Unsigned
from .search import Candidate


@dataclass(frozen=True)
class Checked:
    """V' is minus the sum of ``terms``; on the largest invariant set in V' = 0 the core is at rest."""

    candidate: Candidate
    terms: tuple[Term, ...]
    order: tuple[Symbol, ...]  # in which the variables were shown to be at rest


def check_weights(problem: Problem, functional: Functional) -> None:
    """Each term of V is defined, never negative, and zero at the equilibrium."""
    facts = problem.facts
    for weight in functional.weights:
        if not never_negative(facts.sign(weight)) or facts.undefined_part(weight) is not None:
            shown = text(problem.paper.constant(weight))
            raise NotShown(f"V is not shown to be positive definite: the weight {shown} may be negative", 2)
    plain = (part.shape for part in functional.stored if not part.logarithmic)
    bodies = (*functional.linear, *(form**2 for _, form in functional.squares), *plain)
    fine = all(never_negative(problem.sign(body)) and facts.is_zero(problem.at_rest(body)) for body in bodies)
    ratios = [*functional.volterra, *(part.shape for part in functional.stored if part.logarithmic)]
    fine = fine and all(problem.sign(problem.ratio(shape)) == POSITIVE for shape in ratios)
    for part in functional.stored:
        first_moment_is_assumed(part.lag, facts)  # raises if the integral may diverge
    masses = (facts.sign(part.lag.mass) for part in functional.stored)
    ages = (facts.sign(part.lag.reach) for part in functional.stored if part.lag.is_delay)
    if not fine or not all(map(never_negative, (*masses, *ages))):
        raise NotShown(
            "V is not shown to be positive definite: one of its terms may be negative or undefined", 2
        )


def unbounded_by(problem: Problem, functional: Functional) -> list[Symbol]:
    """The variables of the core that V does not bound."""
    facts = problem.facts
    direct = {**functional.volterra, **functional.linear}
    left = [x for x in problem.core if facts.sign(direct.get(x, sp.S.Zero)) != POSITIVE]
    forms = [form for weight, form in functional.squares if facts.sign(weight) == POSITIVE]
    for _ in forms:
        for form in forms:
            free = [x for x in left if form.has(x)]
            if len(free) == 1 and facts.sign(form.diff(free[0])) in (POSITIVE, NEGATIVE):
                left.remove(free[0])
    return left


def is_plainly_nonnegative(problem: Problem, term: Term) -> bool:
    facts = problem.facts
    if facts.undefined_part(term.weight) is not None:
        return False
    if facts.sign(term.weight) == ZERO:
        return True
    signed = (
        problem.sign(term.ratio) == POSITIVE
        if term.ratio is not None
        else never_negative(problem.sign(term.body))
    )
    return signed and never_negative(facts.sign(term.weight))


def nonpositive_derivative(candidate: Candidate) -> list[Term]:
    """A decomposition of -V', with each sign and the identity checked apart from how it was found."""
    problem, functional = candidate.problem, candidate.functional
    failures: list[NotShown] = []
    for mode in candidate.modes or modes_for(problem, functional):
        try:
            terms, per_capita = decomposition(problem, functional, mode)
        except Unsigned as failure:
            failures.append(failure)
            continue
        residual = problem.derivative(functional, per_capita) + sp.Add(*(t.weight * t.body for t in terms))
        if all(is_plainly_nonnegative(problem, term) for term in terms) and vanishes(residual, problem.facts):
            return [term for term in terms if problem.facts.sign(term.weight) != ZERO]
        failures.append(NotShown("V' is not shown to be non-positive", 2))
    raise failures[0]


def check(candidate: Candidate, passing: Collection[Symbol], definite: bool) -> Checked:
    """Raises NotShown unless V >= 0, V' <= 0, and only the equilibrium stays in V' = 0.

    With ``definite`` V must also bound the core, and keep the variables under a logarithm away from zero.
    Without, it must have no logarithm, and the caller shows boundedness.
    """
    problem, functional = candidate.problem, candidate.functional
    logarithmic = functional.volterra or any(part.logarithmic for part in functional.stored)
    if definite:
        strict = (x for x, weight in functional.volterra.items() if problem.facts.sign(weight) == POSITIVE)
        problem = problem.with_positive(x for x in strict if x not in passing)
        candidate = replace(candidate, problem=problem)
    elif logarithmic:
        raise NotShown("V has a logarithm", -1)
    check_weights(problem, functional)
    if definite and (left := unbounded_by(problem, functional)):
        raise NotShown(f"V is not shown to be positive definite: it does not grow with {listed(left)}", 1)
    terms = nonpositive_derivative(candidate)
    order = pinned(problem, terms, passing)
    if left := [x for x in problem.core if x not in order]:
        reason = (
            f"the largest invariant set in V' = 0 is not shown to be the equilibrium: {listed(left)} may vary"
        )
        raise NotShown(reason, 3)
    return Checked(candidate, tuple(terms), tuple(order))


def printed_derivative(problem: Problem, terms: Collection[Term]) -> tuple[Expr, ...]:
    paper, facts = problem.paper, problem.facts
    return tuple(paper.term(-facts.plain(term.weight), term.body) for term in terms)
