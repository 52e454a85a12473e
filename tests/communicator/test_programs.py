"""An MPI program has simulated time, its own globals, and all that any other scheme has."""

import json
import sys

import numpy as np
import pytest

import coordee
from tests.support import ROOT, cli, finish, mpi_cli, rows_of, start

PAPER = ROOT / "docs/examples/paper_mpi.py"
QUICK = {"epsilon": 0.02, "delta": 0.05}
FAR = {"latency_s": 0.01, "rate_bit_per_s": 1e30}
MASTER_WORKER = """
status, done = MPI.Status(), []
if comm.rank == 0:
    tasks, working = list(range(8)), comm.size - 1
    while working:
        comm.recv(source=MPI.ANY_SOURCE, tag=MPI.ANY_TAG, status=status)
        done.append(status.source)
        working -= not tasks
        comm.send(tasks.pop() if tasks else None, status.source, tag=1)
    print(done)
else:
    while comm.send("ready", 0, tag=comm.rank) or comm.recv(source=0) is not None:
        node.compute(1e6)
"""


def output(capsys, scheme, **settings):
    summary = coordee.solve("macro", scheme, **settings).summary()
    return summary, capsys.readouterr().out.splitlines()


def test_any_source_takes_the_earliest_arrival(program, capsys):
    """A task takes the three workers 10, 2.3 and 1 s, and each message 10 ms."""
    _, (line,) = output(capsys, program(MASTER_WORKER), flops_per_s=[1e5, 1e6 / 2.3, 1e6], **FAR)
    assert json.loads(line) == [1, 2, 3, 3, 3, 2, 3, 3, 2, 3, 1]


def test_a_wildcard_sees_an_earlier_message_before_one_that_an_earlier_receive_passed_over(program, capsys):
    body = """
    if comm.rank == 0: comm.recv(source=1, tag=2); print([comm.recv(), comm.recv()])
    if comm.rank == 1: node.sleep(1); comm.send("late", 0, 1); comm.send(None, 0, 2)
    if comm.rank == 2: comm.send("early", 0, 1)
    """
    assert output(capsys, program(body), **FAR)[1] == ["['early', 'late']"]


@pytest.mark.parametrize(
    "wait",
    [
        "comm.recv(source=0)",
        "request = comm.irecv(source=0)\n    while not request.test()[0]: pass",
        "while not comm.Iprobe(): pass\n    comm.recv()",
        "while MPI.Wtime() < 0.009: pass\n    comm.recv(source=0)",
    ],
)
def test_simulated_time_advances_however_a_rank_waits(program, capsys, wait):
    body = f"if comm.rank == 0: comm.send(1, 1)\nif comm.rank == 1:\n    {wait}\n    print(MPI.Wtime())"
    assert float(*output(capsys, program(body), **FAR)[1]) == pytest.approx(0.01)


def test_a_synchronous_send_ends_one_latency_after_its_receive_is_posted(program, capsys):
    body = """
    if comm.rank == 0: comm.ssend(1, 1); print(MPI.Wtime())
    if comm.rank == 1: node.sleep(1); comm.recv(source=0)
    """
    summary, lines = output(capsys, program(body), **FAR)
    assert float(*lines) == pytest.approx(1.01) and summary["traffic"]["signalling"]["messages"] == 2


def test_a_rank_that_waits_for_one_message_still_acknowledges_another(program):
    body = """
    if comm.rank == 0: request = comm.irecv(source=1); comm.recv(source=2); request.wait()
    if comm.rank == 1: comm.ssend(1, 0); comm.send(1, 2)
    if comm.rank == 2: comm.send(comm.recv(source=1), 0)
    """
    assert coordee.solve("macro", program(body), **FAR).summary()["coordination_time_s"] == pytest.approx(0.04)


