"""Tokens to a syntax tree. Nothing here knows what a name means."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from .errors import ModelError, Place
from .functions import FUNCTIONS
from .limits import MAX_NESTING, too_deep
from .statements import rows
from .tokens import CLOSING, OPENING, Token

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=", "~")
_WORDS = ("and", "or", "not")
_REMEDIES = {
    "=": "Write == to compare, and one equation a line.",
    ",": "Write decimals with a point, as in 0.5, and no commas between thousands.",
    "'": "A prime belongs right after a name, as in P'(s).",
}


@dataclass(frozen=True)
class Node:
    """One node of the tree.

    ``text`` is a number, a string or a name; a name keeps its primes (``P'``). ``operators`` has one
    entry for each child of a sum (``+``, ``-``) or product (``*``, ``/``, or a space), and one between
    the children of a comparison. A ``call`` is any name before a round bracket, product or not.
    """

    kind: Literal[
        "number", "string", "name", "call", "group", "sum", "product", "power", "compare", "and", "or", "not"
    ]
    place: Place
    text: str = ""
    children: tuple["Node", ...] = ()
    operators: tuple[str, ...] = ()
    spaced: bool = False  # a call with a space before its bracket

    def walk(self) -> Iterator["Node"]:
        yield self
        for child in self.children:
            yield from child.walk()


class _Parser:
    def __init__(self, tokens: Sequence[Token]) -> None:
        last = tokens[-1].place
        self.end = Token("operator", "", replace(last, column=last.column + len(tokens[-1].text)))
        self.tokens, self.position, self.depth = tokens, 0, 0
        self.next = tokens[0]

    def sees(self, *texts: str) -> bool:
        return self.next.kind != "string" and self.next.text in texts

    def sees_factor(self) -> bool:
        return self.sees(*OPENING) or (self.next.kind in ("name", "number") and not self.sees(*_WORDS))

    def take(self) -> Token:
        token = self.next
        self.position += 1
        self.next = self.tokens[self.position] if self.position < len(self.tokens) else self.end
        return token

    def logic(self, word: Literal["or", "and"] = "or") -> Node:
        parts = [self.logic("and") if word == "or" else self.comparison()]
        while self.sees(word):
            self.take()
            parts.append(self.logic("and") if word == "or" else self.comparison())
        return parts[0] if len(parts) == 1 else Node(word, parts[0].place, children=tuple(parts))

    def comparison(self) -> Node:
        negation = self.take() if self.sees("not") else None
        parts, operators = [self.sum()], []
        while self.sees(*COMPARISONS):
            operators.append(self.take().text)
            parts.append(self.sum())
        node = Node("compare", parts[0].place, "", tuple(parts), tuple(operators)) if operators else parts[0]
        return Node("not", negation.place, children=(node,)) if negation else node

    def sign(self) -> str:
        negative = False
        while self.sees("+", "-"):
            negative ^= self.take().text == "-"
        return "-" if negative else "+"

    def sum(self) -> Node:
        place = self.next.place
        signs, terms = [self.sign()], [self.product()]
        while self.sees("+", "-"):
            signs.append(self.sign())
            terms.append(self.product())
        return terms[0] if signs == ["+"] else Node("sum", place, "", tuple(terms), tuple(signs))

    def product(self) -> Node:
        factors, operators = [self.power()], ["*"]
        while True:
            if self.sees("*", "/"):
                operators.append(self.take().text)
            elif self.sees_factor():
                self.check_juxtaposition(operators[-1])
                operators.append(" ")
            else:
                break
            factors.append(self.signed_power())
        if len(factors) == 1:
            return factors[0]
        return Node("product", factors[0].place, "", tuple(factors), tuple(operators))

    def check_juxtaposition(self, previous_operator: str) -> None:
        if previous_operator == "/":
            remedy = "Write a/(b*c) or (a/b)*c."
            raise ModelError("a product by a space after / is ambiguous", remedy, self.next.place)
        if self.next.kind == "number":
            remedy = "Put * or another operator before it."
            raise ModelError(f"the number {self.next.text} follows a value", remedy, self.next.place)

    def signed_power(self) -> Node:
        place = self.next.place
        return Node("sum", place, "", (self.power(),), ("-",)) if self.sign() == "-" else self.power()

    def power(self) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise too_deep(self.next.place)
        node = self.atom()
        if self.sees("^"):
            self.take()
            exponent = self.signed_power()
            if exponent.kind == "sum" and exponent.children[0].kind == "name" and self.sees_factor():
                remedy = "Put the whole exponent in brackets, or * before the next factor."
                raise ModelError("it is not clear where this exponent ends", remedy, exponent.place)
            node = Node("power", node.place, children=(node, exponent))
        self.depth -= 1
        return node

    def atom(self) -> Node:
        token = self.take()
        if token.kind == "number" or token.kind == "string":
            return Node(token.kind, token.place, token.text)
        if token.kind == "name":
            name = token.text
            while self.sees("'"):
                name += self.take().text
            if not self.sees(*(OPENING if name in FUNCTIONS else "(")):
                self.refuse_index(name)
                return Node("name", token.place, name)
            opening = self.take()
            return Node("call", token.place, name, self.bracketed(opening), spaced=opening.gap > 0)
        if token.text in OPENING:
            inner = self.bracketed(token)
            if len(inner) > 1:
                remedy = "Commas separate a function's arguments; write decimals with a point."
                raise ModelError("a comma stands inside plain brackets", remedy, inner[1].place)
            return Node("group", token.place, children=inner)
        found = repr(token.text) if token.text else "the end of the line"
        raise ModelError(
            f"expected a value, found {found}", "Add a number, a name or a bracket.", token.place
        )

    def refuse_index(self, name: str) -> None:
        ahead = self.tokens[self.position : self.position + 3]
        if [token.text for token in ahead[::2]] == ["[", "]"] and not ahead[0].gap:
            index = ahead[1].text
            remedy = f"Write {name}_{index} for a name, or {name}*{index} for a product."
            raise ModelError(f"{name}[{index}] looks like an index", remedy, ahead[0].place)

    def bracketed(self, opening: Token) -> tuple[Node, ...]:
        items = [self.logic()]
        while self.sees(","):
            self.take()
            items.append(self.logic())
        closing = CLOSING[OPENING.index(opening.text)]
        if self.sees("="):
            raise ModelError("unexpected '='", _REMEDIES["="], self.next.place)
        if not self.sees(closing):
            raise ModelError(f"this {opening.text} is never closed", f"Add {closing}.", opening.place)
        self.take()
        return tuple(items)


def parse_tokens(tokens: Sequence[Token]) -> Node:
    """The tree of one formula or condition."""
    parser = _Parser(tokens)
    node = parser.logic()
    if parser.position < len(tokens):
        extra = parser.next
        raise ModelError(
            f"unexpected {extra.text!r:.60}", _REMEDIES.get(extra.text, "Remove it."), extra.place
        )
    return node


def parse(text: str, source: str = "formula", names: Collection[str] = ()) -> Node:
    """The tree of a text that holds one formula or condition, on any number of lines.

    In LaTeX, letters side by side are a product unless they spell one of ``names``.
    """
    lines = [row[:-1] if row[-1].is_among("\\") else row for row, _ in rows(text, source, names=names)]
    tokens = [token for line in lines for token in line]
    if not tokens:
        raise ModelError("the formula is empty", "Write a number or a formula.", Place(source))
    return parse_tokens(tokens)
