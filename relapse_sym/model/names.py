"""Decide what the names of a typed model mean, and refuse text that has two readings."""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

from .declarations import Line
from .errors import ModelError
from .functions import CALLS, FUNCTIONS
from .scope import FUNCTION_LETTERS, Scope, is_differential_sign, product_or_function
from .syntax import Node
from .tokens import GREEK_NAMES, squeezed

_BUILT_IN = frozenset({"t", "inf", "pi", "unspecified", *FUNCTIONS})


@dataclass(frozen=True)
class _Use:
    """A name, a call or a number where it stands: ``term`` is the product round it."""

    node: Node
    term: Node
    bound: frozenset[str]
    in_exponent: bool


def _uses(node: Node, term: Node, bound: frozenset[str], scope: Scope, in_exponent: bool) -> Iterator[_Use]:
    """All but bound names, the e of e^x and the d_s of a Stieltjes integral."""
    if node.kind in ("name", "call", "number") and node.text not in bound:
        yield _Use(node, term, bound, in_exponent)
    children = list(node.children)
    if node.kind == "power" and children[0].kind == "name" and children[0].text == "e":
        children, in_exponent = children[1:], True
    if node.kind == "call":
        in_exponent = node.text == "exp"
        if node.text in ("integral", "hazard_survival") and len(children) > 1:
            bound |= {children[1].text}
    if node.kind == "product" and bound:
        pairs = zip(node.children, node.operators[1:], node.children[1:], strict=False)
        signs = [a for a, between, b in pairs if between == " " and is_differential_sign(a, b, scope)]
        children = [child for child in children if not any(child is sign for sign in signs)]
    for child in children:
        yield from _uses(
            child, child if term is node and node.kind == "sum" else term, bound, scope, in_exponent
        )


def with_functions_of_time(lines: Sequence[Line]) -> list[Line]:
    """``P(t) = exp(-alpha*t)``, with no variable in it, defines a function as ``P(s) = ...`` does."""
    variables = {line.name for line in lines if line.kind != "function"}
    bare = {node.text for line in lines for node in line.right.walk() if node.kind == "name"}

    def is_function(line: Line) -> bool:
        words = {node.text for node in line.right.walk()}
        return bool(words & {"t", "unspecified"}) and not words & variables and line.name not in bare

    return [
        replace(line, kind="function", arguments=("t",))
        if line.kind == "algebraic" and line.of_time and is_function(line)
        else line
        for line in lines
    ]


def scope_of(lines: Sequence[Line], valued: Collection[str], given: Scope) -> Scope:
    """What the names of these lines mean.

    ``valued`` are the names given a value or an assumption, and ``given`` is what is known besides.
    """
    variables = [
        *given.variables,
        *(line.name for line in lines if line.kind in ("differential", "algebraic")),
    ]
    densities = {line.name: line.arguments[0] for line in lines if line.kind == "transport"}
    functions = {**given.functions, **{x.name: len(x.arguments) for x in lines if x.kind == "function"}}
    scope = Scope(variables, densities, functions, folder=given.folder)
    uses = [use for x in lines for use in _uses(x.right, x.right, frozenset(x.arguments), scope, False)]
    declared = {*variables, *densities, *functions}
    bare = {use.node.text for use in uses if use.node.kind == "name"} - _BUILT_IN
    called = {use.node.text for use in uses if use.node.kind == "call"} - CALLS
    _refuse_two_spellings(uses, declared, valued)
    used = {squeezed(name) for name in (*bare, *called, *declared)}
    kept = {name for name in valued if name in bare or squeezed(name) not in used}
    alike = set(map(squeezed, valued))
    has_value = {name for name in bare | called if squeezed(name) in alike} | kept
    constants = {*given.constants, *bare, *has_value} - declared
    if not valued and constants and is_pi_a_rate(lines):
        constants.add("pi")
    constants |= _factors(uses, called - declared - constants, variables)
    # With P(s) in use, dP(s) is its derivative.
    functions |= {name: 1 for name in called - constants - declared if f"d{name}" in called}
    scope = replace(scope, constants=constants)
    for use in uses:
        if use.node.kind == "number":
            _refuse_exponent_or_variable(use.node, variables)
        elif use.node.text not in declared and use.node.text not in has_value:
            _refuse_run_together(use, scope, kept - bare)
            _refuse_call_in_exponent(use, scope)
            _refuse_delay_as_subscript(use.node, variables)
    return scope


def _factors(uses: Sequence[_Use], called: Collection[str], variables: Collection[str]) -> set[str]:
    """The names that stand only before brackets such as (1 - S) or (mu + gamma), where no function would."""

    def multiplies(use: _Use) -> bool:
        inner = use.node.children[0]
        moving = any(part.text in (*variables, *use.bound, "t") for part in inner.walk())
        is_share = inner.operators == ("+", "-") and inner.children[0].text == "1"
        is_sum = inner.kind == "sum" and len(inner.children) > 1 and len(use.node.children) == 1
        return is_sum and (is_share or not moving or use.node.text == "d")

    calls = [use for use in uses if use.node.kind == "call" and use.node.text in called]
    letters = {x for x in called if len(x.split("_")[0]) == 1 or re.sub(r"[_\d].*", "", x) in GREEK_NAMES}
    found = letters - {"Gamma", "pi"} - {use.node.text for use in calls if not multiplies(use)}
    for node in (use.node for use in calls if use.node.text in found and not use.node.spaced):
        if FUNCTION_LETTERS.fullmatch(node.text):
            raise product_or_function(node)
    return found


