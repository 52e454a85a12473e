"""Joint transmission worked out apart from the package: clusters, scores, and SLSQP on the precoders."""

import numpy as np
import pytest
from scipy.optimize import minimize

import coordee
from tests.support import gaussian


def clusters(problem, size):
    """Return each user's BSs: its own, and the others with the strongest channels."""
    gains = (abs(problem.channels) ** 2).sum(axis=-1)
    return [
        sorted([own, *[bs for bs in np.argsort(-gains[:, user]).tolist() if bs != own][: size - 1]])
        for user, own in enumerate(problem.serving.tolist())
    ]


def rates_and_powers(problem, precoders, channels=None):
    blocks = precoders.reshape(problem.users, problem.cells, -1)
    received = abs(np.einsum("kum,bkm->ub", problem.channels if channels is None else channels, blocks)) ** 2
    interference = (received * (1 - np.eye(problem.users))).sum(axis=1)
    return np.log1p(np.diag(received) / (interference + problem.noise_w)), (abs(blocks) ** 2).sum(axis=(0, 2))


def efficiency(problem, precoders):
    rates, powers = rates_and_powers(problem, precoders)
    return problem.weights @ rates / (problem.pa_inefficiency * powers.sum() + problem.idle_power_w)


def best_by_slsqp(problem, size, starts, seed=0):
    """Return the best efficiency of so many runs from random starts, each with an analytic gradient."""
    cells, users, width = problem.channels.shape
    mask = np.zeros((users, cells, width), bool)
    for user, cluster in enumerate(clusters(problem, size)):
        for bs in cluster:
            mask[user, bs, : problem.antennas[bs]] = True
    in_cell = np.repeat(np.nonzero(mask)[1], 2) == np.arange(cells)[:, None]
    mask, root_w = mask.reshape(users, -1), np.repeat(np.sqrt(problem.power_max_w), width)
    h = problem.channels.swapaxes(0, 1).reshape(users, -1) * root_w / np.sqrt(problem.noise_w)[:, None]
    others, cost = 1 - np.eye(users), problem.pa_inefficiency * problem.power_max_w @ in_cell

    def beams(x):
        w = np.zeros(mask.shape, complex)
        w[mask] = x.view(complex)
        return w

    def loss(x):
        y = h @ beams(x).T
        total, disturbance = 1 + (abs(y) ** 2).sum(axis=1), 1 + (abs(y) ** 2 * others).sum(axis=1)
        slopes = 2 * y * problem.weights[:, None] * (1 / total[:, None] - others / disturbance[:, None])
        rate, drawn = problem.weights @ np.log(total / disturbance) + 1e-300, cost @ x**2 + problem.idle_power_w
        return np.log(drawn / rate), 2 * cost * x / drawn - (slopes.T @ h.conj())[mask].view(float) / rate

    limits = {"type": "ineq", "fun": lambda x: 1 - in_cell @ x**2, "jac": lambda x: -2 * in_cell * x}
    random, found = np.random.default_rng(seed), []
    for _ in range(starts):
        start = (gaussian(random, *mask.shape) * 10 ** random.uniform(-1.5, -0.7, (users, 1)))[mask].view(float)
        with np.errstate(all="ignore"):
            x = minimize(loss, start, jac=True, method="SLSQP", constraints=limits, options={"maxiter": 400}).x
        x = np.nan_to_num(x)
        found.append(efficiency(problem, beams(x / np.sqrt(max((in_cell @ x**2).max(), 1))) * root_w))
    return max(found)


def checked_efficiency(problem, size):
    """Return `joint`'s efficiency, after checking its limits, its clusters and its summary."""
    result = coordee.solve(problem, "joint", cluster_size=size)
    summary, blocks = result.summary(), result.precoders.reshape(problem.users, problem.cells, -1)
    assert result.precoders.shape == (problem.users, problem.cells * problem.channels.shape[-1])
    powers_w = rates_and_powers(problem, result.precoders)[1]
    assert (powers_w <= problem.power_max_w * (1 + 1e-12)).all() and summary["tx_power_w"] == pytest.approx(powers_w)
    assert not (blocks * (np.arange(blocks.shape[-1]) >= problem.antennas[:, None])).any()
    for user, cluster in enumerate(clusters(problem, size)):
        assert {*np.flatnonzero(blocks[user].any(axis=1))} <= {*summary["serving_stations"][user]} <= {*cluster}
    assert summary["ee_nat_per_j_hz"] == pytest.approx(efficiency(problem, result.precoders), rel=1e-9)
    return summary["ee_nat_per_j_hz"]
