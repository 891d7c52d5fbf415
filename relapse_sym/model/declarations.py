"""The lines of a model: their left-hand sides, and their right-hand sides in SymPy."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Literal

import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef

from .errors import ModelError, Place
from .expressions import Scope, formula
from .statements import Row, statements
from .syntax import Node, parse_tokens
from .tokens import canonical_name

Kind = Literal["differential", "algebraic", "function", "transport", "boundary"]

_NAME = r"[A-Za-z]\w*"
_LEFT_SIDES: tuple[tuple[Kind, str], ...] = (
    ("differential", rf"(?P<name>{_NAME})'(?:\(t\))?"),
    ("boundary", rf"(?P<name>{_NAME})\((?:t,0|0,t)\)"),
    ("algebraic", rf"(?P<name>{_NAME})(?:\(t\))?"),
    ("function", rf"(?P<name>{_NAME})\((?P<arguments>{_NAME}(?:,{_NAME})*)\)"),
)
# These are matched once arguments and brackets are struck out.
_DERIVATIVES: tuple[tuple[Kind, str], ...] = (
    ("differential", rf"d(?P<name>{_NAME})/dt"),
    ("differential", rf"d/dt\*?(?P<name>{_NAME})"),
    ("transport", rf"d(?P<name>{_NAME})/dt\+d(?P=name)/d(?P<arguments>{_NAME})"),
    ("transport", rf"d(?P<name>{_NAME})/d(?P<arguments>{_NAME})\+d(?P=name)/dt"),
    ("transport", rf"d/dt(?P<name>{_NAME})\+d/d(?P<arguments>{_NAME})(?P=name)"),
    ("transport", rf"d_t(?P<name>{_NAME})\+d_(?P<arguments>{_NAME})(?P=name)"),
    ("transport", rf"(?P<name>{_NAME})_t\+(?P=name)_(?P<arguments>{_NAME})"),
    ("transport", rf"d/dt\+d/d(?P<arguments>{_NAME})\*(?P<name>{_NAME})"),
    ("transport", rf"d/d(?P<arguments>{_NAME})\+d/dt\*(?P<name>{_NAME})"),
    ("transport", rf"d_t\+d_(?P<arguments>{_NAME})\*(?P<name>{_NAME})"),
)


@dataclass(frozen=True)
class Line:
    """One statement as typed. ``arguments`` are a function's, or the age of a transport equation."""

    kind: Kind
    name: str
    arguments: tuple[str, ...]
    right: Node
    place: Place
    of_time: bool = False  # the left side shows (t)


@dataclass(frozen=True)
class Declaration:
    """One statement in SymPy, with variables as functions of time. An unspecified function has no rhs.

    ``typed`` is the right-hand side in the author's order, where it was given as text.
    """

    kind: Kind
    name: str
    arguments: tuple[sp.Symbol, ...]
    rhs: Expr | None
    place: Place
    typed: Node | None = field(default=None, compare=False)


def _left_side(tokens: Row) -> tuple[Kind, re.Match[str]] | None:
    if len(tokens) > 80 or any(token.kind == "string" or len(token.text) > 60 for token in tokens):
        return None
    left = "".join(token.text for token in tokens)
    struck = re.sub(r"(?<=\w)\((?:t|t,\w+|\w+,t)\)", "", left)
    struck = re.sub(r"^\((.*\+.*)\)\*?(\w+)$", r"\1*\2", struck)  # (d/dt + d/da) i
    struck = re.sub(r"[][(){}]", "", struck)
    side_by_side = [token.kind for token in tokens[:2]] == ["name", "name"]
    for text, patterns in ((struck, _DERIVATIVES), ("" if side_by_side else left, _LEFT_SIDES)):
        for kind, pattern in patterns:
            if match := re.fullmatch(pattern, text):
                return kind, match
    return None


def _unreadable(tokens: Row) -> ModelError:
    left, place = "".join(token.text for token in tokens), tokens[0].place
    if re.search(r"'\(t-|\(t-[^=]{0,80}\)(?:'|/\W*dt)|d/\W*dt.*\(t-", left):
        problem = "the derivative of a delayed value makes a neutral equation, which is not supported"
        return ModelError(problem, "Only X'(t) may stand on the left.", place)
    if start := re.fullmatch(r"(\w+)\(0(?:,\w+)?\)", left):
        remedy = f"Give it under [initial] in a file, or as initial={{'{start[1]}': ...}}."
        return ModelError(f"{left:.40} is an initial value, not an equation", remedy, place)
    remedy = "Write X' = ..., dX/dt = ..., X = ... or f(x) = ...; give a second derivative two lines."
    return ModelError(f"cannot read the left-hand side {left:.40}", remedy, place)


