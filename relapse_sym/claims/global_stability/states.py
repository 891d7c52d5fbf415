"""Search for a history at which a statement about solutions fails, and re-check it in ball arithmetic.

The histories are constant, but for their present value and their values at the discrete delays. A strict
inequality at such a history also holds at continuous ones near it.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import sympy as sp
from flint import ctx
from sympy import Expr, Symbol

from ...model.balls import NoEnclosure, enclose, sign_at
from ...model.errors import ModelError
from ...symbolic.equilibria import disease_free, infected_or_none
from ...symbolic.lyapunov.estimates import Gap, Statement, gap_of
from ...symbolic.lyapunov.facts import NotShown, put
from ...symbolic.lyapunov.lags import Lag
from ...symbolic.lyapunov.system import as_system, susceptible_shares
from ...symbolic.printing import text
from ...symbolic.steps import Step
from ..floats import evaluate
from ..local.instances import Instance, instances
from ..sampling import samples
from ..setting import Setting
from ..verdict import listed_values
from .questions import endemic_balls, question_of

_SETS_OF_VALUES = 8
_STATES = 1500
_PRECISION = 200
_EARLIER = "earlier"  # the time slot of the constant part of a history

Slot = Lag | str | None


@dataclass(frozen=True)
class Failure:
    """``step`` gives the history; ``gap`` is the statement for the concrete functions that were used."""

    counterexample: dict[str, Any]
    step: Step
    where: str
    gap: Gap


class _Histories:
    """A formula's symbols in terms of free values: integrals and totals fix the other variables."""

    def __init__(self, gap: Gap) -> None:
        system, lags = gap.problem.system, gap.problem.lags
        formulas = [gap.excess, *gap.limits, *system.integrals.values()]
        used = [lag for lag in lags.all if any(lag in lags.of(formula) for formula in formulas)]
        self.delays = [lag for lag in used if lag.is_delay]
        slots: list[Slot] = [None, *self.delays, *([_EARLIER] if len(used) > len(self.delays) else [])]
        bound = {*system.integrals, *(total.members[0] for total in system.totals)}
        self.free = {(x, slot): sp.Dummy() for slot in slots for x in system.field if x not in bound}
        self.values = dict(self.free)
        for slot in slots:
            for x, formula in system.integrals.items():
                earlier = {y: value for (y, when), value in self.free.items() if when == _EARLIER}
                self.values[x, slot] = put(lags.present(formula), earlier)
            for total in system.totals:
                members = {x: self.values[x, slot] for x in total.members[1:]}
                self.values[total.members[0], slot] = put(total.solved_for(total.members[0]), members)
        known = {x: self.values[x, None] for x in system.field}
        for copy, (x, lag) in lags.origin.items():
            if lag in used and x in system.field:
                known[copy] = self.values[x, lag if lag.is_delay else _EARLIER]
        expanded = gap.problem.facts.expanded
        self.excess = expanded(put(gap.excess, known))
        self.limits = [expanded(put(limit, known)) for limit in gap.limits]
        self.sizes = [expanded(value) for value in self.values.values()]
        self.read = self.excess.free_symbols

    def proposals(self, centre: Mapping[Symbol, float], random: np.random.Generator) -> dict[Symbol, Any]:
        """Near and far from the centre. The past is often the present, or its mirror image, or nearly 0."""
        spread = random.choice([0.03, 0.3, 1, 3], _STATES)
        style, columns = random.integers(0, 6, _STATES), dict[Symbol, Any]()
        for (x, slot), symbol in self.free.items():
            column = centre[x] * np.exp(spread * random.normal(size=_STATES) * (random.random(_STATES) < 0.8))
            if slot is not None:
                now = columns[self.free[x, None]]
                mirror = centre[x] + 0.98 * (centre[x] - now)
                column = np.select([style == 0, style == 1, style == 2], [now, mirror, now / 1000], column)
            columns[symbol] = column
        return columns

    def described(self, state: Mapping[Symbol, Expr]) -> str:
        def name(x: Symbol, slot: Slot) -> str:
            return (
                f"{x}(t - {text(slot.reach)})"
                if isinstance(slot, Lag)
                else f"{x} earlier"
                if slot
                else x.name
            )

        shown = {name(*key): float(state[symbol]) for key, symbol in self.free.items() if symbol in self.read}
        return listed_values(shown)


def _gap(setting: Setting, statement: Statement) -> Gap | None:
    question = replace(question_of(setting, "disease_free"), values=None)
    infected = infected_or_none(question.form)
    try:  # a state with a negative susceptible share refutes nothing, so the share must be a variable
        system = as_system(question.form, infected, lift=bool(susceptible_shares(question.form, infected)))
        return gap_of(question, system, statement)
    except NotShown:
        return None


