"""What users stored must open in every later release. Never remake format-1/; add a folder for a new version."""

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
