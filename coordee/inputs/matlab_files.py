"""MATLAB's v4 to v7 files. A variable can only be loaded whole, so its size is checked first."""

import itertools
import math
import struct
import zlib
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import io

from coordee.errors import InputError
from coordee.inputs.stored import MAX_PIECES, Index, Stored, Variables, cells, in_memory, shown, take, within
from coordee.model.limits import MAX_ENTRIES, check_entries

_HEADER_BYTES = 128
_COMPRESSED = 15
_MAX_BYTES = 16 * MAX_ENTRIES
_NUMERIC = ("double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)))


def matlab_variables(path: Path) -> Variables:
    variables: Variables = {}
    sizes = itertools.repeat(0) if io.matlab.matfile_version(path)[0] == 0 else _variable_bytes(path)
    for (name, shape, kind), size in zip(io.whosmat(path), sizes, strict=False):
        load = cache(partial(_load, path, name, shape))
        if name.startswith("__"):
            continue
        if kind in _NUMERIC:
            variables[name] = Stored(shape, partial(_part_of, load), matlab=True)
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
    return take(load(), index)


def _variable_bytes(path: Path) -> list[int]:
    """Return each variable's size once unpacked, from the tags alone."""
    sizes, end = [], path.stat().st_size
    with path.open("rb") as file:
        tag = struct.Struct("<II" if file.read(_HEADER_BYTES)[-2:] == b"IM" else ">II")
        while head := file.read(tag.size):
            kind, size = tag.unpack(head)
            following = file.tell() + size
            if following > end:
                raise InputError("the file is truncated: it ends inside a variable")
            if kind == _COMPRESSED:
                _, size = tag.unpack(zlib.decompressobj().decompress(file.read(min(size, 4096)), tag.size))
            sizes.append(size)
            file.seek(following)
    return sizes


def _unpacked(value: Any) -> Variables:
    """Name each field of a struct, however deep. A field of a struct array reads like a cell array."""
    if not isinstance(value, np.ndarray):
        return {"": "not a plain array of numbers"}
    if value.dtype.names:
        variables: Variables = {}
        for field in value.dtype.names:
            variables |= within(f".{field}", _unpacked(value[field].item() if value.size == 1 else value[field]))
        return variables
    if value.dtype.hasobject:
        return cells(value.shape, [_unpacked(piece) for piece in value.ravel()])
    return {"": in_memory(value, matlab=True)}
