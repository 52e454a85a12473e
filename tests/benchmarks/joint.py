"""`joint` against SciPy's SLSQP with an analytic gradient:  python -m tests.benchmarks.joint [DRAWS]"""

import statistics
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

import coordee
from tests.benchmarks.measure import CHECKOUT, draw_s, timer
from tests.joint_slsqp import best_by_slsqp

SCENARIOS = [
    ("macro", {}),
    ("small-cell", {}),
    ("small-cell", {"antennas": 2, "users_per_cell": 3}),
    ("small-cell", {"antennas": 1, "users_per_cell": 1, "cells": 5}),
]


def speed():
    problems, ratios = [coordee.load_problem("macro", draw=draw) for draw in range(30)], []
    with timer(CHECKOUT) as process:
        draw_s(process, "joint", 1, {})  # compiles
        for _ in range(3):
            began = time.process_time()
            for problem in problems:
                best_by_slsqp(problem, problem.cells, starts=1)
            slsqp_s, joint_s = (time.process_time() - began) / len(problems), draw_s(process, "joint", 1000, {})
            ratios.append(slsqp_s / joint_s)
    print(
        f"macro: a draw of a sweep takes {joint_s * 1e3:.2f} ms, and one run of SLSQP {slsqp_s * 1e3:.1f} ms; "
        f"joint is {statistics.median(ratios):.1f} times faster"
    )


def quality(draws):
    for preset, settings in SCENARIOS:
        shares = []
        for problem in (coordee.load_problem(preset, draw=draw, **settings) for draw in range(draws)):
            for size in (1, 2, problem.cells):
                ours = coordee.solve(problem, "joint", cluster_size=size).summary()["ee_nat_per_j_hz"]
                shares.append(ours / max(ours, best_by_slsqp(problem, size, starts=12)))
        print(f"{preset} {settings}: {np.mean(shares):.2%} of the best known value, and {min(shares):.2%} at worst")


if __name__ == "__main__":
    with threadpool_limits(1):
        speed()
        quality(int(sys.argv[1]) if sys.argv[1:] else 10)
