"""Problem files: an `.npz` archive whose keys are the arguments of `Problem`."""

import difflib
import math
from pathlib import Path
from typing import Any

import numpy as np

from coordee.common.errors import InputError, unknown
from coordee.common.notes import Note, change
from coordee.environment.problem import FIELDS, Problem
from coordee.inputs.stored import Variables, shown
from coordee.settings import limits

PROBLEM_VERSION = 5
_KEYS_OF_VERSION_5 = ("rician_k_db", "antenna_correlation")


def check_version(found: Any, newest: int) -> None:
    if isinstance(found, bool) or not isinstance(found, int | float) or found < 1 or found % 1:
        raise InputError(f"format_version must be a whole number from 1 up, not {found!r:.40}")
    if found > newest:
        raise InputError(f"format_version {found:g} is newer than this coordee reads ({newest}); upgrade coordee")


def write_problem(path: Path, problem: Problem) -> None:
    version = 4 if problem.wrap_shift_m is not None else 2 if problem.demands() else 1
    np.savez(path, format_version=5 if problem.has_spatial_model else version, **problem.fields())


def read_problem(variables: Variables, overrides: dict[str, Any]) -> tuple[Problem, list[Note]]:
    """Return the problem, and notes on anything ignored. `overrides` can supply what the file lacks."""

    def read(name: str) -> Any:
        array = variables[name]
        if isinstance(array, str):
            raise InputError(f"{name} is {array}")
        if name == "channels" and len(array.shape) in (3, 4):
            limits.check_size(*array.shape)
        elif name == "channels" or math.prod(array.shape) > (
            limits.MAX_ENTRIES if name == "mean_gains" else 2 * limits.MAX_USERS
        ):
            raise InputError(f"{name} cannot have the shape {shown(array.shape)}; for other layouts, use --axes")
        return array.whole()

    version = read("format_version") if "format_version" in variables else np.array(1)
    check_version(version.item() if version.size == 1 else version, PROBLEM_VERSION)
    # In an older file, a key with a newer name is the user's own.
    fields = [name for name in FIELDS if version.item() >= 5 or name not in _KEYS_OF_VERSION_5]
    unknown_keys = [name for name in variables if name not in (*fields, "format_version")]
    for name in unknown_keys:
        if difflib.get_close_matches(name.lower(), fields, cutoff=0.85) or name.endswith("_dbm"):
            raise unknown("key", name, fields)
    arguments = overrides | {name: read(name) for name in fields if name in variables}
    for name in ("noise_w", "power_max_w"):
        if name not in arguments:
            raise InputError(f"a problem file needs {name}; add it, or pass --set {name}=...")
    notes = [change(f"these keys are no part of a problem: {', '.join(unknown_keys)}")] if unknown_keys else []
    if "serving" not in arguments:
        notes.append(Note("there is no `serving`, so each user is served by its strongest BS"))
    return Problem(**arguments), notes
