"""Blocks as a LaTeX document that needs only the packages of a basic TeX installation."""

import re
from collections.abc import Mapping, Sequence

from ..latex.blocks import (
    Block,
    Code,
    Equations,
    Figure,
    Heading,
    Inline,
    Math,
    Paragraph,
    Status,
    Steps,
    Table,
)
from ..latex.text import escaped

_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage[a4paper,margin=2.2cm]{geometry}
\usepackage{amsmath,amssymb,array,graphicx,longtable}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6ex}
\setlength{\emergencystretch}{4em}
\renewcommand{\arraystretch}{1.2}
\raggedbottom
"""


def _code(text: str) -> str:
    """The typewriter font has every ASCII character at its own code."""

    def character(match: re.Match[str]) -> str:
        sign = match[0]
        if not (sign.isascii() and sign.isprintable()):
            return escaped(sign)
        return (
            rf"\symbol{{{ord(sign)}}}"
            if sign in "\\{}_^~#$%&`"
            else sign + r"\allowbreak{}" * (sign in "*/+-(.")
        )

    return r"\texttt{" + re.sub(r"[^A-Za-z0-9 ]", character, text) + "}"


def _inline(part: Inline) -> str:
    match part:
        case Math():
            return rf"\({part.tex}\)"
        case Code():
            return _code(part.text)
        case Status():
            return rf"\textbf{{{escaped(part.text)}}}"
    # A formula inside a sentence has few spaces, so it may break at its operators.
    return re.sub(r"(?<=\{\*\})(?=\\\))|(?<=/)(?=[(\w])", r"\\allowbreak{}", escaped(part))


def _table(table: Table) -> str:
    room = 0.98 - 0.15 * (len(table.head) - len(table.wide))
    # A column of sentences gets room by the root of their length, so that a short one is not squeezed.
    needs = {
        at: sum(len(str(getattr(row[at], "text", row[at]))) for row in (table.head, *table.rows)) ** 0.5
        for at, title in enumerate(table.head)
        if title in table.wide
    }
    shares = {at: room * need / sum(needs.values()) - 0.03 for at, need in needs.items()}
    columns = "".join(
        rf">{{\raggedright\arraybackslash}}p{{{max(shares[at], 0.15):.2f}\linewidth}}"
        if at in shares
        else "l"
        for at in range(len(table.head))
    )
    head, *body = (" & ".join(map(_inline, row)) + r" \\" for row in (table.head, *table.rows))
    lines = [rf"\begin{{longtable}}{{{columns}}}", r"\hline", head, r"\hline", r"\endhead", *body, r"\hline"]
    return "\n".join([*lines, r"\end{longtable}", ""])


def _block(block: Block, files: Mapping[str, str]) -> str:
    match block:
        case Heading():
            return f"\n\\{'sub' * (block.level - 1)}section{{{escaped(block.text)}}}"
        case Paragraph():
            text = "".join(map(_inline, block.parts))
            has_code = any(isinstance(part, Code) for part in block.parts)
            return f"\n{{\\raggedright {text}\\par}}" if has_code else f"\n{text}"
        case Equations():
            rows = " \\\\\n".join(f"{left} &{right}".strip() for left, right in block.lines())
            return f"\\begin{{align*}}\n{rows}\n\\end{{align*}}"
        case Table():
            return _table(block)
        case Steps():
            items = ("\\item " + "\n".join(_block(x, files) for x in item).lstrip() for item in block.items)
            return "\n".join([r"\begin{enumerate}", *items, r"\end{enumerate}"])
        case Figure():
            picture = rf"\includegraphics[width=0.85\linewidth]{{{files[block.name]}}}"
            box = rf"\begin{{minipage}}{{\linewidth}}\centering {picture}\par\small {escaped(block.caption)}"
            return f"\\begin{{center}}{box}\\end{{minipage}}\\end{{center}}"


def tex_document(title: str, blocks: Sequence[Block], files: Mapping[str, str]) -> str:
    """``files`` gives each figure's file by the figure's name."""
    head = rf"\begin{{center}}\LARGE {escaped(title)}\end{{center}}"
    body = (_block(block, files) for block in blocks)
    return "\n".join([_PREAMBLE + r"\begin{document}", head, *body, "", r"\end{document}", ""])
