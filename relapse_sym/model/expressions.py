"""Syntax trees to SymPy, given what each name means.

A variable becomes an applied function of time: ``I`` is ``I(t)`` and ``I(t - w)`` is itself. That is
also how users write SymPy equations, so both kinds of input meet in this form.
"""

import re
from dataclasses import replace
from itertools import pairwise

import sympy as sp
from sympy import Expr
from sympy.logic.boolalg import Boolean

from .errors import ModelError, Place, suggestion
from .functions import CALLS, FUNCTIONS
from .limits import applied, combined, exact_number, raised, substituted
from .scope import (
    FUNCTION_LETTERS,
    NOT_PROVIDED,
    Scope,
    is_differential_sign,
    is_gamma_function,
    is_product,
    mentions_time,
    product_or_function,
)
from .symbols import TIME
from .syntax import Node
from .table_files import read_table
from .tables import Tabulated
from .tokens import GREEK_NAMES

_RELATIONS = {"<": sp.Lt, "<=": sp.Le, ">": sp.Gt, ">=": sp.Ge, "==": sp.Eq, "!=": sp.Ne}


def formula(node: Node, scope: Scope) -> Expr:
    """The value that a tree stands for."""
    try:
        result = _formula(node, scope)
    except ModelError:
        raise
    except (ArithmeticError, KeyError, TypeError, ValueError):  # SymPy's ways to refuse, say, max(1/0, 1)
        result = sp.nan
    return real_valued(result, node.place)


def real_valued(expr: Expr, place: Place | None) -> Expr:
    """``expr``, unless it is plainly undefined or complex."""
    if expr.has(sp.zoo, sp.nan, sp.I, sp.AccumBounds):
        remedy = "Look for a division by zero, or the root or logarithm of a negative number."
        raise ModelError("this formula has no real value", remedy, place)
    return expr


def condition(node: Node, scope: Scope) -> Boolean:
    """The truth value that a tree stands for."""
    match node.kind:
        case "group":
            return condition(node.children[0], scope)
        case "and" | "or" | "not":
            connective = {"and": sp.And, "or": sp.Or, "not": sp.Not}[node.kind]
            return connective(*(condition(child, scope) for child in node.children))
        case "compare" if "~" not in node.operators:
            sides = zip(node.operators, pairwise([formula(x, scope) for x in node.children]), strict=True)
            try:
                return sp.And(*(_RELATIONS[sign](*pair) for sign, pair in sides))
            except TypeError:
                raise ModelError("a side of this comparison is not real", "Change it.", node.place) from None
    raise ModelError("expected a condition", "Write a comparison, such as s < w.", node.place)


def _formula(node: Node, scope: Scope) -> Expr:
    match node.kind:
        case "number":
            return exact_number(node.text, node.place)
        case "group":
            return _formula(node.children[0], scope)
        case "sum":
            terms = [_formula(term, scope) for term in node.children]
            signed = zip(node.operators, terms, strict=True)
            return combined(sp.Add, (-term if sign == "-" else term for sign, term in signed), node.place)
        case "product":
            return combined(sp.Mul, (_factor(*part, scope) for part in factors(node, scope)), node.place)
        case "power":
            return _power(node, scope)
        case "name" | "call":
            node = respelt(node, scope)
            result = _name(node, scope) if node.kind == "name" else _call(node, scope)
            scope.places.setdefault(result, node.place)
            return result
    remedy = "Conditions belong in piecewise(value, condition, ..., otherwise), and text in table(...)."
    raise ModelError("expected a value", remedy, node.place)


def respelt(node: Node, scope: Scope) -> Node:
    name = scope.spelling(node.text)
    return node if name == node.text else replace(node, text=name)


def factors(node: Node, scope: Scope) -> list[tuple[str, Node]]:
    """A product's operators and factors, with the two habits of print that span a pair of factors.

    ``I^2(t - w)`` is ``I(t - w)^2``, and in an integral ``d_t P(t - s)`` is the derivative ``P'(t - s)``.
    """
    found: list[tuple[str, Node]] = []
    for operator, factor in zip(node.operators, node.children, strict=True):
        merged = found and operator == " " and _merged(found[-1][1], factor, scope)
        if merged:
            found[-1] = (found[-1][0], merged)
        else:
            found.append((operator, factor))
    return found


