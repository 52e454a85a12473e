import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat, savemat

import coordee
from coordee.inputs import formats, variables
from tests.inputs.writers import FORMATS, MATLAB, as_matlab_keeps, cell_array
from tests.support import EXPECTED, cli, efficiency_of, gaussian, mpi_cli, rows_of, shared

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
UNITS = {"noise_w": 1, "power_max_w": 10}
SET_UNITS = ["--set", "noise_w=1", "--set", "power_max_w=10"]
H = gaussian(np.random.default_rng(0), 2, 4, 3)  # [BS, user, antenna]


def channels_of(source, **how):
    return coordee.load_problem(source, **how, **UNITS).channels


@pytest.mark.parametrize("scheme", ["paper", "wmmse"])
@pytest.mark.slow
def test_a_published_matlab_file_gives_its_known_answer(scheme):
    how = ["--axes", "_,antenna,user,bs", "--serving", "0,0,1,1", "--set", "noise_w=1", "--set", "power_max_dbm=42"]
    ran = mpi_cli(4, "solve", shared("matlab/tran_2cell_channel.mat"), *how, "--scheme", scheme, "--json")
    expected = EXPECTED["tran_2cell_channel"][scheme]
    assert {name: ran.json()[name] for name in expected} == pytest.approx(expected, rel=1e-6)
    assert "2 cells, 4 users, 8 antennas a BS; SNR at full power 24.8 to 28.8 dB" in ran.err


def test_files_saved_by_matlab_read_as_matlab_shows_them():
    def read(file, name):
        path = shared(f"matlab/matjl_{file}.mat")
        return variables.variables_in(path, formats.format_of(path))[name].whole().tolist()

    for file in ("v7_complex", "v7.3_complex"):
        assert read(file, "imaginary") == [[1, -1, 1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j, 1j]]
    assert read("v7.3_array", "a2x2") == [[1, 3], [4, 2]]
    assert read("v7.3_array", "a2x2x2") == np.dstack([[[1, 3], [4, 2]], [[1, 2], [3, 4]]]).tolist()
    for file in ("v7_cell", "v7.3_cell"):
        assert "is a cell array" in cli("solve", shared(f"matlab/matjl_{file}.mat")).error()


@pytest.mark.parametrize("file_format", FORMATS)
@given(
    lengths=st.tuples(*[st.integers(1, 3)] * 4),
    order=st.permutations(range(5)),
    pick=st.integers(0, 2),
    seed=st.integers(0, 99),
)
def test_any_format_in_any_axis_order_reads_back_equal(tmp_path_factory, file_format, lengths, order, pick, seed):
    array, pick = gaussian(np.random.default_rng(seed), *lengths, 1), pick % lengths[3]
    names = ["bs", "user", "antenna", f"subcarrier={pick}", "_"]
    suffix, save = FORMATS[file_format]
    path = tmp_path_factory.mktemp("any") / f"h{suffix}"
    save(path, array.transpose(order))
    try:
        readings = [channels_of(path, axes=[names[axis] for axis in order])]
    except coordee.InputError as error:  # MATLAB may have dropped axes from the cell array or from its cells
        assert "cells" in file_format and "more than one way" in str(error)
        readings = [channels_of(path, axes=axes) for axes in str(error).partition("write ")[2].split(" or ")]
    assert any(np.array_equal(channels, array[..., pick, 0]) for channels in readings)


