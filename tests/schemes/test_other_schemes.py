import numpy as np
import pytest
from scipy.optimize import minimize

import coordee
from coordee.results.result import record_of
from tests.support import EXPECTED, assert_sound, case, efficiency_of, powers_of


@pytest.mark.parametrize(("scheme", "settings"), [("dinkelbach", {}), ("paper", {"warm_start": True})])
def test_warm_starts_keep_the_efficiency_in_fewer_rounds(scheme, settings):
    problem, cold = case("macro-one-user"), EXPECTED["macro-one-user"]["paper"]
    summary = assert_sound(problem, coordee.solve(problem, scheme, **settings))
    assert summary["ee_nat_per_j_hz"] > 0.999 * cold["ee_nat_per_j_hz"]
    assert summary["rounds"] < cold["rounds"] / 5


def test_dinkelbach_sets_eta_to_the_efficiency_reached():
    progress = record_of(coordee.solve(case("ragged"), "dinkelbach")).progress
    changes = np.flatnonzero(np.diff(progress.notes["eta"]))
    assert len(changes) > 3
    np.testing.assert_allclose(progress.notes["eta"][changes + 1], progress.ee_nat_per_j_hz[changes], rtol=1e-10)


def test_central_gives_the_papers_answer_for_the_price_of_all_channels():
    problem = case("ragged")
    result = coordee.solve(problem, "central")
    assert np.array_equal(result.precoders, coordee.solve(problem).precoders)
    assert result.summary()["traffic"]["signalling"]["by_kind"] == {
        "channels": 2 * problem.users * problem.antennas.sum(),
        "precoders": 2 * problem.antennas[problem.serving].sum(),
    }


def test_an_uncoordinated_bs_sends_nothing_and_ignores_the_others():
    problem = case("macro-46dbm")
    others_changed = problem.channels * np.array([1, 3, 0.2])[:, None, None]
    one, other = (coordee.solve(p, "uncoordinated") for p in (problem, problem.replace(channels=others_changed)))
    assert one.summary()["traffic"]["signalling"]["messages"] == 0
    assert np.array_equal(one.precoders[:2], other.precoders[:2])


@pytest.mark.parametrize("scheme", ["power-mrt", "power-random"])
@pytest.mark.parametrize("name", ["macro-30dbm", "macro-one-user"])
def test_fixed_direction_powers_match_a_general_optimiser(scheme, name):
    problem = case(name)
    first = coordee.solve(problem, scheme, max_rounds=1).precoders
    beams = first / np.linalg.norm(first, axis=1, keepdims=True)
    result = coordee.solve(problem, scheme, delta=1e-6)
    along = abs((result.precoders * beams.conj()).sum(axis=1))
    np.testing.assert_allclose(along, np.linalg.norm(result.precoders, axis=1), atol=1e-12)

    def precoders(powers_w):
        return np.sqrt(abs(powers_w))[:, None] * beams

    limits = {"type": "ineq", "fun": lambda p: problem.power_max_w - powers_of(problem, precoders(p))}
    options = {"bounds": [(0, None)] * problem.users, "constraints": limits, "method": "SLSQP", "tol": 1e-12}
    starts = np.random.default_rng(0).random((5, problem.users)) / 2
    best = max(-minimize(lambda p: -100 * efficiency_of(problem, precoders(p)), x, **options).fun for x in starts)
    assert result.summary()["ee_nat_per_j_hz"] == pytest.approx(best / 100, rel=1e-4)


def test_many_starts_find_what_one_misses():
    problem = coordee.load_problem(users_per_cell=1, draw=8)
    loose = {"epsilon": 2e-3, "delta": 3e-3}
    paper = coordee.solve(problem, **loose).summary()
    optimum = assert_sound(problem, coordee.solve(problem, "optimum", starts=8, **loose))
    assert optimum["ee_nat_per_j_hz"] > 1.02 * paper["ee_nat_per_j_hz"]
    assert optimum["traffic"]["signalling"]["by_kind"]["eta"] == 3 * 8 * optimum["outer_steps"]
