"""The parallel scheme of He, Huang, Jin and Yang (section IV-B), as an ordinary mpi4py program.

Rank 0 is the central controller, and rank j + 1 is base station (BS) j. Equations have the paper's numbers.
Each command takes a few seconds:

    mpiexec -n 4 coordee solve --scheme docs/examples/paper_mpi.py --set backhaul=fibre
    mpiexec -n 4 coordee solve --scheme docs/examples/paper_mpi.py --native
    coordee check docs/examples/paper_mpi.py
"""

import numpy as np
from mpi4py import MPI

honours = ["delta", "epsilon"]  # the settings that this file reads from node.options
UPDATE, RESTART, STOP = 0, 1, 2  # the controller's commands


def main(comm, node):
    # Every rank knows who serves whom. BS j reports s and |μ|² for each of its users, and then its transmit power.
    counts = [0] + [2 * len(users) + 1 for users in node.network.users_of]
    return controller(comm, node, counts) if comm.rank == 0 else base_station(comm, node)


def controller(comm, node, counts):
    """Algorithm 1, the bisection on η, and the stopping test of Algorithm 2."""
    net, options = node.network, node.options
    command = np.zeros(3 + 2 * net.users)  # what to do, whether to keep the present W, η, and every user's s and |μ|²
    s, mu2 = command[3:].reshape(2, net.users)
    reports, ends = np.empty(sum(counts)), np.cumsum(counts)

    def exchange(what, eta, keep=False):
        """Send a command, and return the weighted sum rate and the transmit power of the precoders that follow."""
        command[:3] = what, keep, eta
        comm.Bcast(command, root=0)
        comm.Allreduce(MPI.IN_PLACE, np.zeros(net.users))  # the controller adds no interference
        comm.Gatherv(np.empty(0), [reports, counts], root=0)
        for users, start, end in zip(net.users_of, ends, ends[1:], strict=False):
            s[users], mu2[users] = reports[start : end - 1].reshape(2, -1)
        return net.weights @ np.log(s), reports[ends[1:] - 1].sum()

    low, high, best, keep = 0.0, net.eta_max, -1.0, False
    while True:
        eta = (low + high) / 2
        node.next_outer_step()
        rate, power = exchange(RESTART, eta, keep)
        g = rate - eta * net.pa_inefficiency * power  # G(W)
        while not node.must_stop():  # true only if a budget or max_rounds is spent
            rate, power = exchange(UPDATE, eta)
            previous, g = g, rate - eta * net.pa_inefficiency * power
            if abs(g - previous) <= options.delta:  # step 5 of Algorithm 2
                break
        efficiency = rate / (net.pa_inefficiency * power + net.idle_power_w)
        keep, best = efficiency > best, max(best, efficiency)
        f = g - eta * net.idle_power_w  # F(η), equation (9)
        node.note(eta=eta, f=f)
        low, high = (low, eta) if f <= 0 else (eta, high)
        if high - low <= options.epsilon or node.must_stop():
            command[:2] = STOP, keep
            comm.Bcast(command, root=0)
            return


def base_station(comm, node):
    """Steps 1 to 4 of Algorithm 2 for this BS's own precoders, one row of `w` for each of its users."""
    cell, command = node.cell, np.empty(3 + 2 * node.network.users)
    w = kept = cell.mrt()
    mu = None
    while True:
        comm.Bcast(command, root=0)
        what, keep, eta = command[:3]
        if keep:
            kept = w
            node.remember_best(w)  # in case a deadline cuts the run short
        if what == STOP:
            return kept
        if what == RESTART:
            w = cell.mrt()  # step 1
            node.start(w)
        else:
            w = new_precoders(node, eta, mu, *command[3:].reshape(2, -1))  # step 4
            node.update(w)

        amplitude, interference = cell.radiate(w)  # hᴴw at the own users, and Σ|hᴴw|² of unwanted signals at all users
        comm.Allreduce(MPI.IN_PLACE, interference)  # now it is the interference from all BSs
        signal, disturbance = abs(amplitude) ** 2, interference[cell.own] + cell.noise_w
        mu = amplitude / (signal + disturbance)  # step 2, equation (19)
        s = 1 + signal / disturbance  # step 3, equations (20) and (21)
        comm.Gatherv(np.concatenate([s, abs(mu) ** 2, [np.vdot(w, w).real]]), None, root=0)


def new_precoders(node, eta, mu, s, mu2):
    """Equation (28): w = α·s·μ·(A + λI)⁻¹·h, with A = Σ α·s·|μ|²·hhᴴ + ηξI and the least λ ≥ 0 that meets the limit."""
    cell = node.cell
    eigenvalues, basis = np.linalg.eigh(cell.covariance(cell.weights * s * mu2))
    node.compute(129 * len(eigenvalues) ** 3)  # the flops of this step, as section IV-A counts them
    eigenvalues = np.maximum(eigenvalues, 0) + eta * cell.pa_inefficiency
    targets = ((cell.weights * s)[cell.own] * mu)[:, None] * cell.matched @ basis.conj()
    demand, multiplier = (abs(targets) ** 2).sum(axis=0), 0.0
    while (power := demand @ (eigenvalues + multiplier) ** -2) > cell.power_max_w * (1 + 1e-12):  # Newton's method
        multiplier += power / (demand @ (eigenvalues + multiplier) ** -3) * (np.sqrt(power / cell.power_max_w) - 1)
    return cell.within_limit(targets / (eigenvalues + multiplier) @ basis.T)
