"""Pasted LaTeX to the tokens of the plain language, each with its place in the LaTeX.

TeX's own rules hold: letters side by side are a product, a script takes one character or one group,
and other braces are invisible.
"""

import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import accumulate

from .errors import ModelError, Place, suggestion
from .functions import CALLS
from .limits import MAX_NESTING, too_deep
from .pasted_forms import (
    CELL,
    LINE_END,
    ROW_END,
    Limits,
    cases,
    group,
    inside_bars,
    is_sum,
    operator,
    with_integrals,
)
from .tokens import GREEK, GREEK_NAMES, Token, read_token, unstyled

_NAMES = {
    **{name: name for name in GREEK_NAMES},
    **{f"var{name}": name for name in ("epsilon", "theta", "phi", "rho", "kappa", "sigma")},
    **{name: name for name in ("exp", "log", "ln", "sin", "cos", "tanh", "min", "max")},
    **{"infty": "inf", "partial": "d", "ell": "ell", "land": "and", "wedge": "and", "lor": "or", "vee": "or"},
    "neg": "not",
}
_OPERATORS = {
    **dict.fromkeys(("cdot", "times", "ast"), "*"),
    **dict.fromkeys(("le", "leq", "leqslant"), "<="),
    **dict.fromkeys(("ge", "geq", "geqslant"), ">="),
    **dict.fromkeys(("ne", "neq"), "!="),
    **dict.fromkeys(("equiv", "coloneqq", "triangleq"), "="),
    **{"lt": "<", "gt": ">", "approx": "~", "div": "/", "{": "{", "}": "}"},
    **{"lbrace": "{", "rbrace": "}", "lbrack": "[", "rbrack": "]"},
}
ACCENTS = {"hat": "hat", "widehat": "hat", "bar": "bar", "overline": "bar", "tilde": "tilde"}
ACCENTS |= {"widetilde": "tilde", "mathcal": "cal", "mathscr": "cal"}
_WORDS = ("mathrm", "mathit", "operatorname", "text", "textrm", "textit", "mbox", "mathsf", "mathtt")
_FRACTIONS = ("frac", "dfrac", "tfrac", "cfrac")
_IGNORED = re.compile(
    r"""\\(?:[,;:! ]|(?:displaystyle|textstyle|nonumber|notag|limits|nolimits|rm|it|bf|mathbf|boldsymbol|bm
        |[Bb]igg?[lrm]?|hfill|smallskip|medskip|thinspace|enspace|allowdisplaybreaks)(?![A-Za-z])
        |(?:left|right)\s*\.|left\s*\\\{(?=\s*(?:\{\s*)?\\begin)|eqno\s*(?:\{[^{}]*\}|\([^()]*\)))
      | [^\S\n] | ~ | (?<![0-9])%.* | \#.*""",
    re.VERBOSE,
)
_WIDE_GAP = re.compile(
    r"\\q?quad(?![A-Za-z])|\\(?:tag|label|[hv]space|[hv]?phantom)\*?\s*\{(?:[^{}]|\{[^{}]*\})*\}"
)
_ROW_END = re.compile(r"\\\\\*?(?:\[-?[\d.]+\s*[a-z]{2}\])?|\\cr(?![A-Za-z])|\$+|\\[][()]")
_COMMAND = re.compile(r"\\([A-Za-z]+|.|$)", re.DOTALL)
_ENVIRONMENT = re.compile(r"\s*\{([A-Za-z]+)\*?\}")
_COLUMNS = re.compile(r"(?:\[[tbc]\])?\s*\{(?:[^{}]|\{[^{}]*\})*\}")
_STAR = re.compile(r"\s*(?:(?:\*|\\ast|\\star)|\{\s*(?:\*|\\ast|\\star)\s*\})")
_PRIME = re.compile(r"\s*(?:\\prime|\{\s*(?:\\prime|')\s*\})")
_LETTERS = re.compile(r"[A-Za-z]+[0-9]*")
_LEFT_NAME = re.compile(
    r"\\dot\s*\{\s*([A-Za-z]\w*)\s*\}|\\dot ([A-Za-z])"
    r"|\\d?frac\s*\{\s*d\s*([A-Za-z]\w*)(?:\(t\))?\s*\}\s*\{\s*d\s*t\s*\}"
    r"|^[\s$&]{0,40}([A-Za-z]\w*)'?(?:\([^()]{0,40}\))?[ &]{0,40}=",
    re.MULTILINE,
)
_JOINED = re.compile(r"\{(?!\{)\S*_\{\S+\}\}")
_HINTS = {
    **dict.fromkeys(("sum", "prod", "dots", "cdots", "ldots"), "Write the terms out."),
    **dict.fromkeys(("in", "forall"), "Write conditions as inequalities."),
    "%": "Write a percentage as a decimal.",
    "over": r"Write \frac{a}{b}.",
}


