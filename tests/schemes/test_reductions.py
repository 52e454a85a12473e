"""`subspace`, `flop_model`, and `report_users` under `central`."""

import numpy as np
import pytest

import coordee
from tests.support import ROOT, cli, solve


def bits_of(result, key="bits_with_headers"):
    return result.summary()["traffic"]["signalling"][key]


def assert_same_answer(problem, scheme, **settings):
    whole, reduced = (solve(problem, scheme, subspace=each, **settings) for each in (False, True))
    for key in ("ee_nat_per_j_hz", "sum_rate_nat_per_s_hz", "rounds"):
        assert reduced.summary()[key] == pytest.approx(whole.summary()[key], rel=1e-8)
    if problem.user_antennas == 1:  # a stream's phase is arbitrary
        assert np.linalg.norm(reduced.precoders - whole.precoders) <= 1e-8 * np.linalg.norm(whole.precoders)
    return whole, reduced


@pytest.mark.parametrize(
    "scheme",
    ["paper:epsilon=0.01", "fast", "admm", "central:solver=fast", "uncoordinated", "leakage", "zf", "power-mrt"],
)
def test_the_span_of_64_antennas_gives_the_same_answer(scheme):
    problem = coordee.load_problem(antennas=[64, 5, 64], weights=[1, 2, 1, 1, 0.5, 1], power_max_dbm=36)
    assert_same_answer(problem, scheme, csi_error_db=-15)


@pytest.mark.parametrize("scheme", ["fast", "central:solver=fast"])
@pytest.mark.parametrize("demand", [{"user_antennas": 2}, {"min_rate_bit_per_s": 3e7}])
def test_so_it_does_for_users_with_antennas_or_minimum_rates(scheme, demand):
    assert_same_answer(coordee.load_problem(antennas=16, **demand), scheme)


@pytest.mark.parametrize("scheme", ["track:predict=true", "fast:predict=true", "leakage", "central:solver=fast"])
def test_so_it_does_while_channels_and_traffic_vary(scheme):
    """An answer of `central` is 5 slots late, and the basis changes every second slot."""
    world = {"speed_kmh": 30, "load": 0.6, "burst_s": 0.005, "duration_s": 0.02, "warmup_s": 0.012}
    csi = {"csi_period_s": 0.002, "csi_error_db": -20, "pilot_hold_s": 0.001}
    links = {"latency_s": 0.0023, "rate_bit_per_s": 1e10}
    assert_same_answer(coordee.load_problem(antennas=12), scheme, **world, **csi, **links)


def test_a_bs_expands_an_answer_rightly_when_the_controller_skips_reports():
    problem, settings = coordee.load_problem(antennas=12), {"speed_kmh": 100, "duration_s": 0.03, "warmup_s": 0.02}
    late = solve(problem, "central:solver=fast", subspace=True, controller_flops_per_s=1e8, **settings)
    prompt = solve(problem, "central:solver=fast", **settings)
    assert 2 < late.summary()["answers"] < 15
    distances = np.linalg.norm(prompt.precoders_by_slot - late.precoders, axis=(1, 2))
    assert distances.min() < 1e-8 * np.linalg.norm(late.precoders)


def test_it_needs_under_an_eighth_of_the_flops_and_of_centrals_bits():
    seven = coordee.load_problem(cells=7, users_per_cell=4, antennas=64)
    whole, reduced = assert_same_answer(seven, "paper", max_rounds=5, flops_per_s=1e10)
    counted = [sum(each.summary()["flops_by_node"].values()) for each in (whole, reduced)]
    assert counted[1] < counted[0] / 8
    basis, expanding = 8 * 64 * 28**2 - 8 * 28**3 // 3, 16 * 4 * 28 * 64
    assert counted[1] == reduced.summary()["flops"]["total"] + 7 * (basis + expanding)

    whole, reduced = assert_same_answer(coordee.load_problem(antennas=64), "central:solver=fast")
    assert bits_of(reduced) < bits_of(whole) / 8 and bits_of(reduced, "bits") == 3 * (6 + 2) * 6 * 128


