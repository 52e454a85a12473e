"""A sweep keeps every finished draw under its own name, whatever happens to the folder."""

import csv
import json
import os
import shutil
import signal
import sys
import time
import warnings

import numpy as np
import pytest

import coordee
from tests.support import ROOT, cli, finish, on_ranks, rows_of, start

pytestmark = pytest.mark.usefixtures("without_plots")
SMALL = {"cells": 2, "users_per_cell": 1, "jobs": 1}
GRID = {"vary": {"power_max_dbm": [46, 30], "warm_start": [False]}, "schemes": "uncoordinated,paper:max_rounds=2"}
SILENT = "def station(node):\n    node.start(node.cell.mrt() * {})\n"


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def write_rows(path, rows, encoding="utf-8", **dialect):
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, **dialect).writerows(rows)


def test_cells_follow_the_stored_header_and_rows_that_did_not_are_recognised(tmp_path):
    usual = {"schemes": "admm:max_rounds=1", "out": tmp_path} | SMALL
    coordee.sweep(vary={"loss": [0.3], "bits": [3, 30]}, draws=1, **usual)
    sweep = coordee.sweep(vary={"bits": [3, 30], "loss": [0.3]}, draws=2, **usual)
    assert [(row["loss"], row["bits"]) for row in rows_of(tmp_path / "draws.csv")] == [("0.3", "3"), ("0.3", "30")] * 2
    header, *rows = csv.reader((tmp_path / "draws.csv").read_text().splitlines())
    write_rows(tmp_path / "draws.csv", [header, *rows[:2], *([b, a, *rest] for a, b, *rest in rows[2:])])
    assert coordee.load_sweep(tmp_path).draws == sweep.draws


def as_excel(cell):
    return {"True": "TRUE", "False": "FALSE"}.get(cell, cell.removesuffix(".0").replace("e-", "E-"))


@pytest.mark.lowest
@pytest.mark.parametrize("saved", ["by scheme", "within each draw", "Excel", "German Excel"])
def test_rows_are_known_by_their_own_point_scheme_and_draw(tmp_path, saved):
    made = coordee.sweep(draws=3, out=tmp_path / "sorted", **GRID, **SMALL)
    expected, path = (list(made), made.draws), tmp_path / "sorted/draws.csv"
    header, *rows = csv.reader(path.read_text().splitlines())
    rows.sort(key=lambda row: (row[3], row[2]) if saved == "within each draw" else row[2])
    rows, dialect = [header, *rows], {"lineterminator": "\n"}
    if "Excel" in saved:
        rows, dialect = [["note", *map(as_excel, row[::-1])] for row in rows], {"encoding": "utf-8-sig"}
    if "German" in saved:
        rows = [[cell.replace(".", ",").replace("TRUE", "WAHR") for cell in row] for row in rows]
        dialect["delimiter"] = ";"
    write_rows(path, rows, **dialect)
    users = path.read_bytes().rstrip()
    path.write_bytes(users)

    loaded = coordee.load_sweep(path.parent)
    np.testing.assert_equal((list(loaded), loaded.draws), expected)
    assert path.read_bytes() == users
    resumed, fresh = (coordee.sweep(draws=4, out=tmp_path / name, **GRID, **SMALL) for name in ("sorted", "fresh"))
    assert resumed.draws == fresh.draws and path.with_name("draws-earlier-1.csv").read_bytes() == users


@pytest.mark.parametrize(
    ("edit", "said"),
    [
        (lambda lines: lines[:2] + lines[3:], "the row of 46.0,False,paper:max_rounds=2 in draw 0 is missing"),
        (lambda lines: [*lines, lines[1]], "line 10 repeats the row on line 2"),
        (lambda lines: [*lines[:4], lines[4].replace("30.0", "31.0"), *lines[5:]], "line 5 is no row of this sweep"),
        (lambda lines: [lines[0].replace("rounds", "turns"), *lines[1:]], "lacks the column rounds"),
    ],
)
def test_rows_that_cannot_be_placed_are_named(tmp_path, edit, said):
    coordee.sweep(draws=2, out=tmp_path, **GRID, **SMALL)
    (tmp_path / "draws.csv").write_text("".join(edit((tmp_path / "draws.csv").read_text().splitlines(True))))
    before = files(tmp_path)
    for attempt in (coordee.load_sweep, lambda out: coordee.sweep(draws=3, out=out, **GRID, **SMALL)):
        with pytest.raises(coordee.InputError, match=said):
            attempt(tmp_path)
    assert files(tmp_path) == before


