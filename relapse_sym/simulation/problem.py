"""A model at its values and with its start, as arrays. Each stage is cached on what it depends on."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from sympy import Expr, Symbol

from ..model.core import Form
from ..model.errors import ModelError
from ..model.kernels import Kernel
from .past import ROUNDING
from .polynomials import SIZE, STAGES, Floats
from .start import Start
from .system import system_of
from .tables import Table, packed, tabulate
from .wide import Evaluator

Values = tuple[tuple[Symbol, Expr], ...]


class Numbers:
    """What depends on the parameter values but not on the start."""

    def __init__(self, form: Form, values: Mapping[Symbol, Expr], tolerance: float) -> None:
        self.system, self.evaluator, self.tolerance = system_of(form), Evaluator(values), tolerance
        self.registers = np.zeros((self.system.registers, SIZE))
        self.undefined: ModelError | None = None
        for formula, register in self.system.constants.items():
            try:
                self.registers[register] = self.evaluator.number(formula)
            except ModelError as error:  # it may stand in a case that is never taken
                self.registers[register], self.undefined = np.nan, error
        self.tables = [
            _table(
                kernel, tuple(item for item in values.items() if item[0] in kernel.free_symbols), tolerance
            )
            for kernel in (term.kernel for term in self.system.terms)
        ]


@lru_cache(maxsize=64)
def numbers_of(form: Form, values: Values, rtol: float) -> Numbers:
    with np.errstate(all="ignore"):
        return Numbers(form, dict(values), min(max(rtol / 100, 1e-13), 1e-8))


@lru_cache(maxsize=64)
def _table(kernel: Kernel, values: Values, tolerance: float) -> Table:
    return tabulate(kernel, Evaluator(dict(values)), tolerance)


class Problem:
    """All that a run needs but its times. With ``limiting``, an integral over [0, t] sees the history too."""

    def __init__(self, numbers: Numbers, start: Start, limiting: bool) -> None:
        system, tolerance = numbers.system, numbers.tolerance
        self.numbers, self.system, self.start = numbers, system, start
        blind = [term.since_start and not limiting for term in system.terms]
        signals = [system.signals.index(term.integrand) for term in system.terms]
        tables = list(numbers.tables)
        seen: list[list[Table]] = [[] for _ in system.signals]
        for row, term in enumerate(system.terms):
            if blind[row]:
                continue
            if tables[row].is_truncated and start.constant(term.integrand) is None:
                history = start.signal(term.integrand), start.mesh(term.integrand)
                tables[row] = tabulate(term.kernel, numbers.evaluator, tolerance, history)
            seen[signals[row]].append(tables[row])
        self.store, corners = start.stored(system.signals, seen, tolerance)
        self.kernels = packed(tables, signals, blind)
        self.corners = tuple(corners)
        self.lags = tuple(sorted({age for table in tables for age in table.corners}))
        self.echoes = np.array(self.lags if len(self.lags) <= 32 else [], dtype=float)
        self.reach = max((table.reach for table in tables), default=0.0)
        self.shortest = min([np.inf, *self.lags[:1], *(table.reach for table in tables if table.reach)])
        self.stored = np.array([system.channels.index(signal) for signal in system.signals], dtype=np.int64)
        self.sources = self.stored[signals]

        stages = {stage.symbol: start.stage_value(stage, tolerance, limiting) for stage in system.stages}
        known = stages | start.initial
        self.initial = np.zeros(len(system.channels))
        self.initial[: system.differential] = [known[x] for x in system.channels[: system.differential]]


@lru_cache(maxsize=64)
def breaks(lags: tuple[float, ...], corners: tuple[float, ...], horizon: float) -> Floats:
    """Where the start and the history's corners come back, until they are smooth or too many.

    The last is the horizon. Error control finds those that are left out.
    """
    found, level, ages = np.array([0.0, horizon]), -np.array([0.0, *corners]), np.array(lags)
    for depth in range(STAGES):
        if not 0 < len(level) * len(ages) <= 1e6:
            break
        sums = level[:, None] + ages
        level = _distinct(sums[(sums > ROUNDING * ages) & (sums < horizon * (1 - 4 * ROUNDING))])
        if depth and len(found) + len(level) > 2000 / depth:
            break
        found = np.union1d(found, level)
    return _distinct(found)[1:]


def _distinct(times: Floats) -> Floats:
    times = np.sort(times)
    return times[np.diff(times, prepend=-np.inf) > ROUNDING / 2 * times]
