"""Arguments of several steps, for the bundled papers.

Each step is a claim that the checker decides. The sentences that join the steps, and the theorems that they
cite, are written out in the verdict for the reader to judge; the program does not check them.
"""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from ..model.core import Model
from ..symbolic.steps import Step
from .verdict import Status, Verdict

_STRONGEST_FIRST: tuple[Status, ...] = ("proved", "certified", "supported", "undecided")

Check = Callable[[], Verdict]


class Claims(list[dict[str, Any]]):
    """The ``CLAIMS`` of a Python file in ``proofs/``."""

    def add(self, ref: str, says: str, **options: Any) -> Callable[[Check], Check]:
        """A decorator for the function that decides a claim."""

        def register(check: Check) -> Check:
            self.append({"ref": ref, "says": says, "check": check, **options})
            return check

        return register


class Argument:
    """Steps about one model, with shared abbreviations and hypotheses; as strong as its weakest step."""

    def __init__(self, model: Model, let: str = "", given: Iterable[str] = ()) -> None:
        self.model, self.let, self.given = model, let, tuple(given)
        self._steps: list[Step] = []
        self._statuses: list[Status] = []

    def show(self, words: str, says: str, given: Iterable[str] = (), **options: Any) -> None:
        """A step that the checker decides."""
        from .check import check

        hypotheses = [*self.given, *given]
        verdict = check(self.model, says, given=hypotheses or None, let=self.let or None, **options)
        self.use(f"{words}: {says}" + (f", given {', '.join(hypotheses)}" if hypotheses else ""), verdict)

    def use(self, words: str, verdict: Verdict) -> None:
        """A step that was decided elsewhere. A refuted step spoils the argument; it refutes nothing."""
        self._statuses.append("undecided" if verdict.status == "refuted" else verdict.status)
        self._steps.append(Step(f"{words} ({verdict.status})."))

    def lemma(self, verdict: Verdict) -> None:
        """The conclusion of another argument, with its steps."""
        self._steps += [step for step in verdict.steps if step not in self._steps]
        self.use(verdict.reason.rstrip("."), verdict)

    def observe(self, words: str, trials: Iterable[Any]) -> None:
        """A step that rests on samples, each of which passed or failed."""
        passed = [bool(trial) for trial in trials]
        self._statuses.append("supported" if passed and all(passed) else "undecided")
        self._steps.append(Step(f"{words} ({sum(passed)} of {len(passed)} samples)."))

    def cite(self, theorem: str, words: str) -> None:
        """A step that follows from a textbook theorem."""
        self._steps.append(Step(words, theorem=theorem))

    @property
    def _weakest(self) -> Status:
        return max(self._statuses, key=_STRONGEST_FIRST.index, default="undecided")

    def conclusion(self, reason: str) -> Verdict:
        """The verdict on what the steps add up to."""
        if self._weakest == "undecided":
            return Verdict("undecided", "A step of the argument was not shown.", tuple(self._steps))
        caution = " This is not a proof." if self._weakest == "supported" else ""
        return Verdict(self._weakest, reason + caution, tuple(self._steps))

    def refutation(self, reason: str, counterexample: Mapping[str, Any]) -> Verdict:
        """The verdict on a claim that the steps contradict. Only rigorous steps refute."""
        if self._weakest not in ("proved", "certified"):
            return Verdict(
                "undecided", "A step of the refutation was not shown rigorously.", tuple(self._steps)
            )
        return Verdict("refuted", reason, tuple(self._steps), dict(counterexample))
