"""``simulate`` and its result."""

import math
import numbers
import warnings
from collections.abc import Iterator, Mapping, Sized
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from sympy import Symbol

from .._late import Displayed, late
from ..model.core import Model, find_name, require_model
from ..model.errors import ModelError, ModelWarning, Place
from ..model.symbols import AGE
from .diagnosis import ignored_initial_values, lost_troughs, negative_compartments
from .integrate import integrate
from .polynomials import Floats
from .wide import Evaluator, Wide

_METHODS = ("auto", "explicit", "implicit")
_MOST_VALUES = 10**9
_LEAST_RTOL = 1e-14


@dataclass(frozen=True, repr=False, eq=False)
class Run(Displayed):
    """A simulation. ``run["I"]`` is a variable or a definition at the times ``run.t``.

    Attributes
    ----------
    model : Model
    t : ndarray
    values : mapping
        An array for each name: the variables, then the definitions.
    rtol, atol : float
    statistics : mapping
        The numbers of accepted ``steps``, of ``rejected`` ones, of ``implicit_steps`` among the accepted, of
        ``evaluations`` of the equations and of matrix ``factorisations``; and ``stored_steps``, the room
        that was set aside for the past.
    """

    model: Model
    t: Floats
    values: Mapping[str, Floats]
    rtol: float
    atol: float
    statistics: Mapping[str, int]

    @property
    def names(self) -> tuple[str, ...]:
        """The variables, then the definitions."""
        return tuple(self.values)

    def __getitem__(self, name: str | Symbol) -> Floats:
        if isinstance(name, str) and name in self.values:
            return self.values[name]
        if any(density.name == str(name) for density in self.model.form.densities):
            raise ModelError(f"{name} is a density over ages", f'Use run.density("{name}", ages).')
        return self.values[find_name(getattr(name, "name", name), map(Symbol, self.values), "variable").name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.values)

    def density(self, name: str, ages: Any) -> Floats:
        """An age density, with a row for each time and a column for each age.

        The births at the times ``t - age`` come from solving the model again, so a run need not keep them.
        """
        densities = {Symbol(density.name): density for density in self.model.form.densities}
        density = densities[find_name(name, densities, "density over ages")]
        ages = checked_times(ages, "ages", len(self.t))
        born = self.t[:, None] - ages
        times = np.unique(np.append(np.maximum(born, 0), self.t.max()))
        solution = integrate(self.model, times, self.rtol, self.atol)
        births = solution.values[density.birth][np.searchsorted(times, born)]
        with np.errstate(all="ignore"):
            survival = solution.start.evaluator.function(density.survival, AGE)(ages)
            earlier = solution.start.signal(density.birth)(np.maximum(-born, 0)).times(survival).plain()
            # At t = 0 this is the initial density, at age 0 too.
            return np.where((born < 0) | (self.t[:, None] == 0), earlier, births * survival.plain())

    def plot(self, *names: str, ax: Any = None, **options: Any) -> Any:
        """Draw the variables, or those named, against time. Returns the axes."""
        return late("plot_run")(self, *names, ax=ax, **options)

    def plot_phase(self, x: str, y: str, ax: Any = None) -> Any:
        """Draw ``y`` against ``x``. Returns the axes."""
        return late("plot_phase")(self, x, y, ax=ax)

    def __str__(self) -> str:
        last, width = int(np.argmax(self.t)), max(map(len, self.values))
        title = f"Simulation{f' of {self.model.name}' if self.model.name else ''} to t = {self.t[last]:g}"
        rows = (
            f"{name:<{width}} {values[last]:12.6g} {values.min():12.6g} {values.max():12.6g}"
            for name, values in self.values.items()
        )
        return "\n".join([title, f"{'':<{width}} {'last':>12} {'least':>12} {'greatest':>12}", *rows])


