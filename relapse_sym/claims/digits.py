"""Printed numbers: ``a ~ 1.234`` holds if a is within one unit of the last digit written."""

from dataclasses import dataclass
from decimal import Decimal, localcontext
from os.path import commonprefix

import numpy as np
import sympy as sp
from flint import ctx
from sympy import Expr

from ..model.balls import NoEnclosure, enclose
from ..model.errors import ModelError, Place
from ..model.limits import exact_number
from ..model.syntax import Node
from ..symbolic.signs.conditions import compare, truth_at
from ..symbolic.steps import Step
from .floats import evaluate
from .formulas import unsatisfied
from .setting import Setting
from .verdict import Verdict

_MANY_DIGITS = 6  # with this many right, what is wrong is the last digits only


@dataclass(frozen=True)
class Printed:
    """A number as written; ``Decimal`` keeps its trailing zeros."""

    number: Decimal

    @property
    def value(self) -> Expr:
        return sp.Rational(*self.number.as_integer_ratio())

    @property
    def unit(self) -> Expr:
        return sp.Integer(10) ** int(self.number.as_tuple().exponent)

    @property
    def digits(self) -> int:
        return len(self.number.as_tuple().digits)


def printed(node: Node) -> Printed | None:
    """The number of a tree such as ``-1.20``, ``1.2e-3`` or ``1.2*10^-3``; None for any other."""
    children = node.children
    if node.kind == "number":
        exact_number(node.text, node.place)  # refuses absurd exponents
        return Printed(Decimal(node.text))
    if node.kind in ("group", "sum") and len(children) == 1 and (inner := printed(children[0])):
        return Printed(inner.number.copy_negate()) if node.operators == ("-",) else inner
    if (
        node.kind == "product"
        and len(children) == 2
        and node.operators[1] == "*"
        and children[1].kind == "power"
    ):
        mantissa, base, power = map(printed, (children[0], *children[1].children))
        if (
            mantissa
            and base
            and power
            and base.value == 10
            and power.value.is_Integer
            and abs(power.value) < 999
        ):
            sign, digits, exponent = mantissa.number.as_tuple()
            return Printed(Decimal((sign, digits, int(exponent) + int(power.value))))
    return None


def agreeing_digits(written: Decimal, true: Decimal) -> int:
    """The leading digits that are the same, or that would be after rounding."""
    if not written or not true or (written < 0) != (true < 0):
        return 0
    digits = ["".join(map(str, number.as_tuple().digits)) for number in (written, true)]
    same = len(commonprefix(digits)) if written.adjusted() == true.adjusted() else 0
    rounded = max(written.adjusted(), true.adjusted()) - (2 * abs(written - true)).adjusted()
    return max(0, min(max(same, rounded), len(digits[0]) - 1))


def check_number(setting: Setting, expr: Expr, number: Printed) -> Verdict:
    """The verdict on a resolved formula at the values of a fixed setting."""
    setting = setting.ranging_over(expr)
    setting.model.require_values(expr)
    for symbol in sorted(expr.free_symbols & set(setting.space.free), key=str):
        remedy = f"~ compares numbers. Write endemic.{symbol} for a variable, or subs(..., {symbol}, value)."
        raise ModelError(f"{symbol} has no value", remedy, Place("says"))
    if (verdict := unsatisfied(setting)) is not None:
        return verdict
    values = setting.space.fixed
    counterexample = setting.counterexample(values)
    low, high = number.value - number.unit, number.value + number.unit
    truth = truth_at(sp.And(compare(expr, ">=", low), compare(expr, "<=", high)), values)
    if truth_at(setting.quantities.endemic_conditions(), values) is False:
        reason = "There is no endemic equilibrium at these values."
        return (
            Verdict("refuted", reason, (), counterexample) if truth is False else Verdict("undecided", reason)
        )
    if truth is None:
        return _estimated(float(evaluate(expr, values)), number)
    true = _decimal(expr, values, max(number.digits + 2, 10))
    steps = (Step(f"In ball arithmetic this is {true:g}.", (expr,)),)
    if truth:
        return Verdict(
            "certified", f"The value is {true:g}, within one unit of the last digit written.", steps
        )
    count = agreeing_digits(number.number, true)
    agreement = f"{count} of the {number.digits} digits written agree{'s' * (count == 1)}"
    remark = ": the error is in the last digits only" if count >= _MANY_DIGITS else ""
    reason = f"The value is {true:g}, not {number.number:g}; {agreement}{remark}."
    return Verdict("refuted", reason, steps, counterexample)


def _decimal(expr: Expr, values: dict, digits: int) -> Decimal:
    try:
        with ctx.workprec(400 + 4 * digits):
            ball = enclose(expr, values)
            shown = "0" if ball.contains(0) else ball.str(digits, radius=False)
    except NoEnclosure:
        shown = "nan"
    with localcontext(prec=digits):
        return +Decimal(shown)


def _estimated(value: float, number: Printed) -> Verdict:
    if not np.isfinite(value):
        return Verdict("undecided", "The formula has no finite real value at these values.")
    reason = f"The value is about {value:.10g}, but no enclosure was found that is tight enough to be sure."
    agrees = abs(value - float(number.value)) <= float(number.unit) and number.digits <= 10
    return Verdict("supported" if agrees else "undecided", reason)
