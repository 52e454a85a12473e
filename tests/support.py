"""What many tests share: running the command line, and truth worked out apart from the package."""

import csv
import io
import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import coordee
from coordee.cli.main import main
from coordee.model.cell import Cell
from coordee.runtime.plan import InTime
from coordee.schemes.registry import BUILT_IN, find

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests/cases"
EXPECTED = json.loads((CASES / "expected.json").read_text())
CASE_NAMES = sorted(path.stem for path in CASES.glob("*.npz"))
STILL_SCHEMES = [name for name in BUILT_IN if find(name).in_time is not InTime.ENDLESS]
EXAMPLE = ROOT / "docs/examples/my_scheme.py"
ENVIRONMENT = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


class Ran(NamedTuple):
    status: int
    out: str
    err: str

    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def error(self, status=2):
        """Return the one line of error, after checking that it is the only one."""
        lines = [line for line in self.err.splitlines() if line.startswith("coordee: error: ")]
        assert (self.status, len(lines)) == (status, 1), self
        assert "Traceback" not in self.err
        return lines[0]


def cli(*arguments):
    """Run the command line in this process."""
    out, err, handler = io.StringIO(), io.StringIO(), signal.getsignal(signal.SIGTERM)
    with redirect_stdout(out), redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    signal.signal(signal.SIGTERM, handler)
    return Ran(status, out.getvalue(), err.getvalue())


def solve(source, entry, **settings):
    """As `coordee.solve`, for a scheme with settings of its own, such as fast:bits=4."""
    name, *assignments = entry.split(":")
    return coordee.solve(source, name, **dict(each.split("=") for each in assignments), **settings)


def on_ranks(ranks, *command):
    mpiexec = shutil.which("mpiexec", path=ENVIRONMENT["PATH"])
    assert mpiexec, "these tests need MPI; launch/test installs it"
    return [mpiexec, "-n", str(ranks), *command]


def start(command, **options):
    options = {"env": ENVIRONMENT, "stdin": subprocess.DEVNULL} | options
    return subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    )


def finish(process, timeout_s=120):
    try:
        out, err = process.communicate(timeout=timeout_s)
    except subprocess.TimeoutExpired:
        process.terminate()
        pytest.fail(f"{process.args} still ran after {timeout_s} s")
    return Ran(process.returncode, out, err)


def mpi_cli(ranks, *arguments, timeout_s=120, **options):
    return finish(start(on_ranks(ranks, "coordee", *arguments), **options), timeout_s)


def shared(name):
    """Return a file of other people's data, which is not part of this repository."""
    path = ROOT.parent / "shared/data" / name
    if not path.exists():
        pytest.skip(f"../shared/data/{name} is other people's data, and is not here")
    return path


def case(name):
    return coordee.load_problem(CASES / f"{name}.npz")


def rows_of(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def gaussian(random, *shape):
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


def ragged_problem(seed, snr_db=10.0):
    """Return a small problem in which everything differs by cell and by user."""
    random = np.random.default_rng(seed)
    cells, users = random.integers(1, 5), random.integers(1, 8)
    antennas = random.integers(1, 5, cells)
    channels = gaussian(random, cells, users, 4) * 10 ** random.uniform(-1, 0.3, (cells, users, 1))
    return coordee.Problem(
        channels * (np.arange(4) < antennas[:, None, None]),
        random.integers(0, cells, users),
        antennas=antennas,
        noise_w=10 ** (random.uniform(-0.3, 0.3, users) - snr_db / 10),
        power_max_w=10 ** random.uniform(-0.5, 1.3, cells),
        weights=random.uniform(0.2, 3, users),
        pa_inefficiency=random.uniform(1, 3),
        base_power_w=random.uniform(1, 10),
    )


def rates_of(problem, precoders):
    received = abs(np.einsum("bum,bm->ub", problem.channels[problem.serving], precoders)) ** 2
    interference = (received * (1 - np.eye(problem.users))).sum(axis=1)
    return np.log1p(np.diag(received) / (interference + problem.noise_w))


def powers_of(problem, precoders):
    return np.bincount(problem.serving, (abs(precoders) ** 2).sum(axis=1), problem.cells)


def efficiency_of(problem, precoders):
    idle_w = sum(m * problem.circuit_power_w + problem.base_power_w for m in problem.antennas)
    consumed_w = problem.pa_inefficiency * powers_of(problem, precoders).sum() + idle_w
    return problem.weights @ rates_of(problem, precoders) / consumed_w


def assert_sound(problem, result):
    """Check that a result is finite, within the limits, and reported as the true channels give it."""
    summary = result.summary()
    json.dumps(summary, allow_nan=False)
    assert (powers_of(problem, result.precoders) <= problem.power_max_w * (1 + 1e-12)).all()
    unused = np.arange(result.precoders.shape[1]) >= problem.antennas[problem.serving][:, None]
    assert not result.precoders[unused].any()
    assert summary["ee_nat_per_j_hz"] == pytest.approx(efficiency_of(problem, result.precoders), rel=1e-8, abs=0)
    return summary


def cell_of(problem, j):
    channels, noise_w = problem.channels[j, :, : problem.antennas[j]], problem.noise_w[problem.users_of(j)]
    return Cell(j, channels, problem.serving, problem.weights, noise_w, problem.power_max_w[j], problem.pa_inefficiency)
