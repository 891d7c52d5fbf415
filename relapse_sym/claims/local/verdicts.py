"""From a claim of local stability or instability to its verdict."""

import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import sympy as sp
from sympy import Expr, Symbol

from ...model.deadline import TimeLimit, attempt, within
from ...model.errors import ModelError
from ...spectrum.stability import stability
from ...symbolic.printing import text
from ...symbolic.steps import Step
from ..sampling import samples, search
from ..setting import Setting
from ..verdict import Verdict
from ..witnesses import Testimony, testimonies
from .existence import prove_existence
from .instances import Instance, instances
from .points import Finding, examine, label
from .proof import Question, conclusion, conventions, prove_disease_free, prove_endemic
from .transforms import NotShown
from .violation import Violation

Values = Mapping[Symbol, Expr]

_WITNESS_POINTS = 3
_EVALUATIONS = 1600
_LONGEST_STAGE = 60.0


class Disagreement(Exception):
    """Two witnesses contradict each other."""


@dataclass(frozen=True)
class Point:
    """The claim at one set of admissible values."""

    instance: Instance
    values: Values
    finding: Finding

    @property
    def where(self) -> str:
        named = self.instance.setting.counterexample(self.values)
        listed = [
            f"{name} = {value:.12g}" if isinstance(value, float) else f"{name} = {text(value)}"
            for name, value in named.items()
        ]
        listed = listed if len(listed) <= 16 else [*listed[:12], "..."]
        return (", ".join(listed) or "the model's values") + (
            f", with {self.instance.choices}" if self.instance.choices else ""
        )


def check_local(setting: Setting, kind: str, stable: bool) -> Verdict:
    """Whether the equilibrium of this kind exists and is stable, or unstable, wherever the hypotheses hold.

    Stable means that no characteristic root has Re z >= 0, and unstable that one has Re z > 0. Every verdict is
    cross-checked by mpmath and by simulation; a disagreement gives "undecided" and a RuntimeWarning.
    """
    claim = _Claim(setting, kind, stable)
    try:
        verdict = claim.at_values() if setting.fixed else claim.in_general()
    except Disagreement as error:
        reason = (
            f"ERROR, the witnesses disagree, so there is no verdict: {error}. This is a fault of the program"
        )
        warnings.warn(reason, RuntimeWarning, stacklevel=2)
        verdict = Verdict("undecided", reason)
    return replace(verdict, reason=f"{verdict.reason[:1].upper()}{verdict.reason[1:].rstrip('.')}.")


