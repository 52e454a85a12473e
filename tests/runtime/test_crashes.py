"""`crash_s`: a node stops for good, and the run ends with what the BSs have."""

from types import SimpleNamespace

import numpy as np
import pytest

import coordee
from tests.support import ROOT, assert_sound, case, cli, mpi_cli

PAPER_MPI = str(ROOT / "docs/examples/paper_mpi.py")


@pytest.mark.parametrize("wiring", ["direct", "ring"])
@pytest.mark.parametrize("node", ["controller", "bs1"])
@pytest.mark.parametrize("scheme", ["paper", "fast:topology=mesh", PAPER_MPI])
def test_the_others_wait_for_ever_and_the_run_ends_with_the_precoders_in_use(scheme, node, wiring):
    problem = case("macro-46dbm")
    (result,) = coordee.compare(problem, [scheme], backhaul="fibre", wiring=wiring, crash_s={node: 0.033})
    summary = assert_sound(problem, result)
    assert (summary["converged"], summary["stopped_by"], summary["crashed"]) == (False, "crash_s", [node])
    assert len(summary["waiting"]) == 3 and all(" waits " in sentence for sentence in summary["waiting"])
    assert summary["ee_nat_per_j_hz"] == pytest.approx(result._record.progress.ee_nat_per_j_hz[-1])
    for row in (row for row in result.messages if row["phase"] == "signalling"):
        assert row["sender"] != node or row["ready_s"] < 0.033
        if row["receiver"] != node or row["arrives_s"] >= 0.033:
            assert row["status"] == ("lost" if row["receiver"] == node else "delivered")


def test_a_crash_is_a_result_and_the_same_on_ranks():
    solve = ["solve", "--set", "backhaul=fibre", "--set", "crash_s.controller=0.1", "--set", "crash_s.bs2=0.05"]
    alone = cli(*solve)
    assert alone.status == 0 and "the controller waits for" in alone.out
    assert mpi_cli(3, *solve, "--json").json() == cli(*solve, "--json").json()


def test_a_node_that_crashes_at_once_sends_nothing():
    summary = coordee.solve("macro", crash_s={"controller": 0}).summary()
    assert summary["traffic"]["signalling"]["messages"] == summary["rounds"] == 0 < summary["ee_nat_per_j_hz"]


def test_a_scheme_with_time_outs_ends_by_itself():
    def station(node):
        node.start(node.cell.mrt())
        yield node.listen(timeout_s=1)

    summary = coordee.solve("macro", SimpleNamespace(station=station), crash_s={"bs0": 0.5}).summary()
    assert (summary["converged"], summary["crashed"], summary["waiting"]) == (True, ["bs0"], [])


def test_in_a_time_varying_run_a_crashed_bs_keeps_transmitting_with_its_last_precoders():
    moving = {"speed_kmh": 30, "duration_s": 0.03, "latency_s": 0.001}
    result = coordee.solve("macro", "track", topology="mesh", crash_s={"bs0": 0.01}, **moving)
    changes = abs(np.diff(result.precoders_by_slot, axis=0)).sum(axis=2) > 0
    assert changes[:9, :2].any(axis=1).all() and not changes[9:, :2].any() and changes[9:, 2:].any(axis=1).all()
    assert result.summary()["converged"]
    repeated = coordee.solve("macro", "fast", crash_s={"controller": 0.02}, **moving).summary()
    assert repeated["stopped_by"] == "crash_s" and len(repeated["waiting"]) == 3


def test_a_crash_without_effect_or_without_a_node_is_named():
    assert "crash_s.bs0 has no effect" in cli("solve", "--scheme", "fast", "--set", "crash_s.bs0=5").err
    assert "the BSs are 0 to 2" in cli("solve", "--set", "crash_s.bs3=1").error()
    assert "crash_s.controller" in cli("solve", "--set", "crash_s=1").error()


def test_a_sweep_varies_the_time_of_a_crash(tmp_path, without_plots):
    vary = {"crash_s.bs1": [0.01, 0.05]}
    early, late = coordee.sweep(vary=vary, backhaul="fibre", draws=1, jobs=1, out=tmp_path / "s")
    assert early["rounds_mean"] < late["rounds_mean"] == 2
