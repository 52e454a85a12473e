"""Telling a file's format by its first bytes, and choosing the array that holds the channels."""

from pathlib import Path

from coordee.errors import InputError
from coordee.inputs.stored import Stored, Variables, shown, stacked

_FORMAT_OF_SUFFIX = {
    ".npy": "npy",
    ".npz": "npz",
    ".mat": "mat",
    ".h5": "hdf5",
    ".hdf5": "hdf5",
    ".hdf": "hdf5",
    ".csv": "table",
    ".tsv": "table",
    ".txt": "table",
    ".toml": "scenario",
}
_DESCRIPTIONS = {
    "npy": "a NumPy .npy file",
    "npz": "a NumPy .npz archive",
    "mat": "a MATLAB file of v5 or later",
    "hdf5": "an HDF5 file",
    "table": "a text table",
    "scenario": "a TOML scenario",
}
_HDF5 = b"\x89HDF\r\n\x1a\n"


def format_of(path: Path) -> str:
    """Return the format of the contents, which must be what the name promises."""
    with path.open("rb") as file:
        head = file.read(4104)
    if not head:
        raise InputError("the file is empty")
    found = None
    if head.startswith(b"\x93NUMPY"):
        found = "npy"
    elif head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        found = "npz"
    elif any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        found = "hdf5"
    elif head[124:128] in (b"\0\1IM", b"\1\0MI"):
        found = "mat"
    named = _FORMAT_OF_SUFFIX.get(path.suffix.lower())
    if found is None and named in ("table", "scenario"):
        return named
    if found is not None and (named in (None, found) or (named, found) == ("mat", "hdf5")):
        return found
    if named is None:
        raise InputError(f"the format is unknown; coordee reads {', '.join(_FORMAT_OF_SUFFIX)}")
    if head.startswith(b"# Created by Octave"):
        raise InputError("this is Octave's text format; save it again with `save -v7`")
    actually = f"but {_DESCRIPTIONS[found]}; rename it" if found else "or it is truncated or damaged"
    raise InputError(f"this is not {_DESCRIPTIONS[named]}, {actually}")


def variables_in(path: Path, file_format: str) -> Variables:
    if file_format == "mat":
        from coordee.inputs.matlab_files import matlab_variables

        return matlab_variables(path)
    if file_format == "hdf5":
        from coordee.inputs.hdf5_files import hdf5_variables

        return hdf5_variables(path)
    from coordee.inputs.numpy_files import npy_variables, npz_variables

    return npy_variables(path) if file_format == "npy" else npz_variables(path)


def choose(variables: Variables, wanted: str | None) -> Stored:
    """Return the named variable, or the only candidate. Several names stack along a new first axis."""
    arrays = {name: array for name, array in variables.items() if isinstance(array, Stored)}
    listing = ", ".join(f"{name} ({shown(array.shape)})" for name, array in list(arrays.items())[:30])
    if wanted is None:
        # Scalars and lists saved beside the channels, such as a noise level, are no candidates.
        matrices = [a for a in arrays.values() if sum(length > 1 for length in a.shape) > 1]
        candidates = matrices or [a for a in arrays.values() if max(a.shape, default=1) > 1]
        candidates = candidates or [a for a in arrays.values() if a.shape] or list(arrays.values())
        unusable = [f"{name} is {why}" for name, why in variables.items() if isinstance(why, str)]
        if unusable and not matrices and not any(max(a.shape, default=1) > 1 for a in candidates):
            raise InputError("; ".join(unusable[:5]))
        if len(candidates) == 1:
            return candidates[0]
        raise InputError(f"choose an array with --variable: {listing}" if arrays else "it holds no arrays")

    names = [wanted] if wanted in variables else [name.strip() for name in wanted.split(",")]
    pieces = []
    for name in names:
        spellings = [name, name.strip("/"), name.strip("/").replace("/", "."), name.replace(".", "/")]
        piece = next((variables[spelling] for spelling in spellings if spelling in variables), None)
        if piece is None:
            raise InputError(f"there is no variable {name!r}; the arrays are {listing or 'none'}")
        if isinstance(piece, str):
            raise InputError(f"{name} is {piece}")
        pieces.append(piece)
    chosen = pieces[0] if len(pieces) == 1 else stacked((len(pieces),), pieces, pieces[0].matlab)
    if isinstance(chosen, str):
        raise InputError(f"{wanted} cannot be stacked: only plain arrays can")
    return chosen
