"""Models, formulas and results as bare math-mode LaTeX."""

import numbers
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ...model.build import model as read_model
from ...model.core import Model
from ...model.errors import ModelError
from ...model.numbers import exact
from . import layout
from .blocks import Block, Code, Equations, Heading, Inline, Math, Paragraph, Status, Steps, Table
from .derivations import formulas
from .names import Notation, label
from .results import result_blocks
from .text import math_text, number

__all__ = ["label", "latex"]

_LETTERS_A_LINE = 84


def latex(anything: Any, symbols: Mapping[Any, str] | None = None) -> str:
    r"""A model, a formula or a result as math-mode LaTeX, without dollar signs.

    Parameters
    ----------
    anything
        A model, any result of this package, a SymPy formula or matrix, a formula or equations as text, a
        number, or a list or mapping of these.
    symbols : mapping, optional
        Your own LaTeX for names, such as ``{"w": r"\omega"}``. It adds to the model's own ``symbols``.

    Returns
    -------
    str
        ASCII that needs only amsmath and amssymb, and that MathJax sets too. Long lines are broken, and in
        long formulas repeated parts are named. A model keeps its typed order, and its LaTeX loads back as
        the same equations, unless ``symbols`` renames something. Numerical results are rounded.
    """
    return _bare(_blocks(anything, symbols))


def notation_of(model: Model | None, symbols: Mapping[Any, str] | None = None) -> Notation:
    """The notation of a model's results, with ``symbols`` before the model's own."""
    if model is None:
        return Notation(symbols)
    names = {*model.form.names, *model.scope.functions, *model.scope.constants}
    return Notation({**model.source.symbols, **Notation(symbols).symbols}, names)


def _model_of(result: Any) -> Model | None:
    if isinstance(result, list | tuple) and result:
        return _model_of(result[0])
    owners = (
        result,
        getattr(result, "model", None),
        getattr(getattr(result, "equilibrium", None), "model", None),
    )
    return next((owner for owner in owners if isinstance(owner, Model)), None)


def _blocks(anything: Any, symbols: Mapping[Any, str] | None) -> list[Block]:
    if isinstance(anything, str):
        anything = (
            read_model(anything) if re.search("(?<![<>=!])=(?!=)", anything) else exact(anything, "formula")
        )
    if isinstance(anything, sp.MatrixBase):
        anything = sp.ImmutableMatrix(anything)
    if isinstance(anything, sp.Basic):
        names = {symbol.name for symbol in anything.atoms(sp.Symbol)}
        return formulas([("", anything)], Notation(symbols, names), whole=True)
    if isinstance(anything, numbers.Complex) and not isinstance(anything, bool):
        is_exact = isinstance(anything, numbers.Rational)
        return (
            _blocks(exact(anything, "number"), None)
            if is_exact
            else [Equations([("", number(complex(anything), 12))])]
        )
    notation = notation_of(_model_of(anything), symbols)
    blocks = result_blocks(anything, notation)
    if blocks is not None:
        return blocks
    if isinstance(anything, Mapping):
        sides = (
            (latex(x, symbols) if not isinstance(x, str) else notation(x), y) for x, y in anything.items()
        )
        return [Equations([(left, latex(right, symbols)) for left, right in sides])]
    if isinstance(anything, list | tuple | np.ndarray):
        items = anything.tolist() if isinstance(anything, np.ndarray) else anything
        parts = [_blocks(item, symbols) for item in (items if isinstance(items, list | tuple) else [items])]
        line = r",\ ".join(map(_bare, parts))
        if layout.width(line) <= layout.LINE_WIDTH and r"\\" not in line:
            return [Equations([("", layout.bracketed(line, "[", "]"))])]
        return [block for part in parts for block in part]
    raise ModelError(f"cannot write {anything!r:.60} in LaTeX", "Give a model, a formula or a result.")


def _inline(part: Inline) -> str:
    if isinstance(part, Status):
        return rf"\textbf{{{part.text}}}"
    if isinstance(part, Math):
        return f"{{{part.tex}}}" if part.tex.startswith("-") else part.tex  # a sign, not a subtraction
    return math_text(part.text if isinstance(part, Code) else part)


def _letters(word: Inline) -> float:
    """A character that is shown by its code takes the room of several."""
    text = str(getattr(word, "text", word))
    return len(text) + 10 * math_text(text).count("(U+")


def _wrapped(parts: Sequence[Inline], room: int = _LETTERS_A_LINE) -> Iterator[str]:
    """Math mode does not break sentences, so they are cut into lines here."""
    line: list[Inline] = []
    filled = 0.0
    for part in parts:
        text = part.text if isinstance(part, Code) else part
        for word in re.findall(r"\S+\s*|\s+", text) if isinstance(text, str) else [text]:
            size = layout.width(word.tex) * 1.2 if isinstance(word, Math) else _letters(word)
            if line and filled + size > room and not (isinstance(word, str) and word[0] in ".,:; "):
                yield "".join(map(_inline, line))
                line, filled = [], 0
            if line and isinstance(word, str) and isinstance(line[-1], str):
                line[-1] += word
            else:
                line.append(word)
            filled += size
    if line:
        yield "".join(map(_inline, line))


def _stack(lines: Sequence[str], columns: str = "l") -> str:
    return f"\\begin{{array}}{{{columns}}}\n" + " \\\\\n".join(lines) + "\n\\end{array}"


def _cell(part: Inline, room: int) -> str:
    lines = list(_wrapped([part], room))
    return "".join(lines) if len(lines) < 2 else _stack(lines)


def _lines(block: Block) -> list[str]:
    match block:
        case Paragraph():
            return list(_wrapped(block.parts))
        case Heading():
            return [rf"\underline{{{math_text(block.text)}}}"]
        case Equations():
            lines = block.lines()
            if len(lines) == 1:
                return [" ".join(filter(None, lines[0]))]
            rows = " \\\\\n".join(f"{left} &{right}".strip() for left, right in lines)
            return [f"\\begin{{aligned}}\n{rows}\n\\end{{aligned}}"] if lines else []
        case Table():
            room = (_LETTERS_A_LINE - 12) // len(block.wide) if block.wide else _LETTERS_A_LINE
            head, *body = (" & ".join(_cell(cell, room) for cell in row) for row in (block.head, *block.rows))
            return [_stack([head, *(rf"\hline {row}" for row in body[:1]), *body[1:]], "l" * len(block.head))]
        case Steps():
            return [
                (rf"{count}.\ " if at == 0 else r"\quad ") + line
                for count, item in enumerate(block.items, 1)
                for at, line in enumerate(line for inner in item for line in _displayed(inner))
            ]
    return []


def _displayed(block: Block) -> list[str]:
    return [
        rf"\quad \displaystyle {line}" if isinstance(block, Equations) else line for line in _lines(block)
    ]


def _bare(blocks: Sequence[Block]) -> str:
    lines = [line for block in blocks for line in (_lines if len(blocks) == 1 else _displayed)(block)]
    return lines[0] if len(lines) == 1 else _stack(lines) if lines else r"\text{none}"
