"""Drive the compiled stepper from a start to a horizon."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from ..model.core import Form, Model
from ..model.errors import ModelError, Place
from . import stepper
from .collocation import Newton, Work
from .past import ROUNDING, enlarged
from .polynomials import SIZE, STAGES, Floats
from .start import Past, Start
from .system import system_of
from .tables import Table, packed, tabulate
from .wide import Evaluator

_SECONDS_BETWEEN_PAUSES = 0.05
_MOST_STEPS = 1e9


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
    with np.errstate(all="ignore"):
        numbers = numbers_of(model, min(max(rtol / 100, 1e-13), 1e-8))
        start = Start(model.form, numbers.evaluator, initial or {}, history or {})
        _complete(model, start, lambda: _Integration(numbers, start, np.zeros(1), rtol, atol, limiting))
        integration = _Integration(numbers, start, times, rtol, atol, limiting)
        integration.choose(method, fixed_step)
        try:
            integration.run(model, until, report)
        except ModelError:
            if until is None:
                raise
    channels, course, state = numbers.system.channels, integration.course, integration.state
    counted = ("steps", "rejected", "implicit_steps", "evaluations", "factorisations")
    return Solution(
        dict(zip(channels, course.output, strict=True)),
        {name: int(state[name]) for name in counted} | {"stored_steps": len(integration.store.edges)},
        {x: float(when) for x, when in zip(channels, course.negative_at, strict=True) if when < math.inf},
        start,
    )


class _Numbers:
    """What depends on the parameter values but not on the start."""

    def __init__(self, form: Form, values: Mapping[Symbol, Expr], tolerance: float) -> None:
        self.system, self.evaluator, self.tolerance = system_of(form), Evaluator(values), tolerance
        self.registers = np.zeros((self.system.registers, SIZE))
        self.undefined: ModelError | None = None
        for formula, register in self.system.constants.items():
            try:
                self.registers[register] = self.evaluator.number(formula)
            except ModelError as error:  # it may stand in a case that is never taken
                self.registers[register], self.undefined = np.nan, error
        self.tables = [tabulate(term.kernel, self.evaluator, tolerance) for term in self.system.terms]


def numbers_of(model: Model, tolerance: float) -> _Numbers:
    key = (model.form, tuple(model.values.items()))
    if not _checked(*key):
        model.require_values()
        model.require_values(*(formula for _, formula in (*model.form.initial, *model.form.history)))
        _checked(*key).append(True)
    return _numbers(*key, tolerance)


@lru_cache(maxsize=64)
def _checked(form: Form, values: tuple[tuple[Symbol, Expr], ...]) -> list[bool]:
    return []


@lru_cache(maxsize=64)
def _numbers(form: Form, values: tuple[tuple[Symbol, Expr], ...], tolerance: float) -> _Numbers:
    return _Numbers(form, dict(values), tolerance)


@lru_cache(maxsize=64)
def _breaks(lags: tuple[float, ...], corners: tuple[float, ...], horizon: float) -> Floats:
    """Where the start and the history's corners come back, until they are smooth or too many.

    Error control finds those that are left out.
    """
    found, level, ages = np.array([0.0, horizon]), -np.array([0.0, *corners]), np.array(lags)
    for depth in range(STAGES):
        if not 0 < len(level) * len(ages) <= 1e6:
            break
        level = _distinct((level[:, None] + ages).ravel())
        level = level[(level > ROUNDING * ages[-1] * bool(corners)) & (level < horizon * (1 - 4 * ROUNDING))]
        if depth and len(found) + len(level) > 2000 / depth:
            break
        found = np.union1d(found, level)
    return _distinct(found)[1:]


def _distinct(times: Floats) -> Floats:
    times = np.sort(times)
    return times[np.append(True, np.diff(times) > ROUNDING / 2 * np.abs(times[1:]))]


def _complete(model: Model, start: Start, begin: Callable[[], "_Integration"]) -> None:
    """Give each renewal variable that has no history its own value at t = 0 as one."""
    system = system_of(model.form)
    signals = (*system.signals, *(stage.signal for stage in system.stages))
    missing = list(dict.fromkeys(x for signal in signals for x in start.unknown(signal)))
    while missing:
        values = begin().first_values()
        found = {x: values[x] for x in missing if math.isfinite(values[x])}
        if not found:
            x = missing[0]
            remedy = f'Give one under [history], or with history={{"{x}": ...}}.'
            raise ModelError(
                f"{x} has no history, and its value at t = 0 depends on one", remedy, Place("history")
            )
        start.history.update(found)
        missing = [x for x in missing if x not in found]


class _Integration:
    def __init__(
        self, numbers: _Numbers, start: Start, times: Floats, rtol: float, atol: float, limiting: bool
    ) -> None:
        self.numbers, self.system = numbers, numbers.system
        system, channels = self.system, len(self.system.channels)
        since_start = [term.since_start and not limiting for term in system.terms]
        tables = self._tables(start, since_start)
        signals = [system.signals.index(term.integrand) for term in system.terms]
        seen: list[list[Table]] = [[] for _ in system.signals]
        for signal, table, blind in zip(signals, tables, since_start, strict=True):
            seen[signal] += [] if blind else [table]
        self.store, corners = start.stored(system.signals, seen, numbers.tolerance)
        self.kernels = packed(tables, signals, since_start)

        lags = sorted({age for table in tables for age in table.corners})
        horizon = float(times[-1]) or 1e-30
        latest = np.zeros(channels)
        stages = {
            stage.symbol: start.stage_value(stage, numbers.tolerance, limiting) for stage in system.stages
        }
        latest[: system.differential] = [
            stages[x] if x in stages else start.initial[x] for x in system.channels[: system.differential]
        ]
        stored = np.array([system.channels.index(signal) for signal in system.signals], dtype=np.int64)
        self.course = stepper.Course(
            _breaks(tuple(lags), tuple(corners), horizon),
            np.array(lags if len(lags) <= 32 else [], dtype=float),
            np.array(times, dtype=float),
            np.full((channels, len(times)), np.nan),
            stored,
            latest,
            np.zeros((channels, SIZE)),
            np.full(channels, np.inf),
        )
        terms = len(system.terms)
        self.work = Work(
            system.code,
            numbers.registers.copy(),
            system.results,
            stored[signals],
            np.zeros((terms, SIZE)),
            np.zeros((terms, SIZE, SIZE)),
            np.zeros(terms, dtype=np.int64),
            np.zeros((channels, SIZE)),
            np.zeros(channels),
        )
        self.newton = self._newton(0)
        self.states = np.zeros(1, stepper.STATE)
        state = self.state = self.states[0]
        state["rtol"], state["atol"], state["slack"] = rtol, atol, max(1e3 * atol, rtol)
        state["differential"], state["unknown"] = system.differential, system.unknown
        state["reach"] = max((table.reach for table in tables), default=0.0)
        state["shortest"] = min([horizon, *lags[:1], *(table.reach for table in tables if table.reach)])
        state["h"], state["ceiling"], state["growth"], state["prelude"] = (
            1e-4 * horizon,
            np.inf,
            8,
            system.prelude,
        )

    def _tables(self, start: Start, since_start: list[bool]) -> list[Table]:
        tables, numbers = list(self.numbers.tables), self.numbers
        for row, term in enumerate(self.system.terms):
            gentle = all(piece.is_exponential_polynomial for piece in term.kernel.pieces) and len(
                tables[row].series
            ) <= len(term.kernel.pieces)
            if not since_start[row] and not gentle and start.constant(term.integrand) is None:
                tables[row] = tabulate(
                    term.kernel, numbers.evaluator, numbers.tolerance, start.signal(term.integrand)
                )
        return tables

    def _newton(self, size: int) -> Newton:
        return Newton(
            np.zeros((size, size)), np.zeros(size, dtype=np.int64), np.zeros(size + SIZE), np.zeros(size)
        )

    def _advance(self, budget: int) -> int:
        self.state["budget"] = budget
        return stepper.advance(self.states, self.work, self.newton, self.kernels, self.store, self.course)

    def first_values(self) -> dict[Any, float]:
        """The right-hand side of each channel at t = 0."""
        system = self.system
        for _ in range(1 + system.unknown - system.differential):  # a zero delay passes a value on
            self._advance(0)
            values = self.work.registers[system.results, 0]
            self.course.latest[system.differential :] = np.nan_to_num(values[system.differential :])
        return dict(zip(system.channels, values.tolist(), strict=True))

    def choose(self, method: str, fixed_step: float) -> None:
        system, state = self.system, self.state
        size = system.unknown * STAGES
        cost = 0.3 + size**3 / 6 / (20 * SIZE * (size + len(system.code)) + 1)
        state["newton_cost"] = 0.0 if method == "implicit" else cost
        state["patience"] = np.inf if method == "explicit" else 2 * cost
        state["implicit"] = method == "implicit"
        if fixed_step:
            state["h"] = state["fixed_step"] = fixed_step

    def run(
        self,
        model: Model,
        until: Callable[[int, Floats], bool] | None,
        report: Callable[[float], None] | None,
    ) -> None:
        state, horizon = self.state, self.course.breaks[-1]
        budget, mark = max(10, 2000 // len(self.system.channels)), (0.0, 0)
        variables = [self.system.channels.index(x) for x in model.form.variables] if until else []
        while True:
            began, attempts = time.perf_counter(), state["steps"] + state["rejected"]
            if until and state["steps"] and until(attempts, self.course.latest[variables]):
                return
            status = self._advance(min(budget, 40) if until else budget)
            if status == stepper.DONE or state["t"] >= horizon:
                return
            if status == stepper.STORE_FULL:
                self.store = enlarged(self.store)
            elif status == stepper.NEEDS_MATRIX:
                self.newton = self._newton(self.system.unknown * STAGES)
                budget = min(budget, 1 + 2000 // self.system.unknown**2)
            elif status != stepper.PAUSED:
                raise self._failure(model, status)
            else:
                budget = 1 + int(
                    budget * min(4, _SECONDS_BETWEEN_PAUSES / (time.perf_counter() - began + 1e-6))
                )
                if attempts > mark[1] + 200_000:
                    if (state["t"] - mark[0]) * _MOST_STEPS < (horizon - state["t"]) * (attempts - mark[1]):
                        raise self._failure(model, status)
                    mark = (state["t"], attempts)
                if report:
                    report(float(state["t"]))

    def _failure(self, model: Model, status: int) -> ModelError:
        t, latest, channels = float(self.state["t"]), self.course.latest, self.system.channels
        named = [number for number, channel in enumerate(channels) if channel in model.form.variables]
        values = ", ".join(
            f"{channels[k]} = {latest[k]:.6g}" for k in named[:8] if t or k < self.system.differential
        )
        where = f"t = {t:.8g}" + (f", where {values}" if values else "")
        self.state["h"] = max(self.state["h"], 1e-13 * t)
        self._advance(0)
        slopes = self.work.registers[self.system.results, 0]
        largest = max(named, key=lambda k: abs(latest[k]))
        size = abs(latest[largest])
        racing = size >= self.work.peak[largest] and abs(slopes[largest]) * t > 1e9 * size > 0
        if t and (size > 1e100 or racing):
            remedy = "Check the signs of the terms, or stop the simulation before this time."
            return ModelError(f"the solution blows up near {where}", remedy)
        if status == stepper.NOT_DEFINED:
            remedy = "Look for a division by zero, or a root or logarithm of a negative number."
            undefined = [str(channels[k]) for k in named if not np.isfinite(slopes[k])]
            subject = f"the equation of {undefined[0]} has" if undefined else "the equations have"
            return self.numbers.undefined or ModelError(f"{subject} no finite real value at {where}", remedy)
        return ModelError(
            f"the step size collapses at {where}",
            "Look for a singularity, or a switch that flips back and forth (smooth it with tanh). "
            "Else loosen rtol and atol, or shorten the simulation.",
        )
