"""Read what a claim says into parts, each of which one checker decides."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean

from ..model.errors import ModelError, suggestion
from ..model.syntax import Node
from ..symbolic.signs.conditions import negation
from .digits import printed
from .vocabulary import KINDS, Vocabulary, arguments_of

ABOUT_EQUILIBRIA = ("stable", "unstable", "globally_stable", "exists", "unique", "attracts", "converges")
_ABOUT_SOLUTIONS = ("always", "persistent")
_ALONG_SOLUTIONS = ("derivative", "identically", "solves", "razumikhin")
_PREDICATES = (*ABOUT_EQUILIBRIA, *_ABOUT_SOLUTIONS, "proportional")


@dataclass(frozen=True)
class Part:
    """``kind`` is a predicate, "absent", "condition", "number" or "along".

    ``given`` are further hypotheses from an implication, and ``domain`` what the formulas need as typed.
    """

    kind: str
    arguments: tuple[Any, ...]
    given: tuple[Boolean, ...] = ()
    domain: tuple[Boolean, ...] = ()


def read_statement(words: Vocabulary, says: str) -> list[Part]:
    """The parts that must all hold. Raises ModelError for what is malformed, and derives nothing."""
    tree = words.parse(says, "says")
    reader = _Reader(words, words.uses_z([tree]))
    if any(reader.calls(node, _ALONG_SOLUTIONS) for node in tree.walk()):
        return [Part("along", (says,))]
    return list(reader.parts(tree, ()))


class _Reader:
    def __init__(self, words: Vocabulary, lenient: bool) -> None:
        self.words, self.lenient = words, lenient

    def calls(self, node: Node, names: tuple[str, ...]) -> bool:
        is_own = node.text in self.words.own or node.text in self.words.functions
        return node.kind == "call" and node.text in names and not is_own

    def is_plain(self, node: Node) -> bool:
        return not any(self.calls(part, _PREDICATES) or "~" in part.operators for part in node.walk())

    def guards_its_conclusion(self, node: Node) -> bool:
        """Whether this is like implies(a > b, log(a - b) < a), where the premise makes the rest defined."""
        if not self.calls(node, ("implies",)):
            return False
        return any(guard.rel_op != "!=" for guard in self.words.domain(arguments_of(node, "A, B")[1]))

    def condition(self, node: Node) -> Boolean:
        return self.words.condition(node, self.lenient)

    def parts(self, node: Node, given: tuple[Boolean, ...]) -> Iterator[Part]:
        children = node.children
        special = [child for child in children if not self.is_plain(child)]
        if node.kind in ("group", "and"):
            for child in children:
                yield from self.parts(child, given)
        elif self.is_plain(node) and not self.guards_its_conclusion(node):
            yield self.plain(node, given)
        elif self.calls(node, _PREDICATES):
            yield Part(node.text, self.arguments(node), given)
        elif node.kind == "compare" and node.operators == ("~",):
            yield self.number(node, given)
        elif node.kind == "not":
            yield self.denial(children[0], given)
        elif node.kind == "or" and len(special) == 1:
            others = [negation(self.condition(child)) for child in children if child is not special[0]]
            yield from self.parts(special[0], (*given, *others))
        elif self.calls(node, ("implies",)) and self.is_plain(arguments_of(node, "A, B")[0]):
            yield from self.parts(children[1], (*given, self.condition(children[0])))
        elif self.calls(node, ("equivalent",)) and len(special) == 1:
            test = self.condition(next(x for x in arguments_of(node, "A, B") if x is not special[0]))
            yield from self.parts(special[0], (*given, test))
            yield self.denial(special[0], (*given, negation(test)))
        else:
            remedy = "Join such statements with `and`, and put their hypotheses under `given`."
            raise ModelError("these statements cannot be combined in this way", remedy, node.place)

    def plain(self, node: Node, given: tuple[Boolean, ...]) -> Part:
        if node.kind in ("call", "name") and not self.calls(node, ("equivalent", "implies")):
            remedy = (
                f"{suggestion(node.text, _PREDICATES)}Write a comparison, or one of "
                f"{', '.join(f'{name}(e)' for name in ABOUT_EQUILIBRIA)}, with e = disease_free or endemic."
            )
            raise ModelError(f"{node.text} is not a statement", remedy, node.place)
        return Part("condition", (self.condition(node),), given, tuple(self.words.domain(node)))

    def arguments(self, node: Node) -> tuple[Any, ...]:
        if node.text == "always":
            return (self.condition(arguments_of(node, "condition")[0]),)
        if node.text not in ABOUT_EQUILIBRIA:
            children = arguments_of(node, "X" if node.text == "persistent" else "a, b")
            return tuple(self.words.formula(child, lenient=node.text != "persistent") for child in children)
        (child,) = arguments_of(node, "endemic")
        if child.kind != "name" or child.text not in KINDS:
            remedy = (
                f"{suggestion(child.text, KINDS)}Write {node.text}(disease_free) or {node.text}(endemic)."
            )
            raise ModelError("this is not an equilibrium", remedy, child.place)
        return (child.text,)

    def number(self, node: Node, given: tuple[Boolean, ...]) -> Part:
        for formula, literal in (node.children, node.children[::-1]):
            if (number := printed(literal)) is not None:
                value = self.words.formula(formula, lenient=self.lenient)
                return Part("number", (sp.S.One * value, number), given)
        remedy = "Write it as printed, such as 0.0119 or 1.19e-2; use == for a formula."
        raise ModelError("~ needs a decimal number on one side", remedy, node.children[1].place)

    def denial(self, node: Node, given: tuple[Boolean, ...]) -> Part:
        while node.kind == "group":
            node = node.children[0]
        if not self.calls(node, ("exists",)):
            remedy = "Of such statements only exists(...) has a negation. For stability write unstable(...)."
            raise ModelError("this statement cannot be negated", remedy, node.place)
        return Part("absent", self.arguments(node), given)
