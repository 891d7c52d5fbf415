"""Every crossing of the imaginary axis along one parameter."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from .._late import Displayed, late
from ..model.errors import ModelError, Place
from ..model.numbers import exact
from .regions import scanning
from .regions.beretta_kuang import BerettaKuang, criterion, telling_values
from .regions.families import LEFT_OUT, Family
from .regions.normal_forms import Critical
from .regions.quantities import Quantities
from .regions.scanning import NARROW, Crossing, Samples
from .regions.sheets import UNDECIDED
from .system import characteristic_of

Range = tuple[float, float]


@dataclass(frozen=True, repr=False)
class Switch(Displayed):
    """A value of the parameter at which a root, or a pair, lies on the imaginary axis.

    Attributes
    ----------
    value : float
    frequency : float
        The pair is at ``+-i*frequency``; 0 for a real root.
    direction : int
        +1 if the root's real part rises with the parameter, so that it enters the right half-plane; else -1.
    lyapunov : float or None
        At a Hopf point of a model, the first Lyapunov coefficient ``Re(c)/frequency`` of the normal form
        ``u' = i*frequency*u + c*u*|u|**2``, where ``x = x* + 2*Re(u*q)`` and the eigenvector q has length 1.
        Negative means supercritical. None for a typed function, a multiple root or a real root.
    kind : {"hopf", "transcritical", "fold", "zero"}
        "transcritical" is where two equilibria meet and part, as at R0 = 1; "zero" any other root at 0.
    unstable_before, unstable_after : int
        The counts just below and just above the value; -1 on a side with no equilibrium.
    criticality : {"supercritical", "subcritical", "degenerate", "forward", "backward", None}
    amplitude : mapping or None
        Near a Hopf point each variable of the cycle swings by ``amplitude[name]*sqrt(abs(p - value))``
        either side of the equilibrium.
    parameter : str
    """

    value: float
    frequency: float
    direction: int
    lyapunov: float | None
    kind: str
    unstable_before: int
    unstable_after: int
    criticality: str | None = None
    amplitude: Mapping[str, float] | None = field(default=None, hash=False)
    parameter: str = ""

    @property
    def period(self) -> float:
        """``2*pi/frequency``; infinite for a real root."""
        return 2 * math.pi / self.frequency if self.frequency else math.inf

    def __str__(self) -> str:
        name = {"hopf": "Hopf point", "fold": "fold", "zero": "root at 0"}.get(
            self.kind, "transcritical point"
        )
        parts = [f"{self.criticality} {name}" if self.criticality else name]
        if self.frequency:
            parts += [f"frequency {self.frequency:.10g}", f"period {self.period:.6g}"]
        if self.lyapunov is not None:
            parts.append(f"Lyapunov coefficient {self.lyapunov:.6g}")
        before, after = (
            "no equilibrium" if count < 0 else count for count in (self.unstable_before, self.unstable_after)
        )
        return f"{self.parameter} = {self.value:.10g}: {', '.join(parts)}; unstable roots {before} -> {after}"


@dataclass(frozen=True, repr=False, eq=False)
class Switches(Displayed, Sequence[Switch]):
    """A sequence of Switches, in ascending order.

    Attributes
    ----------
    switches : tuple of Switch
    parameter : str
    range : pair of float
    intervals : tuple of (float, float, int)
        Where the equilibrium exists, cut at the switches, each part with its number of unstable roots.
    gaps : tuple of pairs of float
        Where the count was not decided, or changed in a way that no switch explains.
    beretta_kuang : BerettaKuang or None
        The functions ``S(n)``, if the characteristic function is ``P + Q*exp(-z*tau)``.
    notes : tuple of str
        How far the list is known to be complete.
    """

    switches: tuple[Switch, ...]
    parameter: str
    range: Range
    intervals: tuple[tuple[float, float, int], ...]
    gaps: tuple[Range, ...]
    beretta_kuang: BerettaKuang | None
    notes: tuple[str, ...]
    _family: Family = field(kw_only=True)

    def __len__(self) -> int:
        return len(self.switches)

    def __getitem__(self, index: Any) -> Any:
        return list(self.switches[index]) if isinstance(index, slice) else self.switches[index]

    def __iter__(self) -> Iterator[Switch]:
        return iter(self.switches)

    def __eq__(self, other: object) -> bool:
        return list(self) == list(other) if isinstance(other, Switches | list | tuple) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.switches)

    def plot(self, ax: Any = None) -> Any:
        """Draw the functions S(n) where there are any, and else the spectral abscissa. Returns the axes."""
        return late("plot_switches")(self, ax=ax)

    def as_json(self) -> dict[str, Any]:
        """Plain data. The period of a real root is None."""
        rows = [
            {
                **vars(switch),
                "amplitude": switch.amplitude and dict(switch.amplitude),
                "period": switch.period if switch.frequency else None,
            }
            for switch in self
        ]
        return {"switches": rows, "intervals": self.intervals, "gaps": self.gaps, "notes": self.notes}

    def __str__(self) -> str:
        number = {0: "No switch", 1: "1 switch"}.get(len(self), f"{len(self)} switches")
        stable = [f"({low:.6g}, {high:.6g})" for low, high, count in self.intervals if count == 0]
        lines = [f"{number} for {self.parameter} from {self.range[0]:g} to {self.range[1]:g}"]
        lines += [f"  {switch}" for switch in self]
        if self.intervals:
            lines.append(
                f"Stable for {self.parameter} in {', '.join(stable)}." if stable else "Nowhere stable."
            )
        return "\n".join([*lines, *self.notes])


def switches(chi: Any, parameter: Any, low: Any, high: Any) -> Switches:
    """The values of a parameter at which roots cross the imaginary axis. The equilibrium follows it.

    The unstable roots are counted at some hundreds of values, and the roots near the axis are tracked. An
    interval is divided while its counts differ, or a root's speed could carry it to the axis, so a pair that
    enters and leaves between two samples is found too. The counts on both sides confirm each switch.

    This is floating point, and no proof. Values are good to about ten digits. Two crossings of one root less
    than about 1e-6 of their value apart are not told from a touch, and a root that is at rest at two
    neighbouring samples and darts across between them is missed. A root on the axis at an end of the range is
    no switch.

    Parameters
    ----------
    chi : Characteristic or Equilibrium
    parameter : str
    low, high : float
        The range. The equilibrium need not exist on all of it; where it ends with a root at 0, at R0 = 1 or
        at a fold, that is a switch.

    Returns
    -------
    Switches
    """
    ends = _checked_end(low, "low"), _checked_end(high, "high")
    if not ends[0] < ends[1]:
        raise ModelError(f"got {low!r:.30} and {high!r:.30}", "Give the lower end first.", Place("range"))
    chi = characteristic_of(chi)
    with np.errstate(all="ignore"):
        family, values = Family(chi, [parameter]), scanning.first_values(*ends, len(chi.matrix.degrees))
        family.extend_to(values[:, None])
        curves = criterion(family, values)
        if curves is not None:
            values = np.union1d(values, telling_values(curves))
        if chi.equilibrium is not None and chi.equilibrium.kind == "endemic":
            values = np.union1d(values, _narrow_islands(family, values))
        samples, unfinished = scanning.scan(family, values)
        found, unexplained = _switches(family, samples)
        left_out = family.leaves_out_zeros(values[:1, None])
    name = family.parameters.varied[0].name
    found = sorted((replace(switch, parameter=name) for switch in found), key=lambda switch: switch.value)
    gaps = _joined([*unfinished, *unexplained, *_undecided(samples)])
    intervals = _intervals(samples, found)
    notes = _notes(name, ends, samples, intervals, gaps, left_out)
    return Switches(tuple(found), name, ends, intervals, gaps, curves, notes, _family=family)


def _narrow_islands(family: Family, values: np.ndarray) -> np.ndarray:
    """Where an endemic equilibrium may exist between two samples at which it does not."""
    quantities = Quantities(family, values[:, None])
    small = len(family.sheets[0].matrix.degrees) <= 12  # a larger model's R0 is slow to derive
    return quantities.peaks_of_r0() if small and quantities.has_r0 else np.zeros(0)


def _checked_end(value: Any, name: str) -> float:
    number = exact(value[()] if isinstance(value, np.ndarray) else value, name)
    if not (number.is_number and number.is_real and math.isfinite(number)):
        raise ModelError(f"got {value!r:.60}", "Give a finite number.", Place(name))
    return float(number)


def _switches(family: Family, samples: Samples) -> tuple[list[Switch], list[Range]]:
    """The switches, and the brackets whose change in count they do not account for."""
    values, counts = samples.values.tolist(), np.maximum(samples.codes, -1).tolist()
    found, inner, unexplained = list[Switch](), [], []
    for left, right in np.transpose(scanning.brackets(samples)).tolist():
        ends = [_end(family, samples, *pair) for pair in ((left, right), (right, left))]
        for end in filter(None, ends):
            if found and abs(found[-1].value - end.value) <= 100 * NARROW * abs(end.value):
                found.pop()  # the same end, seen from two brackets
            found.append(replace(end, unstable_before=counts[left], unstable_after=counts[right]))
        if not any(ends) and min(counts[left], counts[right]) >= 0:
            inner.append((left, right))
    by_bracket = defaultdict(list)
    crossings = scanning.crossings(family, samples, *np.array(inner, int).reshape(-1, 2).T)
    for crossing, switch in zip(crossings, _classified(family, samples, crossings), strict=True):
        by_bracket[crossing.left].append(switch)
    for left, right in inner:
        here, change = by_bracket[left], counts[right] - counts[left]
        seen = sum(switch.direction * (2 if switch.frequency else 1) for switch in here)
        if seen != change:
            multiple = (
                scanning.crossing_by_counts(family, samples, left, right)
                if change and len(here) < 2
                else None
            )
            here = here if multiple is None else [_plain(multiple)]
            unexplained += [(values[left], values[right])] if multiple is None else []
        found += [replace(s, unstable_before=counts[left], unstable_after=counts[right]) for s in here]
    return found, unexplained


def _end(family: Family, samples: Samples, inside: int, outside: int) -> Switch | None:
    values = samples.values
    if not scanning.may_end(samples, inside, outside) or outside in (0, len(values) - 1):
        return None
    end = scanning.end_of_branch(family, values[inside], values[outside], values[-1] - values[0])
    if end is None:
        return None
    direction = 1 if (end.root > 0) == (inside > outside) else -1
    # The two equilibria exchange stability, so a stable one that emerges does so forwards.
    criticality = None if end.kind != "transcritical" else "forward" if end.root < 0 else "backward"
    return Switch(end.value, 0.0, direction, None, end.kind, -1, -1, criticality)


def _plain(crossing: Crossing) -> Switch:
    direction, kind = 1 if crossing.speed > 0 else -1, "hopf" if crossing.frequency else "zero"
    return Switch(crossing.value, crossing.frequency, direction, None, kind, -1, -1)


def _classified(family: Family, samples: Samples, crossings: list[Crossing]) -> Iterator[Switch]:
    if not crossings:
        return
    # Where two equilibria meet, each is known better a little to either side.
    values, span = np.array([c.value for c in crossings]), np.ptp(samples.values)
    offsets = [0 if c.frequency else 1e-6 * abs(c.value) or 1e-9 * span for c in crossings]
    batch = scanning.batch_at(family, np.concatenate([values - offsets, values + offsets]))
    for row, crossing in enumerate(crossings):
        switch, sides = _plain(crossing), (row, row + len(crossings))
        if family.chi.equilibrium is not None and np.isin(sides, batch.present).all() and not batch.neutral:
            with suppress(np.linalg.LinAlgError):
                if crossing.frequency:
                    switch = _at_hopf(switch, Critical(batch, row, crossing.frequency), crossing.speed)
                else:
                    switch = _at_zero(switch, *(Critical(batch, side, 0.0) for side in sides))
        yield switch


def _at_hopf(switch: Switch, critical: Critical, speed: float) -> Switch:
    cubic = critical.cubic()
    if not math.isfinite(abs(cubic)):
        return switch
    if abs(cubic.real) <= 1e-9 * abs(cubic):
        return replace(switch, lyapunov=0.0, criticality="degenerate")
    swings = 2 * abs(critical.mode) * math.sqrt(abs(speed / cubic.real))
    return replace(
        switch,
        lyapunov=cubic.real / switch.frequency,
        criticality="supercritical" if cubic.real < 0 else "subcritical",
        amplitude=dict(zip(critical.state, swings.tolist(), strict=True)),
    )


def _at_zero(switch: Switch, critical: Critical, beyond: Critical) -> Switch:
    quadratic = critical.quadratic()
    # A coefficient that vanishes at the switch differs between its two sides.
    if not abs(abs(quadratic) - abs(beyond.quadratic())) < 0.1 * abs(quadratic):
        return switch
    side = quadratic * critical.invasion()
    if side * beyond.quadratic() * beyond.invasion() < 0:
        return switch
    return replace(
        switch, kind="transcritical", criticality=("forward" if side < 0 else "backward") if side else None
    )


def _undecided(samples: Samples) -> list[Range]:
    """The stretches of undecided samples, but for the slivers that surround any switch."""
    values, flags = samples.values, np.concatenate([[0], samples.codes == UNDECIDED, [0]])
    firsts, lasts = np.flatnonzero(np.diff(flags) == 1), np.flatnonzero(np.diff(flags) == -1) - 1
    least = 1e-8 * (values[-1] - values[0])
    spans = zip(values[firsts].tolist(), values[lasts].tolist(), strict=True)
    return [(low, high) for low, high in spans if high - low > max(1e-6 * abs(low), least)]


def _joined(spans: list[Range]) -> tuple[Range, ...]:
    joined: list[Range] = []
    for low, high in sorted(spans):
        if joined and low <= joined[-1][1] + 1e-6 * abs(low):
            low, high = joined[-1][0], max(joined.pop()[1], high)
        joined.append((low, high))
    return tuple(joined)


def _intervals(samples: Samples, found: list[Switch]) -> tuple[tuple[float, float, int], ...]:
    values, span = samples.values, samples.values[-1] - samples.values[0]
    marks = np.array([values[0], values[-1], *(switch.value for switch in found)])

    def snapped(value: float) -> float:
        nearest = marks[abs(marks - value).argmin()]
        return float(nearest if abs(nearest - value) <= max(1e-6 * abs(value), 1e-8 * span) else value)

    gaps = _undecided(samples)
    kept = samples.codes != UNDECIDED
    for low, high in gaps:
        kept |= (low <= values) & (values <= high)
    values, codes = values[kept], samples.codes[kept]
    cuts = [0, *(np.flatnonzero(np.diff(codes)) + 1), len(codes)] if len(codes) else []
    parts = ((snapped(values[a]), snapped(values[b - 1]), int(codes[a])) for a, b in pairwise(cuts))
    return tuple(part for part in parts if part[2] >= 0 and part[0] < part[1])


def _notes(
    name: str,
    ends: Range,
    samples: Samples,
    intervals: Sequence[tuple[float, float, int]],
    gaps: Sequence[Range],
    conserved: bool,
) -> tuple[str, ...]:
    def listed(spans: Sequence[Range]) -> str:
        return ", ".join(f"[{low:.8g}, {high:.8g}]" for low, high in spans[:6]) + ", ..." * (len(spans) > 6)

    notes = []
    edges = [
        ends[0],
        *(edge for span in _joined([*(part[:2] for part in intervals), *gaps]) for edge in span),
        ends[1],
    ]
    if missing := [
        (low, high)
        for low, high in zip(edges[::2], edges[1::2], strict=True)
        if high - low > 1e-8 * (ends[1] - ends[0])
    ]:
        notes.append(f"No such equilibrium, or inadmissible values, for {name} in {listed(missing)}.")
    if gaps:
        notes.append(f"Undecided, so switches may be missing, for {name} in {listed(gaps)}.")
    if conserved:
        notes.append(LEFT_OUT)
    checked = f"Roots were counted and tracked at {len(samples.values)} values, in floating point"
    return (*notes, f"{checked}; that there is no other switch is not proved.")
