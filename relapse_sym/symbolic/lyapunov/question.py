"""What is to be shown, and the equilibrium as symbols with the relations between them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy as sp
from flint import ctx
from sympy import Expr, Symbol

from ...model.balls import NoEnclosure, enclose
from ...model.core import Form
from ...model.symbols import star, unused_name
from ..conservation import level_set
from ..equilibria import infected_or_none
from ..positivity import POSITIVE
from ..signs.prover import Region
from ..specialising import specialised
from .facts import Facts, NotShown, put
from .functional import Problem
from .reading import Typed
from .region import reached
from .system import System
from .threshold import disease_free_values


@dataclass(frozen=True)
class Question:
    """Is the equilibrium of this ``kind`` globally stable, throughout ``region`` or else at ``values``?

    ``balls`` enclose an endemic equilibrium at the values, by variable.
    ``zeros`` are the parameters that have been set to 0.
    """

    form: Form
    kind: str
    region: Region
    r0: Expr | None = None
    typed: Typed | None = None
    values: Mapping[Symbol, Expr] | None = None
    balls: Mapping[Symbol, Any] | None = None
    thorough: bool = False
    zeros: tuple[Symbol, ...] = ()

    @property
    def is_endemic(self) -> bool:
        return self.kind != "disease_free"

    def facts(self, system: System) -> Facts:
        """Symbols of the hypotheses that are no parameters are hidden, lest one be taken for ours."""
        signs = level_set(self.form).form.signs
        hidden = {x: sp.Dummy(x.name) for x in self.region.signs if x not in signs}
        region = Region(
            {**signs, **{hidden.get(x, x): sign for x, sign in self.region.signs.items()}},
            tuple(test.xreplace(hidden) for test in self.region.conditions),
        )
        return system.lags.with_masses(Facts(region, self.values, self.thorough))

    def with_zeros(self, parameters: Iterable[Symbol]) -> "Question | None":
        """The case in which these parameters are 0; None if the hypotheses plainly exclude it."""
        zeros = dict.fromkeys(parameters, sp.S.Zero)
        if not zeros:
            return self
        undefined = NotShown(f"the hypotheses are not defined at {', '.join(f'{x} = 0' for x in zeros)}", 3)
        try:
            conditions = [test.xreplace(zeros) for test in self.region.conditions]
            form = replace(specialised(self.form, zeros), infected=infected_or_none(self.form))
        except TypeError:  # SymPy refuses to compare 1/0
            raise undefined from None
        if any(test.has(sp.nan, sp.zoo) for test in conditions):
            raise undefined
        if sp.false in conditions:
            return None
        signs = {x: sign for x, sign in self.region.signs.items() if x not in zeros}
        r0 = None if self.r0 is None else put(self.r0, zeros)
        return replace(
            self,
            form=form,
            region=Region(signs, tuple(test for test in conditions if test != sp.true)),
            r0=None if r0 is None or r0.has(sp.nan, sp.zoo) else r0,
            typed=self.typed and self.typed.at(zeros),
            zeros=(*self.zeros, *zeros),
        )


def _own(name: str, system: System) -> Symbol:
    return Symbol(unused_name(name, system.names))


def endemic_problem(question: Question, system: System, core: tuple[Symbol, ...], facts: Facts) -> Problem:
    """The values at rest are symbols, positive in the core and related by the equations."""
    state = {x: _own(star(x).name, system) for x in system.field}
    laws = [system.field[x] for x in core]
    if question.typed is not None:  # which may speak of any variable
        laws = [
            *system.field.values(),
            *(formula - x for x, formula in system.integrals.items() if x in state),
        ]
        laws += [total.quantity - total.level for total in system.totals if total.members[0] in state]
    relations = [put(system.lags.present(law), state) for law in laws]
    facts = facts.knowing({state[x]: POSITIVE for x in core}, relations=relations)
    if (balls := enclosed(question, system, core)) is not None:
        facts = replace(facts, values={**(question.values or {}), **{state[x]: balls[x] for x in state}})
    return Problem(system, state, core, _fed(system), facts)


def _fed(system: System) -> frozenset[Symbol]:
    """The variables that have a source, or that grow or are fed without infection."""
    found = {x for x, flows in system.flows.items() if any(flow.shape == 1 for flow in flows)}
    healthy = [x for x in system.field if x not in system.infected]
    while new := [
        x
        for x in healthy
        if x not in found
        and any(
            flow.shape == x**2 or system.lags.present(flow.shape).free_symbols <= found
            for flow in system.flows[x]
        )
    ]:
        found.update(new)
    return frozenset(found)


def enclosed(question: Question, system: System, core: Iterable[Symbol]) -> dict[Symbol, Any] | None:
    """Balls round an equilibrium of the model at which the core is positive."""
    if question.balls is None or question.values is None:
        return None
    known = {**question.values, **question.balls}
    try:
        with ctx.workprec(200):
            balls = {
                x: enclose(system.lifted.get(x, x), known) for x in (*system.form.variables, *system.lifted)
            }
    except NoEnclosure:
        return None
    fine = all(balls[x] > 0 for x in core) and all(ball >= 0 for ball in balls.values())
    return balls if fine else None


def disease_free_problem(system: System, core: tuple[Symbol, ...], facts: Facts) -> Problem:
    values = disease_free_values(system, facts)
    state = {x: _own(f"{x}_0", system) if values[x] != 0 else sp.S.Zero for x in system.field}
    named = {state[x]: values[x] for x in system.field if values[x] != 0}
    facts = facts.knowing(dict.fromkeys(named, POSITIVE), named)
    fed = frozenset(x for x in state if state[x] != 0)
    shown = {symbol: value for symbol, value in named.items() if value.is_Atom}
    return Problem(system, state, core, fed, facts, frozenset(reached(system, (), facts)), shown=shown)


def meanings(problem: Problem, kind: str) -> dict[Symbol, Expr]:
    """What ``endemic.X`` or ``disease_free.X`` stands for."""
    outputs = {x: problem.at_rest(formula) for x, formula in problem.system.outputs.items()}
    return {Symbol(f"{kind}.{x}"): value for x, value in {**problem.state, **outputs}.items()}