@pytest.mark.parametrize("draws", [2, 3])
def test_a_stopped_sweep_ends_at_any_count_from_its_finished_draws_up(tmp_path, draws):
    usual = {"schemes": "fast:delay_rounds=1", "precoders": True} | SMALL
    stopped, fresh = tmp_path / "stopped", tmp_path / "fresh"
    coordee.sweep(draws=4, out=stopped, **usual)
    (stopped / "sweep.json").write_text(json.dumps(json.loads((stopped / "sweep.json").read_text()) | {"draws": 10**6}))
    (stopped / "draws.csv").write_text("".join((stopped / "draws.csv").read_text().splitlines(True)[:3]))
    with pytest.raises(coordee.InputError, match="has finished 2 draws"):
        coordee.sweep(draws=1, out=stopped, **usual)
    for folder in (stopped, fresh):
        coordee.sweep(draws=draws, out=folder, **usual)
    assert files(stopped) == files(fresh)


STUCK = """
import pathlib, time

def station(node):
    with open("solved", "a") as file:
        print(node.options.draw, file=file)
    time.sleep(0.6 * pathlib.Path("stuck").exists())
    while node.options.draw == 2 and pathlib.Path("stuck").exists():
        time.sleep(0.05)
"""


@pytest.mark.slow
@pytest.mark.parametrize("workers", ["one", "processes", "ranks"])
def test_every_slow_draw_is_kept_even_behind_one_that_never_ends(tmp_path, workers):
    (tmp_path / "slow.py").write_text(STUCK)
    (tmp_path / "stuck").touch()
    sweep = ["coordee", "sweep", "--scheme", "slow.py", "--set", "cells=1", "--draws", 10, "--out", "s"]
    command = on_ranks(3, *sweep) if workers == "ranks" else [*sweep, "--jobs", 1 + (workers == "processes")]
    process, table, deadline = start(command, cwd=tmp_path), tmp_path / "s/draws.csv", time.monotonic() + 60

    def kept():
        in_table = table.read_text().count("\n") - 1 if table.exists() else 0
        return {*range(in_table), *(int(path.stem.split("-")[-1]) for path in tmp_path.glob("s/.partial-draw-*"))}

    while len(kept()) < (2 if workers == "one" else 4) and time.monotonic() < deadline:
        time.sleep(0.05)
    os.kill(process.pid, signal.SIGINT)
    assert finish(process).status != 0
    finished = kept()
    assert finished >= {0, 1} and len(finished) >= (2 if workers == "one" else 4)
    (tmp_path / "stuck").unlink()
    (tmp_path / "solved").unlink()
    assert finish(start(command, cwd=tmp_path)).status == 0
    assert sorted(map(int, (tmp_path / "solved").read_text().split())) == sorted(set(range(10)) - finished)
    assert [int(row["draw"]) for row in rows_of(table)] == list(range(10)) and not list(tmp_path.glob("s/.*"))


KILLED = """
import itertools, os, shutil, sys
from coordee.cli.main import main
moves, move = itertools.count(), shutil.move
shutil.move = lambda *ends: os._exit(9) if next(moves) == int(sys.argv[1]) else move(*ends)
main(sys.argv[2:])
"""


@pytest.mark.parametrize(("moves", "then"), [(0, "load"), (1, "resume"), (3, "load"), (5, "resume")])
@pytest.mark.slow_after(1)
def test_the_next_command_finishes_a_swap_that_was_killed(tmp_path, moves, then):
    sweep = ["sweep", "--scheme", "admm:max_rounds=1", "--draws", 1, "--jobs", 1, "--vary"]
    grown, fresh = tmp_path / "grown", tmp_path / "fresh"
    assert cli(*sweep, "bits=4", "--out", grown).status == cli(*sweep, "bits=4,8", "--out", fresh).status == 0
    assert finish(start([sys.executable, "-c", KILLED, moves, *sweep, "bits=4,8", "--out", grown])).status == 9
    if then == "load":
        assert len(coordee.load_sweep(grown)) == 2
    else:
        assert "half replaced" in cli(*sweep, "bits=4,8", "--out", grown).err
    assert {name: text for name, text in files(grown).items() if name != ".partial-lock"} == files(fresh)


def test_the_same_holds_for_a_run_that_is_overwritten(tmp_path):
    solve = ["solve", "--out", tmp_path / "run", "--overwrite", "--scheme"]
    cli(*solve, "leakage", "--mat")
    assert finish(start([sys.executable, "-c", KILLED, 4, *solve, "fast"])).status == 9
    assert coordee.load_run(tmp_path / "run").summary()["scheme"] == "fast"
    assert not (tmp_path / "run/result.mat").exists() and not list(tmp_path.rglob(".*"))


