"""--tune, --tune-keeping, --crossing and a pinned reference."""

import json
import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import coordee
from coordee.settings.own import LARGEST_GRID
from coordee.study.crossings import crossing
from coordee.study.search import Scores, Search
from tests.support import ROOT, cli, mpi_cli, rows_of

# One link at a share of full power. `reals` are sent, and buy a little more of the share.
SCHEME = """
import numpy as np
import coordee

own_settings = {
    "share": coordee.OwnSetting(1.0, least=0, most=1, tries=[0.001, 0.01, 0.1, 0.2]),
    "reals": coordee.OwnSetting(8, tries=[2, 4]),
}

def station(node):
    share = node.settings["share"] * (0.7 if node.settings["reals"] == 2 else 1)
    node.start(node.cell.mrt() * share**0.5)
    yield node.send(coordee.CONTROLLER, x=np.ones(node.settings["reals"]))

def controller(node):
    yield node.receive(0)
"""
ONE_LINK = {"cells": 1, "users_per_cell": 1, "jobs": 1}


@pytest.fixture
def scheme(tmp_path):
    (tmp_path / "mine.py").write_text(SCHEME)
    return str(tmp_path / "mine.py")


def test_the_search_follows_a_ridge_and_spends_its_draws_on_the_good():
    noise, runs = np.random.default_rng(0).standard_normal((12, 12, 64)), {}

    def scores(candidate, count):
        x, y = (dict(candidate).get(name, 0) for name in "xy")
        runs[x, y] = max(runs.get((x, y), 0), count)
        return Scores(100 - 3 * (x - y) ** 2 - (x - 7) ** 2 + 0.5 * noise[x, y, :count], np.full(count, 1.0 + x + y))

    search = Search([{"x": range(12), "y": range(12)}], (2, 8, 64), scores, lambda candidate: True)
    assert dict(search.choice(None)) == {"x": 7, "y": 7}
    assert sum(runs.values()) < 0.2 * noise.size and runs[10, 0] == 2
    assert dict(search.choice(0.895)) == {"x": 4, "y": 4}


@pytest.mark.parametrize(("dip", "chosen"), [(99.9, 3), (50, 0)])
def test_the_search_looks_past_a_near_tie_but_not_past_a_clear_loss(dip, chosen):
    # The grid is large, so the first look skips the odd values and the peak at x = 3.
    merits = {0: 100, 2: dip, 3: 101}

    def scores(candidate, count):
        x = dict(candidate).get("x", 0)
        noise = (-1.0) ** np.arange(count) * (x == 2)
        return Scores(merits.get(x, 10) + noise, np.ones(count))

    search = Search([{"x": range(LARGEST_GRID + 1)}], (2, 8), scores, lambda candidate: True)
    assert dict(search.choice(None)) == {"x": chosen}


@pytest.mark.slow
def test_it_takes_the_most_efficient_then_the_cheapest_that_ties_or_keeps_the_share(scheme, tmp_path):
    grid = {"share": [0.001, 0.01, 0.1, 0.2, 1], "reals": [2, 4, 8]}
    every = coordee.sweep(schemes=scheme, vary=grid, draws=12, out=tmp_path / "all", **ONE_LINK)
    best = max(every, key=lambda row: row["ee_bit_per_j_mean"])
    assert (best["share"], best["reals"]) == (0.2, 4)
    tuned = coordee.sweep(schemes=scheme, tune=True, draws=12, out=tmp_path / "tuned", **ONE_LINK)
    assert (tuned[0]["scheme"], tuned[0]["ee_bit_per_j_mean"]) == ("mine", best["ee_bit_per_j_mean"])
    (row,) = rows_of(tmp_path / "tuned/tuned.csv")
    assert (row["tuned"], row["at_end_of_range"]) == (f"{scheme}:reals=4:share=0.2", "")
    again = coordee.sweep(schemes=row["tuned"], draws=12, out=tmp_path / "again", **ONE_LINK)
    assert again[0]["ee_bit_per_j_mean"] == best["ee_bit_per_j_mean"]
    (cheap,) = coordee.sweep(schemes=scheme, tune_keeping=0.9, draws=1, out=tmp_path / "cheap", **ONE_LINK).tuned
    assert "reals=2" in cheap["settings"] and cheap["at_end_of_range"] == "reals"
    (fixed,) = coordee.sweep(schemes=f"{scheme}:share=0.5", tune=True, draws=1, out=tmp_path / "fix", **ONE_LINK).tuned
    assert fixed["tuned"] == f"{scheme}:share=0.5:reals=2"


