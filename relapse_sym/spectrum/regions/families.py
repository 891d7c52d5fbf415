"""A characteristic function as some of its parameters vary, with the equilibrium following them."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from sympy import Expr, Symbol

from ...model.core import find_name
from ...model.errors import ModelError, ModelWarning, Place
from ...model.expressions import Scope
from ...model.numbers import exact
from ...model.symbols import star
from ...symbolic.characteristic import Characteristic
from ...symbolic.equilibria import Equilibrium, NoEquilibrium, disease_free, endemic
from .arrays import Numbers
from .functions import Functions
from .sheets import (
    INADMISSIBLE,
    NO_EQUILIBRIUM,
    PRESENT,
    UNSURE,
    Parameters,
    Sheet,
    States,
    model_sheet,
    typed_sheet,
)

LEFT_OUT = "Roots that stay at 0, from conserved quantities or a family of equilibria, are left out."
_MOST_SHEETS = 24


def formulas_among(given: Mapping[Symbol, Any]) -> dict[Symbol, Expr]:
    """The values that were given as formulas in other parameters."""
    scope = Scope(constants={symbol.name for symbol in given})
    texts = {x: value for x, value in given.items() if isinstance(value, str | Expr)}
    formulas = {x: exact(value, f"parameter {x}", scope) for x, value in texts.items()}
    return {x: formula for x, formula in formulas.items() if formula.free_symbols}


def _parameters(chi: Characteristic, names: Iterable[Any]) -> Parameters:
    state = chi.equilibrium
    own = chi._typed.free_symbols - {chi.z} if state is None else state.model.form.signs.keys()
    known = sorted({*own, *chi.values}, key=str)
    varied = tuple(find_name(name, known, "parameter") for name in names)
    if len(set(varied)) < len(varied):
        raise ModelError(f"{varied[0]} is given twice", "Name two different parameters.", Place("parameters"))
    given = (
        (chi._given or {})
        if state is None
        else {Symbol(x): v for x, v in state.model.source.parameters.items()}
    )
    pending = {x: formula for x, formula in formulas_among(given).items() if x not in varied}
    moving = set(varied)
    while more := {x for x, formula in pending.items() if formula.free_symbols & moving} - moving:
        moving |= more
    pending, dependent = {x: formula for x, formula in pending.items() if x in moving}, []
    fixed = {x: float(value) for x, value in chi.values.items() if x not in moving}
    while ready := [x for x, formula in pending.items() if not formula.free_symbols & pending.keys()]:
        dependent += [(x, pending.pop(x)) for x in ready]
    return Parameters(varied, fixed, tuple(dependent))


class Family:
    """Call it with an array that has a row of values for each point, and floating-point warnings off.

    A form holds only while the break points of its kernels keep their order, so there may be several sheets.
    """

    def __init__(self, chi: Characteristic, names: Iterable[Any]) -> None:
        self.chi, self.parameters = chi, _parameters(chi, names)
        self.sheets: list[Sheet] = []
        self.stranded = UNSURE  # the status of admissible points that no sheet covers
        if chi.equilibrium is None:
            self.sheets.append(typed_sheet(chi, self.parameters))
        elif chi.values.keys() >= set(self.parameters.varied):
            self.sheets.append(model_sheet(chi.equilibrium, self.parameters))

    def named(self, point: np.ndarray) -> dict[str, float]:
        return {x.name: float(value) for x, value in zip(self.parameters.varied, point, strict=True)}

    def _moved(self, point: np.ndarray) -> Equilibrium:
        state = self.chi.equilibrium
        assert state is not None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            if state._point is not None:
                return state.at(self.named(point))
            model = state.model.at(self.named(point))
            return disease_free(model) if state.kind == "disease_free" else endemic(model)

    def extend_to(self, points: np.ndarray) -> None:
        """Derive whatever further sheets these points need."""
        if self.sheets and not self.sheets[0].conditions and not self.sheets[0].is_numerical:
            return
        at, size = self.parameters(points), len(points)
        open_ones = self.sheets[0].allows(at, size) if self.sheets else np.ones(size, bool)
        for number, sheet in enumerate(self.sheets):
            covered = open_ones & sheet.covers(at, size)
            self.sheets[number], open_ones = self._anchored(sheet, points[covered]), open_ones & ~covered
        while open_ones.any() and len(self.sheets) < _MOST_SHEETS:
            new = self._sheet_among(points[open_ones])
            if new is None:
                break
            covered = open_ones & new.covers(at, size)
            self.sheets.append(self._anchored(new, points[covered]))
            open_ones &= ~covered & new.allows(at, size)

    def _sheet_among(self, points: np.ndarray) -> Sheet | None:
        errors = []
        for point in _spread(points):
            try:
                state = self._moved(point)
            except ModelError as error:
                errors.append(error)
                continue
            sheet = model_sheet(state, self.parameters)
            if sheet.covers(self.parameters(point[None]), 1)[0]:
                return sheet
        if not self.sheets:
            raise errors[0]
        if errors and not any(isinstance(error, NoEquilibrium) for error in errors):
            self.stranded = INADMISSIBLE
        return None

    def _anchored(self, sheet: Sheet, points: np.ndarray) -> Sheet:
        """An equilibrium that does not exist at the model's own values starts where it does."""
        for point in _spread(points) if _is_adrift(sheet) else ():
            with suppress(ModelError):
                other = model_sheet(self._moved(point), self.parameters)
                if not _is_adrift(other) and other.conditions == sheet.conditions:
                    return other.surveyed(points)
        return sheet.surveyed(points)

    def leaves_out_zeros(self, points: np.ndarray) -> bool:
        state = self.chi.equilibrium
        with np.errstate(all="ignore"):
            return state is not None and bool(self.chi.conserved or self(points).neutral)

    def __call__(self, points: np.ndarray, resolution: float = 1e-6) -> "Batch":
        return Batch(self, points, resolution)


