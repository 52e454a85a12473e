"""The user's own traffic: a row for each slot and a column for each user, true where that user has data."""

import os
from numbers import Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from coordee.common.errors import InputError, reading
from coordee.common.notes import Note
from coordee.inputs.formats import format_of
from coordee.inputs.stored import Stored, shown
from coordee.inputs.variables import variables_in
from coordee.model.units import Flags, Numbers, as_array
from coordee.settings import limits

Traffic = ArrayLike | os.PathLike[str]  # an array, or the path of a file


def read_traffic(given: Traffic) -> tuple[Flags, list[Note]]:
    if not isinstance(given, str | os.PathLike):
        try:
            values = as_array(given)
        except ValueError:
            raise InputError("busy is not a rectangular array") from None
        return _as_flags(values), []
    with reading(os.fspath(given)):
        stored = _chosen(Path(given))
        limits.check_entries(int(np.prod(stored.shape, dtype=float)), "busy")
        return _as_flags(stored.whole()), list(stored.notes)


def _chosen(path: Path) -> Stored:
    """Return the variable named `busy`, or else the file's only matrix."""
    found = variables_in(path, format_of(path), with_flags=True)
    named = {name: each for name, each in found.items() if name.lower().replace("/", ".").split(".")[-1] == "busy"}
    matrices = {name: each for name, each in found.items() if isinstance(each, Stored) and np.prod(each.shape) > 1}
    candidates = named or matrices or found
    if len(candidates) != 1:
        raise InputError(f"name the array of the traffic `busy`; the file holds {', '.join(candidates) or 'nothing'}")
    ((name, stored),) = candidates.items()
    if isinstance(stored, str):
        raise InputError(f"{name} is {stored}")
    return stored


def _as_flags(values: Numbers) -> Flags:
    if values.dtype.hasobject and values.ndim == 2:
        for (slot, user), value in np.ndenumerate(values):
            if not isinstance(value, Real | np.bool_):
                raise InputError(
                    f"busy must hold true and false, or 1 and 0; slot {slot} has {value!r:.40} for user {user}"
                )
    if values.dtype.kind not in "biufc":
        raise InputError(f"busy must hold true and false, or 1 and 0, not {values.dtype}")
    if values.ndim != 2 or not values.size:
        raise InputError(f"busy must have the shape [slots, users], not {shown(values.shape)}")
    if len(wrong := np.argwhere((values != 0) & (values != 1))):
        slot, user = wrong[0]
        raise InputError(
            f"busy must hold true and false, or 1 and 0, with no numbered header or index; "
            f"slot {slot} has {np.real_if_close(values[slot, user]):g} for user {user}"
        )
    flags = np.ascontiguousarray(values != 0)
    flags.flags.writeable = False
    return flags