def _lines(tokens: Row) -> Iterator[Line]:
    """The line of a statement; a chain such as ``i(t, 0) = B(t) = ...`` makes one line for each link."""
    cuts, depth = list[int](), 0
    for at, token in enumerate(tokens):
        depth += token.nesting
        if token.is_among("=") and (depth <= 0 or not cuts):
            cuts.append(at)
    sides = [tokens[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(tokens)], strict=True)]
    if not cuts or not all(sides):
        raise ModelError(
            "this line is not an equation", "Write X' = ..., X = ... or f(x) = ...", tokens[0].place
        )
    for at, (left, right) in enumerate(zip(sides, sides[1:], strict=False)):
        found = _left_side(left)
        if at and (found is None or found[0] != "algebraic"):
            raise ModelError(
                "a second = stands in this equation", "Write one equation a line.", tokens[cuts[at]].place
            )
        if found is None:
            raise _unreadable(left)
        kind, match = found
        arguments = tuple(filter(None, (match.groupdict().get("arguments") or "").split(",")))
        if len(set(arguments)) < len(arguments) or (kind == "transport" and arguments == ("t",)):
            raise ModelError("an argument is named twice", "Give each its own name.", left[0].place)
        if at + 1 < len(cuts) and _left_side(right) is None:
            continue  # refused at the next link
        _refuse_derivative(match["name"], right)
        text = "".join(token.text for token in left)
        if kind in ("transport", "boundary") and ",t)" in text:
            remedy = f"Write {match['name']}(t, a) and {match['name']}(t, 0)."
            raise ModelError("a density takes the time first and the age second", remedy, left[0].place)
        yield Line(kind, match["name"], arguments, parse_tokens(right), left[0].place, "(t)" in text)


def _refuse_derivative(name: str, right: Row) -> None:
    """``dX/dt`` on the right, which would otherwise be a quotient of two parameters."""
    words = [token for token in right if not token.nesting]
    for at in (at for at, token in enumerate(words) if token.is_among("/")):
        above = " ".join(token.text for token in words[max(0, at - 8) : at])
        below = " ".join(token.text for token in words[at + 1 : at + 3])
        if re.search(r"(?:^| )d(?: ?[A-Za-z]\w*(?: t\b[^*/]*)?)?$", above) and re.match(r"d ?t\b", below):
            raise ModelError(
                "a derivative on a right-hand side makes a neutral equation, which is not supported",
                "If the derivative is not delayed, put its own right-hand side in its place.",
                words[at].place,
            )
        if re.search(rf"(?:^| )d ?{name}(?: t , \w+)?$", above) and re.match(r"d ?(?:a|tau|theta)\b", below):
            remedy = f"Write d{name}/dt + d{name}/da = ..."
            raise ModelError("the derivative in age belongs on the left", remedy, words[at].place)


def read_lines(
    text: str, source: str = "equations", first_line: int = 1, names: Collection[str] = ()
) -> list[Line]:
    """The statements of a text. In LaTeX, ``names`` are not split into letters."""
    return [line for tokens in statements(text, source, first_line, names) for line in _lines(tokens)]


def declare(line: Line, scope: Scope) -> Declaration:
    """A line in SymPy."""
    arguments = tuple(sp.Dummy(name) for name in line.arguments)
    if line.kind == "function" and line.right.kind == "name" and line.right.text == "unspecified":
        return Declaration(line.kind, line.name, arguments, None, line.place)
    rhs = formula(line.right, scope.binding(dict(zip(line.arguments, arguments, strict=True))))
    return Declaration(line.kind, line.name, arguments, rhs, line.place, line.right)


def plain(expr: Expr) -> Expr:
    """A user's SymPy formula with exact numbers, and symbols known by their names alone."""
    swaps = {number: sp.Rational(repr(float(number))) for number in expr.atoms(sp.Float)}
    swaps |= {symbol: sp.Symbol(canonical_name(symbol.name)) for symbol in expr.free_symbols}
    swaps |= {
        bound: sp.Dummy(bound.name)
        for part in expr.atoms(sp.Integral)
        for bound in part.variables
        if bound not in expr.free_symbols
    }
    return expr.xreplace(swaps).replace(
        lambda part: isinstance(part, AppliedUndef),
        lambda call: sp.Function(canonical_name(call.func.__name__))(*call.args),
    )