def _is_adrift(sheet: Sheet) -> bool:
    return sheet.is_numerical and sheet.known is None


def _spread(points: np.ndarray) -> np.ndarray:
    """A few points, with those that have no zero among their values first."""
    plain = points[(points != 0).all(axis=1)]
    points = plain if len(plain) else points
    shares = np.array([0.503, 1.0, 0.0, 0.77, 0.29, 0.91, 0.13, 0.62])
    return points[list(dict.fromkeys((shares * (len(points) - 1)).astype(int)))] if len(points) else points


class Batch:
    """The family at some points. ``codes`` say at which the function is known; ask only about those.

    Neighbouring points with the same ``branch`` have the same equilibrium.
    """

    def __init__(self, family: Family, points: np.ndarray, resolution: float) -> None:
        size = len(points)
        self.points, self.codes = points, np.full(size, family.stranded)
        self.branch, self.shaky = np.zeros(size, bool), np.zeros(size, bool)
        self.floor, self.reach = np.full(size, -np.inf), np.zeros(size)
        self._owner, self._place = np.full(size, -1), np.arange(size)
        self.parts: list[tuple[Sheet, np.ndarray, States, Functions]] = []
        at = family.parameters(points)
        if family.sheets[0].conditions:
            self.codes[~family.sheets[0].allows(at, size)] = INADMISSIBLE
        for sheet in family.sheets:
            rows = np.flatnonzero((self._owner < 0) & sheet.covers(at, size))
            if len(rows):
                self._add(sheet, slice(None) if len(rows) == size else rows, rows, resolution)

    def _add(self, sheet: Sheet, where: Any, rows: np.ndarray, resolution: float) -> None:
        states = sheet.states(self.points[where], resolution)
        functions = Functions(sheet.matrix, states.at, len(rows))
        self.codes[where] = np.where((states.status == PRESENT) & ~functions.finite, UNSURE, states.status)
        self.branch[where], self.shaky[where] = states.restarted, states.shaky
        self.floor[where], self.reach[where] = functions.transforms.floor, functions.transforms.reach
        self._owner[where], self._place[where] = len(self.parts), np.arange(len(rows))
        self.parts.append((sheet, rows, states, functions))

    @property
    def present(self) -> np.ndarray:
        return np.flatnonzero(self.codes == PRESENT)

    @property
    def neutral(self) -> bool:
        return any(functions.neutral for *_, functions in self.parts)

    @property
    def missing(self) -> np.ndarray:
        return (self.codes == NO_EQUILIBRIUM) | (self.codes == INADMISSIBLE)

    def locate(self, row: int) -> tuple[Sheet, States, Functions, int]:
        sheet, _, states, functions = self.parts[self._owner[row]]
        return sheet, states, functions, int(self._place[row])

    def _split(self, rows: np.ndarray) -> Iterator[tuple[Any, Functions, np.ndarray]]:
        for number, (*_, functions) in enumerate(self.parts):
            chosen = slice(None) if len(self.parts) == 1 else self._owner[rows] == number
            yield chosen, functions, self._place[rows[chosen]]

    def __call__(self, rows: np.ndarray, z: np.ndarray) -> np.ndarray:
        values = np.full(len(rows), np.nan, complex)
        for chosen, functions, points in self._split(rows):
            values[chosen] = functions(points, z[chosen])
        return values

    def count(self, rows: np.ndarray, lines: Numbers = 0.0, slots: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The roots right of each line, negative if undecided; and guesses at those near it, or infinity."""
        lines, counts = lines + np.zeros(len(rows)), np.full(len(rows), -1)
        width = slots * max((len(functions.blocks) for *_, functions in self.parts), default=0)
        seeds = np.full((len(rows), width), np.inf, complex)
        for chosen, functions, points in self._split(rows):
            counts[chosen], found = functions.count(points, lines[chosen], slots)
            seeds[chosen, : found.shape[1]] = found
        return counts, seeds

    def state(self, row: int) -> dict[str, float]:
        """The equilibrium at one point, by name; empty for a typed function."""
        sheet, states, _, place = self.locate(row)
        values = {x.name: states.at(star(x)) for x in (sheet.form.variables if sheet.form else ())}
        return {name: float(value[place] if np.ndim(value) else value) for name, value in values.items()}
