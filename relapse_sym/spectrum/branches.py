"""The branches of equilibria along one parameter, as curves to draw."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..model.core import Model
from ..model.errors import ModelError
from ..symbolic.equilibria import Equilibrium, equilibria
from .charts import codes_at
from .regions.quantities import values_of
from .switches import Switch, Switches, switches


@dataclass(frozen=True)
class Branch:
    """``arcs`` are (unstable roots, parameter values, heights), and ``heights`` those of the switches.

    ``settling`` is a time in which disturbances typically grow or die away.
    """

    switches: Switches
    heights: list[float]
    arcs: list[tuple[int, np.ndarray, np.ndarray]]
    settling: float


def branches_of(source: Model | Equilibrium, parameter: str, values: np.ndarray, name: str) -> list[Branch]:
    """An equilibrium's branch, or those through a model's equilibria at a few values and beside folds."""
    low, high = float(values[0]), float(values[-1])
    if isinstance(source, Equilibrium):
        return [_branch(source, parameter, low, high, name)]
    pending = [float(f"{low + share * (high - low):.6g}") for share in (0.513, 0.987, 0.031, 0.262, 0.771)]
    found, problems = list[Branch](), []
    for _ in range(20):
        if not pending:
            break
        value = pending.pop(0)
        try:
            states = equilibria(source.at({parameter: value}))
        except ModelError as error:
            problems.append(error)
            continue
        for state in states:
            if not any(_passes(branch, value, state) for branch in found):
                with suppress(ModelError):
                    found.append(_branch(state, parameter, low, high, name))
                    pending += [_beside(s, high - low) for s in found[-1].switches if s.kind == "fold"]
    if not found and problems:
        raise problems[0]
    return found


def _beside(fold: Switch, span: float) -> float:
    return fold.value + (1 if fold.unstable_after >= 0 else -1) * 1e-3 * min(span, abs(fold.value) or span)


def _passes(branch: Branch, value: float, state: Equilibrium) -> bool:
    with np.errstate(all="ignore"):
        batch = branch.switches._family(np.array([[value]]))
        own = batch.state(0) if len(batch.present) else {}
    return bool(own) and all(np.isclose(x, state.values[name], rtol=1e-6, atol=0) for name, x in own.items())


def _branch(state: Equilibrium, parameter: str, low: float, high: float, name: str) -> Branch:
    found = switches(state, parameter, low, high)
    # Dense towards the ends, where a fold turns.
    shares = np.clip((1 - np.cos(np.linspace(0, np.pi, 81))) / 2, 1e-6, 1 - 1e-6)
    across = np.array([start + shares * (end - start) for start, end, _ in found.intervals])
    if not len(across):
        return Branch(found, [np.nan] * len(found), [], 0.0)
    with np.errstate(all="ignore"):
        up = values_of(found._family, name, across.reshape(-1, 1)).reshape(across.shape)
        rates = abs(codes_at(found._family, across[:, 40:41], abscissa=True)[1])
    arcs = [(count, x, y) for (*_, count), x, y in zip(found.intervals, across, up, strict=True)]
    distances = (np.where(np.isfinite(up), abs(across - switch.value), np.inf) for switch in found)
    heights = [float(up.flat[distance.argmin()]) for distance in distances]
    return Branch(found, heights, arcs, 40 / np.median(rates[rates > 0]) if (rates > 0).any() else 0.0)
