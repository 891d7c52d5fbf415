"""TOML as people write it: with LaTeX in any kind of string, and Greek letters as bare keys."""

import re
import tomllib
from decimal import Decimal
from typing import Any

from .errors import ModelError, Place

_PART = re.compile(
    r'''(?P<kept>\#[^\n]*|\'\'\'.*?\'\'\'(?!\')|\'[^\'\n]*\')
      | (?P<basic>"""(?:[^\\]|\\.)*?"""(?!")|"(?:[^"\\\n]|\\[^\n])*")
      | (?P<key>(?<![^\s{,])[\w∆]{1,60}(?=[^\S\n]*=))
      | (?P<space>[\xa0\u2000-\u200b\u202f\u3000])''',
    re.VERBOSE | re.DOTALL,
)
# An escape that TOML lacks, or a LaTeX command that begins like one of TOML's.
_LATEX = re.compile(
    r"""\\(?:[^btnfruU"\\\s]|b[a-z]|f[a-z]|r(?:ho|ight|m\b)|t(?:au|heta|imes|ext|ilde|ag|frac|anh)
        |n(?:onumber|otag|eq\b|u(?![A-Za-z])(?!\w*(?:'|\([\w, ]*\))?\s*=))|[uU](?![0-9A-Fa-f]{4}))""",
    re.VERBOSE,
)
_HINTS = {
    "[“”‘’„]": 'Replace the curly quotes by plain ones, as in name = "SIR".',
    r"=\s*-?\d+,\d": "Write decimals with a point, as in 0.5.",
    r"=\s*-?(?:\.\d|\d+\.(?!\d))": "TOML needs a digit on both sides of the point, as in 0.5.",
    r"^[^=\"]*'\s*=": 'Put the equations between triple quotes: equations = """...""".',
    "": 'Put formulas, fractions and names in quotes, as in d = "1/7300".',
}


def _as_meant(part: re.Match[str]) -> str:
    text = part[0]
    if part.lastgroup == "space":
        return " "
    if part.lastgroup == "key" and not text.isascii():
        return f'"{text}"'
    if part.lastgroup == "basic":
        escapes = text.replace("\\\\", "")
        is_multiline = text.startswith('"""') and "\n" in text
        if _LATEX.search(escapes) or (is_multiline and re.search(r"\\nu(?![A-Za-z])", escapes)):
            return re.sub(r'\\(?:"|(\\)?)', lambda x: x[0] if x[0] == '\\"' else x[0] * 2, text)
    return text


def read_toml(text: str, name: str) -> dict[str, Any]:
    """The content, with exact decimals. A string that has LaTeX in it is taken letter for letter."""
    try:
        return tomllib.loads(_PART.sub(_as_meant, text), parse_float=Decimal)
    except RecursionError:
        raise ModelError("the lists of this file nest too deeply", "Remove brackets.", Place(name)) from None
    except (ValueError, ArithmeticError) as error:
        message = str(error)
    found = re.search(r" \(at line (\d+), column (\d+)\)", message)
    place = Place(name)
    if found:
        number, column = map(int, found.groups())
        line = text.split("\n")[number - 1]
        place, message = Place(name, number, min(column, len(line) + 1), line), message[: found.start()]
    remedy = next(hint for pattern, hint in _HINTS.items() if re.search(pattern, place.text[:500]))
    if "overwrite" in message or "twice" in message:
        remedy = "This key or table stands twice; keep one."
    raise ModelError(f"this is not valid TOML: {message:.200}", remedy, place)
