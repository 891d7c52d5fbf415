"""What rules global stability out: an unstable equilibrium, a second one, or none at all."""

import math
import time
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any

from flint import ctx
from sympy import Eq, Expr, Symbol

from ...model.balls import NoEnclosure, enclose
from ...model.core import Model
from ...model.deadline import attempt
from ...model.errors import ModelError, ModelWarning
from ...model.numbers import exact
from ...symbolic.equilibria import Equilibrium, disease_free, equilibria, infected_or_none
from ...symbolic.lyapunov.asking import balls_of, shares_of
from ...symbolic.steps import Step
from ..existence import check_absent, check_unique
from ..local.instances import Instance, instances
from ..local.points import examine
from ..local.violation import Violation
from ..operations import Undecidable
from ..sampling import samples, search
from ..setting import Setting
from ..verdict import Verdict, listed_values

_EVALUATIONS = 1200
_SECONDS_AT_A_POINT = 4.0

Obstacle = tuple[str, tuple[Step, ...]]


def _enclosed(state: Equilibrium) -> dict[Symbol, Any] | None:
    """The positive values of an equilibrium, if every other is exactly 0 and no share is empty."""
    if (balls := balls_of(state)) is None:
        return None
    known = {**state.model.values, **balls}
    with ctx.workprec(200):
        values = {x: enclose(x, known) for x in balls}
        shares = [enclose(share, known) for share in shares_of(state.model.form).values()]
    if all(ball > 0 or ball.is_zero() for ball in values.values()) and all(share > 0 for share in shares):
        return {x: ball for x, ball in values.items() if ball > 0}
    return None


def _shown(state: Equilibrium) -> str:
    return ", ".join(f"{name} = {state.values[name]:.6g}" for name in list(state)[:8])


def _rival(model: Model, kind: str) -> Obstacle | None:
    """Another equilibrium among the states from which solutions are said to converge."""
    found = [(state, _enclosed(state)) for state in equilibria(model) if state.kind == "endemic"]
    states = [(state, balls) for state, balls in found if balls is not None]
    if kind == "disease_free":
        healthy = {Symbol(name) for name in model.variables if disease_free(model).values[name] > 0}
        for state in (state for state, balls in states if balls.keys() > healthy):
            sentence = f"Ball arithmetic encloses an equilibrium at {_shown(state)}; a solution stays there."
            return "there is also an endemic equilibrium", (Step(sentence),)
        return None
    widest = [pair for pair in states if not any(pair[1].keys() < more.keys() for _, more in states)]
    for (first, a), (second, b) in combinations(widest, 2):
        if a.keys() == b.keys() and any(a[x] < b[x] or a[x] > b[x] for x in a):
            sentence = f"Ball arithmetic encloses equilibria at {_shown(first)} and at {_shown(second)}."
            return "there are two endemic equilibria", (Step(sentence),)
    return None


def obstacle(model: Model, kind: str) -> Obstacle | None:
    """A rigorous reason why the equilibrium is not globally stable at the model's values."""
    if not infected_or_none(model.form):
        return None  # no equilibrium is then called endemic, and that refutes nothing
    finding = examine(model, kind, True, 2.0)
    if finding.outcome == "absent" or (finding.outcome == "fails" and finding.alone):
        return finding.reason, finding.steps
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            return _rival(model, kind)
    except (ModelError, NoEnclosure):
        return None


@dataclass(frozen=True)
class _Objective:
    """Positive where there seems to be an obstacle."""

    model: Model
    kind: str

    def __call__(self, values: Mapping[Symbol, float]) -> float:
        parameters = {x: values[x] for x in self.model.form.signs}
        states, _ = Violation(self.model, "endemic", True).states(values, parameters)
        supports = [frozenset(x for x, value in state.items() if value) for state in states]
        if states if self.kind == "disease_free" else len(set(supports)) < len(supports):
            return 0.5
        return Violation(self.model, self.kind, True)(values)


