"""Flattened axes, gains, nested data and stacks of files, and the advice given when --axes does not fit."""

import subprocess
import sys
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import coordee
from tests.inputs.writers import FORMATS, MATLAB, table_of
from tests.support import cli, gaussian

H = gaussian(np.random.default_rng(0), 3, 6, 4)
FAST = ["--scheme", "fast", "--set", "noise_w=1"]


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def reads(expected, source, axes, **how):
    np.testing.assert_allclose(coordee.load_problem(source, axes=axes, noise_w=1, **how).channels, expected, rtol=1e-14)


def row(*pieces):
    cells = np.empty((1, len(pieces)), object)
    for place, piece in enumerate(pieces):
        cells[0, place] = piece
    return cells


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("file_format", ["npy", "hdf5", "v7.3"])
@given(order=st.permutations(range(4)), joined=st.lists(st.booleans(), min_size=3, max_size=3), some=st.booleans())
def test_any_flattening_reads_back_equal(tmp_path_factory, file_format, order, joined, some):
    array, names = np.stack([0 * H, H], -1).transpose(order), ["bs", "user", "antenna", "subcarrier=1"]
    groups = np.split(np.arange(4), 1 + np.flatnonzero(np.logical_not(joined)))
    suffix, save = FORMATS[file_format]
    path = tmp_path_factory.mktemp("flat") / f"h{suffix}"
    save(path, array.reshape([np.prod(np.take(array.shape, group)) for group in groups]))
    axes = ["+".join(names[order[axis]] for axis in group) for group in groups]
    sizes = {"cells": 3, "antennas": 4, "users_per_cell": 2} if any(joined) else {}
    users = [5, 0, 3] if some else None
    reads(H[:, users or slice(None)], path, axes, users=users, **sizes)


def test_a_restored_axis_is_shown_beside_its_flattened_reading():
    savemat("h.mat", {"H": H.transpose(1, 0, 2).reshape(6, 12)})
    said = cli("solve", "h.mat", "--axes", "user,bs,antenna", *FAST).err
    assert "antenna is restored" in said and "--axes user,bs+antenna --set antennas=" in said
    reads(H, "h.mat", "user,bs+antenna", antennas=4)
    reads(H, "h.mat", "cell+user,bs+antenna", cells=3)
    flat = ["solve", "h.mat", "--axes", "user,bs+antenna"]
    assert "--set cells=... or --set antennas=..." in cli(*flat).error()
    assert "12 entries, which is not" in cli(*flat, "--set", "antennas=5").error()
    varied = ["--set", "antennas=4", "--vary", "antennas=4,2", "--draws", 1, "--out", "s"]
    assert "antennas applies to a scenario" in cli("sweep", *flat[1:], *varied).error()


def test_gains_are_turned_into_amplitudes():
    db = -np.random.default_rng(0).uniform(70, 100, (3, 6))
    truth = 10 ** (db[..., None] / 20)
    for values, array in (("db", db), ("power", 10 ** (db / 10)), ("amplitude", truth[..., 0])):
        np.testing.assert_allclose(coordee.load_problem(array, axes="bs,user", values=values).channels, truth)
    with pytest.warns(UserWarning, match="--values amplitude, --values power or --values db"):
        coordee.solve(10 ** (db / 10), "fast", axes="bs,user")
    for array, said in ((db, "--values db"), (H[..., 0], "these are complex")):
        with pytest.raises(coordee.InputError, match=said):
            coordee.load_problem(array, axes="bs,user", values="power")


def offered(array, *how):
    np.save("h.npy", array)
    return cli("solve", "h.npy", *how).error().partition("that fit: ")[2].split(" | ")


def test_advice_keeps_the_imaginary_part_and_what_was_said():
    pairs = np.stack([H.real, H.imag], -1)
    assert offered(pairs)[0] == "bs,user,antenna,reim" and all("reim" in axes for axes in offered(pairs))
    assert offered(np.stack([H.real, H.imag]))[0] == "reim,bs,user,antenna"
    assert offered(pairs, "--axes", "user,bs,antenna") == ["user,bs,antenna,reim"]
    assert offered(H.reshape(3, 24), "--axes", "bs,user,antenna")[0] == "bs,user+antenna --set antennas=M"
    for axes in offered(np.stack([H] * 5, -1)[:, :, None], "--axes", "user,bs,antenna"):
        assert [name for name in axes.split(",") if name not in ("_", "draw")] == ["user", "bs", "antenna"]


