"""What a result consists of, before it is set as bare mathematics, as a LaTeX page or as HTML."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from . import layout


@dataclass(frozen=True)
class Math:
    """Math-mode LaTeX inside a sentence or a table."""

    tex: str


@dataclass(frozen=True)
class Code:
    """Text as the user typed it."""

    text: str


@dataclass(frozen=True)
class Status:
    """One of the five verdicts, or a word like them."""

    text: str


Inline = str | Math | Code | Status


class Paragraph:
    def __init__(self, *parts: Inline) -> None:
        self.parts = tuple(part for part in parts if part != "")


@dataclass(frozen=True)
class Equations:
    """Rows of ``left = right``; a row with no left side is a formula by itself."""

    rows: Sequence[tuple[str, str]]

    def lines(self) -> list[tuple[str, str]]:
        """What stands left and right of the alignment point, with long rows broken."""
        margin = max((layout.width(left) for left, _ in self.rows), default=0)
        lines = []
        for left, right in self.rows:
            first, *rest = layout.broken(right, layout.LINE_WIDTH - margin - 2)
            lines += [(left, f"= {first}" if left else first), *(("", rf"\quad {line}") for line in rest)]
        return lines


@dataclass(frozen=True)
class Table:
    """A column whose heading is in ``wide`` holds sentences, which may wrap."""

    head: Sequence[Inline]
    rows: Sequence[Sequence[Inline]]
    wide: Sequence[str] = ()


@dataclass(frozen=True)
class Steps:
    """A numbered list."""

    items: Sequence[Sequence["Block"]]


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 1


@dataclass(frozen=True)
class Figure:
    name: str
    figure: Any  # of Matplotlib
    caption: str


Block = Paragraph | Equations | Table | Steps | Heading | Figure
