"""The lines of a model, read from text or from SymPy equations into one list of declarations."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef

from .errors import ModelError, Place
from .expressions import Scope, formula
from .functions import FUNCTIONS
from .symbols import TIME
from .syntax import Node, parse_tokens
from .tokens import Token, canonical_name, statements

Kind = Literal["differential", "algebraic", "function", "transport", "boundary"]

_AT_AGE = r"(?:\(t,\w+\))?"
_LEFT_SIDES: tuple[tuple[Kind, str], ...] = (
    ("differential", r"(?P<name>\w+)'(?:\(t\))?"),
    ("differential", r"d(?P<name>\w+)(?:\(t\))?/dt"),
    ("differential", r"\(?d/dt\)?\(?(?P<name>\w+)(?:\(t\))?\)?"),
    ("transport", rf"d(?P<name>\w+){_AT_AGE}/dt\+d(?P=name){_AT_AGE}/d(?P<arguments>\w+)"),
    ("transport", rf"d(?P<name>\w+){_AT_AGE}/d(?P<arguments>\w+)\+d(?P=name){_AT_AGE}/dt"),
    ("transport", rf"\(d/dt\+d/d(?P<arguments>\w+)\)(?P<name>\w+){_AT_AGE}"),
    ("boundary", r"(?P<name>\w+)\(t,0\)"),
    ("algebraic", r"(?P<name>[^\W\d]\w*)(?:\(t\))?"),
    ("function", r"(?P<name>\w+)\((?P<arguments>[^\W\d]\w*(?:,[^\W\d]\w*)*)\)"),
)


@dataclass(frozen=True)
class Line:
    """One statement as typed. ``arguments`` are a function's, or the age of a transport equation."""

    kind: Kind
    name: str
    arguments: tuple[str, ...]
    right: Node
    place: Place


@dataclass(frozen=True)
class Declaration:
    """One statement in SymPy, with variables as functions of time. An unspecified function has no rhs."""

    kind: Kind
    name: str
    arguments: tuple[sp.Symbol, ...]
    rhs: Expr | None
    place: Place


def _line(tokens: list[Token]) -> Line:
    place = tokens[0].place
    split = next((i for i, token in enumerate(tokens) if token.text == "="), None)
    if not split or split == len(tokens) - 1:
        raise ModelError("this line is not an equation", "Write X' = ..., X = ... or f(x) = ...", place)
    left = "".join(token.text for token in tokens[:split])
    two_names = [token.kind for token in tokens[:2]] == ["name", "name"] and split > 1
    for kind, pattern in _LEFT_SIDES:
        match = re.fullmatch(pattern, left) if len(left) < 200 else None
        if match and not (two_names and (tokens[0].text != "d" or "/" not in left)):
            arguments = match.groupdict().get("arguments")
            right = parse_tokens(tokens[split + 1 :])
            return Line(kind, match["name"], tuple(arguments.split(",")) if arguments else (), right, place)
    if ("'" in left or "/dt" in left) and "(t-" in left:
        problem = "the derivative of a delayed value makes a neutral equation, which is not supported"
        raise ModelError(problem, "Only X'(t) may stand on the left.", place)
    remedy = "Write X' = ..., dX/dt = ..., X = ... or f(x) = ...; give a second derivative two lines."
    raise ModelError(f"cannot read the left-hand side {left[:40]}", remedy, place)


def read_lines(text: str, source: str = "equations", first_line: int = 1) -> list[Line]:
    """The statements of a text."""
    return [_line(tokens) for tokens in statements(text, source, first_line)]


def _bare_names(node: Node, bound: frozenset[str]) -> Iterable[Node]:
    """The names that stand without a bracket, other than integration variables and the e of e^x."""
    if node.kind == "name" and node.text not in bound:
        yield node
    children = node.children
    if node.kind == "power" and children[0].kind == "name" and children[0].text == "e":
        children = children[1:]
    if node.kind == "call" and node.text in ("integral", "hazard_survival") and len(children) > 1:
        bound |= {children[1].text}
    for child in children:
        yield from _bare_names(child, bound)


def _is_rate(pi: str, lines: list[Line]) -> bool:
    """Whether the name stands alone as a term of a differential equation, as a recruitment rate does."""
    terms = [term for line in lines if line.kind == "differential" for term in line.right.children]
    return any(term.kind == "name" and term.text == pi for term in terms)


