"""A sweep's time for a draw, and the first run's, against an earlier commit. About ten minutes:

python tests/benchmarks/sweeps.py [COMMIT [WORD]]

With a WORD, such as trade or first, only the cases whose names hold it are run.
"""

import compileall
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measure import CHECKOUT, ENVIRONMENT, draw_s, timer

MOVING = {"speed_kmh": 30, "backhaul": "fibre"}
CASES = [  # with the draws that the checkout and the release are timed on
    ("paper", {}, 8000, 8000),
    ("paper:bits=8", {}, 1500, 1500),
    ("fast:bits=4", {}, 5000, 5000),
    ("central", {}, 8000, 8000),
    ("leakage", {}, 8000, 8000),
    ("fast", {"min_rate_bit_per_s": 2e6}, 2000, 2000),
    ("track", MOVING, 30, 30),
    ("track:csi_delay_s=0.002:csi_error_db=-20:jitter_s=0.001", MOVING, 30, 30),
    ("central", MOVING, 6, 6),
    ("genie", MOVING, 6, 6),
    (str(CHECKOUT / "docs/examples/trade.py"), {}, 150, 50),
    (str(CHECKOUT / "docs/examples/gossip.py"), MOVING, 2, 2),
    (str(CHECKOUT / "docs/examples/paper_mpi.py"), {}, 3, 3),
]
TURNS = 5


def first_run_s(checkout):
    with tempfile.TemporaryDirectory() as empty_cache:
        command = [sys.executable, "-m", "coordee", "compare", "--set", "speed_kmh=30", "--set", "backhaul=fibre"]
        began = time.perf_counter()
        subprocess.run(
            command, cwd=checkout, env=ENVIRONMENT | {"NUMBA_CACHE_DIR": empty_cache}, check=True, capture_output=True
        )
        return time.perf_counter() - began


def show(name, turns):
    """The two take turns, so that a noisy spell hits them alike, and each keeps its best."""
    new_s, old_s = map(min, *turns)
    print(f"{name}: {new_s * 1e3:,.2f} ms, {old_s / new_s:,.2f} times as fast as {commit}", flush=True)


commit, word = [*sys.argv[1:], *["3442ae9", ""][len(sys.argv) - 1 :]]
with tempfile.TemporaryDirectory() as release:
    archive = subprocess.run(["git", "archive", commit, "coordee"], cwd=CHECKOUT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
    for tree in (CHECKOUT, release):  # or the first run of one might also pay for its bytecode
        compileall.compile_dir(Path(tree, "coordee"), quiet=1)
    with timer(CHECKOUT) as new, timer(release) as old:
        for scheme, settings, new_draws, old_draws in CASES:
            has_no_mpi_programs = not Path(release, "coordee/communicator").exists()
            if word not in Path(scheme).name or (scheme.endswith("_mpi.py") and has_no_mpi_programs):
                continue
            draw_s(new, scheme, 1, settings), draw_s(old, scheme, 1, settings)  # compiles
            turns = [
                (draw_s(new, scheme, new_draws, settings), draw_s(old, scheme, old_draws, settings))
                for _ in range(TURNS)
            ]
            show(f"{Path(scheme).name} {settings}", turns)
    if word in "the first run":
        show("the first run", [(first_run_s(CHECKOUT), first_run_s(release)) for _ in range(3)])