def test_a_bs_that_misses_its_deadline_falls_back_on_all_its_antennas():
    problem = coordee.load_problem(antennas=16)
    late = [solve(problem, "fast", subspace=each, flops_per_s=1e3, deadline_s=0.1) for each in (False, True)]
    assert late[1].precoders == pytest.approx(late[0].precoders)


def test_what_cannot_work_in_the_span_is_named():
    many = ("solve", "--set", "antennas=8", "--set", "subspace=true", "--scheme")
    assert "subspace together with predict" in cli(*many, "central:predict=true", "--set", "speed_kmh=3").error()
    assert "subspace" in cli(*many, "power-random").error()
    assert "sees all of a BS's antennas" in cli(*many, ROOT / "docs/examples/trade.py").err
    assert "subspace has no effect" in cli("solve", "--scheme", "zf:subspace=true").err


def test_cholesky_changes_only_the_count_of_the_precoder_update():
    paper, cholesky = (
        solve("macro", "paper", max_rounds=9, flops_per_s=1e9, flop_model=each).summary()
        for each in ("paper", "cholesky")
    )
    matrix, factor, substitutions, prices = 6 * 4 * (4 * 4 + 6), 4 * 4**3 // 3, 2 * 8 * 4 * 5, (12 * 3 + 8) * 2
    assert cholesky["flops"]["phi3"] == 3 * (matrix + factor + substitutions + prices)
    assert sum(cholesky["flops_by_node"].values()) == cholesky["flops"]["total"]
    assert cholesky["ee_bit_per_j"] == paper["ee_bit_per_j"] and cholesky["flops"]["phi1"] == paper["flops"]["phi1"]


def test_central_solves_for_the_strongest_users_on_under_a_third_of_the_bits():
    problem = coordee.load_problem(cells=19)
    everyone, strongest = (solve(problem, "central:solver=fast", report_users=each) for each in (None, 6))
    assert bits_of(strongest) < bits_of(everyone) / 3
    assert bits_of(strongest, "bits") == 19 * ((2 + 6 + 2) * 4 * 128 + 6 * 8)
    reported = np.zeros_like(problem.channels)
    for bs, channels in enumerate(problem.channels):
        gains = np.where(problem.serving == bs, np.inf, np.linalg.norm(channels, axis=1))
        reported[bs, np.argsort(-gains)[:8]] = channels[np.argsort(-gains)[:8]]
    assert strongest.precoders == pytest.approx(solve(problem.replace(channels=reported), "fast").precoders)


def test_a_list_of_users_takes_two_bytes_each_in_a_large_network():
    channels = np.zeros((2, 300, 1))
    channels[0, 0], channels[1, 299], channels[0, 299] = 1, 1, 0.5
    problem = coordee.Problem(channels, [0] + [1] * 299, noise_w=0.1, power_max_w=1.0)
    one, everyone = (solve(problem, "central:solver=fast", report_users=each) for each in (1, None))
    assert one.precoders == pytest.approx(everyone.precoders)
    assert bits_of(one, "bits") == (2 + 300 + 300) * 128 + 16


@pytest.mark.parametrize(
    ("scheme", "settings", "chosen"),
    [
        ("central:solver=fast:bits=8", {"antennas": 16}, "subspace=true"),
        ("central:solver=fast:bits=8", {"cells": 19}, "report_users="),
        ("fast:bits=8:topology=star:max_rounds=2:tolerance=0.01", {"cells": 12}, "report_users="),
    ],
)
@pytest.mark.slow
def test_tuning_may_choose_a_reduction(scheme, settings, chosen, tmp_path):
    coordee.sweep(schemes=scheme, tune_keeping=0.98, draws=2, jobs=1, out=tmp_path / "sweep", **settings)
    assert any(chosen in path.read_text() for path in (tmp_path / "sweep").glob("*.csv"))


@pytest.mark.parametrize("settings", [{"subspace": True}, {"flop_model": "cholesky"}, {"report_users": 1}])
def test_a_stored_run_repeats(settings, tmp_path):
    result = solve("macro", "central", antennas=8, epsilon=0.1, flops_per_s=1e9, **settings)
    result.save(tmp_path / "run")
    assert result.summary()["format_version"] == (4 if "report_users" in settings else 5)
    assert solve(tmp_path / "run", "central").summary() == result.summary()
    assert cli("report", tmp_path / "run").status == 0
