"""The number of unstable roots over a grid of two parameters."""

import math
import os
import warnings
from collections.abc import Mapping
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, partial
from operator import length_hint
from typing import Any

import numpy as np

from .._late import Displayed, late
from .._parallel import run_jobs
from ..model.deadline import TimeLimit, within
from ..model.errors import ModelError, ModelWarning, Place
from ..symbolic.characteristic import Characteristic, characteristic
from ..symbolic.equilibria import NoEquilibrium, equilibrium
from .regions.families import LEFT_OUT, Family
from .regions.sheets import NO_EQUILIBRIUM, NOT_COMPUTED, UNDECIDED, UNSURE
from .regions.tracking import rightmost
from .system import characteristic_of

MOST_POINTS = 25_000_000
_MOST_EXACT_POINTS = 2000
_SECONDS_FOR_A_POINT = 8.0

STATUSES = ("not computed", "inadmissible", "no equilibrium", "undecided", "stable", "unstable")


@dataclass(frozen=True, repr=False, eq=False)
class Chart(Displayed):
    """A stability chart. In every array the first index runs along the first parameter.

    Attributes
    ----------
    parameters : tuple of str
    values : tuple of ndarray
        The values of the two parameters, as given.
    unstable_roots : ndarray of int
        The roots with Re z > 0, with multiplicity; -1 where ``status`` is neither "stable" nor "unstable".
    status : ndarray of str
        "stable", "unstable", "no equilibrium", "undecided" (as on a boundary), "inadmissible" (an assumption
        fails or a delay is negative) or, after an interrupt, "not computed".
    abscissa : ndarray or None
        The largest real part of a root, if it was asked for; NaN where it is not known.
    certified : bool
        False, as a chart is computed in floating point. ``certify`` proves single points.
    notes : tuple of str
    """

    parameters: tuple[str, str]
    values: tuple[np.ndarray, np.ndarray]
    unstable_roots: np.ndarray
    abscissa: np.ndarray | None
    certified: bool
    notes: tuple[str, ...]
    _codes: np.ndarray = field(kw_only=True)
    _family: Family = field(kw_only=True)

    @cached_property
    def status(self) -> np.ndarray:
        return np.array(STATUSES)[np.minimum(self._codes, 1) - NOT_COMPUTED]

    def certify(self, i: int, j: int) -> Any:
        """The rigorous ``Stability`` at one point. Raises a ModelError if there is no equilibrium."""
        from .stability import stability

        try:
            point = np.array([self.values[0][i], self.values[1][j]], float).reshape(2)
        except (IndexError, ValueError):
            rows, columns = self.unstable_roots.shape
            remedy = f"Give two whole numbers, below {rows} and {columns}."
            raise ModelError(f"got {i!r:.30} and {j!r:.30}", remedy, Place("certify")) from None
        return stability(exactly_at(self._family, point).reduced)

    def plot(self, ax: Any = None, overlays: Any = (), **options: Any) -> Any:
        """Draw the regions, their boundaries and the line R0 = 1. Returns the axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        overlays : list, or mapping from labels
            Regions to hatch. Each is an inequality as text, which may use ``R0`` and ``endemic.I``, or a
            function of two arrays that says where it holds.
        abscissa : bool, optional
            Colour by the spectral abscissa, if the chart has it. By default, colour by the count.
        legend : bool, optional
        """
        return late("plot_chart")(self, ax=ax, overlays=overlays, **options)

    def __str__(self) -> str:
        axes = (
            f"{name} from {values.min():g} to {values.max():g}"
            for name, values in zip(self.parameters, self.values, strict=True)
        )
        rows, columns = self._codes.shape
        lines = [f"Stability chart, {rows} x {columns}, in floating point: {', '.join(axes)}"]
        codes, numbers = np.unique(self._codes, return_counts=True)
        for k in np.lexsort((abs(codes), codes < 0)):
            lines.append(f"{numbers[k]:>9}  {describe(int(codes[k]))}")
        return "\n".join([*lines, *self.notes])


def describe(code: int) -> str:
    if code <= 0:
        return STATUSES[code - NOT_COMPUTED]
    return f"{code} unstable root{'s' * (code > 1)}"


