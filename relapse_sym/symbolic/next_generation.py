"""R0 as the spectral radius of F V^-1, with each kernel replaced by its mass.

The method and its hypotheses are those of van den Driessche and Watmough, Math. Biosci. 180 (2002).
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import sympy as sp
from sympy import Expr, Symbol

from .._late import Displayed
from ..model.balls import sign_at
from ..model.core import Form, Model
from ..model.deadline import TimeLimit, attempt, within
from ..model.errors import ModelError, ModelWarning, Place
from .algebra import Field, is_zero, parameter_sums, row_reduce
from .conservation import level_set
from .disease_free_state import DiseaseFree, analysed_form, disease_free_state
from .flows import vanishing
from .graphs import irreducible_blocks
from .infection import infected_variables, inferred_new_infections
from .linearisation import at_state, linearised, slope, transform_symbols
from .positivity import POSITIVE, Positivity
from .printing import text
from .specialising import typed_sums
from .spectral_radius import SpectralRadius, spectral_radius
from .tidy import tidy

Rows = list[list[Expr]]


@dataclass(frozen=True)
class Hypothesis:
    """``status`` is "holds" (for all admissible values), "holds at the values", "fails" or "not shown"."""

    statement: str
    status: str


@dataclass(frozen=True)
class Split:
    """What the form alone determines. ``form`` is on the level set where the infected are conserved."""

    form: Form
    state: DiseaseFree
    infected: tuple[Symbol, ...]
    new_infections: dict[Symbol, Expr]
    F: sp.ImmutableMatrix
    V: sp.ImmutableMatrix
    receivers: tuple[Symbol, ...]
    K: sp.ImmutableMatrix
    R0: Expr


def _jacobian(form: Form, formulas: Sequence[Expr], variables: Sequence[Symbol], state: DiseaseFree) -> Rows:
    point, signs = dict(state.formulas), Positivity.of_form(form)
    rows = []
    for formula in map(form.at_rest, formulas):
        rows.append(
            [vanishing(at_state(slope(formula, variable), point), (), signs) for variable in variables]
        )
        if any(
            entry.has(sp.nan, sp.zoo) or any(p.base == 0 for p in entry.atoms(sp.Pow)) for entry in rows[-1]
        ):
            raise ModelError(
                f"R0 is not defined: {text(formula)} has no derivative at the disease-free state",
                "The next-generation method needs incidence that is smooth there, unlike I^p with p < 1.",
            )
    return rows


def inverse_between(matrix: Rows, right: Rows, left: Rows | None = None) -> Rows:
    """``left * matrix^-1 * right``. Sums such as mu + gamma stay whole, so long chains stay short."""
    entries = [entry for rows in (matrix, right, left or []) for row in rows for entry in row]
    field, size = Field(entries, parameter_sums(entries) if len(matrix) > 3 else ()), len(matrix)
    reduced, pivots = row_reduce(
        [[field.of(entry) for entry in [*own, *more]] for own, more in zip(matrix, right, strict=True)]
    )
    if pivots != list(range(size)):
        remedy = "Give each infected class a way out (recovery or death), or set new_infections."
        raise ModelError("R0 is not defined: the transition matrix V is singular", remedy)
    solution = [row[size:] for row in reduced]
    if left is not None:
        columns = list(zip(*solution, strict=True))
        solution = [
            [
                sum((field.of(a) * b for a, b in zip(row, column, strict=True) if a != 0), field.of(0))
                for column in columns
            ]
            for row in left
        ]
    return [[field.factored(entry) if entry else sp.S.Zero for entry in row] for row in solution]


def unit_columns(size: int, chosen: Sequence[int]) -> Rows:
    return [[sp.Integer(row == column) for column in chosen] for row in range(size)]


@lru_cache(maxsize=256)
def split_of(form: Form, state: DiseaseFree) -> Split:
    """F, V and R0 at one disease-free state."""
    infected, sums = infected_variables(form), typed_sums(form)
    if (
        form.memories
        and not form.new_infections
        and any(law.variable in infected for law in level_set(form).laws)
    ):
        form = level_set(form).form
    for variable, _ in form.new_infections:
        if variable not in infected:
            raise ModelError(
                f"{variable} is not an infected variable", "Add it to infected.", Place("new_infections")
            )
    given = dict(form.new_infections)
    new = {x: given.get(x, sp.S.Zero) for x in infected} if given else inferred_new_infections(form, infected)
    if not any(new.values()):
        raise ModelError("no term was recognised as a new infection", "Give those terms as new_infections.")
    gains = _jacobian(form, list(new.values()), infected, state)
    whole = _jacobian(form, [form.steady[x] for x in infected], infected, state)
    F = [[tidy(entry, sums) for entry in row] for row in gains]
    V = [
        [tidy(gain - entry, sums) for gain, entry in zip(*rows, strict=True)]
        for rows in zip(gains, whole, strict=True)
    ]
    receiving = [i for i, row in enumerate(F) if any(entry != 0 for entry in row)]
    solved = inverse_between(V, unit_columns(len(V), receiving), [F[i] for i in receiving])
    K = [[tidy(entry, sums) for entry in row] for row in solved]
    radius = spectral_radius(K, Positivity.of_form(form), sums)
    matrix = sp.ImmutableMatrix
    return Split(
        form,
        state,
        infected,
        new,
        matrix(F),
        matrix(V),
        tuple(infected[i] for i in receiving),
        matrix(K),
        radius,
    )


def split(model: Model) -> Split:
    try:
        return within(60, lambda: split_of(analysed_form(model), disease_free_state(model)), "deriving R0")
    except TimeLimit as error:
        raise ModelError(
            f"R0 was not derived: {error}", "Replace some parameters by numbers with Model.fix."
        ) from None


def r0_abbreviates(model: Model) -> Expr | None:
    """The formula that the symbol R0 stands for in other formulas, if there is one."""
    try:
        formula = split(model).R0
    except ModelError:
        return None
    radical = any(
        part != formula and part.base.is_Add and part.exp.is_Rational and part.exp.q > 1
        for part in formula.atoms(sp.Pow)
    )
    unfit = radical or formula.has(sp.Max, SpectralRadius) or formula.is_Atom
    return None if unfit or "R0" in model.form.names else formula


@dataclass(frozen=True, repr=False, eq=False)
class NextGeneration(Displayed):
    """The split into new infections and transitions, and the R0 that follows from it.

    ``F`` and ``V`` are indexed by ``infected``. ``matrix`` is F V^-1 on ``types``, the classes that new
    infections enter. A kernel in ``new_infections`` is shown by its mass.
    """

    model: Model
    infected: tuple[str, ...]
    new_infections: dict[str, Expr]
    F: sp.ImmutableMatrix
    V: sp.ImmutableMatrix
    types: tuple[str, ...]
    matrix: sp.ImmutableMatrix
    R0: Expr
    notes: tuple[str, ...]

    @cached_property
    def hypotheses(self) -> tuple[Hypothesis, ...]:
        """The hypotheses under which R0 = 1 is the threshold of the disease-free state."""
        return (*_sign_hypotheses(self.model), _uninfected_stability(self.model))

    def __str__(self) -> str:
        form = self.model.form
        lines = [f"infected: {', '.join(self.infected)}" + ("" if form.infected else " (inferred)")]
        origin = "" if form.new_infections else " (inferred)"
        lines += [
            f"new infections in {name}{origin}: {text(terms)}"
            for name, terms in self.new_infections.items()
            if terms != 0
        ]
        if len(self.infected) <= 6:
            lines += [f"F = {text(self.F.tolist())}", f"V = {text(self.V.tolist())}"]
        lines.append(f"R0 = {text(self.R0)}")
        lines += [f"{hypothesis.statement}: {hypothesis.status}" for hypothesis in self.hypotheses]
        return "\n".join([*lines, *self.notes])


def _status(model: Model, formulas: Sequence[Expr], strict: bool = False) -> str:
    """Whether all these formulas are non-negative, or positive."""
    found = split(model)
    levels = (
        set().union(*(formula.free_symbols for _, formula in found.state.formulas)) - found.form.signs.keys()
    )
    signs = Positivity.of_form(found.form, levels)

    def shown(formula: Expr) -> bool:
        return signs.sign(formula) == POSITIVE if strict else signs.is_nonnegative(formula)

    open_ones = attempt(3, lambda: [formula for formula in formulas if not shown(formula)])
    open_ones = list(formulas) if open_ones is None else open_ones
    at_values = [
        sign_at(f, model.values) if f.free_symbols <= model.values.keys() else None for f in open_ones
    ]
    if -1 in at_values or (strict and 0 in at_values):
        return "fails"
    return "holds" if not open_ones else "not shown" if None in at_values else "holds at the values"


def _sign_hypotheses(model: Model) -> list[Hypothesis]:
    found = split(model)
    size, V = len(found.infected), found.V.tolist()
    transfers = [-V[i][j] for i in range(size) for j in range(size) if i != j and V[i][j] != 0]
    # A matrix with these signs has a non-negative inverse exactly when V x = 1 has a positive solution.
    stays = attempt(
        5,
        lambda: [
            row[0]
            for block in irreducible_blocks([[entry != 0 for entry in row] for row in V])
            for row in inverse_between([[V[i][j] for j in block] for i in block], [[sp.S.One]] * len(block))
        ],
    )
    return [
        Hypothesis("F has no negative entry", _status(model, [entry for entry in found.F if entry != 0])),
        Hypothesis("V has no positive entry off its diagonal", _status(model, transfers)),
        Hypothesis(
            "V has a non-negative inverse",
            "not shown" if stays is None else _status(model, stays, strict=True),
        ),
    ]


def _uninfected_stability(model: Model) -> Hypothesis:
    """By Routh-Hurwitz on the blocks of the uninfected that have no memory of themselves."""
    statement, found = "without infection the disease-free state is stable", split(model)
    form = level_set(found.form).form
    if found.state.family:
        return Hypothesis(statement, "not shown")
    others = [equation for equation in form.equations if equation.variable not in found.infected]
    point = dict(found.state.formulas)
    renewal = {
        e.variable: e.rhs
        for e in others
        if not e.differential and not any(e.rhs.has(m.symbol) for m in form.memories)
    }
    others = [equation for equation in others if equation.variable not in renewal]
    rows = [
        [at_state(linearised(form, e.rhs.xreplace(renewal), other.variable), point) for other in others]
        for e in others
    ]
    conditions = []
    for block in irreducible_blocks([[not is_zero(entry) for entry in row] for row in rows]):
        matrix = sp.Matrix([[rows[i][j] for j in block] for i in block])
        if matrix.is_zero_matrix and not others[block[0]].differential:
            continue
        if (
            matrix.has(*transform_symbols(form).values(), *renewal)
            or len(block) > 3
            or not all(others[i].differential for i in block)
        ):
            return Hypothesis(statement, "not shown")
        trace, volume = -matrix.trace(), (-matrix).det(method="laplace")
        conditions += [trace, volume]
        if len(block) == 3:
            conditions.append(trace * (trace**2 - (matrix * matrix).trace()) / 2 - volume)
    return Hypothesis(statement, _status(model, conditions, strict=True))


def next_generation(model: Model) -> NextGeneration:
    """The next-generation matrix, with the split that it rests on and its hypotheses.

    Warns with ModelWarning when a sign hypothesis fails at the model's values: R0 is then no threshold.
    """
    found = split(model)
    if len(found.infected) < len(found.state.formulas) == len(found.state.branch.zeros) and found.R0 == 0:
        problem = "R0 is 0 because the only disease-free state is the empty population"
        warnings.warn(
            f"{problem}. If births balance deaths, write them with one parameter.", ModelWarning, stacklevel=2
        )
    for hypothesis in _sign_hypotheses(model):
        if hypothesis.status == "fails":
            problem = f"R0 may not be a threshold, as this fails: {hypothesis.statement}"
            warnings.warn(f"{problem}. Check the signs, or set new_infections.", ModelWarning, stacklevel=2)
    return NextGeneration(
        model,
        tuple(variable.name for variable in found.infected),
        {x.name: _shown(found.form.at_rest(terms), found.form) for x, terms in found.new_infections.items()},
        found.F,
        found.V,
        tuple(variable.name for variable in found.receivers),
        found.K,
        found.R0,
        found.state.notes,
    )


def _shown(terms: Expr, form: Form) -> Expr:
    return tidy(terms, typed_sums(form)) if len(terms.args) <= 8 else sp.factor_terms(terms)


def reproduction_number(model: Model) -> Expr:
    """R0, as a SymPy formula in the parameters. ``next_generation`` shows how it was derived.

    Where the spectral radius has no closed form the formula is ``spectral_radius`` of the matrix, and
    ``model.evaluate`` still gives its value.
    """
    return next_generation(model).R0
