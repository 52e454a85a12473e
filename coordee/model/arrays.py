"""Assignments to arrays. Numba takes seconds to compile NumPy's own, most of it for their error messages."""

from typing import TypeVar

from coordee.compiling.marks import compilable, compilable_as
from coordee.model.units import Flags, Integers, Reals

Values = TypeVar("Values", Reals, Flags)


@compilable
def assign(target: Values, values: Values) -> None:
    for entry in range(len(values)):
        target[entry] = values[entry]


def put_each(target: Values, places: Integers, values: Values) -> None:
    for entry in range(len(places)):
        target[places[entry]] = values[entry]


@compilable_as(put_each)
def put(target: Values, places: Integers, values: Values) -> None:
    target[places] = values[: len(places)]
