"""Figures along one parameter: switches, the root locus and the bifurcation diagram."""

from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...model.core import Model, find_name
from ...model.errors import ModelError, Place
from .style import (
    BLUE,
    COLOURS,
    DASHES,
    GREEN,
    GREY,
    PALE_BLUE,
    PALE_GREY,
    VERMILION,
    axes,
    legend_beside,
    symbols_of,
    typeset,
)

_MOST_CURVES = 12
_MARKERS = {"hopf": ("o", "Hopf point"), "fold": ("s", "fold"), "transcritical": ("^", "transcritical point")}


def _mark(ax: Axes, switches: Sequence[Any], heights: Sequence[float], labelled: set[str]) -> None:
    for switch, height in zip(switches, heights, strict=True):
        marker, words = _MARKERS.get(switch.kind, ("v", "root at 0"))
        style: dict[str, Any] = {"color": "black", "markerfacecolor": "white", "zorder": 4}
        ax.plot(switch.value, height, marker, label=_once(words, labelled), **style)


def _once(words: str, labelled: set[str]) -> str | None:
    """A label the first time, so that the legend has it once."""
    fresh = words not in labelled
    labelled.add(words)
    return words if fresh else None


def plot_switches(result: Any, ax: Axes | None = None) -> Axes:
    """The functions S(n) of Beretta and Kuang where they exist, and else the spectral abscissa."""
    ax, labelled, curves = axes(ax), set[str](), result.beretta_kuang
    for low, high, count in result.intervals:
        if count == 0:
            ax.axvspan(low, high, color=PALE_BLUE, linewidth=0, zorder=0, label=_once("stable", labelled))
    ax.axhline(0, color=GREY, linewidth=0.8)
    if curves is not None and len(curves.frequencies):
        _draw_criterion(ax, curves)
    else:
        from ...spectrum.charts import codes_at

        values = np.union1d(
            np.linspace(result.range[0], result.range[1], 301), [switch.value for switch in result]
        )
        ax.plot(values, codes_at(result._family, values[:, None], abscissa=True)[1], color=BLUE)
        ax.set_ylabel(r"rightmost $\mathrm{Re}\,z$")
    _mark(ax, result, [0.0] * len(result), labelled)
    ax.set(xlim=result.range, xlabel=typeset(result.parameter, symbols_of(result._family.chi)))
    legend_beside(ax)
    return ax


def _draw_criterion(ax: Axes, curves: Any) -> None:
    # Where the angle passes 2*pi, S(n) goes on as its neighbour; a line across would look like a zero.
    wraps = abs(np.diff(curves.angles, axis=1, prepend=np.nan)) > np.pi
    tops = []
    for n in range(_MOST_CURVES):
        heights = np.where(wraps, np.nan, curves.S(n))
        for branch, row in enumerate(heights):
            name = f"$S_{{{n}}}$" if len(heights) == 1 else rf"$S_{{{n}}}$ for $\omega_{{{branch + 1}}}$"
            style: dict[str, Any] = {
                "color": COLOURS[n % len(COLOURS)],
                "linestyle": DASHES[branch % len(DASHES)],
            }
            ax.plot(curves.values, row, label=name, **style)
        tops.append(np.nanmax(heights, initial=-np.inf))
        if tops[-1] < 0:
            break
    if np.isfinite(
        size := max(map(abs, tops))
    ):  # each curve falls without bound where its frequency vanishes
        size = max(size, 0.25 * np.nanmax(curves.delays))
        ax.set_ylim(-1.5 * size, max(1.15 * tops[0], 0.3 * size))
    ax.set_ylabel("$S_n$")


def plot_root_locus(chi: Any, parameter: Any, values: Any, ax: Axes | None = None) -> Axes:
    """Draw the few rightmost roots at each value of a parameter, coloured by that value.

    Parameters
    ----------
    chi : Characteristic or Equilibrium
    parameter : str
    values : list of float
        Those at which the equilibrium does not exist are passed over.
    ax : matplotlib Axes, optional

    Returns
    -------
    Axes
    """
    from ...spectrum.charts import checked_values, exactly_at
    from ...spectrum.regions.families import Family
    from ...spectrum.roots import roots
    from ...spectrum.system import characteristic_of
    from ...symbolic.equilibria import NoEquilibrium

    chi, values = characteristic_of(chi), checked_values(values, parameter)
    with np.errstate(all="ignore"):
        family = Family(chi, [parameter])
        family.extend_to(values[:, None])
    found, lines = [], []
    for value in values:
        with suppress(NoEquilibrium):
            spectrum = roots(exactly_at(family, np.array([value])))
            found += [(root.value.real, root.value.imag, value) for root in spectrum]
            lines.append(min((root.value.real for root in spectrum), default=0.0))
    if not found:
        raise ModelError(
            "there are no roots at these values", "Choose values at which the equilibrium exists."
        )
    ax, (across, up, shade) = axes(ax), np.array(found).T
    # A short delay has roots far to the left, which would squeeze the rest into a line.
    shown = across >= min(2 * np.median(lines), 0) if np.median(lines) < 0 else across > -np.inf
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.axhline(0, color=PALE_GREY, linewidth=0.8, zorder=0)
    dots = ax.scatter(across[shown], up[shown], c=shade[shown], s=10, cmap="viridis", zorder=3)
    ax.figure.colorbar(dots, ax=ax, label=typeset(family.parameters.varied[0].name, symbols_of(chi)))
    ax.set(xlabel=r"$\mathrm{Re}\,z$", ylabel=r"$\mathrm{Im}\,z$")
    return ax


