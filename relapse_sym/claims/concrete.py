"""Concrete functions in place of unspecified ones, to find values and counterexamples with."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import sympy as sp
from sympy import Expr
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from ..model.kernels import Piece, integrate
from ..model.symbols import AGE, BOUND_AGE
from ..symbolic.signs.conditions import compare, conjuncts, rewritten
from ..symbolic.signs.prover import Region
from ..symbolic.steps import Step
from .setting import Setting
from .space import Space

Choice = Mapping[sp.FunctionClass, sp.Lambda]
_FAMILIES = 4


@dataclass(frozen=True)
class Question:
    """A condition on a space of values, with every function concrete."""

    space: Space
    claim: Boolean
    choice: Choice

    def concrete(self, expr: Expr) -> Expr:
        return _Filling(self.choice)(expr) if self.choice else expr

    @property
    def steps(self) -> tuple[Step, ...]:
        chosen = [compare(name(*body.variables), "==", body.expr) for name, body in self.choice.items()]
        return (Step("Take these for the unspecified functions.", tuple(chosen)),) * bool(chosen)


def _survival(family: int, scale: int) -> sp.Lambda:
    """Falls from 1 at age 0, so that it is a kernel of any kind."""
    s = sp.Symbol("s")
    shapes = (
        sp.exp(-(1 + scale) * s),
        (1 + scale * s) * sp.exp(-scale * s),
        (sp.exp(-s / (10 * scale)) + sp.exp(-10 * s)) / 2,
        sp.exp(-4 * scale * s) * sp.Add(*((4 * scale * s) ** k / sp.factorial(k) for k in range(5))),
    )
    return sp.Lambda(s, shapes[family])


def _response(family: int, scale: int, count: int) -> sp.Lambda:
    """Vanishes with each argument and is positive otherwise, so that it is an incidence of any kind."""
    names = sp.symbols("x y")[:count] if count <= 2 else sp.symbols(f"x1:{count + 1}")
    product, total = sp.Mul(*names), sp.Add(*names)
    shapes = (
        (9 + scale) * product / (1 + total),
        scale * product,
        (7 + scale) * product / (1 + total**2),
        product * (1 + scale * total**2) / (2 + total),
    )
    return sp.Lambda(tuple(names), shapes[family])


class _Filling:
    """Puts the functions in. ``needs`` gathers what the integrals need in order to converge."""

    def __init__(self, choice: Choice) -> None:
        self.choice, self.needs = choice, list[Boolean]()

    def __call__(self, expr: Expr) -> Expr:
        if not expr.has(AppliedUndef):
            return expr
        if isinstance(expr, sp.Subs):
            return self(expr.expr).xreplace(dict(zip(expr.variables, map(self, expr.point), strict=True)))
        if isinstance(expr, sp.Derivative):
            return self(expr.expr).diff(*expr.variable_count)
        if isinstance(expr, sp.Integral):
            return self.integral(sp.Integral(self(expr.function), *expr.limits))
        parts = [self(part) for part in expr.args]
        return self.choice[expr.func](*parts) if isinstance(expr, AppliedUndef) else expr.func(*parts)

    def integral(self, integral: sp.Integral) -> Expr:
        variable, start, end = integral.limits[0]
        if len(integral.limits) > 1 or start.has(AppliedUndef) or end.has(AppliedUndef):
            return integral
        if integral.function.has(sp.Integral, sp.Piecewise):
            return integral
        if BOUND_AGE in end.free_symbols:  # a cumulative hazard
            return sp.integrate(integral.function, integral.limits[0])
        piece = Piece(start, end, integral.function.xreplace({variable: AGE}))
        if not all(term.power.is_Integer and term.power >= 0 for term in piece.terms):
            return integral
        self.needs += [compare(term.rate, ">") for term in piece.terms if end is sp.oo]
        return integrate(piece)


def questions(setting: Setting, claim: Boolean = sp.true, *more: Boolean) -> Iterator[Question]:
    """The claim on the setting's values with ``more`` hypotheses, once for each choice of functions."""
    region = setting.region.given(*more)
    formulas = (claim, *region.conditions)
    calls = {call.func: call for formula in formulas for call in formula.atoms(AppliedUndef)}
    if not calls:
        is_usual = not more and not setting.space.coarse.any()
        yield Question(setting.space if is_usual else setting.space_on(region), claim, {})
        return
    densities = [piece.density for memory in setting.model.form.memories for piece in memory.kernel.pieces]
    integrands = [part.function for formula in formulas for part in formula.atoms(sp.Integral)]
    kernels = {
        call.func
        for formula in (*densities, *integrands)
        for call in formula.atoms(AppliedUndef)
        if len(call.args) == 1 and any(x.is_nonnegative or x.is_Dummy for x in call.free_symbols)
    }
    for family in range(_FAMILIES):
        choice = {
            name: _survival(family, k) if name in kernels else _response(family, k, len(calls[name].args))
            for k, name in enumerate(sorted(calls, key=str), 1)
        }
        fill = _Filling(choice)
        concrete, *conditions = (rewritten(formula, fill) for formula in formulas)
        filled = Region(region.signs, conjuncts(*conditions, *fill.needs))
        yield Question(setting.space_on(filled), concrete, choice)
