"""A student's mistake is answered with its cause, the file and the line."""

import pytest

from tests.support import cli, mpi_cli

SWAP = "comm.Send(np.ones(2), comm.rank ^ 1)\ncomm.Recv(np.ones(2), comm.rank ^ 1)"
MISTAKES = [
    ("comm.Recv(np.ones(2), comm.rank ^ 1, tag=3)", ["deadlock", "rank 3 (BS 2) waits in Recv(source=2, tag=3)"]),
    ("comm.Ssend(np.ones(2), comm.rank ^ 1)", ["deadlock", "rank 0 (the controller) waits in Ssend", "Sendrecv"]),
    ("if comm.rank == 1: comm.recv()", ["deadlock", "waits in recv(source=ANY_SOURCE, tag=ANY_TAG)"]),
    ("if comm.rank == 1: comm.irecv(source=2).wait()", ["deadlock", "wait(for the irecv(source=2", "has finished"]),
    ("if comm.rank: comm.Barrier()", ["deadlock", "waits in Barrier()", "collectives do not match"]),
    ("comm.Bcast(np.ones(2), root=comm.rank)", ["collectives do not match", "rank 1 called Bcast(root=1)"]),
    ("comm.Bcast(np.ones(2)) if comm.rank else comm.Barrier()", ["collectives do not match", "Bcast", "Barrier"]),
    ("comm.Barrier() if comm.rank else comm.Bcast(np.ones(2))", ["collectives do not match", "Bcast", "Barrier"]),
    ("comm.allreduce(1, MPI.MAX if comm.rank else MPI.SUM)", ["do not match", "op=MAX", "op=SUM"]),
    ("comm.Bcast(np.ones(2 + comm.rank))", ["Bcast on rank 1", "sent 2 elements", "has 3"]),
    ("comm.Bcast(np.ones(2, int if comm.rank else float))", ["sent float64", "holds int64"]),
    ("comm.Bcast([np.ones(2, 'f4'), MPI.DOUBLE])", ["holds float32", "MPI.DOUBLE"]),
    ("comm.Sendrecv(np.ones(3), comm.rank ^ 1, recvbuf=np.ones(2))", ["sent 3 elements", "truncated"]),
    ("comm.Gather(np.ones(2), np.ones(7))", ["7 elements cannot be divided among 4 ranks"]),
    ("comm.Gatherv(np.ones(2), [np.ones(8), [2, 2, 2]])", ["3 counts", "4 ranks"]),
    ("comm.Allreduce(x := np.ones(2), x)", ["overlap", "MPI.IN_PLACE"]),
    ("comm.Reduce(MPI.IN_PLACE, np.ones(2))", ["only the root"]),
    ("comm.Allreduce(1.0, np.ones(1))", ["a float where it needs a buffer", "lower-case"]),
    ("comm.Bcast(np.ones((2, 2))[:, 0])", ["not contiguous"]),
    ("comm.send(1, 4)", ["dest=4 is not a rank"]),
    ("comm.recv(source=0) if comm.rank else [comm.Send(np.ones(1), r) for r in (1, 2, 3)]", ["upper-case method"]),
    ("comm.Isend(np.ones(1), comm.rank ^ 1); comm.Recv(np.ones(1))", ["request was never completed", "Isend"]),
    ("if comm.rank == 2: comm.send(1, 0, tag=9)", ["never received", "rank 2 sent it to rank 0", "tag 9"]),
    ("MPI.Wtime(); comm.send(1, comm.rank ^ 1); comm.Barrier()", ["never received"]),
    ("comm.Scan(np.ones(1), np.ones(1))", ["Intracomm.Scan is not supported"]),
    ("comm.AllReduce(1)", ["did you mean Allreduce?"]),
    ("MPI.Win.Allocate(8)", ["MPI.Win is not supported"]),
    ("MPI.Request.Testall([])", ["MPI.Request.Testall is not supported"]),
    ("MPI.DOUBLE.Create_contiguous(2)", ["Create_contiguous is not supported"]),
    ("node.send(0, power=1.0)", ["communicates through comm"]),
]


@pytest.mark.parametrize(("body", "words"), MISTAKES)
def test_a_mistake_is_named_with_its_line(program, body, words):
    error = cli("solve", "--scheme", program(body)).error(status=1)
    assert all(each in error for each in [*words, "student.py, line 4"]), error


def test_an_unsafe_exchange_works_with_buffering_and_deadlocks_without(program):
    assert cli("solve", "--scheme", program(SWAP)).status == 0
    strict = ["solve", "--scheme", program(SWAP), "--set", "strict_sends=true"]
    assert "rank 1 (BS 0) waits in Send(dest=0, tag=0)" in cli(*strict).error(status=1)
    assert mpi_cli(3, *strict).error(status=1) == cli(*strict).error(status=1)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("r = comm.Isend(x := np.ones(1), comm.rank ^ 1); x[0] = 2; comm.Recv(np.ones(1)); r.Wait()", "was changed"),
        ("r = comm.irecv(); comm.send(bytes(10**5), comm.rank ^ 1); r.wait()", "would truncate"),
    ],
)
def test_the_strict_mode_reports_what_works_only_by_luck(program, body, cause):
    assert cli("solve", "--scheme", program(body)).status == 0
    assert cause in cli("solve", "--scheme", program(body), "--set", "strict_sends=true").error(status=1)


@pytest.mark.slow
def test_polling_for_ever_is_a_deadlock_too(program):
    error = cli("solve", "--scheme", program("while comm.rank == 1 and not comm.Iprobe(): pass")).error(status=1)
    assert "deadlock: rank 1 (BS 0) waits in Iprobe" in error


def test_what_was_printed_before_a_failure_is_shown(program):
    assert "so far" in cli("solve", "--scheme", program("print('so far')\ncomm.recv()")).out


def test_settings_that_do_not_apply_are_refused_with_the_reason(program):
    assert "narrower type" in cli("solve", "--scheme", program("pass"), "--set", "bits=4").error()
    assert "applies to an MPI program" in cli("solve", "--set", "collectives=ring").error()
