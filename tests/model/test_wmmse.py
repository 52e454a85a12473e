import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from coordee.model.cell import Cell
from coordee.model.wmmse import power_multiplier, receivers, update_precoders
from tests.support import cell_of, gaussian, ragged_problem

SEEDS = st.integers(0, 10**6)


def bs_step(seed, eta):
    problem, random = ragged_problem(seed), np.random.default_rng(seed)
    cell = cell_of(problem, problem.serving[0])
    mu, s = gaussian(random, problem.users) * 10 ** random.uniform(-2, 1), 1 + 5 * random.random(problem.users)
    precoders = update_precoders(cell, eta, mu[cell.own], s, abs(mu) ** 2)
    h = cell.channels.conj()
    a = sum(p * np.outer(v, v.conj()) for p, v in zip(cell.weights * s * abs(mu) ** 2, h, strict=True))
    targets = (cell.weights * s * mu)[cell.own, None] * h[cell.own]
    return cell, precoders, a + eta * cell.pa_inefficiency * np.eye(len(a)), targets


@given(SEEDS, st.sampled_from([0.0, 1e-3, 0.1, 10.0]))
def test_the_bs_step_meets_its_optimality_conditions(seed, eta):
    cell, w, a, targets = bs_step(seed, eta)
    residual, power = targets - w @ a.T, np.vdot(w, w).real
    multiplier, scale = np.vdot(w, residual).real / power, np.linalg.norm(targets)
    assert np.linalg.norm(residual - multiplier * w) <= 1e-9 * scale
    assert power <= cell.power_max_w * (1 + 1e-14)
    if abs(multiplier) * np.sqrt(power) > 1e-8 * scale:
        assert multiplier > 0
        assert power == pytest.approx(cell.power_max_w, rel=1e-11)


def test_a_singular_covariance_takes_the_pseudo_inverse():
    h = gaussian(np.random.default_rng(0), 1, 4)
    cell = Cell(0, h, np.array([0]), np.ones(1), np.ones(1), 1e6, 1.0)
    w = update_precoders(cell, 0.0, np.array([0.5 + 0j]), np.array([2.0]), np.array([0.25]))
    np.testing.assert_allclose(w[0], np.linalg.pinv(0.5 * h.conj().T @ h) @ h[0].conj(), rtol=1e-12)


@given(SEEDS, st.sampled_from([1, 2]))
def test_the_multiplier_is_the_root_to_twelve_digits(seed, order):
    demand, cost = 10 ** np.random.default_rng(seed).uniform(-6, 6, (2, 5))
    limit = (demand / cost**order).sum() / 3
    root = brentq(lambda x: (demand / (cost + x) ** order).sum() - limit, 0, 1e15, xtol=1e-300, rtol=1e-15)
    assert power_multiplier(demand, cost, limit, order) == pytest.approx(root, rel=1e-12, abs=0)
    assert power_multiplier(demand, cost, 4 * limit, order) == 0


def test_s_keeps_its_digits_at_high_sinr():
    _, s = receivers(np.array([1e10 + 0j]), np.array([3.0]))
    assert s[0] == pytest.approx(1e20 / 3, rel=1e-15)
