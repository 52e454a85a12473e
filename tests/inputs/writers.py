"""Writing channels as other tools do."""

import itertools

import h5py
import numpy as np
from scipy.io import savemat


def as_matlab_keeps(array):
    """MATLAB drops trailing axes of length one, down to two axes."""
    shape = list(array.shape) + [1] * (2 - array.ndim)
    while len(shape) > 2 and shape[-1] == 1:
        shape.pop()
    return array.reshape(shape)


def cell_array(array, outer_axes):
    """Return H{...} with the leading axes as the cell's, and the rest in each piece."""
    cells = np.empty(array.shape[:outer_axes], object)
    for place in np.ndindex(cells.shape):
        cells[place] = as_matlab_keeps(array[place])
    return as_matlab_keeps(cells)


def save_v73(path, variables):
    """Write HDF5 behind MATLAB's header: axes reversed, complex as a pair, cells as references."""

    names = itertools.count()

    def store(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, content in value.items():
                store(item, field, content)
        elif value.dtype == object:
            hidden, references = group.file.require_group("#refs#"), np.empty(value.shape, h5py.ref_dtype)
            for place in np.ndindex(value.shape):
                references[place] = store(hidden, str(next(names)), value[place]).ref
            item, kind = group.create_dataset(name, data=references.T), "cell"
        else:
            data = np.ascontiguousarray(as_matlab_keeps(value).T)
            pairs = data.view([("real", float), ("imag", float)]) if np.iscomplexobj(data) else data
            item, kind = group.create_dataset(name, data=pairs), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with path.open("r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_octave(path, variables):
    """Write as Octave's `save -hdf5` does: each value in a group beside its type, axes reversed."""

    def store(parent, name, value):
        group = parent.create_group(name)
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        if isinstance(value, dict):
            kind, members = "scalar struct", value
        elif value.dtype == object:
            kind, members = "cell", {f"_{n:03}": piece for n, piece in enumerate(value.ravel(order="F"))}
            group["value/dims"] = value.shape[::-1]
        else:
            kind, members = "complex matrix", {}
            group["value"] = np.ascontiguousarray(value.T, complex).view([("real", float), ("imag", float)])
        for member, content in members.items():
            store(group.require_group("value"), member, content)
        group["type"] = np.bytes_(kind)

    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            store(file, name, value)


def save_hdf5(path, array, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("drop/h", data=array, **options)


def table_of(channels, base=0):
    rows = [
        f"{bs + base},{user + base},{antenna + base},{value.real.item()!r},{value.imag.item()!r}"
        for (bs, user, antenna), value in np.ndenumerate(channels)
    ]
    return "\n".join(["bs,user,antenna,re,im", *rows]) + "\n"


MATLAB = {"v5": savemat, "v7": lambda path, data: savemat(path, data, do_compression=True), "v7.3": save_v73}
MATLAB["Octave"] = save_octave

# name → the file's suffix, and a function of its path and the array
FORMATS = {
    "npy": (".npy", lambda path, h: np.save(path, np.ascontiguousarray(h))),
    "npy, Fortran order": (".npy", lambda path, h: np.save(path, np.asfortranarray(h))),
    "npy, big-endian": (".npy", lambda path, h: np.save(path, h.astype(">c16"))),
    "npz": (".npz", lambda path, h: np.savez_compressed(path, h=h, noise=1.0)),
    "hdf5": (".h5", save_hdf5),
    "hdf5, compressed": (".hdf5", lambda path, h: save_hdf5(path, h, compression="gzip")),
}
for version, save in MATLAB.items():
    FORMATS |= {
        version: (".mat", lambda path, h, save=save: save(path, {"H": as_matlab_keeps(h)})),
        f"{version} struct": (".mat", lambda path, h, save=save: save(path, {"drop": {"H": as_matlab_keeps(h)}})),
        f"{version} cells": (".mat", lambda path, h, save=save: save(path, {"H": cell_array(h, h.ndim - 1)})),
    }
