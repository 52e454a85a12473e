"""Numba, wherever it finds itself. Importing this module does not load it."""

from collections.abc import Callable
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
