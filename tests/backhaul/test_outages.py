"""Lists of outages, and the notes on settings of links that no message meets."""

import pytest

import coordee
from tests.support import cli

FLAPPING = [[0.5, 0.6], [0.0, 0.1], [0.05, 0.2], [0.06, 0.07], [0.2, 0.3], [0.31, 0.4], [0.7, 0.8]]
BRIEF = "--set speed_kmh=3 --set duration_s=0.01"


def summary(down_s):
    links = {"bs0": {"down_s": down_s}}
    return coordee.solve("macro", "central", solver="fast", latency_s=0.02, links=links).summary()


@pytest.mark.filterwarnings("ignore:.*after the end of the run")
@pytest.mark.parametrize("down_s", [FLAPPING, str(FLAPPING), str(FLAPPING)[1:-1], [*map(tuple, FLAPPING)]])
def test_outages_may_be_many_unsorted_and_overlapping(down_s):
    # The report leaves at 0.3 s and arrives at 0.32 s, so the answer waits until 0.4 s.
    found = summary(down_s)
    assert found["coordination_time_s"] == pytest.approx(0.42, abs=1e-4) and found["format_version"] == 5


def test_a_list_of_one_outage_is_that_outage():
    assert summary([[0, 0.1]]) == summary("0,0.1") and summary([[0, 0.1]])["format_version"] == 4
    for wrong in ([0, 1, 2, 3], [[0, 1], [3, 2]], [[0, 1], 2], "[[0,1]"):
        with pytest.raises(coordee.InputError, match=r"down_s must be \[from, to\]"):
            summary(wrong)


@pytest.mark.slow
@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize("wiring", ["direct", "ring"])
def test_the_compiled_simulator_meets_the_same_outages(tmp_path, wiring):
    settings = {
        "wiring": wiring,
        "latency_s": 0.02,
        "links": {"bs0": {"down_s": FLAPPING[:-1]}, "bs1": {"down_s": [0.4, 0.45]}},
    }
    swept = coordee.sweep("macro", schemes=["fast"], draws=1, jobs=1, out=tmp_path / "sweep", **settings)
    solved = coordee.solve("macro", "fast", **settings).summary()
    assert swept[0]["coordination_time_s_mean"] == pytest.approx(solved["coordination_time_s"])


@pytest.mark.parametrize(
    ("arguments", "note"),
    [
        ("fast --set links.bs0.down_s=[[0,0.1],[5,6]]", "the outage from 5 to 6 s is after the end of the run of fast"),
        (f"leakage {BRIEF} --set links.bs0.down_s=[0.01,1]", "after the end of the run at 0.01 s"),
        (f"leakage {BRIEF} --set links.bs0.down_s=[0,0.002]", "within the warm-up of 0.002 s"),
        ("uncoordinated --set links.bs0=dsl", "links.bs0 has no effect on uncoordinated"),
        ("genie --set links.controller-bs0=dsl", "links.controller-bs0 has no effect on genie"),
        (f"track:topology=mesh:neighbours=0 {BRIEF} --set links.bs0-bs1=dsl", "links.bs0-bs1 has no effect on track"),
        ("fast --set wiring=ring --set links.controller-bs0=dsl", "no message of fast: the routes now avoid it"),
    ],
)
def test_what_no_message_meets_is_said_once(arguments, note):
    ran = cli("solve", "--scheme", *arguments.split())
    assert ran.status == 0 and ran.err.count(note) == 1, ran.err


def test_an_outage_that_makes_a_run_miss_its_deadline_is_not_called_without_effect():
    settings = ["backhaul=wireless", "wiring=ring", "deadline_s=0.2", "links.bs1.down_s=[[0,5],[6,7]]"]
    ran = cli("solve", "--scheme", "fast", *(f"--set={each}" for each in settings))
    assert ran.status == 0 and ran.err.count("effect") == 1 and "from 6 to 7 s is after the end" in ran.err


@pytest.mark.usefixtures("without_plots")
def test_a_sweep_says_which_backhaul_lies_under_a_partial_setting(tmp_path):
    (tmp_path / "silent.py").write_text("def station(node):\n    pass\n")
    grid = ["--vary", "links.bs0=dsl,fibre", "--draws", 1, "--jobs", 1, "--out", tmp_path / "sweep"]
    ran = cli("sweep", "--scheme", tmp_path / "silent.py", *grid)
    assert ran.status == 0 and ran.err.count("as for backhaul=ideal") == 1, ran.err
