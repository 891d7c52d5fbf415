"""Blocks as one HTML page with MathML and embedded figures: no script, and nothing to fetch."""

import base64
import re
from collections.abc import Mapping, Sequence
from html import escape

from latex2mathml.converter import convert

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

_STYLE = """
body { max-width: 52rem; margin: 2rem auto; padding: 0 1rem; color: #1a1a1a; background: #fff;
       font: 17px/1.5 Georgia, "Times New Roman", serif; overflow-wrap: break-word; }
h1 { font-weight: normal; text-align: center; line-height: 1.25; }
h2 { border-bottom: 1px solid #ccc; margin-top: 2.2rem; }
math { font-family: "Latin Modern Math", "STIX Two Math", "Cambria Math", "DejaVu Math TeX Gyre", math;
       font-size: 1.08em; }
mtd { text-align: left; text-align: -webkit-left; }
mtable.matrix mtd { text-align: center; text-align: -webkit-center; }
.dot { font-weight: bold; padding-left: 0.25em; }
code { font-size: 0.85em; }
.equations { display: grid; grid-template-columns: max-content max-content; gap: 0.45rem 0;
             align-items: baseline; justify-content: safe center; overflow-x: auto; padding: 0.4rem 0; }
.equations > :nth-child(odd) { justify-self: end; }
.equations > :nth-child(even) { justify-self: start; }
.table { overflow-x: auto; }
table { border-collapse: collapse; margin: 0.8rem auto; border-block: 1px solid #444; }
th { border-bottom: 1px solid #444; }
th, td { padding: 0.2rem 0.7rem; text-align: left; vertical-align: baseline; }
figure { margin: 1.2rem 0; text-align: center; }
figcaption { font-size: 0.9em; }
img { width: 40rem; max-width: 100%; }
.proved, .certified, .stable { color: #0b6b2f; }
.supported { color: #1d4f91; }
.refuted, .unstable { color: #a81c1c; }
.undecided, .marginal { color: #805700; }
"""
# Where a browser would not set the converter's MathML as TeX sets the formula.
_TOUCHES = (
    (r"^<math[^>]*>|</math>$", ""),
    (r"(&#x00028;</mo><mtable)", r'\1 class="matrix"'),
    (
        r"<mover>(<mrow>(?:(?!<mover).)*?</mrow>)<mo>&#x002D9;",
        r'<mover accent="true">\1<mo class="dot">&#x002D9;',
    ),
    (r"<mi>&#x000B1;</mi>", "<mo>&#x000B1;</mo>"),
    (r"<mi>(&#x003(?:9[1-F]|A[0-9]);)</mi>", r'<mi mathvariant="normal">\1</mi>'),
    (r"<mo>(&#x0007C;|&#x0002F;)", r'<mo lspace="0" rspace="0" stretchy="false">\1'),
    (r"((?:&#x00028;|&#x0003D;|>\()</mo>)<mo>&#x02212;", r'\1<mo form="prefix">&#x02212;'),
)
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def _math(tex: str, display: bool = False) -> str:
    if not tex:
        return "<span></span>"
    inner = convert(tex)
    for pattern, replacement in _TOUCHES:
        inner = re.sub(pattern, replacement, inner)
    return f'<math displaystyle="{str(display).lower()}">{inner}</math>'


def _text(text: str) -> str:
    return escape(re.sub(r"[\x00-\x08\x0b-\x1f\ud800-\udfff]", " ", text))


def _inline(part: Inline) -> str:
    match part:
        case Math():
            return _math(part.tex)
        case Code():
            return f"<code>{_text(part.text)}</code>"
        case Status():
            return f'<strong class="{_text(part.text.split()[0])}">{_text(part.text)}</strong>'
    return re.sub(r"\bR0\b", lambda _: _math(r"\mathcal{R}_0"), _text(part))


def _row(cells: Sequence[Inline], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{_inline(cell)}</{tag}>" for cell in cells) + "</tr>"


def _block(block: Block, pictures: Mapping[str, bytes]) -> str:
    match block:
        case Heading():
            return f"<h{block.level + 1}>{_text(block.text)}</h{block.level + 1}>"
        case Paragraph():
            return f"<p>{''.join(map(_inline, block.parts))}</p>"
        case Equations():
            cells = (_math(side, display=True) for line in block.lines() for side in line)
            return f'<div class="equations">{"".join(cells)}</div>'
        case Table():
            rows = "\n".join([_row(block.head, "th"), *(_row(row, "td") for row in block.rows)])
            return f'<div class="table"><table>\n{rows}\n</table></div>'
        case Steps():
            items = ("".join(_block(inner, pictures) for inner in item) for item in block.items)
            return "\n".join(["<ol>", *(f"<li>{item}</li>" for item in items), "</ol>"])
        case Figure():
            data, caption = base64.b64encode(pictures[block.name]).decode(), _text(block.caption)
            image = f'<img alt="{caption}" src="data:image/svg+xml;base64,{data}"/>'
            return f"<figure>{image}<figcaption>{caption}</figcaption></figure>"


def html_document(title: str, blocks: Sequence[Block], pictures: Mapping[str, bytes]) -> str:
    """``pictures`` gives each figure's SVG by the figure's name."""
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en"><head><meta charset="utf-8"/>',
        '<meta name="viewport" content="width=device-width, initial-scale=1"/>',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"/>',
        f"<title>{_text(title)}</title><style>{_STYLE}</style></head>",
        f"<body><h1>{_text(title)}</h1>",
        *(_block(block, pictures) for block in blocks),
        "</body></html>\n",
    ]
    return "\n".join(lines)
