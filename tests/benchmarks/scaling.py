"""Time and memory for ten times the slots, and ten times the drops. Two minutes: python tests/benchmarks/scaling.py"""

import tempfile

from measure import run

SCHEME = [
    "hotspot",
    "--scheme",
    "track:topology=mesh:bits=4:predict=true:csi_delay_s=0.001",
    "--set",
    "latency_s=0.005",
]


def solve(seconds):
    return run("coordee", "solve", *SCHEME, "--set", f"duration_s={seconds}")


def sweep(seconds, drops):
    with tempfile.TemporaryDirectory() as folder:
        return run(
            "coordee",
            "sweep",
            *SCHEME,
            "--set",
            f"duration_s={seconds}",
            "--draws",
            drops,
            "--jobs",
            1,
            "--out",
            folder,
        )


def show(name, start_up, short, long):
    """Each is seconds and MB."""
    ratio = (long[0] - start_up[0]) / (short[0] - start_up[0])
    print(f"{name}: {ratio:.1f} times the time after start-up, and {long[1]:.0f} MB against {short[1]:.0f}", flush=True)


solve(0.1), sweep(0.1, 1)  # compiles
show("solve, 3 and 30 s", solve(0.1), solve(3), solve(30))
show("a sweep's drop, 20 and 200 s", sweep(0.1, 1), sweep(20, 1), sweep(200, 1))
show("a sweep, 25 and 250 drops", sweep(0.1, 1), sweep(1, 25), sweep(1, 250))
