"""docs/examples/paper_mpi.py as a plain mpi4py script, which imports nothing of coordee and counts nothing.

    mpiexec -n 4 python tests/benchmarks/bare_paper.py PROBLEM.npz [--yield]

Blocking collectives spin while they wait. Where ranks outnumber cores, `--yield` makes the fairer baseline.
"""

import os
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from mpi4py import MPI


class YieldingComm:
    rank = MPI.COMM_WORLD.rank

    def __getattr__(self, name):
        start = getattr(MPI.COMM_WORLD, f"I{name.lower()}")

        def call(*arguments, **keywords):
            request = start(*arguments, **keywords)
            while not request.Test():
                os.sched_yield()

        return call


def cell_of(problem, j):
    channels, own = problem["channels"][j], np.flatnonzero(problem["serving"] == j)
    limit_w, matched = float(problem["power_max_w"][j]), channels[own].conj()

    def radiate(w):
        received = w @ channels.T
        amplitude, received[range(len(own)), own] = received[range(len(own)), own], 0
        return amplitude, (abs(received) ** 2).sum(axis=0)

    return SimpleNamespace(
        **{"own": own, "matched": matched, "weights": problem["weights"], "noise_w": problem["noise_w"][own]},
        **{"power_max_w": limit_w, "pa_inefficiency": float(problem["pa_inefficiency"]), "radiate": radiate},
        mrt=lambda: matched / np.linalg.norm(matched, axis=1, keepdims=True) * np.sqrt(limit_w / len(own)),
        covariance=lambda prices: (channels.conj().T * prices) @ channels,
        within_limit=lambda w: w * min(1, np.sqrt(limit_w / np.vdot(w, w).real)),
    )


problem, rank, rounds = dict(np.load(sys.argv[1])), MPI.COMM_WORLD.rank, []
serving, (cells, users, antennas) = problem["serving"], problem["channels"].shape
idle_w = float(cells * (antennas * problem["circuit_power_w"] + problem["base_power_w"]))
snr = problem["power_max_w"][serving] * (abs(problem["channels"][serving, range(users)]) ** 2).sum(axis=1)
network = SimpleNamespace(
    **{"users": users, "users_of": [np.flatnonzero(serving == j) for j in range(cells)], "weights": problem["weights"]},
    **{"pa_inefficiency": float(problem["pa_inefficiency"]), "idle_power_w": idle_w},
    eta_max=problem["weights"] @ np.log1p(snr / problem["noise_w"]) / idle_w,
)
node = SimpleNamespace(
    **dict.fromkeys(
        ["next_outer_step", "must_stop", "note", "remember_best", "start", "compute"], lambda *_, **__: None
    ),
    network=network,
    options=SimpleNamespace(delta=1e-3, epsilon=1e-5),
    cell=cell_of(problem, rank - 1) if rank else None,
    update=rounds.append,
)
main = runpy.run_path(str(Path(__file__).parents[2] / "docs/examples/paper_mpi.py"))["main"]
main(YieldingComm() if "--yield" in sys.argv else MPI.COMM_WORLD, node)
assert len(rounds) == (584 if rank else 0)
