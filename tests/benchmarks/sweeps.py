"""A sweep's time for a draw, against a release and against message passing. About ten minutes:

python tests/benchmarks/sweeps.py [COMMIT]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

import coordee
from coordee.schemes import genie

CHECKOUT = Path(__file__).parents[2]
# Two sweeps of different lengths, so that start-up and plots cancel. Python imports coordee from the working folder.
TIMER = """
import sys, tempfile, time, coordee
def seconds(draws):
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        coordee.sweep(schemes=sys.argv[1], draws=draws, jobs=1, out=folder, **eval(sys.argv[3]))
        return time.process_time() - began
draws, short = int(sys.argv[2]), min(seconds(2) for _ in range(3))
print((min(seconds(2 + draws) for _ in range(2)) - short) / draws)
"""
STILL = [  # with the draws that the engine and the release are timed on
    ("paper:bits=8", 3000, 10),
    ("paper:loss=0.1", 3000, 10),
    ("fast:bits=4", 10_000, 150),
    ("central", 20_000, 10),
    ("uncoordinated", 10_000, 400),
]
IN_TIME = {"speed_kmh": 30, "backhaul": "fibre"}


def draw_s(checkout, scheme, draws, **settings):
    command = [sys.executable, "-c", TIMER, scheme, str(draws), repr(settings)]
    return float(subprocess.run(command, cwd=checkout, check=True, capture_output=True).stdout)


def solve_s(scheme, draws, **settings):
    began = time.process_time()
    for draw in range(draws):
        coordee.solve("macro", scheme, draw=draw, **settings)
    return (time.process_time() - began) / draws


def show(name, new_s, old_s, rival):
    print(f"{name}: {new_s * 1e3:.3g} ms a draw, {old_s / new_s:,.2f} times as fast as {rival}", flush=True)


threadpool_limits(1)
commit = sys.argv[1] if sys.argv[1:] else "1787bba"
with tempfile.TemporaryDirectory() as release:
    archive = subprocess.run(["git", "archive", commit, "coordee"], cwd=CHECKOUT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
    close = [(release, "paper"), (CHECKOUT, "paper"), (CHECKOUT, "paper:backhaul=fibre")]
    # These differ by less than the machine's noise, so they take turns, and each keeps its best.
    old_s, new_s, fibre_s = map(min, *([draw_s(*each, 10_000) for each in close] for _ in range(8)))
    show("paper", new_s, old_s, commit)
    show("paper:backhaul=fibre", fibre_s, new_s, "without it")
    for scheme, draws, old_draws in STILL:
        show(scheme, draw_s(CHECKOUT, scheme, draws), draw_s(release, scheme, old_draws), commit)
show("leakage", draw_s(CHECKOUT, "leakage", 10_000), solve_s("leakage", 200), "solve")
for scheme in ("track", "central", "leakage"):
    show(f"{scheme} in time", draw_s(CHECKOUT, scheme, 50, **IN_TIME), solve_s(scheme, 3, **IN_TIME), "solve")
genie.can_compile = lambda: False  # so that it passes the messages of `fast` in every slot
show(
    "genie in time",
    draw_s(CHECKOUT, "genie", 20, **IN_TIME),
    10 * solve_s("genie", 5, duration_s=0.1, **IN_TIME),
    "messages",
)
