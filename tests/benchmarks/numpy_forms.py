"""The paper's scheme in NumPy with no messages, as yardsticks for the engine. Each returns efficiencies and rounds.

Both take `macro`: users in order of their cells, unit weights, and ξ = 1.
"""

import numpy as np

DELTA, EPSILON = 1e-3, 1e-5


def _scaled(problem):
    h = problem.channels / np.sqrt(problem.noise_w[0])
    return h, h[problem.serving, np.arange(problem.users)].conj()


def _start(problem, matched):
    """Return MRT at full power, and the top of the bracket."""
    gains, limit_w = (abs(matched) ** 2).sum(axis=-1), problem.power_max_w[0]
    mrt = matched * np.sqrt(limit_w * problem.cells / problem.users / gains)[..., None]
    return mrt, np.log1p(limit_w * gains).sum(axis=-1) / problem.idle_power_w


def _exchange(h_by_beam, w):
    received = (h_by_beam @ w[..., None])[..., 0]  # [..., beam, user]
    amplitude = np.diagonal(received, axis1=-2, axis2=-1)
    signal = abs(amplitude) ** 2
    disturbance = 1 + (abs(received) ** 2 * (1 - np.eye(w.shape[-2]))).sum(axis=-2)
    s = 1 + signal / disturbance
    return amplitude / (signal + disturbance), s, np.log(s).sum(axis=-1), (abs(w) ** 2).sum(axis=(-2, -1))


def _update(h, targets, prices, eta, limit_w):
    """Solve (A + λI)w = target for any leading axes, with Newton's method for λ."""
    eigenvalues, basis = np.linalg.eigh((h.conj().swapaxes(-1, -2) * prices) @ h)
    eigenvalues, rotated = eigenvalues + eta, targets @ basis.conj()
    demand = (abs(rotated) ** 2).sum(axis=-2)
    for _ in range(100):
        shares = demand / eigenvalues**2
        power = shares.sum(axis=-1, keepdims=True)
        if (power <= limit_w * (1 + 1e-10)).all():
            break
        slope = (shares / eigenvalues).sum(axis=-1, keepdims=True) + 1e-300
        eigenvalues = eigenvalues + (power / slope * (np.sqrt(power / limit_w) - 1)).clip(0)
    return (rotated / eigenvalues[..., None, :]) @ basis.swapaxes(-1, -2)


def plain_loop(problems):
    """One draw at a time, and one BS at a time."""
    efficiencies, rounds = [], 0
    for problem in problems:
        (h, matched), idle_w, limit_w = _scaled(problem), problem.idle_power_w, problem.power_max_w[0]
        (mrt, high), low, best, h_by_beam = _start(problem, matched), 0, 0, h[problem.serving]
        while high - low > EPSILON:
            eta, w, previous = (low + high) / 2, mrt, np.inf
            while True:
                mu, s, rate, power = _exchange(h_by_beam, w)
                g = rate - eta * power
                if abs(g - previous) <= DELTA:
                    break
                by_cell, prices = np.split((s * mu)[:, None] * matched, problem.cells), s * abs(mu) ** 2
                w = np.concatenate([_update(h[j], targets, prices, eta, limit_w) for j, targets in enumerate(by_cell)])
                previous, rounds = g, rounds + 1
            best = max(best, rate / (power + idle_w))
            low, high = (eta, high) if g > eta * idle_w else (low, eta)
        efficiencies.append(best)
    return np.array(efficiencies), rounds


def batched(problems):
    """All draws and BSs at once. A draw leaves the batch when its inner loop has converged."""
    problem, count = problems[0], len(problems)
    idle_w, limit_w = problem.idle_power_w, problem.power_max_w[0]
    h, matched = map(np.array, zip(*map(_scaled, problems), strict=True))
    (mrt, high), low, best, rounds = _start(problem, matched), np.zeros(count), np.zeros(count), 0
    while (live := np.flatnonzero(high - low > EPSILON)).size:
        eta, w, previous = (low + high) / 2, mrt[live], np.inf
        while live.size:
            mu, s, rate, power = _exchange(h[live][:, problem.serving], w)
            g = rate - eta[live] * power
            settled = abs(g - previous) <= DELTA
            done, above = live[settled], (g > eta[live] * idle_w)[settled]
            best[done] = np.maximum(best[done], (rate / (power + idle_w))[settled])
            low[done[above]], high[done[~above]] = eta[done[above]], eta[done[~above]]
            live, mu, s, previous = live[~settled], mu[~settled], s[~settled], g[~settled]
            targets = ((s * mu)[..., None] * matched[live]).reshape(len(live), problem.cells, 2, h.shape[-1])
            w = _update(h[live], targets, (s * abs(mu) ** 2)[:, None, None], eta[live, None, None], limit_w)
            w, rounds = w.reshape(len(live), *mrt.shape[1:]), rounds + len(live)
    return best, rounds
