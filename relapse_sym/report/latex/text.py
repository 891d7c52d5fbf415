"""Users' text and numbers in LaTeX. The result is ASCII, so that any engine sets it."""

import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import groupby

from ...model.tokens import GREEK, unstyled

_MATH = {
    **{letter: f"\\{name}" for letter, name in GREEK.items()},
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{"\\": r"\backslash", "^": r"{}^\wedge", "~": r"{\sim}", "<": "{<}", ">": "{>}", "|": "|", "*": "{*}"},
    **{"≤": r"{\le}", "≥": r"{\ge}", "≠": r"{\ne}", "≈": r"{\approx}", "±": r"{\pm}", "×": r"{\times}"},
    **{
        "·": r"{\cdot}",
        "∞": r"\infty",
        "→": r"{\to}",
        "∂": r"\partial",
        "°": r"{}^\circ",
        "ε": r"\varepsilon",
    },
    **{"<=": r"{\le}", ">=": r"{\ge}", "R0": r"\mathcal{R}_0"},
}
_PLAIN = {
    "‘": "'",
    "’": "'",
    "′": "'",
    "`": "'",
    "“": "''",
    "”": "''",
    '"': "''",
    "−": "-",
    "–": "-",
    "—": "-",
}
_LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L"}
# A combining accent: its command in text, and in mathematics.
_ACCENTS = {
    "\u0300": ("`", "grave"),
    "\u0301": ("'", "acute"),
    "\u0302": ("^", "hat"),
    "\u0303": ("~", "tilde"),
    "\u0304": ("=", "bar"),
    "\u0306": ("u", "breve"),
    "\u0307": (".", "dot"),
    "\u0308": ('"', "ddot"),
    "\u030a": ("r", "mathring"),
    "\u030b": ("H", "ddot"),
    "\u030c": ("v", "check"),
    "\u0327": ("c", ""),
}


def _pieces(text: str, in_math: bool) -> Iterator[tuple[bool, str]]:
    """The LaTeX of each character, and whether it is mathematics."""
    for part in re.findall(r"\bR0\b|[<>]=|.", unstyled(unicodedata.normalize("NFC", text)), re.DOTALL):
        base, *marks = list(unicodedata.normalize("NFD", part))
        kind = unicodedata.decomposition(base)
        if part in _MATH:
            yield True, _MATH[part]
        elif part.isspace() or unicodedata.category(part) in ("Cc", "Cf"):
            yield False, " "
        elif part.isascii() or part in _PLAIN:
            yield False, _PLAIN.get(part, part)
        elif part in _LETTERS:
            yield False, _LETTERS[part] if in_math else f"\\{_LETTERS[part]}{{}}"
        elif base.isascii() and base.isalpha():
            accent = _ACCENTS.get(marks[0], ("", ""))[in_math]
            letter = f"\\text{{{base}}}" if in_math and accent else base
            yield bool(in_math and accent), f"\\{accent}{{{letter}}}" if accent else base
        elif kind.startswith(("<sub>", "<super>")) and re.fullmatch(
            "[a-z0-9]", x := unicodedata.normalize("NFKC", base)
        ):
            yield True, f"{{}}{'_' if kind.startswith('<sub>') else '^'}{{{x}}}"
        elif base in _MATH:
            yield True, _MATH[base]
        else:
            yield False, "..." if part == "…" else f"(U+{ord(part):04X})"


def _runs(text: str, in_math: bool) -> Iterator[tuple[bool, str]]:
    for is_math, run in groupby(_pieces(text, in_math), key=lambda piece: piece[0]):
        yield is_math, (" " if is_math else "").join(tex for _, tex in run)


def escaped(text: str) -> str:
    """Any text, for LaTeX's text mode. A character that the standard fonts lack is shown by its code."""
    tex = "".join(f"\\({tex}\\)" if is_math else tex for is_math, tex in _runs(text, in_math=False))
    return re.sub(r"-(?=-)", "-{}", re.sub(r"^\[", "{[}", tex))


def math_text(text: str) -> str:
    """Any text, for math mode. Special characters stand outside \\text, where MathJax reads them too."""
    return "".join(tex if is_math else f"\\text{{{tex}}}" for is_math, tex in _runs(text, in_math=True))


def decimal(digits: str) -> str:
    """``2.5e-03`` as a power of ten."""
    mantissa, _, exponent = digits.lower().partition("e")
    power = f"10^{{{int(exponent or 0)}}}"
    return mantissa if not exponent else power if mantissa == "1" else rf"{mantissa} \times {power}"


def number(value: complex, digits: int = 6) -> str:
    """A real or complex number, rounded."""
    value = complex(value)
    if value.imag:
        sign = "+" if value.imag > 0 else "-"
        return rf"{number(value.real, digits)} {sign} {number(abs(value.imag), digits)}\,i"
    if not math.isfinite(value.real):
        return r"\text{unknown}" if math.isnan(value.real) else "-" * (value.real < 0) + r"\infty"
    return decimal(f"{value.real + 0.0:.{digits}g}")
