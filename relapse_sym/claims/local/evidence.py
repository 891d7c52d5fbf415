"""A stability claim at particular values: seeded samples, a search for a counterexample, and cross-checks."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import sympy as sp
from sympy import Expr, Symbol

from ...model.deadline import attempt
from ...model.errors import ModelError
from ...symbolic.steps import Step
from ..sampling import samples, search
from ..setting import Setting
from ..verdict import listed_values
from ..witnesses import Testimony, testimonies
from .instances import Instance, instances
from .points import Finding, examine
from .violation import Violation

Values = Mapping[Symbol, Expr]

_WITNESS_POINTS = 3
_LONGEST_STAGE = 60.0
_SECONDS_FOR_A_POINT = 5.0
_SECONDS_TO_RETRY_SIMULATION = 1.0
_MOST_VALUES_SHOWN = 16


class Disagreement(Exception):
    """Two witnesses contradict each other."""


def seconds_for(setting: Setting, share: float) -> float:
    return max(min(share * setting.remaining(), _LONGEST_STAGE), 0.05)


@dataclass(frozen=True, eq=False)
class Point:
    """The claim at one set of admissible values."""

    instance: Instance
    values: Values
    finding: Finding

    @property
    def where(self) -> str:
        named = list(self.instance.setting.counterexample(self.values).items())
        listed = listed_values(dict(named[:_MOST_VALUES_SHOWN])) + ", ..." * (len(named) > _MOST_VALUES_SHOWN)
        choices = self.instance.choices
        return (listed or "the model's values") + (f", with {choices}" if choices else "")


class Evidence:
    """``tried`` counts the values that the searches have evaluated."""

    def __init__(self, setting: Setting, kind: str, stable: bool) -> None:
        self.setting, self.kind, self.stable = setting, kind, stable
        self.tried, self.searches = 0, 0

    @cached_property
    def instances(self) -> list[Instance]:
        return list(instances(self.setting))

    def point(self, instance: Instance, values: Values) -> Point:
        seconds = min(seconds_for(self.setting, 0.3), _SECONDS_FOR_A_POINT)
        try:
            finding = attempt(
                seconds, lambda: examine(instance.setting.at(values), self.kind, self.stable, seconds)
            )
        except ModelError as error:
            finding = Finding("unknown", error.problem)
        return Point(instance, values, finding or Finding("unknown", "the time ran out"))

    def speaks_for_claim(self, point: Point) -> bool:
        """Whether the values are admissible, and the equilibrium is the one that the hypotheses speak of."""
        setting, finding = point.instance.setting, point.finding
        if (
            self.kind == "endemic"
            and "endemic" in setting.implicit
            and not (finding.alone and finding.examined)
        ):
            return False
        return bool(setting.admits(point.values))

    def refutes(self, point: Point) -> bool:
        return point.finding.outcome in ("fails", "absent") and self.speaks_for_claim(point)

    @cached_property
    def screened(self) -> list[Point]:
        """The claim at a few seeded moderate values, which also serve the other witnesses."""
        points: list[Point] = []
        stop = time.thread_time() + seconds_for(self.setting, 0.15)
        chosen = self.instances[:_WITNESS_POINTS]
        for instance in chosen:
            for values in samples(instance.setting, _WITNESS_POINTS // len(chosen), moderate=True):
                if not points or (time.thread_time() < stop and not self.refutes(points[-1])):
                    points.append(self.point(instance, values))
        return points

    @cached_property
    def edges(self) -> list[Point]:
        """The claim exactly on the boundaries that the hypotheses include, such as R0 = 1."""
        points = []
        for instance in self.instances[:1]:
            closed = [c for c in instance.setting.given if getattr(c, "rel_op", "") in ("<=", ">=")]
            for condition in closed[:3]:
                edge = instance.setting.assuming(sp.Eq(condition.lhs, condition.rhs, evaluate=False))
                found = attempt(seconds_for(self.setting, 0.1), partial(samples, edge, 2, True))
                points += [self.point(instance, values) for values in found or ()]
        return points

    @property
    def marginal(self) -> Point | None:
        """Values at which the roots do not decide. A search seldom lands on an edge, so these count."""
        undecided = [p for p in self.screened if p.finding.outcome == "marginal"]
        undecided += [p for p in self.edges if p.finding.outcome in ("marginal", "unknown")]
        return undecided[0] if undecided else None

    def search(self, evaluations: int, share: float) -> Point | None:
        """A counterexample that ball arithmetic confirms. Each call draws other values."""
        seconds = seconds_for(self.setting, share) / max(len(self.instances), 1)
        seed, self.searches = self.setting.seed + self.searches, self.searches + 1
        for instance in self.instances:
            # The search stops by itself a second before its end.
            limited = replace(instance.setting, end=time.thread_time() + seconds + 1, seed=seed)
            violation = Violation(instance.setting.generic, self.kind, self.stable)
            count = max(evaluations // len(self.instances), 96)
            work = partial(search, limited, violation, partial(self.confirm, instance), count)
            found, tried = attempt(min(seconds + 2, seconds_for(self.setting, 0.8)), work) or (None, 0)
            self.tried += tried
            if found is not None:
                return found
        return None

    def confirm(self, instance: Instance, values: Values) -> Point | None:
        point = self.point(instance, values)
        return point if self.refutes(point) else None

    def sampled(self) -> list[Step]:
        if not self.tried:
            return []
        sentence = (
            f"{self.tried} seeded values were tried in floating point: over many decades, near the edges of "
            "the hypotheses, and where the roots come nearest to the wrong side."
        )
        return [
            Step(sentence),
            *(Step(f"Among them: {one.choices}.") for one in self.instances if one.choices),
        ]

    def cross_check(self, points: Sequence[Point], proved: bool = False) -> list[Step]:
        """What the other witnesses say at each point. Raises Disagreement."""
        steps, simulated, start = list[Step](), False, time.thread_time()
        for point in points:
            finding = point.finding
            if proved and finding.outcome in ("fails", "absent", "marginal") and self.speaks_for_claim(point):
                raise Disagreement(f"the algebra proves the claim, but at {point.where}, {finding.reason}")
            for chi, count in finding.examined[:2]:
                retry = not simulated and time.thread_time() < start + _SECONDS_TO_RETRY_SIMULATION
                heard = attempt(seconds_for(self.setting, 0.8), partial(testimonies, chi, not steps or retry))
                heard = heard or [Testimony(None, "the other witnesses ran out of time")]
                counted = f"at {point.where}, ball arithmetic counts {count.unstable} unstable roots"
                for witness in heard:
                    if witness.stable is (count.unstable > 0):
                        raise Disagreement(f"{counted}, but {witness.text}")
                simulated = simulated or (len(heard) > 2 and heard[2].stable is not None)
                steps.append(Step(f"Cross-check: {counted}; {'; '.join(witness.text for witness in heard)}."))
        if proved and not steps:
            reason = next(
                (point.finding.reason for point in points), "no admissible values could be evaluated"
            )
            steps.append(Step(f"The other witnesses could not be heard: {reason}."))
        return steps
