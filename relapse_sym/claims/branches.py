"""Proofs that equilibria exist, are absent or are unique, from the branches that elimination gives."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ..model.core import Form
from ..model.deadline import attempt
from ..symbolic.algebra import Field, coefficients, factors
from ..symbolic.conservation import level_set
from ..symbolic.elimination import Branch, Solutions, solve
from ..symbolic.equilibria import solutions
from ..symbolic.flows import vanishing
from ..symbolic.infection import infected_variables
from ..symbolic.linearisation import slope
from ..symbolic.positivity import Positivity
from ..symbolic.quasi_polynomials import by_waves
from ..symbolic.signs.conditions import compare, first_switch, guards, rewritten
from ..symbolic.signs.prover import Region, prove
from ..symbolic.steps import Step
from .space import solutions_for

Steps = list[Step]
_DEEPEST_DEGENERACY = 2
_LARGEST_SHOWN = 8


class NotShown(Exception):
    """The proof does not go through."""


def conditions_of(branch: Branch) -> list[Boolean]:
    """What makes the unknowns of a branch an equilibrium on its face."""
    positive = [compare(formula, ">") for x, formula in branch.formulas.items() if x not in branch.zeros]
    return [*(compare(equation, "==") for equation in branch.equations), *positive]


class Branches:
    """The equilibria of one kind, for the parameter values of a region."""

    def __init__(self, form: Form, region: Region, kind: str, seconds: float) -> None:
        self.form, self.kind, self.seconds = level_set(form).form, kind, seconds
        self.region = region.given(positive=self.form.signs.keys() - region.signs.keys())
        self.infected, self.found = frozenset(infected_variables(form)), solutions(form)

    def of_kind(self, found: Solutions | None) -> list[Branch]:
        wanted = self.kind == "disease_free"
        return [x for x in (found.branches if found else ()) if (self.infected <= x.zeros) == wanted]

    def holds(self, condition: Boolean, region: Region, cheap: bool = False) -> bool:
        return bool(prove(condition, region, self.seconds, cheap))

    def existence(self) -> Steps:
        branches = sorted(self.of_kind(self.found), key=lambda branch: -len(branch.zeros))
        closed = [branch for branch in branches if not branch.unknowns]
        for chosen in [[branch] for branch in closed] + [closed] * (len(closed) > 1):
            feasible = sp.Or(*(self.is_state(branch.formulas) for branch in chosen))
            if proof := prove(feasible, self.region, self.seconds):
                sentence = "These formulas solve the equilibrium equations."
                shown = [Step(sentence, self.shown(branch)) for branch in chosen]
                return [
                    *shown,
                    Step("They are defined and not negative under the hypotheses."),
                    *proof.steps[:6],
                ]
        for branch in branches:
            if len(branch.unknowns) == len(branch.equations) == 1 and (steps := self.crossing(branch)):
                return steps
        raise NotShown

    def shown(self, branch: Branch) -> tuple[Boolean, ...]:
        formulas = [compare(x, "==", value) for x, value in branch.formulas.items() if x != value]
        return (*formulas[:_LARGEST_SHOWN], *(compare(equation, "==") for equation in branch.equations))

    def is_state(self, state: Mapping[Symbol, Expr]) -> Boolean:
        """That the equations are defined at this state, which is not negative and is of the right kind."""
        zeros = [x for x, value in state.items() if value == 0]
        needs = [
            rewritten(guard, lambda side: side.xreplace(state))
            for formula in self.form.steady.values()
            for case, guard in guards(vanishing(formula, zeros))
            if not case
        ]
        signs = [compare(value, ">=") for value in state.values()]
        infection = compare(sp.Add(*(state[x] for x in self.infected)), ">")
        return sp.And(*needs, *signs, *[infection] * (self.kind == "endemic"))

    def is_smooth(self, equation: Expr, x: Symbol) -> bool:
        unknown_calls = any(call.has(x) for call in equation.atoms(AppliedUndef))
        return not unknown_calls and not any(part.has(x) for part in equation.atoms(sp.Piecewise))

    def ends(self, branch: Branch) -> list[Expr]:
        """Values of the unknown at which a variable, a part of the equation or its slope vanishes."""
        (x,), (equation,) = branch.unknowns, branch.equations
        formulas = [
            *(value for value in branch.formulas.values() if value.has(x)),
            equation,
            slope(equation, x),
        ]
        field, found = Field([x, *formulas]), []
        for ratio in map(field.of, formulas):
            for poly in (ratio.numerator, ratio.denominator):
                for factor, _ in (f for part in by_waves(field, poly, x).values() for f in factors(part)[1]):
                    parts = coefficients(factor, field.index[x])
                    if len(parts) == 2 and not parts[0].is_zero():
                        found.append(field.factored(-field.ratio(parts[0]) / field.ratio(parts[1])))
        return list(dict.fromkeys(found))[:6]

    def crossing(self, branch: Branch) -> Steps | None:
        """A change of sign of the one equation, on a range where every root is an equilibrium."""
        (x,), (equation,) = branch.unknowns, branch.equations
        closed = self.region.given(nonnegative=[x])
        if not self.is_smooth(equation, x) or not all(self.holds(g, closed) for _, g in guards(equation)):
            return None
        start, ends = equation.xreplace({x: sp.S.Zero}), self.ends(branch)
        side = next((side for side in (1, -1) if self.holds(compare(side * start, ">"), self.region)), None)
        roots = self.region.given(compare(equation, "=="), positive=[x])
        field = Field([equation, x])
        tests: list[tuple[Expr, Boolean, Boolean]] = []
        if side is not None and equation.is_polynomial(x):
            leading = field.expr(coefficients(field.of(equation).numerator, field.index[x])[-1])
            tests.append(
                (sp.oo, compare(side * leading / field.expr(field.of(equation).denominator), "<"), sp.true)
            )
        for end in ends if side is not None else ():
            value = side * equation.xreplace({x: end})
            tests += [
                (end, compare(end, ">") & compare(value, op), compare(x, op, end)) for op in ("<", "<=")
            ]
        for end, changes, inside in tests:
            if not self.holds(changes, self.region):
                continue
            feasible = self.is_state(branch.formulas)
            between = self.region.given(inside, positive=[x])
            if self.holds(feasible, between, cheap=True) or self.holds(feasible, roots.given(inside)):
                sentence = f"The last of these changes sign as {x} goes from 0 to the value below."
                return [
                    Step("The equilibrium equations reduce to these.", self.shown(branch)),
                    Step(sentence, (end,), "intermediate value theorem"),
                    Step("At a root in that range no variable is negative."),
                ]
        return None

    def strata(
        self, steady: Mapping[Symbol, Expr], found: Solutions | None, region: Region, depth: int = 0
    ) -> Iterator[tuple[Region, list[Branch]]]:
        """Parts of the region, each with branches that hold all its equilibria of this kind."""
        if found is None or not all(self.holds(g, region) for g in self.mass_guards()):
            raise NotShown
        doubtful = [g for g in found.generic if not self.holds(compare(g, "!="), region)]
        yield region.given(*(compare(g, "!=") for g in doubtful)), self.of_kind(found)
        for formula in doubtful:
            # Elimination divided by this, so where it vanishes the equations are solved anew.
            special = region.given(compare(formula, "=="))
            options = solutions_for(formula, tuple(x for x in self.form.signs if formula.has(x)))
            valid = ({x: value} for x, value in options if self.holds(compare(x, "==", value), special))
            change = next(valid, None) if depth < _DEEPEST_DEGENERACY else None
            if change is None:
                raise NotShown
            equations = {x: sp.S.One * value.xreplace(change) for x, value in steady.items()}
            if any(value.has(sp.nan, sp.zoo) for value in equations.values()):
                raise NotShown
            solved = attempt(4, lambda e=equations: solve(e, Positivity.of_form(self.form)))  # type: ignore[misc]
            yield from self.strata(equations, solved, special, depth + 1)

    def mass_guards(self) -> list[Boolean]:
        """A kernel's mass may be 0/0 at values where the kernel itself is harmless."""
        return [guard for memory in self.form.memories for _, guard in guards(memory.kernel.mass)]

    def is_empty(self, region: Region, *branches: Branch) -> bool:
        for number, branch in enumerate(branches):
            names = {x: Symbol(f"_{number}{x}") for x in branch.unknowns}
            tests = [
                rewritten(test, lambda side, n=names: side.xreplace(n)) for test in conditions_of(branch)
            ]
            region = region.given(*tests, positive=names.values())
        return self.holds(sp.false, region)

    def absence(self) -> Steps:
        steps = [Step("Elimination gives every non-negative equilibrium, degenerate values included.")]
        for region, branches in self.strata(self.form.steady, self.found, self.region):
            for branch in branches:
                if not self.is_empty(region, branch):
                    raise NotShown
                steps.append(
                    Step("Under the hypotheses these have no positive solution.", self.shown(branch))
                )
        return steps

    def at_most_one(self) -> Steps:
        steps = [Step("Elimination gives every non-negative equilibrium, degenerate values included.")]
        for region, branches in self.strata(self.form.steady, self.found, self.region):
            live = [
                x for x in branches if (len(branches) == 1 and not x.unknowns) or not self.is_empty(region, x)
            ]
            if not all(self.is_empty(region, *pair) for pair in combinations(live, 2)):
                raise NotShown
            steps += [Step("No two of its branches are positive at once.")] * (len(live) > 1)
            for branch in live:
                steps.append(self.one_root(branch, region) if branch.unknowns else _ONE_FORMULA)
        return list(dict.fromkeys(steps))

    def one_root(self, branch: Branch, region: Region) -> Step:
        if len(branch.unknowns) > 1 or len(branch.equations) != 1:
            raise NotShown
        (x,), (equation,) = branch.unknowns, branch.equations
        if not self.is_smooth(equation, x) or first_switch(equation) is not None:
            raise NotShown
        whole, rate = region.given(positive=[x]), slope(equation, x)
        feasible = whole.given(*conditions_of(branch))
        if all(self.holds(guard, whole) for _, guard in guards(equation)):
            below = (compare(x, "<", end) for end in self.ends(branch))
            limits = [sp.true, *(limit for limit in below if self.holds(limit, feasible, cheap=True))]
            # Two neighbouring roots cannot both be crossed the same way.
            tests = [(x * rate - k * equation, whole.given(limit)) for limit in limits for k in range(4)]
            tests += [(rate, whole.given(limit, compare(equation, "=="))) for limit in limits]
            for formula, where in tests:
                if any(self.holds(compare(side * formula, ">"), where, cheap=True) for side in (1, -1)):
                    sentence = f"This has at most one such root in {x}: its slope has the same sign at each."
                    return Step(sentence, (compare(equation, "=="),))
        other = Symbol(f"_other_{x}")
        copies = [rewritten(test, lambda side: side.xreplace({x: other})) for test in conditions_of(branch)]
        difference = (equation.xreplace({x: other}) - equation) / (other - x)
        both = feasible.given(
            *copies[1:], compare(difference, "=="), compare(other, ">", x), positive=[other]
        )
        if self.holds(sp.false, both):
            return Step(f"No two positive equilibria solve this for {x}.", (compare(equation, "=="),))
        raise NotShown


_ONE_FORMULA = Step("A branch in closed form holds one point at most.")
