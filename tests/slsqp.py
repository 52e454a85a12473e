"""An optimiser that shares nothing with the package: SLSQP on the precoders, from random starts."""

import numpy as np
from scipy.optimize import minimize

from tests.support import efficiency_of, gaussian, powers_of, rates_of


def best_by_slsqp(problem, starts, seed=0):
    """Return the best efficiency found within the power limits and any floors, or None if no start meets them."""
    users, columns = problem.channels.shape[1:]
    root_w = np.sqrt(problem.power_max_w[problem.serving])[:, None]
    mask = np.arange(columns) < problem.antennas[problem.serving][:, None]
    h = (
        problem.channels[problem.serving] * root_w[..., None] / np.sqrt(problem.noise_w)[:, None]
    )  # [beam, user, antenna]
    floors = (
        np.zeros(users)
        if problem.min_rate_bit_per_s is None
        else problem.min_rate_bit_per_s * np.log(2) / problem.bandwidth_hz
    )
    in_cell, others = np.arange(problem.cells)[:, None] == problem.serving, 1 - np.eye(users)

    def beams(x):
        return x.view(complex).reshape(users, columns)

    def rates(x):
        y = np.einsum("bum,bm->ub", h, beams(x))
        total, disturbance = 1 + (abs(y) ** 2).sum(axis=1), 1 + (abs(y) ** 2 * others).sum(axis=1)
        slopes = 2 * y * (1 / total[:, None] - others / disturbance[:, None])
        return np.log(total / disturbance), np.einsum("ub,bum->ubm", slopes, h.conj()).reshape(users, -1).view(float)

    def shares(x):
        return in_cell @ (abs(beams(x)) ** 2).sum(axis=1), 2 * np.repeat(in_cell, 2 * columns, axis=1) * x

    def loss(x):
        (rate, rate_slopes), (share, share_slopes), cost = (
            rates(x),
            shares(x),
            problem.pa_inefficiency * problem.power_max_w,
        )
        total, drawn = problem.weights @ rate + 1e-300, cost @ share + problem.idle_power_w
        return np.log(drawn / total), cost @ share_slopes / drawn - problem.weights @ rate_slopes / total

    limits = [{"type": "ineq", "fun": lambda x: 1 - shares(x)[0], "jac": lambda x: -shares(x)[1]}]
    if floors.any():
        limits.append({"type": "ineq", "fun": lambda x: rates(x)[0] - floors, "jac": lambda x: rates(x)[1]})
    random, found = np.random.default_rng(seed), []
    for _ in range(starts):
        start = (
            (gaussian(random, users, columns) * mask * 10 ** random.uniform(-1.5, -0.5, (users, 1))).ravel().view(float)
        )
        with np.errstate(all="ignore"):
            x = minimize(
                loss, start, jac=True, method="SLSQP", constraints=limits, options={"maxiter": 400, "ftol": 1e-9}
            ).x
        w = np.nan_to_num(beams(x)) * mask * root_w
        w /= np.sqrt(np.maximum(powers_of(problem, w) / (problem.power_max_w + 1e-300), 1))[problem.serving, None]
        if (rates_of(problem, w) >= 0.9999 * floors).all():
            found.append(efficiency_of(problem, w))
    return max(found, default=None)