@pytest.mark.parametrize("save", MATLAB.values(), ids=MATLAB)
class TestMatlab:
    @pytest.mark.parametrize("shape", [(1, 4, 3), (2, 4, 1), (2, 1, 3), (1, 4, 1)])
    def test_trailing_axes_come_back_and_inner_ones_stay(self, tmp_path, save, shape):
        channels = H[tuple(map(slice, shape))]
        save(tmp_path / "h.mat", {"H": as_matlab_keeps(channels.transpose(1, 2, 0))})
        np.testing.assert_array_equal(channels_of(tmp_path / "h.mat", axes="user,antenna,bs"), channels)

    def test_whole_numbers_stored_as_bytes_do_not_overflow(self, tmp_path, save):
        save(tmp_path / "h.mat", {"H": np.full((2, 2, 2), 200, np.uint8)})
        problem = coordee.load_problem(tmp_path / "h.mat", axes="bs,user,antenna", **UNITS)
        assert problem.serving_snr().tolist() == [10 * 2 * 200**2] * 2

    @pytest.mark.parametrize("rows", [False, True])
    def test_cells_by_user_cell_and_bs(self, tmp_path, save, rows):
        by_cell = H.reshape(2, 2, 2, 3).transpose(2, 1, 0, 3)
        save(tmp_path / "h.mat", {"H": cell_array(by_cell[..., None, :] if rows else by_cell, 3)})
        for axes in ("user,cell,bs,antenna", "user,cell,bs,_,antenna" if rows else "user,cell,bs,antenna,_"):
            problem = coordee.load_problem(tmp_path / "h.mat", axes=axes, **UNITS)
            np.testing.assert_array_equal(problem.channels, H)
            assert problem.serving.tolist() == [0, 0, 1, 1]

    def test_one_bs_in_a_cell_array_is_read_or_asked_about(self, tmp_path, save):
        save(tmp_path / "h.mat", {"H": cell_array(H[:1].transpose(1, 0, 2), 2)})
        for axes in ("user,bs,antenna", "user,cell,bs,antenna"):
            np.testing.assert_array_equal(channels_of(tmp_path / "h.mat", axes=axes), H[:1])
        error = cli("solve", tmp_path / "h.mat", "--axes", "user,draw,bs,antenna").error()
        assert "4x1 cells of 3x1 arrays in more than one way" in error and "user,_,antenna,_" in error

    def test_cells_of_unlike_length_give_each_bs_its_antennas(self, tmp_path, save):
        cells = cell_array(H, 2)
        for user in range(4):
            cells[1, user] = cells[1, user][:2]
        save(tmp_path / "h.mat", {"H": cells})
        problem = coordee.load_problem(tmp_path / "h.mat", axes="bs,user,antenna", **UNITS)
        assert problem.antennas.tolist() == [3, 2]
        np.testing.assert_array_equal(problem.channels[1, :, :2], H[1, :, :2])

        cells[0, 2] = cells[0, 2][:1]
        save(tmp_path / "h.mat", {"H": cells})
        assert "BS 0 and user 2" in cli("solve", tmp_path / "h.mat", "--axes", "bs,user,antenna").error()

    def test_several_arrays_are_listed_until_one_is_chosen(self, tmp_path, save):
        save(tmp_path / "h.mat", {"drop": {"H": H, "G": 2 * H[:, :2]}, "noise": np.ones((1, 1))})
        error = cli("solve", tmp_path / "h.mat", "--axes", "bs,user,antenna").error()
        assert all(text in error for text in ("--variable", "drop.H (2x4x3)", "drop.G (2x2x3)"))
        np.testing.assert_array_equal(channels_of(tmp_path / "h.mat", axes="bs,user,antenna", variable="drop.H"), H)
        assert "no variable 'h'" in cli("solve", tmp_path / "h.mat", "--variable", "h").error()


def test_a_field_of_a_struct_array_reads_like_a_cell_array(tmp_path):
    links = np.empty((4, 2), [("h", object)])
    links["h"] = cell_array(H.transpose(1, 0, 2), 2)
    savemat(tmp_path / "h.mat", {"link": links})
    np.testing.assert_array_equal(channels_of(tmp_path / "h.mat", axes="user,bs,antenna"), H)


def test_precoders_are_right_for_the_users_convention():
    paper_h = H.conj()
    result = coordee.solve(paper_h, axes="bs,user,antenna", serving=[0, 0, 1, 1], conjugate=True, **UNITS)
    truth = coordee.Problem(paper_h.conj(), [0, 0, 1, 1], **UNITS)  # y = hᴴw
    assert efficiency_of(truth, result.precoders) == pytest.approx(result.summary()["ee_nat_per_j_hz"], rel=1e-9)
    assert np.array_equal(paper_h, H.conj())


@pytest.mark.parametrize(
    ("given", "serving", "said"),
    [
        ("0,1,1,0", [0, 1, 1, 0], ""),
        ("1,2,2,1", [0, 1, 1, 0], "counts from 1"),
        ("1,1,1,1", [1, 1, 1, 1], "leaves BS 0 without users"),
        ("strongest", (abs(H) ** 2).sum(axis=2).argmax(axis=0).tolist(), ""),
    ],
)
def test_serving_counts_from_0_or_1(tmp_path, given, serving, said):
    np.save(tmp_path / "h.npy", H)
    how = ["--axes", "bs,user,antenna", "--serving", given, *SET_UNITS]
    ran = cli("solve", tmp_path / "h.npy", *how, "--scheme", "fast", "--out", tmp_path / "run")
    assert coordee.load_problem(tmp_path / "run").serving.tolist() == serving
    assert said in ran.err and bool(said) == bool(ran.err)


@pytest.mark.parametrize(
    ("how", "said"),
    [
        ([], "the 2x4x3x5 array with --axes. Among those that fit: bs,user,antenna,draw | "),
        (["--axes", "bs,user,antenna"], "names 3 axes, but the array is 2x4x3x5"),
        (["--axes", "bs,user,antenna,_"], "axis 4 of the 2x4x3x5 array has 5"),
        (["--axes", "bs,user,antenna,tone"], "from tone=0 to tone=4"),
        (["--axes", "bs,user,antenna,time=5"], "runs from 0 to 4"),
        (["--axes", "bs,user,user,draw"], "names user twice"),
        (["--axes", "bs,users,antenna,draw"], "did you mean user?"),
        (["--axes", "bs,user,antenna,draw", "--set", "draw=5"], "the draws are 0 to 4"),
        (["--axes", "bs,user,antenna,draw", "--serving", "0,1"], "lists 2 users, but the channels have 4"),
        (["--axes", "bs,user,antenna,draw", "--serving", "0,1,2,0"], "from 0 to 1, or from 1 to 2"),
        (["--axes", "deepmimo,subcarrier=0"], "--axes deepmimo,subcarriers=512"),
    ],
)
def test_a_layout_is_never_guessed(tmp_path, how, said):
    np.save(tmp_path / "h.npy", np.ones((2, 4, 3, 5)))
    assert said in cli("solve", tmp_path / "h.npy", *how).error()


