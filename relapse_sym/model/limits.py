"""Limits on the size of input, well above real use, and the arithmetic that keeps within them."""

from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy import Expr

from .errors import ModelError, Place

MAX_CHARACTERS = 200_000  # of the equations, or of one formula
MAX_FILE_BYTES = 2_000_000
MAX_LINES = 2000
MAX_TOKENS = 20_000  # of one line
MAX_NESTING = 40
MAX_DIGITS = 4000  # Python refuses to print a longer integer
MAX_EXPONENT = 10_000
MAX_FORMULA_SIZE = 10_000  # nodes, once definitions are put in
MAX_TABLE_ROWS = 5000
SECONDS_TO_READ = 20

_MAX_BITS = int(MAX_DIGITS * 3.32)


def too_deep(place: Place) -> ModelError:
    remedy = "Name the inner parts on lines of their own."
    return ModelError(f"the nesting is deeper than the limit of {MAX_NESTING}", remedy, place)


def _too_long(place: Place | None) -> ModelError:
    remedy = "Rescale the model. Give a large shape or exponent a name, and its value as a parameter."
    return ModelError(f"a number is past the limit of {MAX_DIGITS} digits", remedy, place)


def exact_number(text: str, place: Place | None = None) -> sp.Rational:
    """A decimal as an exact rational."""
    digits, _, exponent = text.lower().partition("e")
    if len(exponent) > 6 or len(digits) + abs(int(exponent or 0)) > MAX_DIGITS:
        raise _too_long(place)
    return sp.Rational(Fraction(text))


def _bits(number: sp.Rational) -> int:
    return max(abs(number.p), number.q).bit_length()


def combined(operation: type[sp.Add | sp.Mul], parts: Iterable[Expr], place: Place | None = None) -> Expr:
    """A sum or a product, refused where its numbers would grow too long."""
    parts = list(parts)
    numbers = [coefficient for part in parts if (coefficient := part.as_coeff_Mul()[0]).is_Rational]
    if operation is sp.Add:
        size = sum(denominator.bit_length() for denominator in {number.q for number in numbers})
    else:
        size = sum(_bits(number) - 1 for number in numbers)
    if size > 4 * _MAX_BITS:
        raise _too_long(place)
    result = operation(*parts)
    if size > 64 and any(_bits(number) > _MAX_BITS for number in result.atoms(sp.Rational)):
        raise _too_long(place)
    return result


def check_exponent(exponent: Expr, place: Place | None = None) -> None:
    """Refuse an exponent whose constant part is so large that SymPy would hang on the power."""
    constant = sp.Add(*(term for term in sp.Add.make_args(exponent) if term.is_number))
    size = abs(constant if constant.is_Rational or constant.has(sp.Integral) else constant.evalf(5))
    if size.is_Number and size.is_finite and size > MAX_EXPONENT:
        raise ModelError(f"an exponent is past the limit of {MAX_EXPONENT}", "Rescale the model.", place)


def raised(base: Expr, exponent: Expr, place: Place | None = None) -> Expr:
    """``base**exponent`` within the limits."""
    check_exponent(exponent, place)
    if exponent.is_Rational and abs(exponent) != 1:
        bits = max((_bits(number) - 1 for number in base.atoms(sp.Rational)), default=0)
        # SymPy takes a root by factoring the base and raising each factor to the exponent's numerator.
        cost = abs(exponent.p) if base.as_coeff_Mul()[0] not in (1, -1) else abs(exponent)
        if bits * abs(exponent) > _MAX_BITS or (not exponent.is_Integer and base.is_number and bits > 1000):
            raise _too_long(place)
        if bits * cost > 100 * _MAX_BITS and base.is_Rational and base > 0:
            return sp.exp(exponent * sp.log(base, evaluate=False), evaluate=False)
    power = base**exponent
    if power.is_Pow:
        check_exponent(power.exp, place)
    return power


def applied(function: Any, arguments: list[Expr], place: Place | None = None) -> Expr:
    """``function(*arguments)``, for any kind of SymPy node, within the limits."""
    if function is sp.Pow:
        return raised(arguments[0], arguments[1], place)
    if function in (sp.Add, sp.Mul):
        return combined(function, arguments, place)
    if function is sp.exp:
        check_exponent(arguments[0], place)
        for term in sp.Add.make_args(arguments[0]):  # exp(n*log(x)) becomes x**n
            power, rest = term.as_coeff_Mul()
            if isinstance(rest, sp.log):
                raised(rest.args[0], power, place)
    if function is sp.gamma and arguments[0].is_Rational and abs(arguments[0]) > 1200:
        raise _too_long(place)
    return function(*arguments)


def substituted(expr: Expr, swaps: Mapping[Expr, Expr], place: Place | None = None) -> Expr:
    """``expr.xreplace(swaps)`` within the limits."""
    done = dict(swaps)

    def visit(part: Expr) -> Expr:
        if part not in done:
            arguments = [visit(argument) for argument in part.args]
            done[part] = part if arguments == list(part.args) else applied(part.func, arguments, place)
        return done[part]

    return visit(expr)