def left_names(text: str) -> set[str]:
    """The names that a text gives an equation, which are not split into factors."""
    return {"".join(groups) for groups in _LEFT_NAME.findall(text)}


def pasted_tokens(lines: Sequence[str], source: str, first_line: int, names: Collection[str]) -> list[Token]:
    """The tokens of these lines, with LINE_END and ROW_END among them."""
    reader = _Reader(lines, source, first_line, names)
    tokens = reader.sequence()
    # {\beta_{1}} is how `latex` writes beta1, to tell it from beta_1.
    places = defaultdict(set)
    for token in tokens:
        places[token.text].add(token.place)
    return [
        replace(token, text="".join(token.text.split("_", 1)))
        if token.kind == "name" and places[token.text] <= reader.joined
        else token
        for token in tokens
        if not token.is_among(CELL)
    ]


class _Reader:
    def __init__(self, lines: Sequence[str], source: str, first_line: int, names: Collection[str]) -> None:
        self.lines, self.source, self.first_line, self.names = lines, source, first_line, names
        self.text = unstyled("\n".join(lines))
        self.starts = [0, *accumulate(len(line) + 1 for line in lines)]
        # A line with * for products was typed, not pasted: its words are whole names.
        self.typed = [bool(re.search(r"[\w)} ]\*[ \w(\\]", re.sub(r"\^\s*\{?\s*\*", "", x))) for x in lines]
        self.position, self.depth, self.gap = 0, 0, 2
        self.joined: set[Place] = set()
        self.limits: dict[Place, Limits] = {}

    @property
    def place(self) -> Place:
        row = bisect_right(self.starts, self.position) - 1
        column = self.position - self.starts[row] + 1
        return Place(self.source, self.first_line + row, column, self.lines[row])

    def take(self, pattern: re.Pattern[str] | str) -> re.Match[str] | None:
        match = re.compile(pattern).match(self.text, self.position)
        if match:
            self.position = match.end()
        return match

    def skip(self) -> None:
        while True:
            if self.take(_WIDE_GAP):
                self.gap = 2
            elif self.take(_IGNORED):
                self.gap = max(self.gap, 1)
            else:
                return

    def sequence(self, opening: Place | None = None) -> list[Token]:
        """The tokens up to the end of the text, or of the group that began at ``opening``."""
        out: list[Token] = []
        braces: list[tuple[int, int, Place]] = []
        environments: list[int] = []
        while True:
            self.skip()
            place, start = self.place, self.position
            if self.position >= len(self.text):
                if braces or opening:
                    raise ModelError("this { is never closed", "Add }.", braces[-1][2] if braces else opening)
                break
            if self.take(r"\{"):
                braces.append((len(out), start, place))
                if len(braces) > MAX_NESTING:
                    raise too_deep(place)
            elif self.take(r"\}"):
                if not braces and opening:
                    break
                if not braces:
                    raise ModelError("this } closes nothing", "Remove it.", place)
                first, begin, _ = braces.pop()
                if 0 < len(out) - first <= 2 and _JOINED.fullmatch(self.text, begin, self.position):
                    self.joined.add(out[first].place)
                if self.take(r"(?=\s*\^)") and is_sum(out[first:]):
                    remedy = "Put the sum in round brackets, or remove the braces."
                    raise ModelError("braces do not show, so this power has two readings", remedy, place)
            elif self.take(r"\\begin(?![A-Za-z])"):
                self.begin()
                environments.append(len(out))
            elif self.take(r"\\end(?![A-Za-z])"):
                self.take(_ENVIRONMENT)
                self.end(out, environments.pop() if environments else len(out), place)
            elif self.take(r"[_^]"):
                self.script(out, self.text[start], place)
            else:
                self.item(out)
        return with_integrals(out, self.limits)

    def begin(self) -> None:
        name = self.take(_ENVIRONMENT)
        if name and name[1] in ("array", "alignat", "alignedat"):
            self.take(_COLUMNS)

    def end(self, out: list[Token], first: int, place: Place) -> None:
        value = cases(out[first:], place)
        self.take(r"\s*\\right\s*\\\}" if value is None else r"(?!)")
        out[first:] = value or [operator(ROW_END, place), *out[first:], operator(ROW_END, place)]

    def argument(self) -> list[Token]:
        """A group in braces, or else one character or command."""
        self.take(r"\s*")
        place, self.gap = self.place, 0
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise too_deep(place)
        out: list[Token] = []
        if self.take(r"\{"):
            out = [token for token in self.sequence(place) if not token.is_among(LINE_END, ROW_END, CELL)]
        elif single := self.take("[A-Za-z0-9]"):
            out = [Token("number" if single[0].isdigit() else "name", single[0], place)]
        elif self.take(rf"(?=[\\∞{''.join(GREEK)}])"):
            self.item(out)
        if not out:
            raise ModelError("an argument is missing here", "Put it between braces.", place)
        self.depth -= 1
        return out

    def script(self, out: list[Token], mark: str, place: Place) -> None:
        if mark == "_":
            self.rename(out, self.subscript(), place)
        elif self.take(_STAR):
            if self.take("_"):
                self.rename(out, self.subscript(), place)
            self.rename(out, "star", place)
        elif self.take(_PRIME):
            out.append(operator("'", place))
        else:
            if out and out[-1].text == "exp" and self.text[self.position - 2] == "}":
                out += group(self.argument(), place, "()")  # an upright e
                return
            exponent = self.exponent(place)
            if self.take("_"):
                self.rename(out, self.subscript(), place)
            out += [operator("^", place), *exponent]

    def exponent(self, place: Place) -> list[Token]:
        if self.take(r"(?=\s*\{\s*\(\s*[0-9]+\s*\)\s*\})"):
            raise ModelError(
                "this may be a label or a power", "Write a label as a subscript, and a power as ^{2}.", place
            )
        if self.take(r"(?=\s*\()"):
            return []  # typed as in the plain language
        if self.take(r"(?=\s*(?:[0-9][0-9.]*[0-9]|-))"):
            raise ModelError("this exponent is longer than one character", "Put it between braces.", place)
        return group(self.argument(), place)

    def subscript(self) -> str:
        words = {"+": "_plus_", "-": "_minus_", ",": "_", "*": "_star_"}
        typed = self.take("[A-Za-z0-9]+") if self.typed[self.place.line - self.first_line] else None
        plain = typed or self.take(r"\s*\{\s*([A-Za-z0-9]+)\s*\}")
        if plain:
            return plain[plain.lastindex or 0]
        tokens = self.argument()
        text = "".join(words.get(token.text, token.text) for token in tokens).strip("_")
        if not re.fullmatch(r"[A-Za-z0-9_]+", text):
            raise ModelError(
                "cannot make a name of this subscript", "Use letters and digits.", tokens[0].place
            )
        return text

    @staticmethod
    def rename(out: list[Token], suffix: str, place: Place) -> None:
        at = len(out) - 1
        while at >= 0 and out[at].is_among("'"):
            at -= 1
        if at < 0 or out[at].kind != "name":
            raise ModelError("this script does not follow a name", "Put it right after a letter.", place)
        name = f"{out[at].text}_{suffix}"
        out[at] = replace(out[at], text="R0" if name == "R_cal_0" else name)

    def item(self, out: list[Token]) -> None:
        place, gap, self.gap = self.place, self.gap, 0
        if self.take("\n"):
            found, self.gap = [operator(LINE_END, place)], 2
        elif self.take(_ROW_END):
            found, self.gap = [operator(ROW_END, place)], 2
        elif self.take("&"):
            found, self.gap = [operator(CELL, place)], gap
        elif bar := self.take(r"(?:\\(left|right)\s*)?(?:\||\\([lr]?)vert(?![A-Za-z]))"):
            side = (bar[1] or bar[2] or "")[:1]
            opens = side == "l" if side else not inside_bars(out)
            found = [Token("name", "abs", place), operator("(", place)] if opens else [operator(")", place)]
        elif self.take(r"\\(?:left|right)(?![A-Za-z])\s*"):
            found, self.gap = [], gap
        elif command := self.take(_COMMAND):
            found = self.command(command[1], place)
        elif word := self.take(_LETTERS):
            found = self.letters(word[0], place)
        elif letter := self.take(f"[{''.join(GREEK)}](?=_)"):
            found = [Token("name", GREEK[letter[0]], place)]
        else:
            found, self.position = read_token(self.text, self.position, place, gap)
        out += [replace(token, gap=gap) for token in found[:1]] + found[1:]

    def letters(self, word: str, place: Place) -> list[Token]:
        whole = self.take(r"(?:_[A-Za-z0-9]+)+(?=\()") if word.islower() and len(word) > 3 else None
        word += whole[0] if whole else ""
        differential = re.fullmatch("d[a-z]", word) and r"\int" in self.text
        typed = self.typed[place.line - self.first_line] and not differential
        if word in ("mu", "nu", "xi", "pi") and not (typed or word in self.names) and {*word} & {*self.names}:
            remedy = f"Write \\{word} for the Greek letter, or {' '.join(word)} for the product."
            raise ModelError(f"{word} may be one name or a product of letters", remedy, place)
        if typed or word in self.names or word in (*GREEK_NAMES, *CALLS, "and", "or", "inf", "unspecified"):
            return [Token("name", word, place)]
        if re.search("[a-z]{4}", word):
            remedy = rf"Write \mathit{{{word}}} for a name, or {' '.join(word)} for a product. Remove prose."
            raise ModelError(f"{word:.40} may be one name or a product of letters", remedy[:300], place)
        return [
            Token("name", letter[0], replace(place, column=place.column + letter.start()))
            for letter in re.finditer("[A-Za-z][0-9]*", word)
        ]

    def command(self, name: str, place: Place) -> list[Token]:
        if name in _NAMES:
            return [Token("name", _NAMES[name], place)]
        if name in _OPERATORS:
            return [operator(_OPERATORS[name], place)]
        if name in ("\n", ""):
            return [operator(LINE_END, place)]
        if name in _FRACTIONS:
            above, below = group(self.argument(), place), group(self.argument(), place)
            return group([*above, operator("/", place), *below], place)
        if name == "sqrt":
            root = self.take(r"\s*\[([0-9]+)\]")
            if not root:
                return [Token("name", "sqrt", place), *group(self.argument(), place, "()")]
            degree = [Token("number", "1", place), operator("/", place), Token("number", root[1], place)]
            return [*group(self.argument(), place), operator("^", place), *group(degree, place)]
        if name in ("dot", "ddot") or name in ACCENTS:
            head, *rest = self.argument()
            if head.kind != "name" or any(token.is_among("+", "-") for token in rest[:1]):
                raise ModelError(f"\\{name} must stand over one name", "Give the formula a name.", place)
            if name in ACCENTS:
                return [replace(head, text=f"{head.text}_{ACCENTS[name]}"), *rest]
            return [head, *[operator("'", place)] * (len(name) - 2), *rest]
        if name in _WORDS:
            return self.words(name, place)
        if name == "int":
            return self.integral_sign(place)
        known = [*_NAMES, *_OPERATORS, *ACCENTS, *_FRACTIONS, "dot", "int", "sqrt"]
        remedy = _HINTS.get(name, f"{suggestion(name, known)}Write out any macro of your own.")
        raise ModelError(f"the command \\{name:.40} is not understood", remedy, place)

    def words(self, font: str, place: Place) -> list[Token]:
        match = self.take(r'\s*\{((?:[A-Za-z0-9 ,~]|\\[_ ])*|"(?:[^"{}]|\{\})*")\}')
        if match is None:
            return self.argument()
        text = match[1].replace("\\_", "_").replace("\\ ", " ").replace("~", " ")
        if text.startswith('"'):
            return [Token("string", re.sub(r"\\(?=[#$%&])", "", text[1:-1]), place)]
        if font in ("mathit", "operatorname") and re.fullmatch(r"[A-Za-z]\w+", text):
            return [Token("name", text, place)]
        if text == "e" and self.take(r"(?=\^)"):
            return [Token("name", "exp", place)]
        words = ["d", text[1]] if re.fullmatch("d[a-z]", text) and text not in self.names else text.split()
        return [operator(",", place)] * text.lstrip().startswith(",") + [
            Token("number" if word.isdigit() else "name", word, place, min(index, 1))
            for index, word in enumerate(filter(None, (word.strip(",") for word in words)))
            if word not in ("if", "for", "when", "where")
        ]

    def integral_sign(self, place: Place) -> list[Token]:
        ends = {}
        for _ in range(2):
            self.skip()
            if mark := self.take("[_^]"):
                ends[mark[0]] = self.argument()
        if len(ends) < 2:
            raise ModelError("this integral lacks a limit", r"Write \int_{a}^{b}.", place)
        self.limits[place] = (ends["_"], ends["^"])
        return [Token("name", "integral", place)]
