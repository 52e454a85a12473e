"""Arrays in users' files, read lazily so that their shape is known before their data is loaded."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coordee.common.notes import Note

Index = tuple[int | slice | list[int], ...]  # for each axis: one position, all of them, or some in rising order
MAX_PIECES = 2**18


@dataclass(frozen=True, eq=False)
class Stored:
    """An array in a file: its shape, and a function that reads a part of it."""

    shape: tuple[int, ...]  # in the order that the user's own tool shows
    read: Callable[[Index], NDArray[Any]]
    matlab: bool = False  # so trailing axes of length one may have been dropped
    outer_axes: int = 0  # how many leading axes count the pieces of a cell array
    filled: Callable[[Index], NDArray[Any]] | None = None  # where pieces of unlike shapes have data
    pieces: NDArray[Any] | None = None  # a cell array's plain arrays, laid out along its outer axes
    nested: bool = False  # cell arrays within a cell array
    outer_exact: bool = False  # no outer axis can have been dropped
    is_flags: bool = False  # true and false, which only traffic may be
    notes: tuple[Note, ...] = ()  # on what was skipped in a text file
    skipped_columns: tuple[int, ...] = ()  # of numbers that only label a text file's rows

    def whole(self) -> NDArray[Any]:
        return self.read((slice(None),) * len(self.shape))


# A file's variables by name. Text stands for one that cannot be used, and says why.
Variables = dict[str, Stored | str]


def shown(shape: Sequence[int]) -> str:
    return "x".join(map(str, shape)) or "scalar"


def take(array: NDArray[Any], index: Index) -> NDArray[Any]:
    """Return `array[index]`, with each list acting on its own axis alone."""
    part = np.asarray(array[tuple(slice(None) if isinstance(entry, list) else entry for entry in index)])
    for axis, entry in enumerate(entry for entry in index if not isinstance(entry, int)):
        if isinstance(entry, list):
            part = part.take(entry, axis)
    return part


def shape_taken(shape: Sequence[int], index: Index) -> list[int]:
    kept = [(n, entry) for n, entry in zip(shape, index, strict=True) if not isinstance(entry, int)]
    return [len(entry) if isinstance(entry, list) else n for n, entry in kept]


def in_memory(array: NDArray[Any], matlab: bool = False) -> Stored | str:
    if array.dtype.kind not in "iufc":
        return not_numbers(array.dtype)
    return Stored(array.shape, lambda index: take(array, index), matlab)


def not_numbers(dtype: np.dtype[Any]) -> str:
    if dtype.hasobject:
        return "an object array, which only unpickling could read; save plain numbers instead"
    return f"{dtype} data, not numbers"


def cells(outer: tuple[int, ...], contents: Sequence[Variables]) -> Variables:
    """Return a MATLAB cell array, listed in C order, as one variable for each field that its cells hold."""
    names = dict.fromkeys(name for held in contents for name in held) or {"": None}
    return {name: stacked(outer, [held.get(name, "missing") for held in contents], matlab=True) for name in names}


def within(prefix: str, variables: Variables) -> Variables:
    return {prefix + name: value for name, value in variables.items()}


def stacked(outer: tuple[int, ...], pieces: Sequence[Stored | str], matlab: bool) -> Stored | str:
    """Join arrays or cell arrays, listed in C order. Where cell arrays nest, a row or column of them is one axis."""
    arrays = [piece for piece in pieces if isinstance(piece, Stored) and not piece.is_flags]
    if not arrays or len(arrays) < len(pieces):
        return "a cell array whose cells are not all arrays of numbers"
    if all(array.pieces is None for array in arrays):
        return _joined(np.array(arrays).reshape(outer), matlab)
    grids = [np.array(array) if array.pieces is None else _as_level(array.pieces, array) for array in arrays]
    if len(shapes := {grid.shape for grid in grids}) > 1:
        listed = " and ".join(map(shown, sorted(shapes)[:2]))
        return f"a cell array that holds {listed} cells, where every BS needs one for each user of the network"
    return replace(_joined(np.array(grids).reshape(_level(outer) + grids[0].shape), matlab), nested=True)


def _level(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (math.prod(shape),) if len(shape) == 2 and 1 in shape else shape


def _as_level(pieces: NDArray[Any], array: Stored) -> NDArray[Any]:
    return pieces if array.nested else pieces.reshape(_level(pieces.shape))


def _joined(pieces: NDArray[Any], matlab: bool) -> Stored:
    """Join the pieces into one array, padding short ones with zeros."""
    depth = max(len(piece.shape) for piece in pieces.flat)
    shapes = {piece.shape + (1,) * (depth - len(piece.shape)) for piece in pieces.flat}
    inner = tuple(map(max, zip(*shapes, strict=True)))

    def gather(index: Index, fetch: Callable[[Stored, Index], Any], dtype: type) -> NDArray[Any]:
        chosen, wanted = take(pieces, index[: pieces.ndim]), index[pieces.ndim :]
        joined: NDArray[Any] = np.zeros((*chosen.shape, *shape_taken(inner, wanted)), dtype)
        for place, piece in np.ndenumerate(chosen):
            shape = piece.shape + (1,) * (depth - len(piece.shape))
            pairs = list(zip(wanted, shape, strict=True))
            held: Index = tuple([i for i in entry if i < n] if isinstance(entry, list) else entry for entry, n in pairs)
            lengths = shape_taken(shape, held)
            if all(lengths) and all(entry < n for entry, n in pairs if isinstance(entry, int)):
                part = np.asarray(fetch(piece, held[: len(piece.shape)]))
                joined[(*place, *map(slice, lengths))] = part.reshape(lengths) if part.ndim else part
        return joined

    def filled(index: Index) -> NDArray[Any]:
        return gather(index, lambda piece, held: True, bool)

    return Stored(
        pieces.shape + inner,
        lambda index: gather(index, lambda piece, held: piece.read(held), complex),
        matlab,
        pieces.ndim,
        filled if len(shapes) > 1 else None,
        pieces,
    )
