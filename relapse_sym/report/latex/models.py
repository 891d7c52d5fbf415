"""A model's lines in LaTeX, as their author ordered them. What is written here loads back."""

from dataclasses import replace

import sympy as sp

from ...model.assembly import fixed_values
from ...model.core import Model
from ...model.declarations import Declaration
from ...model.expressions import factors, respelt
from ...model.functions import CALLS
from ...model.scope import Scope, is_gamma_function, is_product
from ...model.syntax import Node
from . import layout
from .formulas import RELATIONS, FormulaPrinter, file_name
from .names import Notation
from .text import decimal

_OPERATOR_NAMES = ("log", "ln", "sin", "cos", "tanh", "min", "max")


def _ungrouped(node: Node) -> Node:
    return _ungrouped(node.children[0]) if node.kind == "group" else node


class _TypedPrinter:
    """Prints a syntax tree. ``timed`` are the variables that show their (t)."""

    def __init__(self, notation: Notation, scope: Scope, timed: frozenset[str]) -> None:
        self.notation, self.scope, self.timed = notation, scope, timed

    def binding(self, *names: str) -> "_TypedPrinter":
        return _TypedPrinter(self.notation, self.scope.binding({x: sp.Dummy(x) for x in names}), self.timed)

    def __call__(self, node: Node) -> str:
        node = _ungrouped(node)
        pairs = zip(node.operators, node.children, strict=False)
        match node.kind:
            case "number":
                return decimal(node.text)
            case "string":
                return file_name(node.text)
            case "name":
                return self.name(respelt(node, self.scope).text)
            case "sum":
                return layout.total([self.term(sign, term) for sign, term in pairs])
            case "compare":
                signs = ["", *(f" {RELATIONS[sign]} " for sign in node.operators)]
                return "".join(sign + self(side) for sign, side in zip(signs, node.children, strict=True))
            case "and" | "or":
                parts = (layout.bracketed(self(x)) if x.kind == "group" else self(x) for x in node.children)
                return rf" \text{{ {node.kind} }} ".join(parts)
            case "not":
                return r"\neg " + layout.bracketed(self(node.children[0]))
        return self.product(node)

    def term(self, sign: str, node: Node) -> str:
        return "-" * (sign == "-") + layout.factor(self(node))

    def name(self, name: str) -> str:
        if name in ("inf", "pi") and not self.scope.owns(name):
            return r"\infty" if name == "inf" else r"\pi"
        return self.notation(name) + "(t)" * (name in self.timed and name not in self.scope.local)

    def product(self, node: Node) -> str:
        """``a*b/c*d`` as one fraction a b over c, and then d."""
        fractions: list[tuple[list[str], list[str]]] = [([], [])]
        for operator, part in factors(node, self.scope) if node.kind == "product" else [("*", node)]:
            if operator != "/" and fractions[-1][1]:
                fractions.append(([], []))
            fractions[-1][operator == "/"].extend(self.factors(part))
        dotted = bool(self.scope.local) and not self.timed.issuperset(self.scope.variables)
        dotted = dotted and any(
            x.text in self.scope.variables and x.text not in self.timed for x in node.walk()
        )
        return layout.product([layout.quotient(above, below, dotted) for above, below in fractions], dotted)

    def factors(self, node: Node) -> list[str]:
        """One factor, or the two of ``k (1 - x)``."""
        if is_product(node, self.scope):
            return [self(replace(node, kind="name", children=())), self(node.children[0])]
        if node.kind != "power":
            return [self.call(respelt(node, self.scope)) if node.kind == "call" else self(node)]
        base, exponent = node.children
        if is_product(exponent, self.scope):
            head = replace(node, children=(base, replace(exponent, kind="name", children=())))
            return [*self.factors(head), self(exponent.children[0])]
        if base.kind == "name" and base.text == "e" and not self.scope.owns("e"):
            return [layout.exponential(self(exponent), False)]
        *before, last = self.factors(base)
        return [*before, layout.power(last, self(exponent))]

    def call(self, node: Node) -> str:
        name, children = node.text, node.children
        is_own = name in self.scope.functions or self.scope.owns(name)
        if name == "integral" and not is_own:
            inner = self.binding(children[1].text)
            return layout.integral(inner(children[0]), inner(children[1]), *map(self, children[2:]))
        arguments = [self(child) for child in children]
        if name not in CALLS or is_own:
            is_slope = name[0] == "d" and name[1:] in self.scope.functions and not is_own
            return layout.call(self.notation(f"{name[1:]}'" if is_slope else name), arguments)
        match name:
            case "exp":
                return layout.exponential(arguments[0], self.scope.owns("e"))
            case "sqrt":
                return layout.root(arguments[0])
            case "abs":
                return layout.bracketed(arguments[0], r"\lvert", r"\rvert")
            case "piecewise":
                return layout.cases(list(zip(arguments[::2], [*arguments[1::2], None], strict=True)))
            case "hazard_survival":
                return self.survival(*children)
            case "gamma_function" if is_gamma_function(replace(node, text="Gamma"), self.scope):
                return layout.call(r"\Gamma", arguments)
        spelt = name.replace("_", r"\_")
        return layout.call(
            f"\\{name}" if name in _OPERATOR_NAMES else rf"\operatorname{{{spelt}}}", arguments
        )

    def survival(self, rate: Node, age: Node) -> str:
        used = {*self.notation.names, *self.scope.local, *(part.text for part in rate.walk())}
        running = next(name for name in ("u", "v", "xi", "zeta", "u_" + "0" * len(used)) if name not in used)

        def renamed(node: Node) -> Node:
            text = running if node.text == age.text and node.kind != "string" else node.text
            return replace(node, text=text, children=tuple(map(renamed, node.children)))

        inner = self.binding(running)
        total = layout.integral(inner(renamed(rate)), self.notation(running), "0", self(age))
        return layout.exponential(f"-{total}", True)


def _timed(model: Model) -> frozenset[str]:
    """With memory in the model, every variable shows its time; a defined constant never does."""
    form = model.form
    moving = {*form.variables, *(memory.symbol for memory in form.memories)}
    defined = [symbol for symbol, formula in form.definitions if formula.free_symbols & moving]
    return frozenset(symbol.name for symbol in (*form.variables, *defined) if form.memories)


def _left_side(line: Declaration, notation: Notation, timed: frozenset[str]) -> str:
    name, arguments = notation(line.name), [notation(argument.name) for argument in line.arguments]
    match line.kind:
        case "function":
            return layout.call(name, arguments)
        case "boundary":
            return f"{name}(t, 0)"
        case "transport":
            return " + ".join(rf"\frac{{\partial {name}}}{{\partial {x}}}" for x in ("t", *arguments))
    return notation(line.name, dotted=line.kind == "differential") + "(t)" * (line.name in timed)


def model_rows(model: Model, notation: Notation) -> list[tuple[str, str]]:
    """The two sides of each line."""
    notation, timed = Notation(notation.symbols, notation.names, exact=True), _timed(model)
    typed = _TypedPrinter(notation, model.scope, timed)
    derived = FormulaPrinter(notation, bare=set(model.scope.variables) - timed)
    rows = []
    for line in model.declarations:
        if line.typed is not None:
            right = typed.binding(*(argument.name for argument in line.arguments))(line.typed)
        else:
            right = r"\text{unspecified}" if line.rhs is None else derived.doprint(line.rhs)
        rows.append((_left_side(line, notation, timed), right))
    fixed = fixed_values(model.source)
    return rows + [(notation(symbol.name), derived.doprint(value)) for symbol, value in fixed.items()]
