"""The proof: nothing may ever pass the bound."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import coordee
from tests.slsqp import best_by_slsqp
from tests.support import assert_sound, cli, efficiency_of, mpi_cli, ragged_problem, shared

STALLING = ["small-cell", "--set", "cells=1", "--set", "users_per_cell=1", "--set", "power_max_dbm=46"]


def awkward_problem(seed):
    random = np.random.default_rng([1, seed])
    problem = ragged_problem(seed, snr_db=(-60, -20, 0, 10, 20, 40, 70, 100)[seed % 8])
    dead = random.random((problem.cells, problem.users, 1)) < 0.15
    return problem.replace(
        channels=problem.channels * ~dead, weights=problem.weights * (random.random(problem.users) > 0.1)
    )


def baselines(problem):
    yield best_by_slsqp(problem, 3)
    for scheme, settings in (("fast", {"starts": 4, "tolerance": 1e-7}), ("leakage", {})):
        yield coordee.solve(problem, scheme, **settings).summary()["ee_nat_per_j_hz"]


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_no_scheme_and_no_optimiser_passes_the_bound(seed):
    problem = awkward_problem(seed)
    best = max(baselines(problem))
    for max_work in (0, 300, 300_000):
        summary = assert_sound(problem, coordee.solve(problem, "global", max_work=max_work))
        assert max(best, summary["ee_nat_per_j_hz"]) <= summary["ee_bound_nat_per_j_hz"]
        assert summary["converged"] == (summary["gap"] <= 1.001e-3)


@pytest.mark.parametrize("draw", range(4))
@pytest.mark.slow
def test_it_closes_the_gap_on_the_presets(draw):
    problem = coordee.load_problem(("macro", "small-cell")[draw // 3], draw=draw)
    result = coordee.solve(problem, "global")
    found = efficiency_of(problem, result.precoders)
    assert max(baselines(problem)) <= result.summary()["ee_bound_nat_per_j_hz"] <= 1.001001 * found


@pytest.mark.slow
def test_it_finds_the_closed_form_where_algorithm_2_stalls():
    problem = coordee.load_problem("small-cell", cells=1, users_per_cell=1, power_max_dbm=46)
    gain = (abs(problem.channels) ** 2).sum() / problem.noise_w[0]
    best = -minimize_scalar(lambda p: -math.log1p(gain * p) / (p + 14), bounds=(0, 39), method="bounded").fun
    proven, paper = cli("solve", *STALLING, "--scheme", "global", "--json").json(), cli("solve", *STALLING, "--json")
    assert (
        best / 1.001 <= proven["ee_nat_per_j_hz"] <= best * (1 + 1e-9) <= proven["ee_bound_nat_per_j_hz"] * (1 + 2e-9)
    )
    assert paper.json()["stalled"] and "has stalled" in paper.err and not proven["stalled"]


@pytest.mark.slow
def test_it_agrees_with_published_optima():
    with np.load(shared("siso-optima.npz")) as data:
        gains, optima = (
            data["gains"],
            dict(zip(data["links"].tolist(), data["ee_bit_per_j_hz"] * math.log(2), strict=True)),
        )
    for links, draw in itertools.product((2, 5, 10), range(4)):
        channels = np.sqrt(gains[draw, :links, :links].T)[..., None]
        model = {"pa_inefficiency": 15, "circuit_power_w": 0, "base_power_w": 1 / links}
        summary = coordee.solve(
            coordee.Problem(channels, range(links), noise_w=1, power_max_w=1, **model), "global", gap=0.01
        ).summary()
        assert summary["converged"] and optima[links][draw] <= summary["ee_bound_nat_per_j_hz"]
        assert summary["ee_nat_per_j_hz"] <= optima[links][draw] + 0.01 * math.log(2)


@pytest.mark.slow
def test_ranks_give_the_same_proof():
    assert mpi_cli(4, "solve", "--scheme", "global", "--json").json() == coordee.solve("macro", "global").summary()


@pytest.mark.slow
def test_a_large_network_gets_a_true_loose_bound():
    problem = coordee.load_problem(cells=19, users_per_cell=4)
    summary = coordee.solve(problem, "global").summary()
    assert not summary["converged"] and summary["gap"] > 0.01
    assert coordee.solve(problem, "fast").summary()["ee_nat_per_j_hz"] < summary["ee_bound_nat_per_j_hz"]


@pytest.mark.parametrize("setting", ["min_rate_bit_per_s=1e6", "user_antennas=2", "csi_error_db=-10", "speed_kmh=3"])
def test_it_refuses_what_the_proof_does_not_cover(setting):
    assert setting.partition("=")[0] in cli("solve", "--scheme", "global", "--set", setting).error()


def test_central_keeps_its_efficiency_on_six_bits(tmp_path):
    _, rounded = coordee.sweep(schemes="central,central:bits=6", draws=100, jobs=1, out=tmp_path)
    assert rounded["ee_ratio"] >= 0.98
    assert rounded["signalling_bits_mean"] == (18 + 6) * (8 * 6 + 12) <= 1700


def test_fast_keeps_its_efficiency_on_four_bits_when_static_power_is_tiny():
    problem = coordee.load_problem(circuit_power_w=0.001, base_power_w=0.001, draw=7)
    exact, rounded = (coordee.solve(problem, "fast", bits=bits).summary()["ee_nat_per_j_hz"] for bits in (None, 4))
    assert rounded > 0.98 * exact


@pytest.mark.parametrize("tiny", [1e-16, 1e-40])
@pytest.mark.slow
def test_weights_far_apart_leave_the_bound_above_what_is_attained(tiny):
    summary = coordee.solve("macro", "global", weights=[1, 1, 1, 1, tiny, tiny]).summary()
    assert summary["ee_nat_per_j_hz"] == pytest.approx(0.056277, rel=1e-3)
    assert 1 <= summary["ee_bound_nat_per_j_hz"] / summary["ee_nat_per_j_hz"] <= 1.001
