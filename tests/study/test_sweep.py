import os
import shutil
import signal
import time

import numpy as np
import pytest
from scipy import stats

import coordee
from coordee.results.result import scalars_of
from coordee.study.statistics import Moments
from tests.support import EXAMPLE, ROOT, cli, finish, mpi_cli, rows_of, start

GRID = ["--vary", "power_max_dbm=30,46", "--scheme", "paper,fast:bits=6", "--draws", 20, "--seed", 5]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    assert cli("sweep", *GRID, "--jobs", 1, "--out", folder).status == 0
    return folder


@pytest.mark.lowest
@pytest.mark.slow
def test_the_rows_do_not_depend_on_the_ranks_or_processes(swept, tmp_path):
    assert mpi_cli(3, "sweep", *GRID, "--out", tmp_path / "ranks").status == 0
    assert finish(start(["coordee", "sweep", *GRID, "--jobs", 2, "--out", tmp_path / "jobs"])).status == 0
    for name in ("draws.csv", "summary.csv"):
        assert len({(folder / name).read_bytes() for folder in (swept, tmp_path / "ranks", tmp_path / "jobs")}) == 1


def test_solve_replays_any_row(swept):
    rows = rows_of(swept / "draws.csv")
    assert len({(row["power_max_dbm"], row["scheme"], row["draw"]) for row in rows}) == len(rows) == 80
    for row in rows[52:56]:
        settings = [part for name in ("power_max_dbm", "draw") for part in ("--set", f"{name}={row[name]}")]
        replayed = scalars_of(cli("solve", "--scheme", row["scheme"], "--seed", 5, *settings, "--json").json())
        for name in ("ee_nat_per_j_hz", "rounds", "signalling_bits"):
            assert float(row[name]) == pytest.approx(replayed[name], rel=1e-8)


def test_the_summary_holds_means_and_students_intervals(swept):
    for point in rows_of(swept / "summary.csv"):
        rows = [r for r in rows_of(swept / "draws.csv") if all(r[k] == point[k] for k in ("power_max_dbm", "scheme"))]
        low, high = stats.ttest_1samp([float(row["ee_bit_per_j"]) for row in rows], 0).confidence_interval()
        found = float(point["ee_bit_per_j_mean"]), float(point["ee_bit_per_j_ci95"])
        assert found == pytest.approx(((low + high) / 2, (high - low) / 2))
    assert (swept / "sweep.png").read_bytes().startswith(b"\x89PNG")


def test_moments_do_not_depend_on_the_blocks():
    samples, moments = 1e6 + np.random.default_rng(0).standard_normal(100), Moments()
    for block in np.split(samples, [1, 40]):
        moments.add(block)
    assert moments.half_interval() == pytest.approx(stats.t.ppf(0.975, 99) * stats.sem(samples))


@pytest.mark.slow
def test_a_killed_sweep_resumes_with_nothing_lost_or_repeated(tmp_path):
    arguments = ["sweep", "--scheme", "fast:delay_rounds=1", "--draws", 48, "--jobs", 1, "--out"]
    table = tmp_path / "killed/draws.csv"
    process = start(["coordee", *arguments, table.parent])
    while process.poll() is None and not (table.exists() and table.read_bytes().count(b"\n") > 8):
        time.sleep(0.01)
    os.kill(process.pid, signal.SIGKILL)
    assert finish(process).status == -signal.SIGKILL and not table.with_name("summary.csv").exists()
    assert cli(*arguments, table.parent).status == cli(*arguments, tmp_path / "whole").status == 0
    assert table.read_bytes() == (tmp_path / "whole/draws.csv").read_bytes()


@pytest.mark.parametrize("kept_bytes", [0, 20, 1000, -3])
@pytest.mark.slow_after(1)
def test_it_resumes_from_a_half_written_line(swept, tmp_path, kept_bytes):
    (tmp_path / "sweep.json").write_bytes((swept / "sweep.json").read_bytes())
    (tmp_path / "draws.csv").write_bytes((swept / "draws.csv").read_bytes()[:kept_bytes])
    assert cli("sweep", *GRID, "--jobs", 1, "--out", tmp_path).status == 0
    assert (tmp_path / "draws.csv").read_bytes() == (swept / "draws.csv").read_bytes()


