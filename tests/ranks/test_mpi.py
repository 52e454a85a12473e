"""Real MPI jobs, and the ways in which they fail. The time-outs only guard against a hang."""

import os
import signal
import sys
import time

import numpy as np
import pytest

from coordee.ranks.launcher import BLAS_THREAD_VARIABLES
from tests.support import CASES, ENVIRONMENT, ROOT, cli, finish, mpi_cli, on_ranks, start

PYTEST_ON_RANKS = [sys.executable, "-m", "pytest", "-qx", "-p", "no:cacheprovider", ROOT / "tests/on_ranks"]


@pytest.mark.parametrize("chosen", ["not slow", "slow"])
@pytest.mark.slow_after(1)
def test_the_library_on_four_ranks(chosen):
    ran = finish(start(on_ranks(4, *PYTEST_ON_RANKS, "--with-mpi", "-m", chosen), cwd=ROOT), timeout_s=200)
    assert ran.status == 0, ran.out
    assert ran.out.count(" passed") == 4


@pytest.mark.parametrize("flags", [[], ["--with-mpi"]])
def test_those_tests_fail_rather_than_skip_without_their_ranks(flags):
    assert finish(start([*PYTEST_ON_RANKS, *flags], cwd=ROOT)).status == 1


@pytest.mark.parametrize("ranks", [1, 2, 3, 4, 6])
def test_any_number_of_ranks_writes_the_same_run(tmp_path, ranks):
    arguments = ["solve", CASES / "macro-30dbm.npz", "--json", "--set", "backhaul=dsl", "--out"]
    ran = mpi_cli(ranks, *arguments, tmp_path / "together")
    assert ran.json() == cli(*arguments, tmp_path / "alone").json()
    for name in ("messages.csv", "history.csv"):
        assert (tmp_path / "together" / name).read_text() == (tmp_path / "alone" / name).read_text()
    assert np.array_equal(*(np.load(tmp_path / run / "precoders.npz")["precoders"] for run in ("together", "alone")))
    assert ran.err.count("stay idle") == (ranks > 4)


@pytest.mark.parametrize("arguments", [["solve", "--set", "antenas=2"], ["solve", "nowhere.npz"], ["solve", "--bogus"]])
def test_bad_input_gives_one_line_and_status_2(arguments):
    ran = mpi_cli(4, *arguments, timeout_s=30)
    assert ran.err.strip() == ran.error(2)


def stalling_scheme(folder, node, action):
    """Write a scheme in which one node records its process and then acts, in the middle of a run."""
    (folder / "stall.py").write_text(f"""
import os, pathlib, signal, time
from coordee.schemes import paper

def upset(node, program):
    reply = None
    while node.address != {node} or node.round < 3:
        reply = yield program.send(reply)
    pathlib.Path({str(folder)!r}, "reached").write_text(str(os.getpid()))
    {action}

def controller(node):
    return upset(node, paper.controller(node))

def station(node):
    return upset(node, paper.station(node))
""")
    return ["solve", "--scheme", folder / "stall.py", "--out", folder / "run"]


def wait_for(path, process):
    while not path.exists():
        assert process.poll() is None or path.exists(), finish(process)
        time.sleep(0.02)


@pytest.mark.parametrize(
    ("node", "action", "words"),
    [
        (1, "raise MemoryError('full')", "BS 1 ran out of memory (full)"),
        (-1, "raise OSError('disk')", "the controller raised OSError: disk"),
        (1, "raise SystemExit(3)", "SystemExit"),
        (2, "os.kill(os.getpid(), signal.SIGINT); time.sleep(60)", "rank 3 was interrupted"),
        (1, "time.sleep(60)", "rank 2 (BS 1) has been silent for 1.5 s"),
        (-1, "time.sleep(60)", "rank 0 (the controller) has been silent"),
        (1, "os.kill(os.getpid(), signal.SIGKILL)", None),
    ],
)
@pytest.mark.slow_after(2)
def test_one_ranks_failure_ends_the_job(tmp_path, node, action, words):
    timeout = ["--set", "timeout_s=1.5"] if words and "silent" in words else []
    job = start(on_ranks(4, "coordee", *stalling_scheme(tmp_path, node, action), *timeout))
    wait_for(tmp_path / "reached", job)
    ran = finish(job, timeout_s=10)
    assert ran.status != 0
    assert words is None or words in ran.error(ran.status)
    assert "Traceback" not in ran.err
    assert {path.name for path in tmp_path.iterdir()} == {"stall.py", "reached"}


def test_ctrl_c_ends_the_job(tmp_path):
    job = start(on_ranks(4, "coordee", *stalling_scheme(tmp_path, 0, "time.sleep(60)")))
    wait_for(tmp_path / "reached", job)
    job.send_signal(signal.SIGINT)
    ran = finish(job, timeout_s=10)
    assert ran.status != 0
    assert "interrupted" in ran.error(ran.status)
    assert not (tmp_path / "run").exists()


