"""HDF5 files, among them MATLAB's v7.3 and Octave's -hdf5."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from coordee.common.errors import InputError
from coordee.inputs.stored import MAX_PIECES, Index, Stored, Variables, cells, not_numbers, shown, stacked, take, within
from coordee.settings.limits import check_entries

_PAIRS = (("real", "imag"), ("re", "im"), ("r", "i"))
_EMPTY = Stored((0, 0), lambda index: take(np.zeros((0, 0)), index), matlab=True)


def hdf5_variables(path: Path) -> Variables:
    """List the arrays. The file stays open for as long as any of them is held."""
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        if isinstance(error, BlockingIOError) or "unable to lock" in str(error) or "already open" in str(error):
            raise InputError(
                "another program has this file open for writing and has locked it; close it there, as with "
                "`f.close()`. If none is writing, read it with `export HDF5_USE_FILE_LOCKING=FALSE`"
            ) from None
        raise
    with path.open("rb") as raw:
        walk = _Walk(matlab=raw.read(6) == b"MATLAB")
    return {name[1:]: value for name, value in walk.contents(file).items()}


class _Walk:
    """A traversal of an HDF5 file that follows every link.

    An array with several names is the same `Stored` under each of them.
    """

    def __init__(self, matlab: bool) -> None:
        self._matlab = matlab
        self._seen: dict[Any, Variables] = {}

    def contents(self, item: Any) -> Variables:
        """Return the arrays in or under an item, keyed by the suffix to add to its name."""
        if item is None:
            return {"": "a link that leads nowhere"}
        if item.id not in self._seen:
            self._seen[item.id] = {}  # so a link back to a group above adds nothing
            self._seen[item.id] = self._group(item) if isinstance(item, h5py.Group) else self._dataset(item)
            if len(self._seen[item.id]) > MAX_PIECES:
                raise InputError(f"its arrays have more names than the limit of {MAX_PIECES:,}")
        return self._seen[item.id]

    def _group(self, group: Any) -> Variables:
        if "MATLAB_sparse" in group.attrs:
            return {"": "a sparse matrix; save full(H) instead"}
        if "OCTAVE_NEW_FORMAT" in group.attrs:
            return self._octave(group["type"][()].decode().rstrip("\0"), group["value"])
        return self._members(group, "." if self._matlab or "MATLAB_class" in group.attrs else "/")

    def _members(self, group: Any, separator: str) -> Variables:
        variables: Variables = {}
        for name in group:
            if not name.startswith("#"):
                variables |= within(separator + name, self.contents(group.get(name)))
        return variables

    def _octave(self, kind: str, value: Any) -> Variables:
        if "OCTAVE_EMPTY_MATRIX" in value.attrs:
            return {"": _EMPTY}
        if kind in ("struct", "scalar struct"):
            return self._members(value, ".")
        if kind == "cell":
            shape = tuple(np.ravel(value["dims"])[::-1].tolist())
            listed = [self.contents(value[name]) for name in sorted(value) if name.startswith("_")]
            return cells(shape, [listed[n] for n in np.arange(len(listed)).reshape(shape, order="F").flat])
        if kind.endswith(("matrix", "scalar")) and not {"sparse", "diagonal", "permutation"} & {*kind.split()}:
            return {"": _array(value, matlab=True, is_flags="bool" in kind)}
        return {"": f"Octave {kind} data, not a plain array of numbers"}

    def _dataset(self, dataset: Any) -> Variables:
        if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
            return {"": "not an array"}
        attributes = set(dataset.attrs)
        matlab = self._matlab or "MATLAB_class" in attributes
        if matlab and dataset.attrs.get("MATLAB_class") in (b"char", "char"):
            return {"": "text, not numbers"}
        if "MATLAB_empty" in attributes:
            return {"": _EMPTY}
        if "MATLAB_object_decode" in attributes:
            return {"": "a MATLAB object; save a plain array instead"}
        if not h5py.check_ref_dtype(dataset.dtype):
            return {"": _array(dataset, matlab, is_flags=dataset.attrs.get("MATLAB_class") in (b"logical", "logical"))}
        if dataset.size > MAX_PIECES:
            return {"": f"a {shown(dataset.shape)} cell array, past the limit of {MAX_PIECES:,} cells"}
        references = dataset[...].T if matlab else dataset[...]
        held = [self.contents(dataset.file[reference]) for reference in references.ravel()]
        if matlab:
            return cells(references.shape, held)
        return {"": stacked(references.shape, [each.get("", "a group") for each in held], matlab=False)}


def _array(dataset: Any, matlab: bool, is_flags: bool) -> Stored | str:
    # An entry may itself be an array, and so may each of its parts. Those axes come last.
    dtype, shape = dataset.dtype.base, dataset.shape + dataset.dtype.shape
    fields = {name.lower(): name for name in dtype.names or ()}
    pair = next(([fields[part] for part in pair] for pair in _PAIRS if set(pair) == fields.keys()), None)
    if pair:
        shape += dtype[pair[0]].shape
    elif dtype.kind not in "biufc":
        return "text, not numbers" if dtype.hasobject else not_numbers(dtype)
    order = slice(None, None, -1 if matlab else 1)  # MATLAB and Octave store columns first

    def read(index: Index) -> NDArray[Any]:
        check_entries(math.prod(dataset.chunks or ()), "one compressed chunk of the array")
        index = index[order]
        # HDF5 selects by one list at most, so the others are applied afterwards.
        lists = [axis for axis, entry in enumerate(index[: dataset.ndim]) if isinstance(entry, list)]
        later = {*range(dataset.ndim, len(shape)), *sorted(lists, key=lambda axis: shape[axis])[:-1]}
        first = tuple(slice(None) if axis in later else entry for axis, entry in enumerate(index[: dataset.ndim]))
        part = np.asarray(dataset[first])
        if pair:
            parts, part = part, np.empty(part[pair[0]].shape, complex)
            part.real, part.imag = parts[pair[0]], parts[pair[1]]
        left = [(axis, entry) for axis, entry in enumerate(index) if axis in later or not isinstance(entry, int)]
        part = take(part, tuple(entry if axis in later else slice(None) for axis, entry in left))
        return part.T if matlab else part

    return Stored(shape[order], read, matlab, is_flags=is_flags or dtype.kind == "b")
