"""What an mpi4py program costs, emulated and native. About three minutes: python tests/benchmarks/mpi_programs.py"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from measure import CHECKOUT, median_s

import coordee

PAPER_MPI = CHECKOUT / "docs/examples/paper_mpi.py"


def best_s(*jobs, turns=7):
    """The jobs take turns, so that noise hits them alike, and each keeps its best processor time."""

    def seconds(job):
        began_s = time.process_time()
        job()
        return time.process_time() - began_s

    return np.min([[seconds(job) for job in jobs] for _ in range(turns)], axis=0)


paper_s, program_s = best_s(lambda: coordee.solve("macro", "paper"), lambda: coordee.solve("macro", PAPER_MPI))
print(f"paper_mpi.py in one process: {program_s:.2f} s, {program_s / paper_s:.2f} times paper", flush=True)

with tempfile.TemporaryDirectory() as folder:
    allreduce = Path(folder, "allreduce.py")
    allreduce.write_text(
        "import numpy as np\nown_settings = {'calls': 0}\ndef main(comm, node):\n"
        "    for _ in range(node.settings['calls']): comm.Allreduce(np.ones(64), np.ones(64))"
    )
    for algorithm in ("flat", "binomial", "ring", "routes"):
        message_s = {}
        for cells in (7, 61):
            messages = 2 * cells * (cells + 1 if algorithm == "ring" else 1)
            settings = {"cells": cells, "users_per_cell": 1, "antennas": 1, "collectives": algorithm}
            calls = 15_000 // messages
            jobs = [lambda n=n, s=settings: coordee.solve("macro", allreduce, calls=n, **s) for n in (1, 1 + calls)]
            one_s, all_s = best_s(*jobs, turns=3)
            message_s[cells] = (all_s - one_s) / calls / messages
        ratio = message_s[61] / message_s[7]
        print(f"Allreduce, {algorithm}: {message_s[61] * 1e6:.0f} µs a message on 61 BSs, {ratio:.2f} times that on 7")

    problem = Path(folder, "problem.npz")
    coordee.solve("macro", "uncoordinated").save(Path(folder, "run"))
    Path(folder, "run/problem.npz").rename(problem)
    bare = ["mpiexec", "-n", 4, sys.executable, Path(__file__).with_name("bare_paper.py"), problem]
    solve = ["mpiexec", "-n", 4, "coordee", "solve"]
    bare_s, native_s = median_s([bare, [*solve, "--scheme", PAPER_MPI, "--native"]], repeats=3)
    print(f"paper_mpi.py --native: {native_s:.2f} s, {native_s / bare_s:.2f} times the bare script", flush=True)
    polite_s, solve_s = median_s([[*bare, "--yield"], solve], repeats=9)
    print(
        f"coordee solve on 4 ranks: {solve_s:.2f} s, {solve_s / bare_s:.2f} times the bare script, and "
        f"{solve_s / polite_s:.2f} times one that gives up its core while it waits ({polite_s:.2f} s)"
    )
