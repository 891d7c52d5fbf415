"""The states from which a model is meant to start."""

from dataclasses import dataclass, replace

import sympy as sp
from sympy import Expr, Symbol

from ...model.core import Equation, Form, Memory, per_form
from ...model.deadline import attempt
from ...model.errors import ModelError
from ...model.kernels import Kernel, Piece, integrate
from ...model.symbols import AGE
from ...simulation.diagnosis import has_compartments
from ...symbolic.algebra import is_zero
from ...symbolic.conservation import level_set
from ...symbolic.equilibria import infected_or_none
from ...symbolic.flows import additive_terms, vanishing
from ...symbolic.positivity import Positivity
from ...symbolic.printing import text


@dataclass(frozen=True)
class StateSpace:
    """``form`` has conserved totals and cohort integrals as renewal equations, so no start breaks them."""

    form: Form
    free: tuple[Symbol, ...]  # the differential variables
    remembered: tuple[Symbol, ...]  # the renewal variables that need a history of their own
    instant: dict[Symbol, Expr]  # the renewal variables that are formulas in the free ones
    limits: tuple[Expr, ...]  # what must not be negative at a start
    signed: bool  # whether the variables may be negative
    notes: tuple[str, ...]


@per_form
def state_space(form: Form) -> StateSpace:
    level = level_set(form)
    reduced = attempt(3, lambda: _with_cohorts(level.form)) or level.form
    free = tuple(equation.variable for equation in reduced.equations if equation.differential)
    renewal = {equation.variable: equation.rhs for equation in reduced.equations if not equation.differential}
    instant: dict[Symbol, Expr] = {}
    for x in reduced.renewal_order:
        formula = renewal[x].xreplace(instant)
        if not formula.has(*renewal, *(memory.symbol for memory in reduced.memories)):
            instant[x] = formula
    remembered = tuple(
        x for x in renewal if x not in instant and any(m.integrand.has(x) for m in reduced.memories)
    )
    signed = not (has_compartments(form) or attempt(1, lambda: _keeps_signs(form)))
    implicit = () if signed else _implicit_classes(form)
    notes = [law.note for law in level.laws]
    notes += [
        f"{x} holds exactly those who entered it and have not yet left."
        for x in reduced.renewal_order
        if x not in level.form.renewal_order
    ]
    if not signed:
        classes = (
            text(formula) for formula in implicit if not formula.has(*(m.symbol for m in form.memories))
        )
        notes.insert(0, f"No start makes {' or '.join(['a variable', *classes])} negative.")
    limits = () if signed else (*renewal, *implicit)
    return StateSpace(reduced, free, remembered, instant, limits, signed, tuple(notes))


def _keeps_signs(form: Form) -> bool:
    """Whether no variable can cross zero while the others are positive."""
    signs = Positivity.of_form(form, [*form.variables, *(memory.symbol for memory in form.memories)])
    renewal = {equation.variable: equation.rhs for equation in form.equations if not equation.differential}
    rates = ((equation.variable, equation.rhs.xreplace(renewal)) for equation in form.equations)
    return all(signs.is_nonnegative(vanishing(rate, [variable])) for variable, rate in rates)


def _implicit_classes(form: Form) -> tuple[Expr, ...]:
    """Factors such as ``1 - I - R``, which count those who have no equation of their own."""
    infected = infected_or_none(form)
    varying = [*form.variables, *(memory.symbol for memory in form.memories)]
    products = set().union(*(equation.rhs.atoms(sp.Mul) for equation in form.equations))
    found = []
    for product in sp.ordered(products):
        for factor in product.args:
            total, taken = factor.as_independent(*varying, as_Add=True)
            others = form.at_rest(product / factor)
            if (
                factor.is_Add
                and (total.is_Symbol or total.is_positive)
                and form.at_rest(taken).has(*infected)
                and others.has(*infected)
                and all(term.could_extract_minus_sign() for term in additive_terms(taken))
            ):
                found.append(factor)
    return tuple(dict.fromkeys(found))


def _with_cohorts(form: Form) -> Form:
    """Each class that is left after a delay, as the integral over those who entered it."""
    for equation in form.equations:
        try:
            memories = list(form.memories)
            integral = _cohort(form, equation, memories) if equation.differential else None
        except (ModelError, ZeroDivisionError):
            continue
        if integral is not None:
            form = replace(
                form,
                equations=tuple(
                    Equation(e.variable, integral, False) if e == equation else e for e in form.equations
                ),
                memories=tuple(memories),
                renewal_order=(equation.variable, *form.renewal_order),
            )
    return form


def _cohort(form: Form, equation: Equation, memories: list[Memory]) -> Expr | None:
    """The integral that solves ``x' = inflow - rate*x - delayed outflow``; its memories are appended."""
    x, by_symbol = equation.variable, {memory.symbol: memory for memory in form.memories}
    terms = [
        term.as_independent(*by_symbol, *form.variables, as_Add=False)
        for term in additive_terms(equation.rhs)
    ]
    rate = -sp.Add(*(weight for weight, shape in terms if shape == x))
    integral, derivative = sp.S.Zero, -rate * x
    for weight, shape in terms:
        used = [memory for symbol, memory in by_symbol.items() if shape.has(symbol)]
        if not used:
            continue
        kernel = used[0].kernel
        one_delay = (
            kernel.is_delay and all(m.kernel == kernel for m in used) and not shape.has(*form.variables)
        )
        stay = _stay(kernel, rate) if shape.is_Symbol or one_delay else None
        if stay is None:
            return None
        inflow = shape.xreplace({memory.symbol: memory.integrand for memory in used})
        memories.append(Memory(Symbol(f"_c{len(memories)}"), inflow, stay, used[0].since_start))
        integral -= weight * memories[-1].symbol
        derivative += weight * (shape - stay.pieces[0].density.xreplace({AGE: sp.S.Zero}) * inflow)
    return integral if integral != 0 and is_zero(equation.rhs - derivative) else None


def _stay(kernel: Kernel, rate: Expr) -> Kernel | None:
    """The share still present at each age, if ``kernel`` is the outflow and others are lost at ``rate``."""
    if len(kernel.points) == 1 and not kernel.pieces:
        (point,) = kernel.points
        density = point.weight * sp.exp(rate * (point.age - AGE))
        return Kernel((), (Piece(sp.S.Zero, point.age, density),), density)
    if kernel.points or len(kernel.pieces) != 1 or not kernel.pieces[0].is_exponential_polynomial:
        return None
    (piece,), age = kernel.pieces, sp.Dummy(positive=True)
    if piece.start != 0:
        return None
    later = integrate(Piece(age, piece.end, piece.density * sp.exp(rate * AGE)))
    density = later.xreplace({age: AGE}) * sp.exp(-rate * AGE)
    return Kernel((), (replace(piece, density=density),), density)
