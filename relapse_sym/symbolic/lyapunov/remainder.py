"""Write the part of V' that has no logarithms as a sum of plainly non-positive terms."""

from collections.abc import Iterable

import sympy as sp
from sympy import Expr

from ..algebra import cancelled
from ..positivity import ZERO
from .facts import NotShown, never_negative, put
from .functional import Problem, Term, as_squares


class Unsigned(NotShown):
    """A part of V' whose sign is not shown."""

    def __init__(self, problem: Problem, part: Expr) -> None:
        super().__init__("V' is not shown to be non-positive", 2)
        self.problem, self.part = problem, part


def as_product(problem: Problem, part: Expr) -> Term | None:
    """A non-positive formula as one term, if its factors show the sign."""
    weight, body = problem.lags.split(cancelled(-part))
    if weight == 0 or problem.facts.sign(weight) == ZERO:
        return Term(weight, body)
    factors = [_oriented(problem, factor) for factor in sp.Mul.make_args(body)]
    weight, body = weight * sp.Mul(*(sign for sign, _ in factors)), sp.Mul(*(factor for _, factor in factors))
    signed = never_negative(problem.sign(body)) and never_negative(problem.facts.sign(weight))
    return Term(weight, body) if signed else None


def _oriented(problem: Problem, factor: Expr) -> tuple[int, Expr]:
    sign, (base, exponent) = problem.sign(factor), factor.as_base_exp()
    return (
        (-1, (-base) ** exponent) if sign is not None and sign.direction < 0 and base.is_Add else (1, factor)
    )


def first_order(problem: Problem, expr: Expr) -> Expr:
    """The part that is linear in the variables that vanish at the equilibrium."""
    small = [x for x in sp.ordered(problem.varying(expr)) if problem.at_rest(x) == 0]
    return sp.Add(*(problem.at_rest(expr.diff(x)) * x for x in small))


def signed_terms(problem: Problem, pieces: Iterable[Expr], rest: Expr) -> list[Term]:
    """Terms that add up to minus the pieces and the rest. A piece is tried alone first. Raises Unsigned."""
    terms = []
    for piece in pieces:
        if (term := as_product(problem, piece)) is None:
            rest += piece
        else:
            terms.append(term)
    kept: dict[frozenset[Expr], Expr] = {}
    for flow in problem.lags.flows(rest):
        if flow.rate.is_Add and problem.facts.sign(flow.rate) == ZERO:
            terms.append(Term(-flow.rate, flow.shape))
        else:
            key = frozenset(f.as_base_exp()[0] for f in sp.Mul.make_args(flow.shape) if not _is_power(f))
            kept[key] = kept.get(key, sp.S.Zero) + flow.rate * flow.shape
    try:
        return terms + _by_divisor(problem, kept)
    except Unsigned:
        if (whole := as_product(problem, sp.Add(*kept.values()))) is None:
            raise
        return [*terms, whole]


def _is_power(factor: Expr) -> bool:
    base, exponent = factor.as_base_exp()
    return factor == 1 or bool(base.is_Symbol and exponent.is_Integer and exponent > 0)


def _by_divisor(problem: Problem, groups: dict[frozenset[Expr], Expr]) -> list[Term]:
    """What saturates falls short of its linear part; the linear parts join the polynomial."""
    terms, polynomial = [], groups.get(frozenset(), sp.S.Zero)
    for key, group in groups.items():
        if key:
            linear = first_order(problem, group)
            if (term := as_product(problem, group - linear)) is None:
                raise Unsigned(problem, group - linear)
            terms.append(term)
            polynomial += linear
    return terms + _polynomial(problem, polynomial)


def _polynomial(problem: Problem, polynomial: Expr) -> list[Term]:
    """Monomials in the deviations from the equilibrium; those of degree two may be completed to squares."""
    facts, variables = problem.facts, list(sp.ordered(problem.varying(polynomial)))
    deviation = {x: x - problem.at_rest(x) for x in variables}
    shifted = put(polynomial, {x: x + problem.at_rest(x) for x in variables})
    rates: dict[Expr, Expr] = {}
    for flow in problem.lags.flows(_powers_opened(shifted, problem)):
        rates[flow.shape] = -flow.rate
    terms, quadratic = [], dict[tuple[Expr, Expr], Expr]()
    for shape in [shape for shape in rates if _degrees(shape) == [1, 2]]:
        single = next(x for x, k in shape.as_powers_dict().items() if k == 1)
        if problem.at_rest(single) != 0 and never_negative(facts.sign(rates[shape])):
            weight = rates.pop(shape)
            terms.append(Term(weight, put(shape / single, deviation) * single))
            rates[shape / single] = rates.get(shape / single, 0) - weight * problem.at_rest(single)
    plain = {shape: _plain(problem, weight, put(shape, deviation)) for shape, weight in rates.items()}
    complete = any(term is None and sum(_degrees(shape)) == 2 for shape, term in plain.items())
    for shape, term in plain.items():
        if complete and sum(_degrees(shape)) == 2 and (term is None or _degrees(shape) == [2]):
            a, b = (deviation[x] for x, k in shape.as_powers_dict().items() for _ in range(k))
            quadratic[a, b] = quadratic[b, a] = rates[shape] / (1 if a == b else 2)
        elif term is None:
            raise Unsigned(problem, -rates[shape] * put(shape, deviation))
        else:
            terms.append(term)
    squares = as_squares(quadratic, facts)
    if squares is None:
        raise Unsigned(problem, -sp.Add(*(weight * a * b for (a, b), weight in quadratic.items())))
    return terms + [Term(weight, form**2) for weight, form in squares]


def _powers_opened(expr: Expr, problem: Problem) -> Expr:
    powers = (p for p in expr.atoms(sp.Pow) if p.base.is_Add and p.exp.is_Integer and problem.varying(p))
    return put(expr, {power: sp.expand_multinomial(power, deep=False) for power in powers})


def _degrees(shape: Expr) -> list[int]:
    return [] if shape == 1 else sorted(int(k) for k in shape.as_powers_dict().values())


def _plain(problem: Problem, weight: Expr, body: Expr) -> Term | None:
    factors = [_oriented(problem, factor) for factor in sp.Mul.make_args(body)]
    weight, body = weight * sp.Mul(*(sign for sign, _ in factors)), sp.Mul(*(factor for _, factor in factors))
    if never_negative(problem.sign(body)):
        return Term(weight, body) if never_negative(problem.facts.sign(weight)) else None
    return Term(weight, body) if problem.facts.is_zero(weight) else None