@pytest.mark.slow
def test_ranks_and_growing_give_the_same_files_and_tuning_cannot_be_switched(scheme, tmp_path):
    command = ["sweep", "--set", "cells=1", "--set", "users_per_cell=1", "--scheme", f"uncoordinated,{scheme}"]
    whole = [*command, "--tune", "--crossing", 0.5, "--vary", "power_max_dbm=30,60", "--draws", 3, "--out"]
    ran = mpi_cli(3, *whole, tmp_path / "ranks")
    assert ran.status == 0 and "tuned to" in ran.out and "reaches 50% of uncoordinated" in ran.out
    first = [*command, "--jobs", 1, "--vary", "power_max_dbm=60", "--draws", 2, "--out", tmp_path / "grown"]
    assert cli(*first, "--tune").status == 0
    assert "tuning was keeping the best, and is now off" in cli(*first).error()
    assert "is now keeping 0.9" in cli(*first, "--tune-keeping", 0.9).error()
    assert cli(*whole, tmp_path / "grown", "--jobs", 1).status == 0
    for name in ("draws.csv", "summary.csv", "tuned.csv", "crossings.csv"):
        assert (tmp_path / "ranks" / name).read_bytes() == (tmp_path / "grown" / name).read_bytes()
    assert json.loads((tmp_path / "ranks/sweep.json").read_text())["format_version"] == 4
    _, weak, _, strong = coordee.load_sweep(tmp_path / "ranks").tuned
    assert "share=1.0" in weak["settings"] and "share=0.01" in strong["settings"]
    assert "share" not in weak["at_end_of_range"]  # 1 is its limit


def test_a_files_draws_are_divided_or_too_few(scheme, tmp_path):
    channels = np.stack([coordee.load_problem(cells=1, users_per_cell=1, draw=draw).channels for draw in range(20)])
    for name, array in {"many": channels, "few": channels[:5]}.items():
        np.save(tmp_path / f"{name}.npy", array)

    def run(name, *flags):
        given = [tmp_path / f"{name}.npy", "--axes", "draw,bs,user,antenna", "--scheme", scheme, "--jobs", 1]
        return cli("sweep", *given, "--tune", *flags, "--out", tmp_path / "out")

    assert "5 draws, too few to tune on" in run("few").error()
    assert "ask for at most 15" in run("many", "--draws", 16).error()
    assert "the last 5 are for tuning" in run("many").err
    assert [row["draw"] for row in coordee.load_sweep(tmp_path / "out").draws] == list(range(15))
    with pytest.raises(coordee.InputError, match="1 draw, too few"):
        coordee.sweep(coordee.load_problem(), tune=True, draws=3, out=tmp_path / "one")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--tune-keeping", "99"], "such as 0.99"),
        (["--tune-keeping", "nan"], "such as 0.99"),
        (["--crossing", "85", "--vary", "bits=2,4"], "such as 0.9"),
        (["--crossing", "0.9"], "first varied setting"),
        (["--crossing", "0.9", "--vary", "topology=star,mesh"], "two numbers"),
        (["--crossing", "0.9", "--vary", "bits=2,4", "--scheme", "fast"], "needs a reference"),
        (["--vary", "bits=2,4", "--scheme", "fast:bits=3"], "no scheme leaves it free"),
    ],
)
def test_what_cannot_be_done_is_refused_before_any_work(flags, cause, tmp_path):
    assert cause in cli("sweep", "--scheme", "paper,fast", *flags, "--draws", 2, "--out", tmp_path / "out").error()
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_pinned_reference_and_its_crossing(tmp_path):
    deltas, schemes = [0.3, 1e-3, 0.03], "paper:delta=0.001,paper"
    sweep = coordee.sweep(schemes=schemes, vary={"delta": deltas}, crossing=0.99, draws=40, out=tmp_path)
    assert len({row["ee_bit_per_j_mean"] for row in sweep[::2]}) == 1
    ratios = {row["delta"]: row["ee_ratio"] for row in sweep[1::2]}
    pinned, found = coordee.load_sweep(tmp_path).crossings
    assert (pinned["verdict"], found["verdict"]) == ("stays above", "falls below") and ratios[0.001] == 1
    at_value = np.interp(np.log(found["value"]), np.log(sorted(deltas)), [ratios[each] for each in sorted(deltas)])
    assert at_value == pytest.approx(0.99) and found["low"] < found["value"] < found["high"]
    marks = [line for line in sweep.plot_ratio().axes[0].lines if line.get_markerfacecolor() == "white"]
    assert [line.get_xydata().tolist() for line in marks] == [[[found["value"], 99]]]
    assert sweep.find_crossings(2)[1]["verdict"] == "stays below"


