"""A stability claim at one set of parameter values, decided in ball arithmetic."""

import warnings
from dataclasses import dataclass
from typing import Literal

from ...model.balls import NoEnclosure
from ...model.core import Model
from ...model.errors import ModelError, ModelWarning
from ...spectrum.counting import Count, count_unstable
from ...symbolic.characteristic import Characteristic, characteristic
from ...symbolic.equilibria import Equilibrium, NoEquilibrium, disease_free, equilibria
from ...symbolic.steps import Step

Outcome = Literal["holds", "fails", "absent", "marginal", "unknown"]


@dataclass(frozen=True)
class Finding:
    """``examined`` are the equilibria that the outcome rests on, each with its rigorous count."""

    outcome: Outcome
    reason: str
    examined: tuple[tuple[Characteristic, Count], ...] = ()
    steps: tuple[Step, ...] = ()
    alone: bool = True  # whether no other equilibrium of the kind was found


def label(kind: str) -> str:
    return f"{kind.replace('_', '-')} equilibrium"


def _present(state: Equilibrium) -> set[str]:
    return {x.name for x, value in state.point.floats.items() if value != 0}


def _states(model: Model, kind: str) -> tuple[list[Equilibrium], list[str], list[Step]]:
    """The equilibria that a claim is about, why there may be others, and which were set aside."""
    if kind == "disease_free":
        state = disease_free(model)
        _ = state.point
        return [state], [], []
    listed = equilibria(model)
    found = [state for state in listed if state.kind == "endemic"]
    kept = [state for state in found if not any(_present(state) < _present(other) for other in found)]
    notes = [
        Step(f"The equilibrium {_where(state)} is set aside: another has more classes present.")
        for state in found
        if state not in kept
    ]
    return kept, list(listed.gaps), notes


def _where(state: Equilibrium) -> str:
    values = [f"{x} = {value:.6g}" for x in state.model.form.variables for value in [state.point.floats[x]]]
    return f"({', '.join(values[:8])}{', ...' * (len(values) > 8)})"


def _counted(chi: Characteristic, count: Count) -> Step:
    assert chi.equilibrium is not None
    roots = {0: "no root", 1: "1 root"}.get(count.unstable, f"{count.unstable} roots")
    amount = (
        f"exactly {roots}"
        if count.certified and count.unstable
        else f"at least {roots}"
        if count.unstable
        else roots
    )
    axis = (
        ", and none on the axis"
        if count.certified
        else ", and a root on or next to the axis" * bool(count.marginal)
    )
    level = " On the level set of the conserved quantities," if chi.conserved else ""
    sentence = (
        f"Take the equilibrium {_where(chi.equilibrium)}.{level or ' There'} ball arithmetic counts "
        f"{amount} with positive real part{axis}."
    )
    return Step(sentence, (), "argument principle; principle of linearised stability")


def examine(model: Model, kind: str, stable: bool, seconds: float = 5.0) -> Finding:
    """Whether the claim holds at the model's values."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            return _examine(model, kind, stable, seconds)
    except NoEquilibrium as error:
        return Finding("unknown", error.problem)
    except (ModelError, NoEnclosure) as error:
        return Finding("unknown", getattr(error, "problem", str(error)))


def _examine(model: Model, kind: str, stable: bool, seconds: float) -> Finding:
    states, gaps, notes = _states(model, kind)
    if not states:
        if gaps:
            return Finding(
                "unknown", f"no {label(kind)} was found, but the list may be incomplete: {gaps[0]}"
            )
        step = Step("Exact elimination lists every non-negative equilibrium, and none has infection present.")
        return Finding("absent", f"there is no {label(kind)}", (), (step,))
    functions = [characteristic(state) for state in states]
    examined = tuple((chi, count_unstable(chi.reduced, seconds)) for chi in functions)
    alone = len(states) == 1

    def is_stable(count: Count) -> bool | None:
        return False if count.rigorous and count.unstable else True if count.certified else None

    for state, (chi, count) in zip(states, examined, strict=True):
        # One with an empty class could be outranked by an equilibrium that an incomplete list lacks.
        if is_stable(count) is (not stable) and not (gaps and len(_present(state)) < len(model.variables)):
            which = f"the {label(kind)}" if alone else f"one of the {len(states)} endemic equilibria"
            reason = f"{which} is {'unstable' if stable else 'locally asymptotically stable'}"
            return Finding("fails", reason, ((chi, count),), (_counted(chi, count),), alone)
    if all(is_stable(count) is stable for _, count in examined):
        steps = (*notes, *(_counted(*entry) for entry in examined))
        word = "locally asymptotically stable" if stable else "unstable"
        if gaps:
            remark = (
                "No other endemic equilibrium was found, but the list is not known to be complete: "
                f"{gaps[0]}."
            )
            steps += (Step(remark),)
        which = f"the {label(kind)}" if alone else f"each of the {len(states)} endemic equilibria"
        return Finding("holds", f"{which}{' that was found' * bool(gaps)} is {word}", examined, steps, alone)
    if any(count.marginal and count.decided and not count.unstable for _, count in examined):
        return Finding("marginal", "a root lies on the imaginary axis, so the linearisation does not decide")
    reasons = (count.reason or "a kernel or coefficient has no rigorous enclosure" for _, count in examined)
    return Finding("unknown", next(reasons))
