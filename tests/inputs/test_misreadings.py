"""Files that can be misread without any error: each is held to its right reading."""

import pickle
import struct
import warnings
import zipfile
from collections import OrderedDict
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import coordee
from tests.environment.test_fading import series
from tests.inputs.writers import MATLAB, cell_array
from tests.support import cli, gaussian

UNIT = {"noise_w": 1, "power_max_w": 1}


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_users_bs_is_the_strongest_over_the_whole_series():
    h = np.tile([[10, 0.1], [0.1, 10]], (50, 1, 1)) * 1j
    h[0, :, 1] = 0
    assert coordee.load_problem(h, axes="time,bs,user", **UNIT).serving.tolist() == [0, 1]
    summary = coordee.solve(h, "track", axes="time,bs,user", **UNIT).summary()
    assert summary["sum_rate_bit_per_s"] == pytest.approx(2e7 * np.log2(1 + 100 / 1.01), rel=1e-3)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize("cells", [1, 2])
def test_deepmimos_scenes_are_slots(version, cells):
    def row(items):
        cell = np.empty((1, len(items)), object)
        cell[0] = items
        return cell

    h = gaussian(np.random.default_rng(0), 6, cells, 3, 1, 4, 8)
    scenes = [row([{"user": row([{"channel": link} for link in links])} for links in scene]) for scene in h]
    dataset = np.empty((1, 6), object)
    for number, scene in enumerate(scenes):
        dataset[0, number] = scene
    MATLAB[version](Path("d.mat"), {"dataset": dataset})
    for axes in (
        "deepmimo,subcarriers=8,subcarrier=0,time",
        "deepmimo,subcarriers=8,subcarrier=0",
        "time,bs,user,rx_ant,antenna,subcarrier=0,subcarriers=8",
    ):
        with warnings.catch_warnings(action="ignore"):
            problem = coordee.load_problem("d.mat", axes=axes, **UNIT)
        np.testing.assert_allclose(series(problem), h[:, :, :, 0, :, 0] * np.sqrt(8))


def test_an_axis_may_itself_be_called_subcarriers():
    h = gaussian(np.random.default_rng(0), 2, 3, 5)
    assert np.array_equal(coordee.load_problem(h, axes="user,antenna,subcarriers=4", **UNIT).channels[0], h[..., 4])


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("(2.3250),1.5\n0.5,( 1e-1 )", [[-2.325, 1.5], [0.5, -0.1]]),
        ('"(2,3250)";(1,5)\n0,5;1,25', [[-2.325, -1.5], [0.5, 1.25]]),
        ("(2.3250)\n(1.5)", [[-2.325], [-1.5]]),
        ("(1+2j) (3-1j)\n(2j) (-1.5)", [[1 + 2j, 3 - 1j], [2j, -1.5]]),
        ("(1.5, 2.5)\n(3.5, 4.5)", [[1.5, 2.5], [3.5, 4.5]]),
    ],
)
def test_brackets_in_a_matrix(text, meant):
    Path("h.csv").write_text(text)
    assert coordee.load_problem("h.csv", axes="user,antenna", values="amplitude", **UNIT).channels[0].tolist() == meant


def test_pairs_in_brackets_are_not_taken_for_columns():
    Path("h.csv").write_text("(1.5,2.5),(3.5,4.5)\n(1.5,2.5),(3.5,4.5)")
    assert "'(1.5'" in cli("solve", "h.csv", "--axes", "user,antenna").error()


@pytest.mark.parametrize(("tool", "said"), [("sionna", "OFDM symbols"), ("quadriga", "metres")])
def test_a_tools_time_step_is_never_assumed_in_silence(tool, said):
    h = gaussian(np.random.default_rng(0), 1, 2, 1, 2, 4, 5, 1) * 1e-6
    MATLAB["v7"]("q.mat", {"H": cell_array(h[0].transpose(0, 2, 1, 3, 5, 4), 2)})
    source = h if tool == "sionna" else "q.mat"
    with pytest.warns(UserWarning, match=f"each lasts 1 ms.*{said}"):
        coordee.solve(source, "leakage", axes=tool)
    with warnings.catch_warnings(action="error"):
        coordee.solve(source, "leakage", axes=tool, slot_s=7e-5)


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize("name", [b"t", b"recorded_at"])
def test_a_matlab_object_beside_the_channels_is_passed_over(compressed, name):
    def element(kind, data):
        if len(data) <= 4:
            return struct.pack("<HH", kind, len(data)) + data.ljust(4, b"\0")
        return struct.pack("<II", kind, len(data)) + data + b"\0" * (-len(data) % 8)

    def matrix(matlab_class, body):
        return element(14, element(6, struct.pack("<II", matlab_class, 0)) + body)

    handle = matrix(13, element(5, struct.pack("<ii", 6, 1)) + struct.pack("<II", 1, 0) + element(6, bytes(24)))
    opaque = matrix(17, element(1, name) + element(1, b"MCOS") + element(1, b"datetime") + handle)
    h = gaussian(np.random.default_rng(0), 2, 3)
    savemat("h.mat", {"H": h}, do_compression=compressed)
    plain = Path("h.mat").read_bytes()
    Path("h.mat").write_bytes(plain[:128] + opaque + plain[128:])
    assert np.array_equal(coordee.load_problem("h.mat", axes="user,antenna", **UNIT).channels[0], h)
    how = ["--axes", "user,antenna", "--variable", name.decode()]
    assert "MATLAB object" in cli("solve", "h.mat", *how).error()


@pytest.mark.parametrize("container", [dict, OrderedDict, list])
def test_the_advice_for_a_torch_file_converts_it(container):
    class Tensor:
        detach = resolve_conj = lambda self: self
        numpy = staticmethod(lambda: h)

    class torch:
        load = staticmethod(lambda *_, **__: [Tensor()] if container is list else {"H": Tensor(), "epoch": 3})

    h = gaussian(np.random.default_rng(0), 2, 3)
    with zipfile.ZipFile("h.pt", "w") as archive:
        archive.writestr("h/data.pkl", pickle.dumps(container(), protocol=2))
    exec(cli("solve", "h.pt").error().partition("convert it with: ")[2], {"np": np, "torch": torch})
    assert np.array_equal(coordee.load_problem("h-plain.npz", axes="user,antenna", **UNIT).channels[0], h)


def test_a_relative_path_means_the_callers_file_in_every_worker(tmp_path, monkeypatch):
    scheme = "import numpy as np\ndef station(node): node.start(node.cell.mrt() * np.load('share.npy'))"
    rates = []
    for share in (1.0, 0.5):
        (tmp_path / str(share)).mkdir()
        monkeypatch.chdir(tmp_path / str(share))
        np.save("h.npy", np.full((20, 1), 4j * share))
        np.save("share.npy", share)
        Path("mine.py").write_text(scheme)
        (row,) = coordee.sweep("h.npy", axes="draw,user", schemes="mine.py", jobs=2, out="out", **UNIT)
        rates.append(row["sum_rate_nat_per_s_hz_mean"])
    assert rates == pytest.approx(np.log1p([16, 1]))
