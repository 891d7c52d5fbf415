"""Run jobs in worker processes that may hang or crash without harm to the other jobs.

The workers are fresh interpreters on pipes. Unlike those of multiprocessing they never import the
caller's script, so they are safe from an unguarded script or a notebook.
"""

import contextlib
import gc
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

# A job that outlasts its own time limit is inside compiled code, and only ending its process stops it.
_GRACE_SECONDS = 30
_PROCESSOR_FACTOR, _WALL_CLOCK_FACTOR = 3, 10
_MOST_WORKERS = 8


class Lost(Exception):
    """In place of the result of a job whose worker ended."""


def cores() -> int:
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(count or 1, _MOST_WORKERS)


def _start() -> subprocess.Popen[bytes]:
    # -P, and no entry for the current folder, so that a user's random.py is not taken for the library.
    home, paths = str(Path(__file__).parents[2]), [str(path) for path in sys.path[1:] if path]
    paths = paths if home in paths else [home, *paths]
    variables = {"OPENBLAS_NUM_THREADS": "1", **os.environ, "PYTHONPATH": os.pathsep.join(paths)}
    command = [sys.executable, "-P", "-m", __name__]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=variables)


class _Pool:
    def __init__(self, work: Callable[[Any], Any], jobs: Sequence[Any], groups: Sequence[Any]) -> None:
        self.work, self.jobs = work, jobs
        queues: dict[Any, deque[int]] = {}
        for number, group in enumerate(groups):
            queues.setdefault(group, deque()).append(number)
        self.queues = sorted(queues.values(), key=len)
        self.waiting = list(self.queues)
        self.results: dict[int, Any] = {}
        self.processes: list[subprocess.Popen[bytes]] = []
        self.lock, self.stopped = threading.Lock(), False

    def take(self, own: deque[int]) -> tuple[int | None, deque[int]]:
        """Jobs of one group share their derivations, so a worker keeps to a group while it can."""
        with self.lock:
            while not own and self.waiting:
                own = self.waiting.pop()
            if own:
                return own.popleft(), own
            longest = max(self.queues, key=len)
            return longest.pop() if longest else None, own

    def serve(self, seconds: Sequence[float]) -> None:
        process, own = None, deque[int]()
        while not self.stopped:
            number, own = self.take(own)
            if number is None:
                break
            try:
                with self.lock:
                    if process is None and not self.stopped:
                        self.processes.append(process := _start())
                self.results[number] = self.ask(process, self.jobs[number], seconds[number])
            except Exception as error:  # a dead pipe, or whatever half a pickle raises
                status = None if process is None else _end(process)
                self.results[number], process = Lost(f"{type(error).__name__}, exit status {status}"), None

    def ask(self, process: Any, job: Any, seconds: float) -> Any:
        timer = threading.Timer(_WALL_CLOCK_FACTOR * seconds + 4 * _GRACE_SECONDS, process.kill)
        timer.daemon = True
        timer.start()
        try:
            process.stdin.write(pickle.dumps((self.work, job, seconds)))
            process.stdin.flush()
            return pickle.load(process.stdout)
        finally:
            timer.cancel()


def _end(process: Any) -> int:
    process.kill()
    with contextlib.suppress(OSError, ValueError):
        process.stdin.close()
    status = process.wait()
    process.stdout.close()
    return status


def in_workers(
    work: Callable[[Any], Any],
    jobs: Sequence[Any],
    groups: Sequence[Any],
    seconds: Sequence[float],
    report: Callable[[int], Any],
) -> dict[int, Any]:
    """``work(job)`` or a Lost, by job number; after Ctrl-C, those that were finished.

    ``report`` is told now and then how many are done.
    """
    pool = _Pool(work, jobs, groups)
    threads = [threading.Thread(target=pool.serve, args=(seconds,), daemon=True) for _ in range(cores())]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                thread.join(0.2)
                report(len(pool.results))
    except KeyboardInterrupt:
        return dict(pool.results)
    finally:
        with pool.lock:
            pool.stopped = True
        for process in pool.processes:
            _end(process)
    return pool.results


def _limit_processor_time(seconds: float) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        most = int(time.process_time() + _PROCESSOR_FACTOR * seconds + _GRACE_SECONDS)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (most, resource.getrlimit(resource.RLIMIT_CPU)[1]))


def _main() -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent ends its workers
    gc.set_threshold(100_000)  # SymPy makes many objects, and little garbage
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a job prints must stay out of the pipe
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            work, job, seconds = pickle.load(sys.stdin.buffer)
            _limit_processor_time(seconds)
            answers.write(pickle.dumps(work(job)))
            answers.flush()


if __name__ == "__main__":
    _main()