@dataclass(frozen=True)
class _Claim:
    setting: Setting
    kind: str
    stable: bool

    @property
    def statement(self) -> str:
        word = "locally asymptotically stable" if self.stable else "unstable"
        if self.kind == "endemic":
            return f"an endemic equilibrium exists and each one is {word}"
        return f"the {label(self.kind)} is {word}"

    def seconds(self, share: float) -> float:
        return max(min(share * self.setting.remaining(), _LONGEST_STAGE), 0.05)

    def at_values(self) -> Verdict:
        model = self.setting.model
        point = Point(
            Instance(self.setting), model.values, examine(model, self.kind, self.stable, self.seconds(0.5))
        )
        if point.finding.outcome in ("marginal", "unknown"):
            return Verdict("undecided", point.finding.reason)
        located = tuple(self.located(point))
        if point.finding.outcome != "holds":
            verdict = self.refuted(point)
            return replace(verdict, steps=(*verdict.steps, *located))
        steps = (*point.finding.steps, *located, *self.cross_check([point]))
        return Verdict("certified", f"at these values {point.finding.reason}", steps)

    def located(self, point: Point) -> Iterator[Step]:
        for chi, count in point.finding.examined:
            result = attempt(self.seconds(0.4), partial(stability, chi))
            if (
                result is not None
                and result.certified
                and result.unstable_roots != count.unstable
                and count.certified
            ):
                raise Disagreement(f"two rigorous counts differ at {point.where}")
            if result is not None and result.abscissa == result.abscissa:
                yield Step(f"The spectral abscissa is {result.abscissa:.10g}.")

    def in_general(self) -> Verdict:
        for point in self.screened:
            if self.is_counterexample(point):
                return self.refuted(point)
        steps, missing = self.proof(0.0, 0.4)
        tried = 0
        if steps is None:
            found, tried = self.searched()
            if found is not None:
                return self.refuted(found)
            if by_functional := self.by_functional():
                return by_functional
            steps = None if self.marginal else self.proof(1.0, 0.3)[0]
        existence = self.existence() if self.kind == "endemic" else Verdict("proved", "")
        if existence.status == "refuted":
            reason = "there is no endemic equilibrium for some admissible values; add a hypothesis such as R0 > 1 under `given`"
            return replace(existence, reason=reason)
        if steps is not None and existence.status == "proved":
            form = self.setting.generic.form
            own = (step for step in steps if step not in existence.steps)
            every = (*conventions(form), *existence.steps, *own, conclusion(form, self.stable))
            checks = self.cross_check(self.screened, proved=True)
            return Verdict("proved", f"for all admissible values, {self.statement}", (*every, *checks))
        if steps is not None:
            missing = "each endemic equilibrium has the property, but its existence is not proved"
        return self.unproved(missing, tried, steps)

    @cached_property
    def concrete(self) -> list[Instance]:
        return list(instances(self.setting))

    def point(self, instance: Instance, values: Values) -> Point:
        def work() -> Finding:
            return examine(instance.setting.at(values), self.kind, self.stable, 2.0)

        try:
            finding = attempt(min(self.seconds(0.3), 5), work)
        except ModelError as error:
            finding = Finding("unknown", error.problem)
        return Point(instance, values, finding or Finding("unknown", "the time ran out"))

    @cached_property
    def screened(self) -> list[Point]:
        """The claim at a few seeded moderate values, which also serve the other witnesses."""
        points: list[Point] = []
        end = self.setting.remaining() - self.seconds(0.15)
        chosen = self.concrete[:_WITNESS_POINTS]
        for instance in chosen:
            for values in samples(instance.setting, max(_WITNESS_POINTS // len(chosen), 1), moderate=True):
                if not points or (self.setting.remaining() >= end and not self.is_counterexample(points[-1])):
                    points.append(self.point(instance, values))
        return points

    def is_counterexample(self, point: Point) -> bool:
        setting, finding = point.instance.setting, point.finding
        # A hypothesis on endemic values speaks of one equilibrium, which need not be the one that fails.
        ambiguous = (
            "endemic" in setting.implicit
            and self.kind == "endemic"
            and not (finding.alone and finding.examined)
        )
        return finding.outcome in ("fails", "absent") and not ambiguous and bool(setting.admits(point.values))

    def searched(self) -> tuple[Point | None, int]:
        total = 0
        for point in self.edges:
            if self.is_counterexample(point):
                return point, total
        budget = self.seconds(0.7) / max(len(self.concrete), 1)
        for instance in self.concrete:

            def confirm(values: Values, instance: Instance = instance) -> Point | None:
                point = self.point(instance, values)
                return point if self.is_counterexample(point) else None

            violation = Violation(instance.setting.generic, self.kind, self.stable)
            limited = replace(
                instance.setting, end=time.thread_time() + budget + 1
            )  # it stops a second early
            work = partial(search, limited, violation, confirm, _EVALUATIONS // len(self.concrete))
            found, tried = attempt(min(budget + 2, self.seconds(0.9)), work) or (None, 0)
            total += tried
            if found is not None:
                return found, total
        return None, total

    @cached_property
    def edges(self) -> list[Point]:
        """The claim exactly on the boundaries that the hypotheses include, such as R0 = 1."""
        points = []
        for instance in self.concrete[:1]:
            closed = [c for c in instance.setting.given if getattr(c, "rel_op", "") in ("<=", ">=")]
            for condition in closed[:3]:
                edge = instance.setting.assuming(sp.Eq(condition.lhs, condition.rhs, evaluate=False))
                found = attempt(self.seconds(0.1), partial(samples, edge, 2, True))
                points += [self.point(instance, values) for values in found or ()]
        return points

    @property
    def marginal(self) -> Point | None:
        return next((p for p in (*self.screened, *self.edges) if p.finding.outcome == "marginal"), None)

    @cached_property
    def question(self) -> Question:
        return Question(self.setting.generic, self.setting.region)

    def proof(self, patience: float, share: float) -> tuple[list[Step] | None, str]:
        """The steps, or what is missing."""
        method = prove_endemic if self.kind == "endemic" else prove_disease_free
        try:
            return within(self.seconds(share), lambda: method(self.question, self.stable, patience)), ""
        except TimeLimit:
            return None, "the algebra ran out of time"
        except NotShown as reason:
            return None, str(reason)

    def by_functional(self) -> Verdict | None:
        """A Lyapunov functional also proves local stability, where the roots are out of reach."""
        from ...symbolic.lyapunov import facts, proof
        from ..global_questions import question_of

        if self.kind != "endemic" or not self.stable or self.marginal:
            return None
        try:
            cases = within(self.seconds(0.35), lambda: proof.certificates(question_of(self.setting, self.kind)))
        except (facts.NotShown, TimeLimit, ModelError):
            return None
        start = Step("The roots were not placed by algebra. A Lyapunov functional shows more: global stability.")
        steps = (start, *(step for case in cases for step in case.steps), *self.cross_check(self.screened, True))
        return Verdict("proved", f"for all admissible values, {self.statement}", steps)

    def existence(self) -> Verdict:
        try:
            steps = within(self.seconds(0.25), partial(prove_existence, self.question))
        except (NotShown, TimeLimit, ModelError):
            from ..existence import check_exists

            found = attempt(self.seconds(0.6), partial(check_exists, self.setting, "endemic"))
            return found or Verdict("undecided", "the time ran out")
        return Verdict("proved", "", tuple(steps))

    def unproved(self, missing: str, tried: int, steps: Sequence[Step] | None) -> Verdict:
        if point := self.marginal:
            reason = f"at {point.where} {point.finding.reason}"
            hint = "; state the hypotheses strictly" if any(point is edge for edge in self.edges) else ""
            return Verdict("undecided", reason + hint)
        held = [point for point in self.screened if point.finding.outcome == "holds"]
        if not held or (steps is None and tried < 20):
            why = next(
                (p.finding.reason for p in self.screened if p.finding.outcome != "holds"),
                "too few values were tried",
            )
            return Verdict("undecided", f"no proof, as {missing}; and no evidence from samples, as {why}")
        sampled = f"{tried} seeded values were tried in floating point: over many decades, near the edges of the hypotheses, and where the roots come nearest to the wrong side."
        evidence = [*conventions(self.setting.generic.form), *(steps or ()), *[Step(sampled)] * bool(tried)]
        evidence += [
            Step(f"The functions tried: {instance.choices}.")
            for instance in self.concrete
            if instance.choices and tried
        ]
        reason = f"no counterexample was found, but there is no proof: {missing}"
        return Verdict("supported", reason, (*evidence, *self.cross_check(held)))

    def refuted(self, point: Point) -> Verdict:
        setting, finding = point.instance.setting, point.finding
        hint = "; add a hypothesis such as R0 > 1 under `given`" * (
            finding.outcome == "absent" and not setting.fixed
        )
        steps = (*finding.steps, *self.cross_check([point]))
        return Verdict(
            "refuted",
            f"at {point.where}, {finding.reason}{hint}",
            steps,
            setting.counterexample(point.values),
        )

    def cross_check(self, points: Sequence[Point], proved: bool = False) -> list[Step]:
        """What the other witnesses say of each point. One conclusive simulation is enough."""
        steps, simulated = [], False
        for point in points:
            finding = point.finding
            if (
                proved
                and finding.outcome in ("fails", "absent", "marginal")
                and point.instance.setting.admits(point.values)
            ):
                raise Disagreement(f"the algebra proves the claim, but at {point.where} {finding.reason}")
            for chi, count in finding.examined[:2]:
                work = partial(testimonies, chi, simulate=not simulated)
                heard = attempt(self.seconds(0.8), work) or [
                    Testimony(None, "the other witnesses ran out of time")
                ]
                if against := [one.text for one in heard if one.stable is (count.unstable > 0)]:
                    raise Disagreement(
                        f"at {point.where} ball arithmetic counts {count.unstable} unstable roots, but {against[0]}"
                    )
                simulated = simulated or (len(heard) > 2 and heard[2].stable is not None)
                said = "; ".join(one.text for one in heard)
                steps.append(
                    Step(
                        f"Cross-check at {point.where}: ball arithmetic counts {count.unstable} unstable roots; {said}."
                    )
                )
        if proved and not steps:
            reason = next(
                (point.finding.reason for point in points), "no admissible values could be evaluated"
            )
            steps.append(Step(f"The other witnesses could not be heard: {reason}."))
        return steps
