"""A line of plain text to tokens, each with its place. Unicode spellings become their ASCII ones here."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

from .errors import ModelError, Place
from .limits import MAX_NESTING, MAX_TOKENS, too_deep

_GREEK_NAMES = """alpha beta gamma delta epsilon epsilon zeta eta theta theta iota kappa lambda mu mu nu xi pi
    rho rho sigma tau upsilon phi phi chi psi omega
    Gamma Delta Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega Omega"""
GREEK = dict(zip("αβγδεϵζηθϑικλμµνξπρϱστυφϕχψωΓΔ∆ΘΛΞΠΣΥΦΨΩ\u2126", _GREEK_NAMES.split(), strict=True))
GREEK_NAMES = frozenset(GREEK.values())
OPERATORS = {
    **dict.fromkeys("−–—‐‑", "-"),
    **dict.fromkeys("·×⋅∗∙", "*"),
    **dict.fromkeys("′’´ʹ", "'"),
    **dict.fromkeys("÷⁄∕", "/"),
    **dict.fromkeys("≤⩽", "<="),
    **dict.fromkeys("≥⩾", ">="),
    **{"**": "^", "≠": "!=", "≈": "~", ":=": "="},
}
OPENING, CLOSING = ("(", "[", "{"), (")", "]", "}")

_SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ"
_GREEK = "".join(GREEK)
_SUFFIX = rf"(?:_(?:[A-Za-z0-9]+|[{_GREEK}]|\{{[A-Za-z0-9{_GREEK}]+\}})|[{_SUBSCRIPTS}]+)*(?:_(?![\w{{\\(]))?"
_DOTTED = "ȦȧḂḃĊċḊḋĖėḞḟĠġḢḣİṀṁṄṅṖṗṘṙṠṡṪṫẆẇẊẋẎẏŻż"
_TOKEN = re.compile(
    rf"""(?P<space>[\s\u200b-\u200f\u2060-\u2062\ufeff\xad]+)
      | (?P<comment>\#.*)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
      | (?P<dotted>(?:[{_DOTTED}]|[A-Za-z]\u0307)[0-9]*{_SUFFIX})
      | (?P<name>(?:[A-Za-z][A-Za-z0-9]*|[{_GREEK}][0-9]*|∂){_SUFFIX}
            (?:\.(?:[A-Za-z][A-Za-z0-9]*|[{_GREEK}][0-9]*){_SUFFIX})?|∞)
      | (?P<string>"[^"]*")
      | (?P<superscript>⁻?[⁰¹²³⁴-⁹]+)
      | (?P<operator>\*\*|<=|>=|==|!=|:=|[-+*/^()\[\]{{}},;.=<>~'\\{"".join(OPERATORS).replace(":", "")}])""",
    re.VERBOSE,
)
_STYLED = re.compile("[\U0001d400-\U0001d7ff\uff01-\uff5eℎ]")  # italic, bold and wide letters
_HINTS = {
    "∫": "Write integral(f, s, a, b).",
    "√": "Write sqrt(...).",
    "|": "Write abs(...).",
    "%": "Write a percentage as a decimal, and start a comment with #.",
    "∑": "Write the terms of the sum out.",
    **dict.fromkeys('“”"', 'Put a file name between plain double quotes: "file.csv".'),
}


@dataclass(frozen=True)
class Token:
    kind: Literal["number", "name", "string", "operator"]
    text: str
    place: Place
    gap: int = 0  # the white space before it: none, one space, or 2 for more

    def is_among(self, *operators: str) -> bool:
        return self.kind == "operator" and self.text in operators

    @property
    def nesting(self) -> int:
        """1 for an opening bracket, -1 for a closing one, else 0."""
        return (self.text in OPENING) - (self.text in CLOSING) if self.kind == "operator" else 0


def unstyled(text: str) -> str:
    """The italic and bold letters of a word processor as plain ones, character for character."""
    return _STYLED.sub(lambda letter: unicodedata.normalize("NFKC", letter[0]), text)


@lru_cache(maxsize=4096)
def canonical_name(name: str) -> str:
    """``β₁`` or ``\\beta_{1}`` as ``beta_1``: the one spelling of a name."""
    name = re.sub(f"[{_SUBSCRIPTS}]+", lambda run: "_" + unicodedata.normalize("NFKC", run[0]), name)
    name = re.sub(r"\\(?:var(?=epsilon|phi|theta|rho))?|[{}]", "", unstyled(name))
    return "".join(GREEK.get(letter, letter) for letter in name.replace("∞", "inf").replace("∂", "d"))


@lru_cache(maxsize=4096)
def squeezed(name: str) -> str:
    """What ``beta_1`` and ``beta1`` share. Between digits the line stays: ``b1_10`` is not ``b11_0``."""
    return re.sub(r"(?<![0-9])_|_(?![0-9])", "", name)


def read_token(text: str, position: int, place: Place, gap: int) -> tuple[list[Token], int]:
    """The tokens of the word at this position, if any, and where it ends."""
    match = _TOKEN.match(text, position)
    if match is None:
        character = text[position]
        remedy = _HINTS.get(character, "Remove it. Names are made of Latin and Greek letters, digits and _.")
        raise ModelError(f"the character {character!r} has no meaning here", remedy, place)
    word, tokens = match[0], []
    match match.lastgroup:
        case "name":
            tokens = [Token("name", canonical_name(word), place, gap)]
        case "dotted":
            name = canonical_name(unicodedata.normalize("NFD", word).replace("\u0307", ""))
            tokens = [Token("name", name, place, gap), Token("operator", "'", place)]
        case "number":
            tokens = [Token("number", word.replace("−", "-"), place, gap)]
        case "string":
            tokens = [Token("string", word[1:-1], place, gap)]
        case "operator":
            tokens = [Token("operator", OPERATORS.get(word, word), place, gap)]
        case "superscript":
            sign = [Token("operator", "-", place)] * word.startswith("⁻")
            digits = unicodedata.normalize("NFKC", word.lstrip("⁻"))
            tokens = [Token("operator", "^", place), *sign, Token("number", digits, place)]
    return tokens, match.end()


def line_tokens(line: str, source: str, number: int) -> list[Token]:
    """The tokens of one line of plain text."""
    tokens: list[Token] = []
    text, position, gap, depth = unstyled(line), 0, 2, 0
    while position < len(text):
        place = Place(source, number, position + 1, line)
        found, end = read_token(text, position, place, gap)
        depth += found[0].nesting if found else 0
        if depth > MAX_NESTING:
            raise too_deep(place)
        if len(tokens) > MAX_TOKENS:
            problem = f"this line is longer than the limit of {MAX_TOKENS} names, numbers and signs"
            raise ModelError(problem, "Name its parts on lines of their own.", place)
        gap = 0 if found else min(2, len(text[position:end].expandtabs()))
        tokens += found
        position = end
    return tokens
