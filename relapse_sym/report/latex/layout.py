"""Put pieces of math-mode LaTeX together: brackets, products, fractions, and line breaks."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache

from ...model.tokens import GREEK_NAMES

# Widths are in letters; this many fill a line of an 11-point page.
LINE_WIDTH = 72
_WIDEST_PART = 56

_TOKEN = re.compile(r"\\(?:begin|end)\{\w+\*?\}|\\[A-Za-z]+|\\.|\S")
_NO_BASE = {"^", "-", "+", "'", r"\sqrt", r"\frac", r"\int", r"\exp"}
_WIDTHS = {
    **dict.fromkeys(("+", "-", "=", "<", ">", r"\le", r"\ge", r"\ne", r"\times", r"\approx"), 2.3),
    **dict.fromkeys((r"\left", r"\right", r"\,", "'", r"\mathit", r"\mathrm", r"\text", r"\mathcal"), 0.3),
    **dict.fromkeys((r"\exp", r"\log", r"\min", r"\max", r"\sin", r"\cos", r"\int", r"\quad", r"\sqrt"), 2.6),
    **{r"\dot": 0, r"\operatorname": 0, "(": 0.7, ")": 0.7, "&": 2},
}


@lru_cache(maxsize=4096)
def width(tex: str) -> float:
    """An estimate of the printed width."""
    tokens = iter(_TOKEN.findall(tex))

    def item(token: str) -> float:
        if token == "{" or token.startswith(r"\begin"):
            return run() + 3 * (token != "{")
        if token == r"\frac":
            return 0.5 + max(item(next(tokens, "")), item(next(tokens, "")))
        if token in ("^", "_"):
            return 0.7 * item(next(tokens, ""))
        return _WIDTHS.get(token, 1.25 if token.isupper() else 1.05)

    def run() -> float:
        rows = [0.0]
        for token in tokens:
            if token == "}" or token.startswith(r"\end"):
                break
            if token == r"\\":
                rows.append(0.0)
            else:
                rows[-1] += item(token)
        return max(rows)

    return run()


def _outer(tex: str) -> Iterator[tuple[re.Match[str], int]]:
    """The tokens outside all braces and environments, each with the number of brackets round it."""
    hidden = depth = 0
    for token in _TOKEN.finditer(tex):
        text = token[0]
        hidden += text == "{" or text.startswith(r"\begin")
        if not hidden:
            yield token, depth
            depth += (text in ("(", r"\{", r"\lvert")) - (text in (")", r"\}", r"\rvert"))
        hidden -= text == "}" or text.startswith(r"\end")


def is_sum(tex: str) -> bool:
    """Whether a sign stands outside all brackets, so that as a factor this needs its own."""
    return any(token[0] in "+-" and not depth for token, depth in _outer(tex))


def is_tall(tex: str) -> bool:
    return any(command in tex for command in (r"\frac", r"\int", r"\begin"))


def bracketed(tex: str, opening: str = "(", closing: str = ")") -> str:
    if is_tall(tex):
        opening, closing = rf"\left{opening}", rf"\right{closing}"
    return f"{opening}{' ' * opening[-1].isalpha()}{tex}{closing}"


def factor(tex: str) -> str:
    return bracketed(tex) if is_sum(tex) else tex


def tight(tex: str) -> str:
    """Without the spaces that authors leave out of exponents and arguments: ``-dw``, ``t-\\tau``."""
    tex = re.sub(r" ([-+]) ", r"\1", tex)
    tex = re.sub(r"(?<=[A-Za-z0-9}]) (?=\\(?!cdot|times|left))", "", tex)
    pair = re.fullmatch(r"(-?)([a-z]) ([a-z])", tex)
    return "".join(pair.groups()) if pair and pair[2] + pair[3] not in (*GREEK_NAMES, "or", "ln") else tex


def total(terms: Sequence[str]) -> str:
    """A sum; a term that begins with a minus keeps it."""
    return terms[0] + "".join(f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms[1:])


def product(factors: Sequence[str], dotted: bool = False) -> str:
    """Factors side by side, with a dot before a number and, if ``dotted``, between a name and a bracket."""
    tex = factors[0] if factors else "1"
    for part in factors[1:]:
        numeric = part[0].isdigit() or (tex[-1].isdigit() and re.match(r"\\frac\{[0-9]", part))
        like_a_call = dotted and part.startswith(("(", r"\left(")) and not tex.endswith(")")
        if numeric or like_a_call or re.search(r"\\,d[^ )]+$", tex):  # the last: after an integral
            tex += r" \cdot"
        tex += f" {part}"
    return tex


def quotient(above: Sequence[str], below: Sequence[str], dotted: bool = False) -> str:
    """A product over a product. The factors come without brackets, and a lone one gets none."""
    if not below:
        return product([factor(part) for part in above], dotted)
    top, bottom = (
        parts[0] if len(parts) == 1 else product([factor(part) for part in parts], dotted)
        for parts in (above, below)
    )
    if max(width(top), width(bottom)) <= _WIDEST_PART:
        return rf"\frac{{{top}}}{{{bottom}}}"
    if width(bottom) <= _WIDEST_PART / 2:
        return product([rf"\frac{{1}}{{{bottom}}}", factor(top)])
    inverse = f"{bracketed(bottom)}^{{-1}}"  # which can be broken across lines
    return inverse if top == "1" else product([factor(top), inverse], dotted)


def power(base: str, exponent: str) -> str:
    tokens = [token[0] for token, depth in _outer(base) if not depth]
    is_compound = any(
        not depth and base[token.start() - 1 : token.start()] == " " for token, depth in _outer(base)
    )
    if is_compound or base == "e" or base.startswith(r"\begin") or _NO_BASE & set(tokens):
        base = bracketed(base)
    return f"{base}^{{{tight(exponent)}}}"


def root(tex: str) -> str:
    return rf"\sqrt{{{tex}}}" if width(tex) <= _WIDEST_PART else f"{bracketed(tex)}^{{1/2}}"


def exponential(exponent: str, e_is_taken: bool) -> str:
    if e_is_taken or is_tall(exponent) or width(exponent) > 24:
        return r"\exp" + bracketed(exponent)
    return f"e^{{{tight(exponent)}}}"


def call(name: str, arguments: Sequence[str]) -> str:
    if name in (r"\min", r"\max"):
        return name + bracketed(", ".join(arguments), r"\{", r"\}")
    return name + bracketed(", ".join(tight(x) if width(x) < 16 else x for x in arguments))


def integral(integrand: str, variable: str, lower: str, upper: str) -> str:
    differential = f"d{variable}" if len(variable) == 1 or variable[0] == "\\" else f"d {variable}"
    return rf"\int_{{{tight(lower)}}}^{{{tight(upper)}}} {factor(integrand)}\,{differential}"


def cases(rows: Sequence[tuple[str, str | None]]) -> str:
    """Values with their conditions; None is the remaining case."""
    if len(rows) == 1 and rows[0][1] is None:
        return rows[0][0]
    lines = (
        f"{value} & " + (rf"\text{{if }} {test}" if test else r"\text{otherwise}") for value, test in rows
    )
    return r"\begin{cases} " + r" \\ ".join(lines) + r" \end{cases}"


def _breaks(tex: str) -> list[tuple[int, float]]:
    """Where a line may end, and how bad that is: at a relation, a sign, a comma, or between brackets."""
    found = []
    for token, depth in _outer(tex):
        at, before = token.start(), tex[max(0, token.start() - 2) : token.start()]
        if token[0] in ("=", "<", ">", r"\le", r"\ge", r"\approx") and before.endswith(" "):
            found.append((at, depth - 1.0))
        elif (token[0] in "+-" and before.endswith(" ")) or before == ", ":
            found.append((at, float(depth)))
        elif token[0] in ("(", r"\left", r"\frac", r"\int") and before.endswith(" ") and before[0] in ")}":
            found.append((at, depth + 0.5))
    return found


def _fixed_brackets(tex: str) -> str:
    """TeX cannot break a line between \\left and \\right."""
    sizes = {r"\left": r"\biggl", r"\right": r"\biggr"}
    for token, _ in reversed(list(_outer(tex))):
        if token[0] in sizes:
            tex = tex[: token.start()] + sizes[token[0]] + tex[token.end() :]
    return tex


def broken(tex: str, room: float = LINE_WIDTH) -> list[str]:
    """The formula in lines that fit, as far as it can be broken. Later lines begin with an operator."""
    if width(tex) <= room:
        return [tex]
    breaks = _breaks(tex)
    edges = [0, *(at for at, _ in breaks), len(tex)]
    parts = [tex[start:end] for start, end in zip(edges, edges[1:], strict=False)]
    lines: list[str] = []
    first = 0
    while first < len(parts):
        filled, choices = 0.0, list[tuple[float, int]]()
        for last in range(first, len(parts)):
            filled += width(parts[last])
            if filled > room - 3 * bool(lines) and choices:
                break
            badness = breaks[last][1] if last < len(breaks) else -9
            choices.append((badness + 5 * (filled < room / 3 and badness > -1), -last))
        last = -min(choices)[1]
        line = "".join(parts[first : last + 1]).strip()
        is_factor = lines and first and breaks[first - 1][1] % 1
        lines.append(rf"\times {line}" if is_factor else line)
        first = last + 1
    return [_fixed_brackets(line) for line in lines] if r"\left" in tex else lines
