"""A text, plain or LaTeX, cut into statements: rows are joined, and punctuation and labels dropped."""

import re
from collections.abc import Collection, Iterator
from itertools import groupby

from .errors import ModelError, Place
from .functions import CALLS
from .limits import MAX_CHARACTERS, MAX_LINES, MAX_NESTING, too_deep
from .pasted import left_names, pasted_tokens
from .pasted_forms import LINE_END, ROW_END
from .tokens import Token, canonical_name, line_tokens

Row = list[Token]

_LATEX = re.compile(r"\\(?!\s*$)|[$&]|\^\{['*]\}|\\\\\s*$")
# What Python makes of \beta, \frac, \alpha, \varepsilon, \tau, \theta, \times and \rho in a plain string.
_EATEN = re.compile(r"[\a\b\v]|\f(?=rac)|\t(?=(?:au|heta|imes|ext|ilde|ag)(?![a-z]))|\r(?=ho|ight)")
_LABEL = re.compile(r"\((?:[1-9]\d{0,2}(?:\.\d+)*[a-z]?|[A-Z]\.\d+)\)")
_JOINS = ("+", "-", "*", "/", "^", "=", "\\")

_TWO_SHAPED = re.compile(
    r"(?:\\(?P<var>var)?(?P<name>epsilon|theta|rho|phi)(?![A-Za-z])|(?P<letter>[εϵθϑρϱφϕ]))"
    r"(?P<index>_\{[^{}]{0,40}\}|_\w|[0-9₀-₉]*)"
)


def _lines(text: str, source: str, first_line: int) -> list[str]:
    if len(text) > MAX_CHARACTERS:
        problem = f"the text is longer than the limit of {MAX_CHARACTERS} characters"
        raise ModelError(problem, "Name repeated parts, and put measured values in a table.", Place(source))
    eaten = _EATEN.search(text) or re.search(r"(?<=[-+*(\w] )\n(?=u\b[^=\n]*$|u_)", text, re.MULTILINE)
    if eaten:
        before = text[: eaten.start()].split("\n")
        shown = before[-1] + text[eaten.start() :][:40].encode("unicode_escape").decode()
        raise ModelError(
            "a backslash was read as an escape, as happens in a Python string",
            'Put r before the string, as in r"""...""".',
            Place(source, first_line + len(before) - 1, len(before[-1]) + 1, shown),
        )
    return re.split(r"\r\n|[\r\n\x85\u2028\u2029]", text)


def _latex_lines(lines: list[str]) -> Iterator[bool]:
    """For each line, whether it has LaTeX in it or stands inside a displayed formula."""
    dollars = depth = 0
    for line in lines:
        code = re.sub(r'"[^"]*"|#.*', "", line)
        yield bool(dollars % 2 or depth > 0 or _LATEX.search(code) or code.lstrip().startswith("%"))
        dollars += len(re.findall(r"\$+", code))
        depth += len(re.findall(r"\\begin\b|(?<!\\)\\\[", code)) - len(re.findall(r"\\end\b|\\\]", code))


def rows(text: str, source: str, first_line: int = 1, names: Collection[str] = ()) -> list[tuple[Row, bool]]:
    """The tokens of each line or LaTeX row, and whether it is LaTeX. ``names`` are kept whole."""
    lines = _lines(text, source, first_line)
    found: list[tuple[Row, bool]] = []
    marked = zip(_latex_lines(lines), enumerate(lines, first_line), strict=True)
    for is_latex, run in groupby(marked, key=lambda entry: entry[0]):
        numbers, texts = zip(*(line for _, line in run), strict=True)
        if is_latex:
            names = {*names, *left_names(text)} if not any(latex for _, latex in found) else names
            tokens = pasted_tokens(texts, source, numbers[0], names)
            parts = groupby(tokens, key=lambda token: token.is_among(LINE_END, ROW_END))
            found += [(list(part), True) for is_end, part in parts if not is_end]
        else:
            found += [(line_tokens(line, source, n), False) for n, line in zip(numbers, texts, strict=True)]
    return [(row, is_latex) for row, is_latex in found if row]


def _is_label(tokens: Row) -> bool:
    return bool(_LABEL.fullmatch("".join(token.text for token in tokens)))


