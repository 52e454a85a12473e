"""Work that takes time."""

import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest

import coordee
from tests.support import ROOT, cli, mpi_cli

QUICK = {"epsilon": 0.05, "delta": 0.05, "backhaul": "fibre"}
MOVING = {"speed_kmh": 30, "duration_s": 0.06, "latency_s": 0.0013}
SHARE = 9 * 6 * 2 * 4 + 8 * 8 * 2 * 4 + 3 * 2 + 129 * 64 + 31 * 16 + 8 * 4 + 44 * 6 / 3  # N = 6, N_j = 2, M = 4
COUNTED = ("rounds", "outer_steps", "ee_nat_per_j_hz", "traffic")


def summary(scheme="paper", source="macro", **settings):
    return coordee.solve(source, scheme, **settings).summary()


def test_the_papers_time_grows_by_its_rounds_times_one_share_and_centrals_by_all_the_work():
    free, paper = summary(**QUICK), summary(flops_per_s=1e7, **QUICK)
    work_s = paper["rounds"] * SHARE / 1e7
    assert paper["coordination_time_s"] == pytest.approx(free["coordination_time_s"] + work_s, rel=1e-12)
    assert paper["flops_by_node"] == {"controller": 0} | dict.fromkeys(["bs0", "bs1", "bs2"], paper["rounds"] * SHARE)
    assert sum(paper["flops_by_node"].values()) == paper["flops"]["total"]
    assert paper["speedup"] == pytest.approx(3 * work_s / paper["coordination_time_s"])
    hops = 4 * (paper["rounds"] + paper["outer_steps"]) + 1
    assert paper["critical_path_s"]["latency"] == pytest.approx(hops * 0.005)
    assert paper["critical_path_s"]["computing"] == pytest.approx(work_s)
    assert sum(paper["critical_path_s"].values()) == pytest.approx(paper["coordination_time_s"])

    two_hops_s = summary("central", **QUICK)["coordination_time_s"]
    for controller, times in ((None, 3), (3e7, 1)):
        central = summary("central", flops_per_s=1e7, controller_flops_per_s=controller, **QUICK)
        assert central["coordination_time_s"] == pytest.approx(two_hops_s + times * work_s, rel=1e-12)


def test_one_slow_station_sets_everyones_pace_and_is_plain_to_see():
    one = coordee.solve(flops_per_s=[1e8, 1e6, 1e8], **QUICK)
    assert one.summary()["coordination_time_s"] == pytest.approx(
        summary(flops_per_s=1e6, **QUICK)["coordination_time_s"]
    )
    widths = {round(bar.get_center()[1]): bar.get_width() for bar in one.plot_timeline().axes[0].containers[1]}
    assert widths == pytest.approx({0: SHARE / 1e5, 1: SHARE / 1e3, 2: SHARE / 1e5})


@pytest.mark.parametrize(
    "scheme",
    ["dinkelbach", "power-mrt", "fast", "admm", "central", "leakage", "uncoordinated", ROOT / "docs/examples/trade.py"],
)
def test_every_scheme_works_and_no_static_result_changes(scheme, tmp_path):
    links = {"wiring": "ring", "rate_bit_per_s": 1e6, "power_max_dbm": 20}
    free, timed = coordee.solve("macro", scheme, **links), coordee.solve("macro", scheme, flops_per_s=1e6, **links)
    assert [free.summary()[key] for key in COUNTED] == [timed.summary()[key] for key in COUNTED]
    path_s = timed.summary()["critical_path_s"]
    assert sum(path_s.values()) == pytest.approx(timed.summary()["coordination_time_s"])
    assert 0 < path_s["computing"] <= sum(timed.summary()["compute_s_by_node"].values())
    free.save(tmp_path / "run")
    assert coordee.load_run(tmp_path / "run", flops_per_s=1e6).summary() == timed.summary()


def test_users_with_several_antennas_cost_more():
    one, two = (summary("fast", user_antennas=count, max_rounds=1)["flops_by_node"]["bs0"] for count in (1, 2))
    assert 0 < one < two


def test_a_users_scheme_pays_for_its_cells_methods_and_for_what_it_declares():
    clocks_s = []

    def station(node):
        node.start(np.zeros((2, 4)))
        node.cell.relative_to_noise().radiate(node.precoders)
        clocks_s.append(node.time_s)
        node.compute(1000)
        yield node.sleep(2)
        clocks_s.append(node.time_s)

    found = summary(SimpleNamespace(station=station), flops_per_s=1000)
    assert clocks_s[:2] == pytest.approx([9 * 6 * 2 * 4 / 1000, 3.432])
    assert found["critical_path_s"] == pytest.approx(
        {"computing": 1.432, "sleeping": 2, "latency": 0, "sending": 0, "queueing": 0}
    )


