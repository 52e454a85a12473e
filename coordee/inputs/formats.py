"""Detecting a file's format from its first bytes, with advice on converting an unsupported one."""

import struct
from pathlib import Path

from coordee.common.errors import InputError
from coordee.inputs import pickles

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
    ".dat": "table",
    ".toml": "scenario",
}
_DESCRIPTIONS = {
    "npy": "a NumPy .npy file",
    "npz": "a NumPy .npz archive",
    "mat": "a MATLAB file",
    "hdf5": "an HDF5 file",
    "table": "a text table",
    "scenario": "a TOML scenario",
}
_OCTAVE = {b"# Created by Octave": "Octave's text format", b"Octave-1-": "Octave's binary format"}
_HDF5 = b"\x89HDF\r\n\x1a\n"


def format_of(path: Path) -> str:
    """Return the format of a file's contents, which must agree with its suffix."""
    with path.open("rb") as file:
        head = file.read(4104)
    if not head:
        raise InputError("the file is empty")
    _refuse_foreign(path, head)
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
    if found is None and named == "mat" and _is_matlab_v4(head):
        found = "mat"
    if found is None and named in ("table", "scenario"):
        return named
    if found is not None and (named in (None, found) or (named, found) == ("mat", "hdf5") or path.suffix == ".dat"):
        return found
    if named is None:
        raise InputError(f"the format is unknown; coordee reads {', '.join(_FORMAT_OF_SUFFIX)}")
    actually = f"but {_DESCRIPTIONS[found]}; rename it" if found else "or it is truncated or damaged"
    raise InputError(f"this is not {_DESCRIPTIONS[named]}, {actually}")


def _is_matlab_v4(head: bytes) -> bool:
    """Return whether a file starts as MATLAB v4 does.

    That format has no signature, only the first variable's header: type, rows, columns, whether complex, and the name's
    length.
    """
    for order in "<>" if len(head) > 20 else "":
        kind, rows, columns, imaginary, name = struct.unpack_from(f"{order}5i", head)
        if 0 <= kind % 1000 <= 52 and kind // 1000 == (order == ">") and imaginary in (0, 1):
            return min(rows, columns) >= 0 and 1 < name <= 64
    return False


def _refuse_foreign(path: Path, head: bytes) -> None:
    """Raise InputError, with instructions for converting it, if the file has a known but unsupported format."""
    if advice := pickles.how_to_convert(path, head):
        raise InputError(advice)
    kind = next((kind for mark, kind in _OCTAVE.items() if head.startswith(mark)), None)
    if head.startswith(b"\x1f\x8b"):
        kind = "Octave's -zip format, or another gzip file"
    if kind and not head.startswith(_HDF5, 512):
        old, new = (str(name).replace("'", "''") for name in (path, path.with_name(f"{path.stem}-v7.mat")))
        raise InputError(
            f"this is {kind}, which `save -v7` avoids. In Octave, convert it with: "
            f"s = load('{old}'); save('-v7', '{new}', '-struct', 's')"
        )
