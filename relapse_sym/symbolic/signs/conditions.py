"""Conditions as logic: their atoms, their cases, where they are defined, and their truth at a point."""

from collections.abc import Iterator, Mapping
from typing import Any

import sympy as sp
from flint import acb, ctx
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from ...model.balls import NoEnclosure, enclose, sign_of_ball
from ..algebra import TooLarge, is_zero

_PRECISIONS = (80, 400, 3000)
_OPAQUE = (sp.Integral, sp.Derivative, sp.Subs, sp.Lambda)


def normal(condition: Any) -> Boolean:
    """The condition with only And and Or above its comparisons."""
    if isinstance(condition, bool):
        return sp.true if condition else sp.false
    if isinstance(condition, sp.And | sp.Or):
        return condition.func(*map(normal, condition.args))
    if condition.is_Relational or condition in (sp.true, sp.false):
        return condition
    return normal(condition.to_nnf(simplify=False))


def negation(condition: Boolean) -> Boolean:
    condition = normal(condition)
    if isinstance(condition, sp.And | sp.Or):
        return (sp.Or if isinstance(condition, sp.And) else sp.And)(*map(negation, condition.args))
    return condition.negated if condition.is_Relational else ~condition


def conjuncts(*conditions: Any) -> tuple[Boolean, ...]:
    parts = (part for condition in conditions for part in sp.ordered(sp.And.make_args(normal(condition))))
    return tuple(dict.fromkeys(part for part in parts if part != sp.true))


def comparisons(condition: Boolean) -> list[Boolean]:
    if isinstance(condition, sp.And | sp.Or):
        return [atom for part in sp.ordered(condition.args) for atom in comparisons(part)]
    return [condition] if condition.is_Relational else []


def gap(comparison: Boolean) -> tuple[Expr, str]:
    """A comparison as ``formula op 0``, with op one of ``>``, ``>=``, ``==`` and ``!=``."""
    if comparison.rel_op in ("==", "!="):
        return comparison.lhs - comparison.rhs, comparison.rel_op
    return comparison.gts - comparison.lts, comparison.rel_op.replace("<", ">")


def compare(left: Expr, operator: str, right: Expr = sp.S.Zero) -> Boolean:
    """A comparison left as it is written; SymPy would otherwise try to decide it, slowly and by floats."""
    return sp.Rel(left, right, operator, evaluate=False)


def rewritten(condition: Boolean, change: Any) -> Boolean:
    """The condition with ``change`` applied to both sides of each comparison."""
    if isinstance(condition, sp.And | sp.Or):
        return condition.func(*(rewritten(part, change) for part in condition.args))
    if not condition.is_Relational:
        return condition
    return compare(sp.S.One * change(condition.lhs), condition.rel_op, sp.S.One * change(condition.rhs))


def guards(expr: Any, case: tuple[Boolean, ...] = ()) -> Iterator[tuple[tuple[Boolean, ...], Boolean]]:
    """What a formula needs to have a real value, innermost first, each with the case that needs it."""
    if isinstance(expr, _OPAQUE):
        return
    if isinstance(expr, sp.Piecewise):
        for value, test in expr.args:
            yield from guards(test, case)
            yield from guards(value, (*case, normal(test)))
            case = (*case, negation(test))
        return
    for part in expr.args:
        yield from guards(part, case)
    if expr in (sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I):
        yield case, sp.false
    elif isinstance(expr, sp.log | sp.gamma):
        yield case, compare(expr.args[0], ">")
    elif isinstance(expr, sp.uppergamma):
        yield case, compare(expr.args[1], ">=")
    elif isinstance(expr, sp.Pow) and not (expr.base.is_Rational and expr.base > 0):
        if not expr.exp.is_Integer:
            yield case, compare(expr.base, ">=" if expr.exp.is_Rational and expr.exp > 0 else ">")
        elif expr.exp < 0:
            yield case, compare(expr.base, "!=")


def first_switch(expr: Any) -> Expr | None:
    """An outermost max, min, abs or piecewise."""
    if isinstance(expr, sp.Max | sp.Min | sp.Abs | sp.Piecewise):
        return expr
    parts = () if isinstance(expr, _OPAQUE) else expr.args
    return next((found for found in map(first_switch, parts) if found is not None), None)


def cases_of(switch: Expr) -> list[tuple[Expr, tuple[Boolean, ...]]]:
    """Each value of a max, min, abs or piecewise, with the conditions under which it is taken."""
    if isinstance(switch, sp.Abs):
        (inner,) = switch.args
        return [(inner, (compare(inner, ">="),)), (-inner, (compare(inner, "<"),))]
    if isinstance(switch, sp.Piecewise):
        tests = [normal(test) for _, test in switch.args]
        return [(value, (*map(negation, tests[:k]), tests[k])) for k, (value, _) in enumerate(switch.args)]
    operator = ">=" if isinstance(switch, sp.Max) else "<="
    parts = list(sp.ordered(switch.args))
    return [(a, tuple(compare(a, operator, b) for b in parts if b != a)) for a in parts]


def sign_at_point(expr: Expr, values: Mapping[Symbol, Any]) -> int | None:
    """The rigorous sign at exact values or balls; None where the formula is undefined or too near zero."""
    exact = {x: values[x] for x in expr.free_symbols if isinstance(values.get(x), sp.Basic)}
    # Quadrature is slow, and gains little from more digits.
    precisions = _PRECISIONS[:1] if expr.has(sp.Integral) else _PRECISIONS
    for precision in precisions:
        try:
            with ctx.workprec(precision):
                ball = enclose(expr, values)
        except (NoEnclosure, ZeroDivisionError):
            return None
        if isinstance(ball, acb) and not ball.imag.is_zero():
            return None
        if (sign := sign_of_ball(ball)) is not None:
            return sign
        if ball.is_finite() and precision == precisions[0] and _vanishes(expr, exact):
            return 0
    return None


def has_heavy_power(expr: Any, exact: Mapping[Symbol, Expr]) -> bool:
    """Whether putting these values in would make SymPy work out a power in huge whole numbers."""
    powers = (part.exp.xreplace(exact) for part in expr.atoms(sp.Pow))
    return any(getattr(power, "is_Rational", False) and max(abs(power.p), power.q) > 1000 for power in powers)


def _vanishes(expr: Expr, exact: Mapping[Symbol, Expr]) -> bool:
    if has_heavy_power(expr, exact):
        return False
    try:
        number = sp.S.One * expr.xreplace(exact)
        return not number.has(sp.nan, sp.zoo) and is_zero(number)
    except (TooLarge, ZeroDivisionError, TypeError, ValueError):
        return False


def truth_at(condition: Any, values: Mapping[Symbol, Any]) -> bool | None:
    """Whether a condition holds at exact values or balls. None if it is undefined there, or not decided."""
    condition = normal(condition)
    if isinstance(condition, sp.And | sp.Or):
        decisive, open_part = isinstance(condition, sp.Or), False
        for part in condition.args:
            truth = truth_at(part, values)
            if truth is decisive:
                return decisive
            open_part |= truth is None
        return None if open_part else not decisive
    if not condition.is_Relational:
        return bool(condition)
    formula, operator = gap(condition)
    sign = sign_at_point(formula, values)
    return None if sign is None else satisfies(sign, operator)


def satisfies(sign: int, operator: str) -> bool:
    return {">": sign > 0, ">=": sign >= 0, "==": sign == 0, "!=": sign != 0}[operator]
