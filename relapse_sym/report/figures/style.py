"""What all figures share: axes, colours and typeset labels."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.mathtext import MathTextParser

from ...model.errors import ModelError, Place
from ..latex.names import label

# The palette of Okabe and Ito, which stays distinct under every common colour blindness.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "#000000")
DASHES = ("-", "--", "-.", ":")
GREY, PALE_GREY, PALE_BLUE = "#666666", "#E4E4E4", "#D3E9F7"


def axes(ax: Any) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise ModelError(f"got {ax!r:.60}", "Give matplotlib axes, or leave ax out.", Place("ax"))
    return ax


def line_style(number: int) -> dict[str, Any]:
    return {
        "color": COLOURS[number % len(COLOURS)],
        "linestyle": DASHES[number // len(COLOURS) % len(DASHES)],
    }


def plain(words: str) -> str:
    return words.replace("$", r"\$")


@lru_cache(maxsize=1024)
def math_or(tex: str, words: str) -> str:
    """``tex`` as mathematics, if matplotlib, which knows only part of TeX, can set it."""
    tex = tex.replace(r"\lvert", "|").replace(r"\rvert", "|")
    try:
        MathTextParser("path").parse(f"${tex}$")
    except ValueError:
        return plain(words)
    return f"${tex}$"


def typeset(name: str, symbols: Mapping[str, str] | None = None) -> str:
    return math_or(label(name, symbols), name)


def symbols_of(chi: Any) -> Mapping[str, str]:
    return chi.equilibrium.model.source.symbols if chi.equilibrium else {}


def legend_beside(ax: Axes, handles: list[Any] | None = None, title: str | None = None) -> None:
    """Outside the axes, where it hides nothing."""
    handles = ax.get_legend_handles_labels()[0] if handles is None else handles
    if handles:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "borderaxespad": 0}
        ax.legend(
            handles=handles,
            title=title,
            title_fontsize="small",
            frameon=False,
            fontsize="small",
            ncols=1 + len(handles) // 22,
            **place,
        )
