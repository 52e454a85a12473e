"""The emulated communicator gives the data that real MPI gives, on any number of processes."""

import numpy as np
import pytest

import coordee
from tests.support import CASE_NAMES, EXPECTED, ROOT, case, cli, mpi_cli

RANDOM, PAPER = ROOT / "tests/communicator/random_calls.py", ROOT / "docs/examples/paper_mpi.py"


def printed(ran):
    assert ran.status == 0, ran.err
    return [line for line in ran.out.splitlines() if line.startswith("rank ")]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("seed", "ranks", "calls"), [(0, 3, 24), (1, 5, 60), (2, 4, 60), (3, 2, 240), (4, 6, 36)])
def test_a_random_program_gets_the_data_that_it_gets_on_real_mpi(seed, ranks, calls):
    solve = ["solve", "--scheme", RANDOM, "--seed", seed, "--set", f"cells={ranks - 1}", "--set", f"calls={calls}"]
    real = printed(mpi_cli(ranks, *solve, "--native"))
    assert len(real) == ranks * (calls + 1)
    for algorithm, wiring in (("flat", "direct"), ("binomial", "hub"), ("ring", "chain"), ("routes", "ring")):
        settings = [f"collectives={algorithm}", f"wiring={wiring}", "loss=0.2", f"strict_sends={wiring == 'hub'}"]
        emulated = printed(cli(*solve, *(word for each in settings for word in ("--set", each))))
        assert sorted(emulated) == sorted(real)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("ranks", [3, 2, 6])
def test_results_and_printed_output_are_the_same_on_any_number_of_processes(tmp_path, ranks):
    solve = [
        "solve",
        "--scheme",
        RANDOM,
        "--set",
        "calls=12",
        "--set",
        "wiring=ring",
        "--set",
        "jitter_s=1e-6",
        "--json",
    ]
    alone, together = cli(*solve, "--out", tmp_path / "a"), mpi_cli(ranks, *solve, "--out", tmp_path / "b")
    assert alone.json() == together.json()
    assert printed(alone._replace(out=alone.err)) == printed(together._replace(out=together.err)) != []
    assert (tmp_path / "a/messages.csv").read_text() == (tmp_path / "b/messages.csv").read_text()


@pytest.mark.parametrize("name", CASE_NAMES)
@pytest.mark.slow_after(2)
def test_the_papers_scheme_as_an_mpi_program_gives_the_reference_answers(name):
    summary, expected = coordee.solve(case(name), PAPER).summary(), EXPECTED[name]["paper"]
    assert (summary["rounds"], summary["outer_steps"]) == (expected["rounds"], expected["outer_steps"])
    assert summary["ee_nat_per_j_hz"] == pytest.approx(expected["ee_nat_per_j_hz"], rel=1e-6)


@pytest.mark.slow
def test_it_gives_the_precoders_of_paper_in_584_rounds_both_emulated_and_native(tmp_path):
    paper = coordee.solve("macro", "paper").precoders
    for flags in ([], ["--native"]):
        out = tmp_path / str(len(flags))
        assert mpi_cli(4, "solve", "--scheme", PAPER, *flags, "--out", out, "--json").json()["rounds"] == 584
        assert np.linalg.norm(coordee.load_run(out).precoders - paper) < 1e-9 * np.linalg.norm(paper)


def test_a_native_run_says_that_its_signalling_is_not_measured(tmp_path, program):
    scheme = program("comm.Barrier()\nif comm.rank: node.update(node.cell.mrt())")
    ran = mpi_cli(2, "solve", "--scheme", scheme, "--set", "cells=1", "--native", "--mat", "--out", tmp_path / "run")
    assert "signalling  not measured" in ran.out and "after 1 round" in ran.out
    stored = coordee.load_run(tmp_path / "run")
    assert stored.summary()["traffic"]["signalling"] is None and "signalling_bits" not in stored.history[0]
    for command in (["report"], ["trace"], ["retime", "--set", "backhaul=dsl"]):
        assert "not measured" in cli(command[0], tmp_path / "run", *command[1:]).error()


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("body", "cause"),
    [("1 / (comm.rank - 1)\ncomm.Barrier()", "ZeroDivisionError"), ("comm.recv(source=1 - comm.rank)", "has stood at")],
)
def test_one_ranks_failure_ends_a_native_job(program, body, cause):
    ran = mpi_cli(2, "solve", "--scheme", program(body), "--set", "cells=1", "--set", "timeout_s=3", "--native")
    assert ran.status != 0 and cause in ran.err and "student.py, line 4" in ran.err


def test_a_native_run_has_the_thread_level_of_a_plain_mpi4py_script(program):
    scheme = program("from mpi4py import MPI\nassert MPI.Query_thread() == MPI.THREAD_MULTIPLE")
    assert mpi_cli(2, "solve", "--scheme", scheme, "--set", "cells=1", "--native").status == 0


def test_a_native_run_is_refused_where_it_cannot_work():
    assert "exactly 4 MPI ranks" in cli("solve", "--scheme", PAPER, "--native").error()
    assert "main(comm, node)" in cli("solve", "--native").error()
    ran = mpi_cli(2, "solve", "--scheme", PAPER, "--native", "--set", "cells=1", "--set", "backhaul=dsl")
    assert "cannot honour backhaul" in ran.error()
