"""Figures. Each function takes a result and ``ax=``, returns the axes, and never shows or saves by itself."""

import io
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..._writing import write_atomically
from ...model.errors import ModelError, Place
from .branches import plot_bifurcation, plot_root_locus, plot_switches
from .charts import plot_chart
from .style import BLUE, COLOURS, GREY, PALE_GREY, VERMILION, axes, legend_beside, line_style, typeset

__all__ = [
    "plot_bifurcation",
    "plot_chart",
    "plot_phase",
    "plot_root_locus",
    "plot_run",
    "plot_sensitivity",
    "plot_spectrum",
    "plot_switches",
    "save",
]

# Without dates, the same figure gives the same file.
_METADATA: dict[str, dict[str, Any]] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}
_MOST_BARS = 20


def save(figure: Any, path: str | PathLike[str]) -> None:
    """Write a figure, or that of some axes, as PDF, SVG or PNG, by the path's ending; whole or not at all."""
    form = Path(path).suffix.lower().lstrip(".")
    if form not in _METADATA:
        raise ModelError(f"cannot tell the format of {path}", "End the name in .pdf, .svg or .png.")
    content = io.BytesIO()
    figure.figure.savefig(content, format=form, dpi=200, bbox_inches="tight", metadata=_METADATA[form])
    write_atomically(path, content.getvalue())


def plot_run(run: Any, *names: Any, ax: Axes | None = None, **options: Any) -> Axes:
    """The variables, or those named, against time. Other options go to matplotlib's ``plot``."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    if len(names) == 1 and isinstance(names[0], Axes):
        ax, names = names[0], ()
    if len(names) == 1 and isinstance(names[0], list | tuple):
        names = tuple(names[0])
    curves = {str(name): run[name] for name in names or run.model.variables}
    ax, order, symbols = axes(ax), np.argsort(run.t, kind="stable"), run.model.source.symbols
    for number, (name, values) in enumerate(curves.items(), len(ax.lines)):
        style = {**line_style(number), "label": typeset(name, symbols), **normalize_kwargs(options, Line2D)}
        ax.plot(run.t[order], values[order], **style)
    ax.set_xlabel("$t$")
    ax.margins(x=0)
    if len(curves) == 1:
        ax.set_ylabel(typeset(next(iter(curves)), symbols))
    if len(curves) > 1 or "label" in options:
        legend_beside(ax)
    return ax


def plot_phase(run: Any, x: Any, y: Any, ax: Axes | None = None) -> Axes:
    """One variable against another, from a circle at the start to an arrow at the end."""
    order = np.argsort(run.t, kind="stable")
    across, up = run[x][order], run[y][order]
    ax = axes(ax)
    colour = COLOURS[len(ax.lines) % len(COLOURS)]
    ax.plot(across, up, color=colour, linewidth=1, marker="o", markevery=[0], markerfacecolor="white")
    if len(order) > 1:
        arrow = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 16}
        ax.annotate("", (across[-1], up[-1]), (across[-2], up[-2]), arrowprops=arrow)
    ax.set_xlabel(typeset(str(x), run.model.source.symbols))
    ax.set_ylabel(typeset(str(y), run.model.source.symbols))
    return ax


def plot_spectrum(spectrum: Any, ax: Axes | None = None) -> Axes:
    """Roots in the complex plane: discs on the left, diamonds on the right and rings on the axis."""
    ax = axes(ax)
    values = np.array([root.value for root in spectrum], complex)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.axhline(0, color=PALE_GREY, linewidth=0.8, zorder=0)
    size = 5 if len(values) < 100 else 2
    kinds: list[tuple[np.ndarray, dict[str, Any]]] = [
        (values.real < 0, {"marker": "o", "color": BLUE}),
        (values.real == 0, {"marker": "o", "color": "black", "markerfacecolor": "white"}),
        (values.real > 0, {"marker": "D", "color": VERMILION}),
    ]
    for chosen, style in kinds:
        if chosen.any():
            ax.plot(values.real[chosen], values.imag[chosen], linestyle="", markersize=size, **style)
    for root in spectrum:
        if root.multiplicity > 1:
            place = (root.value.real, root.value.imag)
            ax.annotate(rf"$\times {root.multiplicity}$", place, (4, 4), textcoords="offset points")
    left, right = ax.get_xlim()
    if (edge := spectrum.converges_right_of) > left - 0.5 * (right - left):
        left = min(left, edge - 0.08 * (right - edge))
        ax.axvspan(left, edge, color=PALE_GREY, zorder=0, label="no transform")
        ax.set_xlim(left, right)
        ax.legend(fontsize="small")
    ax.set_xlabel(r"$\mathrm{Re}\,z$")
    ax.set_ylabel(r"$\mathrm{Im}\,z$")
    return ax


def plot_sensitivity(result: Any, ax: Axes | None = None, quantities: Iterable[str] | None = None) -> Axes:
    """A group of bars for each parameter, the most influential first; of very many, the first twenty."""
    from ...symbolic.equilibria import infected_or_none

    if not result.values:
        raise ModelError("there are no numbers to draw", "Give every parameter a value.", Place("model"))
    symbols = result.model.source.symbols
    if quantities is None:
        infected = sorted((x.name for x in infected_or_none(result.model.form)), key=lambda x: x[0] != "I")
        levels = [name for name in result.values if "." in name]
        levels.sort(key=lambda name: name.partition(".")[2] not in infected[:1])
        quantities = [name for name in result.values if "." not in name or name == levels[0]]
    chosen = [
        result._quantity(name) for name in ([quantities] if isinstance(quantities, str) else quantities)
    ]
    if not chosen:
        raise ModelError("the list is empty", "Name at least one quantity.", Place("quantities"))
    rows = [result.values[name] for name in chosen]
    names = sorted(rows[0], key=lambda name: -max(abs(row[name]) for row in rows))[:_MOST_BARS]
    ax, height = axes(ax), 0.8 / len(rows)
    for number, (quantity, row) in enumerate(zip(chosen, rows, strict=True)):
        variable = quantity.partition(".")[2]
        shown = {"R0": typeset("R0"), "abscissa": r"rightmost $\mathrm{Re}\,z$"}.get(quantity)
        places = np.arange(len(names)) - 0.4 + (number + 0.5) * height
        style: dict[str, Any] = {
            "color": COLOURS[number % len(COLOURS)],
            "label": shown or typeset(f"{variable}_star", symbols),
        }
        ax.barh(places, [row[name] for name in names], height, **style)
    ax.set_yticks(range(len(names)), [typeset(name, symbols) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set_xlabel("elasticity")
    legend_beside(ax)
    return ax