@pytest.mark.slow
def test_undefined_values_are_blank_left_out_of_means_and_counted(tmp_path):
    scenario = ["--set", "duration_s=0.02", "--vary", "load=0.02,1e-9", "--draws", 12, "--jobs", 1]
    ran = cli("sweep", "hotspot", "--scheme", "leakage,track", *scenario, "--out", tmp_path)
    assert ran.status == 0 and "nan" not in ran.out and "in 12 draws, no user is active" in ran.err
    leakage, track = ([r for r in rows_of(tmp_path / "draws.csv")[n::4] if float(r["ee_bit_per_j"])] for n in (0, 1))
    _, some, _, none = rows_of(tmp_path / "summary.csv")
    shares = [float(t["ee_bit_per_j"]) / float(r["ee_bit_per_j"]) for r, t in zip(leakage, track, strict=True)]
    assert 0 < len(track) == int(some["jain_index_draws"]) == int(some["ee_share_draws"]) < 12
    assert float(some["jain_index_mean"]) == pytest.approx(np.mean([float(row["jain_index"]) for row in track]))
    assert float(some["ee_share_mean"]) == pytest.approx(np.mean(shares))
    assert {none[name] for name in ("jain_index_mean", "least_rate_bit_per_s_mean", "ee_ratio", "ee_share_min")} == {""}
    assert {row["jain_index"] for row in rows_of(tmp_path / "draws.csv")[3::4]} == {""}


def test_format_3_wrote_them_as_0():
    sweep = coordee.load_sweep(ROOT / "tests/files/format-3/sweep")
    assert sweep[0]["jain_index_draws"] == sweep[0]["least_rate_bit_per_s_draws"] < 2 == sweep[-1]["jain_index_draws"]


def test_a_refusal_after_an_edit_names_the_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("# " + "long " * 30 + "\nimport helper\n" + SILENT.format(0.1))
    (tmp_path / "helper.py").write_text("x = 1\n")
    for name, text in {
        "h0.csv": "-80,-90\n-95,-85\n",
        "h1.csv": "-80,-91\n-95,-85\n",
        "busy.csv": "1,1\n1,0\n",
    }.items():
        (tmp_path / name).write_text(text)
    sweep = ["sweep", "h0.csv", "h1.csv", "--axes", "draw,bs,user", "--values", "db", "--busy", "busy.csv"]
    sweep += ["--scheme", "mine.py", "--jobs", 1, "--out", "s"]
    assert cli(*sweep).status == 0
    for name in ("mine.py", "helper.py", "h1.csv", "busy.csv"):
        text = (tmp_path / name).read_text()
        (tmp_path / name).write_text(text.replace("1", "0", 1))
        assert f"{name} has changed" in cli(*sweep).error()
        (tmp_path / name).write_text(text)
    assert "is read differently" in cli(*sweep, "--conjugate").error()


def test_odd_names_keep_their_own_files_legends_and_reference(tmp_path):
    shares = {"_n": 0.1, "=n": 0.2, "a b": 0.3, "a_b": 0.4, "A_b": 0.5, "方案": 0.6}
    for name, share in shares.items():
        (tmp_path / f"{name}.py").write_text(SILENT.format(share))
    schemes, out = [tmp_path / f"{name}.py" for name in shares], tmp_path / "s"
    coordee.sweep(schemes=schemes, reference="=n", precoders=True, draws=1, out=out, **SMALL)
    assert len({np.load(path).tobytes() for path in out.glob("precoders-*")}) == len(shares)
    loaded = coordee.load_sweep(out)
    assert loaded[1]["reference"] == "=n" and loaded[1]["ee_ratio"] == 1
    figure = loaded.plot()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == list(shares)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure._repr_png_()
    assert [str(each.message)[:24] for each in caught] == ["the plots' font lacks 方案"]


def test_only_rows_that_a_correction_changes_are_solved_again(tmp_path):
    folder = shutil.copytree(ROOT / "tests/files/format-3", tmp_path / "stored")
    sizes = ["--set", "cells=2", "--set", "users_per_cell=1,2", "--set", "antennas=2", "--jobs", 1]
    ran = cli(
        "sweep",
        *sizes,
        "--vary",
        "bits=4,8",
        "--scheme",
        "admm,fast",
        "--history",
        "--draws",
        3,
        "--out",
        folder / "history",
    )
    assert ran.status == 0 and "earlier release" not in ran.err
    for number, settings in enumerate(
        [{"min_rate_bit_per_s": 1e6}, {"header_bytes": 93, "links.controller-bs0": "dsl"}]
    ):
        coordee.sweep(schemes="fast", delay_rounds=1, draws=1, out=tmp_path / str(number), **settings, **SMALL)
        assert json.loads((tmp_path / f"{number}/sweep.json").read_text())["revisions"] == {"fast": 3}
