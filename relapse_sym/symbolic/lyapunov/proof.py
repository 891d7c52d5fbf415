"""A whole proof of global stability: region, existence, functional, and the cases of the parameters."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import sympy as sp
from sympy import Expr, Symbol

from ..algebra import TooLarge
from ..equilibria import infected_or_none
from ..positivity import POSITIVE
from ..signs.prover import prove
from ..steps import Step
from .attempts import Attempt, attempts, bound_steps
from .checking import Checked, check, printed_derivative
from .facts import Facts, NotShown
from .functional import Problem
from .limit_set import core_of
from .paper import Paper
from .question import Question, enclosed
from .region import Orthant, listed, stays_bounded, stays_nonnegative
from .system import System, describe, readings
from .threshold import endemic_by_formula, endemic_by_persistence, endemic_by_sources

LASALLE = "LaSalle's invariance principle"


@dataclass(frozen=True)
class Certificate:
    """One case of the parameters. ``V'`` is the sum of ``terms``."""

    question: Question
    checked: Checked
    V: Expr
    terms: tuple[Expr, ...]
    region: str
    steps: tuple[Step, ...]


def certificate(question: Question) -> Certificate:
    """Raises NotShown, with the reason of the attempt that got furthest."""
    failures: list[NotShown] = []
    for base in readings(question.form, infected_or_none(question.form), failures):
        try:
            facts = question.facts(base)
            orthant = stays_nonnegative(base, facts, question.is_endemic)
            for attempt in attempts(question, base, facts, orthant):
                try:
                    return _completed(question, base, facts, orthant, attempt)
                except NotShown as failure:
                    failures.append(failure)
                except ZeroDivisionError:
                    failures.append(NotShown("a weight of V is not defined", 1))
        except NotShown as failure:
            failures.append(failure)
        except TooLarge as error:
            failures.append(NotShown(str(error), 1))
    raise max(failures, key=lambda failure: failure.progress)


def _completed(
    question: Question, base: System, facts: Facts, orthant: Orthant, attempt: Attempt
) -> Certificate:
    candidate = attempt.make()
    system = candidate.problem.system
    bounded = [stays_bounded(base, facts)] if system.is_limit or not attempt.definite else []
    checked = check(candidate, orthant.passing, attempt.definite)
    problem, functional = checked.candidate.problem, checked.candidate.functional
    existence = (
        _existence(question, attempt.full, checked, facts, orthant)
        if question.is_endemic
        else _values(checked)
    )
    logged = [part for part in functional.stored if part.logarithmic]
    endless = orthant.endless or any(part.lag.reach is sp.oo for part in functional.stored)
    if logged and not bounded and not endless:
        with suppress(NotShown):
            bounded = [stays_bounded(base, facts)]
    # V is infinite at a history with zeros, but finite after the longest delay if solutions last that long.
    waits = bool(logged and bounded and not endless)
    past = [x for x in problem.core if not waits and any(part.shape.has(x) for part in logged)]
    region = _region(problem, replace(orthant, endless=endless), past, attempt.definite)
    V, terms = problem.printed(functional), printed_derivative(problem, checked.terms)
    steps = [
        Step(f"Region: {region}."),
        *orthant.steps,
        *bounded,
        *_presentation(base, problem.system, problem.core),
        existence,
        *([] if attempt.definite else bound_steps(problem)),
        *candidate.steps,
        _functional(checked, V, attempt.definite, waits),
        Step(
            "Along solutions, with the equilibrium relations, V' is this sum; the identity was checked "
            "exactly. No term is positive: x - 1 - log(x) and squares are never negative, and nor is any "
            "weight.",
            (sp.Eq(Symbol("V'"), sp.Add(*terms, evaluate=False), evaluate=False),),
        ),
        Step(
            "Invariant set: on a bounded solution that stays in V' = 0 for all time, each term with a "
            f"positive weight vanishes. With the equations this puts {listed(checked.order)} at the "
            "equilibrium, in turn."
        ),
        *_conclusion(question, checked, attempt.definite),
    ]
    return Certificate(question, checked, V, terms, region, tuple(steps))


def _existence(question: Question, full: System, checked: Checked, facts: Facts, orthant: Orthant) -> Step:
    problem = checked.candidate.problem
    kept = [*problem.core, *(x for total in full.totals if problem.system is not full for x in total.members)]
    core = core_of(full, facts, orthant.passing, kept)
    if not full.totals and not orthant.divisors and (fed := endemic_by_sources(full, core, facts)):
        return fed
    if question.kind == "endemic" and not set(problem.core) & set(full.infected):
        raise NotShown("the functional is not about the infected", 1)
    if not full.is_limit and enclosed(question, full, problem.core) is not None:
        return Step(
            f"Existence: an equilibrium with {listed(problem.core)} positive is enclosed in ball arithmetic."
        )
    try:
        return endemic_by_persistence(full, core, facts, question.r0)
    except NotShown as failure:
        if full.is_limit or question.values is not None or (failure.progress > 1 and not facts.thorough):
            raise NotShown(failure.reason, 4) from None
        try:
            return endemic_by_formula(full, problem.core, facts)
        except NotShown:
            raise NotShown(failure.reason, 4) from None


def _values(checked: Checked) -> Step:
    problem = checked.candidate.problem
    named = [value for value in problem.state.values() if value != 0]
    shown = (sp.Eq(x, problem.facts.expanded(x), evaluate=False) for x in named)
    return Step("The disease-free state has these values, and the others 0.", tuple(shown))


