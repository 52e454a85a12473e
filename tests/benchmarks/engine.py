"""The engine against NumPy, on two ranks, and its memory. About eight minutes: python tests/benchmarks/engine.py"""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from measure import run
from numpy_forms import batched, plain_loop
from threadpoolctl import threadpool_limits

import coordee
from coordee.schemes import paper
from coordee.settings.options import Options
from coordee.simulator.kernels import Batch
from coordee.study.rows import of_batch


def engine(problems):
    """This includes packing the channels and making the rows."""
    batch = Batch(problems[0], Options(), np.stack([p.channels for p in problems]), range(len(problems)))
    rows = [row.scalars for row in of_batch(paper.SCHEME, batch)]
    return np.array([row["ee_nat_per_j_hz"] for row in rows]), sum(row["rounds"] for row in rows)


def against_numpy(power_dbm):
    problems = [coordee.load_problem(power_max_dbm=power_dbm, draw=draw) for draw in range(1000)]
    truth, _ = engine(problems)
    fastest_ns = {}
    for _ in range(3):
        for kernel, draws in ((plain_loop, 20), (engine, 1000), (batched, 400), (engine, 1000)):
            started = time.perf_counter()
            efficiencies, rounds = kernel(problems[:draws])
            fastest_ns[kernel] = min(fastest_ns.get(kernel, np.inf), (time.perf_counter() - started) / rounds * 1e9)
            np.testing.assert_allclose(efficiencies, truth[:draws], rtol=1e-6)
    print(f"{power_dbm} dBm: the engine takes {fastest_ns[engine]:.0f} ns a round")
    for kernel in (plain_loop, batched):
        ratio = fastest_ns[kernel] / fastest_ns[engine]
        print(f"  {kernel.__name__}: {fastest_ns[kernel] / 1e3:.1f} µs, {ratio:.0f} times")


def sweep(ranks, draws):
    with tempfile.TemporaryDirectory() as folder:
        grid = ["--vary", "power_max_dbm=26:46:2", "--scheme", "paper,wmmse", "--draws", draws, "--out", folder]
        return run("mpiexec", "-n", ranks, "coordee", "sweep", *grid, *["--jobs", 1] * (ranks == 1))


with threadpool_limits(1):
    against_numpy(46)
    against_numpy(30)
_, few_mb = sweep(1, 3_000)
for _ in range(3):
    (one_s, many_mb), (two_s, _) = sweep(1, 30_000), sweep(2, 30_000)
    with ThreadPoolExecutor() as pool:  # shows what the machine's two cores can give at all
        apart_s = max(seconds for seconds, _ in pool.map(sweep, (1, 1), (15_000, 15_000)))
    print(f"30,000 draws in {one_s:.1f} s; two ranks are {one_s / two_s:.2f} times as fast", end=", ")
    print(f"and two unconnected halves {one_s / apart_s:.2f} times", flush=True)
print(f"peak memory: {many_mb:.0f} MB, {many_mb / few_mb:.2f} times that of 3,000 draws")
