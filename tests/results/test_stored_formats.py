"""What users stored must open in every later release. Never remake a folder in tests/files; add a new one."""

import json
import shutil

import pytest

import coordee
from tests.support import ROOT, cli, efficiency_of, rows_of


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests/files/format-1", tmp_path / "stored")


@pytest.mark.parametrize("name", ["central", "fast_bits_6_loss_0_2"])
def test_a_stored_run_opens_whole(stored, name):
    folder = stored / "compare" / name
    written, run = json.loads((folder / "result.json").read_text(encoding="utf-8")), coordee.load_run(folder)
    assert (
        run.summary().items()
        >= {key: written[key] for key in written.keys() - {"input", "settings", "versions"}}.items()
    )
    problem = coordee.load_problem(folder / "problem.npz")
    assert efficiency_of(problem, run.precoders) == pytest.approx(written["ee_nat_per_j_hz"])
    retimed = coordee.load_run(folder, backhaul="wireless", links=written["settings"]["links"]).summary()
    assert retimed["coordination_time_s"] == pytest.approx(written["coordination_time_s"])
    assert cli("trace", folder).status == 0


def test_a_stored_comparison_makes_a_page(stored):
    assert cli("report", stored / "compare").status == 0
    assert "fast:bits=6:loss=0.2" in (stored / "compare/report.html").read_text(encoding="utf-8")


def test_a_stored_sweep_resumes_on_the_same_draws(stored):
    path = stored / "sweep/draws.csv"
    before = rows_of(path)
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:5]))  # the header and the first draw
    grid = ["--vary", "power_max_dbm=30,46", "--scheme", "paper,fast", "--draws", 2, "--jobs", 1]
    assert cli("sweep", stored / "scenario.toml", *grid, "--out", stored / "sweep").status == 0
    for old, new in zip(before, rows_of(path), strict=True):
        assert (new["scheme"], new["draw"]) == (old["scheme"], old["draw"])
        if old["scheme"] == "paper":
            assert float(new["ee_nat_per_j_hz"]) == pytest.approx(float(old["ee_nat_per_j_hz"]), rel=1e-9)


def test_repeating_a_run_says_so_if_its_scheme_has_been_revised(stored):
    assert "revised" not in cli("solve", stored / "compare/central").err
    revised = stored / "compare/fast_bits_6_loss_0_2"
    assert "fast has been revised since: ee_nat_per_j_hz was" in cli("solve", revised).err
    assert "revised" not in cli("solve", revised, "--set", "bits=7").err
    with pytest.warns(UserWarning, match="revised"):
        coordee.solve(revised, "fast")


@pytest.fixture
def format_2(tmp_path):
    return shutil.copytree(ROOT / "tests/files/format-2", tmp_path / "stored")


@pytest.mark.parametrize(
    "name", ["floors", "antennas", "series", "compare/central_solver_fast", "compare/track_bits_4_threshold_0_1"]
)
def test_a_run_of_format_2_opens_whole_and_repeats(format_2, name):
    folder = format_2 / name
    written, run = json.loads((folder / "result.json").read_text(encoding="utf-8")), coordee.load_run(folder)
    stored_keys = written.keys() - {"input", "settings", "versions"}
    assert run.summary().items() >= {key: written[key] for key in stored_keys}.items()
    assert (run.precoders_by_slot is not None) == ("slots" in written) and run.messages and run.history
    assert cli("report", folder).status == cli("trace", folder).status == 0
    own = {"series": ["--scheme", folder / "scheme.py"]}.get(name, [])
    assert cli("solve", folder, *own, "--json").json()["ee_nat_per_j_hz"] == pytest.approx(written["ee_nat_per_j_hz"])


def test_a_sweep_of_format_2_opens_and_grows(format_2):
    before = rows_of(format_2 / "sweep/draws.csv")
    grid = ["--vary", "latency_s=0.001,0.002", "--scheme", "genie,track,leakage", "--precoders", "--jobs", 1]
    for draws in (2, 3):
        ran = cli("sweep", format_2 / "scenario.toml", *grid, "--draws", draws, "--out", format_2 / "sweep")
        assert ran.status == 0, ran.err
    after = rows_of(format_2 / "sweep/draws.csv")
    assert len(after) == 18
    for old, new in zip(before, after, strict=False):
        if old["scheme"] == "track":  # the others have been revised
            assert float(new["ee_nat_per_j_hz"]) == pytest.approx(float(old["ee_nat_per_j_hz"]), rel=1e-9)


@pytest.fixture
def format_3(tmp_path):
    return shutil.copytree(ROOT / "tests/files/format-3", tmp_path / "stored")


