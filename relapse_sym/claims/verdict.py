"""The answer to a claim, with its evidence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from .._late import Displayed
from ..symbolic.printing import text
from ..symbolic.steps import Step

Status = Literal["proved", "certified", "supported", "refuted", "undecided"]
STATUSES: tuple[Status, ...] = ("proved", "certified", "supported", "undecided", "refuted")  # best first


@dataclass(frozen=True, repr=False)
class Verdict(Displayed):
    """``reason`` is a sentence or two. ``steps`` are the proof, the re-check, or what was sampled.

    ``counterexample`` maps names to exact values, for a refuted claim; a float is its shortest decimal.
    """

    status: Status
    reason: str
    steps: tuple[Step, ...] = ()
    counterexample: dict[str, Any] | None = None

    def __str__(self) -> str:
        values = [f"  counterexample: {listed_values(self.counterexample)}"] if self.counterexample else []
        steps = (f"  {number}. {step}" for number, step in enumerate(self.steps, 1))
        return "\n".join([f"{self.status}: {self.reason}", *values, *steps])


def listed_values(values: Mapping[Any, Any]) -> str:
    return ", ".join(
        f"{name} = {repr(value).removesuffix('.0') if type(value) is float else text(value)}"
        for name, value in values.items()
    )


def conjunction(verdicts: Sequence[Verdict]) -> Verdict:
    """The verdict on several statements together: that of the worst."""
    worst = max(verdicts, key=lambda verdict: STATUSES.index(verdict.status))
    if len(verdicts) == 1 or worst.status == "refuted":
        return worst
    reasons = dict.fromkeys(verdict.reason for verdict in verdicts if verdict.status == worst.status)
    steps = tuple(step for verdict in verdicts for step in verdict.steps)
    return replace(worst, reason=" ".join(reasons), steps=steps)
