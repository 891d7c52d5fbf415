"""The disease-free state: the infected at zero, and the others solved for."""

from dataclasses import dataclass
from functools import lru_cache

import sympy as sp
from sympy import Expr, Symbol

from ..model.balls import sign_at
from ..model.core import Form, Model, per_form, require_model
from ..model.deadline import TimeLimit, attempt, within
from ..model.errors import ModelError
from ..model.symbols import unused_name
from .algebra import Field, determinant
from .conservation import level_set, starting_values
from .elimination import Branch, solve
from .flows import flows, vanishing
from .infection import infected_variables, inflows
from .linearisation import slope
from .positivity import NEGATIVE, POSITIVE, Positivity
from .printing import text
from .specialising import typed_sums, with_swaps, without_zero_parameters
from .tidy import tidy


@dataclass(frozen=True)
class DiseaseFree:
    """``formulas`` may hold symbols such as ``S_0``, for values with no closed form or none given."""

    branch: Branch
    formulas: tuple[tuple[Symbol, Expr], ...]
    notes: tuple[str, ...] = ()
    family: bool = False  # one of a continuum of disease-free states


def free_symbol(form: Form, variable: Symbol) -> Symbol:
    return Symbol(unused_name(f"{variable}_0", form.names))


def _is_family(branch: Branch) -> bool:
    return len(branch.equations) < len(branch.unknowns)


def _branches(form: Form, infected: tuple[Symbol, ...]) -> list[Branch]:
    def solved(abbreviate: bool) -> list[Branch]:
        found = solve(form.steady, Positivity.of_form(form), infected, abbreviate=abbreviate).branches
        return sorted(found, key=lambda branch: len(branch.zeros))

    try:
        return within(5, lambda: solved(False))
    except TimeLimit:
        try:
            return within(20, lambda: solved(True))
        except TimeLimit:
            remedy = "Use equilibria(model) or equilibrium(model, near={...}), which work with numbers."
            raise ModelError("the disease-free state was not found within the time limit", remedy) from None


@per_form
def disease_free_states(form: Form) -> tuple[DiseaseFree, ...]:
    """The candidates that may be stable without infection, those with the most classes present first."""
    infected, notes = infected_variables(form), tuple[str, ...]()
    for exponent in _doubtful_exponents(form):
        problem = f"the exponent {text(exponent)} may be 0, and the disease-free state changes there"
        raise ModelError(problem, f'Give it a value, or assume "{text(exponent)} > 0".')
    for variable, inflow in inflows(form, infected).items():
        problem = (
            f"there is no disease-free state: {variable} is fed by {text(inflow)} when no one is infected"
        )
        raise ModelError(
            problem, "Use endemic(model) or equilibria(model), or list other variables as infected."
        )
    branches = _branches(form, infected)
    if any(map(_is_family, branches)):
        level = level_set(form)
        on_level = _branches(level.form, infected) if level.laws else []
        if not on_level or any(map(_is_family, on_level)):
            return (_from_initial_values(form, next(filter(_is_family, branches)), infected),)
        branches, notes = on_level, tuple(law.note for law in level.laws)
    if not branches:
        remedy = "Check the births and deaths, and drop any variable that only counts a running total."
        raise ModelError("with no one infected, the other variables have no equilibrium", remedy)
    states = [_described(form, branch, notes) for branch in branches]
    signs = Positivity.of_form(form)
    viable = [state for state in states if len(states) == 1 or signs.sign(_volume(form, state)) != NEGATIVE]
    return tuple(viable or states)


@lru_cache(maxsize=256)
def _volume(form: Form, state: DiseaseFree) -> Expr:
    """det(-J) on the classes present. If negative, as at an Allee threshold, a root is positive."""
    steady, point = level_set(form).form.steady, dict(state.formulas)
    present = [x for x in form.variables if x not in state.branch.zeros]
    entries = [
        [-slope(vanishing(steady[x], state.branch.zeros), y).xreplace(point) for y in present]
        for x in present
    ]
    field = Field([entry for row in entries for entry in row])
    volume = attempt(
        2, lambda: field.factored(determinant(field, [list(map(field.of, row)) for row in entries]))
    )
    return sp.S.One if volume is None else volume