def test_series_and_uplinks_keep_their_scale_and_their_roles():
    series = np.stack([H * n for n in range(1, 6)], -1)[:, :, None, :, None] / np.sqrt(512)
    assert "deepmimo,subcarriers=TOTAL" in offered(series)
    reads(3 * H, series, "deepmimo,subcarriers=512,time=2")
    reads(3 * H[:1], series[0], "deepmimo,subcarriers=512,time=2")
    np.save("one.npy", series[0])
    assert "one BS's time series" in cli("solve", "one.npy", "--axes", "deepmimo,subcarriers=512").error()

    uplink = H.transpose(0, 2, 1)[None, :, :, :, None, None, None] * 10
    np.save("up.npy", uplink)
    error = cli("solve", "up.npy", "--axes", "sionna").error()
    assert "sionna-uplink" in error and "rx_ant=0" not in error
    reads(10 * H, uplink, "sionna-uplink")


def test_path_taps_are_pointed_out():
    np.save("taps.npy", H[:, :, None, :, None] * 10.0 ** -np.arange(4))
    np.save("tones.npy", np.fft.fft(np.load("taps.npy")))
    how = ["--axes", "deepmimo,subcarriers=4,subcarrier=0", *FAST]
    assert ["path taps" in cli("solve", name, *how).err for name in ("taps.npy", "tones.npy")] == [True, False]


@pytest.mark.parametrize(
    ("between", "number"),
    [
        (",", "{0.real!r}{0.imag:+.17g}i"),
        (" ", " ({0.real:.17e}{0.imag:+.17e}j)"),
        ("\t", "{0.real!r} + {0.imag!r}i"),
        (";", "{0.real!r}{0.imag:+.17g}i"),
    ],
)
def test_a_plain_matrix_as_text(tmp_path, between, number):
    rows = [between.join(map(number.format, values)) for values in H.reshape(18, 4).tolist()]
    text = "\r\n".join(["# drop 1", *rows, ""]).replace("+ -", "- ")
    (tmp_path / "h.txt").write_text(text.replace(".", ",") if between == ";" else text, encoding="utf-8-sig")
    reads(H, "h.txt", "bs+user,antenna", cells=3)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("1,2\n3\n", "line 2 has 1 values"),
        ("1,2\n3,x\n", "line 2: column 2 must be a number"),
        ("#DIV/0!,2\n3,4\n", "line 1: column 1"),
        ("1,,2\n3,4,5\n", "line 1: column 2"),
        ("0,1,2\n0.5,0.1,0.2\n", "like labels"),
        ("1,2\n3,NaN\n", "finite"),
    ],
)
def test_a_faulty_matrix_is_named(tmp_path, text, said):
    (tmp_path / "h.csv").write_text(text)
    assert said in cli("solve", "h.csv", "--axes", "bs,user").error()


@pytest.mark.filterwarnings("ignore:.*restored")
@pytest.mark.parametrize("save", MATLAB.values(), ids=MATLAB)
def test_nested_matlab_data(tmp_path, save):
    save(tmp_path / "h.mat", {"H": row(*(row(*links[..., None]).T for links in H))})
    reads(H, "h.mat", "bs,user,antenna")
    users = [row(*({"channel": h[None] / 8, "loc": np.ones((1, 3))} for h in links)) for links in H]
    save(tmp_path / "d.mat", {"dataset": row(*({"user": each, "loc": np.ones((1, 3))} for each in users))})
    reads(H[:, 1::2], "d.mat", "deepmimo,subcarriers=64", users="1:5:2")
    reads(H / 8, "d.mat", "bs,user,_,antenna", variable="dataset{bs}.user{u}.channel")
    save(tmp_path / "h.mat", {"H": row(row(*H[0, ..., None]), row(*H[1, :2, :, None]))})
    assert "holds 2 and 6 cells" in cli("solve", "h.mat", "--axes", "bs,user,antenna").error()


def test_matlab_v4():
    savemat("h.mat", {"H": H.reshape(3, 24), "noise": 1.0}, format="4")
    reads(H, "h.mat", "bs,user+antenna", antennas=4)


