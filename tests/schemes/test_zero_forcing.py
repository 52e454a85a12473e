"""`zf` against NumPy's pseudo-inverse and SciPy's optimiser."""

import numpy as np
import pytest
from scipy.optimize import minimize

import coordee
from tests.support import cli, ragged_problem


def nulled_by(problem, bs, nulls):
    others = np.flatnonzero(problem.serving != bs)
    strongest = others[np.argsort(-np.linalg.norm(problem.channels[bs, others], axis=1))]
    return [*problem.users_of(bs), *strongest[:nulls]]


def best_own_efficiency(problem, bs, directions):
    own = problem.users_of(bs)
    snr_at_limit = problem.power_max_w[bs] / np.linalg.norm(directions, axis=1) ** 2 / problem.noise_w[own]

    def efficiency(shares):
        consumed_w = problem.pa_inefficiency * problem.power_max_w[bs] * shares.sum() + problem.cell_idle_power_w[bs]
        return problem.weights[own] @ np.log1p(shares * snr_at_limit) / consumed_w

    start = np.full(len(own), 0.1)
    limit = {"type": "ineq", "fun": lambda shares: 1 - shares.sum()}
    found = minimize(
        lambda x: -efficiency(x) / efficiency(start), start, bounds=[(0, 1)] * len(own), constraints=limit, tol=1e-12
    )
    return efficiency, efficiency(found.x)


@pytest.mark.parametrize(("nulls", "power_max_dbm"), [(None, 46), (0, 46), (1, 26), (None, 26), (9, 46)])
@pytest.mark.filterwarnings("ignore:nulls=9")
def test_it_takes_the_pseudo_inverse_and_each_cells_most_efficient_powers(nulls, power_max_dbm):
    problem = coordee.load_problem(
        antennas=[4, 5, 3], weights=[1, 2, 0.5, 1, 3, 1], pa_inefficiency=2.5, power_max_dbm=power_max_dbm
    )
    result = coordee.solve(problem, "zf", nulls=nulls)
    assert result.summary()["traffic"]["signalling"]["messages"] == 0
    for bs, antennas in enumerate(problem.antennas):
        users = nulled_by(problem, bs, antennas - 2 if nulls is None else min(nulls, antennas - 2))
        directions, w = np.linalg.pinv(problem.channels[bs, users]).T[:2], result.precoders[users[:2]]
        norms = np.linalg.norm(w, axis=1, keepdims=True)
        assert w == pytest.approx(norms * directions / np.linalg.norm(directions, axis=1, keepdims=True), abs=1e-9)
        efficiency, best = best_own_efficiency(problem, bs, directions)
        assert efficiency(norms[:, 0] ** 2 / problem.power_max_w[bs]) == pytest.approx(best, rel=1e-6)


def test_a_bs_with_too_few_antennas_serves_as_many_users_as_it_can_separate():
    problem = coordee.load_problem("small-cell", cells=1, users_per_cell=5, antennas=3, noise_dbm=-110)
    w = coordee.solve(problem, "zf").precoders
    served = np.flatnonzero(w.any(axis=1))
    received = abs(problem.channels[0, served] @ w[served].T)
    assert len(served) == 3 and received == pytest.approx(np.diag(np.diag(received)), abs=1e-9 * received.max())


def test_a_user_that_shares_an_own_users_channel_is_not_nulled():
    channels = np.array([[[1, 1j], [2, 2j]], [[0, 0], [1, 0]]])
    problem = coordee.Problem(channels, [0, 1], noise_w=0.1, power_max_w=1.0)
    assert np.linalg.norm(coordee.solve(problem, "zf").precoders, axis=1) == pytest.approx([1, 1])


@pytest.mark.parametrize("seed", range(8))
def test_it_keeps_the_power_limits_of_odd_problems(seed):
    problem = ragged_problem(seed)
    assert (coordee.solve(problem, "zf").summary()["tx_power_w"] <= problem.power_max_w * (1 + 1e-9)).all()


def test_it_says_what_it_cannot_do():
    assert "can null only 2" in cli("solve", "--scheme", "zf:nulls=3").err
    assert "user_antennas" in cli("solve", "--scheme", "zf", "--set", "user_antennas=2").error()
    assert "nulls" in cli("solve", "--set", "nulls=1").error()
