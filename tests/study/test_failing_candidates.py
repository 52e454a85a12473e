"""Tuning drops a candidate that fails, and ends with an error only if all do."""

import numpy as np
import pytest

import coordee
from coordee.study.search import CandidateError, Scores, Search
from tests.support import cli, mpi_cli, rows_of, shared

SCHEME = """
import numpy as np
import coordee

own_settings = {{"share": coordee.OwnSetting({default}, tries=[0.01, 0.2, 0.9])}}

def station(node):
    share = node.settings["share"]
    node.start(node.cell.mrt() * share**0.5)
    if share > {limit}:
        {fault}
    yield from ()
"""
FAULTS = {
    "nan": "node.update(node.cell.mrt() * np.nan)",
    "power": "node.update(node.cell.mrt() * 3)",
    "exception": "1 / 0",
    "refusal": "raise coordee.InputError('too large a share')",
    "deadlock": "yield node.receive(1 - node.address)",
}


def command(folder, fault, default=0.01, limit=0.5):
    (folder / "mine.py").write_text(SCHEME.format(default=default, limit=limit, fault=FAULTS[fault]))
    scenario_flags = [
        "--set",
        "cells=2",
        "--set",
        "users_per_cell=1",
        "--set",
        "power_max_dbm=10",
    ]  # more power is better
    return ["sweep", *scenario_flags, "--scheme", folder / "mine.py", "--tune", "--draws", 2, "--out", folder / "out"]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("fault", "default"), [("nan", 0.9), *((fault, 0.01) for fault in FAULTS)])
def test_the_best_of_the_others_is_chosen(fault, default, tmp_path):
    ran = cli(*command(tmp_path, fault, default), "--jobs", 1)
    assert ran.status == 0 and "note: tuning dropped mine:share=0.9, which failed: " in ran.err
    assert [row["settings"] for row in rows_of(tmp_path / "out/tuned.csv")] == ["share=0.2"]


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["exception", "deadlock"])
@pytest.mark.parametrize("on_ranks", [True, False])
def test_also_on_ranks_and_in_other_processes(fault, on_ranks, tmp_path):
    given = [*command(tmp_path, fault), "--vary", "antennas=1,2,3"]
    ran = mpi_cli(3, *given) if on_ranks else cli(*given, "--jobs", 2)
    assert ran.status == 0 and ran.err.count("tuning dropped mine:share=0.9") == 1
    assert [row["settings"] for row in rows_of(tmp_path / "out/tuned.csv")] == ["share=0.2"] * 3


def test_it_is_an_error_if_all_fail(tmp_path):
    error = cli(*command(tmp_path, "exception", limit=0), "--jobs", 1).error(status=1)
    assert "every candidate failed while tuning mine" in error and "ZeroDivisionError" in error


@pytest.mark.slow
def test_the_shared_scheme_that_diverges(tmp_path, capsys):
    sweep = coordee.sweep(schemes=str(shared("faults/diverges.py")), tune=True, draws=3, jobs=1, out=tmp_path)
    assert "step=3" not in sweep.tuned[0]["settings"] and "dropped diverges:step=3.0" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("fails", "chosen"),
    [
        (lambda x, y, draws: x == 2 and draws > 2, {"x": 1, "y": 2}),  # the leader, on a later draw
        (lambda x, y, draws: (x, y) != (1, 1), {"x": 1, "y": 1}),  # all that differ from the start in one grid
    ],
)
def test_the_search_goes_on_whichever_candidates_fail(fails, chosen):
    def scores(candidate, draws):
        x, y = (dict(candidate).get(name, 0) for name in "xy")
        if fails(x, y, draws):
            raise CandidateError(candidate, "it diverged")
        return Scores(np.full(draws, 1.0 + x + y), np.ones(draws))

    search = Search([{"x": range(3)}, {"y": range(3)}], (2, 8), scores, lambda candidate: True)
    assert dict(search.choice(None)) == chosen and set(search.dropped.values()) == {"it diverged"}
