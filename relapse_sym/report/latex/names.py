"""Names in the field's notation. The labels are valid in LaTeX, MathJax and Matplotlib alike."""

import re
from collections.abc import Collection, Mapping
from typing import Any

from ...model.build import named
from ...model.errors import ModelError, Place
from ...model.syntax import parse
from ...model.tokens import GREEK_NAMES, canonical_name, squeezed
from .text import math_text

_ACCENTS = {"hat": "hat", "bar": "bar", "tilde": "tilde", "cal": "mathcal"}
_GREEK_HEAD = re.compile(rf"({'|'.join(sorted(GREEK_NAMES))})([0-9A-Z][A-Za-z0-9]*|[a-z][0-9]*)")
_COMMAND_NAMES = """
    varepsilon vartheta varphi varrho varsigma varpi varkappa ell hbar imath jmath partial infty nabla
    mathcal mathrm mathit mathbf mathsf mathtt mathbb mathfrak boldsymbol text operatorname
    hat widehat bar overline underline tilde widetilde dot ddot vec check breve acute grave
    star ast circ prime dagger ddagger bullet sharp flat pm mp cdot times to max min frac sqrt langle rangle
"""
# A user's symbol goes into a document that others compile, so it may only set letters and marks.
_COMMANDS = {*GREEK_NAMES, *_COMMAND_NAMES.split(), ",", "!"}


def _word(word: str, font: str) -> str:
    if word in GREEK_NAMES or word == "ell":
        return r"\varepsilon" if word == "epsilon" else f"\\{word}"
    is_short = len(word) == 1 or (font == "mathrm" and not re.search("[a-z]{3}", word))
    return word if is_short else f"\\{font}{{{word}}}"


def _whole(name: str) -> str:
    return r"\mathit{" + name.replace("_", r"\_") + "}"


def _split_head(head: str) -> list[str]:
    """``beta1``, ``muH`` and ``Sh`` as a letter and its subscript."""
    if head in GREEK_NAMES:
        return [head]
    match = _GREEK_HEAD.fullmatch(head) or re.fullmatch(r"([A-Za-z])([0-9]\w*|[a-z][0-9]*)", head)
    match = match or re.fullmatch("([a-z])([A-Z][A-Za-z0-9]{0,2})", head)
    return list(match.groups()) if match else [head]


def _checked(name: str, tex: Any) -> str:
    place = Place(f"symbols {name}")
    tex = tex.strip().strip("$") if isinstance(tex, str) else ""
    for command in re.findall(r"\\([A-Za-z]+|.|$)", tex):
        if command not in _COMMANDS:
            remedy = r"Use letters, fonts, accents and scripts, as in \hat{\beta}_h."
            raise ModelError(f"the command \\{command:.40} cannot stand in a symbol", remedy, place)
    bare = tex
    while (shorter := re.sub(r"\{[^{}]*\}", "x", bare)) != bare:
        bare = shorter
    is_plain = re.fullmatch(r"[A-Za-z0-9\\{}_^*'(),.+\-!/| ]{1,200}", tex) and "^^" not in tex
    if not is_plain or re.search(r"[{}]|[_^]$", bare):
        raise ModelError("this is not the LaTeX of a symbol", r'Write it as text, such as r"\omega".', place)
    return tex


class Notation:
    """The label of each name: the user's own, or else the customary one.

    ``names`` are the names in use, so that no two get one label. With ``exact``, labels load back as the
    same names.
    """

    def __init__(
        self, symbols: Mapping[Any, Any] | None = None, names: Collection[str] = (), exact: bool = False
    ) -> None:
        self.symbols = {name: _checked(name, tex) for name, tex in named(symbols, "symbols").items()}
        self.names, self.exact = frozenset(names), exact
        self._own = {squeezed(name): tex for name, tex in self.symbols.items() if name not in self.names}
        self._labels: dict[tuple[str, bool], str] = {}

    def __call__(self, name: str, dotted: bool = False) -> str:
        if (name, dotted) not in self._labels:
            self._labels[name, dotted] = self._label(name, dotted)
        return self._labels[name, dotted]

    def _label(self, name: str, dotted: bool) -> str:
        stem = name.rstrip("'")
        own = self.symbols.get(name) or self._own.get(squeezed(name))
        if own:
            head = re.match(r"(\\[A-Za-z]+|[A-Za-z])(?=[_^]|$)|.*", own)
            assert head is not None
            return rf"\dot{{{head[0]}}}{own[head.end() :]}" if dotted else own
        if stem != name:
            inner = self(stem)
            return (f"{{{inner}}}" if "^" in inner else inner) + name[len(stem) :]
        if name in ("lambda_", "lamda") and "lambda" not in self.names and not self.exact:
            return self("lambda", dotted)  # how Python users spell it
        if re.fullmatch(r"[A-Za-z]\w*_", name, re.ASCII):
            return rf"\dot{{{_whole(name)}}}" if dotted else _whole(name)
        if name.startswith("endemic."):
            return self(name.removeprefix("endemic.") + "_star", dotted)
        if name.startswith("disease_free."):
            return f"{{{self(name.removeprefix('disease_free.'), dotted)}}}^0"
        if name.endswith("_star") and name != "_star":
            inner = self(name.removesuffix("_star"), dotted)
            return f"{{{inner}}}^*" if "^" in inner else f"{inner}^*"
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]*(_[A-Za-z0-9]+)*", name):
            spelt = canonical_name(name)
            return self(spelt, dotted) if spelt != name else math_text(name)
        tex = self._customary(name, dotted)
        if self.exact and len(name) > 1 and parse(f"${tex}$").text != name + "'" * dotted:
            return rf"\dot{{{_whole(name)}}}" if dotted else _whole(name)
        return tex

    def _customary(self, name: str, dotted: bool) -> str:
        if name == "R0" and not dotted:
            return r"\mathcal{R}_0"
        first, *scripts = name.split("_")
        head, *joined = _split_head(first)
        if joined and "_".join([head, *joined, *scripts]) in self.names:
            head, joined = first, []
        tex = _word(head, "mathit")
        while scripts and scripts[0] in _ACCENTS and (scripts[0] != "cal" or re.fullmatch("[A-Z]", tex)):
            tex = f"\\{_ACCENTS[scripts.pop(0)]}{{{tex}}}"
        tex = rf"\dot{{{tex}}}" if dotted else tex
        if joined or scripts:
            tex += "_{" + ",".join(_word(script, "mathrm") for script in (*joined, *scripts)) + "}"
        # The outer braces show nothing, and tell the reader of LaTeX that the name has no underscore.
        return f"{{{tex}}}" if joined and self.exact else tex


def label(name: Any, symbols: Mapping[Any, Any] | None = None) -> str:
    """The math-mode label of a name, without dollar signs: ``I_star`` gives ``I^*``."""
    return Notation(symbols)(str(name))
