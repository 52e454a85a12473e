"""MATLAB's v4 to v7 files. A variable can only be loaded whole, so its size is checked first."""

import math
import re
import struct
import zlib
from collections.abc import Iterator
from functools import cache, partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import io

from coordee.common.errors import InputError
from coordee.inputs.stored import MAX_PIECES, Index, Stored, Variables, cells, in_memory, shown, take, within
from coordee.settings.limits import MAX_ENTRIES, check_entries

_HEADER_BYTES = 128
_COMPRESSED, _OPAQUE_CLASS = 15, 17
_HEAD_BYTES = 4096  # of a variable: enough for its class, shape and name
_MAX_BYTES = 16 * MAX_ENTRIES
_NUMERIC = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))


def matlab_variables(path: Path) -> Variables:
    variables: Variables = {}
    for name, shape, kind, size in _listing(path):
        load = cache(partial(_load, path, name, shape))
        if name.startswith("__"):
            continue
        if kind in (*_NUMERIC, "logical"):
            variables[name] = Stored(shape, partial(_part_of, load), matlab=True, is_flags=kind == "logical")
        elif kind not in ("cell", "struct"):
            variables[name] = f"MATLAB {kind} data, not a plain array of numbers"
        elif size > _MAX_BYTES or math.prod(shape) > MAX_PIECES:
            variables[name] = f"a {shown(shape)} {kind} array past the size limit; save it with -v7.3"
        else:
            variables |= within(name, _unpacked(load()))
    return variables


def _load(path: Path, name: str, shape: tuple[int, ...]) -> NDArray[Any]:
    check_entries(math.prod(shape), f"{name} is {shown(shape)}, and only v7.3 files can be read in part")
    # mat_dtype=True would drop imaginary parts, and squeeze_me would drop inner axes.
    return io.loadmat(path, variable_names=[name], mat_dtype=False, squeeze_me=False)[name]


def _part_of(load: Any, index: Index) -> NDArray[Any]:
    value = load()
    return take(value.toarray() if hasattr(value, "toarray") else value, index)  # a logical array may be sparse


def _listing(path: Path) -> Iterator[tuple[str, tuple[int, ...], str, int]]:
    """Yield each variable's name, shape, class and unpacked size. SciPy's own listing fails at the first object."""
    if io.matlab.matfile_version(path)[0] == 0:  # v4 holds plain matrices alone
        yield from ((name, shape, kind, 0) for name, shape, kind in io.whosmat(path))
        return
    end = path.stat().st_size
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        tag = struct.Struct("<II" if header[-2:] == b"IM" else ">II")
        while head := file.read(tag.size):
            kind, size = tag.unpack(head)
            following = file.tell() + size
            if following > end:
                raise InputError("the file is truncated: it ends inside a variable")
            start = file.read(min(size, _HEAD_BYTES))
            start = zlib.decompressobj().decompress(start, _HEAD_BYTES) if kind == _COMPRESSED else head + start
            (_, unpacked_size), (flags, _) = tag.unpack_from(start), tag.unpack_from(start, 2 * tag.size)
            if flags & 0xFF == _OPAQUE_CLASS:  # a string, table, datetime or the like, which has no shape
                is_short = tag.unpack_from(start, 3 * tag.size)[0] >> 16  # then the name shares its tag's 8 bytes
                found = re.search(rb"[A-Za-z]\w*", start[3 * tag.size + (4 if is_short else 8) :])
                yield found[0].decode() if found else "__unnamed", (), "object", unpacked_size
            else:
                name, shape, matlab_class = io.whosmat(BytesIO(header + start))[0]
                yield str(name), shape, matlab_class, unpacked_size
            file.seek(following)


def _unpacked(value: Any) -> Variables:
    """Name each field of a struct, however deep. A field of a struct array reads like a cell array."""
    if not isinstance(value, np.ndarray) or isinstance(value, io.matlab.MatlabOpaque | io.matlab.MatlabFunction):
        return {"": "not a plain array of numbers"}
    if value.dtype.names:
        variables: Variables = {}
        for field in value.dtype.names:
            variables |= within(f".{field}", _unpacked(value[field].item() if value.size == 1 else value[field]))
        return variables
    if value.dtype.hasobject:
        return cells(value.shape, [_unpacked(piece) for piece in value.ravel()])
    return {"": in_memory(value, matlab=True)}