def _merged(left: Node, right: Node, scope: Scope) -> Node | None:
    if left.kind == "power" and right.kind == "group":
        base, exponent = left.children
        if base.kind == "name" and base.text in scope.variables and mentions_time(right, scope):
            return replace(left, children=(replace(base, kind="call", children=right.children), exponent))
    if not is_differential_sign(left, right, scope) or scope.owns(left.text):
        return None
    variable = left.text[2:]
    if not any(isinstance(symbol, sp.Dummy) for symbol in scope.local.values()):
        return None
    slope = _formula(right.children[0], scope).diff(scope.local.get(variable, TIME))
    if slope not in (1, -1) or (variable != "t" and variable not in scope.local):
        return None
    derivative = replace(right, text=right.text + "'")
    negative = Node("group", left.place, children=(Node("sum", left.place, "", (derivative,), ("-",)),))
    return derivative if slope == 1 else negative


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
    if base.kind == "name" and base.text == "e":
        if not scope.owns("e"):
            return applied(sp.exp, [power], node.place)
        if not power.is_number:
            remedy = "Write exp(...) for the exponential function, or (e)^... for a power of your own e."
            raise ModelError("e is also a name of the model, so this power is ambiguous", remedy, node.place)
    return raised(_formula(base, scope), power, node.place)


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


def _call(node: Node, scope: Scope) -> Expr:
    name = "gamma_function" if is_gamma_function(node, scope) else node.text
    if is_product(node, scope):
        if name in scope.variables and node.children[0].kind == "name" and not node.spaced:
            other = node.children[0].text
            remedy = f"Write {name}*{other} for the product, or {name}(t - {other}) for a delay."
            raise ModelError(f"{name}({other}) is ambiguous, as {other} is not a time", remedy, node.place)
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
        if build is sp.exp:
            return applied(sp.exp, arguments, node.place)
        # Built on placeholders first, so that the limits on numbers hold inside the function too.
        hidden = {sp.Dummy(): value for value in arguments if value.is_number and not _is_small(value)}
        shown = {value: dummy for dummy, value in hidden.items()}
        return substituted(build(*(shown.get(value, value) for value in arguments)), hidden, node.place)
    if name.rstrip("'") in scope.variables:
        raise _derivative_error(node, scope)
    if name.startswith("d") and name[1:] in scope.functions and name not in scope.functions:
        name = name[1:] + "'"
    if name.rstrip("'") in scope.functions:
        _expect(node, ", ".join(["x"] * scope.functions[name.rstrip("'")]))
    else:
        _check_unspecified(node, scope)
    return sp.Function(name)(*arguments)


def _is_small(number: Expr) -> bool:
    return bool(number.is_Rational and abs(number.p) <= 100 and number.q <= 100)


def _check_unspecified(node: Node, scope: Scope) -> None:
    name, first = node.text.rstrip("'"), node.children[0]
    if first.kind == "name" and first.text == "t":
        raise ModelError(
            f"{name}(t) has no equation; explicit time dependence is not supported",
            f"{suggestion(name, scope.variables)}Give {name} an equation, or write it without (t).",
            node.place,
        )
    is_word = len(name) > 2 and "_" not in name[:3] and re.sub(r"[_\d].*", "", name) not in GREEK_NAMES
    hint = NOT_PROVIDED.get(name, suggestion(name, CALLS) if is_word else "")
    if name not in scope.constants and (hint or name in NOT_PROVIDED):
        raise ModelError(f"there is no function {name}", f"{hint}Or define it: {name}(x) = ...", node.place)
    if name == "gamma" and not any(part.text in (*scope.variables, *scope.local) for part in first.walk()):
        remedy = "Write gamma*(...) for a product, or gamma_function(...) for Euler's function."
        raise ModelError("gamma(...) may be a product or a function", remedy, node.place)
    plain = first.kind == "name" or len(node.children) > 1 or mentions_time(first, scope)
    if name in scope.constants or not (plain or FUNCTION_LETTERS.fullmatch(name)):
        raise product_or_function(node)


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
    for limit in (lower, upper):
        if limit.kind == "name" and limit.text in ("oo", "infinity", "Inf", "infty", "Infinity"):
            raise ModelError(f"{limit.text} would be a parameter", "Write inf for infinity.", limit.place)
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
    return Tabulated(
        read_table(scope.folder / file.text.replace("\\", "/"), file.place), _formula(age, scope)
    )


def _hazard_survival(node: Node, scope: Scope) -> Expr:
    _expect(node, "rate, s")
    rate, age = node.children
    zero = Node("number", node.place, "0")
    if age.kind != "name":
        remedy = "Define P(a) = hazard_survival(rate, a), and use P(...) here."
        raise ModelError("the age of hazard_survival must be a name", remedy, age.place)
    return sp.exp(-_integral(replace(node, children=(rate, age, zero, age)), scope))


_FORMS = {
    "integral": _integral,
    "piecewise": _piecewise,
    "table": _table,
    "hazard_survival": _hazard_survival,
}