def test_files_named_together_make_the_first_axis(tmp_path):
    for number, links in zip((1, 2, 10), H, strict=True):
        np.save(f"bs{number}.npy", links)
        (tmp_path / f"draw{number}.csv").write_text(table_of(number * H))
    reads(H, ["bs1.npy", tmp_path / "bs2.npy", "bs10.npy"], "bs,user,antenna")
    reads(H, "bs*.npy", "bs,user,antenna")
    reads(10 * H, "draw*.csv", None, draw=2)
    ran = cli("solve", "bs1.npy", "bs10.npy", "bs2.npy", "--axes", "bs,user,antenna", *FAST)
    assert ran.status == 0 and "warning: the 3 files" in ran.err
    np.save("bs2.npy", H[1, :5])
    assert "BS 1 and user 5" in cli("solve", "bs*.npy", "--axes", "bs,user,antenna").error()


def test_hdf5_array_types_and_links():
    pair = np.dtype([("re", float), ("im", float)])
    with h5py.File("h.h5", "w") as file:
        file.create_dataset("a/h", (3, 6), np.dtype((pair, (4,))))[...] = H.view(pair)
        file["soft"], file["z"], file["a/up"] = h5py.SoftLink("/a/h"), file["a"], h5py.SoftLink("/")
        file["broken"] = h5py.SoftLink("/nothing")
    for variable in (None, "soft", "z/h"):
        reads(H, "h.h5", "bs,user,antenna", variable=variable)
    reads(H[:, [4, 1]], "h.h5", "bs,user,antenna", users="4,1")
    assert "leads nowhere" in cli("solve", "h.h5", "--variable", "broken").error()


def test_a_locked_hdf5_file_is_not_called_damaged():
    hold = "import h5py; f = h5py.File('h.h5', 'w'); f['h'] = [1]; f.flush(); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        error = cli("solve", "h.h5").error()
        writer.communicate(b"\n")
    assert "locked" in error and "damaged" not in error


@pytest.mark.parametrize("kind", ["npy", "h5"])
def test_a_few_users_of_a_grid_are_read_alone(kind):
    from tests.inputs.test_bad_files import with_peak_mb

    shape, users = (3, 20_000, 4, 128), [3, 500, 501, 9000, 15_000, 19_999]  # 490 MB, mostly holes
    if kind == "npy":
        np.lib.format.open_memmap("h.npy", "w+", complex, shape)[..., 5][:, users] = H
    else:
        with h5py.File("h.h5", "w") as file:
            file.create_dataset("h", shape, complex, chunks=(1, 16, 4, 128))[:, users, :, 5] = H
    axes = "bs,user,antenna,subcarrier=5"
    assert with_peak_mb(lambda: reads(H, f"h.{kind}", axes, users="3,500-501,9000:15000:6000,19999"))[1] < 2
    assert "choose with --users" in cli("solve", f"h.{kind}", "--axes", axes).error()
    assert "users are 0 to 19999" in cli("solve", f"h.{kind}", "--axes", axes, "--users", "20000").error()


def test_foreign_formats_come_with_the_line_that_converts_them(tmp_path):
    with zipfile.ZipFile("h.pt", "w") as archive:
        archive.writestr("h/data.pkl", b"")
    assert all(text in cli("solve", "h.pt").error() for text in ("torch.save", "np.save(", "torch.load('h.pt'"))
    for head in (b"Octave-1-L\0", b"\x1f\x8b\x08", b"# Created by Octave 9"):
        (tmp_path / "h.mat").write_bytes(head)
        assert "s = load('h.mat'); save('-v7'" in cli("solve", "h.mat").error()


def test_a_tensor_is_detached_and_its_conjugate_resolved():
    class Tensor:
        """PyTorch is too large to install for one test. Its tensors refuse NumPy until these calls are made."""

        def __init__(self, *done):
            self.done = {*done}

        def __getattr__(self, name):
            if name not in ("detach", "cpu", "resolve_conj", "resolve_neg", "cdouble", "is_complex"):
                raise AttributeError(name)
            return lambda: Tensor(name, *self.done)

        def numpy(self):
            assert self.done >= {"detach", "cpu", "resolve_conj"}
            return H

    reads(H, Tensor(), "bs,user,antenna")
    np.testing.assert_array_equal(coordee.Problem(Tensor(), noise_w=1, power_max_w=1).channels, H)


def test_a_long_list_of_variables_leads_with_what_fits():
    np.savez("h.npz", **{f"a{n}": np.ones((9, 9, 9, 9)) for n in range(40)}, z=H)
    error = cli("solve", "h.npz", "--axes", "bs,user,antenna").error()
    assert "--variable: z (3x6x4), a" in error and error.endswith("and 11 more")
