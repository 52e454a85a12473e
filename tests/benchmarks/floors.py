"""Rate floors against a multi-start SLSQP:  python -m tests.benchmarks.floors [DRAWS]"""

import sys

import numpy as np
from joblib import Parallel, delayed

import coordee
from tests.slsqp import best_by_slsqp

CASES = [
    ("macro", 2e6, ["fast", "fast:bits=4", "fast:bits=8:loss=0.2", "paper", "dinkelbach"]),
    ("small-cell", 10e6, ["fast"]),
]


def one_draw(preset, floor, schemes, draw):
    problem = coordee.load_problem(preset, draw=draw, min_rate_bit_per_s=floor)
    best, rows = best_by_slsqp(problem, starts=6), []
    for scheme in schemes:
        name, *settings = scheme.split(":")
        summary = coordee.solve(problem, name, draw=draw, **dict(each.split("=") for each in settings)).summary()
        rows.append(
            [best is not None, summary["floors_met"], summary["ee_nat_per_j_hz"] / (best or 1), summary["rounds"]]
        )
    return rows


def main(draws):
    for preset, floor, schemes in CASES:
        table = np.array(Parallel(-1)(delayed(one_draw)(preset, floor, schemes, draw) for draw in range(draws)))
        for scheme, (feasible, met, share, rounds) in zip(schemes, table.transpose(1, 2, 0), strict=True):
            both = (feasible * met).astype(bool)
            missed = rounds[met == 0].sum() / max(1, (met == 0).sum())
            print(
                f"{preset} {scheme}: meets {both.sum()} of the {feasible.sum():.0f} that SLSQP meets, and "
                f"{met.sum() - both.sum():.0f} more; {share[both].mean():.2%} of its efficiency in "
                f"{rounds[both].mean():.1f} rounds; gives up on the rest in {missed:.0f}"
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
