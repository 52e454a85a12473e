"""A deadline is a hard limit, whatever delays the run."""

from types import SimpleNamespace

import numpy as np
import pytest

import coordee
from tests.support import ROOT, assert_sound, case, cli, mpi_cli

OUTAGE = {"backhaul": "wireless", "links.bs0.down_s": [0.1, 5]}
DELAYS = {
    "an outage": OUTAGE,
    "an outage on a hub": OUTAGE | {"wiring": "hub"},
    "an outage from the start": {"backhaul": "wireless", "links.bs1.down_s": [0, 5], "wiring": "ring"},
    "retransmissions": {"backhaul": "dsl", "loss": 0.6},
    "jitter": {"backhaul": "fibre", "jitter_s": 0.08},
    "a slow processor": {"backhaul": "fibre", "flops_per_s": [1e9, 2e3, 1e9]},
}


@pytest.mark.parametrize("scheme", ["paper", "fast", "admm", "central", str(ROOT / "docs/examples/trade.py")])
@pytest.mark.parametrize("delay", DELAYS)
@pytest.mark.filterwarnings("ignore:.*after the end of the run of central")
def test_no_delay_overshoots_a_deadline(scheme, delay):
    problem = case("macro-46dbm")
    summary = assert_sound(problem, coordee.solve(problem, scheme, deadline_s=0.2, **DELAYS[delay]))
    assert summary["coordination_time_s"] <= 0.2 and summary["ee_nat_per_j_hz"] > 0
    assert sum(summary["critical_path_s"].values()) == pytest.approx(summary["coordination_time_s"])
    assert max(summary.get("compute_s_by_node", {"none": 0}).values()) <= 0.2
    if not summary["converged"]:
        assert summary["stopped_by"] == "deadline_s"
    else:
        assert summary["coordination_time_s"] < 0.2


@pytest.mark.parametrize("scheme", ["paper", "fast"])
def test_an_interrupted_run_ends_with_the_best_precoders_that_the_bss_know_of(scheme):
    outage = {"backhaul": "fibre", "links.controller.down_s": [0.0625, 5]}  # between the third order and its answer
    result = coordee.solve(case("macro-46dbm"), scheme, deadline_s=1, **outage)
    summary, progress = result.summary(), result._record.progress
    assert (summary["stopped_by"], summary["coordination_time_s"]) == ("deadline_s", 1)
    judged = progress.ee_nat_per_j_hz[:-1]  # nobody has evaluated the last precoders
    assert summary["ee_nat_per_j_hz"] == pytest.approx(judged.max()) and judged.max() != progress.ee_nat_per_j_hz[-1]


def test_a_controller_that_cannot_finish_its_solver_answers_by_the_deadline():
    settings = {"solver": "fast", "cells": 7, "antennas": 64, "flops_per_s": 1e9, "deadline_s": 0.005}
    summary = coordee.solve("macro", "central", **settings).summary()
    assert summary["coordination_time_s"] <= 0.005 and summary["stopped_by"] == "deadline_s" and summary["rounds"] == 1


def test_precoders_whose_computation_ends_after_the_deadline_are_not_used():
    def station(node):
        node.start(node.cell.unmetered().mrt() / 8)
        for share in (4, 2, 1):
            node.compute(4e5)
            node.update(node.cell.unmetered().mrt() / share)

    problem = case("macro-46dbm")
    summary = coordee.solve(problem, SimpleNamespace(station=station), flops_per_s=1e6, deadline_s=1).summary()
    assert summary["tx_power_w"] == pytest.approx(problem.power_max_w / 4)
    assert (summary["rounds"], summary["coordination_time_s"]) == (2, 1)
    assert summary["flops_by_node"]["bs0"] == pytest.approx(1e6, abs=2)


def test_a_deadline_does_not_hide_a_deadlock():
    def station(node):
        yield node.receive((node.address + 1) % 3)

    with pytest.raises(coordee.RunError, match="deadlock"):
        coordee.solve("macro", SimpleNamespace(station=station), backhaul="fibre", deadline_s=1)


@pytest.mark.parametrize("outage_ends_s", [0.06, 5])
def test_in_a_time_varying_run_each_episode_answers_by_its_deadline(outage_ends_s):
    def station(node):
        node.start(node.cell.mrt() / 4)
        node.remember_best(node.cell.mrt() / 2)
        yield node.send((node.address + 1) % 3, go=None)
        yield node.receive((node.address - 1) % 3)
        return node.cell.mrt()

    settings = {"speed_kmh": 0, "duration_s": 0.08, "latency_s": 0.001, "links.bs0-bs1.down_s": [0, outage_ends_s]}
    result = coordee.solve("macro", SimpleNamespace(station=station), deadline_s=0.01, warmup_s=0, **settings)
    power_w = (abs(result.precoders_by_slot[:, 2:4]) ** 2).sum(axis=(1, 2))
    assert power_w[:60] / power_w[0] == pytest.approx([1] * 10 + [4] * 50)
    assert result.summary()["stopped_by"] == "deadline_s"


def test_ranks_stop_at_the_deadline_as_one_process_does():
    arguments = ["solve", "--json", "--set", "deadline_s=0.2", "--set", "wiring=hub"]
    arguments += [word for name, value in OUTAGE.items() for word in ("--set", f"{name}={value}")]
    alone = cli(*arguments).json()
    assert mpi_cli(3, *arguments).json() == alone and np.isclose(alone["coordination_time_s"], 0.2)
