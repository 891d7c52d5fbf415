"""Identities and bounds along solutions: printed derivatives, integral solutions and Razumikhin estimates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import sympy as sp
from sympy import Expr, Symbol

from ..algebra import cancelled
from ..equilibria import infected_or_none
from ..positivity import NEGATIVE, POSITIVE, ZERO
from ..printing import text
from ..steps import Step
from .attempts import attempts
from .checking import nonpositive_derivative, printed_derivative
from .facts import NotShown, never_negative, put
from .functional import Problem, vanishes
from .question import Question, endemic_problem
from .reading import Typed, slope_of, value_of
from .region import stays_nonnegative
from .system import System, averaged, describe, readings, recognising
from .threshold import disease_free_values


@dataclass(frozen=True)
class Statement:
    """``formula`` is 0 (``kind`` "==") or at most 0 ("<="); each of ``slopes`` marks a derivative.

    For "solves" it solves the equation of ``variable``. For "razumikhin" it is V, with its ``bound``.
    """

    kind: str
    formula: Typed
    slopes: Mapping[Symbol, Typed]
    variable: Symbol | None = None
    bound: Typed | None = None

    @property
    def symbols(self) -> set[Symbol]:
        parts = [self.formula, *self.slopes.values(), *([self.bound] if self.bound else [])]
        return set().union(*(part.symbols for part in parts))

    def uses(self, kind: str) -> bool:
        return any(symbol.name.startswith(f"{kind}.") for symbol in self.symbols)

    def at(self, values: Mapping[Symbol, Expr]) -> "Statement":
        slopes = {mark: typed.at(values) for mark, typed in self.slopes.items()}
        bound = self.bound and self.bound.at(values)
        return replace(self, formula=self.formula.at(values), slopes=slopes, bound=bound)


@dataclass(frozen=True)
class Gap:
    """The statement says that ``excess`` is 0, or at most 0, wherever none of ``limits`` is negative."""

    problem: Problem
    excess: Expr
    slopes: tuple[Expr, ...] = ()
    limits: tuple[Expr, ...] = ()


def gap_of(question: Question, system: System, statement: Statement) -> Gap:
    """The statement as one formula in present and past values, all positive, and in ``endemic.X`` at rest."""
    facts, lags, variables = question.facts(system), system.lags, tuple(system.field)
    problem = endemic_problem(replace(question, typed=statement.formula), system, variables, facts)
    known = {Symbol(f"endemic.{x}"): value for x, value in problem.state.items()}
    known |= {Symbol(f"endemic.{x}"): problem.at_rest(formula) for x, formula in system.outputs.items()}
    if statement.uses("endemic"):
        facts = problem.facts
    if statement.uses("disease_free"):
        known |= {
            Symbol(f"disease_free.{x}"): value for x, value in disease_free_values(system, facts).items()
        }
    statement = statement.at(known)
    slopes = {mark: slope_of(typed, system, facts) for mark, typed in statement.slopes.items()}
    value, limits = value_of(statement.formula, system, slopes), []
    if statement.kind == "solves":
        excess = _residual(statement, system, value, slope_of(statement.formula, system, facts))
    elif statement.bound is not None:
        slopes = {sp.Dummy(): slope_of(statement.formula, system, facts)}
        excess = sp.Add(*slopes.values()) - value_of(statement.bound, system, {})
        limits = [value - lags.past(value, lag) for lag in lags.all]
    else:
        excess = value
    problem = replace(problem, facts=lags.with_masses(facts), positive=frozenset(variables))
    return Gap(problem, excess, tuple(slopes.values()), tuple(limits))


def _residual(statement: Statement, system: System, value: Expr, slope: Expr) -> Expr:
    x, lags = statement.variable, system.lags
    if x in system.outputs or x in system.integrals:
        return value - {**system.outputs, **system.integrals}[x]
    if lags.present(value).has(x) or any(
        lags.origin.get(y, (None,))[0] == x for y in system.field[x].free_symbols
    ):
        raise NotShown(f"{x} stands in the formula, or its own past stands in its equation")
    if lags.is_averaged(value) and lags.is_averaged(system.field[x].diff(x)):
        raise NotShown("an integral over the past enters a formula nonlinearly")
    return slope - averaged(system.field[x], {x: value}, lags)


def _in_the_models_variables(problem: Problem, expr: Expr) -> Expr:
    system = problem.system
    firsts = {total.members[0]: total.solved_for(total.members[0]) for total in system.totals}
    return system.replacing(recognising(expr, system.integrals, system.lags), firsts)


def _check_defined(problem: Problem, expr: Expr) -> None:
    """Raises NotShown unless no divisor vanishes and each logarithm has a positive argument."""
    system = problem.system
    shares = {total.members[-1]: total.solved_for(total.members[-1]) for total in system.totals}
    stars = {problem.state[x]: problem.at_rest(value) for x, value in shares.items()}

    def sign(part: Expr) -> object:
        return problem.sign(part) or problem.sign(cancelled(put(system.replacing(part, shares), stars)))

    if expr.has(sp.nan, sp.zoo):
        raise NotShown("the formula is not defined", 2)
    for part in expr.atoms(sp.log, sp.Pow):
        if part.is_Pow and (part.exp.is_Integer and part.exp > 0 or part.has(*_bound_symbols(expr))):
            continue
        allowed = (POSITIVE, NEGATIVE) if part.is_Pow and part.exp.is_Integer else (POSITIVE,)
        if sign(part.args[0]) not in allowed:
            raise NotShown(f"{text(problem.paper.timed(part))} is not shown to be defined", 2)


def _bound_symbols(expr: Expr) -> list[Symbol]:
    return [x for integral in expr.atoms(sp.Integral) for x in integral.variables]


def _is_nonnegative(problem: Problem, expr: Expr) -> Expr | None:
    """A form of the formula that shows that it is never negative."""
    if vanishes(expr, problem.facts):
        return sp.S.Zero
    if any(problem.varying(part) for part in expr.atoms(sp.log)):
        return None
    for form in (problem.facts.expanded(expr), expr, problem.facts.reduced(expr)):
        if never_negative(problem.sign(factored := cancelled(form))):
            return factored
    return None


def derivative_step(gap: Gap) -> list[Step]:
    paper = gap.problem.paper
    shown = tuple(paper.formula(slope) for slope in gap.slopes if sp.count_ops(slope) < 600)
    return (
        [Step("By the chain rule and Leibniz's rule, the derivative along solutions is", shown)]
        if shown
        else []
    )


def _proved(gap: Gap, statement: Statement) -> list[Step]:
    problem = gap.problem
    _check_defined(problem, gap.excess)
    given = "with the equilibrium relations, " * statement.uses("endemic")
    if statement.kind == "razumikhin":
        return _razumikhin(gap, statement)
    if vanishes(gap.excess, problem.facts) or vanishes(
        _in_the_models_variables(problem, gap.excess), problem.facts
    ):
        if statement.kind == "solves":
            return [
                Step(
                    f"By Leibniz's rule the formula satisfies the equation of {statement.variable} exactly. "
                    "Solutions are unique, so the two agree for all t if they agree at t = 0."
                )
            ]
        return [
            *derivative_step(gap),
            Step(
                f"The difference of the two sides is, {given}exactly 0 for all positive present and past "
                "values."
            ),
        ]
    if statement.kind == "<=" and (margin := _is_nonnegative(problem, -gap.excess)) is not None:
        return [
            *derivative_step(gap),
            Step(
                f"The larger side less the smaller is, {given}never negative.",
                (problem.paper.term(sp.S.One, margin),),
            ),
        ]
    raise NotShown(
        "the two sides are not shown to " + ("be in this order" if statement.kind == "<=" else "agree"), 1
    )


def _razumikhin(gap: Gap, statement: Statement) -> list[Step]:
    """For V = c*(x - centre)^2 and an equation linear in the past, each past value takes its worst case."""
    problem, (slope,) = gap.problem, gap.slopes
    lags, paper = problem.lags, problem.paper
    present = [x for x in problem.varying(slope) if x not in lags.origin]
    if len(problem.varying(lags.present(gap.excess))) != 1 or statement.formula.memories or len(present) != 1:
        raise NotShown(
            "Razumikhin estimates are checked for one differential equation, with V in its present value", 1
        )
    (x,) = present
    V = put(
        statement.formula.expr, {Symbol(f"endemic.{x}"): problem.state[x], Symbol(f"disease_free.{x}"): 0}
    )
    scale = cancelled(V.diff(x, 2) / 2)
    if problem.varying(scale) or problem.facts.sign(scale) != POSITIVE:
        raise NotShown("V is not a positive multiple of a square", 1)
    centre = cancelled(x - V.diff(x) / (2 * scale))
    copies = list(sp.ordered(problem.varying(gap.excess) - {x}))
    worst = put(gap.excess, dict.fromkeys(copies, centre))
    for copy in copies:
        pull = cancelled(gap.excess.diff(copy) / (x - centre))
        if pull.has(*copies) or (sign := problem.sign(pull)) is None:
            raise NotShown("the equation is not linear in the past, with coefficients of one sign", 1)
        # A past value is within |x - centre| of the centre, and is not negative.
        if sign != ZERO and (centre != 0 or sign.direction > 0):
            worst += sign.direction * pull * (x - centre) ** 2
    if (margin := _is_nonnegative(problem, -worst)) is None:
        raise NotShown("the bound is not shown to hold in the worst case", 2)
    distance = text(x - centre)
    return [
        *derivative_step(gap),
        Step(
            f"If V was no larger in the past, each past value of {distance} is at most the present one in "
            f"modulus, and {x} was not negative. V' is linear in these values, and each kernel has one "
            "sign, so V' is largest when each takes its extreme value.",
        ),
        Step("The bound less that largest value is never negative.", (paper.term(sp.S.One, margin),)),
    ]


def _levels(system: System) -> list[Step]:
    totals = " and ".join(map(describe, system.totals))
    return [Step(f"The histories are those with {totals}, and each of these positive.")] * bool(totals)


def _by_decomposition(question: Question, statement: Statement) -> list[Step]:
    """V' <= 0 for a functional of the standard kind."""
    (typed,) = statement.slopes.values()
    kind = "endemic" if statement.uses("endemic") else "disease_free"
    question, failures = replace(question, kind=kind, typed=typed), list[NotShown]()
    for base in readings(question.form, infected_or_none(question.form), failures):
        try:
            facts = question.facts(base)
            for attempt in attempts(
                question, base, facts, stays_nonnegative(base, facts, question.is_endemic)
            ):
                if not attempt.definite or attempt.full.is_limit:
                    continue
                try:
                    candidate = attempt.make()
                    problem = candidate.problem.with_positive(base.field)
                    terms = nonpositive_derivative(replace(candidate, problem=problem))
                except NotShown as failure:
                    failures.append(failure)
                    continue
                shown = sp.Add(*printed_derivative(problem, terms), evaluate=False)
                sentence = "With the equilibrium relations V' is exactly this sum; no term is positive."
                return [*_levels(base), Step(sentence, (shown,))]
        except NotShown as failure:
            failures.append(failure)
    raise max(failures, key=lambda failure: failure.progress)


def prove_statement(question: Question, statement: Statement) -> list[Step]:
    """The steps of a proof for all positive histories. Raises NotShown."""
    failures: list[NotShown] = []
    if statement.kind == "<=" and statement.formula.expr in statement.slopes and len(statement.slopes) == 1:
        try:
            return _by_decomposition(question, statement)
        except NotShown as failure:
            failures.append(failure)
    for system in readings(question.form, infected_or_none(question.form), failures):
        try:
            return [*_levels(system), *_proved(gap_of(question, system, statement), statement)]
        except NotShown as failure:
            failures.append(failure)
    raise max(failures, key=lambda failure: failure.progress)
