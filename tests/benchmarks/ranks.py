"""Start-up, runs in time, a large network, and memory. About three minutes: python tests/benchmarks/ranks.py"""

import subprocess
import sys

from measure import median_s

# 960 users and 256 antennas, whatever the number of cells.
GROWTH = """
import resource, coordee.api
from mpi4py.MPI import COMM_WORLD as comm
peak_mb = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
cells, before = comm.size - 1, peak_mb()
coordee.solve("macro", comm=comm, cells=cells, users_per_cell=960 // cells, antennas=256, max_rounds=2)
growth = comm.gather(peak_mb() - before)
if comm.rank == 0:
    print(f"{cells:2} cells, {cells * 960 * 256 * 16 / 2**20:3.0f} MB of channels:", end=" ")
    print(f"a BS's rank grows by {max(growth[1:]):.0f} MB, the controller's by {growth[0]:.0f} MB")
"""

bare = ["mpiexec", "-n", 4, sys.executable, "-c", "import numpy, mpi4py.MPI"]
solve = ["mpiexec", "-n", 4, "coordee", "solve"]
bare_s, solve_s = median_s([bare, solve], repeats=15)
print(f"the default run on 4 ranks: {solve_s:.2f} s, {solve_s / bare_s:.2f} times bare ranks ({bare_s:.2f} s)")

track = [*solve, "--scheme", "track:backhaul=fibre", "--set", "speed_kmh=30"]
still_s, one_s, ten_s = median_s([solve, track, [*track, "--set", "duration_s=10"]], repeats=3)
print(f"1 s of track: {one_s / still_s:.2f} times the default run; 10 s: {ten_s / one_s:.2f} times 1 s", flush=True)

large = ["coordee", "solve", "--set", "cells=19", "--set", "users_per_cell=4", "--set", "antennas=16"]
alone_s, *together_s = median_s([large, *(["mpiexec", "-n", ranks, *large] for ranks in (2, 20))], repeats=1)
for ranks, seconds in zip((2, 20), together_s, strict=True):
    print(f"19 cells on {ranks} ranks: {seconds:.1f} s, {seconds / alone_s:.2f} times the run without MPI", flush=True)

for cells in (4, 8, 16):
    subprocess.run(["mpiexec", "-n", str(cells + 1), sys.executable, "-c", GROWTH], check=True)
