"""The names that a claim may use, and its formulas as SymPy. Nothing is derived here, so reading is quick."""

from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ..model.assumptions import Sign
from ..model.build import listed
from ..model.core import Model, find_name
from ..model.declarations import Line, read_lines
from ..model.errors import ModelError, Place, suggestion
from ..model.expressions import Scope, formula, is_product
from ..model.functions import CALLS
from ..model.symbols import TIME
from ..model.syntax import Node, parse
from ..symbolic.signs.conditions import compare, negation

KINDS = ("disease_free", "endemic")
PARTS = ("chi", "P", "Q", "factor", "factor_P", "factor_Q")
SIGNS: tuple[Sign, ...] = ("positive", "nonnegative", "real")
# Stands for the imaginary unit while a formula is read, as the model language has real values only.
UNIT = Symbol("_i")
REPRODUCTION_NUMBER = Symbol("_R0")  # for models that have an R0 of their own
_SIGNATURES = {
    "diff": ("f, x", "f, x, order"),
    "subs": ("f, x, value",),
    "coefficient": ("p, z, k",),
    "re": ("x",),
    "im": ("x",),
    "imaginary": ("y",),
    "rate": ("X",),
}
_CONNECTIVES = {"equivalent": "A, B", "implies": "A, B"}


class Pending(sp.Function):
    """``Pending(name, *arguments)``: an operation that waits until R0 and the equilibria are put in."""

    is_commutative = True


def texts(entries: Any, what: str) -> tuple[str, ...]:
    """A text or a list of texts."""
    found = listed(entries, what)
    for entry in found:
        if not isinstance(entry, str):
            raise ModelError(f"got {entry!r:.60}", "Give a text, or a list of texts.", Place(what))
    return tuple(entry for entry in found if entry.strip())


def arguments_of(node: Node, *signatures: str) -> tuple[Node, ...]:
    if len(node.children) not in [signature.count(",") + 1 for signature in signatures]:
        remedy = f"Write {' or '.join(f'{node.text}({signature})' for signature in signatures)}."
        raise ModelError(f"{node.text} got {len(node.children)} argument(s)", remedy, node.place)
    return node.children


