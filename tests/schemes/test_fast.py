import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import coordee
from coordee.results.result import record_of
from tests.support import CASE_NAMES, EXPECTED, assert_sound, case, ragged_problem, shared


@pytest.mark.parametrize(
    ("preset", "settings", "scheme", "share", "saving", "of"),
    [
        ("macro", {"users_per_cell": 1}, "fast", 1.0, 60, "rounds"),
        ("macro", {}, "fast", 1.0, 60, "rounds"),
        ("macro", {"users_per_cell": 4}, "fast", 1.0, 60, "rounds"),
        ("small-cell", {}, "fast", 1.04, 200, "rounds"),
        ("macro", {"power_max_dbm": 30}, "fast", 0.999, 15, "rounds"),
        ("macro", {}, "fast:bits=6", 1.0, 800, "signalling_bits"),
    ],
)
@pytest.mark.slow_after(1)
def test_fast_reaches_its_targets_over_200_draws(tmp_path, preset, settings, scheme, share, saving, of):
    paper, fast = coordee.sweep(preset, schemes=["paper", scheme], draws=200, jobs=1, out=tmp_path, **settings)
    assert fast["ee_nat_per_j_hz_mean"] >= share * paper["ee_nat_per_j_hz_mean"]
    assert saving * fast[f"{of}_mean"] <= paper[f"{of}_mean"]
    assert fast["converged_mean"] == 1


@pytest.mark.parametrize("name", [name for name in CASE_NAMES if name != "ragged"])
def test_fast_matches_the_best_known_values(name):
    efficiency = coordee.solve(case(name), "fast").summary()["ee_nat_per_j_hz"]
    assert efficiency >= 0.999 * EXPECTED[name]["best_known_ee_nat_per_j_hz"]


def siso_shares():
    data = np.load(shared("siso-optima.npz"))
    power_model = {"noise_w": 1, "power_max_w": 1, "pa_inefficiency": 15, "circuit_power_w": 0}
    for k, optima in zip(data["links"], data["ee_bit_per_j_hz"], strict=True):
        for gains, optimum in zip(data["gains"], optima, strict=True):
            problem = coordee.Problem(np.sqrt(gains[:k, :k].T)[..., None], range(k), base_power_w=1 / k, **power_model)
            found = coordee.solve(problem, "fast").summary()["ee_nat_per_j_hz"] / np.log(2)
            assert found <= optimum + 0.01
            yield found / optimum


@pytest.mark.slow
def test_fast_meets_the_published_single_antenna_optima():
    shares = list(siso_shares())
    assert np.mean(shares) >= 0.998
    assert min(shares) >= 0.995  # even from one start; more starts never do worse


@given(st.integers(0, 10**6), st.sampled_from([-30.0, 0.0, 20.0, 60.0]))
def test_fast_never_ends_below_any_point_that_it_passed(seed, snr_db):
    problem = ragged_problem(seed, snr_db)
    result = coordee.solve(problem, "fast")
    passed = record_of(result).progress.ee_nat_per_j_hz
    assert assert_sound(problem, result)["ee_nat_per_j_hz"] >= passed.max() * (1 - 1e-9)


def test_only_scalars_cross_and_every_start_is_counted():
    one, three = (coordee.solve(case("macro-46dbm"), "fast", starts=n).summary() for n in (1, 3))
    kinds = {"interference", "price", "power", "rate", "eta", "trapped", "keep", "retreat", "restart", "stop"}
    assert set(three["traffic"]["signalling"]["by_kind"]) <= kinds
    assert three["outer_steps"] == one["outer_steps"] + 2
    assert three["traffic"]["signalling"]["by_kind"]["interference"] == 18 * (three["rounds"] + three["outer_steps"])
    assert three["ee_nat_per_j_hz"] >= one["ee_nat_per_j_hz"]
