"""Formulas as plain text in the model language, with terms and factors in an author's order."""

from typing import Any

import sympy as sp
from sympy import Expr, Symbol
from sympy.printing.precedence import precedence
from sympy.printing.str import StrPrinter

from ..model.symbols import TIME

_Z = Symbol("z")
_CLASSES = "SVEIAQR"  # the customary order of compartments


def _degree(term: Expr, variable: Symbol) -> Any:
    exponent = term.as_powers_dict().get(variable, sp.S.Zero)
    return exponent if exponent.is_Rational else 0


def ordered_terms(total: Expr, variable: Symbol = _Z) -> list[Expr]:
    """The terms of a sum: delay terms last, falling powers of ``variable``, gains before losses."""

    def key(term: Expr) -> tuple[Any, ...]:
        delayed = sorted(str(part) for part in term.atoms(sp.exp, sp.Integral) if part.has(variable))
        degree = max(_degree(term, variable), _degree(term, TIME))
        return (
            delayed,
            -degree,
            not term.has(variable),
            term.could_extract_minus_sign(),
            not term.is_number,
            term.has(sp.Add),
            _CLASSES.find(term.name[0]) if term.is_Symbol else -1,
            sp.default_sort_key(term.as_coeff_Mul()[1]),
        )

    return sorted(sp.Add.make_args(total), key=key)


def ordered_factors(product: Expr, variable: Symbol = _Z) -> list[Expr]:
    """A product's factors: numbers, rates, capitals with S first, exponentials, sums, ``variable``."""

    def key(factor: Expr) -> tuple[Any, ...]:
        base = factor.base if factor.is_Pow else factor
        name = getattr(base, "name", "")
        if factor.is_number:
            rank = 0 if factor.is_Rational else 1
        elif base == variable:
            rank = 7
        elif name:
            rank = 2 if name[0].islower() or len(name.split("_")[0]) > 3 else 3 if name[0] == "S" else 4
        elif base.is_Add:
            rank = 6
        else:
            rank = 8 if factor.has(variable) else 5
        return rank, len(str(base)) if rank == 6 else 0, name, sp.default_sort_key(factor)

    return sorted(sp.Mul.make_args(product), key=key)


def signed_parts(product: Expr) -> tuple[Expr, Expr]:
    """A product as its number and the rest, with the sign of a sum such as -z - d moved to the number."""
    number, rest = product.as_coeff_Mul()
    factors = list(sp.Mul.make_args(rest))
    for position, factor in enumerate(factors):
        if factor.is_Add and all(term.could_extract_minus_sign() for term in factor.args):
            number, factors[position] = -number, -factor
    return number, sp.Mul(*factors)


class _Printer(StrPrinter):
    def __init__(self, variable: Symbol) -> None:
        super().__init__()
        self.variable = variable

    def _as_ordered_terms(self, expr: Expr, order: Any = None) -> list[Expr]:
        return ordered_terms(expr, self.variable)

    def _print_Mul(self, expr: Expr) -> str:
        number, rest = signed_parts(expr)
        above, below = ([abs(number.p)], [number.q]) if number.is_Rational else ([abs(number)], [])
        for factor in ordered_factors(rest, self.variable):
            inverted = factor.is_Pow and factor.exp.is_Rational and factor.exp < 0
            (below if inverted else above).append(sp.Pow(factor.base, -factor.exp) if inverted else factor)
        level = precedence(sp.Mul(Symbol("a"), Symbol("b")))
        top, bottom = (
            [self.parenthesize(part, level, strict=False) for part in parts if part != 1]
            for parts in (above, below)
        )
        divisor = "" if not bottom else f"/{bottom[0]}" if len(bottom) == 1 else f"/({'*'.join(bottom)})"
        return ("-" if number < 0 else "") + ("*".join(top) or "1") + divisor

    def _print_Pow(self, expr: Expr, rational: bool = False) -> str:
        return super()._print_Pow(expr, rational).replace("**", "^")

    def _print_exp(self, expr: Expr) -> str:
        rest = -expr.exp / self.variable
        if rest.has(self.variable) or rest == 1 or rest.could_extract_minus_sign():
            return f"exp({self._print(expr.exp)})"
        delay = f"({self._print(rest)})" if rest.is_Add else self._print(rest)
        return f"exp(-{self.variable}*{delay})"

    def _print_Dummy(self, expr: Expr) -> str:
        return expr.name

    def _print_Infinity(self, expr: Expr) -> str:
        return "inf"

    def _print_Exp1(self, expr: Expr) -> str:
        return "exp(1)"

    def _print_Integral(self, expr: Expr) -> str:
        text = self._print(expr.function)
        for limits in expr.limits:
            text = f"integral({text}, {self.stringify(limits, ', ')})"
        return text

    def _print_Max(self, expr: Expr) -> str:
        return f"{expr.func.__name__.lower()}({self.stringify(sp.ordered(expr.args), ', ')})"

    _print_Min = _print_Abs = _print_Max

    def _print_gamma(self, expr: Expr) -> str:
        return f"gamma_function({self._print(expr.args[0])})"

    def _print_Piecewise(self, expr: Expr) -> str:
        parts = [part for case in expr.args for part in case if part != sp.true]
        return f"piecewise({self.stringify(parts, ', ')})"

    def _print_And(self, expr: Expr) -> str:
        return self.stringify(sp.ordered(expr.args), " and ")

    def _print_Or(self, expr: Expr) -> str:
        return f"({self.stringify(sp.ordered(expr.args), ' or ')})"

    def _print_Relational(self, expr: Expr) -> str:
        return f"{self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)}"

    def _print_Derivative(self, expr: Expr) -> str:
        call = expr.expr
        if not isinstance(call, sp.core.function.AppliedUndef) or len(call.args) > 1:
            return super()._print_Derivative(expr)
        return f"{call.name}{chr(39) * expr.derivative_count}({self._print(call.args[0])})"

    def _print_Subs(self, expr: Expr) -> str:
        inner = expr.expr
        if (
            isinstance(inner, sp.Derivative)
            and inner.expr.args == tuple(expr.variables)
            and len(expr.point) == 1
        ):
            return f"{inner.expr.func}{chr(39) * inner.derivative_count}({self._print(expr.point[0])})"
        return super()._print_Subs(expr)


def text(expr: Any, variable: Symbol = _Z) -> str:
    """A formula or condition as text. Sums are ordered by falling powers of ``variable``."""
    return _Printer(variable).doprint(expr)
