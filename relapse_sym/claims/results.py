"""The verdicts on the claims of some files, as a table and as JSON."""

import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from .._late import Displayed
from ..symbolic.printing import text
from .verdict import STATUSES, Status, Verdict

_WIDEST_REF = 48
_WIDEST_SAYS = 56


@dataclass(frozen=True, repr=False)
class ClaimResult(Displayed):
    """One claim with its verdict. ``paper`` is the name of its file, or of the folder that holds it."""

    paper: str
    ref: str
    says: str
    given: tuple[str, ...]
    expect: Status | None
    verdict: Verdict
    note: str = ""

    @property
    def status(self) -> Status:
        return self.verdict.status

    @property
    def counterexample(self) -> dict[str, Any] | None:
        return self.verdict.counterexample

    @property
    def ok(self) -> bool:
        """Whether the status is the one expected; with none expected, neither refuted nor undecided."""
        return self.status == self.expect if self.expect else self.status not in ("refuted", "undecided")

    @property
    def statement(self) -> str:
        return " ".join((self.says + (f", given {' and '.join(self.given)}" if self.given else "")).split())

    def __str__(self) -> str:
        return "\n".join(filter(None, [f"{self.ref}: {self.statement}", self.note, str(self.verdict)]))


@dataclass(frozen=True, repr=False)
class Verification(Displayed, Sequence[ClaimResult]):
    """The results of ``verify``, in the order of the files."""

    results: tuple[ClaimResult, ...]

    def __getitem__(self, index: Any) -> Any:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    @property
    def ok(self) -> bool:
        """Whether every claim is as expected."""
        return all(result.ok for result in self.results)

    @property
    def summary(self) -> str:
        counts = Counter(result.status for result in self.results)
        listed = ", ".join(f"{counts[status]} {status}" for status in STATUSES if counts[status])
        wrong = sum(not result.ok for result in self.results)
        ending = f"{wrong} not as expected (marked !)" if wrong else "all as expected"
        return (
            f"{len(self)} claim{'s' * (len(self) != 1)}: {listed}; {ending}."
            if self.results
            else "No claims."
        )

    def table(self, evidence: bool = False) -> str:
        """A table for each paper, with reasons where a claim fails. ``evidence`` adds every step."""
        papers = groupby(self.results, lambda result: result.paper)
        tables = ("\n".join([paper, *_rows(list(results), evidence), ""]) for paper, results in papers)
        return "\n".join([*tables, self.summary])

    def as_json(self) -> dict[str, Any]:
        """Data for ``json.dumps``. A value that is no decimal is rounded; ``exact`` has its formula."""
        return {"claims": [_plain(result) for result in self.results], "ok": self.ok}

    def __str__(self) -> str:
        return self.table()


def _rows(results: Sequence[ClaimResult], evidence: bool) -> Iterator[str]:
    width = min(max(len(result.ref) for result in results), _WIDEST_REF)
    for result in results:
        says = result.statement
        says = says if evidence or len(says) <= _WIDEST_SAYS else says[: _WIDEST_SAYS - 3] + "..."
        yield f"{' ' if result.ok else '!'} {result.ref:{width}}  {result.status:9}  {says}"
        details = []
        if result.expect and not result.ok:
            details.append(f"expected: {result.expect}")
        if evidence:
            details += [result.note, str(result.verdict).partition(": ")[2]]
        elif not result.ok or result.status in ("refuted", "undecided"):
            brief = Verdict(result.status, result.verdict.reason, (), result.counterexample)
            details += [line.strip() for line in str(brief).partition(": ")[2].split("\n")]
        yield from (textwrap.indent(detail, " " * 6) for detail in details if detail)


def _plain(result: ClaimResult) -> dict[str, Any]:
    values = result.counterexample
    return {
        "ref": result.ref,
        "status": result.status,
        "paper": result.paper,
        "says": result.says,
        "given": list(result.given),
        "expect": result.expect,
        "ok": result.ok,
        "reason": result.verdict.reason,
        "counterexample": values
        and {str(x): y if isinstance(y, str) else float(y) for x, y in values.items()},
        "exact": {str(x): text(y) for x, y in (values or {}).items() if not isinstance(y, int | float | str)},
        "steps": [str(step) for step in result.verdict.steps],
    }
