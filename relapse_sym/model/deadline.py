"""A time limit for symbolic work, in any thread and on any platform."""

import ctypes
import threading
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

# Limits count the thread's processor time, so that a busy machine gives the same answers as an
# idle one. A thread that only waits is stopped after this many times its limit.
_WALL_CLOCK_FACTOR = 10


class TimeLimit(TimeoutError):
    """A step ran past its time limit."""


def _thread_clock() -> Callable[[], float]:
    if not hasattr(time, "pthread_getcpuclockid"):
        return time.monotonic
    clock = time.pthread_getcpuclockid(threading.get_ident())
    return lambda: time.clock_gettime(clock)


def within(seconds: float, work: Callable[[], T], what: str = "a symbolic step") -> T:
    """Return ``work()``, or raise TimeLimit once it has run for ``seconds``. Limits nest.

    A single call into compiled code is not interrupted: give solvers their own timeout, and bound
    the size of what goes into FLINT.
    """

    # Not an Exception, so that no handler inside `work` swallows it; one class a call, so that
    # an inner limit does not catch an outer one.
    class Expired(BaseException):
        pass

    thread = ctypes.c_ulong(threading.get_ident())
    clock = _thread_clock()
    end, wall_end = clock() + seconds, time.monotonic() + _WALL_CLOCK_FACTOR * seconds
    finished, lock = threading.Event(), threading.Lock()
    running = [True]

    def watch() -> None:
        pause = seconds
        while not finished.wait(min(max(pause, 0.01), 3600)):
            with lock:
                if not running[0]:
                    return
                pause = min(end - clock(), wall_end - time.monotonic())
                if pause <= 0:
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(Expired))
                    pause = 0.5  # raised again if a finaliser or a bare `except` loses it

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return work()
        finally:
            running[0] = False
            with lock:  # a watcher that was already raising does so before we leave
                finished.set()
    except Expired:
        finished.set()
        raise TimeLimit(f"{what} ran past its time limit of {seconds:g} s") from None


def attempt(seconds: float, work: Callable[[], T]) -> T | None:
    """Like ``within``, but None when the time runs out."""
    try:
        return within(seconds, work)
    except TimeLimit:
        return None
