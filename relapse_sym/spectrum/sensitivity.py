"""Elasticities of R0, an equilibrium and the rightmost root."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr, Symbol

from .._late import Displayed, late
from ..model.core import Model, find_name
from ..model.deadline import attempt
from ..model.errors import ModelError, Place
from ..model.symbols import star
from ..symbolic.characteristic import characteristic
from ..symbolic.disease_free_state import analysed_form
from ..symbolic.equilibria import Equilibrium, NoEquilibrium, disease_free, endemic
from ..symbolic.printing import text
from ..symbolic.specialising import typed_sums
from ..symbolic.spectral_radius import SpectralRadius
from ..symbolic.tidy import tidy
from .regions.arrays import Arrays, Numbers
from .regions.families import formulas_among
from .regions.functions import Functions
from .regions.quantities import r0_formula
from .regions.sheets import Parameters, Sheet, model_sheet
from .roots import roots

# Central differences of order six in the logarithm of each parameter.
_STEP = 2e-3
_OFFSETS = np.array([-3, -2, -1, 1, 2, 3])
_WEIGHTS = np.array([-1, 9, -45, 45, -9, 1]) / (60 * _STEP)
_SECONDS_FOR_FORMULAS = 6.0
_MOST_VARIABLES_WITH_FORMULAS = 8

Row = dict[str, Any]


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Displayed):
    """Elasticities ``(p/y)*dy/dp``. ``result["R0"]["beta"]`` is a float, or a formula if there are no values.

    Attributes
    ----------
    model : Model
    values, formulas : mapping
        For each quantity, its elasticity by parameter name: as floats, and where they were found as formulas.
        The quantities are "R0", one such as "endemic.I" for each variable, and "abscissa", which is the real
        part of the rightmost root. Indexing also takes the bare name "I".
    notes : tuple of str
    """

    model: Model
    values: Mapping[str, Mapping[str, float]]
    formulas: Mapping[str, Mapping[str, Expr]]
    notes: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[str]:
        return iter({**self.values, **self.formulas})

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and len(key) == 2:
            row = self[key[0]]
            return row[find_name(key[1], map(Symbol, row), "parameter").name]
        table = {**self.formulas, **self.values}
        return table[self._quantity(key)]

    def _quantity(self, key: Any) -> str:
        names = {name.rpartition(".")[2]: name for name in self} | {name: name for name in self}
        if str(key) not in names:
            raise ModelError(f"there is no quantity {key!r:.60}", f"Choose one of {', '.join(self)}.")
        return names[str(key)]

    def plot(self, ax: Any = None, quantities: Any = None) -> Any:
        """Draw bars, by default for R0, one infected class and the abscissa. Returns the axes."""
        return late("plot_sensitivity")(self, ax=ax, quantities=quantities)

    def __str__(self) -> str:
        lines = ["Elasticities: the relative change in each quantity for a relative change in a parameter"]
        if self.values:
            names = list(next(iter(self.values.values())))
            first, widths = max(map(len, names), default=0), [max(len(q), 11) for q in self.values]
            lines.append(
                "  ".join([" " * first, *(f"{q:>{w}}" for q, w in zip(self.values, widths, strict=True))])
            )
            for name in names:
                cells = (f"{row[name]:>{w}.5g}" for row, w in zip(self.values.values(), widths, strict=True))
                lines.append("  ".join([f"{name:<{first}}", *cells]))
        else:
            for quantity, row in self.formulas.items():
                lines += [f"{quantity} to {name}: {text(formula)}" for name, formula in row.items()]
        return "\n".join([*lines, *self.notes])


def sensitivity(model: Model | Equilibrium) -> Sensitivity:
    """The elasticities of R0, of the endemic equilibrium and of the rightmost root, to every parameter.

    A value that was given as a formula in other parameters follows them, as in ``Model.at``. Formulas are
    exact. Other numbers come from the implicit function theorem and differences, to about eight digits.

    Parameters
    ----------
    model : Model or Equilibrium
        With a model, the equilibrium is the endemic one, or the disease-free one if there is none. Give the
        equilibrium itself to choose another, or for a model that is not an epidemic.

    Returns
    -------
    Sensitivity
    """
    source = getattr(model, "equilibrium", model)
    if not isinstance(source, Model | Equilibrium):
        raise ModelError(f"got {model!r:.60}", "Give a model or an equilibrium.", Place("model"))
    model, notes = source if isinstance(source, Model) else source.model, list[str]()
    r0 = None if isinstance(source, Equilibrium) and source.kind == "other" else r0_formula(model)
    state = source if isinstance(source, Equilibrium) else _usual_state(model, notes)
    dependent = formulas_among({Symbol(name): value for name, value in model.source.parameters.items()})
    dependent = {x: formula for x, formula in dependent.items() if x in model.values}
    parameters = list(
        dict.fromkeys(
            [*model.form.signs, *(x for f in dependent.values() for x in sp.ordered(f.free_symbols))]
        )
    )
    formulas = _formulas(state, r0, parameters, dependent)
    values = {}
    if model.is_numeric:
        with np.errstate(all="ignore"):
            values = _values(state, r0, parameters, dependent, notes)
        for quantity in formulas.keys() & values.keys():
            for name, formula in formulas[quantity].items():
                if not formula.has(sp.Integral, sp.polygamma) and model.values[Symbol(name)] != 0:
                    values[quantity][name] = model.evaluate(formula)
    if tied := [
        x.name
        for x, value in model.values.items()
        if value != 0 and x in model.form.signs.keys() - analysed_form(model).signs.keys()
    ]:
        notes.append(f"Not varied alone, as the model would change its kind: {', '.join(tied)}.")
        for row in (*values.values(), *formulas.values()):
            for name in tied:
                row.pop(name, None)
    if dependent:
        notes.append(f"Values given as formulas follow the others: {', '.join(map(str, dependent))}.")
    return Sensitivity(model, values, formulas, tuple(notes))


def _usual_state(model: Model, notes: list[str]) -> Equilibrium:
    try:
        state = endemic(model)
        _ = model.is_numeric and state.point
    except NoEquilibrium:
        notes.append("There is no endemic equilibrium, so this is about the disease-free one.")
        return disease_free(model)
    return state


def _prefix(state: Equilibrium) -> str:
    return "equilibrium" if state.kind == "other" else state.kind


def _formulas(
    state: Equilibrium, r0: Expr | None, parameters: list[Symbol], dependent: Mapping[Symbol, Expr]
) -> dict[str, Row]:
    form, end = state.model.form, time.thread_time() + _SECONDS_FOR_FORMULAS
    quantities = {} if r0 is None or any("." in x.name for x in r0.free_symbols) else {"R0": r0}
    if len(form.variables) <= _MOST_VARIABLES_WITH_FORMULAS and not state.branch.unknowns:
        quantities |= {f"{_prefix(state)}.{x}": formula for x, formula in state.closed_form.items()}
    sums = typed_sums(form)

    def derivative(expr: Expr, p: Symbol) -> Expr:
        through = (expr.diff(x) * derivative(f, p) for x, f in dependent.items() if x != p and expr.has(x))
        return sp.Add(expr.diff(p), *through)

    def row_of(formula: Expr) -> Row:
        return {p.name: tidy(p * derivative(formula, p) / formula, sums) for p in parameters}

    rows = {}
    for name, formula in quantities.items():
        if (
            formula != 0
            and not formula.has(sp.Max, SpectralRadius)
            and (left := end - time.thread_time()) > 0
        ):
            rows[name] = attempt(left, lambda: row_of(formula))  # noqa: B023
    return {name: row for name, row in rows.items() if row is not None}


class _Perturbations:
    """The parameters with each in turn moved a little, at the points of a difference formula."""

    def __init__(self, model: Model, parameters: list[Symbol], dependent: Mapping[Symbol, Expr]) -> None:
        self.names, self.size = [p.name for p in parameters], len(parameters) * len(_OFFSETS)
        self.fixed = {x: float(value) for x, value in model.values.items()}
        values: dict[Symbol, Numbers] = {x: np.float64(value) for x, value in self.fixed.items()}
        needs = {x: dependent[x].free_symbols if x in dependent else () for x in model.values}
        for x in TopologicalSorter(needs).static_order():
            moved = np.outer([p == x for p in parameters], _STEP * _OFFSETS).ravel()
            values[x] = (Arrays(values)(dependent[x]) if x in dependent else values[x]) * np.exp(moved)
        self.at = Arrays(values)

    def slopes(self, samples: Numbers) -> np.ndarray:
        """``p*d/dp`` for each parameter."""
        table = (samples + np.zeros(self.size)).reshape(-1, len(_OFFSETS))
        return (table - table[:, :1]) @ _WEIGHTS

    def row(self, slopes: np.ndarray, value: float) -> Row:
        elasticities = np.where(abs(slopes) < 1e-10 * abs(value), 0.0, slopes / value)
        return dict(zip(self.names, elasticities.tolist(), strict=True))

    def along(self, state: Equilibrium) -> tuple[Sheet, dict[Symbol, np.ndarray], dict[Symbol, Numbers]]:
        """Each variable's slopes, by the implicit function theorem, and its values along those tangents."""
        sheet = model_sheet(state, Parameters((), self.fixed, ()))
        floats, solver = state.point.floats, sheet.solver
        slopes = {x: np.zeros(len(self.names)) for x in floats}
        if solver.unknowns:
            start = np.array([[floats[x] for x in solver.unknowns]])
            jacobian = solver.linearised(sheet.parameters(np.zeros((1, 0))), start)[0][0]
            residuals = solver.residuals(self.at, np.repeat(start, self.size, axis=0))
            try:
                found = -np.linalg.solve(jacobian, np.array([self.slopes(column) for column in residuals.T]))
            except np.linalg.LinAlgError:
                raise ModelError(
                    "the equilibrium is degenerate, so it has no elasticities", "Change the values a little."
                ) from None
            slopes |= dict(zip(solver.unknowns, found, strict=True))
        return (
            sheet,
            slopes,
            {
                x: floats[x] + np.outer(slopes[x], _STEP * _OFFSETS).ravel()
                if slopes[x].any()
                else np.float64(floats[x])
                for x in floats
            },
        )