def test_rows_summed_up_along_the_way_are_all_counted(swept, tmp_path, monkeypatch):
    monkeypatch.setattr("coordee.study.layout._ROWS_PER_BLOCK", 12)
    assert cli("sweep", *GRID, "--jobs", 1, "--out", tmp_path).status == 0
    for row, truth in zip(*(rows_of(folder / "summary.csv") for folder in (tmp_path, swept)), strict=True):
        assert (row["draws"], float(row["rounds_ci95"])) == ("20", pytest.approx(float(truth["rounds_ci95"])))


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (["--seed", 6], "seed was 5, and is now 6"),
        (["--set", "antennas=2"], "antennas was 4, and is now 2"),
        (["--scheme", "paper"], "schemes was"),
        (["--vary", "antennas=4"], "cannot be resumed"),
    ],
)
def test_it_refuses_to_resume_with_other_settings(swept, change, said):
    before = (swept / "draws.csv").read_bytes()
    assert said in cli("sweep", *GRID, *change, "--out", swept).error()
    assert (swept / "draws.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["--vary", "antenas=2,4"], "did you mean antennas?"),
        (["--vary", "loss=0,2"], "loss must be"),
        (["--vary", "bits=4,8", "--scheme", "leakage"], "leakage cannot honour bits"),
        (["--vary", "cells=3,3"], "listed twice"),
        (["--vary", "cells=3:1:1"], "FIRST:LAST:STEP"),
        (["--draws", 0], "--draws must be"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(tmp_path, arguments, said):
    assert said in cli("sweep", "--draws", 2, *arguments, "--out", tmp_path / "sweep").error()
    assert not any(tmp_path.iterdir())


def test_python_sweeps_backhaul_settings_and_a_users_scheme(tmp_path):
    vary = {"backhaul": ["fibre", "dsl"], "users_per_cell": [1, [1, 2, 3]]}
    rows = coordee.sweep(vary=vary, schemes=["central", EXAMPLE], draws=1, jobs=1, out=tmp_path)
    assert len(rows) == 8
    truth = coordee.solve("macro", EXAMPLE, backhaul="dsl", users_per_cell=[1, 2, 3]).summary()
    assert (rows[-1]["scheme"], rows[-1]["coordination_time_s_mean"]) == ("my_scheme", truth["coordination_time_s"])


def test_ratios_are_paired(swept):
    rows = [row for row in rows_of(swept / "draws.csv") if float(row["power_max_dbm"]) == 46]
    paper, fast = np.reshape([float(row["ee_bit_per_j"]) for row in rows], (-1, 2)).T
    ratio, point = fast.mean() / paper.mean(), rows_of(swept / "summary.csv")[-1]
    half = stats.t.ppf(0.975, 19) * stats.sem(fast - ratio * paper) / paper.mean()
    found = [float(point[name]) for name in ("ee_ratio", "ee_ratio_ci95", "ee_share_min")]
    assert found == pytest.approx([ratio, half, (fast / paper).min()])


def test_more_draws_extend_a_finished_sweep(swept, tmp_path):
    assert cli("sweep", *GRID, "--draws", 7, "--jobs", 1, "--out", tmp_path).status == 0
    assert cli("sweep", *GRID, "--jobs", 1, "--out", tmp_path).status == 0
    assert (tmp_path / "draws.csv").read_bytes() == (swept / "draws.csv").read_bytes()
    assert "can only grow" in cli("sweep", *GRID, "--draws", 7, "--out", tmp_path).error()


def test_rows_of_a_release_that_gave_other_numbers_are_not_mixed_in(tmp_path):
    folder = shutil.copytree(ROOT / "tests/files/format-1/sweep", tmp_path / "old")
    before = (folder / "draws.csv").read_bytes()
    grid = ["--vary", "power_max_dbm=30,46", "--scheme", "paper,fast"]
    ran = cli("sweep", ROOT / "tests/files/format-1/scenario.toml", *grid, "--draws", 3, "--jobs", 1, "--out", folder)
    assert "earlier release" in ran.err and (folder / "draws-earlier-1.csv").read_bytes() == before
    assert len(rows_of(folder / "draws.csv")) == 12


def test_a_baseline_is_level_and_the_slow_path_is_announced(tmp_path):
    schemes = "fast:delay_rounds=1,uncoordinated"
    ran = cli("sweep", "--vary", "bits=4,8", "--scheme", schemes, "--draws", 2, "--jobs", 1, "--out", tmp_path)
    assert "uncoordinated" in ran.err and "slow: the compiled simulator does not support delay_rounds" in ran.err
    rows = rows_of(tmp_path / "draws.csv")
    assert rows[1] | {"bits": "8"} == rows[3]
    rates = np.array(coordee.solve("macro", "uncoordinated").summary()["user_rate_nat_per_s_hz"]) * 1e7 / np.log(2)
    assert list(map(float, rows[1]["user_rates_bit_per_s"].split())) == pytest.approx(rates, abs=1)
    assert all((tmp_path / name).read_bytes().startswith(b"\x89PNG") for name in ("tradeoff.png", "rates.png"))


def test_time_varying_precoders_are_saved_with_the_channels_of_their_slot(tmp_path):
    # A single slot is scored, the last, so a row's efficiency is that of the saved pair.
    clock = {"speed_kmh": 30, "duration_s": 0.02, "warmup_s": 0.019}
    coordee.sweep(schemes="leakage", draws=2, precoders=True, jobs=1, out=tmp_path, **clock)
    precoders, channels = np.load(tmp_path / "precoders-0-leakage.npy"), np.load(tmp_path / "channels-0.npy")
    found = [
        coordee.evaluate(coordee.load_problem(draw=draw).replace(channels=channels[draw]), precoders[draw])
        for draw in range(2)
    ]
    expected = [float(row["ee_nat_per_j_hz"]) for row in rows_of(tmp_path / "draws.csv")]
    assert [each["ee_nat_per_j_hz"] for each in found] == pytest.approx(expected)


def test_optimal_precoders_are_saved_with_their_channels(tmp_path):
    coordee.sweep(schemes="global", draws=3, precoders=True, jobs=1, out=tmp_path)
    precoders, channels = np.load(tmp_path / "precoders-0-global.npy"), np.load(tmp_path / "channels-0.npy")
    for draw, row in enumerate(rows_of(tmp_path / "draws.csv")):
        found = coordee.evaluate(coordee.load_problem().replace(channels=channels[draw]), precoders[draw])
        assert found["ee_nat_per_j_hz"] == pytest.approx(float(row["ee_nat_per_j_hz"]))
        assert 1 <= float(row["ee_bound_nat_per_j_hz"]) / found["ee_nat_per_j_hz"] <= 1.00101


def test_a_baseline_is_solved_once_for_all_values_and_cannot_stall(tmp_path):
    tally = tmp_path / "tally"
    (tmp_path / "mine.py").write_text(f"def station(node): open({str(tally)!r}, 'a').write('x')")
    schemes, vary = ["fast", "uncoordinated", tmp_path / "mine.py"], {"tolerance": [0.1, 0.01, 0.001]}
    rows = coordee.sweep("small-cell", vary=vary, schemes=schemes, draws=4, jobs=1, precoders=True, out=tmp_path / "s")
    assert len(tally.read_text()) == 3 * 4  # BSs and draws
    assert np.array_equal(*(np.load(tmp_path / f"s/precoders-{point}-uncoordinated.npy") for point in (0, 2)))
    assert rows[1]["stalled_mean"] == 0
