"""From a claim of local stability or instability to its verdict."""

import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from ...model.deadline import TimeLimit, attempt, within
from ...model.errors import ModelError
from ...spectrum.stability import stability
from ...symbolic.steps import Step
from ..setting import Setting
from ..verdict import Verdict
from .evidence import Disagreement, Evidence, Point, seconds_for
from .existence import prove_existence
from .instances import Instance
from .points import examine, label
from .proof import Question, conclusion, conventions, prove_disease_free, prove_endemic
from .transforms import NotShown

_QUICK_SEARCH, _LONG_SEARCH = 320, 1280  # evaluations
_FEWEST_TRIED = 20
_HINT = "; add a hypothesis such as R0 > 1 under `given`"


def check_local(setting: Setting, kind: str, stable: bool) -> Verdict:
    """Whether the equilibrium of this kind exists and is stable, or unstable, wherever the hypotheses hold.

    Every verdict is cross-checked by mpmath and by simulation. A disagreement gives "undecided" and a
    RuntimeWarning.
    """
    claim = _Claim(setting, kind, stable)
    try:
        verdict = claim.at_values() if setting.fixed else claim.in_general()
    except Disagreement as error:
        reason = f"ERROR, the witnesses disagree, so there is no verdict: {error}. The program is at fault"
        warnings.warn(reason, RuntimeWarning, stacklevel=2)
        verdict = Verdict("undecided", reason)
    return replace(verdict, reason=f"{verdict.reason[:1].upper()}{verdict.reason[1:].rstrip('.')}.")


@dataclass(frozen=True)
class _Claim:
    setting: Setting
    kind: str
    stable: bool

    @cached_property
    def evidence(self) -> Evidence:
        return Evidence(self.setting, self.kind, self.stable)

    @cached_property
    def question(self) -> Question:
        return Question(self.setting.generic, self.setting.region)

    def seconds(self, share: float) -> float:
        return seconds_for(self.setting, share)

    def at_values(self) -> Verdict:
        model = self.setting.model
        finding = examine(model, self.kind, self.stable, self.seconds(0.5))
        point = Point(Instance(self.setting), model.values, finding)
        if finding.outcome in ("marginal", "unknown"):
            return Verdict("undecided", finding.reason)
        point = replace(point, finding=replace(finding, steps=(*finding.steps, *self.located(point))))
        if finding.outcome != "holds":
            return self.refuted(point)
        steps = (*point.finding.steps, *self.evidence.cross_check([point]))
        return Verdict("certified", f"at these values {finding.reason}", steps)

    def located(self, point: Point) -> Iterator[Step]:
        for chi, count in point.finding.examined:
            result = attempt(self.seconds(0.3), partial(stability, chi))
            if result is None:
                continue
            if result.certified and count.certified and result.unstable_roots != count.unstable:
                raise Disagreement(f"two rigorous counts differ at {point.where}")
            if len(result.rightmost) and not chi.conserved:
                yield Step(f"The spectral abscissa is {result.abscissa:.10g}.")

    def in_general(self) -> Verdict:
        evidence = self.evidence
        if point := next(filter(evidence.refutes, (*evidence.screened, *evidence.edges)), None):
            return self.refuted(point)
        steps, missing = self.proof(0.0, 0.4)
        if steps is None:
            if point := evidence.search(_QUICK_SEARCH, 0.3):
                return self.refuted(point)
            if functional := self.by_functional():
                return self.proved(functional)
            if not evidence.marginal and (point := evidence.search(_LONG_SEARCH, 0.6)):
                return self.refuted(point)
            steps = None if evidence.marginal else self.proof(1.0, 0.3)[0]
        existence = self.existence() if self.kind == "endemic" else Verdict("proved", "")
        if existence.status == "refuted":
            return replace(
                existence, reason=f"for some admissible values no endemic equilibrium exists{_HINT}"
            )
        if steps is None:
            return self.unproved(missing, ())
        if existence.status != "proved":
            missing = "the algebra covers every endemic equilibrium, but does not show that there is one"
            return self.unproved(missing, steps)
        form, own = self.setting.generic.form, (step for step in steps if step not in existence.steps)
        return self.proved((*conventions(form), *existence.steps, *own, conclusion(form, self.stable)))

    def proof(self, patience: float, share: float) -> tuple[list[Step] | None, str]:
        """The steps, or what is missing."""
        method = prove_endemic if self.kind == "endemic" else prove_disease_free
        try:
            return within(self.seconds(share), partial(method, self.question, self.stable, patience)), ""
        except TimeLimit:
            return None, "the algebra ran out of time"
        except NotShown as reason:
            return None, str(reason)

    def by_functional(self) -> list[Step] | None:
        """A Lyapunov functional also proves local stability, where the roots are out of reach."""
        from ...symbolic.lyapunov import facts, proof  # the global claims import this package
        from ..global_stability.questions import question_of

        if self.kind != "endemic" or not self.stable or self.evidence.marginal:
            return None
        try:
            cases = within(
                self.seconds(0.3), lambda: proof.certificates(question_of(self.setting, "endemic"))
            )
        except (facts.NotShown, TimeLimit, ModelError):
            return None
        start = Step("The roots were not placed by algebra. A Lyapunov functional shows global stability.")
        return [start, *(step for case in cases for step in case.steps)]

    def existence(self) -> Verdict:
        from ..existence import check_exists  # which may use this package's proof

        try:
            return Verdict(
                "proved", "", tuple(within(self.seconds(0.25), partial(prove_existence, self.question)))
            )
        except (NotShown, TimeLimit, ModelError):
            seconds = self.seconds(0.6)
            limited = replace(self.setting, end=time.thread_time() + seconds)
            return attempt(seconds, partial(check_exists, limited, "endemic")) or Verdict("undecided", "")

    def proved(self, steps: Sequence[Step]) -> Verdict:
        word = "locally asymptotically stable" if self.stable else "unstable"
        subject = (
            "an endemic equilibrium exists and each one"
            if self.kind == "endemic"
            else f"the {label(self.kind)}"
        )
        if self.kind == "endemic" and "endemic" in self.setting.implicit:
            subject = "each endemic equilibrium that satisfies the hypotheses"
        checks = self.evidence.cross_check(self.evidence.screened, proved=True)
        return Verdict("proved", f"for all admissible values, {subject} is {word}", (*steps, *checks))

    def unproved(self, missing: str, steps: Sequence[Step]) -> Verdict:
        evidence = self.evidence
        if point := evidence.marginal:
            hint = "; state the hypotheses strictly" * any(point is edge for edge in evidence.edges)
            return Verdict("undecided", f"at {point.where}, {point.finding.reason}{hint}")
        held = [point for point in evidence.screened if point.finding.outcome == "holds"]
        if not held or (not steps and evidence.tried < _FEWEST_TRIED):
            reasons = (point.finding.reason for point in evidence.screened if point not in held)
            why = next(reasons, "too few values could be tried")
            return Verdict("undecided", f"there is no proof, as {missing}; and samples show little, as {why}")
        every = (
            *conventions(self.setting.generic.form),
            *steps,
            *evidence.sampled(),
            *evidence.cross_check(held),
        )
        return Verdict("supported", f"no counterexample was found, but there is no proof: {missing}", every)

    def refuted(self, point: Point) -> Verdict:
        finding = point.finding
        hint = _HINT * (finding.outcome == "absent" and not self.setting.fixed)
        return Verdict(
            "refuted",
            f"at {point.where}, {finding.reason}{hint}",
            (*finding.steps, *self.evidence.cross_check([point])),
            point.instance.setting.counterexample(point.values),
        )
