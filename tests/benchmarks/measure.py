"""What the benchmarks share. Run each from the checkout, with coordee's environment active."""

import os
import statistics
import subprocess
import time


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
