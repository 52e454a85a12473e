"""Time-varying runs: what is scored, when answers take effect, and that nothing outruns the backhaul."""

import math

import numpy as np
import pytest

import coordee
from coordee.schemes import registry, track
from tests.environment.test_fading import series
from tests.support import EXAMPLE, ROOT, cli, gaussian, mpi_cli, powers_of, rates_of, rows_of

GOSSIP = ROOT / "docs/examples/gossip.py"
AXES = {"axes": "time,bs,user,antenna", "serving": [0, 0, 1, 1, 2, 2]}
MOVING = series(coordee.load_problem(draw=3), speed_kmh=30, duration_s=0.06)
LOOSE = {"delta": 1.0, "epsilon": 0.1}  # so that several answers fit into a short run


def run(scheme, channels=MOVING, **settings):
    return coordee.solve(channels, scheme, **AXES, **settings)


def changes(result):
    """Return the slots in which any precoder changes."""
    return (1 + np.flatnonzero(np.diff(result.precoders_by_slot, axis=0).any(axis=(1, 2)))).tolist()


CAUSAL = [(name, {}) for name in registry.BUILT_IN if name not in ("genie", "global")] + [
    (EXAMPLE, {"bits": 4}),
    (GOSSIP, {}),
    *((name, {"bits": 4}) for name in ("paper", "fast", "track")),
    ("fast", {"bits": 3, "topology": "mesh", "csi_error_db": -10}),
    ("track", {"bits": 4, "topology": "mesh", "csi_error_db": -10, "csi_delay_s": 0.002, "jitter_s": 0.001}),
]


@pytest.mark.parametrize(("scheme", "settings"), CAUSAL)
@pytest.mark.slow_after(4)
def test_nothing_outruns_the_backhaul(scheme, settings):
    latency_slots = 2 if scheme in ("central", "track", GOSSIP) else 0.5
    loose = {name: value for name, value in LOOSE.items() if name in registry.find(scheme).accepts.settings}
    settings = settings | loose | {"latency_s": latency_slots * 1e-3} | ({"starts": 1} if scheme == "optimum" else {})
    if scheme in (
        "optimum",
        "power-random",
        EXAMPLE,
    ):  # a random start or a fixed one shows no channel, but an answer does
        settings |= {"max_rounds": 1}
    usual = run(scheme, **settings).precoders_by_slot
    for slot in (0, 20):
        gain = MOVING.copy()
        gain[slot:, 1] *= 30
        differs = (run(scheme, gain, **settings).precoders_by_slot != usual).any(axis=2)
        assert differs.any()
        assert not differs[:slot].any()
        assert not differs[: slot + math.ceil(latency_slots), [0, 1, 4, 5]].any()


@pytest.mark.parametrize("scheme", ["paper", "fast"])
@pytest.mark.slow
def test_a_static_runs_first_messages_know_nothing_of_other_channels(scheme):
    def first_values(gain):
        problem = coordee.load_problem()
        problem = problem.replace(channels=problem.channels * np.array([1, gain, 1])[:, None, None])
        result = coordee.solve(problem, scheme, bits=4)
        assert result.summary()["traffic"]["signalling"]["bits_by_kind"]["range"] > 0
        ledger = result._record.ledger
        return ledger.values_of(np.flatnonzero(ledger.counted() & (ledger["sender"] == 0))[0])

    np.testing.assert_equal(first_values(1), first_values(30))


def test_the_score_is_rate_over_energy_on_the_true_channels():
    result = run("track", warmup_s=0.01, csi_error_db=-10)
    problem, summary = coordee.load_problem(MOVING, **AXES), result.summary()
    scored = list(zip(MOVING, result.precoders_by_slot, strict=True))[10:]
    rates = np.mean([rates_of(problem.replace(channels=h), w) for h, w in scored], axis=0)
    power_w = np.mean([powers_of(problem, w).sum() for _, w in scored])
    assert summary["user_rate_nat_per_s_hz"] == pytest.approx(rates)
    assert summary["ee_nat_per_j_hz"] == pytest.approx(rates.sum() / (power_w + 42))
    assert summary["signalling_bit_per_s"] == pytest.approx(
        summary["traffic"]["signalling"]["bits_with_headers"] / 0.06
    )
    assert np.array_equal(result.precoders, result.precoders_by_slot[-1])


@pytest.mark.parametrize("scheme", ["paper", "fast", "central", "uncoordinated", "genie"])
def test_users_who_do_not_move_end_with_the_static_answer(scheme):
    static = coordee.solve("macro", scheme, power_max_dbm=30).summary()
    timed = coordee.solve("macro", scheme, power_max_dbm=30, speed_kmh=0, duration_s=0.008, warmup_s=0.004).summary()
    further_gain = 1e-3 if scheme == "genie" else 1e-7  # by up to its tolerance
    assert 1 - 1e-7 <= timed["ee_nat_per_j_hz"] / static["ee_nat_per_j_hz"] <= 1 + further_gain