def is_pi_a_rate(lines: Sequence[Line]) -> bool:
    """Whether ``pi`` stands as a recruitment rate or a share does: ``pi``, ``pi*N``, ``p*pi``, ``1 - pi``."""

    def is_inflow(term: Node) -> bool:
        parts = term.children if term.kind == "product" and "/" not in term.operators else (term,)
        return any(part.text == "pi" for part in parts) and all(part.kind != "number" for part in parts)

    for line in lines:
        right = line.right
        terms = zip(right.operators, right.children, strict=True) if right.kind == "sum" else ()
        if line.kind == "differential" and any(sign == "+" and is_inflow(term) for sign, term in terms):
            return True
        for node in right.walk():
            if node.operators == ("+", "-") and [child.text for child in node.children] == ["1", "pi"]:
                return True
    return False


def _refuse_two_spellings(uses: Sequence[_Use], declared: Collection[str], valued: Collection[str]) -> None:
    """``k1`` and ``k_1`` are two names only if each has its own value or equation."""
    first = {squeezed(name): name for name in declared}
    for node in (use.node for use in uses if use.node.kind != "number"):
        other = first.setdefault(squeezed(node.text), node.text)
        if other != node.text and not all(name in declared or name in valued for name in (other, node.text)):
            remedy = "Use one spelling, or give each of them a value if they differ."
            raise ModelError(f"{node.text} and {other} may be one name or two", remedy, node.place)


def _refuse_exponent_or_variable(number: Node, variables: Collection[str]) -> None:
    match = re.fullmatch(r"(.+)([eE])([-+])(.+)", number.text)
    if match and match[2] in variables and match[1] != "1":
        digits, letter, sign, exponent = match.groups()
        remedy = f"Write {digits}*{letter} {sign} {exponent}, or {digits}*10^{sign.strip('+')}{exponent}."
        raise ModelError(f"{number.text} is ambiguous, as {letter} is a variable", remedy, number.place)


def _refuse_call_in_exponent(use: _Use, scope: Scope) -> None:
    node = use.node
    is_unknown = node.kind == "call" and node.text not in CALLS and node.text not in scope.constants
    if is_unknown and use.in_exponent and node.children[0].kind == "sum" and not node.spaced:
        raise product_or_function(node)


def _refuse_delay_as_subscript(node: Node, variables: Collection[str]) -> None:
    variable, _, subscript = node.text.rpartition("_")
    if variable in variables and re.fullmatch(r"tau\d?|lag|delay(ed)?", subscript):
        remedy = f"Write {variable}(t - tau) for the past value, or give the parameter {node.text} a value."
        raise ModelError(f"{node.text} may be a delayed value or a parameter", remedy, node.place)


def _reading(name: str, known: Collection[str]) -> tuple[str, ...]:
    """The name as known names side by side; the first of them may be any one letter."""

    @cache
    def reading(rest: str) -> tuple[str, ...] | None:
        heads = [
            rest[:size] for size in range(len(rest), 0, -1) if rest[:size] in known and rest[:size] != name
        ]
        for head in [*heads, *([rest[0]] if rest == name else [])]:
            tail = reading(rest[len(head) :]) if head != rest else ()
            if tail is not None:
                return (head, *tail)
        return None

    return (reading(name) or ()) if 1 < len(name) <= 40 else ()


def _refuse_run_together(use: _Use, scope: Scope, unused: Collection[str]) -> None:
    """``SI`` or ``betaS`` with no value is a product far more often than it is a parameter."""
    name, variables = use.node.text, scope.variables
    if name in GREEK_NAMES or name in _BUILT_IN or name in CALLS or name == "R0":
        return
    parts = _reading(name, {*variables, *scope.constants, *GREEK_NAMES})
    inside = [part for part in parts if part in variables]
    beside = {node.text for node in use.term.walk() if node.text in variables}
    if use.node.kind == "call":
        is_timed = any(node.kind == "name" and node.text == "t" for node in use.node.children[0].walk())
        suspect = is_timed and len(parts) > 1 and parts[-1] in variables
    elif beside & set(inside):
        suspect = False  # muI*I: the I is a subscript
    else:
        is_word = name.islower() and len(name) > 3 and not GREEK_NAMES & set(parts)
        all_known = all(scope.owns(part) for part in parts) and not is_word
        suspect = len(parts) > 1 and (
            (len(inside) > 1 and not is_word)
            or (parts[-1] in variables and not beside and not is_word and use.term is use.node)
            or (all_known and (use.in_exponent or not beside or any(part in unused for part in parts)))
        )
    if suspect:
        label = f"{parts[0]}_{''.join(parts[1:])}"
        remedy = (
            f"Write {'*'.join(parts)} for the product. For a parameter, give it a value or write {label}."
        )
        raise ModelError(f"{name} may be a product or a parameter", remedy, use.node.place)
