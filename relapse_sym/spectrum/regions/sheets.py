"""One equilibrium of one form of the equations, as a function of the parameters that vary."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr, Symbol

from ...model.core import Form
from ...model.errors import ModelError
from ...model.symbols import star
from ...symbolic import algebra
from ...symbolic.characteristic import Characteristic
from ...symbolic.conservation import level_set
from ...symbolic.disease_free_state import analysed_form, disease_free_states
from ...symbolic.equilibria import Equilibrium, NoEquilibrium, infected_or_none
from ...symbolic.flows import vanishing
from ...symbolic.linearisation import CharacteristicMatrix, Z, characteristic_matrix
from ...symbolic.points import system_on
from ...symbolic.typed_functions import generic_matrix
from .arrays import Arrays, Numbers, is_zero, symbols_in
from .continuation import Known, Solver
from .tables import admissible

# A point's code is its number of unstable roots, or one of these. Until it is counted it is PRESENT;
# what is UNSURE is for exact arithmetic to settle.
PRESENT, UNDECIDED, NO_EQUILIBRIUM, INADMISSIBLE, NOT_COMPUTED, UNSURE = range(0, -6, -1)


@dataclass(frozen=True)
class Parameters:
    """The symbols that vary, the values that stay, and in order the formulas that follow the former."""

    varied: tuple[Symbol, ...]
    fixed: Mapping[Symbol, float]
    dependent: tuple[tuple[Symbol, Expr], ...]

    def __call__(self, points: np.ndarray) -> Arrays:
        values = {x: np.float64(value) for x, value in self.fixed.items()}
        values |= dict(zip(self.varied, np.ascontiguousarray(points.T), strict=True))
        errors: dict[Symbol, Numbers] = {}
        for symbol, formula in self.dependent:
            at = Arrays(values, errors)
            values[symbol], errors[symbol] = at(formula), at.error(formula)
        return Arrays(values, errors)

    @property
    def symbols(self) -> set[Symbol]:
        return {*self.varied, *self.fixed, *(symbol for symbol, _ in self.dependent)}


@dataclass(frozen=True)
class States:
    """``at`` knows the parameters and the ``star`` values. ``restarted`` marks what a search found."""

    at: Arrays
    status: np.ndarray
    restarted: Numbers = False
    shaky: Numbers = False  # cancellation has cost the equilibrium many digits


@dataclass(frozen=True)
class Sheet:
    """The equilibrium is given by ``formulas``, or else is followed from where it is ``known``."""

    matrix: CharacteristicMatrix
    parameters: Parameters
    form: Form | None = None  # on the level set of its conservation laws; None for a typed function
    equilibrium: Equilibrium | None = None
    conditions: tuple[Any, ...] = ()  # where the form is that of the model
    assumptions: tuple[Any, ...] = ()
    zeros: frozenset[Symbol] = frozenset()
    formulas: Mapping[Symbol, Expr] = field(default_factory=dict)
    known: Known | None = None
    signed: bool = False  # whether the variables may be negative

    def covers(self, at: Arrays, size: int) -> np.ndarray:
        return _all_hold(self.conditions, at, size)

    def allows(self, at: Arrays, size: int) -> np.ndarray:
        return _all_hold(self.assumptions, at, size)

    @property
    def is_numerical(self) -> bool:
        return self.form is not None and not self.formulas and len(self.zeros) < len(self.form.variables)

    def surveyed(self, points: np.ndarray) -> "Sheet":
        """The sheet, ready for these points and any between them."""
        points = points[self._admits(self.parameters(points), len(points))] if self.known else points
        if self.known is None or not len(points):
            return self
        return replace(self, known=self.solver.surveyed(self.known, points, not self.signed))

    def _admits(self, at: Arrays, size: int) -> np.ndarray:
        return self.allows(at, size) & admissible([kernel for _, kernel in self.matrix.transforms], at)

    @property
    def solver(self) -> Solver:
        return Solver(system_on(self.form, self.zeros), self.parameters)

    def states(self, points: np.ndarray, resolution: float) -> States:
        at, size = self.parameters(points), len(points)
        status = np.where(self._admits(at, size), PRESENT, INADMISSIBLE)
        if self.form is None or self.equilibrium is None:
            return States(at, status)
        values: dict[Symbol, Numbers] = dict.fromkeys(self.zeros, np.float64(0))
        errors: dict[Symbol, Numbers] = dict.fromkeys(self.zeros, 0.0)
        restarted = np.zeros(size, bool)
        if self.formulas:
            for x, formula in self.formulas.items():
                values[x], errors[x] = at(formula), at.error(formula)
        elif self.is_numerical:
            state, error = self._solved(points, status, restarted, resolution)
            for k, x in enumerate(self.solver.unknowns):
                values[x], errors[x] = state[:, k], error[:, k]
        absent = unsure = shaky = np.False_
        for x in values.keys() - self.zeros:
            absent = absent | np.isnan(values[x]) & at.outside
            unsure = unsure | ~np.isfinite(values[x] + errors[x])
            shaky = shaky | (errors[x] > 1e-9 * abs(values[x]))
            if not self.signed:
                absent = absent | (values[x] < -errors[x])
        if not self.signed and self.equilibrium.kind == "endemic":
            infected = infected_or_none(self.equilibrium.model.form)
            unsure = unsure | ~reduce(np.logical_or, (values[x] > errors[x] for x in infected))
        if self.formulas or self.zeros:
            # Formulas are derived for generic, positive parameters.
            here = at.given(values, errors)
            for equation in self.form.steady.values():
                unsure = unsure | (abs(here(equation)) > 1e3 * here.error(equation))
        status = np.where(status == PRESENT, np.where(absent, NO_EQUILIBRIUM, unsure * UNSURE), status)
        stars = ({star(x): number for x, number in table.items()} for table in (values, errors))
        return States(at.given(*stars), status, restarted, shaky)

    def _solved(
        self, points: np.ndarray, status: np.ndarray, restarted: np.ndarray, resolution: float
    ) -> tuple[np.ndarray, np.ndarray]:
        solver, rows = self.solver, np.flatnonzero(status == PRESENT)
        state = np.full((len(points), len(solver.unknowns)), np.nan)
        error, done = state.copy(), np.zeros(len(rows))
        if not len(rows):
            return state, error
        if self.known is not None:
            state[rows], done = solver.followed(self.known, points[rows], resolution, not self.signed)
        lost = (done < 1) | (not self.signed) & (state[rows] < 0).any(axis=1)
        status[rows[done < 1]] = np.where(done[done < 1] > 1 - 30 * resolution, UNSURE, NO_EQUILIBRIUM)
        if not self.signed and lost.any():
            # The straight line may leave the region of existence and enter it again.
            others, known = rows[lost], self.known
            start = np.ones(state.shape[1]) if known is None else np.fmax(known.states[0], 1e-4 * known.floor)
            found = solver.searched(start, points[others])
            kept = np.isfinite(found).all(axis=1)
            if known is not None and kept.any():
                wanted = solver.orientation(self.parameters(known.values[:1]), known.states[:1])
                kept[kept] = solver.orientation(self.parameters(points[others[kept]]), found[kept]) == wanted
            state[others[kept]], status[others[kept]], restarted[others[kept]] = found[kept], PRESENT, True
        rows = np.flatnonzero(status == PRESENT)
        if len(rows):
            error[rows] = solver.errors(self.parameters(points[rows]), state[rows])
        return state, error


def _all_hold(tests: tuple[Any, ...], at: Arrays, size: int) -> np.ndarray:
    holding = np.ones(size, bool)
    for test in tests:
        holding &= at.truth(test) | (at.is_close(test) if isinstance(test, sp.Ge | sp.Le) else False)
    return holding


def typed_sheet(chi: Characteristic, parameters: Parameters) -> Sheet:
    for symbol in sorted(chi._typed.free_symbols - {chi.z, *parameters.symbols}, key=str):
        raise ModelError(f"no value for {symbol}", "Give it one with parameters={...}.")
    matrix = generic_matrix(chi._typed, chi.z)
    at = parameters(np.full((1, len(parameters.varied)), np.nan))
    leading = sp.denom(sp.together(matrix.matrix[0]))
    if not leading.has(Z) and is_zero(at(leading)):  # a fixed value removes the highest power
        stay = {x: chi.values[x] for x in parameters.fixed}
        matrix = generic_matrix(sp.S.One * chi._typed.xreplace(stay), chi.z)
    return Sheet(matrix, parameters)


def model_sheet(state: Equilibrium, parameters: Parameters) -> Sheet:
    """The sheet through an equilibrium of a model that has a value for every parameter."""
    model = state.model
    model.require_values()
    own = analysed_form(model)
    level = level_set(own)
    form, known = level.form, parameters.symbols
    for law in level.laws:
        if not law.level.free_symbols <= known:
            problem = f"the equilibria depend on a conserved total. {law.note}"
            raise ModelError(problem, "Give every variable an initial value.")
    # The analysed form may have a parameter replaced by its value, or by another of the same value.
    replaced = [x for x in model.form.signs if x not in own.signs]
    tied = {model.values[x] for x in replaced} - {0}
    special = [
        sp.Eq(x, model.values[x]) for x in model.form.signs if x in replaced or model.values.get(x) in tied
    ]
    shared: dict[str, Any] = {
        "matrix": characteristic_matrix(form),
        "parameters": parameters,
        "form": form,
        "equilibrium": state,
        "conditions": tuple(
            test for test in (*model.form.conditions, *special, *_choice(state)) if symbols_in(test) <= known
        ),
        "assumptions": tuple(test for test in model.form.assumptions if symbols_in(test) <= known),
        "signed": state._followed,
    }
    zeros = state.branch.zeros if state._point is None else _lasting_zeros(state, form)
    if len(zeros) == len(form.variables):
        return Sheet(**shared, zeros=zeros)
    worth_deriving = not state._followed or len(form.variables) <= 8
    if worth_deriving and not state.branch.unknowns and state.branch.zeros == zeros:
        formulas = {x: formula for x, formula in state.closed_form.items() if x not in zeros}
        return Sheet(**shared, zeros=zeros, formulas=formulas)
    try:
        floats, zeros = state.point.floats, _lasting_zeros(state, form)
    except NoEquilibrium:
        return Sheet(**shared, zeros=zeros)
    origin = np.array([float(model.values[x]) for x in parameters.varied])
    start = np.array([floats[x] for x in form.variables if x not in zeros])
    return Sheet(**shared, zeros=zeros, known=Known(origin[None], start[None]))


def _choice(state: Equilibrium) -> list[Any]:
    """Where this is the first feasible one of several disease-free states, as ``disease_free`` chooses."""
    if state.kind != "disease_free" or state._point is not None:
        return []
    candidates, tests = disease_free_states(analysed_form(state.model)), list[Any]()
    for candidate in candidates[:-1]:
        feasible = sp.And(*(formula > 0 for _, formula in candidate.formulas if formula != 0))
        if candidate.branch == state.branch:
            return [*tests, feasible]
        tests.append(sp.Not(feasible))
    return tests


def _lasting_zeros(state: Equilibrium, form: Form) -> frozenset[Symbol]:
    """The variables that are zero here and stay so at other values."""
    zeros = frozenset(x for x, value in state.point.exact.items() if value == 0)
    while zeros != (kept := frozenset(x for x in zeros if algebra.is_zero(vanishing(form.steady[x], zeros)))):
        zeros = kept
    return zeros
