"""Check the MPI installation with a real message exchange, and measure this machine's speed and latency."""

import argparse
import os
import platform
import shutil
import sys
import time
from pathlib import Path
from statistics import median

import coordee
from coordee.common.errors import RunError
from coordee.environment.scenario import PRESETS, Scenario
from coordee.ranks import launcher, mpi
from coordee.ranks.pool import RankPool
from coordee.results import solving
from coordee.runtime.plan import Plan
from coordee.runtime.scheduler import run_alone
from coordee.schemes import paper
from coordee.settings.options import Options

_TIMEOUT_S = 60
_WORKS = "exchange: works"
_MEASURED = ("flops_per_s=", "latency_s=")
_ANTENNAS, _ROUNDS, _ECHOES = 128, 30, 300  # with fewer rounds, the set-up would be timed as work


def add_arguments(command: argparse.ArgumentParser) -> None:
    """Add nothing, since this command has no arguments."""


def run(parsed: argparse.Namespace, pool: RankPool | None) -> None:
    from importlib.metadata import version

    print(f"coordee {coordee.__version__} on Python {platform.python_version()} ({sys.executable})")
    print(", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "mpi4py")))
    threads = [f"{name}={os.environ[name]}" for name in launcher.BLAS_THREAD_VARIABLES if name in os.environ]
    print(f"BLAS threads: {' '.join(threads)}")
    print(f"MPI library: {mpi.library_name()}", flush=True)
    if pool is not None:
        _try_exchange(pool)
        _measure(pool)
        return

    first = shutil.which("mpiexec")
    own = shutil.which("mpiexec", path=Path(sys.executable).parent)
    launchers = [path for path in dict.fromkeys([first, own]) if path]
    if not launchers:
        raise RunError(f"no mpiexec was found; {mpi.NO_LIBRARY_HELP}")
    working = [path for path in launchers if _try_launcher(path, "first on PATH" if path == first else "not on PATH")]
    if not working:
        raise RunError(
            "no mpiexec that was found can run coordee; docs/how-to/run-on-a-cluster.md lists the usual causes"
        )
    if working[0] != first:
        advice = f"use {working[0]}, or activate its environment"
        if first:
            raise RunError(f"the mpiexec on PATH cannot run coordee; {advice}")
        print(f"There is no mpiexec on PATH; {advice}.")


def _try_exchange(pool: RankPool) -> None:
    """Check that a short run over MPI gives the same result and traffic as in one process."""
    settings = PRESETS["macro"] | {"cells": pool.ranks - 1, "max_rounds": 3, "timeout_s": _TIMEOUT_S}
    problem = Scenario("macro").problem(settings)
    together, alone = (solving.solve(problem, "paper", settings, each).summary() for each in (pool, None))
    agree = abs(together["ee_nat_per_j_hz"] / alone["ee_nat_per_j_hz"] - 1) < 1e-9
    if not agree or together["traffic"] != alone["traffic"]:
        raise RunError("the run over MPI differs from the run without it; do all ranks have the same coordee?")
    print(f"{_WORKS}: {together['traffic']['signalling']['messages']} messages among {pool.ranks} ranks")


def _measure(pool: RankPool) -> None:
    """Print this machine's `flops_per_s` and `latency_s`.

    The paper's flop count differs greatly from LAPACK's work, so the speed is valid only near the measured size.
    """
    settings = PRESETS["macro"] | {"cells": 2, "antennas": _ANTENNAS, "max_rounds": _ROUNDS, "delta": 1e-300}
    problem, speeds = Scenario("macro").problem(settings), []
    for _ in range(5):
        began_s = time.perf_counter()
        outcome = run_alone(paper.SCHEME, Plan.of(problem, Options.among(settings)), problem)
        speeds.append(outcome.ledger.flops_by_node(problem.cells).sum() / (time.perf_counter() - began_s))
    latency_s = median(pool.round_trip_s(pool.ranks - 1) for _ in range(_ECHOES)) / 2
    print(f"flops_per_s={median(speeds):.2e} on one core, by the paper's flop count at {_ANTENNAS} antennas")
    print(f"latency_s={latency_s:.2e} for a short message between ranks 0 and {pool.ranks - 1}")


def _try_launcher(path: str, path_status: str) -> bool:
    """Run `coordee doctor` on two ranks under this mpiexec, print the outcome, and return whether it works."""
    import subprocess

    print(f"mpiexec: {path} ({path_status})", flush=True)
    command = [path, "-n", "2", sys.executable, "-m", "coordee", "doctor"]
    try:
        with subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=os.environ | {launcher.EXPECTED_RANKS: "2"},
        ) as job:
            try:
                lines = job.communicate(timeout=_TIMEOUT_S)[0].splitlines()
            except subprocess.TimeoutExpired:
                job.terminate()
                lines = [f"error: no answer within {_TIMEOUT_S} s"]
    except OSError as error:
        lines = [f"error: {error}"]
    verdicts = [line for line in lines if line.startswith(_WORKS)]
    reasons = [line for line in lines if "error" in line.lower()] or [line for line in lines if line.strip("- ")]
    print("  " + (verdicts[0] if verdicts else f"exchange: FAILED: {' '.join(reasons[:2])}"))
    print("".join(f"  {line}\n" for line in lines if line.startswith(_MEASURED)), end="")
    return bool(verdicts)