def scope_of(lines: list[Line], valued: Collection[str], folder: Path) -> Scope:
    """What the names of these lines mean. ``valued`` are the names given a value or an assumption."""
    variables = [line.name for line in lines if line.kind in ("differential", "algebraic")]
    densities = {line.name: line.arguments[0] for line in lines if line.kind == "transport"}
    functions = {line.name: len(line.arguments) for line in lines if line.kind == "function"}
    bare = [name for line in lines for name in _bare_names(line.right, frozenset(line.arguments))]
    constants = {name.text for name in bare} - {"t", "inf", "pi", *FUNCTIONS} | set(valued)
    if not valued and constants - set(variables) and _is_rate("pi", lines):
        constants.add("pi")
    constants -= {*variables, *densities, *functions}
    for name in bare:
        if name.text in constants and name.text not in valued:
            _refuse_run_together(name, variables, constants)
    return Scope(variables, densities, functions, constants, folder=folder)


def _refuse_run_together(name: Node, variables: list[str], constants: Collection[str]) -> None:
    """``SI`` or ``betaS`` with no value is a product far more often than it is a parameter."""
    known = sorted({*variables, *constants} - {name.text}, key=len, reverse=True)
    factors, rest = [], name.text
    while rest:
        head = next((other for other in known if rest.startswith(other)), None)
        if head is None:
            return
        factors.append(head)
        rest = rest[len(head) :]
    if sum(factor in variables for factor in factors) >= 2:
        remedy = f"Write {'*'.join(factors)} for the product, or give the parameter {name.text} a value."
        raise ModelError(f"{name.text} may be a product or a parameter", remedy, name.place)


def declare(line: Line, scope: Scope) -> Declaration:
    """A line in SymPy."""
    arguments = tuple(sp.Dummy(name) for name in line.arguments)
    if line.kind == "function" and line.right.kind == "name" and line.right.text == "unspecified":
        return Declaration(line.kind, line.name, arguments, None, line.place)
    rhs = formula(line.right, scope.binding(dict(zip(line.arguments, arguments, strict=True))))
    return Declaration(line.kind, line.name, arguments, rhs, line.place)


def plain(expr: Expr) -> Expr:
    """A user's SymPy formula with exact numbers, and symbols known by their names alone."""
    swaps = {number: sp.Rational(repr(float(number))) for number in expr.atoms(sp.Float)}
    swaps |= {symbol: sp.Symbol(canonical_name(symbol.name)) for symbol in expr.free_symbols}
    swaps |= {
        bound: sp.Dummy(bound.name)
        for part in expr.atoms(sp.Integral)
        for bound in part.variables
        if bound not in expr.free_symbols
    }
    return expr.xreplace(swaps).replace(
        lambda part: isinstance(part, AppliedUndef),
        lambda call: sp.Function(canonical_name(call.func.__name__))(*call.args),
    )


def from_sympy(equations: Iterable[sp.Eq]) -> list[Declaration]:
    """Declarations from ``Eq(x(t).diff(t), ...)``, ``Eq(y(t), ...)`` and ``Eq(f(u), ...)``."""
    found = []
    for number, equation in enumerate(equations, 1):
        place = Place(f"equation {number}")
        left = plain(equation.lhs) if isinstance(equation, sp.Eq) else None
        differential = isinstance(left, sp.Derivative) and left.variables == (TIME,)
        head = left.expr if left is not None and differential else left
        if isinstance(head, sp.Symbol):
            found.append(Declaration("algebraic", head.name, (), plain(equation.rhs), place))
        elif isinstance(head, AppliedUndef) and head.args == (TIME,):
            kind: Kind = "differential" if differential else "algebraic"
            found.append(Declaration(kind, head.name, (), plain(equation.rhs), place))
        elif isinstance(head, AppliedUndef) and all(argument.is_Symbol for argument in head.args):
            formals = {argument: sp.Dummy(argument.name) for argument in head.args}
            rhs = plain(equation.rhs).xreplace(formals)
            found.append(Declaration("function", head.name, tuple(formals.values()), rhs, place))
        else:
            remedy = "Write Eq(x(t).diff(t), ...) or Eq(y(t), ...), with time named t. Neutral equations are refused."
            raise ModelError(f"cannot read {equation} as an equation of a model", remedy, place)
    timed = {sp.Symbol(d.name): sp.Function(d.name)(TIME) for d in found if d.kind != "function"}
    return [Declaration(d.kind, d.name, d.arguments, _timed(d, timed), d.place) for d in found]


def _timed(declaration: Declaration, timed: dict[sp.Symbol, Expr]) -> Expr:
    assert declaration.rhs is not None
    rhs = declaration.rhs.xreplace(timed)
    for derivative in rhs.atoms(sp.Derivative):
        call = derivative.expr
        if not isinstance(call, AppliedUndef) or sp.Symbol(call.name) in timed:
            problem = "a derivative on a right-hand side makes a neutral equation, which is not supported"
            raise ModelError(
                problem, "Put the variable's own right-hand side in its place.", declaration.place
            )
        rhs = rhs.xreplace(
            {derivative: sp.Function(call.name + "'" * derivative.derivative_count)(*call.args)}
        )
    return rhs