@pytest.mark.slow
def test_the_interval_covers_a_known_crossing_about_as_often_as_it_should():
    """Each draw has a level and a slope of its own, as channels give it, and the mean falls through 0 at 2.6."""
    random, values, covered = np.random.default_rng(1), np.arange(1.0, 6.0), []
    for _ in range(1000):
        level, slope = random.normal(0, 0.8, (12, 1)), random.normal(1, 0.3, (12, 1))
        margins = level + slope * (2.6 - values) + random.normal(0, 0.2, (12, 5))
        half, step_half = (stats.sem(each) * stats.t.ppf(0.975, 11) for each in (margins, np.diff(margins)))
        found = crossing(values.tolist(), margins.mean(axis=0), half, step_half)
        covered.append(found["low"] <= 2.6 <= found["high"])
    assert 0.93 < np.mean(covered) < 0.97
    wide = crossing([1, 2], np.array([0.1, -1.0]), np.array([0.5, 0.5]), np.array([0.1]))
    assert wide["low"] == -math.inf and not wide["is_certain"]


@pytest.mark.slow
def test_plots_read_in_milliseconds_draw_once_and_tell_two_calls_apart(tmp_path):
    vary, ax = {"latency_s": [0.0004, 0.002, 0.005], "bits": [4, 8]}, Figure().subplots()
    one, other = (
        coordee.sweep(schemes="fast,leakage", vary=vary, draws=3, seed=seed, out=tmp_path / f"seed-{seed}")
        for seed in (1, 2)
    )
    one.plot(ax=ax)
    assert "(ms)" in ax.get_xlabel() and [each.get_text() for each in ax.get_xticklabels()] == ["0.4", "2", "5"]
    assert sum("Leakage" in text.get_text() for text in ax.get_legend().get_texts()) == 1
    other.plot(ax=ax)
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    styles = {(each[0].get_color(), each[0].get_linestyle(), each[0].get_marker()) for each in ax.containers}
    assert len(set(labels)) == len(styles) == 6 and "Leakage-based (seed-2)" in labels

    figure = one.plot_tradeoff()
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts if text.get_visible()]
    assert 0 < len(boxes) < 6 and all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_papers_scheme_tuned_keeps_its_efficiency_on_a_fraction_of_the_bits(tmp_path):
    written = coordee.sweep(draws=300, out=tmp_path / "written")[0]
    tuned = coordee.sweep(tune_keeping=0.99, draws=300, out=tmp_path / "tuned")[0]
    assert tuned["ee_bit_per_j_mean"] > 0.99 * written["ee_bit_per_j_mean"]
    assert tuned["signalling_bits_with_headers_mean"] < 3e5


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_central_fits_a_thin_link_and_leakage_matches_a_fixed_price(tmp_path):
    scenario = {"duration_s": 0.4, "draws": 8, "latency_s": 0.001, "rate_bit_per_s": 1e6}
    (tuned,) = coordee.sweep("hotspot", schemes="central", tune=True, out=tmp_path / "tuned", **scenario)
    picked = "central:solver=fast:predict=true:bits=12:period_s=0.002"
    (by_hand,) = coordee.sweep("hotspot", schemes=picked, out=tmp_path / "picked", **scenario)
    assert tuned["busiest_link_load_mean"] <= 1 and tuned["ee_bit_per_j_mean"] > 0.995 * by_hand["ee_bit_per_j_mean"]

    scenario |= {"users_per_cell": 4, "load": 0.3, "speed_kmh": 3}
    example = f"{ROOT / 'docs/examples/neighbours.py'}:price=0.03"
    _, uncoordinated = coordee.sweep(
        "macro", schemes=[example, "leakage"], tune=True, out=tmp_path / "silent", **scenario
    )
    assert uncoordinated["ee_ratio"] > 0.995