class Vocabulary:
    """A model's names, with a claim's ``let`` lines. ``free`` holds the declared symbols and their signs."""

    def __init__(self, model: Model, let: Sequence[str] = ()) -> None:
        self.model, self.free = model, dict[Symbol, Sign]()
        self.functions: set[str] = set()
        self.own = {*model.form.names, *model.scope.variables, *model.scope.functions, *model.scope.densities}
        self.own |= {*model.source.fixed, *(symbol.name for symbol in model.values)}
        special: dict[str, Callable[[Node, Scope], Expr]] = dict.fromkeys(_SIGNATURES, self._operation)
        special |= {f"{kind}.{part}": self._part for kind in KINDS for part in PARTS}
        constants = {*model.scope.constants, *model.source.fixed, "R0"} - self.model.scope.functions.keys()
        constants |= {f"{kind}.{name}" for kind in KINDS for name in model.scope.variables} - special.keys()
        self.scope = replace(model.scope, special=special, constants=constants, places={})
        self.bodies: dict[str, Line] = {}
        self.add(let)

    def add(self, let: Sequence[str]) -> None:
        for row in (row for entry in let for row in _rows(entry)):
            self._let(row)

    def _let(self, row: str) -> None:
        if row.split("(")[0].strip() in SIGNS and "=" not in row.partition("#")[0]:
            node = parse(row, "let")
            if node.kind != "call" or any(child.kind != "name" for child in node.children):
                raise ModelError("this is not a declaration", "Write real(x, y) or positive(x).", node.place)
            for child in node.children:
                self._claim_name(child.text, child.place)
                self.free[Symbol(child.text)] = node.text  # type: ignore[assignment]
                self.scope = replace(self.scope, constants={*self.scope.constants, child.text})
            return
        for line in read_lines(row, "let", names=self.scope.constants):
            if line.kind not in ("algebraic", "function"):
                raise ModelError(
                    "a let line cannot add an equation", "Write b = ... or h(x) = ...", line.place
                )
            self._claim_name(line.name, line.place)
            if line.kind == "algebraic":
                value = self.formula(line.right, lenient=True, timed=True)
                self.scope = self.scope.binding({line.name: value})
                self.bodies[line.name] = line
                continue
            marks = {name: Symbol(f"_{line.name}_{name}") for name in line.arguments}
            body = self.formula(line.right, marks, lenient=True, timed=True)
            calls = {
                line.name + "'" * order: partial(_applied, body, tuple(marks.values()), order)
                for order in range(4 if len(marks) == 1 else 1)
            }
            self.functions.add(line.name)
            self.scope = replace(self.scope, special={**self.scope.special, **calls})

    def _claim_name(self, name: str, place: Place) -> None:
        taken = name in self.own or name in CALLS or name in ("R0", "t", "inf") or "." in name
        if taken or name in self.scope.local or name in self.functions or Symbol(name) in self.free:
            remedy = "Choose another name. To check a formula for it, state a claim with ==."
            raise ModelError(f"the name {name} is already in use", remedy, place)

    def _operation(self, node: Node, scope: Scope) -> Expr:
        name, children = node.text, arguments_of(node, *_SIGNATURES[node.text])
        if name == "rate":
            variable = find_name(children[0].text, self.model.form.variables, "variable", children[0].place)
            return self.model.form.steady[variable]
        if name in ("diff", "subs", "coefficient") and children[1].kind != "name":
            raise ModelError(
                f"{name} needs a name here", f"Write {name}({_SIGNATURES[name][0]}).", children[1].place
            )
        parts = [formula(child, scope) for child in children]
        if name == "imaginary":
            return UNIT * parts[0]
        if name in ("diff", "subs", "coefficient"):
            variable = parts[1]
            is_state = isinstance(variable, AppliedUndef) and variable.name in self.model.variables
            if not (is_state or (variable.is_Symbol and "." not in variable.name and variable.name != "R0")):
                remedy = "Use a parameter, a variable or a declared symbol."
                raise ModelError(f"{children[1].text} does not vary by itself", remedy, children[1].place)
        if (
            name in ("diff", "coefficient")
            and len(parts) == 3
            and not (parts[2].is_Integer and 0 <= parts[2] < 99)
        ):
            raise ModelError(
                "the order must be a whole number", "Write 0, 1, 2 and so on.", children[2].place
            )
        return Pending(Symbol(f"_{name}"), *parts)

    def _part(self, node: Node, scope: Scope) -> Expr:
        (argument,) = arguments_of(node, "z")
        return Pending(Symbol(f"_{node.text}"), formula(argument, scope))

    def formula(
        self, node: Node, bound: dict[str, Symbol] | None = None, lenient: bool = False, timed: bool = False
    ) -> Expr:
        """The formula of a tree. Its names are all known, but for ``z`` if ``lenient`` and t if ``timed``."""
        self.scope.places.clear()
        value = formula(node, self.scope.binding(bound or {}))
        swaps = {}
        for call in value.atoms(AppliedUndef):
            name = call.name.rstrip("'")
            if name not in self.own:
                known = [*self.scope.functions, *self.scope.special]
                remedy = f"{suggestion(name, known)}Define it in a let line: {name}(x) = ..."
                raise ModelError(
                    f"there is no function {name}", remedy, self.scope.places.get(call, node.place)
                )
        for symbol in sorted(value.free_symbols, key=str):
            place = self.scope.places.get(symbol, node.place)
            if symbol == TIME and (timed or not any(x.kind == "name" and x.text == "t" for x in node.walk())):
                continue
            if not symbol.name.startswith("_") and not (symbol.name == "z" and lenient):
                swaps[symbol] = self._meaning(symbol, place)
        return value.xreplace({old: new for old, new in swaps.items() if old != new})

    def _meaning(self, symbol: Symbol, place: Place) -> Expr:
        name, form = symbol.name, self.model.form
        kind, dot, member = name.partition(".")
        quantities = [*form.variables, *dict(form.definitions)]
        if name in self.own or symbol in self.free or name == "R0":
            return symbol
        if dot and kind in KINDS:
            if member in PARTS and member not in form.names:
                return Pending(Symbol(f"_{name}"), Symbol("z"))
            return Symbol(f"{kind}.{find_name(member, quantities, 'variable', place)}")
        if name == "reproduction_number":
            return REPRODUCTION_NUMBER
        if name == "R_0":
            return Symbol("R0")
        if name.endswith("_star") and Symbol(name[:-5]) in quantities:
            return Symbol(f"endemic.{name[:-5]}")
        if name == "i":
            return UNIT
        if name.endswith("_0") and (Symbol(name[:-2]) in quantities or name == "N_0"):
            return symbol  # a conserved total, or a disease-free value
        if name == "t":
            remedy = "Claims are about constants. For solutions write always(...) or persistent(...)."
            raise ModelError("a claim cannot use the time t", remedy, place)
        known = [*self.own, *self.scope.local, *map(str, self.free), "R0"]
        known += [f"{kind}.{x}" for kind in KINDS for x in quantities]
        if dot or name in KINDS:
            remedy = f"Write endemic.{form.variables[0]} or disease_free.{form.variables[0]}."
        else:
            remedy = f"Under `let`, write {name} = ..., or declare positive({name}) or real({name})."
        raise ModelError(f"the name {name} is not known", suggestion(name, known) + remedy, place)

    def uses_z(self, nodes: Iterable[Node]) -> bool:
        """Whether ``z`` is the variable of a characteristic function here, and so needs no declaration."""
        names = {part.text for node in nodes for part in node.walk()}
        parts = {f"{kind}.{part}" for kind in KINDS for part in PARTS}
        return bool(names & parts or names & self.bodies.keys() or names & self.functions)

    def condition(self, node: Node, lenient: bool = False) -> Boolean:
        """The condition of a tree, with its comparisons as written."""
        read = partial(self.condition, lenient=lenient)
        if node.kind == "group":
            return read(node.children[0])
        if node.kind in ("and", "or"):
            return (sp.And if node.kind == "and" else sp.Or)(*map(read, node.children))
        if node.kind == "not":
            return negation(read(node.children[0]))
        if node.kind == "call" and node.text in _CONNECTIVES and node.text not in self.own:
            a, b = map(read, arguments_of(node, _CONNECTIVES[node.text]))
            forward = sp.Or(negation(a), b)
            return forward if node.text == "implies" else sp.And(forward, sp.Or(negation(b), a))
        if node.kind == "compare" and "~" not in node.operators:
            sides = pairwise(self.formula(child, lenient=lenient) for child in node.children)
            return sp.And(*(compare(a, sign, b) for sign, (a, b) in zip(node.operators, sides, strict=True)))
        if node.kind == "compare":
            remedy = "Write it as a statement of its own, or joined to others by `and`."
            raise ModelError("~ cannot stand here", remedy, node.place)
        raise ModelError("expected a condition", "Write a comparison, such as R0 > 1 or a == b.", node.place)

    def domain(self, node: Node) -> list[Boolean]:
        """What the formulas need in order to be defined as typed, before SymPy cancels x/x or sqrt(x)^2."""
        if node.kind == "call" and node.text in ("integral", "piecewise", "subs", "hazard_survival"):
            return []
        if node.kind == "name" and node.text in self.bodies:
            return self.domain(self.bodies[node.text].right)
        found = [guard for child in node.children for guard in self.domain(child)]
        needs = []
        if node.kind == "product":
            needs = [(x, "!=") for sign, x in zip(node.operators, node.children, strict=True) if sign == "/"]
        elif node.kind == "call" and node.text in ("sqrt", "log", "ln") and node.text not in self.own:
            needs = [(node.children[0], ">=" if node.text == "sqrt" else ">")]
        elif node.kind == "power" and not is_product(node.children[1], self.scope):
            power = self.formula(node.children[1], lenient=True)
            if (
                power.is_Rational
                and (power < 0 or power.q > 1)
                and not is_product(node.children[0], self.scope)
            ):
                is_e = node.children[0].text == "e" and not self.scope.owns("e")
                needs = [(node.children[0], "!=" if power.q == 1 else ">=" if power > 0 else ">")] * (
                    not is_e
                )
        found += [compare(self.formula(part, lenient=True), operator) for part, operator in needs]
        return list(dict.fromkeys(found))

    def parse(self, text: str, source: str) -> Node:
        return parse(text, source, self.scope.constants)