def test_a_script_does_not_hang_when_a_rank_never_calls():
    script = "import coordee, time; from mpi4py.MPI import COMM_WORLD as c; "
    script += "c.rank and time.sleep(60); coordee.solve(comm=c, timeout_s=1)"
    ran = finish(start(on_ranks(2, sys.executable, "-c", script)), timeout_s=30)
    assert ran.status != 0
    assert "every rank of the communicator must make the same call" in ran.err


def test_a_foreign_mpiexec_is_named_once():
    from coordee.ranks.mpi import library_name

    prefix = "PMI" if "Open MPI" in library_name() else "OMPI_COMM_WORLD"
    environments = [ENVIRONMENT | {f"{prefix}_RANK": str(rank), f"{prefix}_SIZE": "2"} for rank in range(2)]
    first, second = map(finish, [start(["coordee", "solve"], env=environment) for environment in environments])
    assert "each believes it is alone" in first.error(1)
    assert second == (1, "", "")


def test_without_an_mpi_library_a_lone_solve_works_and_a_job_says_how_to_mend_it():
    environment = ENVIRONMENT | {"MPI4PY_LIBMPI": os.devnull + "/libmpi.so"}
    assert finish(start(["coordee", "solve", "--scheme", "fast"], env=environment)).status == 0
    assert "[mpich]" in mpi_cli(2, "solve", env=environment).error(1)
    assert "no MPI library" in finish(start(["coordee", "doctor"], env=environment)).error(1)


@pytest.mark.slow
def test_doctor_tries_a_real_exchange_and_sees_through_a_false_launcher(tmp_path):
    assert "exchange: works" in finish(start(["coordee", "doctor"])).out
    (tmp_path / "mpiexec").write_text('#!/bin/sh\nshift 2\nexec "$@"\n')
    (tmp_path / "mpiexec").chmod(0o755)
    ran = finish(start(["coordee", "doctor"], env=ENVIRONMENT | {"PATH": f"{tmp_path}:{ENVIRONMENT['PATH']}"}))
    assert "the mpiexec on PATH cannot run coordee" in ran.error(1)
    assert "believes it is alone" in ran.out


@pytest.mark.parametrize(
    ("told", "threads"), [({}, 1), ({"OPENBLAS_NUM_THREADS": "2"}, min(2, len(os.sched_getaffinity(0))))]
)
def test_a_rank_has_one_blas_thread_unless_told_otherwise(tmp_path, told, threads):
    action = "import threadpoolctl; raise ValueError(threadpoolctl.threadpool_info()[0]['num_threads'])"
    environment = {name: value for name, value in ENVIRONMENT.items() if name not in BLAS_THREAD_VARIABLES} | told
    assert f"ValueError: {threads}" in mpi_cli(2, *stalling_scheme(tmp_path, 0, action), env=environment).error(1)


def test_a_waiting_rank_sleeps_instead_of_spinning():
    from coordee.ranks.mpi import poll_until

    polls = []
    assert poll_until(lambda: polls.append(time.monotonic()), timeout_s=1.0) is None
    assert sum(moment > polls[0] + 0.2 for moment in polls) <= 0.8 / 5e-3 + 1


def test_a_single_solve_loads_neither_mpi_nor_the_heavy_libraries():
    script = (
        "import sys; from coordee.cli.main import main; main(['solve', '--set', 'max_rounds=3']); print(*sys.modules)"
    )
    loaded = set(finish(start([sys.executable, "-c", script])).out.split())
    assert "numpy" in loaded
    assert not loaded & {"mpi4py", "numba", "matplotlib", "scipy", "h5py", "joblib"}


@pytest.mark.slow
def test_a_sender_that_freezes_within_a_large_frame_cannot_block_the_receiver():
    script = """
import os, signal, time
from mpi4py.MPI import COMM_WORLD as world
from coordee.ranks import mpi
link = mpi.MpiConnection(world, 60)
pids = world.allgather(os.getpid())
if world.rank:
    link.post(0, 1, bytes(2**26))
    os.kill(pids[1], signal.SIGSTOP)
else:
    while open(f"/proc/{pids[1]}/stat").read().split()[2] != "T":
        time.sleep(0.01)
    early = mpi.poll_until(link.poll, 0.3)
    os.kill(pids[1], signal.SIGCONT)
    print(early is None, len((early or mpi.poll_until(link.poll, 60))[2]))
assert link.close(60)
"""
    without_direct_copies = ENVIRONMENT | {"MPIR_CVAR_CH4_CMA_ENABLE": "0", "MPIR_CVAR_CH4_XPMEM_ENABLE": "0"}
    ran = finish(start(on_ranks(2, sys.executable, "-c", script), env=without_direct_copies))
    assert ran.out.split() == ["True", str(2**26)], ran.err
