"""The MPI lab's commands, run with its model answers."""

from pathlib import Path

import pytest

import coordee
from tests.support import ROOT, cli, mpi_cli
from tests.test_docs import blocks, commands

pytestmark = pytest.mark.slow
LAB, ANSWERS = "docs/teaching/lab-mpi.md", "docs/teaching/answers-mpi.md"


def run_with(words, *answers):
    skeleton = (ROOT / "docs/examples/lab_skeleton.py").read_text(encoding="utf-8")
    Path("mine.py").write_text("\n".join([skeleton, *answers]), encoding="utf-8")
    return mpi_cli(int(words[2]), *words[4:], "--json") if words[0] == "mpiexec" else cli(*words[1:])


@pytest.fixture(autouse=True)
def in_a_students_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_pass_mark_is_met_by_its_answer_and_missed_by_the_one_before():
    loops, collectives, time_outs = blocks(ANSWERS, "python")
    first, second, _, _, _, last = commands(LAB)
    assert [run_with(first).status, run_with(first, loops).status, run_with(first, collectives).status] == [1, 0, 0]
    assert [run_with(second, loops).status, run_with(second, collectives).status] == [1, 0]
    assert [run_with(last, collectives).status, run_with(last, loops, time_outs).status] == [1, 0]


def test_the_measurements_show_what_the_answers_say(without_plots):
    collectives, text = blocks(ANSWERS, "python")[1], (ROOT / ANSWERS).read_text(encoding="utf-8")
    _, _, sweep, profile, crash, _ = commands(LAB)
    assert run_with(sweep, collectives).status == 0
    rows = {(row["collectives"], row["wiring"]): row for row in coordee.load_sweep("runs/lab-collectives")}
    for algorithm in ("flat", "binomial", "ring", "routes"):
        times_s = (f"{rows[algorithm, wiring]['coordination_time_s_mean']:.2f}" for wiring in ("hub", "ring"))
        assert (
            f"| `{algorithm}` | {rows[algorithm, 'hub']['signalling_messages_mean']:,.0f} | {' | '.join(times_s)} |"
            in text
        )
    ranks = run_with(profile, collectives).json()["profile"]
    assert ranks[2]["scheme_s"] >= 584 * 0.002 and max(ranks, key=lambda each: each["scheme_s"])["nodes"] == ["bs1"]
    assert "rank 3 (BS 2) waits in" in run_with(crash, collectives).out


def test_the_example_that_opens_the_guide_to_mpi_programs_is_nearly_as_good_as_fast():
    Path("first.py").write_text(blocks("docs/how-to/run-an-mpi4py-program.md", "python")[0], encoding="utf-8")
    ours, fast = coordee.compare(schemes="first.py,fast").table
    assert ours["ee_bit_per_j"] > 0.99 * fast["ee_bit_per_j"]
