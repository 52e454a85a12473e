"""Numba, wherever it finds itself. Importing this module does not load it."""

import zlib
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any


def can_compile() -> bool:
    from numba import config

    return not config.DISABLE_JIT


def compiled(**options: Any) -> Callable[[Any], Any]:
    """Return `njit`, with a cache on disk where some folder can hold one."""
    from numba import njit

    def compile_(function: Any) -> Any:
        try:
            return njit(cache=True, error_model="numpy", **options)(function)
        except RuntimeError:  # neither the install nor the home folder is writable
            return njit(error_model="numpy", **options)(function)

    return compile_


def named_by_source(function: Any, *modules: ModuleType) -> Any:
    """Numba's cache notices changes to a function's own file alone, so put the others' checksum into its name."""
    checksum = zlib.crc32(b"".join(Path(module.__file__ or "").read_bytes() for module in modules))
    function.__qualname__ += f"_{checksum:x}"
    return function
