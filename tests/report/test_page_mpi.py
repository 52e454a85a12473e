"""An mpi4py program's steps name their calls, and its collectives show their trees and rings."""

import re

import pytest
from playwright.sync_api import expect

from tests.report.pages import go_to, numbers, press, reported, sets, visit_steps
from tests.support import ROOT, cli

pytestmark = pytest.mark.slow

PROGRAM = ROOT / "docs/examples/paper_mpi.py"
TREES = {
    "flat": {(0, rank) for rank in range(1, 8)},
    "binomial": {(rank & (rank - 1), rank) for rank in range(1, 8)},
    "ring": {(rank - 1, rank) for rank in range(1, 8)},
}


@pytest.mark.parametrize("algorithm", TREES)
def test_a_step_names_its_call_and_line_and_the_map_has_its_tree(projector, report_of, algorithm):
    page = projector(
        report_of(f"solve --scheme {PROGRAM} --set cells=7 --set collectives={algorithm} --set max_rounds=1")
    )
    lines, calls = PROGRAM.read_text(encoding="utf-8").splitlines(), set()
    for index in range(min(30, int(page.locator("#slider").get_attribute("max")))):
        go_to(page, index)
        call, line = re.match(r"In (\w+)\(.*\) at line (\d+) of paper_mpi.py", page.inner_text("#sentence")).groups()
        assert page.inner_text("#formula") == lines[int(line) - 1].strip() and call in lines[int(line) - 1]
        drawn = {tuple(sorted(numbers(text))) for text in page.locator("#map .collective").all_text_contents()}
        assert drawn == TREES[algorithm] | ({(0, 7)} if (algorithm, call) == ("ring", "Allreduce") else set())
        calls.add(call)
    assert calls == {"Bcast", "Allreduce", "Gatherv"} and "rank 7" in page.locator("#map text").all_text_contents()
    assert "κ" not in page.inner_text("#overhead") and not page.inner_text("#decision")


def test_point_to_point_calls_and_objects_show_without_a_tree(projector, tmp_path):
    (program := tmp_path / "pair.py").write_text(
        "import numpy as np\n"
        "def main(comm, node):\n"
        "    if comm.rank == 0:\n"
        "        comm.Recv(np.empty(1, complex), source=1, tag=7)\n"
        "    if comm.rank == 1:\n"
        "        comm.Ssend(np.array([1 + 2j]), dest=0, tag=7)\n"
        "    comm.bcast({'a': 1})\n"
        "    comm.Barrier()\n"
        "    return node.cell.mrt() if comm.rank else None\n"
    )
    page = projector(reported(tmp_path / "run", "--scheme", program, *sets("backhaul=fibre")))
    said = "In Ssend(tag=7) at line 6 of pair.py, BS 0 sends to the controller."
    expect(page.locator("#sentence")).to_have_text(said)
    expect(page.locator("#messages")).to_contain_text("complex128 buffer = 1+2j")
    assert not page.locator("#map .collective").count()
    expect(press(page, "ArrowRight").locator("#messages")).to_contain_text("a pickled object")
    visit_steps(page)
    assert said in cli("solve", "--scheme", program, "--explain").out
