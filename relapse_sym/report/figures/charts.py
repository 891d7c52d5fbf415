"""A stability chart, with the line R0 = 1 and the regions of any inequalities."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import TwoSlopeNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, PathPatch

from ...model.errors import ModelError, Place
from ..latex.names import label
from .outlines import outline
from .style import (
    BLUE,
    GREEN,
    GREY,
    PALE_BLUE,
    PALE_GREY,
    PURPLE,
    axes,
    legend_beside,
    math_or,
    plain,
    symbols_of,
    typeset,
)

Test = Callable[[np.ndarray], np.ndarray]

_MOST_LEVELS = 8
_MOST_LABEL_LETTERS = 70
_OVERLAYS = [(BLUE, "//"), (GREEN, "\\\\"), (PURPLE, "||"), ("#332288", "--"), (GREY, "..")]
_NOT_COUNTS = {
    "inadmissible": "#A8A8A8",
    "no equilibrium": PALE_GREY,
    "undecided": "#F0E442",
    "not computed": "white",
}


class _Grid:
    """A chart's points in ascending order, without repeats."""

    def __init__(self, chart: Any) -> None:
        (self.xs, rows), (self.ys, columns) = (
            np.unique(values, return_index=True) for values in chart.values
        )
        if min(len(rows), len(columns)) < 2:
            raise ModelError(
                "a chart needs two values of each parameter to be drawn", "For one parameter use switches."
            )
        self.order, self.shape = np.ix_(rows, columns), (len(rows), len(columns))
        self.points = np.stack(np.meshgrid(self.xs, self.ys, indexing="ij"), axis=-1).reshape(-1, 2)

    def outline(self, test: Test, inside: np.ndarray | None = None) -> tuple[Any, list[np.ndarray]]:
        return outline(
            self.xs, self.ys, test(self.points).reshape(self.shape) if inside is None else inside, test
        )


def plot_chart(
    chart: Any, ax: Axes | None = None, overlays: Any = (), abscissa: bool = False, legend: bool = True
) -> Axes:
    """See ``Chart.plot``."""
    from ...spectrum.regions.quantities import Quantities

    if abscissa and chart.abscissa is None:
        raise ModelError("this chart has no abscissa", "Make it with chart(..., abscissa=True).")
    grid, symbols = _Grid(chart), symbols_of(chart._family.chi)
    with np.errstate(all="ignore"):
        quantities = Quantities(chart._family, grid.points)
        tests = _overlay_tests(overlays, quantities, symbols)
        ax = axes(ax)
        handles = _draw_regions(ax, chart, grid, abscissa)
        if quantities.has_r0:
            handles += _draw_threshold(ax, grid, quantities.r0)
        for number, (words, test) in enumerate(tests):
            colour, hatch = _OVERLAYS[number % len(_OVERLAYS)]
            region, curves = grid.outline(test)
            style: dict[str, Any] = {"facecolor": "none", "edgecolor": colour, "hatch": hatch}
            ax.add_artist(PathPatch(region, linewidth=0, alpha=0.6, zorder=1.5, **style))
            ax.add_collection(LineCollection(curves, colors=colour, linewidths=1.3))
            handles.append(Patch(label=words + ("" if len(region) else " (nowhere)"), **style))
    ax.set(xlim=grid.xs[[0, -1]], ylim=grid.ys[[0, -1]])
    ax.set_xlabel(typeset(chart.parameters[0], symbols))
    ax.set_ylabel(typeset(chart.parameters[1], symbols))
    if legend:
        legend_beside(ax, handles, "In floating point:")
    return ax


def _without_slivers(codes: np.ndarray, undecided: int) -> np.ndarray:
    """Undecided points between decided ones lie on a boundary; for drawing they go with one side."""
    padded, drawn = np.pad(codes, 1, mode="reflect"), codes
    for before, after in ((padded[:-2, 1:-1], padded[2:, 1:-1]), (padded[1:-1, :-2], padded[1:-1, 2:])):
        between = (drawn == undecided) & (before != undecided) & (after != undecided)
        drawn = np.where(between, np.maximum(before, after), drawn)
    return drawn


