"""R0, equilibrium values and inequalities in them, at many points of a family."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from ...model.core import Model, find_name
from ...model.errors import ModelError, Place, suggestion
from ...model.expressions import Scope, condition
from ...model.symbols import star
from ...model.syntax import parse
from ...symbolic.characteristic import characteristic
from ...symbolic.disease_free_state import free_symbol
from ...symbolic.equilibria import disease_free, endemic
from ...symbolic.next_generation import split
from .arrays import Arrays
from .families import Family
from .sheets import PRESENT, Sheet

_STATES = {"endemic": endemic, "disease_free": disease_free}


def r0_formula(model: Model) -> Expr:
    """R0, with ``disease_free.S`` for each disease-free value that has no closed form."""
    form = model.form
    return split(model).R0.xreplace(
        {free_symbol(form, x): Symbol(f"disease_free.{x}") for x in form.variables}
    )


class Quantities:
    """Formulas in the parameters, ``R0``, ``endemic.I`` and ``disease_free.S``, near the points ``grid``."""

    def __init__(self, family: Family, grid: np.ndarray) -> None:
        self.family, self.grid, self.known = family, grid, family.parameters.symbols
        self.state = family.sheets[0].equilibrium
        self._families: dict[str, Family] = {self.state.kind: family} if self.state else {}

    @cached_property
    def has_r0(self) -> bool:
        try:
            return self.state is not None and self.state.kind != "other" and r0_formula(self.state.model) != 0
        except ModelError:
            return False

    def r0(self, points: np.ndarray) -> np.ndarray:
        return self._by_sheet(
            points, lambda sheet: sheet.equilibrium and r0_formula(sheet.equilibrium.model), Arrays.__call__
        )

    def peaks_of_r0(self) -> np.ndarray:
        """Along one parameter, where R0 has a maximum between samples at which it is below 1."""
        values, heights = self.grid[:, 0], self.r0(self.grid)
        middle = heights[1:-1]
        peaks = np.flatnonzero((heights[:-2] < middle) & (middle >= heights[2:]) & (middle < 1))[:50]
        low, high, rows = values[peaks], values[peaks + 2], np.arange(len(peaks))
        for _ in range(8 if len(peaks) else 0):
            finer = np.linspace(low, high, 17, axis=1)
            best = (
                np.nan_to_num(self.r0(finer.reshape(-1, 1))).reshape(finer.shape).argmax(axis=1).clip(1, 15)
            )
            low, high = finer[rows, best - 1], finer[rows, best + 1]
        return (low + high) / 2

    def inequality(self, given: Any) -> Boolean:
        """A user's text or SymPy inequality. Raises a ModelError if it has a name with no value."""
        place = Place("overlays")
        if isinstance(given, str):
            scope = self.state.model.scope if self.state else Scope(constants={x.name for x in self.known})
            given = condition(parse(given, "overlay", scope.constants), scope)
        if not isinstance(given, Boolean) or given.is_Symbol:
            raise ModelError(f"got {given!r:.60}", 'Give an inequality, such as "gamma*w < 1".', place)
        if self.state is not None:
            formula = self.state.model.formula
            given = given.xreplace({r: r.func(*map(formula, r.args)) for r in given.atoms(sp.Rel)})
        self.holds(given, self.grid[:1])
        return given

    def holds(self, test: Boolean, points: np.ndarray) -> np.ndarray:
        return self._by_sheet(points, lambda _: test, Arrays.truth) == 1

    def _by_sheet(
        self, points: np.ndarray, formula_on: Callable[[Sheet], Any], of: Callable[[Arrays, Any], Any]
    ) -> np.ndarray:
        result, size = np.full(len(points), np.nan), len(points)
        at, pending = self.family.parameters(points), np.ones(size, bool)
        for sheet in self.family.sheets:
            chosen = pending & sheet.covers(at, size) & sheet.allows(at, size)
            formula, pending = formula_on(sheet), pending & ~chosen
            derived = {symbol: self._derived(symbol, points) for symbol in formula.free_symbols - self.known}
            result = np.where(chosen, of(at.given(derived), formula), result)
        return result

    def _derived(self, symbol: Symbol, points: np.ndarray) -> np.ndarray:
        owner, _, name = symbol.name.partition(".")
        if self.state is not None and symbol.name in ("R0", "R_0"):
            return self.r0(points)
        if self.state is None or owner not in _STATES or not name:
            hint = suggestion(symbol.name, [x.name for x in self.known])
            remedy = f"{hint}Use the parameters, and for a model R0 and values such as endemic.I."
            raise ModelError(f"no value for {symbol}", remedy, Place("overlays"))
        if owner not in self._families:
            chi = characteristic(_STATES[owner](self.state.model))
            self._families[owner] = Family(chi, self.family.parameters.varied)
            self._families[owner].extend_to(self.grid)
        return values_of(self._families[owner], name, points)


def values_of(family: Family, name: str, points: np.ndarray) -> np.ndarray:
    """A variable or a definition at the family's equilibrium; NaN where there is none."""
    result = np.full(len(points), np.nan)
    for sheet, rows, states, _ in family(points).parts:
        assert sheet.form is not None
        definitions = dict(sheet.form.definitions)
        symbol = find_name(name, [*sheet.form.variables, *definitions], "variable")
        formula = sheet.form.at_rest(definitions.get(symbol, symbol))
        value = states.at(formula.xreplace({x: star(x) for x in sheet.form.variables}))
        result[rows] = np.where(states.status == PRESENT, value, np.nan)
    return result
