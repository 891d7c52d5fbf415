"""Show a reader why a condition fails at a point, and where a wrong formula differs from the right one."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import sympy as sp
from flint import ctx
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from ..model.balls import NoEnclosure, enclose
from ..model.deadline import attempt
from ..symbolic.algebra import Field, Ratio, coefficients, is_zero
from ..symbolic.printing import text
from ..symbolic.quasi_polynomials import by_waves
from ..symbolic.signs.conditions import compare, comparisons, rewritten, truth_at
from ..symbolic.steps import Step
from ..symbolic.tidy import in_terms_of_r0
from .space import Exact

_LONGEST_SHOWN = 400


def failing_part(claim: Boolean, values: Exact, concrete: Callable[[Expr], Expr]) -> Boolean | None:
    parts = (part for part in comparisons(claim) if truth_at(rewritten(part, concrete), values) is False)
    return next(parts, None)


def sides_at(part: Boolean, values: Exact) -> tuple[str, str]:
    """Both sides as decimals, with enough digits to tell them apart."""
    try:
        with ctx.workprec(400):
            balls = [enclose(side, values) for side in part.args]
    except NoEnclosure:
        return "?", "?"
    for digits in (8, 16, 40, 100):
        left, right = (decimal(ball, digits) for ball in balls)
        if left != right or balls[0].overlaps(balls[1]):
            break
    return left, right


def decimal(ball: Any, digits: int) -> str:
    if ball.contains(0):
        return "0"
    mantissa, mark, exponent = ball.str(digits, radius=False).partition("e")
    return (mantissa.rstrip("0").removesuffix(".") if "." in mantissa else mantissa) + mark + exponent


def where_they_differ(equation: Boolean, sums: Sequence[Expr], r0: Expr | None) -> tuple[Step, ...]:
    """The two sides with everything put in, and the coefficients or the factor by which they differ."""
    steps: list[Step] = []
    attempt(1.5, lambda: steps.extend(_differences(equation.lhs, equation.rhs, sums, r0)))
    return tuple(steps)


def _differences(left: Expr, right: Expr, sums: Sequence[Expr], r0: Expr | None) -> Iterator[Step]:
    def short(expr: Expr) -> Expr:
        return in_terms_of_r0(expr, r0, sums) if sp.count_ops(expr) < 150 else expr

    sides = (compare(Symbol("left"), "==", left), compare(Symbol("right"), "==", right))
    yield Step("With the derived formulas put in, the sides are these.", sides)
    z, field = Symbol("z"), Field([left, right, Symbol("z")])
    a, b = field.of(left), field.of(right)
    if b and a and len(text(quotient := field.factored(a / b))) < 32:
        yield Step("They differ by a factor.", (compare(Symbol("left") / Symbol("right"), "==", quotient),))
        return
    index = field.index[z]
    if (left - right).has(z) and not any(x.denominator.degrees()[index] > 0 for x in (a, b)):
        tables = [_by_shape(field, side, z) for side in (a, b)]
        for shape in list(dict.fromkeys([*tables[0], *tables[1]])):
            pair = [table.get(shape, sp.S.Zero) for table in tables]
            if not is_zero(pair[0] - pair[1]):
                term = "constant terms" if shape == 1 else f"coefficients of {text(shape)}"
                yield Step(f"The {term} differ.", (compare(short(pair[0]), "!=", short(pair[1])),))
        return
    if len(text(difference := field.factored(a - b))) < _LONGEST_SHOWN:
        yield Step("They differ by this.", (compare(Symbol("left") - Symbol("right"), "==", difference),))


def _by_shape(field: Field, side: Ratio, z: Symbol) -> dict[Expr, Expr]:
    """The coefficient of each power of z times each exponential in z."""
    constant, varying = sp.factor_terms(field.expr(side.denominator)).as_independent(z, as_Add=False)
    return {
        wave * z**power / varying: field.expr(part) / constant
        for wave, poly in by_waves(field, side.numerator, z).items()
        for power, part in enumerate(coefficients(poly, field.index[z]))
    }
