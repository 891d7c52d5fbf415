"""Initial values and histories, with their defaults filled in."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import sympy as sp
from sympy import Expr, Symbol

from ..model.core import Form
from ..model.errors import ModelError, Place
from ..model.symbols import TIME
from .panels import fit, octaves, survey
from .past import Store, new_store
from .polynomials import LEGENDRE_TO_MONOMIAL, SIZE, Floats
from .system import Stage
from .tables import History, Table, integral_to_infinity, out_of_range
from .wide import Evaluator, Wide

# A number, a formula in TIME, or a function from an array of negative times to values.
Past: TypeAlias = float | Expr | Callable[[Floats], Any]

_JUST_BEFORE = 1e-300


class Start:
    """The state at t = 0 and before. A history that is not known (yet) is NaN."""

    def __init__(
        self,
        form: Form,
        evaluator: Evaluator,
        initial: Mapping[Symbol, float],
        history: Mapping[Symbol, Past],
    ) -> None:
        self.evaluator = evaluator
        given: dict[Symbol, Any] = {**dict(form.history), **history}
        self.given_history = set(given)
        self.initial = {x: evaluator.number(value) for x, value in form.initial if x not in initial} | {
            **initial
        }
        self.history: dict[Symbol, Any] = {x: self.initial.get(x, np.nan) for x in form.variables}
        for x, past in given.items():
            constant = isinstance(past, Expr) and not past.has_free(TIME)
            self.history[x] = evaluator.number(past) if constant else past
        for x in (equation.variable for equation in form.equations if equation.differential):
            if x not in self.initial and x in given:
                self.initial[x] = float(self.signal(x)(np.array([_JUST_BEFORE])).plain()[0])
            if not np.isfinite(self.initial.get(x, np.nan)):
                remedy = f'Give one under [initial], or with initial={{"{x}": ...}}.'
                raise ModelError(f"{x} has no initial value", remedy, Place("initial"))

    def _varying(self, signal: Expr) -> list[Any]:
        pasts = (self.history.get(x, 0.0) for x in signal.free_symbols)
        return [past for past in pasts if not isinstance(past, float)]

    def unknown(self, signal: Expr) -> list[Symbol]:
        """The variables of a signal that have no history."""
        pasts = ((x, self.history.get(x)) for x in signal.free_symbols)
        return sorted((x for x, past in pasts if isinstance(past, float) and np.isnan(past)), key=str)

    def constant(self, signal: Expr) -> float | None:
        """The value of a signal before t = 0, if that is constant."""
        if self.unknown(signal):
            return np.nan
        if self._varying(signal):
            return None
        return (
            self.history[signal]
            if signal in self.history
            else float(self.signal(signal)(np.ones(1)).plain()[0])
        )

    def signal(self, signal: Expr) -> History:
        def values(ago: Floats) -> Wide:
            given = {x: self._values(self.history[x], -ago) for x in signal.free_symbols if x in self.history}
            return self.evaluator.of(signal, given).times(Wide(np.ones(ago.shape)))

        return values

    def _values(self, past: Any, times: Floats) -> Wide:
        if isinstance(past, Expr):
            return self.evaluator.of(past, {TIME: Wide(times)})
        return Wide(np.float64(past) if isinstance(past, float) else np.asarray(past(times), dtype=float))

    def corners(self, signal: Expr) -> Floats:
        """How long before t = 0 the history of a signal passes from one case to another."""
        found = np.empty(0)
        for past in (past for past in self._varying(signal) if isinstance(past, Expr)):
            for gap in dict.fromkeys(gap for part in sp.postorder_traversal(past) for gap in _gaps(part)):
                found = np.union1d(found, self._sign_changes(gap, found))
        return found

    def mesh(self, signal: Expr) -> Floats:
        """The corners, and edges round each narrow pulse, which quadrature might not see."""
        pasts = [past for past in self._varying(signal) if isinstance(past, Expr)]
        edges = [self.corners(signal)]
        for pulse in set().union(*(past.atoms(sp.exp) for past in pasts)):
            if any(power.base.has(TIME) for power in pulse.atoms(sp.Pow) if not power.exp.is_negative):
                function = self.evaluator.function(pulse, TIME)
                found = survey(lambda ago, function=function: function(-ago).log(), 1e9, 1e-16)  # type: ignore[misc]
                edges.append(found.landmarks)
        return np.concatenate(edges)

    def _sign_changes(self, gap: Expr, corners: Floats) -> Floats:
        slope = gap.diff(TIME) if gap.is_polynomial(TIME) else gap
        if not slope.has(TIME):
            root = np.array([self.evaluator.number(gap.xreplace({TIME: sp.S.Zero}))]) / self.evaluator.number(
                slope
            )
            return root[(root > 0) & np.isfinite(root)]
        function = self.evaluator.function(gap, TIME)
        ago = np.union1d(np.geomspace(1e-9, 1e9, 20_000), corners)
        signs = function(-ago).mantissa > 0
        changes = np.flatnonzero(signs[1:] != signs[:-1])[:1000]
        low, high = ago[changes], ago[changes + 1]
        for _ in range(50):
            middle = (low + high) / 2
            same = (function(-middle).mantissa > 0) == signs[changes]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return high

    def stage_value(self, stage: Stage, tolerance: float, limiting: bool) -> float:
        rate, delay = self.evaluator.number(stage.rate), self.evaluator.number(stage.delay)
        constant = 0.0 if (stage.since_start and not limiting) or rate <= 0 else self.constant(stage.signal)
        if constant is not None:
            return constant
        history = self.signal(stage.signal)
        scale = rate / float(sp.factorial(stage.order))
        corners = self.mesh(stage.signal) - delay
        return integral_to_infinity(
            lambda x: history(delay + x).times(Wide(scale * (rate * x) ** stage.order, -rate * x)),
            corners[corners > 0],
            tolerance,
        )

    def stored(
        self, signals: Sequence[Expr], tables: Sequence[Sequence[Table]], tolerance: float
    ) -> tuple[Store, Floats]:
        """The history of each signal as far back as its kernels reach, and its corners."""
        reaches = [_reach(own) for own in tables]
        longest = max(reaches, default=0.0) or 1.0
        constants = [
            self.constant(signal) if reach else 0.0 for signal, reach in zip(signals, reaches, strict=True)
        ]
        varying = [number for number, constant in enumerate(constants) if constant is None]
        edges, corners = np.array([0.0, longest]), np.empty(0)
        if varying:
            corners = np.unique(np.concatenate([self.corners(signals[number]) for number in varying]))
            corners = corners[corners < longest]
            histories = [(self.signal(signals[number]), reaches[number]) for number in varying]
            shortest = min(reaches[number] for number in varying)

            def values(ago: Floats) -> Floats:
                return np.stack([np.where(ago < reach, past(ago).plain(), 0.0) for past, reach in histories])

            def negligible(ago: Floats) -> Floats:
                rows = zip(varying, histories, strict=True)
                return np.stack([_negligible(past, tables[number], ago) for number, (past, _) in rows])

            edges = np.concatenate(
                [
                    octaves(min(1e-3 * shortest, 1.0), longest),
                    reaches,
                    *(self.mesh(signals[number]) for number in varying),
                ]
            )
            edges, series = fit(
                values, np.unique(edges[edges <= longest]), tolerance, "the history", negligible
            )
        leaves = np.zeros((len(signals), len(edges) - 1, SIZE))
        leaves[:, :, 0] = np.array([constant or 0.0 for constant in constants])[:, None]
        if varying:
            leaves[varying] = (series[:, ::-1] * (-1.0) ** np.arange(SIZE)) @ LEGENDRE_TO_MONOMIAL
        return new_store(-edges[::-1], leaves), corners


def _reach(tables: Sequence[Table]) -> float:
    cut = min((table.cut for table in tables), default=np.inf)
    if any(table.reach > cut != table.cut for table in tables):
        raise out_of_range(cut)
    return min(cut, max((table.reach for table in tables), default=0.0))


def _negligible(past: History, tables: Sequence[Table], ago: Floats) -> Floats:
    """The size of a history's error that matters no more than a relative error near t = 0 does."""
    seen = np.zeros(len(ago))  # the largest share of a kernel's mass that ever looks this far back
    for table in tables:
        ages = np.array([*table.edges[1:], *(age for age, _ in table.points)])
        masses = np.abs(
            [*(table.series[:, 0] * np.diff(table.edges)), *(weight for _, weight in table.points)]
        )
        order = np.argsort(ages)
        beyond = np.append(np.cumsum(masses[order][::-1])[::-1], 0.0)
        seen = np.fmax(seen, beyond[np.searchsorted(ages[order], ago)] / beyond[0])
    recent = np.abs(past(ago[:, None] * np.geomspace(1e-6, 1, 7)).plain())
    return 1e-3 * np.nan_to_num(recent[:, 0] + recent.min(axis=1)) / (seen + 1e-300)


def _gaps(part: Any) -> list[Expr]:
    """The formulas whose signs choose a case of ``part``."""
    if getattr(part, "is_Relational", False):
        gaps = [part.lhs - part.rhs]
    elif isinstance(part, sp.Min | sp.Max):
        gaps = [a - b for number, a in enumerate(part.args) for b in part.args[:number]]
    else:
        gaps = [part.args[0]] if isinstance(part, sp.Abs | sp.Heaviside | sp.sign) else []
    return [gap for gap in gaps if gap.has(TIME)]
