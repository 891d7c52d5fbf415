"""What rules global stability out: an unstable equilibrium, a second one, or none at all."""

import math
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from flint import ctx
from sympy import Expr, Symbol

from ..model.balls import NoEnclosure, enclose
from ..model.core import Model
from ..model.deadline import attempt
from ..model.errors import ModelError, ModelWarning
from ..symbolic.equilibria import Equilibrium, disease_free, equilibria
from ..symbolic.lyapunov.asking import balls_of, shares_of
from ..symbolic.steps import Step
from .local.instances import Instance, instances
from .local.points import examine, label
from .local.violation import Violation
from .sampling import samples, search
from .setting import Setting
from .verdict import Verdict, listed_values

_EVALUATIONS = 1200
_SECONDS_AT_A_POINT = 4.0

Obstacle = tuple[str, tuple[Step, ...]]


def _enclosed(state: Equilibrium) -> dict[Symbol, object] | None:
    """The positive values of an equilibrium, if every other is exactly 0 and no susceptible share is empty."""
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
        for state, balls in states:
            if balls.keys() > healthy:
                step = Step(
                    f"Ball arithmetic encloses an equilibrium at {_shown(state)}. The solution that starts there stays there."
                )
                return "there is also an endemic equilibrium", (step,)
        return None
    for number, (state, balls) in enumerate(states):
        for other, others in states[:number]:
            widest = not any(balls.keys() < more.keys() for _, more in states)
            if (
                widest
                and balls.keys() == others.keys()
                and any(balls[x] > others[x] or balls[x] < others[x] for x in balls)
            ):  # type: ignore[operator]
                step = Step(
                    f"Ball arithmetic encloses equilibria at {_shown(other)} and at {_shown(state)}. Neither attracts the other."
                )
                return "there are two endemic equilibria", (step,)
    return None


def obstacle(model: Model, kind: str) -> Obstacle | None:
    """A rigorous reason why the equilibrium is not globally stable at the model's values."""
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
    where = ", with ".join(
        filter(
            None,
            ["these values" if setting.fixed or len(named) > 16 else listed_values(named), instance.choices],
        )
    )
    hint = "; add a hypothesis such as R0 > 1 under `given`" * (
        found[0].startswith("there is no") and not setting.fixed
    )
    return Verdict(
        "refuted",
        f"At {where or 'these values'}, {found[0]}, so the {label(kind)} is not globally stable{hint}.",
        found[1],
        named,
    )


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


def refute(setting: Setting, kind: str, seconds: float) -> Verdict | None:
    """A refutation from a search over the hypotheses, if one is found in time."""
    end = time.thread_time() + seconds
    if (found := attempt(seconds / 2, partial(screen, setting, kind, 3))) or setting.fixed:
        return found
    concrete = list(instances(setting))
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
