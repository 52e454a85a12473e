"""The skeleton of the MPI lab. The mathematics is filled in; you write the three functions at the top.

Rank 0 is the controller, and rank j + 1 is base station (BS) j. Every rank calls each of the three functions once in
every round. Copy this file, and test your copy with `coordee check`, which takes a few seconds.
"""

import time

import numpy as np
from mpi4py import MPI  # noqa: F401  (you will need it)


def share_command(comm, node, command):
    """Copy the controller's array `command` into the array of the same name on every BS."""
    raise NotImplementedError("write share_command")


def sum_interference(comm, node, interference):
    """Replace every rank's array `interference` by the sum of all ranks' arrays."""
    raise NotImplementedError("write sum_interference")


def collect_reports(comm, node, report, counts):
    """Return all ranks' arrays `report`, joined in the order of the ranks, at the controller; elsewhere None.

    Rank r's report has counts[r] numbers. The controller's own is empty.
    """
    raise NotImplementedError("write collect_reports")


# You need not change anything below this line.

honours = ["delta", "epsilon"]
own_settings = {"straggler": False}  # if true, one BS really takes longer for each update
UPDATE, RESTART, STOP = 0, 1, 2


def main(comm, node):
    counts = [0] + [2 * len(users) + 1 for users in node.network.users_of]
    command = np.zeros(3 + 2 * node.network.users)  # what to do, whether to keep the precoders, η, all s and all |μ|²
    if comm.rank == 0:
        return controller(comm, node, command, counts)
    kept = [node.cell.mrt()]  # the precoders that the controller has called the best so far, latest last
    try:
        base_station(comm, node, command, counts, kept)
    except TimeoutError:  # in the last step of the lab, your functions raise this when the controller is gone
        node.converged = False
    return kept[-1]


def controller(comm, node, command, counts):
    """Bisect on the energy efficiency η (Algorithm 1), and end each inner loop when its objective G has settled."""
    network, ends = node.network, np.cumsum(counts)
    s, mu2 = command[3:].reshape(2, -1)

    def evaluate(what, keep, eta):
        command[:3] = what, keep, eta
        share_command(comm, node, command)
        sum_interference(comm, node, np.zeros(network.users))
        reports = collect_reports(comm, node, np.empty(0), counts)
        for j, users in enumerate(network.users_of):
            s[users], mu2[users] = reports[ends[j] : ends[j + 1] - 1].reshape(2, -1)
        rate, power = network.weights @ np.log(s), reports[ends[1:] - 1].sum()
        return rate - eta * network.pa_inefficiency * power, network.efficiency(rate, power)

    low, high, best, keep = 0.0, network.eta_max, -1.0, False
    while high - low > node.options.epsilon or best < 0:
        eta, previous = (low + high) / 2, np.inf
        node.next_outer_step()
        g, efficiency = evaluate(RESTART, keep, eta)
        while abs(g - previous) > node.options.delta:
            previous, (g, efficiency) = g, evaluate(UPDATE, False, eta)
        keep, best = efficiency > best, max(best, efficiency)
        low, high = (low, eta) if g <= eta * network.idle_power_w else (eta, high)
    command[:2] = STOP, keep
    share_command(comm, node, command)


def base_station(comm, node, command, counts, kept):
    """Make the rounds of Algorithm 2 that the controller asks for."""
    cell, mu = node.cell, None
    while True:
        share_command(comm, node, command)
        what, keep, eta = command[:3]
        if keep:
            kept.append(node.precoders)
        if what == STOP:
            return
        if what == RESTART:
            node.start(cell.mrt())
        else:
            node.update(updated_precoders(cell, eta, mu, *command[3:].reshape(2, -1)))
            if node.settings["straggler"] and node.address == (node.options.seed + 1) % node.network.cells:
                time.sleep(0.002)

        amplitude, interference = cell.radiate(node.precoders)
        sum_interference(comm, node, interference)
        received = abs(amplitude) ** 2 + interference[cell.own] + cell.noise_w
        mu, s = amplitude / received, received / (interference[cell.own] + cell.noise_w)
        collect_reports(comm, node, np.r_[s, abs(mu) ** 2, np.linalg.norm(node.precoders) ** 2], counts)


def updated_precoders(cell, eta, mu, s, mu2):
    """Return w = α·s·μ·(Σ α·s·|μ|²·hhᴴ + (ηξ + λ)I)⁻¹·h for each own user, with the least λ that meets the limit."""
    costs, basis = np.linalg.eigh(cell.covariance(cell.weights * s * mu2))
    costs = costs.clip(0) + eta * cell.pa_inefficiency
    wanted = (cell.weights[cell.own] * s[cell.own] * mu)[:, None] * (cell.matched @ basis.conj())
    while (excess := np.linalg.norm(wanted / costs) / np.sqrt(cell.power_max_w) - 1) > 1e-12:
        costs += excess * np.sum(abs(wanted / costs) ** 2) / np.sum(abs(wanted / costs) ** 2 / costs)  # Newton's step
    return cell.within_limit(wanted / costs @ basis.T)
