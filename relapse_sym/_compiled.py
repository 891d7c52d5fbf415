"""Compile inner loops once, and keep them in a disk cache that can do no harm.

numba's own cache fails on a damaged file or when no folder is writable, and misses an edit to a function
in another file. This one is keyed on all the compiled sources, and verifies a checksum before it loads.
"""

import hashlib
import os
import pickle
import sys
import threading
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from ._writing import write_atomically

# The compiled code allocates nothing, so it needs no reference counts, which would double its run time.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}

# The files with compiled code, by package. An entry may call only what its own package compiles.
_SOURCES: dict[str, set[str]] = defaultdict(lambda: {__file__})


def compiled_from(module: str) -> None:
    """Declare that a module's constants or intrinsics end up in compiled code."""
    _SOURCES[module.rpartition(".")[0]].add(str(sys.modules[module].__file__))


def inner(function: Callable[..., Any]) -> Any:
    """A compiled function that only compiled code calls."""
    compiled_from(function.__module__)
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def inlined(function: Callable[..., Any]) -> Any:
    """The same, for one whose arguments take longer to pass than it takes to run."""
    compiled_from(function.__module__)
    return numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_OPTIONS)


class Entry:
    """A compiled function that Python calls, always with the same types of arguments. It is cached."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
        compiled_from(function.__module__)
        self.dispatcher._cache = _Cache(function)
        self._compiled: Future[Callable[..., int]] = Future()
        self._started = threading.Lock()

    def __call__(self, *arguments: Any) -> int:
        if not self._compiled.done():
            # In a thread of its own, so that a caller's time limit neither counts it nor breaks it off.
            if self._started.acquire(blocking=False):
                threading.Thread(target=self._compile, args=arguments, daemon=True).start()
            while not wait([self._compiled], 0.1).done:
                pass
        return self._compiled.result()(*arguments)

    def _compile(self, *arguments: Any) -> None:
        try:
            self._compiled.set_result(self.dispatcher.compile(tuple(map(numba.typeof, arguments))))
        except Exception as error:
            self._compiled.set_exception(error)


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "relapse_sym"]
    personal = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return [Path(__file__).parent / "__pycache__", Path(os.path.expanduser(personal)) / "relapse_sym"]


class _Cache(caching.NullCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        self.name, self.sources = function.__name__, sorted(_SOURCES[function.__module__.rpartition(".")[0]])

    def _name(self, signature: Any, context: Any) -> str:
        key = hashlib.sha256(
            repr((str(signature), context.codegen().magic_tuple(), numba.__version__, sys.version)).encode()
        )
        for source in self.sources:
            key.update(Path(source).read_bytes())
        return f"{self.name}-{key.hexdigest()[:24]}.bin"

    def load_overload(self, signature: Any, context: Any) -> Any:
        self.context = context
        for folder in _folders():
            with suppress(Exception):  # whatever is wrong with the file, compiling again mends it
                data = (folder / self._name(signature, context)).read_bytes()
                if hashlib.sha256(data[32:]).digest() == data[:32]:
                    return compiler.CompileResult._rebuild(context, *pickle.loads(data[32:]))
        if sys.stderr and sys.stderr.isatty():
            print("Compiling numerical code; this happens only once.", file=sys.stderr)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        for folder in _folders():
            with suppress(Exception):  # without a cache the next process is slower, no more
                data = serialize.dumps(result._reduce())
                folder.mkdir(parents=True, exist_ok=True)
                write_atomically(
                    folder / self._name(signature, self.context), hashlib.sha256(data).digest() + data
                )
                return
