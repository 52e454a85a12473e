import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
from numpy.lib import format as npy
from scipy.io import savemat

import coordee
from tests.inputs.writers import FORMATS
from tests.support import cli, gaussian, mpi_cli

H = gaussian(np.random.default_rng(0), 2, 4, 3)
AXES = ["--axes", "bs,user,antenna"]
PROBLEM = {"channels": H, "noise_w": 1, "power_max_w": 1}


def with_peak_mb(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("file_format", FORMATS)
def test_a_file_cut_anywhere_gets_one_line(tmp_path, file_format):
    suffix, save = FORMATS[file_format]
    path = tmp_path / f"h{suffix}"
    save(path, H)
    whole = path.read_bytes()
    for length in np.linspace(0, len(whole) - 1, 12).astype(int):
        path.write_bytes(whole[:length])
        error = cli("solve", path, *AXES).error()
        assert str(path) in error and ("truncated" if length else "empty") in error


def test_a_damaged_file_gets_one_line_under_mpi(tmp_path):
    savemat(tmp_path / "h.mat", {"H": H})
    (tmp_path / "h.mat").write_bytes((tmp_path / "h.mat").read_bytes()[:300])
    assert "truncated" in mpi_cli(4, "solve", tmp_path / "h.mat", *AXES).error()


@pytest.mark.parametrize("name", ["h.mat", "h.npz", "h.h5", "h.csv", "h.toml"])
def test_a_mislabelled_file_is_called_what_it_is(tmp_path, name):
    with (tmp_path / name).open("wb") as file:
        np.save(file, H)
    assert "but a NumPy .npy file" in cli("solve", tmp_path / name, *AXES).error()


def test_octaves_default_format_gets_advice(tmp_path):
    (tmp_path / "h.mat").write_text("# Created by Octave 7.3.0\n# name: H\n# type: scalar\n1\n")
    assert "save -v7" in cli("solve", tmp_path / "h.mat", *AXES).error()


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    np.save(tmp_path / "h.npy", np.array([Marker()]))
    np.savez(tmp_path / "p.npz", **PROBLEM, serving=np.array([Marker()]))
    assert "an object array" in cli("solve", tmp_path / "h.npy", *AXES).error()
    assert "serving is an object array" in cli("solve", tmp_path / "p.npz").error()
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"format_version": 6}, "format_version 6 is newer than this coordee reads"),
        ({"noise_w": None}, "needs noise_w"),
        ({"weight": 2}, "did you mean weights?"),
        ({"channels": H[0]}, "channels cannot have the shape 4x3"),
        ({"channels": H * np.nan}, "channels[0, 0, 0] is"),
    ],
)
def test_a_faulty_problem_file_is_named(tmp_path, changes, said):
    np.savez(tmp_path / "p.npz", **{name: value for name, value in (PROBLEM | changes).items() if value is not None})
    assert said in cli("solve", tmp_path / "p.npz").error()


def test_sizes_past_the_limits_are_refused_before_allocating(tmp_path):
    shape = (1000, 1000, 1000)
    with (tmp_path / "h.npy").open("wb") as file:
        npy.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile(tmp_path / "p.npz", "w") as archive:
        archive.write(tmp_path / "h.npy", "channels.npy")
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file.create_dataset("h", shape, complex, chunks=(1, 1, 1000))
    savemat(tmp_path / "h.mat", {"H": H})
    small = (tmp_path / "h.mat").read_bytes()
    (tmp_path / "h.mat").write_bytes(small.replace(struct.pack("3i", *H.shape), struct.pack("3i", *shape)))

    attempts = [[tmp_path / name, *AXES] for name in ("h.npy", "h.h5", "h.mat")] + [[tmp_path / "p.npz"]]
    attempts += [
        ["--set", "cells=1e9"],
        ["--set", "cells=1000", "--set", "users_per_cell=16", "--set", "antennas=1000"],
    ]
    for arguments in attempts:
        ran, peak_mb = with_peak_mb(lambda arguments=arguments: cli("solve", *arguments))
        assert "limit" in ran.error() and peak_mb < 50


def test_a_large_network_is_within_the_limits():
    assert coordee.load_problem(cells=57, users_per_cell=10, antennas=64).channels.shape == (57, 570, 64)


@pytest.mark.parametrize("kind", ["C order", "Fortran order", "HDF5"])
def test_one_subcarrier_is_read_without_the_rest(tmp_path, kind):
    shape, path = (*H.shape, 2**20), tmp_path / ("h.h5" if kind == "HDF5" else "h.npy")  # 400 MB, mostly holes
    if kind == "HDF5":
        with h5py.File(path, "w") as file:
            file.create_dataset("h", shape, complex, chunks=(*H.shape, 64))[..., 777] = H
    else:
        npy.open_memmap(path, "w+", complex, shape, fortran_order=kind == "Fortran order")[..., 777] = H
    how = {"axes": "bs,user,antenna,subcarrier=777", "noise_w": 1}
    problem, peak_mb = with_peak_mb(lambda: coordee.load_problem(path, **how))
    np.testing.assert_array_equal(problem.channels, H)
    assert peak_mb < 50
