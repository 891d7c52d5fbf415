"""The presentations of a model and the functionals that are tried on each, simplest first."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import sympy as sp
from sympy import Expr, Symbol

from ..positivity import POSITIVE, Sign
from ..printing import text
from ..steps import Step
from .facts import Facts, NotShown, put
from .functional import Functional, Problem
from .limit_set import core_of
from .question import Question, disease_free_problem, endemic_problem, meanings
from .reading import Typed, standard_terms
from .region import Orthant, ceiling
from .search import (
    Candidate,
    perron_weights,
    quadratic_candidates,
    volterra_candidate,
    with_stores,
    with_susceptibles,
)
from .system import System, limiting, with_births, without_susceptibles
from .threshold import Block, below_threshold, blocks, disease_free_values, same_r0


@dataclass(frozen=True)
class Attempt:
    """``make`` may raise NotShown. ``full`` is the presentation that still has every variable.

    Unless ``definite``, V is only about the infected, and the proof works on the bounded entire solutions.
    """

    make: Callable[[], Candidate]
    full: System
    definite: bool = True


def attempts(question: Question, base: System, facts: Facts, orthant: Orthant) -> Iterator[Attempt]:
    yield from _on(question, base, facts, orthant)
    has_memory = any(base.lags.of(rhs) - {None} for rhs in base.field.values())
    limit = None if has_memory and question.is_endemic else limiting(base)
    totals = [total for total in (limit.totals if limit else ()) if total.decay is not None]
    if limit and all(facts.sign(total.decay) == facts.sign(total.level) == POSITIVE for total in totals):
        yield from _on(question, limit, facts, orthant)


def _on(question: Question, system: System, facts: Facts, orthant: Orthant) -> Iterator[Attempt]:
    born = with_births(system)
    reduced = [without_susceptibles(system)] if system.totals and question.is_endemic else []

    def problem_of(presentation: System, kept: Iterable[Symbol] = (), everything: bool = False) -> Problem:
        core = (
            tuple(presentation.field) if everything else core_of(presentation, facts, orthant.passing, kept)
        )
        if question.is_endemic:
            problem = endemic_problem(question, presentation, core, facts)
        else:
            problem = disease_free_problem(presentation, core, facts)
        views = _bounds(problem) if everything else _levels(problem)
        return replace(problem, divisors=orthant.divisors, views=views)

    if question.typed is not None:
        for presentation in [born, *reduced]:
            read = partial(_given, question, question.typed, presentation, problem_of)
            if question.is_endemic or not system.is_limit:
                yield Attempt(partial(read, False), born)
            if not question.is_endemic:
                yield Attempt(partial(read, True), born, definite=False)
    elif question.is_endemic:
        problem = problem_of(born)
        yield Attempt(partial(volterra_candidate, problem, "square"), born)
        if problem.fed:
            yield Attempt(partial(volterra_candidate, problem, "transfers"), born)
        for candidate in quadratic_candidates(problem_of(reduced[0]) if reduced else problem):
            yield Attempt(partial(replace, candidate), born)
    else:
        if not system.is_limit:
            yield Attempt(lambda: with_stores(with_susceptibles(_carriers(question, problem_of(born)))), born)
        yield Attempt(
            lambda: with_stores(_carriers(question, problem_of(system, everything=True))), system, False
        )


def _thresholds(question: Question, problem: Problem) -> list[tuple[Block, Sign | None]]:
    facts = problem.facts
    found = blocks(problem.system, problem.state, facts)
    return [(block, below_threshold(block, facts, question.r0)) for block in found]


def _carriers(question: Question, problem: Problem) -> Candidate:
    found = _thresholds(question, problem)
    if not found:
        return Candidate(problem, Functional())  # with no transmission, the linear equations may settle it
    for block, sign in found:
        if sign is None:
            name = "R0" if len(found) == 1 else text(block.R0)
            raise NotShown(f"{name} <= 1 does not follow from the hypotheses", 3)
    named = len(found) == 1 and same_r0(found[0][0], question.r0) == question.r0
    return perron_weights(problem, [(block, sign) for block, sign in found if sign], named)


def _bounds(problem: Problem) -> tuple[dict[Symbol, Expr], ...]:
    """On a bounded entire solution, a susceptible class and those it feeds are at most S_0."""
    system, facts, view = problem.system, problem.facts, {}
    for x in sp.ordered(problem.fed):
        totals = [total.members for total in system.totals if x in total.members]
        for members in (*totals, *(group for group in system.groups() if x in group), (x,)):
            if problem.fed & set(members) != {x}:
                continue
            top = (
                problem.state[x]
                if members in totals
                else ceiling(system, [x, *(y for y in members if y != x)], facts)
            )
            if top is not None and facts.is_zero(top - problem.state[x]):
                view[problem.state[x]] = sp.Add(*members) + sp.Dummy("_slack")
                break
    return (view,) if view else ()


def _levels(problem: Problem) -> tuple[dict[Symbol, Expr], ...]:
    """What the other members leave for an eliminated susceptible class is not negative."""
    gone = [total for total in problem.system.totals if total.members[0] not in problem.system.field]
    return tuple(
        {x: put(total.solved_for(x), {total.members[0]: sp.Dummy("_slack")})}
        for total in gone
        for x in total.members[1:]
    )


def bound_steps(problem: Problem) -> list[Step]:
    shown = []
    for level, value in (item for view in problem.views for item in view.items()):
        total = put(value, dict.fromkeys(problem.slack, 0))
        shown.append(sp.Le(total, problem.paper.constant(level), evaluate=False))
    sentence = (
        "A bounded solution that is defined for all time satisfies, by comparison with a linear equation,"
    )
    return [Step(sentence, tuple(shown))] if shown else []


def _given(
    question: Question, typed: Typed, system: System, problem_of: Callable[..., Problem], everything: bool
) -> Candidate:
    kind = "endemic" if question.is_endemic else "disease_free"
    problem = problem_of(system, (), everything)
    known = meanings(problem, kind)
    if question.is_endemic and any(x.name.startswith("disease_free.") for x in typed.symbols):
        values = disease_free_values(system, problem.facts)
        known |= {Symbol(f"disease_free.{x}"): value for x, value in values.items()}
    typed = typed.at(known)
    for symbol in typed.symbols:
        if "." in symbol.name:
            raise NotShown(f"{symbol} is no value of the {kind.replace('_', '-')} equilibrium", 2)
    if typed.expr.has(sp.nan, sp.zoo):
        raise NotShown("V is not defined at this equilibrium", 2)
    functional = standard_terms(typed, problem)
    problem = problem_of(system, functional.symbols, everything)
    found = [] if question.is_endemic else _thresholds(question, problem)
    gaps = [(1 - block.R0, sign) for block, sign in found if sign]
    gaps += [(block.V[0][0] - block.F[0][0], sign) for block, sign in found if sign and len(block.V) == 1]
    facts = system.lags.with_masses(problem.facts.knowing(gaps=gaps))
    return Candidate(replace(problem, facts=facts), functional)
