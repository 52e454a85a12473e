"""Sweeps that open again, grow, and keep their history."""

import shutil

import numpy as np
import pytest
from scipy import stats

import coordee
from coordee.study import evaluation
from tests.support import ROOT, cli, rows_of

SMALL = {"cells": 2, "users_per_cell": 1, "jobs": 1}


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_sweep_opens_as_it_was_returned(tmp_path, without_plots):
    vary = {"users_per_cell": [1, [1, 2]], "backhaul": ["dsl", "fibre"]}
    made = coordee.sweep(
        vary=vary, schemes="fast,leakage", reference="leakage", cells=2, draw=3, draws=3, jobs=1, out=tmp_path
    )
    loaded = coordee.load_sweep(tmp_path)
    np.testing.assert_equal(
        [*loaded, loaded.varied, loaded.rates, loaded.draws], [*made, made.varied, made.rates, made.draws]
    )
    truth = coordee.solve("macro", "fast", cells=2, users_per_cell=[1, 2], backhaul="fibre", draw=5).summary()
    row = loaded.draws[-2]
    assert (row["users_per_cell"], row["draw"], row["converged"], row["rounds"]) == ("[1, 2]", 5, True, truth["rounds"])
    assert row["ee_bit_per_j"] == pytest.approx(truth["ee_bit_per_j"]) and len(row["user_rates_bit_per_s"]) == 3

    (tmp_path / "draws.csv").write_bytes((tmp_path / "draws.csv").read_bytes()[:-30])
    with pytest.warns(UserWarning, match="finished 2 of its 3 draws"):
        assert len(coordee.load_sweep(tmp_path).draws) == 16
    with pytest.raises(coordee.InputError, match="not a sweep folder"):
        coordee.load_sweep(tmp_path / "nothing")


@pytest.mark.parametrize("version", [1, 2])
def test_folders_of_every_format_open_and_plot(version):
    folder = ROOT / f"tests/files/format-{version}"
    sweep, comparison = coordee.load_sweep(folder / "sweep"), coordee.load_comparison(folder / "compare")
    for row, written in zip(sweep, rows_of(folder / "sweep/summary.csv"), strict=True):
        numbers = {name: float(text or "nan") for name, text in written.items() if name not in ("scheme", "reference")}
        assert {name: row[name] for name in numbers} == pytest.approx(numbers, nan_ok=True)
    assert [row["ee_bit_per_j"] for row in sweep.draws] == [
        float(row["ee_bit_per_j"]) for row in rows_of(folder / "sweep/draws.csv")
    ]
    assert [row["scheme"] for row in comparison.table] == [
        row["scheme"] for row in rows_of(folder / "compare/compare.csv")
    ]
    for plot in (sweep.plot, sweep.plot_ratio, sweep.plot_tradeoff, comparison.plot, comparison.plot_kinds):
        assert plot().axes[0].has_data()
    assert "Mbit/J" in sweep._repr_html_() and "Mbit/J" in repr(comparison)


@pytest.mark.parametrize("precoders", [False, True])
@pytest.mark.slow_after(1)
def test_a_grown_sweep_solves_only_what_is_new_and_equals_a_fresh_one(tmp_path, monkeypatch, without_plots, precoders):
    usual = SMALL | {"precoders": precoders, "bits": 6}
    larger = {"vary": {"power_max_dbm": [20, 30, 46]}, "schemes": "leakage,fast,global:gap=0.1", "draws": 4} | usual
    coordee.sweep(vary={"power_max_dbm": [46, 30]}, schemes="fast", draws=3, out=tmp_path / "grown", **usual)
    before, solved, solve = files(tmp_path / "grown"), [], evaluation.Evaluator.solve

    def counting(self, case, problem, draws, *rest):
        solved.extend((case.point["power_max_dbm"], case.entry.label, draw) for draw in draws)
        if len(solved) == 7 + 1:
            raise KeyboardInterrupt
        return solve(self, case, problem, draws, *rest)

    monkeypatch.setattr(evaluation.Evaluator, "solve", counting)
    monkeypatch.setattr("coordee.study.tasks._GROWTH", 1)
    with pytest.raises(KeyboardInterrupt):
        coordee.sweep(out=tmp_path / "grown", **larger)
    assert all((tmp_path / "grown" / name).read_bytes() == content for name, content in before.items())
    coordee.sweep(out=tmp_path / "grown", **larger)
    assert len(solved) - 1 == len(set(solved)) == 4 * 9 - 3 * 2
    coordee.sweep(out=tmp_path / "fresh", **larger)
    assert files(tmp_path / "grown") == files(tmp_path / "fresh")