def test_an_answer_takes_effect_when_it_is_received():
    static = coordee.solve(MOVING[0], "fast", axes="bs,user,antenna", serving=AXES["serving"], latency_s=0.0011)
    result, first = run("fast", latency_s=0.0011), math.ceil(static.summary()["coordination_time_s"] / 1e-3)
    assert changes(result)[0] == first and len(changes(result)) == result.summary()["answers"]
    np.testing.assert_array_equal(result.precoders_by_slot[first], static.precoders)
    assert changes(run("fast", period_s=0.025)) == [1, 26, 51]
    never = run("paper", backhaul="dsl")
    assert (changes(never), never.summary()["answers"], never.summary()["stopped_by"]) == ([], 0, "duration_s")


def test_central_is_one_round_trip_old_and_no_coordination_is_fresh():
    result = run("central", backhaul="fibre")
    assert changes(result) == list(range(11, 60)) and result.summary()["information_age_s"] == pytest.approx(0.011)
    then = coordee.load_problem(MOVING, **AXES).replace(channels=MOVING[30])
    truth = coordee.solve(then).summary()["user_rate_nat_per_s_hz"]
    assert rates_of(then, result.precoders_by_slot[41]) == pytest.approx(truth, abs=1e-6)
    alone = run("uncoordinated", csi_delay_s=0.002).summary()
    assert (alone["signalling_bit_per_s"], alone["information_age_s"]) == (0, pytest.approx(0.002))


def test_signalling_is_what_the_links_carried_and_a_queue_is_reported():
    thin = {"solver": "fast", "speed_kmh": 3, "duration_s": 0.05, "latency_s": 0.001, "rate_bit_per_s": 1e5}
    with pytest.warns(UserWarning, match="33.9 times its capacity"):
        summary = coordee.solve("macro", "central", **thin).summary()
    report_bits = 128 * 6 * 4 + 320
    assert summary["busiest_link_load"] == pytest.approx(report_bits * 1000 / 1e5)
    assert 3e5 <= summary["signalling_bit_per_s"] <= summary["steady_bit_per_s"] <= 6e5  # the uplinks are always full


def test_steady_signalling_leaves_out_the_start():
    result = run("track", backhaul="fibre", warmup_s=0.03)
    late = [row for row in result.messages if row["phase"] == "signalling" and row["leaves_s"] > 0.03 - 1e-9]
    assert result.summary()["steady_bit_per_s"] == pytest.approx(sum(row["bits"] + 320 for row in late) / 0.03)
    assert result.summary()["channel_age_s"] == 0 < result.summary()["information_age_s"]


@pytest.mark.parametrize("scheme", ["fast", "track"])
def test_knowing_that_an_estimate_is_noisy_pays(scheme, monkeypatch):
    def mean():
        moving = {"speed_kmh": 30, "duration_s": 0.03} if scheme == "track" else {}
        runs = [coordee.solve("small-cell", scheme, draw=draw, csi_error_db=-5, **moving) for draw in range(6)]
        return sum(each.summary()["ee_nat_per_j_hz"] for each in runs)

    robust = mean()
    monkeypatch.setattr("coordee.model.cell.Cell.robust", lambda cell: cell)
    assert robust > 1.01 * mean()


@pytest.mark.parametrize("topology", ["star", "mesh"])
@pytest.mark.slow
def test_track_rides_out_a_bad_backhaul(topology):
    usual = {"speed_kmh": 30, "backhaul": "fibre", "bits": 4, "topology": topology, "draw": 2}  # a draw slow to settle
    genie = coordee.solve("macro", "genie", **usual).summary()["ee_nat_per_j_hz"]
    rough = coordee.solve("macro", "track", loss=0.3, jitter_s=0.01, **usual).summary()
    assert rough["ee_nat_per_j_hz"] > 0.97 * genie and rough["traffic"]["signalling"]["lost_messages"]
    usual |= {"draw": 0, "duration_s": 0.25}
    genie = coordee.solve("macro", "genie", **usual).summary()["ee_nat_per_j_hz"]
    dropped = coordee.solve("macro", "track", dropout_bs=1, dropout_round=40, **usual)
    ledger = dropped._record.ledger
    assert (
        dropped.summary()["dropped_out"] and ledger["exchange"][ledger.counted() & (ledger["sender"] == 1)].max() <= 41
    )
    assert dropped.summary()["ee_nat_per_j_hz"] > 0.9 * genie