def _described(form: Form, branch: Branch, notes: tuple[str, ...], family: bool = False) -> DiseaseFree:
    names = {unknown: free_symbol(form, unknown) for unknown in branch.unknowns}
    sums = typed_sums(form)
    formulas = tuple((x, tidy(branch.formulas[x].xreplace(names), sums)) for x in form.variables)
    return DiseaseFree(branch, formulas, notes, family)


def _from_initial_values(form: Form, family: Branch, infected: tuple[Symbol, ...]) -> DiseaseFree:
    start = starting_values(form)
    susceptible = {x for variable in infected for flow in flows(form)[variable] for x in flow.factors}
    chosen = {
        x: start.get(x, free_symbol(form, x) if x in susceptible else sp.S.Zero) for x in family.unknowns
    }
    if family.equations:
        raise ModelError(
            "the disease-free states form a family with no closed form", "Add births and deaths."
        )
    listed = ", ".join(f"{x} = {text(value)}" for x, value in chosen.items())
    origin = "from the initial values" if chosen.keys() & start.keys() else "as no initial values are given"
    note = f"The disease-free states form a family; this one has {listed}, {origin}."
    return _described(form, Branch(family.zeros, (*chosen.items(), *family.steps)), (note,), family=True)


@per_form
def _doubtful_exponents(form: Form) -> list[Expr]:
    """Exponents of the variables that may be zero, where x^h at x = 0 jumps from 0 to 1."""
    signs = Positivity.of_form(form)
    powers = (part for formula in form.steady.values() for part in formula.atoms(sp.Pow))
    exponents = {
        part.exp
        for part in powers
        if part.base.has(*form.variables) and vanishing(part.base, form.variables) == 0
    }
    return [
        exponent for exponent in sp.ordered(exponents) if signs.sign(exponent) not in (POSITIVE, NEGATIVE)
    ]


def analysed_form(model: Model) -> Form:
    """The form to derive formulas from: the model's own, unless its values change its kind."""
    require_model(model)
    in_exponents = set().union(*(exponent.free_symbols for exponent in _doubtful_exponents(model.form)))
    exponents = frozenset((x, value) for x, value in model.values.items() if x in in_exponents)
    generic, special = (with_swaps(form, exponents) for form in (model.form, without_zero_parameters(model)))
    if special is generic:
        return generic
    zeros = {symbol: value for symbol, value in model.values.items() if value == 0}
    state, special_state = map(_first_state, (generic, special))
    formulas = [memory.kernel.mass for memory in generic.memories]
    formulas += [formula for _, formula in state.formulas] if state else []
    singular = any((sp.S.One * formula.xreplace(zeros)).has(sp.nan, sp.zoo) for formula in formulas)
    new_kind = special_state is not None and (state is None or state.family != special_state.family)
    return (
        special
        if singular or new_kind or len(level_set(special).laws) != len(level_set(generic).laws)
        else generic
    )


@per_form
def _first_state(form: Form) -> DiseaseFree | None:
    try:
        return disease_free_states(form)[0]
    except ModelError:
        return None


def disease_free_state(model: Model) -> DiseaseFree:
    """The first candidate that the model's values do not make infeasible, or unstable without infection."""
    form = analysed_form(model)
    states = disease_free_states(form)
    if len(states) == 1:
        return states[0]

    def possible(state: DiseaseFree) -> bool:
        positive = [
            _volume(form, state),
            *(formula for x, formula in state.formulas if x not in state.branch.zeros),
        ]
        known = (formula for formula in positive if formula.free_symbols <= model.values.keys())
        return all(sign_at(formula, model.values) not in (0, -1) for formula in known)

    first, *others = list(filter(possible, states)) or states[:1]
    for rival in (other for other in others if other.branch.zeros == first.branch.zeros):
        x, formula = next(pair for pair in rival.formulas if pair not in first.formulas)
        raise ModelError(
            f"the disease-free state may have {x} = {text(dict(first.formulas)[x])} or {x} = {text(formula)}",
            "Give values, or add to assume the inequality that decides which of them is stable.",
        )
    return first