def test_each_rank_has_its_own_globals_and_random_generators_however_many_processes_there_are(program):
    top = "import random\nrank, seen = MPI.COMM_WORLD.rank, []\nnp.random.seed(rank)\nclass Task: pass"
    body = """
    seen.append(comm.allreduce(rank))
    same = np.random.rand() == np.random.RandomState(rank).rand() and type(comm.bcast(Task())) is Task
    print("rank", rank, seen, same, comm is MPI.COMM_WORLD, MPI.Get_processor_name(), random.random())
    """
    runs = [cli("solve", "--scheme", program(body, top)), mpi_cli(2, "solve", "--scheme", program(body, top))]
    alone, together = ([line.split() for line in ran.out.splitlines() if line.startswith("rank")] for ran in runs)
    assert alone == together and len({line[-1] for line in alone}) == 4
    assert sorted(line[1:-1] for line in alone)[2] == ["2", "[6]", "True", "True", "bs1"]


def test_a_callers_own_function_may_be_written_against_the_real_mpi4py():
    script = """
import numpy as np, coordee
from mpi4py import MPI
from mpi4py.MPI import MAX, Wtime
def main(comm, node):
    MPI.COMM_WORLD.Allreduce(MPI.IN_PLACE, [x := np.full(1, float(comm.rank)), MPI.DOUBLE], MAX)
    MPI.Request.waitall([comm.isend(1, comm.rank ^ 1), comm.irecv(source=comm.rank ^ 1)])
    if comm.rank == 0: print(x[0], round(Wtime(), 3))
coordee.solve("macro", main, latency_s=0.01)
print(MPI.COMM_WORLD.size)
"""
    ran = finish(start([sys.executable, "-c", script]))
    assert ran.out.split() == ["3.0", "0.03", "1"], ran.err


def test_a_file_with_a_station_runs_as_before_whatever_else_it_defines(program):
    scheme = program("raise SystemExit", top="def station(node): node.start(node.cell.mrt())")
    scheme.write_text(scheme.read_text().replace("; from mpi4py import MPI", ""))
    assert coordee.solve("macro", scheme).summary()["ee_nat_per_j_hz"] > 0


def test_loss_outages_and_computing_change_the_time_and_not_the_answer():
    plain = coordee.solve("macro", PAPER, backhaul="fibre", **QUICK)
    for impairment in ({"loss": 0.3}, {"links.bs1.down_s": [0.01, 0.5]}, {"flops_per_s": 1e6}, {"wiring": "chain"}):
        impaired = coordee.solve("macro", PAPER, backhaul="fibre", **QUICK, **impairment)
        assert np.array_equal(impaired.precoders, plain.precoders)
        assert impaired.summary()["coordination_time_s"] > 1.05 * plain.summary()["coordination_time_s"]


@pytest.mark.parametrize("algorithm", ["flat", "binomial", "ring"])
@pytest.mark.parametrize("limit", [{"deadline_s": 0.3}, {"bit_budget": 70_000}, {"max_rounds": 5}])
def test_budgets_apply(limit, algorithm):
    summary = coordee.solve("macro", PAPER, backhaul="fibre", collectives=algorithm, **limit).summary()
    spent = {"deadline_s": summary["coordination_time_s"], "bit_budget": summary["traffic"]["signalling"]["bits"]}
    ((name, most),) = limit.items()
    assert summary["stopped_by"] == name and most / 2 < spent.get(name, summary["rounds"]) <= most


def test_a_stored_run_names_each_call_and_is_timed_again_as_a_new_run_is(tmp_path):
    settings = QUICK | {"collectives": "binomial", "wiring": "ring"}
    coordee.solve("macro", PAPER, backhaul="fibre", **settings).save(tmp_path / "run")
    rows = [row for row in rows_of(tmp_path / "run/messages.csv") if row["phase"] == "signalling"]
    assert {row["kind"] for row in rows} == {"Bcast", "Allreduce", "Gatherv"}
    lines = PAPER.read_text(encoding="utf-8").splitlines()
    assert all(row["kind"] in lines[int(row["tag"].split()[0].rpartition(":")[2]) - 1] for row in rows)
    afresh = coordee.solve("macro", PAPER, backhaul="dsl", **settings).summary()["coordination_time_s"]
    assert coordee.load_run(tmp_path / "run", backhaul="dsl").summary()["coordination_time_s"] == pytest.approx(afresh)
    assert cli("trace", tmp_path / "run").status == cli("report", tmp_path / "run").status == 0


