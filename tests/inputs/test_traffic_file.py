import h5py
import numpy as np
import pytest
from scipy.io import savemat
from scipy.sparse import csc_array

import coordee
from coordee.inputs.traffic_file import read_traffic
from tests.support import cli

BUSY = np.random.default_rng(0).random((7, 3)) < 0.5


def as_text(words, separator=",", title="", encoding="utf-8"):
    lines = [separator.join(words[flag] for flag in row) for row in BUSY.tolist()]
    return lambda path: path.write_text(title + "\r\n".join(lines), encoding=encoding)


def as_hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/busy"], file["run/h"] = BUSY, np.ones((4, 4))


def as_matlab_v73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["b"] = BUSY.T.astype(np.uint8)
        file["b"].attrs["MATLAB_class"] = np.bytes_("logical")


WRITERS = {
    "flags.npy": lambda path: np.save(path, BUSY),
    "columns-first.npy": lambda path: np.save(path, np.asfortranarray(BUSY, float)),
    "beside-channels.npz": lambda path: np.savez_compressed(path, h=np.ones((4, 4)), busy=BUSY),
    "logical.mat": lambda path: savemat(path, {"active": BUSY, "slot_s": 1e-3}),
    "sparse.mat": lambda path: savemat(path, {"busy": csc_array(BUSY)}),
    "v73.mat": as_matlab_v73,
    "group.h5": as_hdf5,
    "numbers.txt": lambda path: np.savetxt(path, BUSY),
    "words.csv": as_text(["False", "True"], title="ann,bo,cy\n"),
    "spreadsheet.csv": as_text(["FALSE", "TRUE"], ";", encoding="utf-16"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_traffic_is_read_as_each_tool_writes_it(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert np.array_equal(read_traffic(tmp_path / name)[0], BUSY)


def test_what_is_no_traffic_is_named_and_flags_are_no_channels(tmp_path):
    as_text(["0", "1"], title="0,1,2\n")(tmp_path / "numbered.csv")
    np.savez(tmp_path / "two.npz", a=BUSY, b=BUSY)
    np.save(tmp_path / "objects.npy", BUSY.astype(object))
    for name, said in {
        "numbered.csv": "numbered header",
        "two.npz": "holds a, b",
        "objects.npy": "unpickling",
        "no.npy": "cannot read",
    }.items():
        assert said in cli("solve", "--busy", tmp_path / name).error()
    assert "--busy" in cli("solve", "--set", "busy=x.npy").error()
    with pytest.raises(coordee.InputError, match="not numbers"):
        coordee.load_problem(tmp_path / "two.npz", variable="a", axes="user,antenna")
