"""Text to tokens, each with its place. Unicode spellings become their ASCII ones here."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

from .errors import ModelError, Place

GREEK = dict(
    zip(
        "αβγδεϵζηθϑικλμµνξπρϱστυφϕχψωΓΔΘΛΞΠΣΥΦΨΩ",
        ["alpha", "beta", "gamma", "delta", "epsilon", "epsilon", "zeta", "eta", "theta", "theta", "iota", "kappa", "lambda", "mu", "mu", "nu", "xi", "pi", "rho", "rho", "sigma", "tau", "upsilon", "phi", "phi", "chi", "psi", "omega", "Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"],
        strict=True,
    )
)
_OPERATORS = {
    **dict.fromkeys("−–—‐", "-"),
    **dict.fromkeys("·×⋅∗", "*"),
    **dict.fromkeys("′’", "'"),
    **{"**": "^", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "÷": "/"},
}
_SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ"
_GREEK = "".join(GREEK)
_SUFFIX = rf"(?:_(?:[A-Za-z0-9]+|[{_GREEK}])|[{_SUBSCRIPTS}]+)*"
_TOKEN = re.compile(
    rf"""(?P<space>[^\S\n]+)
      | (?P<comment>\#.*)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
      | (?P<name>(?:[A-Za-z][A-Za-z0-9]*|[{_GREEK}][0-9]*){_SUFFIX}(?:\.[A-Za-z]\w*)?|[∞∂])
      | (?P<string>"[^"]*")
      | (?P<superscript>⁻?[⁰¹²³⁴-⁹]+)
      | (?P<operator>\*\*|<=|>=|==|!=|[-+*/^()\[\]{{}},;=<>~'\\{"".join(_OPERATORS)}])""",
    re.VERBOSE,
)
OPENING, CLOSING = "([{", ")]}"


@dataclass(frozen=True)
class Token:
    kind: Literal["number", "name", "string", "operator"]
    text: str
    place: Place
    spaced: bool = False  # white space stands before it


def canonical_name(name: str) -> str:
    """``β₁`` as ``beta_1``: the one spelling of a name."""
    name = re.sub(f"[{_SUBSCRIPTS}]+", lambda run: "_" + unicodedata.normalize("NFKC", run[0]), name)
    return "".join(GREEK.get(letter, letter) for letter in name.replace("∞", "inf").replace("∂", "d"))


def _line_tokens(line: str, source: str, number: int) -> list[Token]:
    tokens: list[Token] = []
    position, spaced = 0, True
    while position < len(line):
        place = Place(source, number, position + 1, line)
        match = _TOKEN.match(line, position)
        if match is None:
            raise ModelError(f"the character {line[position]!r} has no meaning here", "Remove it.", place)
        kind, text, position = match.lastgroup, match[0], match.end()
        if kind == "name":
            tokens.append(Token("name", canonical_name(text), place, spaced))
        elif kind == "number":
            tokens.append(Token("number", text.replace("−", "-"), place, spaced))
        elif kind == "string":
            tokens.append(Token("string", text[1:-1], place, spaced))
        elif kind == "operator":
            tokens.append(Token("operator", _OPERATORS.get(text, text), place, spaced))
        elif kind == "superscript":
            exponent = unicodedata.normalize("NFKC", text).replace("−", "-")
            tokens += [Token("operator", "^", place), Token("number", exponent, place)]
        spaced = kind == "space"
    return tokens


def _is_operator(token: Token, among: str) -> bool:
    return token.kind == "operator" and token.text in among


def statements(text: str, source: str, first_line: int = 1) -> list[list[Token]]:
    """The tokens of each statement. A line goes on inside brackets and across an operator."""
    found: list[list[Token]] = [[]]
    depth = 0
    for number, line in enumerate(text.splitlines(), first_line):
        tokens = _line_tokens(line, source, number)
        if tokens and found[-1]:
            open_ended = depth > 0 or _is_operator(found[-1][-1], "+-*/^=,\\")
            new_equation = any(token.text == "=" for token in tokens)
            if _is_operator(found[-1][-1], "\\"):
                found[-1].pop()
            elif new_equation and any(token.text == "=" for token in found[-1]):
                found.append([])
                depth = 0
            elif not open_ended and not _is_operator(tokens[0], "+-*/="):
                found.append([])
        for token in tokens:
            depth += _is_operator(token, OPENING) - _is_operator(token, CLOSING)
            if _is_operator(token, ";") and depth <= 0:
                found.append([])
            else:
                found[-1].append(token)
    return [tokens for tokens in found if tokens]
