"""Signs, in a solution, that the model does not say what its author meant."""

import math
import re
from collections.abc import Iterator

import numpy as np
import sympy as sp
from sympy import Expr, Symbol

from ..model.core import Form, Model, per_form
from ..model.deadline import attempt
from ..model.errors import ModelError
from ..model.numbers import real_at
from .integrate import Solution

_FLOOR = 1e-250  # the stepper keeps the digits of a trough down to here
_CLASS_NAME = re.compile(r"([SEIR])(_\w+|\d*|[a-z])")


def ignored_initial_values(model: Model, solution: Solution) -> Iterator[str]:
    """Where a renewal equation overrules an initial value. The solution's first time must be 0."""
    start, form = solution.start, model.form
    for x in (x for x in form.renewal_order if x in start.initial):
        remembered = any(memory.integrand.has(x) and not memory.since_start for memory in form.memories)
        given, value = start.initial[x], solution.values[x][0]
        if (x in start.given_history or not remembered) and abs(given - value) > 1e-5 * abs(given) + 1e-12:
            yield (
                f"The initial value {x} = {given:.6g} is not used: its equation and the history give "
                f"{value:.6g}. Remove the value, or change the history."
            )


def lost_troughs(model: Model, solution: Solution) -> Iterator[str]:
    """Where a variable sank below what floats resolve while others still changed, so it might return."""
    columns = {x: np.abs(solution.values[x]) for x in model.form.variables}
    for x, sizes in columns.items():
        sunk = np.flatnonzero((sizes > 0) & (sizes < _FLOOR) & (np.maximum.accumulate(sizes) > 1e-30))
        later = [column[max(sunk[0] - 1, 0) :] for column in columns.values()] if len(sunk) else []
        if any(
            column[-1] > 1e-30 and np.ptp(column) > 1e-4 * column.max() for column in later
        ) and has_compartments(model.form):
            yield f"{x} falls below {_FLOOR:g}, where it is lost. If it should return, the run misses that."
            return


def negative_compartments(model: Model, solution: Solution) -> Iterator[str]:
    """The first compartment to fall below zero, with the likely cause; the others may only follow it."""
    fallen = [x for x in model.form.variables if x in solution.negative_at]
    if fallen and has_compartments(model.form):
        x = min(fallen, key=solution.negative_at.__getitem__)
        if solution.start.initial.get(x, 0) < 0:
            cause: str | None = "It starts there: check its initial value."
        else:
            cause = attempt(2, lambda: _cause(model, x, solution))
        cause = cause or "Check the signs in its equation, and the history."
        yield f"{x} turns negative at t = {solution.negative_at[x]:.4g}. {cause}"


@per_form
def has_compartments(form: Form) -> bool:
    """Whether the variables count individuals.

    They do if the model names its infected, has classes such as S and I, or has a contact that moves
    individuals from one variable to another.
    """
    if form.infected or form.new_infections or form.densities:
        return True
    classes = {match[1] for x in form.variables if (match := _CLASS_NAME.fullmatch(x.name))}
    if {"S", "I"} <= classes or {"I", "R"} <= classes or {"S", "E"} <= classes:
        return True
    flows = attempt(2, lambda: _flows(form)) or []
    gains = {(x, flow) for x, sign, flow in flows if sign > 0}
    if any(x.name == "I" and sign < 0 and flow == x**2 for x, sign, flow in flows):
        return True  # the susceptibles are 1 - I
    return any(
        sign < 0 and flow.has(x) and len(flow.free_symbols) > 1 and y != x and flow == gain
        for x, sign, flow in flows
        for y, gain in gains
    )


def _flows(form: Form) -> list[tuple[Symbol, int, Expr]]:
    """Each term of each equation, with delays and rates left out: its variable, its sign and the rest."""
    present = {memory.symbol: memory.integrand for memory in form.memories}
    return [
        (
            equation.variable,
            -1 if term.could_extract_minus_sign() else 1,
            term.xreplace(present).as_independent(*form.variables, as_Add=False)[1],
        )
        for equation in form.equations
        for term in _terms(equation.rhs)
    ]


def _terms(formula: Expr) -> list[Expr]:
    """Products are multiplied out, but not denominators or the arguments of functions."""
    if formula.is_Add:
        return [term for part in formula.args for term in _terms(part)]
    terms = [sp.S.One if formula.is_Mul else formula]
    for factor in formula.args if formula.is_Mul else ():
        terms = [term * other for term in terms for other in _terms(factor)]
    return terms


def _cause(model: Model, x: Symbol, solution: Solution) -> str | None:
    form = model.form
    equation = form.equations[form.variables.index(x)]
    state = {y: sp.Float(abs(solution.values[y][0]) or 1.0) for y in form.variables}

    def size(formula: Expr) -> float:
        try:
            return real_at(form.at_rest(formula), {**model.values, **state})
        except ModelError:
            return math.nan

    terms = _terms(equation.rhs)
    drains = [term for term in terms if term.xreplace({x: sp.S.Zero}) != 0 and size(term) < 0]
    if not drains or not equation.differential:
        return None
    memories = [memory for memory in form.memories if any(term.has(memory.symbol) for term in drains)]
    if not memories:
        return (
            f"The outflow {-drains[0]} goes on when {x} is empty. "
            f"Make it vanish with {x}, for example as a rate times {x}."
        )
    memory = memories[0]
    outflow = -sum(term for term in drains if term.has(memory.symbol))
    varying = (*form.variables, *(other.symbol for other in form.memories))
    loss = -sum((term / x for term in terms if not (term / x).has(*varying)), sp.S.Zero)
    inflow = sum(
        (term for term in terms if term.free_symbols >= memory.integrand.free_symbols and size(term) > 0),
        sp.S.Zero,
    )
    if memory.kernel.is_delay and size(loss) > 0:
        survival = sp.exp(-loss * memory.kernel.points[0].age)
        if size(outflow) > size(inflow * survival) * (1 + 1e-9) > 0:
            return (
                f"Its delayed outflow probably lacks the survival factor {survival}: "
                f"it removes those who have already left {x} during the delay."
            )
    text = (
        "Its delayed outflow removes individuals who were never in it: "
        f"the initial value of {x} probably does not match the history."
    )
    if memory.kernel.is_delay and (past := solution.start.constant(memory.integrand)):
        delay, rate = size(memory.kernel.points[0].age), size(loss)
        if size(memory.integrand) and math.isfinite(rate):
            stay = math.expm1(rate * delay) / rate if rate else delay
            needed = size(outflow) / size(memory.integrand) * past * stay
            text += f" Those who entered before t = 0 and are still there make {x} = {needed:.6g}."
    return text