def _draw_regions(ax: Axes, chart: Any, grid: _Grid, by_abscissa: bool) -> list[Any]:
    from ...spectrum.charts import UNDECIDED, UNSURE, codes_at, describe

    def at_least(level: int, points: np.ndarray) -> np.ndarray:
        codes = codes_at(chart._family, points)[0]
        return np.where(codes == UNSURE, UNDECIDED, codes) >= level

    codes = chart._codes[grid.order]
    drawn = _without_slivers(codes, UNDECIDED)
    levels = np.unique(drawn).tolist()
    counts = [level for level in levels if level > 0]
    shades = colormaps["Oranges"](np.linspace(0.3, 0.85, max(min(len(counts), _MOST_LEVELS), 3)))
    colours = {0: PALE_BLUE} | dict(zip(counts, shades, strict=False))
    colours |= {level: _NOT_COUNTS[describe(level)] for level in levels if level < 0}
    handles = []
    # Each level is painted over all below it, so that neighbouring regions leave no seam.
    for level in (level for level in levels if level in colours):
        # What an interrupt left out has no boundary to find.
        test = (
            partial(at_least, level) if describe(levels[0]) != "not computed" else lambda p: p[:, 0] < -np.inf
        )
        region, curves = grid.outline(test, drawn >= level)
        ax.add_artist(PathPatch(region, facecolor=colours[level], linewidth=0, zorder=0.5))
        if level >= 0:
            bold = level == (counts or [0])[0]
            ax.add_collection(LineCollection(curves, colors="black", linewidths=1.4 if bold else 0.5))
        words = describe(level) + " or more" * (counts[_MOST_LEVELS - 1 : -1][:1] == [level])
        if level < 0 or not by_abscissa:
            patch = Patch(facecolor=colours[level], edgecolor=GREY, linewidth=0.5, label=words)
            handles.append((level < 0, abs(level), patch))
    patches: list[Any] = [patch for *_, patch in sorted(handles, key=lambda entry: entry[:2])]
    if len(lone := grid.points[(codes != drawn).ravel()]):
        patches += ax.plot(*lone.T, ".", color="black", markersize=2.5, label="undecided point")
    if by_abscissa and np.isfinite(rates := chart.abscissa[grid.order]).any():
        low, high = min(np.nanmin(rates), 0), max(np.nanmax(rates), 0)
        low, high = low or -high or -1, high or -low or 1
        norm = TwoSlopeNorm(0, low, high)
        mesh = ax.pcolormesh(grid.xs, grid.ys, rates.T, cmap="RdBu_r", norm=norm, zorder=0.7, rasterized=True)
        bar = ax.figure.colorbar(mesh, ax=ax, label=r"rightmost $\mathrm{Re}\,z$", location="top", aspect=35)
        ticks = [low, low / 2, 0, high / 2, high]  # each side has its own scale
        bar.set_ticks(ticks, labels=[f"{tick:.2g}" for tick in ticks])
    return patches


def _draw_threshold(ax: Axes, grid: _Grid, r0: Callable[[np.ndarray], np.ndarray]) -> list[Any]:
    curves = grid.outline(lambda points: r0(points) > 1)[1]
    # The region also ends where R0 is undefined.
    curves = [np.where((abs(r0(curve) - 1) < 0.05)[:, None], curve, np.nan) for curve in curves]
    if not any(np.isfinite(curve).any() for curve in curves):
        return []
    style: dict[str, Any] = {"color": BLUE, "linewidth": 2.2, "linestyle": (0, (3, 2))}
    for curve in curves:
        ax.plot(*curve.T, zorder=3, **style)
    return [Line2D([], [], label=f"${label('R0')} = 1$", **style)]


def _overlay_tests(overlays: Any, quantities: Any, symbols: Mapping[str, str]) -> list[tuple[str, Test]]:
    from ..latex.rendering import latex

    if isinstance(overlays, Mapping):
        entries = [(str(words), overlay) for words, overlay in overlays.items()]
    else:
        several = isinstance(overlays, list | tuple)
        entries = [
            ("", overlay) for overlay in (overlays if several else [] if overlays is None else [overlays])
        ]
    tests: list[tuple[str, Test]] = []
    for number, (words, overlay) in enumerate(entries, 1):
        if callable(overlay):
            tests.append((words or f"region {number}", partial(_called, overlay)))
            continue
        test = quantities.inequality(overlay)
        if not words:
            short = len(str(overlay)) <= _MOST_LABEL_LETTERS
            words = math_or(latex(test, symbols), str(overlay)) if short else plain(f"{overlay!s:.30}...")
        tests.append((words, partial(quantities.holds, test)))
    return tests


def _called(function: Callable[..., Any], points: np.ndarray) -> np.ndarray:
    answer = np.asarray(function(*points.T.copy()))
    if answer.dtype != bool or answer.shape != (len(points),):
        remedy = "Return an array of booleans, as in lambda a, b: a > abs(b)."
        raise ModelError(f"the function gave {answer!r:.60}", remedy, Place("overlays"))
    return answer
