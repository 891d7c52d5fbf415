"""Conservation laws, and the model on one of their level sets.

A conserved quantity makes every equilibrium one of a family, and puts a root at zero. Replacing one
differential equation by the law removes both, and leaves every other root where it was.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy as sp
from sympy import Expr, Symbol

from ..model.core import Equation, Form, Memory, per_form
from ..model.deadline import attempt
from ..model.kernels import Kernel, Piece, integrate
from ..model.symbols import AGE, BOUND_AGE, TIME, unused_name
from .algebra import Field, Ratio, cancelled, is_zero, null_space, row_reduce
from .flows import additive_terms, flows
from .printing import text
from .tidy import tidy


@dataclass(frozen=True)
class Law:
    """``quantity = level`` along solutions. ``quantity`` may hold memory symbols of the reduced form."""

    quantity: Expr
    level: Expr
    variable: Symbol  # whose equation the law replaces
    note: str
    offset: Expr | None = None  # what the initial data give, where the level is not taken from them


@dataclass(frozen=True)
class LevelSet:
    """The form with each law in place of one differential equation; the same form if there is no law."""

    form: Form
    laws: tuple[Law, ...] = ()


def starting_values(form: Form) -> dict[Symbol, Expr]:
    return {**{variable: past.subs(TIME, 0) for variable, past in form.history}, **dict(form.initial)}


def _relations(formulas: Sequence[Expr], active: set[Symbol]) -> list[list[Expr]]:
    """A basis of the constant weights with which the formulas add up to zero."""
    field = Field(formulas)
    varying = [bool(generator.free_symbols & active) for generator in field.generators] or [False]
    ratios = [field.of(formula) for formula in formulas]
    # A constant relation holds among the fractions that share a denominator, or among all of them.
    common = field.one
    for ratio in ratios:
        common *= ratio.denominator / ratio.denominator.gcd(common)
    rows: dict[tuple[int, ...], list[dict[tuple[int, ...], object]]] = {}
    for column, ratio in enumerate(ratios):
        for powers, weight in (ratio * field.ratio(common)).numerator.terms():
            shape, rest = (
                tuple(k * (flag == wanted) for k, flag in zip(powers, varying, strict=True))
                for wanted in (True, False)
            )
            rows.setdefault(shape, [{} for _ in ratios])[column][rest] = weight
    matrix = [[field.ratio(field.context.from_dict(entry)) for entry in row] for row in rows.values()]
    return [
        [field.factored(weight) if weight else sp.S.Zero for weight in vector]
        for vector in null_space(field, matrix, len(ratios))
    ]


def _by_shape(formulas: Sequence[Expr], active: set[Symbol]) -> list[Expr]:
    """The formulas with each distinct fraction in the variables as one symbol, which keeps them small."""
    shapes: dict[Expr, Symbol] = {}
    pairs = [
        [term.as_independent(*active, as_Add=False) for term in additive_terms(formula)]
        for formula in formulas
    ]
    result = [
        sp.Add(*(weight * shapes.setdefault(shape, sp.Dummy()) for weight, shape in terms)) for terms in pairs
    ]
    active |= set(shapes.values())
    return result


def _weights(formulas: Sequence[Expr], symbols: Sequence[Symbol]) -> list[list[Expr]]:
    active = set(symbols)
    denominators = {
        part.base
        for formula in formulas
        for part in formula.atoms(sp.Pow)
        if part.exp.is_negative and part.base.free_symbols & active
    }
    return _relations(_by_shape(formulas, active) if len(denominators) > 2 else formulas, active)


def _independent(vectors: Sequence[Sequence[Expr]]) -> bool:
    field = Field([weight for vector in vectors for weight in vector])
    rows: list[list[Ratio]] = [[field.of(weight) for weight in vector] for vector in vectors]
    return len(row_reduce(rows)[1]) == len(vectors)


def _tail(kernel: Kernel) -> Kernel | None:
    """The kernel whose density at s is the mass of ``kernel`` beyond s."""
    if len(kernel.points) == 1 and not kernel.pieces:
        (point,) = kernel.points
        return Kernel((), (Piece(sp.S.Zero, point.age, point.weight),), point.weight)
    if kernel.points or len(kernel.pieces) != 1 or not kernel.pieces[0].is_exponential_polynomial:
        return None
    (piece,) = kernel.pieces
    age = sp.Dummy(positive=True)
    inside = Piece(
        piece.start, piece.end, integrate(Piece(age, piece.end, piece.density)).xreplace({age: AGE})
    )
    if piece.start == 0:
        return Kernel((), (inside,), inside.density)
    density = sp.Piecewise((kernel.mass, piece.start > AGE), (inside.density, True))
    return Kernel((), (Piece(sp.S.Zero, piece.start, kernel.mass), inside), density)


def _in_transit(form: Form, flux: Expr, memories: list[Memory]) -> Expr | None:
    """The integral over the past whose derivative is ``-flux``; its memories are appended."""
    by_symbol = {memory.symbol: memory for memory in form.memories}
    total = sp.S.Zero
    for term in sp.Add.make_args(sp.Add(*additive_terms(flux))):
        weight, shape = term.as_independent(*by_symbol, *form.variables, as_Add=False)
        used = [memory for symbol, memory in by_symbol.items() if shape.has(symbol)]
        if not used:
            continue
        one_delay = len({memory.kernel for memory in used}) == 1 and used[0].kernel.is_delay
        tail = (
            _tail(used[0].kernel)
            if shape.is_Symbol or (one_delay and not shape.has(*form.variables))
            else None
        )
        if tail is None:
            return None
        integrand = shape.xreplace({memory.symbol: memory.integrand for memory in used})
        memories.append(Memory(Symbol(f"_m{len(memories)}"), integrand, tail, used[0].since_start))
        total += weight * memories[-1].symbol
    return total


def _initial_level(form: Form, quantity: Expr, memories: Sequence[Memory]) -> Expr | None:
    start = starting_values(form)
    past = {**start, **{x: history.xreplace({TIME: -BOUND_AGE}) for x, history in form.history}}
    for memory in memories:
        value = memory.integrand.xreplace(past)
        if value.has(BOUND_AGE):
            pieces = memory.kernel.pieces
            start[memory.symbol] = sp.Add(
                *(
                    sp.Integral(p.density.xreplace({AGE: BOUND_AGE}) * value, (BOUND_AGE, p.start, p.end))
                    for p in pieces
                )
            )
        else:
            start[memory.symbol] = 0 if memory.since_start else memory.kernel.mass * value
    level = sp.S.One * quantity.xreplace(start)
    return None if level.has(*form.variables) else tidy(level)


def _size_parameter(form: Form, members: Sequence[Symbol]) -> Symbol | None:
    """A parameter such as N that divides the incidence in the equations of these variables."""
    divisors = {
        part.base
        for equation in form.equations
        if equation.variable in members
        for part in equation.rhs.atoms(sp.Pow)
        if part.exp == -1
    }
    sizes = [symbol for symbol in form.signs if symbol in divisors and symbol.name.startswith("N")]
    return sizes[0] if len(sizes) == 1 else None


def _law(
    form: Form, present: Expr, transit: Expr, variable: Symbol, memories: Sequence[Memory], taken: set[str]
) -> Law:
    quantity = present + transit
    members = [x for x in form.variables if present.has(x)]
    shown = text(present) + (" with what is in transit" if transit != 0 else "")
    if (
        len(members) == 1
        and transit != 0
        and all(term.could_extract_minus_sign() for term in sp.Add.make_args(transit))
    ):
        note = (
            f"{variable} is taken to hold just those who entered and have not left; any offset is conserved."
        )
        return Law(quantity, sp.S.Zero, variable, note, _initial_level(form, quantity, memories))
    level = _initial_level(form, quantity, memories)
    if level is not None:
        return Law(
            quantity,
            level,
            variable,
            f"{shown} is conserved; it is taken to be {text(level)}, from the initial values.",
        )
    total = next((symbol.name for symbol, formula in form.definitions if is_zero(formula - present)), "N")
    level = _size_parameter(form, members) or Symbol(unused_name(f"{total}_0", taken))
    taken.add(level.name)
    return Law(
        quantity, level, variable, f"{shown} is conserved; with no initial values it is taken to be {level}."
    )


def _level_set(form: Form) -> LevelSet:
    equations = [equation for equation in form.equations if equation.differential]
    variables = [equation.variable for equation in equations]
    at_rest = _weights([form.steady[x] for x in variables], form.variables) if equations else []
    if not at_rest:
        return LevelSet(form)
    symbols = [*form.variables, *(memory.symbol for memory in form.memories)]
    chosen = _weights([equation.rhs for equation in equations], symbols) if form.memories else []
    filling = {x for x in variables for flow in flows(form)[x] if flow.gain and not flow.is_delayed}

    def plainness(vector: list[Expr]) -> tuple[int, bool]:
        """A law of one class that people enter now and leave later comes first."""
        members = {x for x, weight in zip(variables, vector, strict=True) if weight != 0}
        return len(members), not members <= filling

    for vector in sorted(at_rest, key=plainness):
        if _independent([*chosen, vector]):
            chosen.append(vector)
    memories, laws, taken = list(form.memories), list[Law](), set(form.names)
    replaced: dict[Symbol, Expr] = {}
    for vector in sorted(chosen, key=plainness):
        free = [x for x, weight in zip(variables, vector, strict=True) if weight != 0 and x not in replaced]
        # The first variable is the susceptible class by custom; an infected one keeps its equation.
        variable = next(
            (x for x in free if x not in form.infected and x.name[0] not in "EI"), free[0] if free else None
        )
        if variable is None or any(law.quantity.has(variable) for law in laws):
            continue
        weights = [cancelled(weight / vector[variables.index(variable)]) for weight in vector]
        flux = sp.Add(*(weight * equation.rhs for weight, equation in zip(weights, equations, strict=True)))
        transit = sp.S.Zero if is_zero(flux) else _in_transit(form, flux, memories)
        if transit is not None:
            present = sp.Add(*(weight * x for weight, x in zip(weights, variables, strict=True)))
            laws.append(_law(form, present, transit, variable, memories[len(form.memories) :], taken))
            replaced[variable] = laws[-1].level - (laws[-1].quantity - variable)
    new_levels = [law.level for law in laws if law.level.is_Symbol and law.level not in form.signs]
    reduced = replace(
        form,
        equations=tuple(
            Equation(e.variable, replaced[e.variable], False) if e.variable in replaced else e
            for e in form.equations
        ),
        memories=tuple(memories),
        renewal_order=(*replaced, *form.renewal_order),
        parameter_signs=(*form.parameter_signs, *((level, "positive") for level in new_levels)),
    )
    return LevelSet(reduced, tuple(laws)) if laws else LevelSet(form)


@per_form
def level_set(form: Form) -> LevelSet:
    """The linear conservation laws of a model, for generic parameter values."""
    try:
        return attempt(5, lambda: _level_set(form)) or LevelSet(form)
    except ZeroDivisionError:
        return LevelSet(form)
