"""A form with some of its parameters replaced by numbers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import sympy as sp
from sympy import Expr, Symbol

from ..model.core import Form, Model, per_form
from .algebra import parameter_sums
from .conservation import level_set


def specialised(form: Form, values: Mapping[Symbol, Expr]) -> Form:
    """Kernels are integrated anew, so a rate of zero leaves no 0/0 in their masses."""

    def put(expr: Expr) -> Expr:
        return sp.S.One * expr.xreplace(values)

    def pairs(entries: tuple[tuple[Symbol, Expr], ...]) -> tuple[tuple[Symbol, Expr], ...]:
        return tuple((symbol, put(formula)) for symbol, formula in entries)

    def open_tests(tests: tuple[Expr, ...]) -> tuple[Expr, ...]:
        return tuple(test for test in (test.xreplace(values) for test in tests) if test.free_symbols)

    return replace(
        form,
        equations=tuple(replace(equation, rhs=put(equation.rhs)) for equation in form.equations),
        memories=tuple(
            replace(m, integrand=put(m.integrand), kernel=m.kernel.at(values)) for m in form.memories
        ),
        definitions=pairs(form.definitions),
        parameter_signs=tuple(entry for entry in form.parameter_signs if entry[0] not in values),
        assumptions=open_tests(form.assumptions),
        conditions=open_tests(form.conditions),
        new_infections=pairs(form.new_infections),
        initial=pairs(form.initial),
        history=pairs(form.history),
    )


@lru_cache(maxsize=256)
def with_swaps(form: Form, swaps: frozenset[tuple[Symbol, Expr]]) -> Form:
    return specialised(form, dict(swaps)) if swaps else form


def without_zero_parameters(model: Model) -> Form:
    """The model's form with each parameter whose value is zero put in.

    Rates whose equal values conserve a total, as births and deaths may, become one parameter.
    """
    zeros = frozenset((symbol, value) for symbol, value in model.values.items() if value == 0)
    first: dict[Expr, Symbol] = {}
    rates = (x for x in model.form.signs if model.values.get(x, 0) != 0)
    pairs = ((x, first.setdefault(model.values[x], x)) for x in rates)
    return _balanced(with_swaps(model.form, zeros), frozenset((x, y) for x, y in pairs if x != y))


@lru_cache(maxsize=256)
def _balanced(form: Form, equal: frozenset[tuple[Symbol, Expr]]) -> Form:
    def laws(swaps: frozenset[tuple[Symbol, Expr]]) -> int:
        return len(level_set(with_swaps(form, swaps)).laws)

    inflow = any(rhs.as_independent(*form.variables, as_Add=True)[0] != 0 for rhs in form.steady.values())
    if not equal or (inflow and len(form.variables) > 8) or (most := laws(equal)) <= laws(frozenset()):
        return form
    for pair in sorted(equal, key=str)[:12]:
        equal = equal - {pair} if laws(equal - {pair}) == most else equal
    return with_swaps(form, equal)


@per_form
def typed_sums(form: Form) -> tuple[Expr, ...]:
    """The sums of parameters that the author wrote, which formulas should keep together."""
    active = [*form.variables, *(memory.symbol for memory in form.memories)]
    sums = parameter_sums([equation.rhs for equation in form.equations], active)
    for equation in form.equations:
        terms = (term.as_independent(*active, as_Add=False) for term in sp.Add.make_args(equation.rhs))
        sums.add(
            sp.Add(
                *(
                    -rate
                    for rate, shape in terms
                    if shape == equation.variable and rate.could_extract_minus_sign()
                )
            )
        )
    return tuple(sp.ordered(total for total in sums if total.is_Add))