def chart(
    chi: Any,
    parameters: Mapping[Any, Any],
    *,
    abscissa: bool = False,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Chart:
    """Count the unstable roots over a grid. The equilibrium and the coefficients follow the parameters.

    Each count is by the argument principle, with steps that bounds on derivatives show to be safe. The
    arithmetic is floating point with running error estimates: a point within rounding of a boundary is
    undecided, and no point is proved until ``Chart.certify`` is called. Roots at zero that come from
    conservation laws are left out.

    Parameters
    ----------
    chi : Characteristic or Equilibrium
    parameters : mapping
        Two names, each with a list of values; at most 25 million points in all.
    abscissa : bool
        Also find the largest real part of a root, which takes some tens of times longer.
    executor : concurrent.futures.Executor, optional
        Where the work runs; by default on a thread for each core. The result does not depend on it.
    progress : bool, optional
        Whether to show a progress bar. By default a long run shows one on a terminal.

    Returns
    -------
    Chart
        After Ctrl-C it holds what was finished.
    """
    axes = _checked_axes(parameters)
    if executor is not None and not hasattr(executor, "submit"):
        remedy = "Give a concurrent.futures.Executor, such as a Dask client's get_executor()."
        raise ModelError(f"got {executor!r:.60}", remedy, Place("executor"))
    chi = characteristic_of(chi)
    shape = len(axes[0]), len(axes[1])
    total = math.prod(shape)
    with np.errstate(all="ignore"):
        family = Family(chi, parameters)
        family.extend_to(_points(axes, np.arange(0, total, 1 + total // 1_000_003)))
    length = _chunk_length(family, bool(abscissa))
    chunks = [range(first, min(first + length, total)) for first in range(0, total, length)]
    codes, rates = np.full(total, NOT_COMPUTED), np.full(total if abscissa else 0, np.nan)
    with ExitStack() as stack:
        pool = executor
        if pool is None and len(chunks) > 1 and _cores() > 1:
            pool = stack.enter_context(ThreadPoolExecutor(_cores()))
        results, stopped = run_jobs(
            partial(_chunk, family, axes, bool(abscissa)), chunks, pool, progress, "chart"
        )
    for number, (found, growth) in results.items():
        where = slice(chunks[number].start, chunks[number].stop)
        codes[where], rates[where] = found, growth
    hard, notes = np.flatnonzero(codes == UNSURE), []
    codes[hard] = UNDECIDED
    if len(hard) and not stopped:
        # Ball arithmetic has one precision for all threads, so this part stays here.
        work = _Exactly(family, bool(abscissa))
        redone, stopped = run_jobs(
            work, list(_points(axes, hard[:_MOST_EXACT_POINTS])), None, progress, "hard points"
        )
        for number, (code, rate) in redone.items():
            codes[hard[number]], rates[hard[number] : hard[number] + 1] = code, rate
        if left := np.count_nonzero(codes[hard] == UNDECIDED):
            notes.append(
                f"The formulas are singular, or lose their accuracy, at {left} of the undecided points."
            )
    if abscissa and (unknown := np.count_nonzero(np.isnan(rates) & (codes >= 0))):
        notes.append(f"The abscissa was not found at {unknown} points; certify gives it for any one of them.")
    if stopped:
        notes.append("The run was interrupted.")
    if family.leaves_out_zeros(_points(axes, np.zeros(1, int))):
        notes.append(LEFT_OUT)
    first, second = (symbol.name for symbol in family.parameters.varied)
    return Chart(
        (first, second),
        axes,
        np.maximum(codes, -1).reshape(shape),
        rates.reshape(shape) if abscissa else None,
        False,
        tuple(notes),
        _codes=codes.astype(np.int32).reshape(shape),
        _family=family,
    )


def checked_values(values: Any, name: Any) -> np.ndarray:
    """A user's values of one parameter, as a new array."""
    try:
        if isinstance(values, str | bytes | Mapping) or np.iscomplexobj(values):
            raise TypeError
        array = np.array(values, float)
    except (TypeError, ValueError, OverflowError):
        array = np.zeros(0)
    if array.ndim != 1 or not len(array) or not np.isfinite(array).all():
        remedy = "Give a list of finite numbers, such as numpy.linspace(0, 1, 100)."
        raise ModelError(f"got {values!r:.60}", remedy, Place(f"values of {name}"))
    return array


def _checked_axes(parameters: Any) -> tuple[np.ndarray, np.ndarray]:
    if not isinstance(parameters, Mapping) or len(parameters) != 2:
        remedy = 'Give two parameters with their values, as in {"a": [1, 2, 3], "b": [0.1, 0.2]}.'
        raise ModelError(f"got {parameters!r:.60}", remedy, Place("parameters"))
    total = math.prod(map(length_hint, parameters.values()))
    if total > MOST_POINTS:
        remedy = f"Use at most {MOST_POINTS:,}; the boundaries that a chart draws are finer than its grid."
        raise ModelError(f"the grid has {total:,} points", remedy, Place("parameters"))
    first, second = (checked_values(values, name) for name, values in parameters.items())
    return first, second


def _cores() -> int:
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    limit = os.environ.get("NUMBA_NUM_THREADS", "")
    return min(available, int(limit)) if limit.isdigit() and int(limit) else available


def _chunk_length(family: Family, abscissa: bool) -> int:
    """Long enough to hide the cost of walking the formulas, and short enough for a prompt interrupt."""
    matrix = family.sheets[0].matrix
    pieces = [piece for _, kernel in matrix.transforms for piece in kernel.pieces]
    effort = len(matrix.degrees) ** 2 / 8 + sum(0.2 if p.is_exponential_polynomial else 6 for p in pieces)
    return max(int(8192 / max(effort, 1) / (4 if abscissa else 1)), 64)


def _points(axes: tuple[np.ndarray, np.ndarray], numbers: np.ndarray) -> np.ndarray:
    rows = numbers // len(axes[1])
    return np.array([axes[0][rows], axes[1][numbers - rows * len(axes[1])]]).T


def _chunk(
    family: Family, axes: tuple[np.ndarray, np.ndarray], abscissa: bool, numbers: range
) -> tuple[np.ndarray, np.ndarray]:
    return codes_at(family, _points(axes, np.arange(numbers.start, numbers.stop)), abscissa)


def codes_at(family: Family, points: np.ndarray, abscissa: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The code of each point, and its spectral abscissa if that is wanted."""
    with np.errstate(all="ignore"):
        batch = family(points)
        rows, codes = batch.present, batch.codes.astype(np.int32)
        codes[rows] = np.maximum(batch.count(rows)[0], UNDECIDED)
        codes[(codes == UNDECIDED) & batch.shaky] = UNSURE
        rates = np.full(len(points) if abscissa else 0, np.nan)
        if abscissa:
            rates[rows] = rightmost(batch, rows).real
    return codes, rates


def exactly_at(family: Family, point: np.ndarray) -> Characteristic:
    """The function at one point, with the equilibrium that the chart has there."""
    chi, values = family.chi, family.named(point)
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", ModelWarning)
        if chi.equilibrium is not None and chi.equilibrium._point is not None:
            batch = family(point[None])
            if len(batch.present):
                return characteristic(equilibrium(chi.equilibrium.model.at(values), batch.state(0)))
        return chi.at(values)


class _Exactly:
    """The code and abscissa of a point in ball arithmetic. It stops trying once that has proved too slow."""

    def __init__(self, family: Family, abscissa: bool) -> None:
        self.family, self.abscissa, self.chances = family, abscissa, 2

    def __call__(self, point: np.ndarray) -> tuple[int, float]:
        try:
            if self.chances:
                return within(_SECONDS_FOR_A_POINT, lambda: self._examined(point))
        except NoEquilibrium:
            return NO_EQUILIBRIUM, math.nan
        except TimeLimit:
            self.chances -= 1
        except (ValueError, ArithmeticError, LookupError):
            pass  # the model itself is degenerate here
        return UNDECIDED, math.nan

    def _examined(self, point: np.ndarray) -> tuple[int, float]:
        from .counting import count_unstable
        from .stability import stability

        chi = exactly_at(self.family, point).reduced
        count = count_unstable(chi)
        rate = stability(chi).abscissa if self.abscissa else math.nan
        return count.unstable if count.decided and not count.marginal else UNDECIDED, rate
