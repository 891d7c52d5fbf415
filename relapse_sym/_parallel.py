"""Run independent jobs, here or on any Executor, with a progress bar and a clean interrupt."""

import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, as_completed
from typing import TypeVar

from tqdm import tqdm

Job = TypeVar("Job")
Result = TypeVar("Result")


def run_jobs(
    work: Callable[[Job], Result],
    jobs: Sequence[Job],
    executor: Executor | None = None,
    progress: bool | None = None,
    label: str = "",
) -> tuple[dict[int, Result], bool]:
    """The results by job number, and whether Ctrl-C stopped the run before all were done.

    ``work`` and the jobs must pickle for an executor in other processes. With ``progress=None``
    the bar shows on a terminal only, and only once the run has taken a second.
    """
    results: dict[int, Result] = {}
    futures = {}
    hidden = None if progress is None else not progress
    with tqdm(total=len(jobs), desc=label, disable=hidden, delay=0 if progress else 1, leave=False) as bar:
        try:
            if executor is None:
                for number, job in enumerate(jobs):
                    results[number] = work(job)
                    bar.update()
            else:
                for number, job in enumerate(jobs):
                    futures[executor.submit(work, job)] = number
                for future in as_completed(futures):
                    results[futures[future]] = future.result()
                    bar.update()
        except KeyboardInterrupt:
            for future, number in futures.items():
                if future.done() and not future.cancelled() and future.exception() is None:
                    results[number] = future.result()
            warnings.warn(
                f"interrupted; {len(results)} of {len(jobs)} jobs are kept", RuntimeWarning, stacklevel=3
            )
        finally:
            for future in futures:
                future.cancel()
    return dict(sorted(results.items())), len(results) < len(jobs)
