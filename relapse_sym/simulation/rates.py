"""The rate at which a small disturbance of an equilibrium grows or decays, as a simulation shows it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..model.core import Model
from ..model.errors import ModelError
from .integrate import integrate
from .modes import dominant_exponent
from .polynomials import Floats
from .problem import numbers_of
from .tables import Table

# All relative to the size of the equilibrium.
_RTOL = 1e-13
_NOISE = 2e-14
_KICK = 1e-7
_LEAST_KICK = 1e-11
_QUIET = 2e-11
_NONLINEAR = 2e-4


@dataclass(frozen=True)
class ObservedRate:
    """A disturbance behaves like ``exp(rate*t) * cos(frequency*t)``, within ``uncertainty`` in both.

    The uncertainty is estimated from the scatter of several fits; it is no bound. When the simulation is
    inconclusive, the three are NaN and ``reason`` says why. ``sign`` is 1 for growth, -1 for decay
    and None if the simulation does not tell; a disturbance can be seen to die away though it has no rate.
    ``horizon`` is the time that was simulated.
    """

    rate: float
    frequency: float
    uncertainty: float
    sign: int | None
    horizon: float
    reason: str = ""

    @property
    def conclusive(self) -> bool:
        return not self.reason

    def agrees_with(self, abscissa: float) -> bool | None:
        """Whether the rate is this one, within its uncertainty and one percent; None if inconclusive."""
        return (
            abs(self.rate - abscissa) <= self.uncertainty + 0.01 * abs(abscissa) if self.conclusive else None
        )

    def __str__(self) -> str:
        if not self.conclusive:
            return f"inconclusive: {self.reason}"
        wave = f", frequency {self.frequency:.5g}" if self.frequency else ""
        return f"rate {self.rate:.5g} ± {self.uncertainty:.1g}{wave}"


class _Inconclusive(Exception):
    pass


def observed_rate(model: Model, state: Mapping[str, float], time_scale: float | None = None) -> ObservedRate:
    """Disturb an equilibrium slightly, simulate the nonlinear model, and fit the dominant mode.

    ``state`` has a value for each variable. ``time_scale`` says only where the search for a horizon is
    centred; it spans 18 powers of ten. Integrals over [0, t] are taken over the whole past.

    A mode that neither grows, decays nor oscillates is not seen, whether it comes from a conserved quantity
    or from a threshold. A kernel's tail shows in the solution too: if no root lies right of the abscissa of
    convergence, the rate is near that abscissa, or the result is inconclusive.
    """
    centre = time_scale if time_scale and 0 < time_scale < math.inf else 1
    experiment = _Experiment(model, state, _KICK)
    first = _observe(experiment, centre)
    if first.conclusive or not (experiment.grew or experiment.died_away):
        return first
    # Slower modes have had too little time to fade: give the disturbance further to go.
    second = _observe(_Experiment(model, state, _KICK * (1e-3 if experiment.grew else 100)), centre)
    return second if second.conclusive and first.sign in (None, second.sign) else first


def _observe(experiment: "_Experiment", time_scale: float) -> ObservedRate:
    horizon = math.nan
    try:
        horizon, samples = experiment.find_horizon(time_scale)
        exponents = [exponent for trial in (0, 1) for exponent in experiment.fit(trial, horizon, samples)]
        best = exponents[0]
        scatter = 3 * max(abs(exponent.real - best.real) for exponent in exponents)
        uncertainty = scatter + 1e-5 * abs(best.real) + 1e-6 / horizon
        drift = 3 * max(abs(exponent.imag - best.imag) for exponent in exponents)
        uncertainty = max(uncertainty, drift)
        if uncertainty > 0.2 * max(abs(best.real), min(best.imag, 0.1 / horizon)):
            raise _Inconclusive("no single exponential mode dominates the disturbance")
        if experiment.grew and best.real <= uncertainty:
            raise _Inconclusive(
                "the solution moves away, but not exponentially; is the state an equilibrium?"
            )
        if best.real < -uncertainty and any(_outlasts(table, best.real) for table in experiment.tails):
            raise _Inconclusive("the tail of a kernel outlasts every exponential mode")
    except _Inconclusive as reason:
        return ObservedRate(
            math.nan, math.nan, math.nan, -1 if experiment.died_away else None, horizon, str(reason)
        )
    sign = (1 if best.real > 0 else -1) if abs(best.real) > uncertainty else None
    return ObservedRate(best.real, best.imag if best.imag > uncertainty else 0.0, uncertainty, sign, horizon)


def _outlasts(table: Table, rate: float) -> bool:
    """Whether the kernel's transform at this rate fails to converge within the table."""
    weights = np.log(np.abs(table.series[:, 0] * np.diff(table.edges)) + 1e-300) - rate * table.edges[:-1]
    return bool(weights[-1] >= weights.max() - 2)


