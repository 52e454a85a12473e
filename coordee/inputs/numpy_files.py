"""`.npy` and `.npz` files, read a block at a time and never unpickled."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from coordee.common.errors import InputError
from coordee.inputs.stored import Index, Stored, Variables, not_numbers, shape_taken, shown, take

_BLOCK_BYTES = 2**24
_SMALL_BYTES = 2**16  # not worth seeking within


def npy_variables(path: Path) -> Variables:
    return {path.stem: _described(lambda: path.open("rb"), path.stat().st_size)}


def npz_variables(path: Path) -> Variables:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    return {
        member.filename.removesuffix(".npy"): _described(partial(_member, path, member), member.file_size)
        for member in members
    }


@contextmanager
def _member(path: Path, member: zipfile.ZipInfo) -> Iterator[IO[bytes]]:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        yield file


def _described(opener: Callable[[], AbstractContextManager[IO[bytes]]], size: int) -> Stored | str:
    with opener() as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(file)
        start = file.tell()
    if dtype.kind not in "biufc":
        return not_numbers(dtype)

    def read(index: Index) -> NDArray[Any]:
        if start + math.prod(shape) * dtype.itemsize > size:
            raise InputError(f"the file is truncated: it is too short for its {shown(shape)} array")
        with opener() as file:
            if fortran_order:
                return _read_part(file, start, shape[::-1], dtype, index[::-1]).T
            return _read_part(file, start, shape, dtype, index)

    return Stored(shape, read, is_flags=dtype.kind == "b")


def _read_part(
    file: IO[bytes], offset: int, shape: tuple[int, ...], dtype: np.dtype[Any], index: Index
) -> NDArray[Any]:
    """Read `array[index]`. A memory map would make the whole file resident when the index is strided."""
    size = math.prod(shape) * dtype.itemsize
    if size <= _BLOCK_BYTES and (size <= _SMALL_BYTES or isinstance(index[0], slice)):
        file.seek(offset)
        return np.array(take(np.frombuffer(file.read(size), dtype).reshape(shape), index))

    def row(position: int) -> NDArray[Any]:
        return _read_part(file, offset + position * (size // shape[0]), shape[1:], dtype, index[1:])

    if isinstance(index[0], int):
        return row(index[0])
    part = np.empty(shape_taken(shape, index), dtype)
    for slot, position in enumerate(range(shape[0]) if isinstance(index[0], slice) else index[0]):
        part[slot] = row(position)
    return part
