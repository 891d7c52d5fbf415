"""Syntax trees to SymPy, given what each name means.

A variable becomes an applied function of time: ``I`` is ``I(t)`` and ``I(t - w)`` is itself. That is
also how users write SymPy equations, so both kinds of input meet in this form.
"""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import sympy as sp
from sympy import Expr
from sympy.logic.boolalg import Boolean

from .errors import ModelError, Place, suggestion
from .functions import FUNCTIONS
from .symbols import TIME
from .syntax import Node
from .tables import Tabulated, read_table
from .tokens import GREEK

MAX_DIGITS = 4000
MAX_EXPONENT = 10_000
_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}
_FUNCTION_LETTERS = re.compile(r"([CFGHMPQfgh]|phi|psi|Phi|Psi)(_?\w)?")
_NOT_PROVIDED = ("tan", "sinh", "cosh", "atan", "arctan", "log10", "log2", "sign", "floor", "ceil", "pow")


@dataclass(frozen=True)
class Scope:
    """What names mean. Any name not listed is a parameter."""

    variables: Collection[str] = ()  # functions of time
    densities: Mapping[str, str] = field(default_factory=dict)  # functions of time and of the age named
    functions: Mapping[str, int] = field(default_factory=dict)  # with the number of arguments
    constants: Collection[str] = ()  # known to be parameters: `mu(1 - S)` is a product, `pi` is theirs
    local: Mapping[str, Expr] = field(default_factory=dict)  # arguments and integration variables
    special: Mapping[str, Callable[[Node, "Scope"], Expr]] = field(default_factory=dict)  # calls of a caller
    folder: Path = Path()  # where tables are
    places: dict[Expr, Place] = field(default_factory=dict)  # filled in: where each name or call first stood

    def binding(self, names: Mapping[str, Expr]) -> "Scope":
        return replace(self, local={**self.local, **names})

    def owns(self, name: str) -> bool:
        return any(name in names for names in (self.local, self.variables, self.densities, self.constants))


def exact_number(text: str, place: Place | None = None) -> sp.Rational:
    """A decimal as an exact rational."""
    exponent = text.lower().partition("e")[2]
    if len(text) > MAX_DIGITS or len(exponent) > 6 or abs(int(exponent or 0)) > MAX_DIGITS:
        raise ModelError(f"a number is past the limit of {MAX_DIGITS} digits", "Rescale the model.", place)
    return sp.Rational(Fraction(text))


def formula(node: Node, scope: Scope) -> Expr:
    """The value that a tree stands for."""
    result = _formula(node, scope)
    if result.has(sp.zoo, sp.nan, sp.I):
        remedy = "Look for a division by zero, or the root or logarithm of a negative number."
        raise ModelError("this formula has no real value", remedy, node.place)
    return result


def condition(node: Node, scope: Scope) -> Boolean:
    """The truth value that a tree stands for."""
    match node.kind:
        case "group":
            return condition(node.children[0], scope)
        case "and" | "or" | "not":
            connective = {"and": sp.And, "or": sp.Or, "not": sp.Not}[node.kind]
            return connective(*(condition(child, scope) for child in node.children))
        case "compare" if "~" not in node.operators:
            sides = pairwise(formula(child, scope) for child in node.children)
            return sp.And(
                *(_RELATIONS[sign](*pair) for sign, pair in zip(node.operators, sides, strict=True))
            )
    raise ModelError("expected a condition", "Write a comparison, such as s < w.", node.place)


def _formula(node: Node, scope: Scope) -> Expr:
    parts = zip(node.operators, node.children, strict=False)
    match node.kind:
        case "number":
            return exact_number(node.text, node.place)
        case "group":
            return _formula(node.children[0], scope)
        case "sum":
            return sp.Add(
                *(-_formula(term, scope) if sign == "-" else _formula(term, scope) for sign, term in parts)
            )
        case "product":
            return sp.Mul(*(_factor(operator, factor, scope) for operator, factor in parts))
        case "power":
            return _power(node, scope)
        case "name" | "call":
            result = _name(node, scope) if node.kind == "name" else _call(node, scope)
            scope.places.setdefault(result, node.place)
            return result
    remedy = "Conditions belong in piecewise(value, condition, ..., otherwise), and text in table(...)."
    raise ModelError("expected a value", remedy, node.place)


def _factor(operator: str, node: Node, scope: Scope) -> Expr:
    if operator != "/":
        return _formula(node, scope)
    leading = node.children[0] if node.kind == "power" else node
    if is_product(leading, scope):
        name = leading.text
        raise ModelError(f"/{name}(...) is ambiguous", f"Write /({name}*(...)) or /{name}*(...).", node.place)
    return 1 / _formula(node, scope)