@pytest.mark.parametrize(
    "name",
    ["busy", "budget", "floors", "compare/central_solver_fast_predict_true", "compare/track_bits_4_topology_mesh"],
)
def test_a_run_of_format_3_opens_whole_and_repeats(format_3, name):
    folder = format_3 / name
    written, run = json.loads((folder / "result.json").read_text(encoding="utf-8")), coordee.load_run(folder)
    assert (
        run.summary().items()
        >= {key: written[key] for key in written.keys() - {"input", "settings", "versions"}}.items()
    )
    assert len(run.messages) == len(rows_of(folder / "messages.csv")) and run.history
    assert cli("report", folder).status == cli("trace", folder).status == 0
    again = cli("solve", folder, "--json")
    assert ("has been revised" in again.err) == (name in ("floors", "budget"))  # a flag less, and a longer header
    assert (again.json()["ee_nat_per_j_hz"] == pytest.approx(written["ee_nat_per_j_hz"])) == (name != "budget")


@pytest.mark.slow
def test_a_sweep_of_format_3_opens_and_grows_and_only_revised_rows_are_solved_again(format_3, without_plots):
    before, sweep = rows_of(format_3 / "sweep/draws.csv"), coordee.load_sweep(format_3 / "sweep")
    for row, written in zip(sweep, rows_of(format_3 / "sweep/summary.csv"), strict=True):
        assert row["ee_bit_per_j_mean"] == pytest.approx(float(written["ee_bit_per_j_mean"]))
    assert len(coordee.load_sweep(format_3 / "history").stored.mean_bits_by_kind()) == 4
    schemes = "track:bits=4,leakage,uncoordinated"
    grid = ["--vary", "load=0.02,0.5", "--vary", "speed_kmh=3,30", "--scheme", schemes, "--precoders"]
    ran = cli("sweep", format_3 / "scenario.toml", *grid, "--draws", 3, "--jobs", 1, "--out", format_3 / "sweep")
    assert ran.status == 0 and "keeps 8 rows" in ran.err
    assert rows_of(format_3 / "sweep/draws.csv")[:24:3] == before[::2]
    assert rows_of(format_3 / "sweep/draws-earlier-1.csv") == before


@pytest.fixture
def format_4(tmp_path):
    return shutil.copytree(ROOT / "tests/files/format-4", tmp_path / "stored")


@pytest.mark.slow_after(4)
@pytest.mark.parametrize(
    "name", ["outage", "deadline", "own", "neighbours", "compare/central_solver_fast", "compare/track_bits_4"]
)
def test_a_run_of_format_4_opens_whole_and_repeats(format_4, name):
    folder = format_4 / name
    written, run = json.loads((folder / "result.json").read_text(encoding="utf-8")), coordee.load_run(folder)
    stored_keys = written.keys() - {"input", "settings", "versions"}
    assert run.summary().items() >= {key: written[key] for key in stored_keys}.items()
    assert len(run.messages) == len(rows_of(folder / "messages.csv")) and run.history
    assert cli("report", folder).status == cli("trace", folder).status == 0
    own = {"own": ["--scheme", folder / "scheme.py"]}.get(name, [])
    again = cli("solve", folder, *own, "--json").json()
    for key in written.keys() & {"ee_nat_per_j_hz", "rounds", "coordination_time_s", "steady_bit_per_s"}:
        assert again[key] == pytest.approx(written[key])


def test_a_run_of_format_4_keeps_its_links_when_it_is_timed_again(format_4):
    written = json.loads((format_4 / "outage/result.json").read_text(encoding="utf-8"))
    (format_4 / "links.csv").unlink()
    retimed = coordee.load_run(format_4 / "outage", flops_per_s=1e8).summary()
    assert retimed["coordination_time_s"] == pytest.approx(written["coordination_time_s"])


@pytest.mark.slow
def test_a_tuned_sweep_of_format_4_opens_and_grows(format_4, without_plots, monkeypatch):
    monkeypatch.chdir(format_4)
    before, sweep = rows_of("sweep/draws.csv"), coordee.load_sweep("sweep")
    assert [row["tuned"] for row in sweep.tuned] == [row["tuned"] for row in rows_of("sweep/tuned.csv")]
    settings = ["cells=2", "users_per_cell=1,2", "antennas=2", "wiring=links.csv"]
    grid = ["--vary", "latency_s=0.001,0.01", "--scheme", "fast,central", "--tune", "--crossing", 0.9, "--seed", 7]
    sets = [word for setting in settings for word in ("--set", setting)]
    ran = cli("sweep", *sets, *grid, "--draws", 3, "--jobs", 1, "--out", "sweep")
    assert ran.status == 0, ran.err
    after = rows_of("sweep/draws.csv")
    assert len(after) == 12 and after[:8] == before
