"""Decorators that mark functions for Numba, which is imported only when a compiled function is first called.

Keep a list comprehension in a function of its own. Beside one, Numba drops assignments to a record's arrays.
It also fails to type some loops that have `:=` in their condition.
"""

import functools
from collections.abc import Callable
from contextvars import ContextVar
from enum import Enum, auto
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from coordee.compiling import sources

P = ParamSpec("P")
R = TypeVar("R")
Scalar = TypeVar("Scalar", bound=np.generic)
F = TypeVar("F", bound=Callable[..., object])

# Only compiled code calls a marked function, so it needs no wrapper for Python.
_CALLEE = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _Marked(NamedTuple):
    function: Callable[..., object]
    body: Callable[..., object]  # what Numba compiles in its place
    options: dict[str, bool]


class JitLevel(Enum):
    """How much of a run is compiled."""

    NONE = auto()  # the run takes less time in NumPy than Numba takes to load
    HOT = auto()  # only the hot spots, in which a run spends most of its time
    ALL = auto()


_not_yet_registered: list[_Marked] = []
_jit_level: ContextVar[JitLevel | None] = ContextVar("effort", default=None)  # None outside a run


def can_compile() -> bool:
    from numba import config

    return not config.DISABLE_JIT


def compilable(function: F) -> F:
    """Let compiled code call this function too. Called from Python, it runs as it stands."""
    _not_yet_registered.append(_Marked(function, function, {}))
    return function


def compilable_in_place(function: F) -> F:
    """Mark as `compilable`, but without reference counting, which makes passing records cheap.

    The function must neither allocate nor return an array.
    """
    _not_yet_registered.append(_Marked(function, function, {"_nrt": False}))
    return function


def compilable_inline(function: F) -> F:
    """Mark as `compilable_in_place`, and inline the function into each caller."""
    _not_yet_registered.append(_Marked(function, function, {"_nrt": False, "forceinline": True}))
    return function


def compilable_as(loops: Callable[..., object]) -> Callable[[F], F]:
    """Let compiled code call a function that is written in NumPy, by running these loops in its place."""

    def mark(function: F) -> F:
        _not_yet_registered.append(_Marked(function, loops, {}))
        return function

    return mark


def compiled(
    what: str, *, in_place: bool = False, can_wait: bool = False
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Compile a function when it is first called, and cache the code on disk.

    `what` names it in the message that the user sees meanwhile. A function that `can_wait` spends its time in `hot`
    functions. It runs as Python in a single run, which then ends sooner than if all of it were compiled.
    """

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @functools.cache
        def dispatcher() -> Callable[P, R]:
            if not can_compile():
                return function
            from coordee.compiling.cache import cached_jit

            _register_marked()
            return cached_jit(function, what, not in_place, sources.edited_since_import())

        @functools.wraps(function)
        def call(*arguments: P.args, **keywords: P.kwargs) -> R:
            if can_wait and _jit_level.get() in (JitLevel.NONE, JitLevel.HOT):
                return function(*arguments, **keywords)
            return dispatcher()(*arguments, **keywords)

        return call

    return decorate


def hot(what: str, loops: Callable[..., object] | None = None) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Mark a hot spot as `compilable` or `compilable_as` does. In a long run, Python calls its compiled code too."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        in_machine_code: Callable[..., R] = compiled(what)(loops or function)  # type: ignore[arg-type]

        @functools.wraps(function)
        def call(*arguments: P.args, **keywords: P.kwargs) -> R:
            if _jit_level.get() in (None, JitLevel.NONE):
                return function(*arguments, **keywords)
            return in_machine_code(*map(_as_argument, arguments), **keywords)

        _not_yet_registered.append(_Marked(call, loops or function, {}))
        return call

    return decorate


def _as_argument(value: object) -> object:
    """Convert an argument for Numba, which cannot read objects: an object passes its `compiled` record instead."""
    if isinstance(value, np.ndarray):
        return value if value.flags.carray else value.copy()
    return getattr(value, "compiled", value)


def as_compiled(array: NDArray[Scalar], kind: type = float) -> NDArray[Scalar]:
    """Return a writable, contiguous array of this type, because Numba would compile again for any other."""
    return array if array.flags.carray and array.dtype == kind else np.array(array, kind, order="C")


class jit_level:
    """A context that sets how much of a run is compiled. A nested run keeps the outer run's level."""

    def __init__(self, level: JitLevel) -> None:
        self._jit_level = level

    def __enter__(self) -> None:
        self._token = _jit_level.set(_jit_level.get() or self._jit_level)

    def __exit__(self, *error: object) -> None:
        _jit_level.reset(self._token)


def _register_marked() -> None:
    """Register the marked functions with Numba, so that compiled code can call them."""
    from numba.extending import overload

    while _not_yet_registered:
        function, body, options = _not_yet_registered.pop()
        overload(function, jit_options=_CALLEE | options, strict=False)(_always(body))


def _always(body: F) -> Callable[..., F]:
    return lambda *types, **named_types: body
