"""Prove a condition from hypotheses, for all real values that satisfy them.

In turn: cases, a certificate with no negative coefficient, z3 on a relaxation, monotonicity, and interval
bounds. Unspecified functions count as positive, and their integrals as finite.
"""

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import sympy as sp
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from ...model import assumptions
from ...model.deadline import TimeLimit, within
from ...model.symbols import BOUND_AGE, RUNNING_AGE
from ..algebra import TooLarge
from ..linearisation import slope
from ..positivity import NEGATIVE, NONNEGATIVE, POSITIVE, ZERO, Positivity, Sign
from ..printing import text
from ..steps import Step
from .certificate import Search, State, described
from .conditions import (
    cases_of,
    compare,
    conjuncts,
    first_switch,
    gap,
    guards,
    negation,
    normal,
    rewritten,
    truth_at,
)
from .normal import Speller, common_angles
from .relaxation import Relaxation, atom
from .rules import clauses_up_to, essential_part, implies, relevant, term_by_term, without_powers

__all__ = ["Proof", "Region", "prove", "sign_of", "truth_at"]

_DECLARED = {"positive": POSITIVE, "nonnegative": NONNEGATIVE}
_QUICK, _CHEAP, _FULL = range(3)
_EFFORT = {_QUICK: 8, _CHEAP: 60, _FULL: 60}
_PLAIN = "Once the hypotheses are solved for a symbol each, no term has the wrong sign."
_AGES = (BOUND_AGE, RUNNING_AGE)
_SMOOTH = (sp.exp, sp.log, sp.sin, sp.cos, sp.tanh)


@dataclass(frozen=True)
class Region:
    """The real values with these signs at which the conditions are defined and true."""

    signs: Mapping[Symbol, assumptions.Sign]
    conditions: tuple[Boolean, ...] = ()

    def given(
        self,
        *conditions: Any,
        positive: Iterable[Symbol] = (),
        nonnegative: Iterable[Symbol] = (),
        real: Iterable[Symbol] = (),
    ) -> "Region":
        """The region with more conditions and more symbols."""
        signs = dict(self.signs)
        signs.update(dict.fromkeys(real, "real"))
        signs.update(dict.fromkeys(nonnegative, "nonnegative"))
        signs.update(dict.fromkeys(positive, "positive"))
        return Region(signs, conjuncts(*self.conditions, *conditions))

    @cached_property
    def evident(self) -> Positivity:
        """Signs from those of the symbols alone."""
        signs = {symbol: _DECLARED[sign] for symbol, sign in self.signs.items() if sign in _DECLARED}
        for condition in self.conditions:
            formula, operator = gap(condition) if condition.is_Relational else (sp.S.Zero, "")
            if formula.is_Symbol and operator in (">", ">=") and signs.get(formula) != POSITIVE:
                signs[formula] = Sign(1, operator == ">")
        return Positivity(signs)

    def __getstate__(self) -> dict[str, Any]:
        return {"signs": self.signs, "conditions": self.conditions}


@dataclass(frozen=True)
class Proof:
    """True if proved. Otherwise ``missing`` says what was not shown, and ``candidate`` may hold values,
    not checked, at which the relaxed statement fails."""

    proved: bool
    steps: tuple[Step, ...] = ()
    candidate: dict[Symbol, Expr] | None = field(default=None, compare=False)
    missing: str = ""

    def __bool__(self) -> bool:
        return self.proved


def prove(
    condition: Any, region: Region, seconds: float = 2.0, cheap: bool = False, where_defined: bool = False
) -> Proof:
    """Prove that a condition is defined and true on the whole region. An empty region proves anything.

    With ``cheap`` only the certificate is tried. With ``where_defined`` nothing is claimed of the
    points where a formula of the condition has no real value.
    """
    condition, prover = normal(condition), _Prover(seconds)
    level = _CHEAP if cheap else _FULL

    def work() -> Proof:
        known = region.given()
        for case, guard in dict.fromkeys(() if where_defined else guards(condition)):
            found = prover.show(guard, known.given(*case), level)
            if not found:
                return replace(found, missing=f"that the statement is defined, which needs {text(guard)}")
        return prover.show(condition, known, level)

    try:
        return within(seconds + 0.2, work)
    except (TimeLimit, ZeroDivisionError, RecursionError):
        return Proof(False, missing=f"{text(condition):.300}, within the time limit")