def test_named_layouts(tmp_path):
    full = gaussian(np.random.default_rng(1), 2, 4, 2, 3, 5, 2, 6).astype(np.complex64) * 1e-6
    wanted = full[1, :, 1, :, :, 0, 4].transpose(1, 0, 2)  # of [batch, rx, rx_ant, tx, tx_ant, time, subcarrier]

    def read(source, axes, **how):
        return coordee.load_problem(source, axes=axes, **how).channels

    picks = "rx_ant=1,time=0,subcarrier=4"
    np.testing.assert_array_equal(read(full, f"sionna,{picks}", draw=1), wanted)
    np.testing.assert_array_equal(read(full[1], f"sionna-rt,{picks}"), wanted)
    np.testing.assert_array_equal(read((full[1].real, full[1].imag), f"sionna-rt,{picks}"), wanted)

    per_bs = full[1, :, :, :, :, 0].transpose(2, 0, 1, 3, 4) / 8  # each [user, rx_ant, tx_ant, subcarrier]
    np.savez(tmp_path / "deepmimo.npz", a=per_bs[0], b=per_bs[1], c=per_bs[2])
    axes = "deepmimo,subcarriers=64,rx_ant=1,subcarrier=4"
    np.testing.assert_array_equal(read(list(per_bs), axes), wanted)
    np.testing.assert_array_equal(read(per_bs[0], axes), wanted[:1])
    np.testing.assert_array_equal(read(tmp_path / "deepmimo.npz", axes, variable="a,b,c"), wanted)

    links = full[1].transpose(0, 2, 1, 3, 5, 4).astype(complex)  # H{user, bs}(rx_ant, tx_ant, carrier, snapshot)
    for save in MATLAB.values():
        save(tmp_path / "quadriga.mat", {"H": cell_array(links, 2)})
        np.testing.assert_array_equal(read(tmp_path / "quadriga.mat", "quadriga,rx_ant=1,carrier=4,snapshot=0"), wanted)
        save(tmp_path / "flat.mat", {"H": cell_array(links[:, :, 1:, :, 4, 0], 2)})
        np.testing.assert_array_equal(read(tmp_path / "flat.mat", "quadriga"), wanted)


def test_suspicious_channels_are_pointed_out(tmp_path):
    np.save(tmp_path / "h.npy", H.transpose(1, 0, 2)[None, :, None, :, :, None, None])
    said = cli("solve", tmp_path / "h.npy", "--axes", "sionna", "--scheme", "fast").err
    assert "normalize=True erases path loss" in said and "suggests a mistake in units" in said

    np.save(tmp_path / "h.npy", H * (np.arange(4) != 2)[:, None])
    ran = cli("solve", tmp_path / "h.npy", "--axes", "bs,user,antenna", *SET_UNITS, "--json")
    assert "1 of the users can get no signal" in ran.err and "units" not in ran.err
    assert ran.json()["user_rate_nat_per_s_hz"][2] == 0


@pytest.mark.slow
def test_compare_and_sweep_take_channel_files(tmp_path):
    draws = gaussian(np.random.default_rng(2), 3, 2, 4, 3)
    np.save(tmp_path / "h.npy", draws)
    how = [tmp_path / "h.npy", "--axes", "draw,bs,user,antenna", *SET_UNITS]
    truth = [coordee.solve(coordee.Problem(h, **UNITS)).summary()["ee_nat_per_j_hz"] for h in draws]
    assert cli("compare", *how, "--scheme", "paper,fast", "--json").json()[0]["ee_nat_per_j_hz"] == truth[0]
    assert cli("sweep", *how, "--jobs", 1, "--out", tmp_path / "sweep").status == 0
    assert [float(row["ee_nat_per_j_hz"]) for row in rows_of(tmp_path / "sweep/draws.csv")] == pytest.approx(truth)
    assert "holds 3" in cli("sweep", *how, "--draws", 4, "--out", tmp_path / "more").error()


def test_results_can_be_written_for_matlab(tmp_path):
    summary = cli("solve", "--scheme", "fast", "--out", tmp_path / "result.mat", "--json").json()
    saved = loadmat(tmp_path / "result.mat")
    assert efficiency_of(coordee.load_problem(), saved["precoders"]) == pytest.approx(summary["ee_nat_per_j_hz"])
    assert saved["serving_from_1"].tolist() == [[1, 1, 2, 2, 3, 3]]
    assert saved["signalling_bits"] == summary["traffic"]["signalling"]["bits"]
    assert "exists already" in cli("solve", "--out", tmp_path / "result.mat").error()