def _refuted(instance: Instance, kind: str, values: Mapping[Symbol, Expr]) -> Verdict | None:
    setting = instance.setting
    # A hypothesis on endemic values without a closed form speaks of one equilibrium, which need not be ours.
    if ("endemic" in setting.implicit and not setting.fixed) or not (setting.fixed or setting.admits(values)):
        return None
    try:
        model = setting.model if setting.fixed else setting.at(values)
        found = attempt(
            min(_SECONDS_AT_A_POINT, max(setting.remaining() / 3, 0.05)), partial(obstacle, model, kind)
        )
    except ModelError:
        return None
    if found is None:
        return None
    named = setting.counterexample(values)
    values_shown = "these values" if setting.fixed or not 0 < len(named) <= 16 else listed_values(named)
    where = ", with ".join(filter(None, [values_shown, instance.choices]))
    is_absent = found[0].startswith("there is no") and not setting.fixed
    ending = (
        "add a hypothesis such as R0 > 1 under `given`" if is_absent else "that rules out global stability"
    )
    return Verdict("refuted", f"At {where}, {found[0]}; {ending}.", found[1], named)


def screen(setting: Setting, kind: str, count: int) -> Verdict | None:
    """A refutation at one of a few seeded moderate values."""
    for instance in instances(setting):
        chosen = (
            [instance.setting.model.values]
            if setting.fixed
            else samples(instance.setting, count, moderate=True)
        )
        if found := next(filter(None, (_refuted(instance, kind, values) for values in chosen)), None):
            return found
        if count == 1:
            break
    return None


def _on_edges(instance: Instance, kind: str) -> Verdict | None:
    """A refutation on a boundary that the hypotheses include, such as R0 = 1."""
    closed = [test for test in instance.setting.given if getattr(test, "rel_op", "") in ("<=", ">=")]
    edges = (instance.setting.assuming(Eq(test.lhs, test.rhs, evaluate=False)) for test in closed[:3])
    points = (values for edge in edges for values in samples(edge, 2, moderate=True))
    return next(filter(None, (_refuted(instance, kind, values) for values in points)), None)


def _by_counting(instance: Instance, kind: str, seconds: float) -> Verdict | None:
    """A refutation where exact counting finds a rival, as in a backward bifurcation that sampling misses."""
    setting = replace(instance.setting, end=time.thread_time() + seconds)
    verdict = (check_absent if kind == "disease_free" else check_unique)(setting, "endemic")
    if not verdict.counterexample:
        return None
    return _refuted(
        instance, kind, {Symbol(name): exact(value, name) for name, value in verdict.counterexample.items()}
    )


def refute(setting: Setting, kind: str, seconds: float) -> Verdict | None:
    """A refutation from a search over the hypotheses, if one is found in time."""
    if not infected_or_none(setting.model.form):
        return None
    end = time.thread_time() + seconds
    if (found := attempt(seconds / 2, partial(screen, setting, kind, 3))) or setting.fixed:
        return found
    concrete = list(instances(setting))
    if concrete and (found := attempt(seconds / 4, partial(_on_edges, concrete[0], kind))):
        return found
    with suppress(ModelError, Undecidable):
        if concrete and (
            found := attempt(seconds / 2, partial(_by_counting, concrete[0], kind, seconds / 2))
        ):
            return found
    for number, instance in enumerate(concrete):
        share = (end - time.thread_time()) / (len(concrete) - number)
        if not math.isfinite(share) or share <= 0:
            break
        limited = replace(instance.setting, end=time.thread_time() + share + 1)  # it stops a second early
        objective, confirm = _Objective(instance.setting.generic, kind), partial(_refuted, instance, kind)
        found, _ = attempt(
            share + 2, partial(search, limited, objective, confirm, _EVALUATIONS // len(concrete))
        ) or (None, 0)
        if found is not None:
            return found
    return None