def simulate(
    model: Model,
    times: Any,
    rtol: float = 1e-8,
    atol: float = 1e-12,
    *,
    method: str = "auto",
    progress: bool | None = None,
) -> Run:
    """Solve a model from its initial values and history.

    The error of each step is estimated and held near ``atol + rtol*abs(value)``, between its ends too.
    This is no bound, and errors can grow from step to step, as they do in a chaotic model.

    Parameters
    ----------
    model : Model
    times : array_like
        When the solution is wanted; none may be negative. Time starts at 0, whatever the first of them is.
    rtol, atol : float
        Relative and absolute tolerance.
    method : {"auto", "explicit", "implicit"}
        How the equations of a step are solved: by fixed-point iteration, or by Newton's method, which a stiff
        model needs. "auto" changes between them.
    progress : bool, optional
        Whether to show a progress bar. By default a long run shows one on a terminal.

    Returns
    -------
    Run

    Raises
    ------
    ModelError
        For a missing value or start, and when the solution blows up or leaves the domain of the equations.

    Warns
    -----
    ModelWarning
        When a compartment of an epidemic model turns negative, or an initial value cannot be used.
    """
    check_settings(model, rtol, atol, method)
    times = checked_times(times, "times", len(model.form.variables))
    run, notes = run_quietly(model, times, rtol, atol, method, progress)
    for note in notes:
        warnings.warn(note, ModelWarning, stacklevel=2)
    return run


def run_quietly(
    model: Model, times: Floats, rtol: float, atol: float, method: str, progress: bool | None
) -> tuple[Run, list[str]]:
    """``simulate`` on checked arguments, with its warnings as texts."""
    order: Any
    grid, order = np.append(0.0, times), slice(1, None)
    if (grid[1:] < grid[:-1]).any():
        grid, inverse = np.unique(grid, return_inverse=True)
        order = inverse[1:]
    rtol, atol = max(float(rtol), _LEAST_RTOL), max(float(atol), 1e-290)
    with _progress_bar(grid[-1], progress) as report:
        solution = integrate(model, grid, rtol, atol, method=method, report=report)
    values = {x.name: solution.values[x][order] for x in model.form.variables}
    if model.form.definitions:
        model.require_values(*(formula for _, formula in model.form.definitions))
        given = {x: Wide(column[order]) for x, column in solution.values.items() if x.is_Symbol}
        evaluator = Evaluator(model.values)
        with np.errstate(all="ignore"):
            for x, formula in model.form.definitions:
                values[x.name] = evaluator.of(formula, given).plain() + np.zeros(len(times))
    notes = [
        note
        for check in (ignored_initial_values, negative_compartments, lost_troughs)
        for note in check(model, solution)
    ]
    return Run(model, times, values, rtol, atol, solution.statistics), notes


def check_settings(model: Any, rtol: Any, atol: Any, method: Any) -> None:
    require_model(model)
    for name, value, limit in (("rtol", rtol, 1), ("atol", atol, math.inf)):
        if not (isinstance(value, numbers.Real) and 0 <= float(value) < limit) or rtol == 0 == atol:
            raise ModelError(f"got {value!r:.60}", "Give a small positive number, such as 1e-8.", Place(name))
    if method not in _METHODS:
        raise ModelError(f"got {method!r:.60}", f"Choose one of {', '.join(_METHODS)}.", Place("method"))


def checked_times(given: Any, what: str, columns: int) -> Floats:
    """Times or ages as a new array of floats."""
    remedy = "Give a list of numbers that are not negative, such as numpy.linspace(0, 100, 501)."
    try:
        if np.iterable(given) and isinstance(given, Sized) and len(given) * columns > _MOST_VALUES:
            raise ValueError
        times = np.atleast_1d(given)
        if np.iscomplexobj(times):
            raise ValueError
        times = times.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(f"got {given!r:.60}, or too many", remedy, Place(what)) from None
    if times.ndim != 1 or not len(times) or not (times.min() >= 0 and times.max() < math.inf):
        raise ModelError(f"got {given!r:.60}", remedy, Place(what))
    return times


@contextmanager
def _progress_bar(horizon: float, progress: bool | None) -> Iterator[Any]:
    bars: list[Any] = []

    def report(time: float) -> None:
        if not bars:  # made only now, as a short run takes less time than a bar
            from tqdm import tqdm

            layout = "simulating {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            hidden, delay = (False, 0) if progress else (None, 1)
            bars.append(tqdm(total=horizon, disable=hidden, delay=delay, leave=False, bar_format=layout))
        bars[0].update(time - bars[0].n)

    try:
        if progress:
            report(0.0)
        yield None if progress is False else report
    finally:
        for bar in bars:
            bar.close()
