"""The answer to a claim, with its evidence."""

from dataclasses import dataclass
from typing import Any, Literal

from .._late import Displayed
from ..symbolic.steps import Step

Status = Literal["proved", "certified", "supported", "refuted", "undecided"]


@dataclass(frozen=True, repr=False)
class Verdict(Displayed):
    """``reason`` is one sentence; ``steps`` are the proof, the counterexample's re-check, or what was sampled."""

    status: Status
    reason: str
    steps: tuple[Step, ...] = ()
    counterexample: dict[str, Any] | None = None

    def __str__(self) -> str:
        steps = (f"  {number}. {step}" for number, step in enumerate(self.steps, 1))
        return "\n".join([f"{self.status}: {self.reason}", *steps])
