"""Simulations over a grid of parameter values."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sized
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from .._late import Displayed
from .._parallel import run_jobs
from ..model.core import Model, find_name
from ..model.errors import ModelError, ModelWarning, Place
from ..model.numbers import exact, real_at
from .polynomials import Floats
from .run import Run, check_settings, checked_times, run_quietly

_MOST_RUNS = 10**6
_MOST_BATCHES = 256  # each carries the model to a worker


@dataclass(frozen=True, repr=False, eq=False)
class Sweep(Displayed):
    """Simulations on a grid. ``sweep["I"][i, j]`` is I over time at the i-th and j-th parameter values.

    Attributes
    ----------
    model : Model
    parameters : mapping
        The values along each axis of the grid.
    t : ndarray
    values : mapping
        For each name, an array with the grid's axes and then time; NaN where not ``finished``.
    finished : ndarray of bool
        False where a run failed, or an interrupt came first.
    failures : mapping
        The error message for each index at which a run failed.
    interrupted : bool
    """

    model: Model
    parameters: Mapping[str, Floats]
    t: Floats
    values: Mapping[str, Floats]
    finished: Any
    failures: Mapping[tuple[int, ...], str]
    interrupted: bool

    names = Run.names
    __getitem__ = Run.__getitem__

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def __str__(self) -> str:
        axes = " and ".join(f"{len(values)} values of {name}" for name, values in self.parameters.items())
        failed = f", {len(self.failures)} failed" if self.failures else ""
        return f"Simulations to t = {self.t.max():g} for {axes}: {self.finished.sum()} finished{failed}" + (
            ", interrupted" if self.interrupted else ""
        )


def sweep(
    model: Model,
    parameters: Mapping[Any, Any],
    times: Any,
    rtol: float = 1e-8,
    atol: float = 1e-12,
    *,
    method: str = "auto",
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Sweep:
    """Simulate at each combination of parameter values.

    Each run equals ``simulate(model.at(values), times)``, on any executor. A run that fails is recorded and
    warned of, and the others go on. Ctrl-C stops the sweep and keeps what has finished.

    Parameters
    ----------
    model : Model
    parameters : mapping
        A list of values for each parameter that varies. To vary a start, write it as a parameter.
    times, rtol, atol, method
        As for ``simulate``.
    executor : concurrent.futures.Executor, optional
        Where the runs take place: threads, processes or a cluster. By default, here.
    progress : bool, optional
        Whether to show a progress bar. By default a long sweep shows one on a terminal.

    Returns
    -------
    Sweep

    Raises
    ------
    ModelError
        For bad arguments, or if every run fails.
    """
    check_settings(model, rtol, atol, method)
    axes = _axes(model, parameters)
    shape = tuple(map(len, axes.values()))
    names = [x.name for x in (*model.form.variables, *(x for x, _ in model.form.definitions))]
    times = checked_times(times, "times", math.prod(shape) * len(names))
    grid = {name: np.array([real_at(value, model.values) for value in axis]) for name, axis in axes.items()}
    indices, points = (
        list(np.ndindex(shape)),
        [dict(zip(axes, row, strict=True)) for row in product(*axes.values())],
    )
    size = 1 if executor is None else math.ceil(len(points) / _MOST_BATCHES)
    batches = [points[first : first + size] for first in range(0, len(points), size)]
    work = partial(_run_batch, model, times, rtol, atol, method)
    results, interrupted = run_jobs(work, batches, executor, progress, "simulating")

    values = {name: np.full((*shape, len(times)), np.nan) for name in names}
    finished, failures, notes = np.zeros(shape, dtype=bool), {}, {}
    for batch, outcomes in results.items():
        for index, outcome in zip(indices[batch * size : (batch + 1) * size], outcomes, strict=True):
            if isinstance(outcome, ModelError):
                failures[index] = outcome
                continue
            finished[index] = True
            for name in names:
                values[name][index] = outcome[0][name]
            if outcome[1]:
                notes[index] = outcome[1][0]
    if failures and not finished.any() and not interrupted:
        raise next(iter(failures.values()))
    for what, found in (("failed", failures), ("gave a warning", notes)):
        for index, message in list(found.items())[:1]:
            place = ", ".join(f"{name} = {grid[name][k]:g}" for name, k in zip(grid, index, strict=True))
            warnings.warn(
                f"{len(found)} of {len(points)} runs {what}. At {place}: {message}",
                ModelWarning,
                stacklevel=2,
            )
    messages = {index: str(error) for index, error in failures.items()}
    return Sweep(model, grid, times, values, finished, messages, interrupted)


def _axes(model: Model, parameters: Any) -> dict[str, list[Any]]:
    remedy, place = (
        'Give a list of values for each parameter, such as {"beta": [0.1, 0.2]}.',
        Place("parameters"),
    )
    if not isinstance(parameters, Mapping) or not parameters:
        raise ModelError(f"got {parameters!r:.60}", remedy, place)
    for axis in parameters.values():
        if isinstance(axis, str) or not np.iterable(axis) or not isinstance(axis, Sized) or not len(axis):
            raise ModelError(f"got {axis!r:.60}", remedy, place)
    if math.prod(map(len, parameters.values())) > _MOST_RUNS:
        raise ModelError(f"the grid has more than {_MOST_RUNS:,} points", "Use fewer values.", place)
    axes = {
        find_name(name, {*model.form.signs, *model.values}, "parameter").name: [
            exact(value, f"parameter {name}") for value in axis
        ]
        for name, axis in parameters.items()
    }
    if len(axes) < len(parameters):
        raise ModelError("one name is given twice, in two spellings", "Keep one of them.", place)
    return axes


def _run_batch(
    model: Model, times: Floats, rtol: float, atol: float, method: str, points: list[dict[str, Any]]
) -> list[tuple[Mapping[str, Floats], list[str]] | ModelError]:
    outcomes: list[tuple[Mapping[str, Floats], list[str]] | ModelError] = []
    for point in points:
        try:
            run, notes = run_quietly(model.at(point), times, rtol, atol, method, False)
            outcomes.append((run.values, notes))
        except ModelError as error:
            outcomes.append(error)
    return outcomes