def _power(node: Node, scope: Scope) -> Expr:
    base, exponent = node.children
    if is_product(exponent, scope):  # x^n (1 - x)
        head = replace(node, children=(base, Node("name", exponent.place, exponent.text)))
        return _power(head, scope) * _formula(exponent.children[0], scope)
    power = _formula(exponent, scope)
    if is_product(base, scope):  # k (1 - x)^2
        return _name(base, scope) * raised(_formula(base.children[0], scope), power, node.place)
    if base.kind == "name" and base.text == "e" and not scope.owns("e"):
        return sp.exp(power)
    return raised(_formula(base, scope), power, node.place)


def raised(base: Expr, exponent: Expr, place: Place | None = None) -> Expr:
    """``base**exponent``, refused where SymPy would compute an enormous number."""
    if exponent.is_Rational:
        digits = max((max(abs(n.p), n.q).bit_length() for n in base.atoms(sp.Rational)), default=0) * 0.3
        if abs(exponent) > MAX_EXPONENT or abs(exponent) * digits > 5 * MAX_DIGITS:
            raise ModelError(
                f"this power is past the limit (exponent {MAX_EXPONENT}, {5 * MAX_DIGITS} digits)",
                "Use a smaller exponent.",
                place,
            )
    return base**exponent


def substituted(expr: Expr, swaps: Mapping[Expr, Expr], place: Place | None = None) -> Expr:
    """``expr.xreplace(swaps)`` under the limit on powers."""
    done = dict(swaps)

    def visit(part: Expr) -> Expr:
        if part not in done:
            arguments = tuple(visit(argument) for argument in part.args)
            if arguments == part.args:
                done[part] = part
            else:
                done[part] = (
                    raised(arguments[0], arguments[1], place) if part.is_Pow else part.func(*arguments)
                )
        return done[part]

    return visit(expr)


def _name(node: Node, scope: Scope) -> Expr:
    name = node.text
    if name in scope.local:
        return scope.local[name]
    if name in scope.variables:
        return sp.Function(name)(TIME)
    if name in scope.densities:
        age = scope.densities[name]
        if age not in scope.local:
            raise ModelError(
                f"{name} needs an age", f"Write {name}(t, {age}) inside an integral.", node.place
            )
        return sp.Function(name)(TIME, scope.local[age])
    if name.endswith("'"):
        raise _derivative_error(node, scope)
    if name in scope.functions or (name in FUNCTIONS and not scope.owns(name)):
        raise ModelError(f"{name} is a function", f"Give it its argument: {name}(...).", node.place)
    built_in = {"t": TIME, "pi": sp.pi, "inf": sp.oo}
    return built_in[name] if name in built_in and not scope.owns(name) else sp.Symbol(name)


def _derivative_error(node: Node, scope: Scope) -> ModelError:
    if node.text.rstrip("'") not in scope.variables:
        return ModelError(f"{node.text} is not the derivative of a function", "Remove the prime.", node.place)
    return ModelError(
        f"{node.text} on a right-hand side makes a neutral equation, which is not supported",
        "If the derivative is not delayed, put its own right-hand side in its place.",
        node.place,
    )


def _mentions_time(node: Node, scope: Scope) -> bool:
    """Whether time or an integration variable stands in the formula, outside any variable's bracket."""
    if node.kind == "name":
        return node.text == "t" or isinstance(scope.local.get(node.text), sp.Dummy)
    if node.kind == "call" and node.text in scope.variables and not is_product(node, scope):
        return False
    return node.text != "integral" and any(_mentions_time(child, scope) for child in node.children)


def is_product(node: Node, scope: Scope) -> bool:
    """Whether ``name(...)`` multiplies, as in ``mu (1 - S)``, rather than calls."""
    name = node.text
    if node.kind != "call" or len(node.children) > 1 or name.endswith("'"):
        return False
    argument = node.children[0]
    if name in scope.local:
        return True
    if name in scope.variables:
        return argument.kind != "number" and not _mentions_time(argument, scope)
    if name in scope.functions or name in FUNCTIONS or name in scope.special or name in _NOT_PROVIDED:
        return False
    compound = argument.kind != "name"
    return (name in scope.constants and (compound or node.spaced)) or (
        compound and (node.spaced or name == "pi")
    )


