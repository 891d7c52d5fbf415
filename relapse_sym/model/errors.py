"""Errors and warnings that name a place and a remedy."""

from collections.abc import Iterable
from dataclasses import dataclass
from difflib import get_close_matches


@dataclass(frozen=True)
class Place:
    """A position in the user's input. ``line`` and ``column`` count from 1; 0 means unknown."""

    source: str
    line: int = 0
    column: int = 0
    text: str = ""

    def __str__(self) -> str:
        return f"{self.source}, line {self.line}, column {self.column}" if self.line else self.source

    def excerpt(self) -> str:
        """The line, cut to a readable width, with a caret under the column."""
        if not self.text:
            return ""
        start = max(0, self.column - 80)
        shown = self.text[start : start + 120].replace("\t", " ")
        return f"\n    {shown}\n    {' ' * (self.column - 1 - start)}^"


class ModelError(ValueError):
    """Bad input. The message names the place and the remedy."""

    def __init__(self, problem: str, remedy: str = "", place: Place | None = None) -> None:
        super().__init__(problem, remedy, place)
        self.problem, self.remedy, self.place = problem, remedy, place

    def __str__(self) -> str:
        text = f"{self.place}: {self.problem}{self.place.excerpt()}" if self.place else self.problem
        return f"{text}\n{self.remedy}" if self.remedy else text


class ModelWarning(UserWarning):
    """The model runs, but probably does not say what its author meant."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """``Did you mean ...?`` with a trailing space, or nothing when no known name is close."""
    by_lowercase = {other.lower(): other for other in known if other != name}
    close = get_close_matches(name[:200].lower(), by_lowercase, n=1, cutoff=0.7)
    close = close or [other for other in by_lowercase if sorted(other) == sorted(name.lower())]
    return f"Did you mean {by_lowercase[close[0]]}? " if close else ""
