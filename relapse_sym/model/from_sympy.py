"""SymPy equations, as users write them, to declarations."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from .declarations import Declaration, Kind, plain
from .errors import ModelError, Place
from .symbols import TIME
from .tokens import canonical_name

_FUNCTIONS: tuple[type, ...] = (
    AppliedUndef,
    sp.exp,
    sp.log,
    sp.sin,
    sp.cos,
    sp.tanh,
    sp.erf,
    sp.erfc,
    sp.gamma,
    sp.uppergamma,
)
_FUNCTIONS += (sp.Abs, sp.Piecewise, sp.Heaviside)
_FORM = "Write Eq(x(t).diff(t), ...), Eq(Derivative(x, t), ...) or Eq(y(t), ...)."


def _sides(equations: Iterable[Any]) -> Iterator[tuple[Expr, Expr, Place]]:
    for number, equation in enumerate(equations, 1):
        place = Place(f"equation {number}")
        if not isinstance(equation, sp.Eq):
            raise ModelError(f"cannot read {equation!s:.80} as an equation of a model", _FORM, place)
        sides = [list(side) if isinstance(side, sp.MatrixBase) else [side] for side in equation.args]
        if len(sides[0]) != len(sides[1]) or not all(isinstance(x, Expr) for side in sides for x in side):
            raise ModelError("the two sides are not formulas of one shape", _FORM, place)
        for left, right in zip(*sides, strict=True):
            _check_parts(sp.Tuple(left, right), place)
            yield plain(left), plain(right), place


def _check_parts(sides: sp.Tuple, place: Place) -> None:
    if sides.has(sp.I):
        remedy = 'Make your own with I = Function("I") or I = Symbol("I").'
        raise ModelError("SymPy's I is the imaginary unit", remedy, place)
    for part in sides.atoms(sp.Function, sp.Sum, sp.Product, sp.Indexed, sp.Limit):
        if not isinstance(part, _FUNCTIONS):
            remedy = "Write it with exp, log, powers, sin, cos, tanh, erf, Abs, Min, Max and Piecewise."
            raise ModelError(f"{type(part).__name__} is not supported", remedy, place)
    names = [x.name for x in sides.free_symbols] + [call.func.__name__ for call in sides.atoms(AppliedUndef)]
    for name in names:
        if not re.fullmatch(r"[A-Za-z]\w*", canonical_name(name), re.ASCII):
            remedy = "Names are made of Latin and Greek letters, digits and _, and begin with a letter."
            raise ModelError(f"{name!r:.60} cannot be a name", remedy, place)


def _time_of(sides: Sequence[tuple[Expr, Expr, Place]]) -> Symbol:
    times = {x for left, _, _ in sides if isinstance(left, sp.Derivative) for x in left.variables}
    uses_t = any(side.has(TIME) for pair in sides for side in pair[:2])
    return times.pop() if len(times) == 1 and not uses_t else TIME


def _declaration(left: Expr, right: Expr, place: Place) -> Declaration:
    differential = isinstance(left, sp.Derivative) and left.variables == (TIME,)
    head = left.expr if differential else left
    if isinstance(head, Symbol) or (isinstance(head, AppliedUndef) and head.args == (TIME,)):
        kind: Kind = "differential" if differential else "algebraic"
        return Declaration(kind, head.name, (), right, place)
    if isinstance(left, AppliedUndef) and all(argument.is_Symbol for argument in left.args):
        formals = {argument: sp.Dummy(argument.name) for argument in left.args}
        return Declaration("function", left.name, tuple(formals.values()), right.xreplace(formals), place)
    delayed = any(call.has(TIME) and call.args != (TIME,) for call in left.atoms(AppliedUndef))
    if left.has(sp.Subs) or (left.has(sp.Derivative) and delayed):
        problem = "the derivative of a delayed value makes a neutral equation, which is not supported"
        raise ModelError(problem, "Only x(t).diff(t) may stand on the left.", place)
    raise ModelError(f"cannot read the left-hand side {left!s:.80}", _FORM, place)


def from_sympy(equations: Iterable[Any]) -> list[Declaration]:
    """Declarations from ``Eq(x(t).diff(t), ...)``, ``Eq(y(t), ...)`` and ``Eq(f(u), ...)``."""
    sides = list(_sides(equations))
    time = {_time_of(sides): TIME}
    found = [_declaration(left.xreplace(time), right.xreplace(time), place) for left, right, place in sides]
    timed = {Symbol(line.name): sp.Function(line.name)(TIME) for line in found if line.kind != "function"}
    return [replace(line, rhs=_with_primes(line.rhs, timed, line.place)) for line in found]


def _with_primes(rhs: Expr, timed: dict[Symbol, Expr], place: Place) -> Expr:
    """Variables as functions of time, and the derivative of a function P as a call of P'."""

    def primed(derivative: sp.Derivative) -> Expr:
        call = derivative.expr
        if not isinstance(call, AppliedUndef) or Symbol(call.name) in timed or len(call.args) > 1:
            problem = "a derivative on a right-hand side makes a neutral equation, which is not supported"
            raise ModelError(problem, "Put the variable's own right-hand side in its place.", place)
        if set(derivative.variables) != {call.args[0]}:
            return derivative.doit().replace(lambda part: isinstance(part, sp.Derivative), primed)
        return sp.Function(call.name + "'" * derivative.derivative_count)(*call.args)

    rhs = rhs.replace(lambda part: isinstance(part, sp.Derivative), primed)
    rhs = rhs.replace(
        lambda part: isinstance(part, sp.Subs),
        lambda part: part.expr.xreplace(dict(zip(part.variables, part.point, strict=True))),
    )
    return rhs.xreplace(timed)


def declared_signs(equations: Iterable[Any]) -> list[Boolean]:
    """What the user's symbols say against the rule that a parameter is positive."""
    symbols = sorted(set().union(*(equation.rhs.free_symbols for equation in equations)), key=str)
    return [(sp.Lt if x.is_negative else sp.Le)(plain(x), 0) for x in symbols if x.is_nonpositive]
