"""What is known of the parameters: their signs, the user's assumptions, and the order of break points."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from typing import Literal

import sympy as sp
from flint import ctx
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from .balls import NoEnclosure, enclose, sign_at, sign_of_ball
from .errors import ModelError

Sign = Literal["positive", "nonnegative", "real"]


def parameter_signs(
    parameters: Iterable[Symbol],
    assumptions: Sequence[Boolean],
    real: Iterable[Symbol],
    values: Mapping[Symbol, Expr],
) -> dict[Symbol, Sign]:
    """Positive, unless an assumption or the given value says that a parameter may be zero or negative."""
    signs: dict[Symbol, Sign] = dict.fromkeys(parameters, "positive")

    def loosen(symbol: Symbol, sign: Sign) -> None:
        if symbol in signs and signs[symbol] != "real":
            signs[symbol] = sign

    for symbol in real:
        loosen(symbol, "real")
    for symbol, value in values.items():
        if not value > 0:
            loosen(symbol, "nonnegative" if value == 0 else "real")
    for relation in assumptions:
        if isinstance(relation, sp.Eq) and relation.lhs.is_Symbol and relation.rhs.is_nonpositive:
            loosen(relation.lhs, "real")
        if not hasattr(relation, "gts"):
            continue
        larger, smaller = relation.gts, relation.lts
        if smaller.is_Symbol and larger.is_number and larger <= 0:
            loosen(smaller, "real")
        elif larger.is_Symbol and smaller.is_number and smaller == 0:
            if relation.rel_op in ("<=", ">="):
                loosen(larger, "nonnegative")
        elif larger.is_Symbol and smaller.could_extract_minus_sign() and not smaller.is_Add:
            loosen(larger, "real")
    return signs


def signed(signs: Mapping[Symbol, Sign]) -> dict[Symbol, Symbol]:
    """Each parameter's twin that carries its sign as a SymPy assumption."""
    return {symbol: Symbol(symbol.name, **{sign: True}) for symbol, sign in signs.items()}


def holds(relation: Boolean, values: Mapping[Symbol, Expr]) -> bool | None:
    """Whether a condition is true at these values, by exact or ball arithmetic; None if not decided."""
    indicator = sp.Piecewise((1, relation), (0, True), evaluate=False)
    for precision in (80, 400):
        try:
            with ctx.workprec(precision):
                sign = sign_of_ball(enclose(indicator, values))
        except NoEnclosure:
            return None
        if sign is not None:
            return sign > 0
    return None


class Ordering:
    """Decides the sign of a formula in the parameters: from what is assumed, else from the values.

    A sign taken from the values holds only near them, so it is kept in ``conditions``.
    """

    def __init__(
        self, signs: Mapping[Symbol, Sign], assumptions: Sequence[Boolean], values: Mapping[Symbol, Expr]
    ) -> None:
        self.twins, self._values = signed(signs), values
        gaps = [relation.gts - relation.lts for relation in assumptions if hasattr(relation, "gts")]
        self._gaps = [sp.S.Zero, *gaps, *(a + b for a, b in combinations(gaps[:12], 2))]
        self.conditions: list[Boolean] = []

    def _never_negative(self, expr: Expr) -> bool:
        return any(sp.expand_mul(expr - gap).xreplace(self.twins).is_nonnegative for gap in self._gaps)

    def __call__(self, expr: Expr) -> int:
        if expr.is_Rational:
            return int(sp.sign(expr))
        if sp.expand_mul(expr) == 0:
            return 0
        for sign in (1, -1):
            if self._never_negative(sign * expr):
                return sign
        found = sign_at(expr, self._values) if expr.free_symbols <= self._values.keys() else None
        if found is None:
            raise ModelError(
                f"the shape of a kernel depends on the sign of {expr}, which is not known",
                f'Add "{expr} > 0" or "{expr} < 0" to assume, or give its parameters values.',
            )
        sign = found or (-1 if expr.could_extract_minus_sign() else 1)
        if expr.free_symbols and sp.Ge(sign * expr, 0) not in self.conditions:
            self.conditions.append(sp.Ge(sign * expr, 0))
        return sign