@pytest.mark.parametrize("topology", ["star", "mesh"])
@pytest.mark.slow
def test_track_works_at_19_cells_on_limited_reports(topology):
    usual = {
        "cells": 19,
        "speed_kmh": 30,
        "duration_s": 0.05,
        "warmup_s": 0.03,
        "report_users": 6,
        "topology": topology,
    }
    genie, ours = (coordee.solve("macro", scheme, bits=4, **usual).summary() for scheme in ("genie", "track"))
    assert ours["ee_nat_per_j_hz"] > 0.92 * genie["ee_nat_per_j_hz"]


def test_track_needs_nothing_that_a_users_scheme_lacks():
    assert np.array_equal(
        *(run(scheme, bits=4, threshold=0.1).precoders_by_slot for scheme in ("track", track.__file__))
    )


@pytest.mark.parametrize(
    ("ranks", "schemes", "settings"),
    [
        (4, f"track,central,fast,uncoordinated,{GOSSIP}", ["backhaul=fibre", "jitter_s=0.002"]),
        (3, f"track:topology=mesh,fast:topology=mesh,{GOSSIP}", ["latency_s=0", "loss=0.2", "bits=4"]),
        (2, "track,fast", ["controller_host=0", "dropout_bs=1", "dropout_round=9", "csi_error_db=-20"]),
    ],
)
@pytest.mark.slow_after(1)
def test_any_number_of_ranks_gives_the_same_run(ranks, schemes, settings):
    settings = [word for each in ("speed_kmh=30", "duration_s=0.04", *settings) for word in ("--set", each)]
    arguments = ["compare", "--scheme", schemes, *settings, "--json"]
    assert mpi_cli(ranks, *arguments).json() == cli(*arguments).json()


def test_a_time_varying_run_is_stored_repeated_and_reported(tmp_path):
    np.save(tmp_path / "h.npy", MOVING)
    how = ["--axes", AXES["axes"], "--scheme", "track", "--set", "backhaul=fibre", "--set", "duration_s=0.05"]
    first = cli("solve", tmp_path / "h.npy", *how, "--out", tmp_path / "run", "--json", "--explain", "--mat").json()
    (tmp_path / "h.npy").unlink()
    assert cli("solve", tmp_path / "run", "--json").json() == first == coordee.load_run(tmp_path / "run").summary()
    assert coordee.load_run(tmp_path / "run").precoders_by_slot.shape == (50, 6, 4)
    assert [row["slot"] for row in rows_of(tmp_path / "run/history.csv")] == list(map(str, range(50)))
    assert cli("report", tmp_path / "run").status == cli("trace", tmp_path / "run").status == 0
    assert "solve it again" in cli("retime", tmp_path / "run", "--set", "backhaul=dsl").error()


def test_a_sweep_varies_speed_and_gives_what_solve_does(tmp_path):
    usual = {"duration_s": 0.02, "period_s": 0.005}
    rows = coordee.sweep(vary={"speed_kmh": [3, 60]}, schemes="track", draws=1, jobs=1, out=tmp_path, **usual)
    truth = coordee.solve("macro", "track", speed_kmh=60, **usual).summary()
    for name in ("ee_nat_per_j_hz", "signalling_bit_per_s", "information_age_s"):
        assert rows[1][f"{name}_mean"] == pytest.approx(truth[name])


def test_each_tools_time_axis_is_read(tmp_path):
    from tests.inputs.writers import MATLAB, cell_array

    h = gaussian(np.random.default_rng(0), 5, 3, 6, 4) * 1e-6
    MATLAB["v7"](tmp_path / "q.mat", {"H": cell_array(h.transpose(2, 1, 3, 0)[:, :, None, :, None], 2)})
    for source, axes in (
        (h.transpose(2, 1, 3, 0)[None, :, None, ..., None], "sionna"),
        (h.transpose(1, 2, 3, 0)[:, :, None, :, None] / 2, "deepmimo,subcarriers=4"),
        (tmp_path / "q.mat", "quadriga"),
    ):
        np.testing.assert_array_equal(series(coordee.load_problem(source, axes=axes)), h)


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"slot_s": 0.01}, "applies to a time-varying run"),
        ({}, "needs a time-varying run"),
        ({"speed_kmh": [1, 2]}, "2 values for 6 users"),
        ({"speed_kmh": 3, "warmup_s": 1}, "no slot to score"),
        ({"speed_kmh": 3, "duration_s": 1e9}, "limit"),
        ({"speed_kmh": 3, "bit_budget": 10}, "cannot honour"),
        ({"speed_kmh": 3, "treshold": 1}, "did you mean threshold"),
        ({"speed_kmh": 3, "threshold": "high"}, "threshold must be a finite number"),
    ],
)
def test_settings_that_do_not_fit_are_named(settings, said):
    with pytest.raises(coordee.InputError, match=said):
        coordee.solve("macro", "track", **settings)
