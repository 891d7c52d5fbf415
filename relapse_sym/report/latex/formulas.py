"""SymPy formulas in LaTeX, in an author's order, with long repeated parts named."""

from collections import Counter
from collections.abc import Collection
from typing import Any

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from ...model.symbols import TIME
from ...symbolic.printing import ordered_factors, ordered_terms, signed_parts
from . import layout
from .names import Notation
from .text import decimal

RELATIONS = {"==": "=", "<=": r"\le", ">=": r"\ge", "!=": r"\ne", "<": "<", ">": ">", "~": r"\approx"}
_Z = Symbol("z")
_MOST_NAMED = 12
_LARGEST_MATRIX = 10  # amsmath's limit on columns


def file_name(name: str) -> str:
    """A table's file, as far as math mode can spell it."""
    kept = "".join(
        x if x.isascii() and (x.isalnum() or x in "._-/ ") else "?" for x in name.replace("\\", "/")
    )
    return '\\mathtt{"' + kept.replace("_", r"\_").replace(" ", r"\ ") + '"}'


def _as_transform(integral: sp.Integral) -> tuple[str, Expr] | None:
    """P and r, if this is the integral of P(s)*exp(-r*s) over all ages."""
    age, *ends = integral.limits[0]
    calls = [
        x for x in sp.Mul.make_args(integral.function) if isinstance(x, AppliedUndef) and x.args == (age,)
    ]
    if len(integral.limits) > 1 or ends != [0, sp.oo] or len(calls) != 1:
        return None
    weight = integral.function / calls[0]
    rate = sp.S.Zero if weight == 1 else -weight.exp / age if isinstance(weight, sp.exp) else age
    return None if rate.has(age) else (calls[0].name, rate)


