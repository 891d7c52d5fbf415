"""Drive the compiled stepper from a start to a horizon."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from sympy import Symbol
from sympy.core.function import AppliedUndef

from ..model.core import Form, Model, per_form
from ..model.errors import ModelError, Place
from . import stepper
from .collocation import Work
from .elimination import LARGE, new_factors
from .past import Store, enlarged
from .polynomials import SIZE, STAGES, Floats
from .problem import Problem, Values, breaks, numbers_of
from .start import Past, Start

_COUNTED = ("steps", "rejected", "implicit_steps", "evaluations", "factorisations")
_SECONDS_BETWEEN_PAUSES = 0.05
_MOST_STEPS = 1e9
_MOST_IMPLICIT = 700  # Newton's matrix then takes half a gigabyte


@dataclass(frozen=True)
class Solution:
    """``values`` has the variables, and the memory terms that definitions use, at the given times."""

    values: dict[Symbol, Floats]
    statistics: dict[str, int]
    negative_at: dict[Symbol, float]  # when a variable first fell clearly below zero
    start: Start


def integrate(
    model: Model,
    times: Floats,
    rtol: float = 1e-8,
    atol: float = 1e-12,
    *,
    initial: Mapping[Symbol, float] | None = None,
    history: Mapping[Symbol, Past] | None = None,
    limiting: bool = False,
    method: str = "auto",
    fixed_step: float = 0.0,
    until: Callable[[int, Floats], bool] | None = None,
    report: Callable[[float], None] | None = None,
) -> Solution:
    """Solve a model at ascending times >= 0. It does not check its arguments, nor warn of negative values.

    ``initial`` and ``history`` replace the model's own entries, variable by variable, at no cost. A history
    is a float, a formula in t, or a function of an array of negative times. With ``limiting``, an integral
    over [0, t] sees the history too. ``fixed_step`` turns error control off.

    ``report`` is told the time reached, now and then. ``until`` is told the number of attempted steps and the
    present values of the variables, and may end the run. With it, a run that ends early for any reason gives
    NaN at the times that it did not reach, rather than an error.
    """
    key = (model.form, tuple(model.values.items()), rtol, limiting)
    if not model.values.keys() >= model.form.signs.keys() or _has_unspecified(model.form):
        model.require_values()
        model.require_values(*(formula for _, formula in (*model.form.initial, *model.form.history)))
    problem = _problem(*key, initial or {}, history or {}) if initial or history else _own_problem(*key)
    integration = _Integration(problem, times, rtol, atol, method, fixed_step)
    course, state, channels = integration.course, integration.state, problem.system.channels
    status = integration.run(until, report)
    if status != stepper.DONE and until is None:
        raise integration.failure(status)
    return Solution(
        dict(zip(channels, course.output, strict=True)),
        {name: int(state[name]) for name in _COUNTED} | {"stored_steps": len(integration.store.edges)},
        {x: when for x, when in zip(channels, course.negative_at.tolist(), strict=True) if when < math.inf},
        problem.start,
    )


@per_form
def _has_unspecified(form: Form) -> bool:
    formulas = [equation.rhs for equation in form.equations] + [f for _, f in (*form.initial, *form.history)]
    return any(formula.has(AppliedUndef) for formula in formulas) or any(
        memory.kernel.is_unspecified or memory.integrand.has(AppliedUndef) for memory in form.memories
    )


@lru_cache(maxsize=32)
def _own_problem(form: Form, values: Values, rtol: float, limiting: bool) -> Problem:
    return _problem(form, values, rtol, limiting, {}, {})


def _problem(
    form: Form,
    values: Values,
    rtol: float,
    limiting: bool,
    initial: Mapping[Symbol, float],
    history: Mapping[Symbol, Past],
) -> Problem:
    """A renewal variable that has no history gets its own value at t = 0 as one."""
    numbers = numbers_of(form, values, rtol)
    signals = (*numbers.system.signals, *(stage.signal for stage in numbers.system.stages))
    with np.errstate(all="ignore"):
        start = Start(form, numbers.evaluator, initial, history)
        while missing := [x for signal in signals for x in start.unknown(signal)]:
            first = _Integration(Problem(numbers, start, limiting), np.zeros(1), rtol, 1.0).first_values()
            found = {x: first[x] for x in missing if math.isfinite(first[x])}
            if not found:
                problem = f"{missing[0]} has no history, and its value at t = 0 depends on one"
                remedy = f'Give one under [history], or with history={{"{missing[0]}": ...}}.'
                raise ModelError(problem, remedy, Place("history"))
            start.history.update(found)
        return Problem(numbers, start, limiting)


_NO_NEWTON = new_factors(0)


class _Integration:
    def __init__(
        self,
        problem: Problem,
        times: Floats,
        rtol: float,
        atol: float,
        method: str = "auto",
        fixed_step: float = 0,
    ) -> None:
        self.problem, self.system, system = problem, problem.system, problem.system
        channels, terms = len(system.channels), len(system.terms)
        self.horizon = float(times[-1]) or min(1e-30, 1e-9 * problem.shortest)
        self.store = Store._make(part.copy() for part in problem.store)
        self.kernels = problem.kernels._replace(trees=problem.kernels.trees.copy())
        self.newton = _NO_NEWTON
        self.course = stepper.Course(
            breaks(problem.lags, problem.corners, self.horizon),
            problem.echoes,
            np.array(times, dtype=np.float64),
            np.full((channels, len(times)), np.nan),
            problem.stored,
            problem.initial.copy(),
            np.zeros((channels, SIZE)),
            np.full(channels, np.inf),
        )
        self.work = Work(
            system.code,
            problem.numbers.registers.copy(),
            system.results,
            problem.sources,
            np.zeros((terms, SIZE)),
            np.zeros((terms, SIZE, SIZE)),
            np.zeros(terms, dtype=np.int64),
            np.zeros((channels, SIZE)),
            np.zeros(channels),
            np.where(problem.initial == 0, atol, 0.0),
            np.zeros(channels),
        )
        size = system.unknown * STAGES
        newton_cost = 0.7 + size**2 * (size / (1 if size < LARGE else 6) + 60) / (
            1800 * (size + len(system.code) + 1)
        )
        settings = {
            "rtol": rtol,
            "atol": atol,
            "slack": max(1e3 * atol, rtol),
            "differential": system.differential,
            "unknown": system.unknown,
            "prelude": system.prelude,
            "reach": problem.reach,
            "shortest": min(self.horizon, problem.shortest),
            "h": fixed_step or min(1e-4 * self.horizon, problem.shortest),
            "fixed_step": fixed_step,
            "growth": 8,
            "ceiling": math.inf,
            "implicit": method == "implicit",
            "newton_cost": 0 if method == "implicit" else newton_cost,
            "patience": math.inf if method == "explicit" else 2 * newton_cost,
        }
        self.states = np.array([tuple(settings.get(name, 0) for name in stepper.FIELDS)], stepper.STATE)
        self.state = self.states[0]
        if system.unknown > system.differential and not problem.kernels.points[:, 0].all():
            self.first_values()  # a zero delay reads the guess, which must not be one where a formula fails

    def _advance(self, budget: int) -> int:
        self.state["budget"] = budget
        return stepper.advance(self.states, self.work, self.newton, self.kernels, self.store, self.course)

    def first_values(self) -> dict[Any, float]:
        """The right-hand side of each channel at t = 0."""
        system = self.system
        for _ in range(1 + system.unknown - system.differential):  # a zero delay passes a value on
            self._advance(0)
            values = self.work.registers[system.results, 0]
            self.course.latest[system.differential :] = np.where(np.isfinite(values), values, 1)[
                system.differential :
            ]
        return dict(zip(system.channels, values.tolist(), strict=True))

    def run(self, until: Callable[[int, Floats], bool] | None, report: Callable[[float], None] | None) -> int:
        """Advance in short bursts, between which Python can be interrupted. Returns the last status."""
        state, unknown = self.state, self.system.unknown
        budget, mark = 1 + 2000 // len(self.system.channels), (0.0, 0)
        while True:
            began = time.perf_counter()
            status = self._advance(min(budget, 40) if until else budget)
            t, attempts = float(state["t"]), int(state["steps"] + state["rejected"])
            if t >= self.horizon:
                return stepper.DONE
            if status == stepper.STORE_FULL:
                self.store = enlarged(self.store)
            elif status == stepper.NEEDS_MATRIX:
                if unknown > _MOST_IMPLICIT:
                    return status
                self.newton, budget = new_factors(unknown * STAGES), min(budget, 1 + 2000 // unknown**2)
            elif status != stepper.PAUSED or (
                until and t and until(attempts, self.course.latest[self.system.variables])
            ):
                return status
            else:
                budget = 1 + int(
                    budget * min(4, _SECONDS_BETWEEN_PAUSES / (time.perf_counter() - began + 1e-6))
                )
                if attempts > mark[1] + 100_000:
                    if (t - mark[0]) * _MOST_STEPS < (self.horizon - t) * (attempts - mark[1]):
                        return status
                    mark = (t, attempts)
                if report:
                    report(t)

    def failure(self, status: int) -> ModelError:
        t, latest, system = float(self.state["t"]), self.course.latest.tolist(), self.system
        named = {k: system.channels[k] for k in system.variables}
        values = [f"{x} = {latest[k]:.6g}" for k, x in named.items() if t or k < system.differential]
        where = f"t = {t:.8g}" + (f", where {', '.join(values[:8])}" if values else "")
        if status == stepper.NEEDS_MATRIX:
            problem = f"the model is stiff at t = {t:.8g} and has more than {_MOST_IMPLICIT} unknowns"
            return ModelError(problem, 'Use method="explicit", or fewer compartments.')
        self.state["h"] = max(self.state["h"], 1e-13 * t)
        self._advance(0)
        slopes = self.work.registers[system.results, 0].tolist()
        for k in named:
            size = abs(latest[k])
            racing = k < system.differential and abs(slopes[k]) * t > 1e9 * size
            if t and size >= self.work.peak[k] > 0 and (size > 1e100 or racing):
                remedy = "Check the signs of the terms, or stop the simulation before this time."
                return ModelError(f"the solution blows up near {where}", remedy)
        if status == stepper.NOT_DEFINED:
            remedy = "Look for a division by zero, or a root or logarithm of a negative number."
            undefined = [x for k, x in named.items() if not math.isfinite(slopes[k])]
            subject = f"the equation of {undefined[0]} has" if undefined else "the equations have"
            if cause := self.problem.numbers.undefined:
                remedy = f"Perhaps it is because {cause.problem}."
            return ModelError(f"{subject} no finite real value at {where}", remedy)
        return ModelError(
            f"the step size collapses at {where}",
            "Look for a singularity, or a switch that flips back and forth (smooth it with tanh). "
            "Else loosen rtol and atol, or shorten the simulation.",
        )
