"""Check every claim of some files."""

import warnings
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from os import PathLike

from tqdm import tqdm

from .._parallel import run_jobs
from ..model.deadline import TimeLimit, within
from ..model.errors import ModelError, ModelWarning, Place
from .check import Claim, decide, seconds_of
from .files import Entry, arguments_in, entries_of
from .results import ClaimResult, Verification
from .setting import SECONDS
from .verdict import Verdict
from .workers import Lost, in_workers

Source = str | PathLike[str]
_FEWEST_FOR_WORKERS = 16  # starting a worker costs about as much as this many plain claims
_SECONDS_FOR_ARGUMENTS = 60.0


def verdict_on(entry: Entry) -> Verdict:
    """Whatever goes wrong in one claim makes that claim undecided, and no other."""
    seconds = entry.time_limit or 0.0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            if isinstance(entry.work, Claim):
                return decide(entry.work, seconds)
            return within(seconds, arguments_in(entry.file)[entry.work]["check"])
    except TimeLimit:
        return Verdict("undecided", f"The time limit of {seconds:g} s ran out; raise time_limit.")
    except ModelError as error:
        return Verdict("undecided", f"It cannot be checked: {error.problem}. {error.remedy}".strip())
    except Exception as error:
        return Verdict("undecided", f"The checker failed, with {type(error).__name__}: {error!s:.500}")


def _verdicts(entries: Sequence[Entry], executor: Executor | None) -> list[Verdict]:
    results: dict[int, Verdict | Lost]
    if executor is not None or len(entries) < _FEWEST_FOR_WORKERS:
        results = dict(run_jobs(verdict_on, entries, executor, label="claims")[0])
    else:
        with tqdm(total=len(entries), desc="claims", disable=None, delay=1, leave=False) as bar:
            seconds, files = [entry.time_limit or 0.0 for entry in entries], [entry.file for entry in entries]
            results = in_workers(verdict_on, entries, files, seconds, lambda done: bar.update(done - bar.n))
    interrupted = Verdict("undecided", "The run was interrupted before this claim was decided.")
    return [
        Verdict("undecided", f"Its process crashed, or was stopped far past the time limit ({found}).")
        if isinstance(found := results.get(number, interrupted), Lost)
        else found
        for number in range(len(entries))
    ]


def verify(
    path: Source | Iterable[Source] | None = None,
    *,
    only: str | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    executor: Executor | None = None,
) -> Verification:
    """Check the ``[[claim]]`` tables of model files. With no path, check the bundled papers.

    Parameters
    ----------
    path : path or list of paths, optional
        Files, folders, or the names of bundled papers and examples. No Python file of yours is ever run.
    only : str, optional
        Check just the claims whose ``ref`` holds this text.
    time_limit : float, optional
        Seconds of processor time for each claim, in place of the claims' own limits.
    seed : int, optional
        For the searches.
    executor : concurrent.futures.Executor, optional
        Runs the claims. Without one, many claims are shared among worker processes.

    Returns
    -------
    Verification
        A sequence of results with ``ref``, ``status``, ``expect``, ``ok``, ``verdict`` and
        ``counterexample``. It has ``ok``, ``table(evidence=False)`` and ``as_json()``. A claim that runs
        out of time or makes the checker fail is ``undecided``, and costs no other its verdict.

    Raises
    ------
    ModelError
        For a malformed file or claim, before any claim is checked.
    """
    limit = None if time_limit is None else seconds_of(time_limit)
    if not isinstance(only, str | None):
        raise ModelError(f"got {only!r:.60}", "Give a part of a claim's ref, as text.", Place("only"))
    names = list(path) if isinstance(path, Iterable) and not isinstance(path, str | bytes) else [path]
    entries = [entry for name in names for entry in entries_of(name, only or "", seed)]
    if only and not entries:
        raise ModelError(f"no claim has {only!r:.60} in its ref", "Leave `only` out to see all the refs.")

    def seconds(entry: Entry) -> float:
        usual = SECONDS if isinstance(entry.work, Claim) else _SECONDS_FOR_ARGUMENTS
        return next(value for value in (limit, entry.time_limit, usual) if value is not None)

    entries = [replace(entry, time_limit=seconds(entry)) for entry in entries]
    pairs = zip(entries, _verdicts(entries, executor), strict=True)
    return Verification(
        tuple(ClaimResult(x.paper, x.ref, x.says, x.given, x.expect, v, x.note) for x, v in pairs)
    )