class FormulaPrinter(LatexPrinter):
    """Sums fall in powers of ``variable``. The functions of time in ``bare`` are shown without (t)."""

    def __init__(self, notation: Notation, variable: Symbol = _Z, bare: Collection[str] = ()) -> None:
        super().__init__()
        self.notation, self.variable, self.bare = notation, variable, bare
        self.named: dict[Expr, str] = {}
        self.seen: Counter[Expr] = Counter()
        self.e_is_taken = "e" in notation.names

    def _print(self, expr: Any, **options: Any) -> str:
        if isinstance(expr, Expr) and expr.args and not expr.is_Matrix and not options:
            if expr in self.named:
                return self.named[expr]
            self.seen[expr] += 1
        if isinstance(expr, AppliedUndef):  # SymPy would take a user's gamma(x) for its own
            name = self.notation(expr.name)
            return name if expr.args == (TIME,) and expr.name in self.bare else self._call(name, expr.args)
        return super()._print(expr, **options)

    def _call(self, name: str, arguments: Any) -> str:
        return layout.call(name, [self._print(argument) for argument in arguments])

    def _print_Symbol(self, expr: Symbol, style: str = "") -> str:
        return self.notation(expr.name)

    _print_Dummy = _print_Symbol

    def _print_Float(self, expr: Expr) -> str:
        return decimal(str(sp.sstr(expr, full_prec=False)))

    def _print_Rational(self, expr: Expr) -> str:
        return "-" * (expr.p < 0) + (
            str(abs(expr.p)) if expr.q == 1 else rf"\frac{{{abs(expr.p)}}}{{{expr.q}}}"
        )

    def _print_Add(self, expr: Expr, order: Any = None) -> str:
        # A sum that was left unevaluated, as a Lyapunov functional is, has its terms in a chosen order.
        is_arranged = len(expr.args) > 1 and expr.has(sp.log, sp.Integral) and sp.Add(*expr.args) != expr
        terms = expr.args if is_arranged else ordered_terms(expr, self.variable)
        return layout.total([self._print(term) for term in terms])

    def _print_Mul(self, expr: Expr) -> str:
        number, rest = signed_parts(expr)
        size = abs(number)
        above, below = ([size.p], [size.q]) if number.is_Rational else ([size], [])
        for part in sorted(ordered_factors(rest, self.variable), key=self._shows_integral):
            inverted = part.is_Pow and part.exp.as_coeff_Mul()[0].is_negative
            (below if inverted else above).append(sp.Pow(part.base, -part.exp) if inverted else part)
        top, bottom = ([self._print(part) for part in parts if part != 1] for parts in (above, below))
        # A tall bracket or an integral reads better after the fraction than on top of it.
        tall = [
            x for x in top if bottom and layout.is_tall(x) and (layout.is_sum(x) or x.startswith(r"\int"))
        ]
        fraction = layout.quotient([x for x in top if x not in tall], bottom)
        return "-" * bool(number < 0) + layout.product([fraction, *map(layout.factor, tall)])

    def _shows_integral(self, part: Expr) -> bool:
        return isinstance(part, sp.Integral) and part not in self.named

    def _print_Pow(self, expr: Expr) -> str:
        if expr.exp.is_Rational and expr.exp < 0:
            return layout.quotient([], [self._print(sp.Pow(expr.base, -expr.exp))])
        if expr.exp == sp.S.Half:
            return layout.root(self._print(expr.base))
        numerator, denominator = sp.fraction(expr.exp)
        is_simple = denominator != 1 and numerator.is_Atom and denominator.is_Atom
        parts = (numerator, denominator) if is_simple else (expr.exp,)
        return layout.power(self._print(expr.base), "/".join(map(self._print, parts)))

    def _print_ExpBase(self, expr: Expr, exp: Any = None) -> str:
        delay = -expr.exp / self.variable
        if delay.has(self.variable) or delay == 1 or delay.could_extract_minus_sign() or delay.has(sp.Pow):
            return layout.exponential(self._print(expr.exp), self.e_is_taken)
        exponent = layout.quotient([self._print(self.variable), self._print(delay)], [])
        return layout.exponential(f"-{exponent}", self.e_is_taken)

    def _print_Exp1(self, expr: Expr, exp: Any = None) -> str:
        return layout.exponential("1", self.e_is_taken)

    def _print_Integral(self, expr: Expr) -> str:
        if any(len(limits) != 3 for limits in expr.limits):
            return super()._print_Integral(expr)
        tex = self._print(expr.function)
        for limits in expr.limits:
            tex = layout.integral(tex, *map(self._print, limits))
        return tex

    def _print_Piecewise(self, expr: Expr) -> str:
        rows = [
            (self._print(value), None if test == sp.true else self._print(test)) for value, test in expr.args
        ]
        return layout.cases(rows)

    def _print_Heaviside(self, expr: Expr, exp: Any = None) -> str:
        return layout.cases([("1", self._print(expr.args[0]) + r" \ge 0"), ("0", None)])

    def _print_Relational(self, expr: Expr) -> str:
        return f"{self._print(expr.lhs)} {RELATIONS[expr.rel_op]} {self._print(expr.rhs)}"

    def _print_And(self, expr: Expr) -> str:
        word = r" \text{ and } " if isinstance(expr, sp.And) else r" \text{ or } "
        parts = ((part, self._print(part)) for part in sp.ordered(expr.args))
        return word.join(layout.bracketed(tex) if isinstance(part, sp.Or) else tex for part, tex in parts)

    _print_Or = _print_And

    def _print_Max(self, expr: Expr, exp: Any = None) -> str:
        return self._call(r"\max" if isinstance(expr, sp.Max) else r"\min", sp.ordered(expr.args))

    _print_Min = _print_Max

    def _print_Abs(self, expr: Expr, exp: Any = None) -> str:
        return layout.bracketed(self._print(expr.args[0]), r"\lvert", r"\rvert")

    def _print_log(self, expr: Expr, exp: Any = None) -> str:
        return self._call(r"\ln", expr.args)

    def _print_sin(self, expr: Expr, exp: Any = None) -> str:
        return self._call(f"\\{expr.func.__name__}", expr.args)

    _print_cos = _print_tanh = _print_sin

    def _print_gamma(self, expr: Expr, exp: Any = None) -> str:
        return self._call(r"\Gamma", expr.args)

    _print_uppergamma = _print_gamma

    def _print_Derivative(self, expr: Expr, point: Any = None) -> str:
        inner = expr.expr
        if isinstance(inner, AppliedUndef) and set(expr.variables) == set(inner.args[:1]) == set(inner.args):
            if inner.args == (TIME,) and expr.derivative_count == 1 and not point:
                return self.notation(inner.name, dotted=True) + "(t)" * (inner.name not in self.bare)
            return self._call(self.notation(inner.name + "'" * expr.derivative_count), point or inner.args)
        return super()._print_Derivative(expr)

    def _print_Subs(self, expr: Expr) -> str:
        inner = expr.expr
        if (
            isinstance(inner, sp.Derivative)
            and inner.expr.args == tuple(expr.variables) == inner.variables[:1]
        ):
            return self._print_Derivative(inner, expr.point)
        return super()._print_Subs(expr)

    def _print_Stieltjes(self, expr: Expr, exp: Any = None) -> str:
        function, age = expr.args
        return layout.bracketed(self._print(function(age))) + "'"

    def _print_Tabulated(self, expr: Expr, exp: Any = None) -> str:
        return layout.call(r"\operatorname{table}", [file_name(expr.args[0].name), self._print(expr.args[1])])

    def _print_SpectralRadius(self, expr: Expr, exp: Any = None) -> str:
        return r"\rho " + self._print(expr.matrix)

    def _print_Determinant(self, expr: Expr, exp: Any = None) -> str:
        return r"\det " + self._print(expr.arg)

    def _print_MatrixBase(self, expr: Any) -> str:
        rows = r" \\ ".join(" & ".join(map(self._print, row)) for row in expr.tolist())
        if expr.cols > _LARGEST_MATRIX:
            return rf"\left(\begin{{array}}{{{'c' * expr.cols}}} {rows} \end{{array}}\right)"
        return rf"\begin{{pmatrix}} {rows} \end{{pmatrix}}"

    def name_repeats(self, formulas: list[Any]) -> list[tuple[str, str]]:
        """Name repeated parts while some formula is longer than a line; give each name with its formula."""
        symbols = set().union(*(formula.atoms(Symbol) for formula in formulas))
        self.e_is_taken |= any(symbol.name == "e" for symbol in symbols)
        labels = {self.notation(name) for name in (*self.notation.names, *map(str, symbols))}
        letters = ("k", "c", "q", r"\kappa", r"\Theta")
        letter = next((x for x in letters if not any(label.startswith(x) for label in labels)), r"\mathsf{k}")
        bound = {x for formula in formulas for part in formula.atoms(sp.Integral) for x in part.variables}
        meanings = self._name_transforms(formulas)
        transforms = set(self.named)
        while len(self.named) < _MOST_NAMED:
            self.seen.clear()
            texts = [*map(self._print, formulas), *map(self._meaning, self.named)]
            if max(map(layout.width, texts), default=0) <= layout.LINE_WIDTH - 10:
                break
            repeats = [(x, n) for x, n in self.seen.items() if n > 1 and not x.free_symbols & bound]
            sized = [(x, n, layout.width(self._print(x))) for x, n in repeats if x not in self.named]
            gains = {
                x: (n - 1) * (size - 3)
                for x, n, size in sized
                if size >= 7 and not x.could_extract_minus_sign()
            }
            gains |= {x: (n - 1) * (size - 3) for x, n, size in sized if size >= 7 and x.is_Add}
            best = max(gains, key=gains.__getitem__, default=None)
            if best is None or gains[best] < 8:
                break
            argument = f"({self._print(self.variable)})" if best.has(self.variable) else ""
            self.named[best] = f"{letter}_{{{len(self.named) - len(transforms) + 1}}}{argument}"
        return [(name, self._meaning(x)) for x, name in self.named.items() if x not in transforms] + meanings

    def _name_transforms(self, formulas: list[Any]) -> list[tuple[str, str]]:
        """Write the Laplace transforms of an unspecified P as P-hat, if there is more than one."""
        parts = [
            x for formula in formulas for x in sp.preorder_traversal(formula) if isinstance(x, sp.Integral)
        ]
        found = [(part, *transform) for part in parts if (transform := _as_transform(part))]
        meanings = {}
        for part, name, rate in found if len(found) > 1 else ():
            hat, (z, s) = (
                rf"\hat{{{self.notation(name)}}}",
                map(self._print, (self.variable, part.variables[0])),
            )
            self.named[part] = f"{hat}({self._print(rate)})"
            meanings[f"{hat}({z})"] = layout.integral(
                f"e^{{-{z} {s}}} {self.notation(name)}({s})", s, "0", r"\infty"
            )
        return list(meanings.items())

    def _meaning(self, part: Expr) -> str:
        return super()._print(part)
