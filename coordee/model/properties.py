"""Properties of objects that are made anew in every slot."""

from collections.abc import Callable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as worked_out_once
else:

    class worked_out_once:
        """As `functools.cached_property`, without the lock that makes that slow in Python 3.11."""

        def __init__(self, compute: Callable[[object], object]) -> None:
            self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

        def __get__(self, owner: object, kind: type | None = None) -> object:
            if owner is None:
                return self
            value = owner.__dict__[self._name] = self._compute(owner)
            return value


__all__ = ["worked_out_once"]
