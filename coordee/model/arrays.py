"""Assignments to arrays. Numba takes seconds to compile NumPy's own, most of it for their error messages."""

from coordee.compiling.marks import compilable_as
from coordee.model.units import Integers, Reals


def _assign_each(target: Reals, values: Reals) -> None:
    for entry in range(len(values)):
        target[entry] = values[entry]


@compilable_as(_assign_each)
def assign(target: Reals, values: Reals) -> None:
    target[: len(values)] = values


def _put_each(target: Reals, places: Integers, values: Reals) -> None:
    for entry in range(len(places)):
        target[places[entry]] = values[entry]


@compilable_as(_put_each)
def put(target: Reals, places: Integers, values: Reals) -> None:
    target[places] = values[: len(places)]
