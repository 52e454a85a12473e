"""What the benchmarks share. Run each from the checkout, with coordee's environment active."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
# Python imports coordee from the working folder. For each line of input, this prints the seconds that a draw takes.
TIMER = """
import sys, tempfile, time, coordee, matplotlib.figure
matplotlib.figure.Figure.savefig = lambda figure, path, **options: path.touch()
def seconds(scheme, draws, settings):
    with tempfile.TemporaryDirectory() as folder:
        began = time.process_time()
        coordee.sweep(schemes=scheme, draws=draws, jobs=1, out=folder, **settings)
        return time.process_time() - began
for line in sys.stdin:
    scheme, draws, settings = eval(line)
    print((seconds(scheme, 1 + draws, settings) - seconds(scheme, 1, settings)) / draws, flush=True)
"""
ENVIRONMENT = os.environ | {"OPENBLAS_NUM_THREADS": "1"}


def timer(checkout):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([sys.executable, "-c", TIMER], cwd=checkout, env=ENVIRONMENT, text=True, **pipes)


def draw_s(process, *case):
    print(repr(case), file=process.stdin, flush=True)
    return float(process.stdout.readline())


def run(*command):
    """Return the seconds that a command took, and the peak memory of its largest process in MB."""
    started = time.perf_counter()
    job = subprocess.Popen(list(map(str, command)), stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(job.pid, 0)
    if status:
        raise SystemExit(f"{command} failed")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def median_s(commands, repeats):
    """Time each command in turn, so that a noisy spell hits them alike, and return each one's median."""
    rounds = [[run(*command)[0] for command in commands] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]
