"""Compiled code on disk. Whatever befalls the cache, the worst outcome is to compile again.

Numba's own files will not do: a cut one ends every later run, two processes can claim the same one, and only an
edit to the compiled function's own file makes one stale.
"""

import hashlib
import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import ParamSpec, TypeVar

import numba
from numba.core import caching, serialize

from coordee.compiling.callees import compiled_once
from coordee.locks import locked
from coordee.notes import say

P = ParamSpec("P")
R = TypeVar("R")

_COMPILED_FOLDERS = ("compiling", "model", "backhaul", "engine", "lanes", "proof", "runtime", "schemes")
_DIGEST_BYTES = hashlib.sha256().digest_size
_LONGEST_WAIT_S = 120.0  # for another process that is compiling the same function


def cached_jit(function: Callable[P, R], what: str, counts_references: bool) -> Callable[P, R]:
    if function.__closure__:  # closures of one function must not share a symbol
        held = serialize.dumps([cell.cell_contents for cell in function.__closure__])
        function.__qualname__ += f"_{hashlib.sha256(held).hexdigest()[:8]}"
    dispatcher = numba.njit(error_model="numpy", no_cfunc_wrapper=True, _nrt=counts_references)(function)
    try:
        dispatcher._cache = caching.FunctionCache(function)
    except RuntimeError:  # neither the install nor the home folder is writable
        say(f"compiling {what}; no folder can keep the code, so set NUMBA_CACHE_DIR to one that can")
        return dispatcher
    files = _Files(Path(dispatcher._cache.cache_path), f"{function.__module__}.{function.__name__}", what)
    dispatcher._cache._cache_file = files
    dispatcher._cache._guard_against_spurious_io_errors = lambda: suppress(OSError)
    compile_for = dispatcher.compile

    def compile_in_turn(signature: object) -> object:
        with files.turn(), compiled_once():
            return compile_for(signature)

    dispatcher.compile = compile_in_turn
    return dispatcher


def is_on_disk(dispatcher: Callable[P, R]) -> bool:
    files = getattr(getattr(dispatcher, "_cache", None), "_cache_file", None)
    return isinstance(files, _Files) and files.holds_any()


@cache
def _source_digest() -> str:
    package = Path(__file__).parent.parent
    hasher = hashlib.sha256(f"{sys.version} {numba.__version__}".encode())
    for path in sorted(path for folder in _COMPILED_FOLDERS for path in (package / folder).rglob("*.py")):
        hasher.update(path.read_bytes())
    return hasher.hexdigest()[:12]


class _Files:
    """One function's code: a file for each signature and processor, which begins with its own checksum."""

    def __init__(self, folder: Path, name: str, what: str) -> None:
        self._folder, self._stem, self._what = folder, f"{name}.{sys.implementation.cache_tag}", what

    def _path(self, key: object) -> Path:
        variant = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return self._folder / f"{self._stem}.{_source_digest()}.{variant}.nbc"

    def holds_any(self) -> bool:
        return any(self._folder.glob(f"{self._stem}.{_source_digest()}.*.nbc"))

    @contextmanager
    def turn(self) -> Iterator[None]:
        """Let one process compile while the others wait for its file. Without locks, all compile."""
        with ExitStack() as stack:
            with suppress(OSError):  # a time-out is one
                stack.enter_context(locked(self._folder / f"{self._stem}.lock", _LONGEST_WAIT_S))
            yield

    def load(self, key: object) -> object:
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            digest, code = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
            if digest == hashlib.sha256(code).digest():
                return pickle.loads(code)
        say(f"compiling {self._what}; this happens once")
        return None

    def save(self, key: object, data: object) -> None:
        code, path = serialize.dumps(data), self._path(key)
        scratch = path.with_suffix(f".{os.urandom(4).hex()}.partial")
        try:
            scratch.write_bytes(hashlib.sha256(code).digest() + code)
            scratch.replace(path)
        finally:
            scratch.unlink(missing_ok=True)
        for other in self._folder.glob(f"{self._stem}.*.nbc"):
            if _source_digest() not in other.name:
                other.unlink(missing_ok=True)
