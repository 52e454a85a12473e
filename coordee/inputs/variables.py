"""A file's variables, and choosing the array that holds the channels."""

import math
import re
from collections.abc import Callable
from pathlib import Path

from coordee.common.errors import InputError
from coordee.inputs.stored import Stored, Variables, shown, stacked

_MOST_LISTED = 30


def variables_in(path: Path, file_format: str, with_flags: bool = False) -> Variables:
    found = _everything_in(path, file_format, with_flags)
    flags = [name for name, each in found.items() if isinstance(each, Stored) and each.is_flags]
    return found if with_flags else found | dict.fromkeys(flags, "logical (bool) data, not numbers")


def _everything_in(path: Path, file_format: str, with_flags: bool) -> Variables:
    if file_format == "mat":
        from coordee.inputs.matlab_files import matlab_variables

        return matlab_variables(path)
    if file_format == "hdf5":
        from coordee.inputs.hdf5_files import hdf5_variables

        return hdf5_variables(path)
    if file_format == "table":
        from coordee.inputs.text_matrix import matrix_variables

        return matrix_variables(path, with_flags)
    if file_format == "scenario":
        raise InputError("a scenario holds no channels, and cannot be named together with other files")
    from coordee.inputs.numpy_files import npy_variables, npz_variables

    return npy_variables(path) if file_format == "npy" else npz_variables(path)


def _listing(arrays: dict[str, Stored], fits: Callable[[Stored], bool]) -> str:
    """List first the arrays that fit --axes, then the larger ones."""

    def rank(name: str) -> tuple[bool, int, int]:
        shape = arrays[name].shape
        return not fits(arrays[name]), -sum(length > 1 for length in shape), -math.prod(shape)

    names = sorted(arrays, key=rank)
    more = f", and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else ""
    return ", ".join(f"{name} ({shown(arrays[name].shape)})" for name in names[:_MOST_LISTED]) + more


def choose(variables: Variables, wanted: str | None, fits: Callable[[Stored], bool]) -> Stored:
    """Return the named variable, or the only candidate. Several names stack along a new first axis."""
    arrays = {name: array for name, array in variables.items() if isinstance(array, Stored)}
    if wanted is None:
        # Scalars and lists saved beside the channels, such as a noise level, are not candidates.
        matrices = [a for a in arrays.values() if sum(length > 1 for length in a.shape) > 1]
        candidates = matrices or [a for a in arrays.values() if max(a.shape, default=1) > 1]
        candidates = candidates or [a for a in arrays.values() if a.shape] or list(arrays.values())
        unusable = [f"{name} is {why}" for name, why in variables.items() if isinstance(why, str)]
        if unusable and not matrices and not any(max(a.shape, default=1) > 1 for a in candidates):
            raise InputError("; ".join(unusable[:5]))
        if len(set(candidates)) == 1:  # links give one array several names
            return candidates[0]
        raise InputError(
            f"choose an array with --variable: {_listing(arrays, fits)}" if arrays else "it holds no arrays"
        )

    names = [wanted] if wanted in variables else [name.strip() for name in wanted.split(",")]
    pieces = []
    for name in names:
        spellings = [name, name.strip("/"), name.strip("/").replace("/", "."), name.replace(".", "/")]
        spellings.append(re.sub(r"\{[^}]*\}(?<!\d\})", "", name))  # dataset{bs}.user{u}.channel
        spellings.append(name.strip("/").removesuffix("/value"))  # Octave's name for it
        piece = next((variables[spelling] for spelling in spellings if spelling in variables), None)
        if piece is None:
            raise InputError(f"there is no variable {name!r}; the arrays are {_listing(arrays, fits) or 'none'}")
        if isinstance(piece, str):
            raise InputError(f"{name} is {piece}")
        pieces.append(piece)
    chosen = pieces[0] if len(pieces) == 1 else stacked((len(pieces),), pieces, pieces[0].matlab)
    if isinstance(chosen, str):
        raise InputError(f"{wanted} cannot be stacked: together they are {chosen}")
    return chosen