def sign_of(expr: Expr, region: Region, seconds: float = 2.0, cheap: bool = False) -> Sign | None:
    """The sign that a formula has on the whole region, or None if none is shown."""
    expr = sp.S.One * expr
    tests = ((">", POSITIVE), ("<", NEGATIVE), ("==", ZERO), (">=", NONNEGATIVE), ("<=", Sign(-1, False)))
    for only_cheap in (True,) if cheap else (True, False):
        for operator, sign in tests:
            if prove(compare(expr, operator), region, seconds / 4, only_cheap):
                return sign
    return None


class _Prover:
    """Every method takes the formulas of its goal to be defined."""

    def __init__(self, seconds: float) -> None:
        self.end = time.thread_time() + seconds
        self.signs: dict[tuple[Any, ...], Sign | None] = {}

    def left(self) -> float:
        return self.end - time.thread_time()

    def show(self, goal: Boolean, region: Region, level: int, depth: int = 0) -> Proof:
        if goal == sp.true or sp.false in region.conditions:
            return Proof(True)
        if isinstance(goal, sp.And):
            return self.all([(part, region, ()) for part in sp.ordered(goal.args)], level, depth)
        if isinstance(goal, sp.Or):
            return self.either(list(sp.ordered(goal.args)), region, level, depth)
        if goal.is_Relational:
            formula, operator = gap(goal)
            sign = region.evident.evident(formula) if operator != "==" else ZERO if formula == 0 else None
            if sign is not None and implies(sign, operator):
                return Proof(True, (Step("The signs of the terms show this.", (goal,)),))
        choice = next((part for part in region.conditions if isinstance(part, sp.Or)), None)
        if choice is not None:
            rest = replace(region, conditions=tuple(part for part in region.conditions if part != choice))
            cases = [(goal, rest.given(part), (part,)) for part in sp.ordered(choice.args)]
            return self.show(goal, rest, _QUICK, depth) or self.all(cases, level, depth)
        switch = next((x for x in map(first_switch, (goal, *region.conditions)) if x is not None), None)
        if switch is not None:
            return self.by_cases(goal, region, switch, level, depth)
        try:
            return self.comparison(goal, region, level, depth)
        except TooLarge:
            return self.with_sums_whole(goal, region, level, depth)

    def with_sums_whole(self, goal: Boolean, region: Region, level: int, depth: int) -> Proof:
        """Each positive sum of symbols, such as mu + gamma, as a symbol: more values, and far fewer terms."""
        sums = (x for part in (goal, *region.conditions) for x in part.atoms(sp.Add))
        plain = (
            x
            for x in sums
            if all(term.is_Symbol for term in x.args) and x.free_symbols <= region.signs.keys()
        )
        names = {x: Symbol(f"({text(x)})") for x in plain if region.evident.evident(x) == POSITIVE}
        if not names or any(part.has(sp.Derivative) for part in (goal, *region.conditions)):
            return Proof(False, missing="it, as its formulas are too large to expand")
        goal, *known = (rewritten(part, lambda x: x.xreplace(names)) for part in (goal, *region.conditions))
        found = self.show(goal, Region(region.signs).given(*known, positive=names.values()), level, depth)
        return replace(found, candidate=None)

    def all(
        self, cases: Sequence[tuple[Boolean, Region, tuple[Boolean, ...]]], level: int, depth: int
    ) -> Proof:
        steps: list[Step] = []
        for goal, region, case in cases:
            found = self.show(goal, region, level, depth)
            if not found:
                return found
            steps += [Step("Take this case.", case)] * bool(case and found.steps) + list(found.steps)
        return Proof(True, tuple(steps))

    def either(self, parts: list[Boolean], region: Region, level: int, depth: int) -> Proof:
        found = Proof(False)
        tries = [(part, min(level, _CHEAP)) for part in parts] + [(parts[0], level)] * (level > _CHEAP)
        for part, own in tries:
            others = tuple(negation(other) for other in parts if other != part)
            if found := self.all([(part, region.given(*others), others)], own, depth):
                break
        return found

    def by_cases(self, goal: Boolean, region: Region, switch: Expr, level: int, depth: int) -> Proof:
        cases = []
        for value, tests in cases_of(switch):

            def put(expr: Expr, value: Expr = value) -> Expr:
                return expr.xreplace({switch: value})

            known = conjuncts(*(rewritten(part, put) for part in region.conditions), *tests)
            cases.append((rewritten(goal, put), Region(region.signs, known), tests))
        return self.all(cases, level, depth)

    def sign(self, expr: Expr, region: Region) -> Sign | None:
        """A quick sign, for choosing rules; it uses only hypotheses that are rational in the symbols."""
        found = region.evident.sign(expr)
        if found is not None and found.strict:
            return found
        size = len(expr.atoms(sp.Function)) + len(expr.atoms(sp.Pow))
        usable = tuple(
            part
            for part in region.conditions
            if part.is_Relational and not part.has(sp.log, sp.Max, sp.Min, sp.Abs, sp.Piecewise)
        )
        key = (expr, usable, tuple(region.evident.signs.items()))
        if key not in self.signs:
            self.signs[key] = found  # also what a circular call gets
            if usable and size < 40 and any(part.free_symbols & expr.free_symbols for part in usable):
                for operator, sign in ((">", POSITIVE), ("<", NEGATIVE), (">=", NONNEGATIVE)):
                    if self.show(compare(expr, operator), Region(region.signs, usable), _QUICK):
                        self.signs[key] = sign
                        break
        return self.signs[key]

    def comparison(self, goal: Boolean, region: Region, level: int, depth: int) -> Proof:
        goal = goal if goal.is_Relational else compare(sp.S.Zero, ">")

        def sign(expr: Expr) -> Sign | None:
            return region.evident.sign(expr) if level == _QUICK else self.sign(expr, region)

        # The relaxation takes x^p to be positive, which would shut out x = 0.
        known = [
            part
            for part in relevant(goal, region.conditions)
            if all(x.exp.is_Rational or x.has(*_AGES) or sign(x.base) == POSITIVE for x in part.atoms(sp.Pow))
        ]
        domain = [guard for part in (goal, *known) for case, guard in guards(part) if not case]
        if sp.false in domain:
            return Proof(False, missing=f"that {text(goal):.300} has a real value")
        gaps = [gap(without_powers(part, sign)) for part in dict.fromkeys((*known, *domain))]
        gaps = [gap(without_powers(goal, sign))] + [
            x for x in gaps if not implies(region.evident.evident(x[0]), x[1])
        ]
        if level > _QUICK and gaps[0][1] != "==" and implies(term_by_term(gaps[0][0], sign), gaps[0][1]):
            return Proof(True, (Step("Under the hypotheses each term has this sign.", (goal,)),))
        spell = Speller(sign)
        gaps = [(spell(formula), operator) for formula, operator in gaps]
        undone = [(spell.without_logs(formula), operator) for formula, operator in gaps]
        if level > _QUICK and depth == 0 and any(formula is not None for formula, _ in undone):
            target, *others = (
                compare(old if new is None else new, op)
                for (new, op), (old, _) in zip(undone, gaps, strict=True)
            )
            if found := self.show(target, Region(region.signs, tuple(others)), _CHEAP, 1):
                step = Step("Exponentiate the comparisons that are linear in logarithms.", (goal,))
                return replace(found, steps=(step, *found.steps))
        gaps += [(formula, operator) for formula, operator in undone[1:] if formula is not None]
        formulas = [formula for formula, _ in gaps]
        angles = common_angles(formulas)
        formulas = [formula.xreplace(angles) for formula in formulas] if angles else formulas
        if any(first_switch(formula) is not None for formula in formulas):  # the root of a square
            goal, *known = (compare(formula, x[1]) for formula, x in zip(formulas, gaps, strict=True))
            return self.show(goal, Region(region.signs, tuple(known)), level, depth)
        if any(formula.has(sp.nan, sp.zoo, sp.I) for formula in formulas):
            return Proof(False, missing=f"that {text(goal):.300} has a real value")
        relaxed = Relaxation(formulas, region.evident, sign, spell.logs)
        target, *atoms = (atom(relaxed.of(formula), x[1]) for formula, x in zip(formulas, gaps, strict=True))
        start = State(target, (*atoms, *relaxed.facts), tuple(relaxed.signs))
        search = Search(relaxed.field, _EFFORT[level])
        done = search.run(start)
        if done is not None:
            return Proof(
                True, described(relaxed.field, done, goal) if level > _QUICK else (Step(_PLAIN, (goal,)),)
            )
        failure = Proof(False, missing=f"{text(goal):.300}")
        if level < _FULL:
            return failure
        failure = self.by_solver(goal, relaxed, start, failure, search.leanest)
        if failure or (failure.candidate and relaxed.exact) or target.operator == "==":
            return failure
        from .intervals import by_intervals

        return (
            self.by_monotonicity(goal, region, depth)
            or Proof(*by_intervals(goal, region.evident.signs, known, self.left() / 2 if depth == 0 else 0))
            or failure
        )

    def by_solver(
        self, goal: Boolean, relaxed: Relaxation, start: State, failure: Proof, lean: State | None
    ) -> Proof:
        """z3 on the statement with ever more facts, and on the state with the fewest hypotheses left."""
        from .solver import satisfiable

        problems = [(start, clauses_up_to(start, relaxed.clauses, rank)) for rank in (1, 2, 3)]
        problems = [x for k, x in enumerate(problems) if k == 0 or len(x[1]) > len(problems[k - 1][1])]
        problems[1:1] = [(lean, clauses_up_to(lean, (), 1))] if lean is not None and lean.moves else []
        budget = self.left()
        for order, share in enumerate((0.03, 0.04, 0.15)):
            for problem in list(problems):
                if self.left() < 0.3 * budget:
                    return failure
                state, clauses = problem
                answer = satisfiable(clauses, state.signs, share * budget, order)
                if answer is False:
                    others = tuple(g for g in relaxed.field.generators if not g.is_Symbol)
                    note = Step(
                        "Take these as variables of their own, tied by their standard bounds.", others
                    )
                    sentence = "No real values satisfy the hypotheses and violate this (decided by z3)."
                    last = Step(sentence, (goal,), "cylindrical algebraic decomposition")
                    return Proof(True, (note, last) if others else (last,))
                if isinstance(answer, dict):
                    problems.remove(problem)
                    if state is start:
                        values = {g: answer[n] for g, n in relaxed.field.index.items() if g.is_Symbol}
                        failure = replace(failure, candidate=values)
                        if relaxed.exact:
                            return failure
        return failure

    def by_monotonicity(self, goal: Boolean, region: Region, depth: int) -> Proof:
        """The formula is not negative at x = 0, and does not fall from there."""
        formula, operator = gap(goal)
        calls = formula.atoms(sp.Function, sp.Integral, sp.Derivative)
        if depth >= 4 or operator == "!=" or not all(isinstance(call, _SMOOTH) for call in calls):
            return Proof(False)
        inside = set().union(*(call.free_symbols for call in calls)) & region.evident.signs.keys()
        for x in sorted(inside, key=lambda symbol: (-formula.count(symbol), symbol.name))[:2]:
            for shape in dict.fromkeys((essential_part(formula, region.evident), formula)):
                if self.left() > 0.05 and (found := self.grows(shape, operator, x, region, depth)):
                    return found
        return Proof(False)

    def grows(self, shape: Expr, operator: str, x: Symbol, region: Region, depth: int) -> Proof:
        # The path from 0 must not be cut by a hypothesis, so those on x are dropped.
        others = Region(region.signs, tuple(part for part in region.conditions if not part.has(x)))
        closed, inner, rate = others.given(nonnegative=[x]), others.given(positive=[x]), slope(shape, x)
        for formula, where in ((shape, closed), (rate, inner)):
            if not all(self.show(guard, where, _CHEAP) for _, guard in guards(formula)):
                return Proof(False)
        start = sp.S.One * shape.xreplace({x: sp.S.Zero})
        strictly = operator == ">" and region.evident.signs[x].strict
        for at_start, growth in [(operator, ">=")] + [(">=", ">")] * strictly:
            if first := self.show(compare(start, at_start), others, _CHEAP):
                rest = self.show(compare(rate, growth), inner, _FULL, depth + 1)
                sentence = f"The sides differ by a positive multiple of this. Follow it from {x} = 0."
                steps = (Step(sentence, (shape,), "mean value theorem"), *first.steps, *rest.steps)
                return Proof(rest.proved, steps if rest else ())
        return Proof(False)