def _values(
    state: Equilibrium,
    r0: Expr | None,
    parameters: list[Symbol],
    dependent: Mapping[Symbol, Expr],
    notes: list[str],
) -> dict[str, Row]:
    model, rows = state.model, {}
    if not parameters:
        return {}
    moved = _Perturbations(model, parameters, dependent)
    if r0 is not None and r0 != 0:
        at = moved.at
        if r0.free_symbols - model.values.keys():
            at = at.given(
                {Symbol(f"disease_free.{x}"): v for x, v in moved.along(disease_free(model))[2].items()}
            )
        rows["R0"] = moved.row(moved.slopes(at(r0)), model.evaluate(r0))
    sheet, slopes, tangents = moved.along(state)
    for x in model.form.variables:
        if value := state.point.floats[x]:
            rows[f"{_prefix(state)}.{x}"] = moved.row(slopes[x], value)
    found = [root for root in roots(characteristic(state).reduced) if root.value.imag >= 0]
    tied = len(found) > 1 and math.isclose(found[0].value.real, found[1].value.real, rel_tol=1e-10)
    if not found or found[0].multiplicity > 1 or tied or found[0].value.real == 0:
        notes.append("The abscissa has no elasticities: it is 0, or is not that of one simple root or pair.")
        return rows
    root = found[0].value
    functions = Functions(sheet.matrix, moved.at.given({star(x): v for x, v in tangents.items()}), moved.size)
    changes = moved.slopes(functions(np.arange(moved.size), np.full(moved.size, root)))
    at = sheet.parameters(np.zeros((1, 0))).given(
        {star(x): np.float64(v) for x, v in state.point.floats.items()}
    )
    own = Functions(sheet.matrix, at, 1)
    unit = min(abs(root), 1 / own.transforms.reach[0], root.real - own.transforms.floor[0])
    slope = own(np.zeros(len(_OFFSETS), int), root + unit * _STEP * _OFFSETS) @ _WEIGHTS / unit
    rows["abscissa"] = moved.row((-changes / slope).real, root.real)
    notes.append(f"The abscissa is {root.real:.6g}; a positive elasticity means that it moves away from 0.")
    return rows
