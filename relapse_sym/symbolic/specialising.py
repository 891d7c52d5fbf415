"""A form with some of its parameters replaced by numbers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import sympy as sp
from sympy import Expr, Symbol

from ..model.core import Form, Model, per_form
from .algebra import parameter_sums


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
def _with_zeros(form: Form, zeros: frozenset[Symbol]) -> Form:
    return specialised(form, dict.fromkeys(zeros, sp.S.Zero)) if zeros else form


def without_zero_parameters(model: Model) -> Form:
    """The model's form with each parameter whose value is zero put in."""
    return _with_zeros(model.form, frozenset(symbol for symbol, value in model.values.items() if value == 0))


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
