"""`coordee check` passes a right program, and names where a slip first shows."""

import shlex

import pytest

from tests.support import ROOT, cli

PAPER_MPI = ROOT / "docs/examples/paper_mpi.py"
COARSE = ["--set", "epsilon=0.01", "--set", "delta=0.03"]
SLIPS = [
    ("((cell.weights * s)[cell.own] * mu)", "(s[cell.own] * mu)", "unequal weights"),
    ("net.weights @ np.log(s)", "np.log(s).sum()", "unequal weights"),
    ("eta * cell.pa_inefficiency", "eta", "ξ above 1"),
    ("eta * net.pa_inefficiency * power", "eta * power", "ξ above 1"),
    ("[2 * len(users) + 1 for", "[5 for", "unequal cells"),
    ("cell.power_max_w", "node.network.power_max_w[0]", "unequal cells"),
    ("np.concatenate([s, abs(mu) ** 2,", "np.concatenate([s, abs(mu),", "the paper's network"),
    ("g - eta * net.idle_power_w", "g", "the paper's network"),
    ("return kept", "return cell.mrt()", "the paper's network"),
    ("<= options.delta", "<= -1", "the paper's network"),
]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("settings", [COARSE, [], ["--set", "collectives=ring", "--set", "cells=2"]])
def test_the_papers_scheme_as_an_mpi_program_passes(settings):
    outcome = cli("check", PAPER_MPI, *settings, "--json").json()
    assert outcome["passed"] and len(outcome["problems"]) == 5 and all(each["rounds"] for each in outcome["problems"])


@pytest.mark.slow_after(3)
@pytest.mark.parametrize(("right", "wrong", "problem"), SLIPS)
def test_a_slip_fails_on_the_first_problem_that_shows_it(tmp_path, right, wrong, problem):
    text = PAPER_MPI.read_text(encoding="utf-8")
    assert right in text
    (tmp_path / "slip.py").write_text(text.replace(right, wrong), encoding="utf-8")
    ran = cli("check", tmp_path / "slip.py", *COARSE)
    assert ran.status == 1 and f"FAIL  {problem}: " in ran.out and ran.out.count("FAIL") == 1


def test_the_first_round_and_bs_that_differ_are_named(tmp_path):
    slip = "node.update(w * (0.999 if (node.round, node.address) == (6, 2) else 1))"
    (tmp_path / "slip.py").write_text(PAPER_MPI.read_text("utf-8").replace("node.update(w)", slip), "utf-8")
    ran = cli("check", tmp_path / "slip.py", *COARSE, "--json")
    failure = ran._replace(status=0).json()["first_failure"]
    assert (ran.status, failure["problem"], failure["round"], failure["bs"]) == (1, "the paper's network", 7, 2)


def test_the_command_that_a_failed_check_prints_repeats_the_failing_run():
    arguments = ["check", "fast:bits=4", "--set", "cells=2", "--set", "wiring=chain", "--max-time", 0]
    measured = cli(*arguments, "--json")._replace(status=0).json()["first_failure"]["measured"]
    program, *words = shlex.split(cli(*arguments).out.splitlines()[-1])
    summary = cli(*words, "--json").json()
    assert program == "coordee" and summary["coordination_time_s"] == measured["time"] > 0
    assert summary["traffic"]["signalling"]["bits_with_headers"] == measured["bits"]


@pytest.mark.slow
def test_pass_marks_take_the_place_of_the_rounds():
    assert cli("check", "fast", *COARSE).status == 1
    outcome = cli("check", "fast", *COARSE, "--min-efficiency", 0.9, "--max-time", 10, "--json").json()
    for quantity in ("bits", "messages", "time"):
        worst = max(each["measured"][quantity] for each in outcome["problems"])
        assert [cli("check", "fast", f"--max-{quantity}", mark).status for mark in (worst, 0.99 * worst)] == [0, 1]
    assert "--min-efficiency 5" in cli("check", "fast", *COARSE, "--min-efficiency", 5).out
    assert "must be a finite number" in cli("check", "fast", "--max-bits", "many").error()
