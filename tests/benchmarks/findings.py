"""What becomes of the findings of docs/background/study-time-varying.md when one thing changes.

It takes an hour: python tests/benchmarks/findings.py DIR
"""

import sys
from pathlib import Path
from unittest import mock

import numpy as np

import coordee
from coordee.environment import metrics

BASE = {"wiring": "hub", "flops_per_s": 1e10, "latency_s": 0.0023, "duration_s": 0.5, "pilot_hold_s": 0, "draws": 40}
CHANGES = {
    "nothing": {},
    "pilots that never stop": {"pilot_hold_s": None},
    "full load": {"load": 1, "pilot_hold_s": None},
    "line of sight": {"rician_k_db": 6, "antenna_correlation": 0.7},
    "private links": {"wiring": "direct"},
    "long bursts": {"burst_s": 0.5},
    "late and noisy CSI": {"csi_period_s": 0.005, "csi_delay_s": 0.001, "csi_error_db": -20},
    "8 antennas": {"antennas": 8},
    "a slow controller": {"controller_flops_per_s": 1e8},
    "a ceiling on the rate": {"jobs": 1},  # in this process, where the score is changed
    "19 cells": {"cells": 19, "wrap_around": True, "duration_s": 0.2, "draws": 10},
}
CEILING_NAT = 7.4 * np.log(2)  # 256-QAM at the highest code rate
performance = metrics.performance


def under_ceiling(problem, rates, power):
    return performance(problem, np.minimum(rates, CEILING_NAT), power)


for name, change in CHANGES.items():
    with mock.patch.object(metrics, "performance", under_ceiling if "ceiling" in name else performance):
        sweep = coordee.sweep(
            "hotspot",
            vary={"rate_bit_per_s": [1e6, 1e8]},
            schemes="genie,central,track,leakage,zf",
            tune=True,
            out=Path(sys.argv[1]) / name.replace(" ", "-"),
            **BASE | change,
        )
    shares = [f"{row['ee_ratio']:.1%} ± {row['ee_ratio_ci95']:.1%}" for row in sweep if row["scheme"] != "genie"]
    winners = [" ≈ ".join(filter(None, [row["winner"], row["tied_with"]])) for row in sweep.winners]
    print(name, *shares, *winners, sep=" | ", flush=True)