def plot_bifurcation(
    model: Any,
    parameter: Any,
    values: Any,
    variable: Any = None,
    ax: Axes | None = None,
    *,
    horizon: float | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Axes:
    """Draw the equilibria along a parameter, their switches, and the envelope of simulated oscillations.

    The envelope is the least and the greatest value late in a run from the model's own start, so it shows
    what attracts that start, and no unstable cycle. Runs whose swing is still changing are drawn hollow.

    Parameters
    ----------
    model : Model or Equilibrium
        With a model, the branches are those through its non-negative equilibria at a few of the values.
    parameter : str
    values : list of float
        One simulation is run for each.
    variable : str, optional
        By default an infectious class, or else the first variable.
    ax : matplotlib Axes, optional
    horizon : float, optional
        The length of each run. By default 150 periods of the slowest oscillation that is born in the range.
    executor, progress
        As for ``sweep``.

    Returns
    -------
    Axes
    """
    from ...simulation.sweeps import sweep
    from ...spectrum.branches import branches_of
    from ...spectrum.charts import checked_values
    from ...symbolic.equilibria import Equilibrium, infected_or_none

    source, values = model, np.unique(checked_values(values, parameter))
    model = source.model if isinstance(source, Equilibrium) else source
    if not isinstance(model, Model):
        raise ModelError(f"got {source!r:.60}", "Give a model or an equilibrium.", Place("model"))
    if len(values) < 2:
        raise ModelError("there is only one value", "Give at least two.", Place(f"values of {parameter}"))
    form, symbols = model.form, model.source.symbols
    usual = [*sorted(infected_or_none(form), key=lambda x: x.name[0] != "I"), *form.variables][0]
    name = find_name(
        usual if variable is None else variable, [*form.variables, *dict(form.definitions)], "variable"
    ).name
    parameter = find_name(parameter, {*form.signs, *model.values}, "parameter").name
    branches = branches_of(source, parameter, values, name)
    periods = [s.period for branch in branches for s in branch.switches if s.frequency]
    if horizon is None:
        horizon = (
            150 * max(periods) if periods else max((branch.settling for branch in branches), default=1000.0)
        )
    if not (isinstance(horizon, int | float | np.number) and 0 < horizon < np.inf):
        raise ModelError(f"got {horizon!r:.60}", "Give a positive length of time.", Place("horizon"))
    times = np.linspace(0.7 * horizon, horizon, 6000)
    runs = sweep(model, {parameter: values}, times, 1e-7, executor=executor, progress=progress).values[name]
    ax, labelled = axes(ax), set[str]()
    for branch in branches:
        for count, across, up in branch.arcs:
            words, colour, dash = ("unstable", VERMILION, "--") if count else ("stable", BLUE, "-")
            ax.plot(across, up, color=colour, linestyle=dash, label=_once(f"{words} equilibrium", labelled))
    _draw_envelope(ax, values, runs)
    for branch in branches:
        _mark(ax, branch.switches, branch.heights, labelled)
    ax.set(xlabel=typeset(parameter, symbols), ylabel=typeset(name, symbols))
    ax.margins(x=0.01)
    legend_beside(ax)
    return ax


def _draw_envelope(ax: Axes, values: np.ndarray, runs: np.ndarray) -> None:
    earlier, later = np.split(runs, 2, axis=1)
    least, greatest, swing = later.min(axis=1), later.max(axis=1), np.ptp(later, axis=1)
    visible = swing > 1e-3 * np.nanmax(abs(runs), initial=0.0)
    changing = visible & (abs(np.ptp(earlier, axis=1) - swing) > 0.1 * swing)
    ax.fill_between(values, least, greatest, color=GREEN, alpha=0.15, linewidth=0)
    for chosen, face, words in (
        (~changing, GREEN, "simulated envelope"),
        (changing, "white", "not yet settled"),
    ):
        if chosen.any():
            across, up = np.tile(values[chosen], 2), np.concatenate([least[chosen], greatest[chosen]])
            ax.plot(across, up, "o", color=GREEN, markerfacecolor=face, markersize=3, label=words)