def test_an_earlier_releases_sweep_grows_and_its_rows_are_kept(tmp_path, without_plots):
    folder = shutil.copytree(ROOT / "tests/files/format-2", tmp_path / "stored")
    before = (folder / "sweep/draws.csv").read_bytes()
    grid = ["--vary", "latency_s=0.001,0.002,0.003", "--scheme", "genie,track,leakage", "--precoders", "--jobs", 1]
    for name in ("sweep", "fresh"):
        assert cli("sweep", folder / "scenario.toml", *grid, "--draws", 2, "--out", folder / name).status == 0
    assert files(folder / "sweep").items() >= (files(folder / "fresh") | {"draws-earlier-1.csv": before}).items()


def test_a_setting_that_the_first_scheme_overrides_cannot_change(tmp_path, without_plots):
    coordee.sweep(schemes="fast:bits=4,central", bits=6, draws=1, out=tmp_path, **SMALL)
    with pytest.raises(coordee.InputError, match="bits was 6, and is now 8"):
        coordee.sweep(schemes="fast:bits=4,central", bits=8, draws=2, out=tmp_path, **SMALL)


def test_the_history_gives_the_mean_of_each_runs_own_progress(tmp_path):
    sweep = coordee.sweep(schemes="admm,leakage", history=True, draws=3, out=tmp_path, **SMALL)
    runs = [coordee.solve("macro", "admm", cells=2, users_per_cell=1, draw=draw) for draw in range(3)]
    by_rounds, by_bits = (axes.lines[0].get_ydata() for axes in sweep.plot_convergence().axes)
    after_two = [max(row["ee_nat_per_j_hz"] for row in run.history[:2]) * 10 / np.log(2) for run in runs]
    assert by_rounds[2] == pytest.approx(np.mean(after_two), rel=1e-5)
    assert by_rounds[-1] == by_bits[-1] == pytest.approx(sweep[0]["ee_bit_per_j_mean"] / 1e6)
    kinds = coordee.load_sweep(tmp_path).stored.mean_bits_by_kind()[0]
    assert sum(kinds.values()) == pytest.approx(sweep[0]["signalling_bits_with_headers_mean"])
    assert kinds["headers"] == pytest.approx(320 * sweep[0]["signalling_messages_mean"])
    assert (tmp_path / "convergence.png").exists() and (tmp_path / "kinds.png").exists()


@pytest.mark.slow
def test_the_map_names_each_schemes_best_and_ties_by_the_paired_interval(tmp_path):
    schemes, vary = "genie,fast:max_rounds=1,fast,leakage", {"power_max_dbm": [0, 46], "antennas": [1, 4]}
    sweep = coordee.sweep(vary=vary, schemes=schemes, draws=6, out=tmp_path, **SMALL)
    each = np.reshape([row["ee_bit_per_j"] for row in sweep.draws], (6, 4, 4)).transpose(1, 2, 0)
    for row, (genie, brief, whole, leakage) in zip(sweep.winners, each, strict=True):
        fast = max(brief, whole, key=np.mean)
        low, high = stats.ttest_rel(fast, leakage).confidence_interval()
        assert row["winner_share"] == pytest.approx(max(fast.mean(), leakage.mean()) / genie.mean())
        assert row["winner"] == ("fast" if fast.mean() >= leakage.mean() else "leakage")
        assert bool(row["tied_with"]) == (not low > 0 and not high < 0)
    assert {bool(row["tied_with"]) for row in sweep.winners} == {False, True}
    texts = "".join(text.get_text() for text in sweep.plot_map().axes[0].texts)
    assert texts.count("≈") == sum(bool(row["tied_with"]) for row in rows_of(tmp_path / "map.csv"))
