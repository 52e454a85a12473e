"""A disk cache of compiled code. If it is damaged or stale, the worst outcome is to compile again.

Numba's own cache is not enough: a truncated file breaks every later run, two processes can claim the same file, and
only an edit to the compiled function's own source file invalidates it.
"""

import hashlib
import inspect
import os
import pickle
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import ParamSpec, TypeVar

import numba

from coordee.common.locks import locked
from coordee.common.notes import say
from coordee.compiling import sources
from coordee.compiling.callees import compiled_once
from coordee.compiling.versions import is_tested_numba

P = ParamSpec("P")
R = TypeVar("R")

_DIGEST_BYTES = hashlib.sha256().digest_size
_LONGEST_WAIT_S = 120.0  # for another process that is compiling the same function


def cached_jit(function: Callable[P, R], what: str, counts_references: bool, edited: Path | None) -> Callable[P, R]:
    """Wrap a function for compilation, with its code cached on disk.

    The cache is not used with an untested release of Numba, or if a source file was `edited` after its import.
    """
    jit = numba.njit(error_model="numpy", no_cfunc_wrapper=True, _nrt=counts_references)
    if not is_tested_numba():
        say(f"compiling {what}; this happens in every run, since coordee is not tested with Numba {numba.__version__}")
        return jit(function)
    if edited:
        say(f"compiling {what}; {edited} has changed since Python started, so restart Python to be sure of the edit")
        return jit(function)
    try:
        return _kept_on_disk(jit, function, what)
    except RuntimeError:  # neither the install nor the home folder is writable
        say(f"compiling {what}; no folder can keep the code, so set NUMBA_CACHE_DIR to one that can")
    except (ImportError, AttributeError, TypeError):
        say(f"compiling {what}; this happens in every run, since Numba {numba.__version__} has an unknown cache")
    return jit(function)


def _kept_on_disk(jit: "numba.njit", function: Callable[P, R], what: str) -> Callable[P, R]:
    """Return a Numba dispatcher whose private cache is replaced with ours.

    Raise ImportError, AttributeError or TypeError if Numba's internals are not as expected.
    """
    from numba.core import caching, serialize

    if function.__closure__:  # closures of one function must not share a symbol
        held = serialize.dumps([cell.cell_contents for cell in function.__closure__])
        function.__qualname__ += f"_{hashlib.sha256(held).hexdigest()[:8]}"
    dispatcher, store = jit(function), caching.FunctionCache(function)
    files = _Files(Path(store.cache_path), f"{function.__module__}.{function.__name__}", what, serialize.dumps)
    for ours, numbas in ((files.load, store._cache_file.load), (files.save, store._cache_file.save)):
        if list(inspect.signature(ours).parameters) != list(inspect.signature(numbas).parameters):
            raise TypeError(numbas)
    compile_for = dispatcher.compile

    def compile_in_turn(*arguments: object, **keywords: object) -> object:
        with files.turn, compiled_once():
            return compile_for(*arguments, **keywords)

    store._cache_file, dispatcher._cache, dispatcher.compile = files, store, compile_in_turn
    return dispatcher


@cache
def _source_digest() -> str:
    return hashlib.sha256(f"{sys.version} {numba.__version__}".encode() + sources.digest()).hexdigest()[:12]


class _Files:
    """One function's code: a file for each signature and processor, which begins with its own checksum."""

    def __init__(self, folder: Path, name: str, what: str, dumps: Callable[[object], bytes]) -> None:
        self._folder, self._stem = folder, f"{name}.{sys.implementation.cache_tag}"
        self._what, self._dumps = what, dumps
        self.turn = ExitStack()  # holds the lock from a miss until the code is compiled and saved

    def _path(self, key: object) -> Path:
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._folder / f"{self._stem}.{_source_digest()}.{variant}.nbc"

    def load(self, key: object) -> object:
        """Return the cached code, or None if this process must compile it.

        A hit needs no lock. After a miss, one process compiles while the others wait for its file.
        """
        if (code := self._read(key)) is None:
            holder = f"another process that is compiling {self._what}"
            with suppress(OSError):  # after a time-out, compile too
                self.turn.enter_context(locked(self._folder / f"{self._stem}.lock", _LONGEST_WAIT_S, holder))
            if (code := self._read(key)) is None:
                say(f"compiling {self._what}; this happens once")
        return code

    def _read(self, key: object) -> object:
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if digest == hashlib.sha256(code).digest():
                return pickle.loads(code)
        return None

    def save(self, key: object, data: object) -> None:
        """Write the code atomically, and delete the files that were compiled from other sources."""
        code, path = self._dumps(data), self._path(key)
        scratch = path.with_suffix(f".{os.urandom(4).hex()}.partial")
        with suppress(OSError):
            try:
                scratch.write_bytes(hashlib.sha256(code).digest() + code)
                scratch.replace(path)
            finally:
                scratch.unlink(missing_ok=True)
            for other in self._folder.glob(f"{self._stem}.*.nbc"):
                if _source_digest() not in other.name:
                    other.unlink(missing_ok=True)
