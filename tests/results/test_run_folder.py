import json
from collections import Counter

import numpy as np
import pytest

import coordee
from coordee.inputs.problem_file import write_problem
from coordee.results import run_folder
from tests.support import EXAMPLE, cli, efficiency_of, ragged_problem, rows_of

FAST = ["solve", "--scheme", "fast"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_files_agree_with_one_another(tmp_path):
    summary = cli("solve", "--out", tmp_path, "--json").json()
    stored = json.loads((tmp_path / "result.json").read_text())
    assert stored.items() >= summary.items() and stored["versions"]["coordee"] == coordee.__version__
    problem, precoders = coordee.load_problem(tmp_path / "problem.npz"), np.load(tmp_path / "precoders.npz")
    assert efficiency_of(problem, precoders["precoders"]) == pytest.approx(summary["ee_nat_per_j_hz"], rel=1e-12)

    totals = Counter()
    for row in rows_of(tmp_path / "messages.csv"):
        totals.update({(row["phase"], unit): int(row.get(unit, 1)) for unit in ("messages", "reals", "bits")})
    assert len(totals) == 9
    assert totals == {(phase, unit): summary["traffic"][phase][unit] for phase, unit in totals}
    history = rows_of(tmp_path / "history.csv")
    assert [int(row["round"]) for row in history] == list(range(1, summary["rounds"] + 1))
    assert int(history[-1]["signalling_bits"]) == totals["signalling", "bits"]
    assert coordee.load_run(tmp_path).summary() == summary


def test_a_run_folder_repeats_its_run(tmp_path):
    impaired = ["--set", "loss=0.2", "--set", "bits=6", "--set", "links.controller-bs1=dsl", "--seed", "7"]
    first = cli(*FAST, "small-cell", *impaired, "--out", tmp_path / "a", "--json").json()
    assert cli("solve", tmp_path / "a", "--out", tmp_path / "b", "--json").json() == first
    assert contents(tmp_path / "a")["messages.csv"] == contents(tmp_path / "b")["messages.csv"]


def test_code_in_a_run_folder_runs_only_when_asked(tmp_path):
    first = cli("solve", "--scheme", EXAMPLE, "--out", tmp_path, "--json").json()
    assert "add --scheme" in cli("solve", tmp_path).error()
    again = cli("solve", tmp_path, "--scheme", tmp_path / "scheme.py", "--json").json()
    assert again["ee_nat_per_j_hz"] == first["ee_nat_per_j_hz"]


@pytest.mark.parametrize("seed", range(5))
def test_a_problem_file_keeps_every_field(tmp_path, seed):
    write_problem(tmp_path / "p.npz", ragged_problem(seed))
    np.testing.assert_equal(coordee.load_problem(tmp_path / "p.npz").fields(), ragged_problem(seed).fields())


def test_a_run_is_overwritten_only_when_asked_and_a_users_file_never(tmp_path):
    cli(*FAST, "--out", tmp_path)
    before = contents(tmp_path)
    assert "--overwrite" in cli(*FAST, "--seed", 1, "--out", tmp_path).error()
    (tmp_path / "notes.txt").write_bytes(b"mine")
    assert "notes.txt" in cli(*FAST, "--seed", 1, "--out", tmp_path, "--overwrite").error()
    assert contents(tmp_path) == before | {"notes.txt": b"mine"}
    (tmp_path / "notes.txt").unlink()
    assert cli(*FAST, "--seed", 1, "--out", tmp_path, "--overwrite").status == 0
    assert contents(tmp_path)["result.json"] != before["result.json"]


def test_a_failed_write_leaves_the_old_run_and_nothing_else(tmp_path, monkeypatch):
    def fill_disk(*arguments):
        raise OSError(28, "No space left on device")

    cli(*FAST, "--out", tmp_path / "run")
    before = contents(tmp_path / "run")
    monkeypatch.setattr(run_folder, "write_csv", fill_disk)
    for name in ("run", "new"):
        assert "No space left" in cli(*FAST, "--seed", 1, "--out", tmp_path / name, "--overwrite").error(1)
    assert [path.name for path in tmp_path.iterdir()] == ["run"] and contents(tmp_path / "run") == before


def test_a_damaged_or_future_run_folder_is_named(tmp_path):
    assert "no result.json" in cli("report", tmp_path).error()
    cli(*FAST, "--out", tmp_path)
    (tmp_path / "log.npz").write_bytes(contents(tmp_path)["log.npz"][:500])
    assert "log.npz: the file is truncated" in cli("report", tmp_path).error()
    (tmp_path / "result.json").write_text('{"format_version": 9}')
    assert "format_version 9 is newer" in cli("report", tmp_path).error()