@lru_cache(maxsize=32)
def vocabulary_of(model: Model, let: tuple[str, ...]) -> Vocabulary:
    """Cached, and built on the vocabulary of the first entries, which the claims of a file share."""
    if len(let) <= 1:
        return Vocabulary(model, let)
    words = copy(vocabulary_of(model, let[:-1]))
    words.free, words.functions, words.bodies = dict(words.free), set(words.functions), dict(words.bodies)
    words.add(let[-1:])
    return words


def _rows(text: str) -> list[str]:
    """The statements of a let text: a line runs on while a bracket is open or an operator joins it."""
    rows: list[str] = []
    for line in text.split("\n"):
        code = line.partition("#")[0].strip()
        before = rows[-1] if rows else ""
        still_open = sum(map(before.count, "([{")) > sum(map(before.count, ")]}"))
        if rows and code and (still_open or before[-1] in "+-*/=" or code[0] in "+-*/"):
            rows[-1] += "\n" + code
        elif code:
            rows += [part.strip() for part in code.split(";") if part.strip()]
    return rows


def _applied(body: Expr, marks: tuple[Symbol, ...], order: int, node: Node, scope: Scope) -> Expr:
    values = [formula(child, scope) for child in arguments_of(node, ", ".join(["x"] * len(marks)))]
    if order:
        body = Pending(Symbol("_diff"), body, marks[0], sp.Integer(order))
    if not body.has(Pending):
        fresh = {x: sp.Dummy(x.name) for part in body.atoms(sp.Integral) for x in part.variables}
        return body.xreplace({**fresh, **dict(zip(marks, values, strict=True))})
    # An operation in the body is done before the arguments go in.
    for mark, value in zip(marks, values, strict=True):
        body = Pending(Symbol("_subs"), body, mark, value)
    return body
