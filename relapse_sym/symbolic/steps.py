"""One step of an argument, as a reader follows it."""

from dataclasses import dataclass
from typing import Any

from .printing import text


@dataclass(frozen=True)
class Step:
    """A sentence in plain text, the formulas that it speaks of, and the textbook theorem that it rests on.

    ``formulas`` are SymPy expressions or unevaluated relations, such as ``Eq(a, b, evaluate=False)``.
    """

    text: str
    formulas: tuple[Any, ...] = ()
    theorem: str = ""

    def __str__(self) -> str:
        sentence = f"{self.text} [{self.theorem}]" if self.theorem else self.text
        return "\n    ".join([sentence, *(text(formula).replace(" == ", " = ") for formula in self.formulas)])
