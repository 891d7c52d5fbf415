"""Compile the stepper once, and keep it in a disk cache that can do no harm.

numba's own cache fails on a damaged file or when no folder is writable, and misses an edit to a function
in another file. This one is keyed on all the compiled sources, and verifies a checksum before it loads.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from .._writing import write_atomically

_SOURCES = ("compiled", "lanes", "polynomials", "tape", "past", "collocation", "stepper")
# The compiled code allocates nothing, so it needs no reference counts, which would double its run time.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False, "no_cfunc_wrapper": True}


def inner(function: Callable[..., Any]) -> Any:
    """A compiled function that only compiled code calls."""
    return numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)


def entry(function: Callable[..., Any]) -> Any:
    """A compiled function that Python calls. It is cached, with all that it calls."""
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    dispatcher._cache = _Cache()
    return dispatcher


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / "relapse_sym"]
    personal = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    return [Path(__file__).parent / "__pycache__", Path(os.path.expanduser(personal)) / "relapse_sym"]


class _Cache(caching.NullCache):
    def _name(self, signature: Any, context: Any) -> str:
        key = hashlib.sha256(
            repr((str(signature), context.codegen().magic_tuple(), numba.__version__, sys.version)).encode()
        )
        for name in _SOURCES:
            key.update(Path(__file__).with_name(f"{name}.py").read_bytes())
        return f"stepper-{key.hexdigest()[:24]}.bin"

    def load_overload(self, signature: Any, context: Any) -> Any:
        self.context = context
        for folder in _folders():
            with suppress(Exception):  # whatever is wrong with the file, compiling again mends it
                data = (folder / self._name(signature, context)).read_bytes()
                if hashlib.sha256(data[32:]).digest() == data[:32]:
                    return compiler.CompileResult._rebuild(context, *pickle.loads(data[32:]))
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