@pytest.mark.parametrize("flops", [-1, float("nan"), float("inf"), "many", [1, 2]])
def test_work_must_be_a_number_from_0_up(flops):
    with pytest.raises(coordee.RunError, match="BS 0 cannot compute"):
        coordee.solve("macro", SimpleNamespace(station=lambda node: node.compute(flops)))


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("flops_per_s=0", "at least 0.001"),
        ("flops_per_s=1,2", "2 values, but there are 3"),
        ("controller_flops_per_s=nan", "finite"),
    ],
)
def test_a_wrong_speed_is_refused(setting, cause):
    assert cause in cli("solve", "--set", setting).error()


@pytest.mark.parametrize("scheme", ["paper", "fast", "central"])
def test_a_deadline_counts_the_work(scheme):
    speed, deadline_s = (1e5, 0.5) if scheme == "fast" else (1e6, 0.2)
    assert summary(scheme, flops_per_s=speed, backhaul="fibre")["coordination_time_s"] > deadline_s
    found = summary(scheme, flops_per_s=speed, backhaul="fibre", deadline_s=deadline_s)
    assert found["stopped_by"] == "deadline_s" and deadline_s / 3 < found["coordination_time_s"] <= deadline_s


@pytest.mark.parametrize(("slots", "late", "every"), [(0.5, 0, 1), (1, 0, 1), (1.5, 1, 2), (3, 2, 3)])
def test_in_a_time_varying_run_a_slots_work_is_hidden_and_each_further_one_delays_the_precoders(slots, late, every):
    def station(node):
        while True:
            slot = round(node.time_s * 1e3)
            node.compute(slots * 1e6)
            node.update(np.full((2, 4), (slot + 1) / 100))
            yield node.next_slot()

    result = coordee.solve("macro", SimpleNamespace(station=station, live=True), flops_per_s=1e9, **MOVING)
    begun = np.round(100 * result.precoders_by_slot[:, 0, 0].real) - 1
    assert begun.tolist() == [-1] * late + [slot - slot % every for slot in range(60 - late)]


@pytest.mark.parametrize(
    "scheme", ["track", "central:solver=fast:predict=true", "fast", "leakage:predict=true", "gossip"]
)
@pytest.mark.slow
def test_in_a_time_varying_run_a_very_quick_processor_changes_nothing_and_a_slow_one_loses_without_a_backlog(scheme):
    name = str(ROOT / "docs/examples/gossip.py") if scheme == "gossip" else scheme
    free, quick, slow = (
        coordee.compare("small-cell", [name], flops_per_s=speed, **MOVING)[0] for speed in (None, 1e18, 5e5)
    )
    np.testing.assert_allclose(quick.precoders_by_slot, free.precoders_by_slot, atol=1e-9)
    assert slow.summary()["ee_bit_per_j"] < 0.95 * free.summary()["ee_bit_per_j"]
    if scheme.startswith("central"):
        runs = (MOVING | {"duration_s": each, "flops_per_s": 5e7} for each in (0.1, 0.3))
        short_s, long_s = (coordee.compare("macro", [name], **each)[0].summary()["information_age_s"] for each in runs)
        assert 0.005 < long_s < 1.5 * short_s


def test_work_that_the_pipeline_hides_does_not_move_a_prediction():
    free, hidden = (coordee.solve("macro", "leakage", predict=True, flops_per_s=each, **MOVING) for each in (None, 1e9))
    np.testing.assert_array_equal(hidden.precoders_by_slot, free.precoders_by_slot)


def test_an_older_folder_is_retimed_where_its_work_can_be_worked_out(tmp_path):
    for scheme in ("paper", "central", "fast"):
        settings = QUICK if scheme != "fast" else {}
        coordee.solve("macro", scheme, **settings).save(folder := tmp_path / scheme)
        with np.load(folder / "log.npz") as log:
            np.savez(tmp_path / "log.npz", **{name: log[name] for name in log if name != "work"})
        shutil.move(tmp_path / "log.npz", folder / "log.npz")
        retimed = cli("retime", folder, "--set", "flops_per_s=1e7", "--json")
        if scheme == "fast":
            assert "kept no record of the nodes' work" in retimed.error()
        else:
            assert retimed.json()["speedup"] == pytest.approx(summary(scheme, flops_per_s=1e7, **QUICK)["speedup"])


@pytest.mark.slow
def test_ranks_a_sweep_and_the_trace_agree(tmp_path):
    given = ["--scheme", "fast", "--set", "flops_per_s=1e7,2e7,3e6", "--set", "wiring=chain", "--set", "topology=mesh"]
    found = mpi_cli(3, "solve", *given, "--json", "--out", tmp_path / "run").json()
    assert cli("sweep", *given, "--draws", 1, "--out", tmp_path / "sweep").status == 0
    (row,) = coordee.load_sweep(tmp_path / "sweep").draws
    assert [row[key] for key in ("coordination_time_s", "speedup")] == pytest.approx(
        [found["coordination_time_s"], found["speedup"]]
    )
    assert cli("trace", tmp_path / "run").status == 0 and (tmp_path / "run/timeline.png").exists()
    events = json.loads((tmp_path / "run/trace.json").read_text())["traceEvents"]
    worked_us = sum(event["dur"] for event in events if event["name"] == "compute")
    assert worked_us == pytest.approx(1e6 * sum(found["compute_s_by_node"].values()), rel=1e-6)
