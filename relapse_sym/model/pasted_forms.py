"""The LaTeX forms that span many tokens: integrals, cases, sums in braces and absolute values."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate

from .errors import ModelError, Place
from .limits import MAX_NESTING, too_deep
from .tokens import Token

# Marks of layout, which no statement keeps.
CELL, LINE_END, ROW_END = "&", "\n", "\\\\"

_MAX_INTEGRAND = 2000  # tokens

Limits = tuple[list[Token], list[Token]]


def operator(text: str, place: Place) -> Token:
    return Token("operator", text, place)


def group(tokens: Sequence[Token], place: Place, brackets: str = "{}") -> list[Token]:
    """The tokens in brackets. Curly ones never make a call of the name before them."""
    return [operator(brackets[0], place), *tokens, operator(brackets[1], place)]


def _call(name: Token, arguments: Sequence[Sequence[Token]]) -> list[Token]:
    inner = [token for argument in arguments for token in (operator(",", name.place), *argument)]
    return [name, *group(inner[1:], name.place, "()")]


def _split(tokens: Sequence[Token], mark: str) -> list[list[Token]]:
    parts: list[list[Token]] = [[]]
    for token in tokens:
        if token.is_among(mark):
            parts.append([])
        elif not token.is_among(LINE_END):
            parts[-1].append(token)
    return [part for part in parts if part]


def cases(body: Sequence[Token], place: Place) -> list[Token] | None:
    """Rows of ``value & condition`` as piecewise(...), which is 0 where no condition holds.

    None if the rows are something else, such as a system of equations.
    """
    rows = [_split(row, CELL) for row in _split(body, ROW_END)]
    if not rows or len(rows[0]) < 2 or any(token.is_among("=") for token in [*rows[0][0], rows[0][1][0]]):
        return None
    if not any(token.is_among("<", "<=", ">", ">=", "=", "!=") for cell in rows[0][1:] for token in cell):
        return None
    arguments: list[list[Token]] = []
    for value, *cells in filter(None, rows):
        test = [replace(t, text="==") if t.is_among("=") else t for cell in cells for t in cell]
        test = test[1:] if test and test[0].is_among(",") else test
        for part in (value, test):
            while part and part[-1].is_among(",", ".", ";"):
                part.pop()
        if not test or test[0].text in ("otherwise", "else", "elsewhere"):
            return _call(Token("name", "piecewise", place), [*arguments, value])
        arguments += [value, test]
    return _call(Token("name", "piecewise", place), [*arguments, [Token("number", "0", place)]])


def with_integrals(tokens: list[Token], limits: Mapping[Place, Limits]) -> list[Token]:
    """Each integral sign, with all up to its differential, as integral(...); the innermost first."""
    for at in reversed(range(len(tokens))):
        sign = tokens[at]
        if sign.text == "integral" and sign.place in limits and sign.kind == "name":
            if at + 1 < len(tokens) and tokens[at + 1].place == sign.place:
                continue  # done already, in an inner group
            body, variable, end = _integrand(tokens, at + 1, sign.place)
            if sum(token.text == "integral" for token in body) > MAX_NESTING:
                raise too_deep(sign.place)
            tokens[at:end] = _call(sign, [body, [variable], *limits[sign.place]])
    return tokens


def _integrand(tokens: list[Token], start: int, place: Place) -> tuple[list[Token], Token, int]:
    """The integrand that begins here, its variable, and where the differential ends.

    ``d`` may also be a death rate. The differential is the ``d x`` after which x is no longer used.
    """
    marks, depth, stop = [], 0, start
    last = min(len(tokens), start + _MAX_INTEGRAND)
    while stop < last and depth >= 0 and (depth or not tokens[stop].is_among("=", ",", ";")):
        token = tokens[stop]
        if not depth and token.text == "d" and stop + 1 < len(tokens) and tokens[stop + 1].kind == "name":
            marks.append(stop)
        depth += token.nesting
        stop += 1

    def body(end: int) -> list[Token]:
        kept = [token for token in tokens[start:end] if not token.is_among(CELL, LINE_END, ROW_END)]
        return (kept[:-1] if kept and kept[-1].is_among("*") else kept) or [Token("number", "1", place)]

    def rest_of_term(at: int) -> list[Token]:
        rest, depth = [], 0
        for token in tokens[at:stop]:
            if not depth and (token.is_among("+", "-", ROW_END, LINE_END) or token.text == "integral"):
                break
            depth += token.nesting
            rest.append(token)
        return [token for token in rest if not token.is_among(CELL, ".")]

    def is_argument(at: int) -> bool:
        before = " ".join(token.text for token in tokens[start:at])
        return any(f"{lead} {tokens[at + 1].text} )" in before for lead in ("(", ",", "t -", "t +"))

    for at in sorted(marks[:MAX_NESTING], key=is_argument, reverse=True):
        name, rest = tokens[at + 1], rest_of_term(at + 2)
        before = {token.text for token in tokens[start:at]} - {"t"}
        if name.text in before and all(token.text != name.text for token in rest):
            return body(at), name, at + 2
        if [token.text for token in rest[:3:2]] == ["(", ")"] and not any(x.kind == "name" for x in rest[3:]):
            slope = [name, operator("'", name.place), *rest[:3]]  # dP(s), with no ds after it
            return [*group(body(at), place), *slope], rest[1], at + 5
    for at in marks[:MAX_NESTING]:
        if tokens[at + 1].text != "t" and not any(x.kind == "name" for x in rest_of_term(at + 2)):
            return body(at), tokens[at + 1], at + 2
    raise ModelError("cannot find where this integral ends", "End it with its differential, as in ds.", place)


def is_sum(tokens: Sequence[Token]) -> bool:
    depths = accumulate(token.nesting for token in tokens)
    return any(token.is_among("+", "-") and not depth for token, depth in zip(tokens, depths, strict=True))


def inside_bars(tokens: Sequence[Token]) -> bool:
    """Whether the innermost open bracket is that of an absolute value, with something in it."""
    depth = 0
    for at in range(len(tokens) - 1, 0, -1):
        depth += tokens[at].nesting
        if depth > 0:
            return tokens[at - 1].text == "abs" and not tokens[-1].is_among("(", "+", "-", "*", "/")
    return False
