"""HDF5 files, MATLAB's v7.3 among them."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from coordee.inputs.stored import MAX_PIECES, Index, Stored, Variables, not_numbers, shown, stacked
from coordee.model.limits import check_entries

_PAIRS = (("real", "imag"), ("re", "im"), ("r", "i"))


def hdf5_variables(path: Path) -> Variables:
    """List the datasets. The file stays open for as long as any of them is held."""
    file = h5py.File(path, "r")
    with path.open("rb") as raw:
        matlab = raw.read(6) == b"MATLAB"
    variables: Variables = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#"):
            from_matlab = matlab or "MATLAB_class" in item.attrs
            variables[name.replace("/", ".") if from_matlab else name] = _described(item, from_matlab)

    file.visititems(visit)
    return variables


def _described(dataset: Any, matlab: bool) -> Stored | str:
    if not isinstance(dataset, h5py.Dataset) or dataset.shape is None:
        return "not an array"
    if dataset.attrs.get("MATLAB_class") in (b"char", b"logical", "char", "logical"):
        return "text or logical values, not numbers"
    if "MATLAB_empty" in dataset.attrs:
        return Stored((0, 0), lambda index: np.zeros((0, 0))[index], matlab)
    if "MATLAB_object_decode" in dataset.attrs or "MATLAB_sparse" in dataset.parent.attrs:
        return "a MATLAB object or sparse matrix; save a plain array instead"
    # MATLAB stores columns first, so h5py sees its axes reversed.
    order = slice(None, None, -1 if matlab else 1)
    if h5py.check_ref_dtype(dataset.dtype):
        if dataset.size > MAX_PIECES:
            return f"a {shown(dataset.shape[order])} cell array, past the limit of {MAX_PIECES:,} cells"
        references = dataset[...].T if matlab else dataset[...]
        pieces = [dataset.file[reference] for reference in references.ravel()]
        if any(h5py.check_ref_dtype(getattr(piece, "dtype", np.dtype(float))) for piece in pieces):
            return "a cell array of cell arrays"
        return stacked(references.shape, [_described(piece, matlab) for piece in pieces], matlab)

    fields = {name.lower(): name for name in dataset.dtype.names or ()}
    pair = next(([fields[part] for part in pair] for pair in _PAIRS if set(pair) == fields.keys()), None)
    if pair is None and dataset.dtype.kind not in "iufc":
        return "text, not numbers" if dataset.dtype.hasobject else not_numbers(dataset.dtype)

    def read(index: Index) -> NDArray[Any]:
        check_entries(math.prod(dataset.chunks or ()), "one compressed chunk of the array")
        part = np.asarray(dataset[index[order]])
        if pair:
            parts, part = part, np.empty(part.shape, complex)
            part.real, part.imag = parts[pair[0]], parts[pair[1]]
        return part.T if matlab else part

    return Stored(dataset.shape[order], read, matlab)