def _region(problem: Problem, orthant: Orthant, past: list[Symbol], definite: bool) -> str:
    system = problem.system
    has_past = any(system.lags.of(rhs) - {None} for rhs in (*system.field.values(), *system.outputs.values()))
    positive = [x for x in problem.core if definite and x in problem.positive and x not in past]
    parts = [f"{listed(positive)} > 0{' at t = 0' * has_past}"] * bool(positive)
    parts += [f"{listed(past)} {'is' if len(past) == 1 else 'are'} bounded away from 0"] * bool(past)
    parts += [*(describe(total) for total in system.totals if total.decay is None), *orthant.provisos]
    start = "bounded " * orthant.endless + f"non-negative {'histories' if has_past or past else 'states'}"
    return start + (f" in which {'; '.join(parts)}" if parts else "")


def _presentation(base: System, system: System, core: tuple[Symbol, ...]) -> Iterator[Step]:
    paper = Paper(system)
    for total in system.totals:
        if total.decay is not None:
            sentence = (
                f"The sum N = {' + '.join(map(str, total.members))} has a linear equation, so it tends to"
            )
            yield Step(sentence + " this level, on which we work until the last step.", (total.level,))
    changed = [x for x in core if system.field[x] != base.field[x]]
    if changed:
        totals = " and ".join(map(describe, system.totals))
        yield Step(f"With {totals} the equations can be written", tuple(map(paper.equation, changed)))


def _functional(checked: Checked, V: Expr, definite: bool, late: bool) -> Step:
    problem = checked.candidate.problem
    if definite:
        sentence = (
            "Positive definite: each term of V is non-negative, and V vanishes only where "
            f"{listed(problem.core)} are at the equilibrium. It tends to infinity as one of them does, or "
            "as one under a logarithm tends to 0."
        )
        sentence += " It is finite once the longest delay has passed." if late else ""
    else:
        sentence = "V is continuous, never negative, and 0 at the equilibrium."
    return Step(sentence, (sp.Eq(Symbol("V"), V, evaluate=False),))


def _conclusion(question: Question, checked: Checked, definite: bool) -> Iterator[Step]:
    problem = checked.candidate.problem
    system = problem.system
    if not definite:
        yield Step(
            "On a bounded solution that is defined for all time V never increases, and both limit sets lie "
            "in the invariant set. So V is constant, and the solution is the equilibrium.",
            theorem=LASALLE,
        )
        yield Step(
            "Solutions are ultimately and uniformly bounded, so the global attractor consists of such "
            "solutions. It is the equilibrium, which is therefore stable and attracts every solution.",
            theorem="a global attractor is stable (Hale 1988)",
        )
        return
    yield Step(
        f"Boundedness: V never increases, so {listed(problem.core)} stay in a compact set on which V is "
        "continuous: solutions exist for all time and are bounded. They tend to the invariant set, the "
        "equilibrium.",
        theorem=LASALLE,
    )
    yield Step(
        "The equilibrium is stable, as V is positive definite and never increases.",
        theorem="Lyapunov's theorem",
    )
    if followers := [x for x in (*system.field, *system.outputs) if x not in problem.core]:
        yield Step(
            f"What is left ({listed(followers)}) does not feed back. Each is a formula or an integral of "
            "the others, or solves a linear equation that decays, so it stays near its limit and converges "
            "when they do.",
            theorem="variation of constants",
        )
    if system.is_limit:
        yield Step(
            "Off that level, a solution is bounded and its limit set lies on the level. There every "
            "solution tends to this equilibrium or to the disease-free one, and they form no cycle, so the "
            "solution tends to one of them. As R0 > 1 the disease-free state repels infection. Stability "
            "carries over, as the level is stable.",
            theorem="convergence in asymptotically autonomous systems (Thieme 1992)",
        )


def _may_vanish(question: Question) -> list[Symbol]:
    region = question.region
    loose = (x for x in question.form.signs if region.signs.get(x) == "nonnegative")
    return [x for x in loose if region.evident.sign(x) != POSITIVE]


def _one_case(question: Question) -> Certificate:
    try:
        return certificate(question)
    except NotShown as failure:
        case = ", ".join(f"{x} = 0" for x in question.zeros if question.values is None)
        raise NotShown(f"in the case {case}, " * bool(case) + failure.reason, failure.progress) from None


def _cases(question: Question) -> list[Certificate]:
    """One parameter that may be 0 makes two cases. With more, one proof for all of them is tried first."""
    loose = _may_vanish(question)
    if not loose:
        return [_one_case(question)]
    if len(loose) > 1:
        with suppress(NotShown):
            return [certificate(question)]
    found = []
    positive = replace(question, region=question.region.given(positive=loose[:1]))
    for case in (positive, question.with_zeros(loose[:1])):
        try:
            found += [] if case is None else _cases(case)
        except NotShown:
            if case is not None and not prove(sp.false, case.region, seconds=0.5):
                raise
    return found


def certificates(question: Question) -> list[Certificate]:
    """Proofs that together cover the hypotheses, the one with no parameter at 0 first. Raises NotShown."""
    if question.values is not None:
        values = question.values
        positive, others = ([x for x in values if bool(values[x] > 0) == wanted] for wanted in (True, False))
        at_values = replace(question, region=question.region.given(positive=positive, real=others))
        case = at_values.with_zeros(
            x for x, value in values.items() if value == 0 and x in question.form.signs
        )
        found = [] if case is None else _cases(case)
    else:
        found = _cases(question)
    if not found:
        raise NotShown("nothing satisfies the hypotheses", 4)
    return found
