"""Read the equations as flows between compartments: their terms, each a gain or a loss."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from itertools import product

import sympy as sp
from sympy import Expr, Symbol
from sympy.core.function import AppliedUndef

from ..model.core import Form, per_form
from .positivity import Positivity


def additive_terms(expr: Expr) -> list[Expr]:
    """The terms once products are multiplied out. Denominators stay whole, and nothing cancels."""
    if expr.is_Add:
        return [term for part in expr.args for term in additive_terms(part)]
    if expr.is_Mul and any(factor.is_Add for factor in expr.args):
        return [sp.Mul(*choice) for choice in product(*map(additive_terms, expr.args))]
    return [expr] if expr != 0 else []


def vanishing(expr: Expr, zeros: Iterable[Symbol], signs: Positivity | None = None) -> Expr:
    """``expr`` with these variables at zero. A symbolic exponent of zero counts as positive.

    With ``signs``, the cases that they decide are resolved, as in min(0, capacity).
    """
    result = sp.S.One * expr.xreplace(dict.fromkeys(zeros, sp.S.Zero))
    powers = (part for part in result.atoms(sp.Pow) if part.base == 0 and not part.exp.is_Add)
    result = result.xreplace(dict.fromkeys(powers, sp.S.Zero))
    return signs.settled(result) if signs is not None else result


@dataclass(frozen=True)
class Flow:
    """One term of an equation. At rest it is ``weight * shape``, with the variables in the shape."""

    term: Expr
    weight: Expr
    shape: Expr
    factors: frozenset[Symbol]  # the variables that each make it vanish
    typed: int  # which typed term it came from
    whole: Expr | None  # the product that it is part of, where that is one flow, as b*I*(N - V - I) is
    gain: bool

    @property
    def is_delayed(self) -> bool:
        return bool(self.term != self.weight * self.shape)


def _parts(expr: Expr, active: Collection[Symbol]) -> list[tuple[Expr, Expr | None]]:
    """The terms, each with its ``whole``. A rate such as 1 - p stays one factor of a nonlinear term."""
    if expr.is_Add:
        return [part for term in expr.args for part in _parts(term, active)]
    factors = sp.Mul.make_args(expr)
    varying = [factor for factor in factors if not factor.free_symbols.isdisjoint(active)]
    if len(varying) <= 1 and all(factor.is_Symbol for factor in varying):
        return [(term, None) for term in additive_terms(expr)]
    sums = [factor for factor in varying if factor.is_Add and not _is_probability(factor)]
    contact = len(varying) - len(sums) >= 2
    whole = expr if sums and (contact or any(_is_share(total, active) for total in sums)) else None
    choices = (_parts(factor, active) if factor in sums else [(factor, None)] for factor in factors)
    return [
        (sp.Mul(*(term for term, _ in choice)), whole or next((inner for _, inner in choice if inner), None))
        for choice in product(*choices)
    ]


def _is_probability(total: Expr) -> bool:
    """Such as 1 - exp(-b*I) or 1 - (1 + a*I)^-k, whose two terms are no flows by themselves."""
    escape = 1 - total if sp.S.One in total.args else total
    return isinstance(escape, sp.exp) or (escape.is_Pow and escape.base.is_Add)


def _is_share(total: Expr, active: Collection[Symbol]) -> bool:
    """Whether a sum counts those who are left, as 1 - I - R, N - V - I and 1 - I/K do."""
    terms = [term.as_independent(*active, as_Add=False) for term in additive_terms(total)]
    gains = [(weight, shape) for weight, shape in terms if not weight.could_extract_minus_sign()]
    if len(gains) != 1 or (gains[0][1] != 1 and gains[0][0] != 1):
        return False
    return any(
        shape != 1 and (weight == -1 or gains[0] == (1, 1))
        for weight, shape in terms
        if (weight, shape) != gains[0]
    )


def _is_negative(weight: Expr) -> bool:
    """Whether it is so when its parameters are small and alike: p - 1 is, and neither 1 - p nor a - b."""
    if weight.is_Mul:
        return sum(map(_is_negative, weight.args)) % 2 == 1
    if weight.is_Pow:
        return bool(weight.exp.is_odd) and _is_negative(weight.base)
    if not weight.is_Add:
        return bool(weight.is_Number and weight < 0)
    opaque = dict.fromkeys(
        [*weight.atoms(sp.Integral, AppliedUndef), *weight.free_symbols], sp.Rational(3, 10)
    )
    return bool((sp.S.One * weight.xreplace(opaque)).evalf().is_negative)


@per_form
def flows(form: Form) -> dict[Symbol, list[Flow]]:
    """The terms of each variable's equation."""
    found, signs = {}, Positivity.of_form(form)
    active = {*form.variables, *(memory.symbol for memory in form.memories)}
    for equation in form.equations:
        own = []
        for number, typed in enumerate(sp.Add.make_args(equation.rhs)):
            for term, whole in _parts(typed, active):
                rest = form.at_rest(term)
                present = [x for x in form.variables if x in rest.free_symbols]
                weight, shape = rest.as_independent(*present, as_Add=False) if present else (rest, sp.S.One)
                factors = frozenset(x for x in present if vanishing(shape, [x], signs) == 0)
                rate = sp.Mul(
                    *(factor for factor in sp.Mul.make_args(term) if factor.free_symbols.isdisjoint(active))
                )
                own.append(Flow(term, weight, shape, factors, number, whole, not _is_negative(rate)))
        found[equation.variable] = [replace(flow, gain=_joint_gain(flow, own)) for flow in own]
    return found


def _joint_gain(flow: Flow, others: list[Flow]) -> bool:
    """The sign of a nonlinear term together with those that scale it or are its delayed outflow."""
    rates = flow.weight.free_symbols

    def related(other: Flow) -> bool:
        smaller, larger = sorted((rates, other.weight.free_symbols), key=len)
        linked = bool(smaller) or other.typed == flow.typed or flow.is_delayed or other.is_delayed
        return other.shape == flow.shape and smaller <= larger and linked

    family = [] if flow.shape.is_Symbol else list(filter(related, others))
    if len({other.gain for other in family}) < 2:
        return flow.gain
    # Where a delayed outflow cancels an inflow on a constant solution, the inflow tells the direction.
    net = sp.Add(*(other.weight for other in family))
    present = sp.Add(*(other.weight for other in family if not other.is_delayed))
    return not _is_negative(net or present or flow.weight)
