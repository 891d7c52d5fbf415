"""The small rules by which the sign prover simplifies a question or settles it at once."""

from collections.abc import Callable, Sequence
from math import lcm

import sympy as sp
from sympy import Expr
from sympy.logic.boolalg import Boolean

from ..positivity import POSITIVE, ZERO, Positivity, Sign
from .certificate import State, opposite, simplified
from .conditions import rewritten
from .relaxation import Atom


def clauses_up_to(state: State, more: Sequence[tuple[Atom, ...]], rank: int) -> list[tuple[Atom, ...]]:
    """The negated goal, and what is known up to this rank."""
    found = []
    for clause in ((opposite(state.goal),), *((known,) for known in state.known), *more):
        if all(part.rank <= rank for part in clause):
            parts = [simplified(part, state.signs) for part in clause]
            if not any(part is True for part in parts):
                found.append(tuple(part for part in parts if isinstance(part, Atom)))
    return found


def without_powers(comparison: Boolean, sign: Callable[[Expr], Sign | None]) -> Boolean:
    """A comparison of two positive products, raised to a power or in logarithms, if that removes roots."""
    sides = comparison.args
    powers = [x.exp for side in sides for x in sp.Mul.make_args(side) if x.is_Pow and not x.exp.is_Integer]
    if not powers or any(side.is_Add or sign(side) != POSITIVE for side in sides):
        return comparison
    if all(power.is_Rational and power.q <= 12 for power in powers):
        order = lcm(*(int(power.q) for power in powers))
        return rewritten(comparison, lambda side: side**order) if order <= 12 else comparison
    return rewritten(comparison, sp.log) if comparison.rel_op != "==" else comparison


def term_by_term(formula: Expr, sign: Callable[[Expr], Sign | None], top: bool = True) -> Sign | None:
    """The sign of a sum of products such as (x - y)^2 + a*(R0 - 1), which expanding would hide."""
    if formula.is_Add and top and len(formula.args) <= 12 and any(map(_is_square, formula.atoms(sp.Pow))):
        total = ZERO
        for term in formula.args:
            found = term_by_term(term, sign, False)
            if found is None or found.direction < 0:
                return None
            total = Sign(1, total.strict or found.strict)
        return total
    if top:
        return None
    total = POSITIVE
    for factor in sp.Mul.make_args(formula):
        found = sign(factor)
        if found is None:
            return None
        total *= found
    return total


def _is_square(expr: Expr) -> bool:
    return bool(expr.is_Pow and expr.base.is_Add and expr.exp.is_even and expr.exp > 0)


def essential_part(formula: Expr, evident: Positivity) -> Expr:
    """The formula without its evidently positive factors and denominators."""
    top, bottom = sp.together(formula).as_numer_denom()
    if evident.sign(bottom) != POSITIVE:
        return formula
    return sp.Mul(*(part for part in sp.Mul.make_args(top) if evident.evident(part) != POSITIVE))


def implies(sign: Sign | None, operator: str) -> bool:
    if sign is None:
        return False
    return {
        ">": sign == POSITIVE,
        ">=": sign.direction >= 0,
        "==": sign == ZERO,
        "!=": sign.strict,
    }[operator]


def relevant(goal: Boolean, conditions: Sequence[Boolean]) -> list[Boolean]:
    """The hypotheses that are linked to the goal through shared symbols; all, for a goal without any."""
    symbols, found = set(goal.free_symbols), list[Boolean]()
    while more := [
        part
        for part in conditions
        if part not in found
        and (part.free_symbols & symbols or not goal.free_symbols or not part.free_symbols)
    ]:
        found += more
        symbols = symbols.union(*(part.free_symbols for part in more))
    return [part for part in conditions if part in found]
