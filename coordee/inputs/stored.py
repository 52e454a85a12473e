"""Arrays in users' files, known by their shape before any of their data is read."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coordee.errors import InputError

Index = tuple[int | slice, ...]  # an entry for each axis: one position, or all of it
MAX_PIECES = 2**18


@dataclass(frozen=True)
class Stored:
    shape: tuple[int, ...]  # in the order that the user's own tool shows
    read: Callable[[Index], NDArray[Any]]
    matlab: bool = False  # so trailing axes of length one may have been dropped
    outer_axes: int = 0  # how many leading axes count the pieces of a cell array
    filled: Callable[[Index], NDArray[Any]] | None = None  # where pieces of unlike shapes have data

    def whole(self) -> NDArray[Any]:
        return self.read((slice(None),) * len(self.shape))


# A file's variables by name. Text stands for one that cannot be used, and says why.
Variables = dict[str, Stored | str]


def shown(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape)) or "scalar"


def in_memory(array: NDArray[Any], matlab: bool = False) -> Stored | str:
    if array.dtype.kind not in "iufc":
        return not_numbers(array.dtype)
    return Stored(array.shape, lambda index: np.asarray(array[index]), matlab)


def not_numbers(dtype: np.dtype[Any]) -> str:
    if dtype.hasobject:
        return "an object array, which only unpickling could read; save plain numbers instead"
    return f"{dtype} data, not numbers"


def stacked(outer: tuple[int, ...], pieces: Sequence[Stored | str], matlab: bool) -> Stored | str:
    """Join the pieces of a cell array, listed in C order. Short pieces are padded with zeros."""
    arrays = [piece for piece in pieces if isinstance(piece, Stored) and not piece.outer_axes]
    if not arrays or len(arrays) < len(pieces):
        return "a cell array whose cells are not all arrays of numbers"
    depth = max(len(array.shape) for array in arrays)
    shapes = [array.shape + (1,) * (depth - len(array.shape)) for array in arrays]
    inner = tuple(map(max, zip(*shapes, strict=True)))
    numbers = np.arange(math.prod(outer)).reshape(outer)

    def gather(index: Index, fetch: Callable[[Stored, Index], Any], dtype: type) -> NDArray[Any]:
        chosen, within = np.asarray(numbers[index[: len(outer)]]), index[len(outer) :]
        kept = [axis for axis, entry in enumerate(within) if isinstance(entry, slice)]
        joined: NDArray[Any] = np.zeros(chosen.shape + tuple(inner[axis] for axis in kept), dtype)
        for place, number in np.ndenumerate(chosen):
            array, shape = arrays[number], shapes[number]
            if all(n > (0 if isinstance(i, slice) else i) for i, n in zip(within, shape, strict=True)):
                part = np.asarray(fetch(array, within[: len(array.shape)]))
                lengths = [shape[axis] for axis in kept]
                joined[(*place, *map(slice, lengths))] = part.reshape(lengths) if part.ndim else part
        return joined

    def filled(index: Index) -> NDArray[Any]:
        return gather(index, lambda array, within: True, bool)

    return Stored(
        outer + inner,
        lambda index: gather(index, lambda array, within: array.read(within), complex),
        matlab,
        len(outer),
        filled if len(set(shapes)) > 1 else None,
    )


@contextmanager
def reading(path: Path | str) -> Iterator[None]:
    """Name the file in any error. The libraries raise all kinds of exception on a damaged one."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from None
    except Exception as error:
        reason = " ".join(str(error).split())[:160] or type(error).__name__
        raise InputError(f"{path}: the file is truncated or damaged ({reason})") from None