@pytest.mark.parametrize(
    ("receive", "depends_on_time"),
    [
        ("MPI.Request.waitall([comm.irecv(source=comm.rank ^ 1)])", False),
        ("comm.recv()", True),
        ("MPI.Request.waitany([comm.irecv(source=comm.rank ^ 1)])", True),
        ("comm.iprobe(comm.rank ^ 1); comm.recv(source=comm.rank ^ 1)", True),
        ("(request := comm.irecv(source=comm.rank ^ 1)).Test(); request.wait()", True),
        ("MPI.Wtime(); comm.recv(source=comm.rank ^ 1)", True),
    ],
)
def test_retime_refuses_a_run_whose_course_depended_on_time(tmp_path, program, receive, depends_on_time):
    coordee.solve("macro", program(f"comm.send(1, comm.rank ^ 1)\n{receive}")).save(tmp_path / "run")
    ran = cli("retime", tmp_path / "run", "--set", "backhaul=dsl")
    assert ("depended on the simulated clock" in ran.err) == depends_on_time == bool(ran.status)


def test_retime_refuses_other_routes_for_collectives_that_follow_them(tmp_path, program):
    coordee.solve("macro", program("comm.Barrier()"), collectives="routes", wiring="ring").save(tmp_path / "run")
    assert cli("retime", tmp_path / "run", "--set", "backhaul=dsl").status == 0
    assert "change the routes" in cli("retime", tmp_path / "run", "--set", "wiring=hub").error()


def test_a_sweep_varies_the_algorithm(tmp_path, without_plots):
    vary = {"collectives": ["flat", "ring"]}
    flat, ring = coordee.sweep(schemes=[PAPER], vary=vary, draws=2, jobs=1, out=tmp_path / "s", **QUICK)
    assert flat["ee_bit_per_j_mean"] == pytest.approx(ring["ee_bit_per_j_mean"])
    assert ring["signalling_messages_mean"] > 2 * flat["signalling_messages_mean"]


def test_a_program_runs_on_time_varying_channels_pass_after_pass_or_live(program):
    moving = {"speed_kmh": 30, "duration_s": 0.02, "latency_s": 1e-5}
    assert coordee.solve("macro", PAPER, **moving, **QUICK).summary()["answers"] > 3
    body = "while True:\n    comm.Barrier()\n    if comm.rank: node.update(node.cell.mrt())\n    node.next_slot()"
    by_slot = coordee.solve("macro", program(body, "live = True"), **moving).precoders_by_slot
    assert len({each.tobytes() for each in by_slot[1:]}) == 19


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("ranks", [1, 3])
def test_a_package_that_uses_mpi4py_sees_the_emulated_ranks_too(tmp_path, program, ranks):
    (tmp_path / "library").mkdir()
    (tmp_path / "library/__init__.py").write_text("from library.sums import total")
    (tmp_path / "library/sums.py").write_text(
        "from mpi4py import MPI\nrank = MPI.COMM_WORLD.rank\ndef total(): return rank, MPI.COMM_WORLD.allreduce(rank)"
    )
    solve = ["solve", "--scheme", program("print('got', *library.total())", top="import library")]
    lines = (cli(*solve) if ranks == 1 else mpi_cli(ranks, *solve)).out.splitlines()
    assert sorted(line for line in lines if line.startswith("got")) == [f"got {rank} 6" for rank in range(4)]
    assert "library" not in sys.modules


def test_a_long_time_out_fires(program, capsys):
    body = """
    if comm.rank == 1:
        while not comm.Iprobe() and MPI.Wtime() < 30: pass
        print(round(MPI.Wtime(), 1))
    """
    assert output(capsys, program(body))[1] == ["30.0"]


def test_a_rank_may_end_by_exit_and_a_freed_communicator_is_null(program, capsys):
    body = """
    half = comm.Split(comm.rank % 2)
    found = half.group.Translate_ranks([0, 1], comm.Get_group()), comm.Compare(comm.Dup()) == MPI.CONGRUENT
    half.Free()
    if comm.rank < 3: raise SystemExit(0)
    print(*found, half == MPI.COMM_NULL, bool(half))
    """
    assert output(capsys, program(body))[1] == ["[1, 3] True True False"]