def _surroundings(
    instance: Instance, gap: Gap, endemic: bool
) -> Iterator[tuple[Any, dict[Symbol, Any], dict[Symbol, float]]]:
    """Admissible values; those with the endemic equilibrium; and a typical size of each variable."""
    setting, problem = instance.setting, gap.problem
    for values in samples(setting, _SETS_OF_VALUES, moderate=True):
        if setting.remaining() < 1 or not setting.admits(values):
            continue
        try:
            model = setting.at(values)
            numbers, balls = dict(model.values), endemic_balls(model)
            if balls is not None:
                with ctx.workprec(_PRECISION):
                    rest = {
                        x: enclose(problem.system.lifted.get(x, x), {**numbers, **balls})
                        for x in problem.state
                    }
                numbers |= {problem.state[x]: ball for x, ball in rest.items()}
            if endemic and (balls is None or not all(ball > 0 for ball in rest.values())):
                continue
            sizes = (
                {x: float(rest[x].mid()) for x in rest}
                if endemic
                else {Symbol(x): v for x, v in disease_free(model).values.items()}
            )
        except (ModelError, NoEnclosure):
            if endemic:
                continue
            numbers, sizes = dict(values), {}
        usual = max(sizes.values(), default=0) / 50 or 0.02
        yield values, numbers, {x: sizes.get(x) or usual for x in problem.state}


def _are_distinct(delays: list[Lag], values: Mapping[Symbol, Expr]) -> bool:
    ages = [sp.S.Zero, *(lag.reach for lag in delays)]
    return all(sign_at(a - b, values) in (1, -1) for k, a in enumerate(ages) for b in ages[:k])


def _confirmed(histories: _Histories, numbers: Mapping[Symbol, Any], two_sided: bool) -> Any:
    try:
        with ctx.workprec(_PRECISION):
            excess = enclose(histories.excess, numbers)
            inside = all(enclose(size, numbers) > 0 for size in histories.sizes)
            inside = inside and all(enclose(limit, numbers) >= 0 for limit in histories.limits)
            return excess if inside and (excess > 0 or (two_sided and excess < 0)) else None
    except NoEnclosure:
        return None


def _promising(histories: _Histories, floats: Mapping[Symbol, Any], two_sided: bool) -> list[int]:
    """The proposals to re-check: plain ones that clearly fail, then those that fail most."""
    score = evaluate(histories.excess, floats) + np.zeros(_STATES)
    score = np.abs(score) if two_sided else score
    for bound in (*histories.sizes, *histories.limits):
        score = np.where(evaluate(bound, floats) >= 0, score, np.nan)
    failing = [k for k in np.argsort(-np.nan_to_num(score, nan=-1), kind="stable") if score[k] > 0]
    logs = (np.log(np.abs(floats[symbol])) for symbol in histories.free.values())
    extent = sum((np.abs(column - np.median(column)) for column in logs), np.zeros(_STATES))
    return [*sorted(failing[: 3 * len(failing) // 4], key=extent.__getitem__)[:2], *failing[:2]]


def failing_state(setting: Setting, read: Callable[[Setting], Statement], subject: str) -> Failure | None:
    """Admissible values and a positive history at which the statement fails, rigorously."""
    random = np.random.default_rng([setting.seed, 6])
    for instance in instances(setting):
        statement = read(instance.setting)
        if (gap := _gap(instance.setting, statement)) is None:
            continue
        histories, two_sided = _Histories(gap), statement.kind in ("==", "solves")
        for values, numbers, centre in _surroundings(instance, gap, statement.uses("endemic")):
            if not _are_distinct(histories.delays, numbers):
                continue
            columns = histories.proposals(centre, random)
            floats = {
                x: float(value.mid() if hasattr(value, "mid") else value) for x, value in numbers.items()
            }
            for k, digits in product(_promising(histories, {**floats, **columns}, two_sided), (2, 4, 10)):
                state = {symbol: sp.Rational(f"{column[k]:.{digits}g}") for symbol, column in columns.items()}
                if (ball := _confirmed(histories, {**numbers, **state}, two_sided)) is not None:
                    named, where = instance.setting.counterexample(values), histories.described(state)
                    taken = ", with ".join(filter(None, [listed_values(named), instance.choices, where]))
                    sentence = f"Take {taken}. In ball arithmetic {subject} is {float(ball.mid()):.6g}."
                    return Failure(named, Step(sentence), where or "any history", gap)
    return None