class _Experiment:
    def __init__(self, model: Model, state: Mapping[str, float], kick: float) -> None:
        self.model, variables = model, model.form.variables
        given = {str(name): float(value) for name, value in state.items()}
        for x in (x for x in variables if x.name not in given):
            raise ModelError(f"the state has no value for {x}", "Give one for each variable.")
        self.rest = np.array([given[x.name] for x in variables])
        size = np.abs(self.rest)
        present = size > 1e-12 * size.max()
        least, greatest = (size[present].min(), size.max()) if present.any() else (1.0, 1.0)
        self.kick, self.large = kick, max(_NONLINEAR * (kick / _KICK) ** (1 / 3), 1000 * kick)
        self.scales, self.limits = np.where(present, size, least), np.where(present, size, greatest)
        self.steps, self.died_away, self.grew = 0, False, False
        model.require_values()
        tables = numbers_of(model.form, tuple(model.values.items()), _RTOL).tables
        self.lags = sorted({age for table in tables for age in table.corners})
        self.tails = [table for table in tables if table.edges[-1] > max(table.corners, default=0.0)]

    def deviations(self, trial: int, times: Floats, most_steps: int, boost: float = 1) -> Floats:
        """From the equilibrium, in its units; NaN at times not reached. Each trial has its own kick."""
        form = self.model.form
        # Upwards, so that no compartment is negative; unevenly, so that no symmetry hides a mode.
        shares = 0.2 + (np.arange(1, len(self.rest) + 1) * (0.618034, 0.414214)[trial]) % 1
        moved = dict(
            zip(
                form.variables,
                (self.rest + boost * (1, 3)[trial] * shares * self.kick * self.scales).tolist(),
                strict=True,
            )
        )
        history = dict(zip(form.variables, self.rest.tolist(), strict=True))
        history.update({x: moved[x] for x in form.renewal_order})
        try:
            solution = integrate(
                self.model,
                times,
                _RTOL,
                0.1 * _NOISE * self.scales.min(),
                initial=moved,
                history=history,
                limiting=True,
                until=lambda steps, values: (
                    steps > most_steps or (np.abs(values - self.rest) > 0.1 * self.limits).any()
                ),
            )
        except ModelError as error:
            raise _Inconclusive(error.problem) from None
        self.steps = solution.statistics["steps"]
        return (np.array([solution.values[x] for x in form.variables]) - self.rest[:, None]) / self.scales[
            :, None
        ]

    def find_horizon(self, time_scale: float) -> tuple[float, int]:
        """When the disturbance has grown large or died away, and how many samples resolve it until then."""
        longest = max(self.lags, default=0.0)
        echoes = [lag * (1 + np.geomspace(1e-6, 1, 100)) for lag in self.lags[-8:]]
        times = np.unique(np.concatenate([time_scale * np.geomspace(1e-8, 1e10, 4000), *echoes]))
        deviations = self.deviations(0, times, 3000)
        reached = int(np.sum(np.isfinite(deviations[0])))
        if reached < 200:
            raise _Inconclusive("the simulation fails beside the equilibrium")
        end = self._end_of_motion(times[:reached], deviations[:, :reached], longest)
        horizon = float(times[reached - 1] if end is None else end)
        distance = self._distance(deviations[:, :reached], times, horizon)
        if not self.grew and distance > self.kick / 100 and self._saturates(times, horizon, distance):
            # It has reached an attractor nearby, and what it shows now is the approach to that.
            self.died_away = False
            if distance < 1e5 * _LEAST_KICK or self.kick == _LEAST_KICK:
                raise _Inconclusive("the disturbance settles on another state that is very near")
            self.kick, self.large = _LEAST_KICK, distance / 300
            return self.find_horizon(time_scale)
        if horizon < 2 * longest and not self.grew:
            raise _Inconclusive("the disturbance dies away before the longest delay has acted twice")
        return horizon, int(np.clip(8 * self.steps, 600, 40_000))

    def _distance(self, deviations: Floats, times: Floats, horizon: float) -> float:
        late = slice(*np.searchsorted(times, [0.7 * horizon, horizon], side="right"))
        return float(np.abs(deviations[:, late] * (self.scales / self.limits)[:, None]).max())

    def _saturates(self, times: Floats, horizon: float, distance: float) -> bool:
        """Whether a larger kick ends no further away. Along a conserved quantity it would."""
        times = times[times <= horizon]
        return not self._distance(self.deviations(0, times, 20_000, 3), times, horizon) > 2 * distance

    def _end_of_motion(self, times: Floats, deviations: Floats, longest: float) -> float | None:
        """When the disturbance is large, or the last of its modes has faded; None if it goes on moving."""
        sizes = (np.abs(deviations) * (self.scales / self.limits)[:, None]).max(axis=0)
        large = np.flatnonzero(sizes > self.large)
        last = int(large[0]) if len(large) else len(times)
        # Rounding errors make a conserved quantity drift, in proportion to the time.
        drifts = 1.8 < sizes[last - 1] / (np.interp(times[last - 1] / 2, times, sizes) + 1e-300) < 2.3
        if last == len(times) or drifts:
            marks = np.arange(0, np.searchsorted(times, times[last - 1] / 2), 8)
            spans = zip(marks, np.searchsorted(times, 2 * times[marks]), strict=True)
            motion = np.array([np.ptp(deviations[:, a:b], axis=1).max() for a, b in spans])
            moves = motion > min(_QUIET, self.kick / 10)
            moving, motion = times[marks[moves]], motion[moves]
            if not len(moving):
                raise _Inconclusive("the disturbance neither grows nor decays")
            # A slow mode moves little at first, so a lull must last before it counts.
            lulls = np.flatnonzero(
                np.append(moving[1:], times[last - 1]) > np.maximum(30 * moving, 3 * longest)
            )
            # Motion that lasts to the end of the run is a mode, unless it is such a drift.
            steady = 1.7 < motion[-1] / np.interp(moving[-1] / 2, moving, motion) < 2.3
            unfinished = motion[lulls[-1] + 1 if len(lulls) else 0 :].max(initial=0.0) > self.kick / 100
            phases = zip(lulls, np.split(motion, lulls + 1), strict=False)
            ends = [float(moving[lull]) for lull, phase in phases if phase.max() > self.kick / 100]
            if unfinished and motion[-1] < 1e-3 * self.kick:
                ends.append(float(moving[-1]))
            elif unfinished and not steady:
                ends = []
            if ends:
                self.died_away = last == len(times) and sizes[-1] < 100 * self.kick
                return ends[-1]
        self.grew = last < len(times)
        return float(times[max(last - 1, 0)]) if self.grew else None

    def fit(self, trial: int, horizon: float, samples: int) -> list[complex]:
        """The dominant exponent in two windows of one trial."""
        times = np.linspace(0, horizon, samples)
        deviations = self.deviations(trial, times, 20_000)
        if not np.isfinite(deviations).all():
            raise _Inconclusive("the simulation fails beside the equilibrium")
        exponents = []
        for start, end in ((0.35, 1.0), (0.2, 0.8)):
            exponent = dominant_exponent(
                deviations[:, int(start * samples) : int(end * samples)], times[1], _NOISE
            )
            if exponent is None:
                raise _Inconclusive("the disturbance is lost in rounding errors")
            exponents.append(exponent)
        return exponents
