"""Simulated time beside real time, and what counting costs. Five minutes: python tests/benchmarks/computing.py"""

import re
import subprocess
import sys

import numpy as np
from measure import CHECKOUT, ENVIRONMENT, draw_s, timer

# On two ranks, BS 0 has rank 1, and BS 1 shares rank 0 with the controller. A short run is taken off a long one.
REAL = """
import sys, time, coordee
from mpi4py.MPI import COMM_WORLD as comm
def seconds(rounds):
    began = time.perf_counter()
    found = coordee.solve("macro", comm=comm, max_rounds=rounds, delta=1e-300, **eval(sys.argv[2])).summary()
    return time.perf_counter() - began, found["coordination_time_s"], sum(found["compute_s_by_node"].values())
seconds(1)
turns = [[long - short for long, short in zip(seconds(int(sys.argv[1])), seconds(1))] for _ in range(5)]
if comm.rank == 0:
    print(*sorted(turns)[2])
"""


def output_of(*command):
    return subprocess.run(list(map(str, command)), env=ENVIRONMENT, check=True, capture_output=True, text=True).stdout


def simulated_over_real(antennas, rounds, ranks):
    """The machine's speed drifts, so it is measured anew each time."""
    doctor = output_of("mpiexec", "-n", 2, "coordee", "doctor")
    machine = {name: float(value) for name, value in re.findall(r"(flops_per_s|latency_s)=(\S+)", doctor)}
    command = ("mpiexec", "-n", ranks, sys.executable, "-c", REAL, rounds, machine | {"cells": 2, "antennas": antennas})
    real_s, parallel_s, serial_s = map(float, output_of(*command).split())
    return (parallel_s if ranks > 1 else serial_s) / real_s, *machine.values()


for antennas, rounds in ((128, 100), (256, 20), (4, 400)):
    for ranks in (1, 2):
        ratios, speeds, latencies_s = np.sort([simulated_over_real(antennas, rounds, ranks) for _ in range(3)], 0).T
        machine = f"at {speeds[1]:.2g} flop/s and {latencies_s[1]:.2g} s"
        print(f"{antennas} antennas on {ranks}: simulated over real time is {ratios.round(4)}, {machine}", flush=True)

with timer(CHECKOUT) as process:
    for scheme, draws, world in (
        ("paper", 6000, {}),
        ("fast", 4000, {}),
        ("central", 6000, {}),
        ("track", 20, {"speed_kmh": 30}),
    ):
        cases = [world | {"backhaul": "fibre", "flops_per_s": speed} for speed in (1e10, None)]
        set_s, unset_s = np.median([[draw_s(process, scheme, draws, each) for each in cases] for _ in range(5)], axis=0)
        print(f"a sweep of {scheme} with a speed: {set_s / unset_s:.2f} times one without", flush=True)