def _call(node: Node, scope: Scope) -> Expr:
    name = node.text
    if is_product(node, scope):
        return _name(node, scope) * _formula(node.children[0], scope)
    if name not in scope.functions and not scope.owns(name):
        form = scope.special.get(name) or _FORMS.get(name)
        if form:
            return form(node, scope)
    arguments = [_formula(child, scope) for child in node.children]
    if name in scope.variables or name in scope.densities:
        _expect(node, "t" if name in scope.variables else f"t, {scope.densities[name]}")
        return sp.Function(name)(*arguments)
    if name in FUNCTIONS and name not in scope.functions:
        signature, build = FUNCTIONS[name]
        _expect(node, signature)
        if "gamma" in name and any(value.is_Rational and abs(value) > MAX_EXPONENT for value in arguments):
            raise ModelError(f"{name} is limited to arguments up to {MAX_EXPONENT}", "Rescale.", node.place)
        return build(*arguments)
    if name.rstrip("'") in scope.variables:
        raise _derivative_error(node, scope)
    if name.startswith("d") and name[1:] in scope.functions and name not in scope.functions:
        name = name[1:] + "'"
    if name.rstrip("'") in scope.functions:
        _expect(node, ", ".join(["x"] * scope.functions[name.rstrip("'")]))
    else:
        _check_unspecified(node, scope)
    return sp.Function(name)(*arguments)


def _check_unspecified(node: Node, scope: Scope) -> None:
    name, first = node.text.rstrip("'"), node.children[0]
    if first.kind == "name" and first.text == "t":
        raise ModelError(
            f"{name}(t) has no equation; explicit time dependence is not supported",
            f"{suggestion(name, scope.variables)}Give {name} an equation, or write it without (t).",
            node.place,
        )
    misspelt = suggestion(name, [*FUNCTIONS, *_FORMS]) if len(name) > 2 else ""
    if name in _NOT_PROVIDED or (misspelt and name not in scope.constants and "_" not in name[:3]):
        if len(name) > 2 and not _is_greek(name):
            raise ModelError(
                f"there is no function {name}", f"{misspelt}Or define it: {name}(x) = ...", node.place
            )
    plain = first.kind == "name" or len(node.children) > 1 or _mentions_time(first, scope)
    if name in scope.constants or not (plain or _FUNCTION_LETTERS.fullmatch(name)):
        raise ModelError(
            f"{name}(...) may be a product or a function",
            f"Write {name}*(...) for the product, or add the line {name}(x) = unspecified.",
            node.place,
        )


def _is_greek(name: str) -> bool:
    return re.sub(r"[_\d].*", "", name) in GREEK.values()


def _expect(node: Node, signature: str | None) -> None:
    if signature is not None and len(node.children) != signature.count(",") + 1:
        count = len(node.children)
        raise ModelError(
            f"{node.text} got {count} argument(s)", f"Write {node.text}({signature}).", node.place
        )


def _integral(node: Node, scope: Scope) -> Expr:
    _expect(node, "f, s, a, b")
    integrand, variable, lower, upper = node.children
    if variable.kind != "name" or variable.text == "t" or variable.text in scope.variables:
        raise ModelError("the integration variable must be a new name", "Use s, u or xi.", variable.place)
    bound = sp.Dummy(variable.text)
    body = _formula(integrand, scope.binding({variable.text: bound}))
    return sp.Integral(body, (bound, _formula(lower, scope), _formula(upper, scope)))


def _piecewise(node: Node, scope: Scope) -> Expr:
    *cases, otherwise = node.children
    if len(cases) % 2:
        remedy = "Write piecewise(value, condition, ..., otherwise)."
        raise ModelError("piecewise has no last value for the remaining case", remedy, node.place)
    pairs = [
        (_formula(value, scope), condition(test, scope))
        for value, test in zip(cases[::2], cases[1::2], strict=True)
    ]
    return sp.Piecewise(*pairs, (_formula(otherwise, scope), True))


def _table(node: Node, scope: Scope) -> Expr:
    _expect(node, '"file.csv", s')
    file, age = node.children
    if file.kind != "string":
        raise ModelError("table needs a file name in quotes", 'Write table("file.csv", s).', file.place)
    return Tabulated(read_table(scope.folder / file.text, file.place), _formula(age, scope))


def _hazard_survival(node: Node, scope: Scope) -> Expr:
    _expect(node, "rate, s")
    rate, age = node.children
    zero = Node("number", node.place, "0")
    return sp.exp(-_integral(replace(node, children=(rate, age, zero, age)), scope))


_FORMS = {
    "integral": _integral,
    "piecewise": _piecewise,
    "table": _table,
    "hazard_survival": _hazard_survival,
}