def _without_label(row: Row, awaited: bool) -> Row:
    """The row without an equation number at either end. ``awaited``: the row before ended in an operator."""
    for size in range(3, min(len(row), 5) + 1):
        if not awaited and _is_label(row[:size]) and (size == len(row) or row[size].gap > 1):
            return _without_label(row[size:], awaited)
        if size < len(row) and _is_label(row[-size:]):
            before, opening = row[-size - 1], row[-size]
            if before.is_among(*_JOINS, "<", ">", "<=", ">=") or before.text in CALLS:
                return row
            if before.is_among(",", ".", ";") or opening.gap > 1:
                return row[:-size]
            if opening.gap:
                remedy = "Remove an equation number; put * before a factor."
                raise ModelError("this may be an equation number or a factor", remedy, opening.place)
    return row


def _has_equals(row: Row) -> bool:
    return any(token.is_among("=") for token in row)


def _joined(found: list[tuple[Row, bool]]) -> list[Row]:
    """Rows joined inside brackets and across an operator. A row of LaTeX with no = always goes on."""
    joined: list[Row] = []
    depth, complete = 0, False
    for at, (row, is_latex) in enumerate(found):
        last = joined[-1][-1] if joined else None
        awaited = last is not None and (depth > 0 or last.is_among(*_JOINS))
        row = _without_label(row, awaited and depth <= 0)
        if not row or [token.text for token in row] == ["and"]:
            continue
        is_left_side = at + 1 < len(found) and found[at + 1][0][0].is_among("=") and not awaited
        if last is not None and last.is_among("\\"):
            joined[-1][-1:] = row
        elif last is None or (
            complete and (is_left_side or _has_equals(row)) and not row[0].is_among(*_JOINS)
        ):
            joined.append(row)
            depth, complete = 0, False
        elif awaited or row[0].is_among(*_JOINS) or (is_latex and complete):
            joined[-1] += row
        else:
            joined.append(row)
            depth, complete = 0, False
        complete = complete or _has_equals(row)
        for token in row:
            depth += token.nesting
            if depth > 3 * MAX_NESTING:
                raise too_deep(token.place)
    return joined


def _cut(row: Row) -> Iterator[Row]:
    """Equations that share a row: parted by a semicolon, or by a comma or a wide gap before another =."""
    start, depth, mark, complete = 0, 0, None, False
    for at, token in enumerate(row):
        if depth <= 0 and token.is_among(";"):
            yield row[start:at]
            start, mark, complete = at + 1, None, False
        elif depth <= 0 and token.is_among("="):
            if complete and mark is not None:
                yield row[start:mark]
                start = mark
            mark, complete = None, True
        elif depth <= 0 and complete and not row[at - 1].is_among(*_JOINS) and not token.is_among(*_JOINS):
            is_parted = row[at - 1].text in (",", "and") or (token.gap > 1 and mark is None)
            mark = at if is_parted else mark
        depth += token.nesting
    yield row[start:]


def _trimmed(row: Row) -> Row:
    while row and (row[-1].is_among(",", ".", "\\") or row[-1].text == "and"):
        row = row[:-1]
    is_range = [token.text for token in row[-3:]] in (["t", ">", "0"], ["t", ">=", "0"])
    return _trimmed(row[:-3]) if is_range and (row[-3].gap > 1 or row[-4:][0].is_among(",")) else row


def _refuse_letter_variants(text: str, source: str, first_line: int) -> None:
    """The two shapes of a Greek letter are one name here, but an author who uses both means two."""
    shapes: dict[tuple[str, str], bool] = {}
    for number, line in enumerate(text.splitlines(), first_line):
        for match in _TWO_SHAPED.finditer(line.partition("#")[0]):
            letter = match["name"] or canonical_name(match["letter"])
            variant = bool(match["var"]) or match["letter"] in tuple("εϑϱφ")
            if shapes.setdefault((letter, re.sub(r"[\W_]", "", match["index"])), variant) != variant:
                place = Place(source, number, match.start() + 1, line)
                problem = f"both shapes of {letter} are used, and they are one name here"
                raise ModelError(problem, "Use one shape, or give one of them a subscript.", place)


def statements(text: str, source: str, first_line: int = 1, names: Collection[str] = ()) -> list[Row]:
    """The tokens of each equation of a text."""
    _refuse_letter_variants(text, source, first_line)
    joined = _joined(rows(text, source, first_line, names))
    found = [tokens for row in joined for part in _cut(row) if (tokens := _trimmed(part))]
    if len(found) > MAX_LINES:
        problem = f"there are more equations than the limit of {MAX_LINES}"
        raise ModelError(problem, "Merge compartments.", found[MAX_LINES][0].place)
    return found
