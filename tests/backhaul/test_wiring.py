"""Shared links: their queues, routes and outages."""

import json
from itertools import pairwise
from types import SimpleNamespace

import networkx
import numpy as np
import pytest

import coordee
from coordee.backhaul.links import backhaul_of
from coordee.settings.options import Options, parse_settings
from tests.outside_simulator import OutsideNetwork, random_graph
from tests.support import ROOT, cli, mpi_cli

QUICK = {"epsilon": 0.05, "delta": 0.05}
MOVING = {"speed_kmh": 30, "duration_s": 0.04}


def signalling(result):
    return [row for row in result.messages if row["phase"] == "signalling"]


def time_s(scheme="paper", **settings):
    return coordee.solve("macro", scheme, **QUICK if scheme == "paper" else {}, **settings).summary()[
        "coordination_time_s"
    ]


def backhaul(cells=3, **settings):
    return backhaul_of(Options(**parse_settings(settings)), cells)


def route(network, sender, receiver):
    return [network.link_name(link) for link in network.route(sender, receiver)]


def sending(*plan):
    """A scheme of (sender, receiver, time) that notes when each message is received. Each has 1,000 bits in all."""

    def station(node):
        node.start(node.cell.mrt())
        for sender, receiver, at_s in plan:
            if sender == node.address:
                yield node.sleep(at_s - node.time_s)
                yield node.send(receiver, flags=np.ones(680, bool))
        for _ in range(sum(receiver == node.address for _, receiver, _ in plan)):
            message = yield node.listen()
            received.append((message.sender, node.address, round(node.time_s * 1e3, 9)))

    received = []
    return SimpleNamespace(station=station), received


SLOW_HUB = {"wiring": "hub", "latency_s": 1e-3, "rate_bit_per_s": 1e6}


def test_three_messages_through_a_hub_as_the_manual_works_them_out():
    scheme, received = sending((0, 1, 0.0), (0, 2, 0.0), (2, 1, 5e-4))
    result = coordee.solve("macro", scheme, **SLOW_HUB)
    assert sorted(received) == [(0, 1, 4), (0, 2, 5), (2, 1, 5)]
    times_ms = [
        [round(row[name] * 1e3, 9) for name in ("ready_s", "leaves_s", "arrives_s")] for row in signalling(result)
    ]
    assert sorted(times_ms) == [[0, 0, 4], [0, 1, 5], [0.5, 0.5, 5]]
    counts = result.summary()["traffic"]["signalling"]
    assert counts["bits_with_headers"] == 3000
    assert counts["by_wire"] == {
        **{"bs0->controller": 2000, "controller->bs1": 2000},
        **{"bs2->controller": 1000, "controller->bs2": 1000},
    }
    assert result.summary()["busiest_wires"]["bs0->controller"] == pytest.approx(2 / 5)


def test_at_the_same_instant_the_lower_address_goes_first():
    scheme, received = sending((2, 0, 0.0), (1, 0, 0.0))
    coordee.solve("macro", scheme, **SLOW_HUB)
    assert received == [(1, 0, 4), (2, 0, 5)]


def test_a_message_waits_out_an_outage_at_each_end_but_one_that_has_started_goes_on():
    scheme, received = sending((0, 1, 0.0), (0, 2, 0.0))
    links = {"bs0": {"down_s": [5e-4, 0.01]}, "controller": {"down_s": [0.009, 0.02]}}
    coordee.solve("macro", scheme, links=links, **SLOW_HUB)
    assert sorted(received) == [(0, 1, 4), (0, 2, 24)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("scheme", "settings"),
    [
        ("paper", QUICK | {"topology": "mesh"}),
        ("admm", {}),
        ("track", MOVING | {"topology": "mesh", "period_s": 1e-3, "threshold": 0}),
        ("central", MOVING | {"solver": "fast"}),
    ],
)
def test_arrivals_and_each_links_bits_are_those_of_an_outside_simulator(scheme, settings, seed):
    graph = random_graph(np.random.default_rng(seed), cells=4, switches=seed)
    with pytest.warns() if scheme in ("track", "central") else np.errstate():  # of their full queues
        result = coordee.solve("small-cell", scheme, cells=4, wiring=graph, **settings)
    rows, outside = signalling(result), OutsideNetwork(graph)
    arrivals_s = outside.run([(row["ready_s"], row["sender"], row["receiver"], row["bits"] + 320) for row in rows])
    assert [row["arrives_s"] for row in rows] == pytest.approx(arrivals_s, rel=1e-9)
    assert result.summary()["traffic"]["signalling"]["by_wire"] == outside.bits
    assert max(row["leaves_s"] - row["ready_s"] for row in rows) > 1e-3
    for row in rows:
        least_s = networkx.dijkstra_path_length(graph, row["sender"], row["receiver"], "latency_s")
        assert row["arrives_s"] > row["leaves_s"] + least_s


@pytest.mark.parametrize("impaired", [{}, {"loss": 0.3, "jitter_s": 2e-3, "bits": 5}, {"deadline_s": 0.2}])
def test_a_star_on_a_hub_is_a_star_on_dedicated_links(impaired):
    for scheme, settings in (("paper", QUICK), ("track", {} if "deadline_s" in impaired else MOVING)):
        if settings:
            hub, direct = (
                coordee.solve("macro", scheme, backhaul="fibre", wiring=wiring, **settings, **impaired)
                for wiring in ("hub", "direct")
            )
            assert signalling(hub) == signalling(direct)
            assert hub.summary()["ee_bit_per_j"] == direct.summary()["ee_bit_per_j"]


def test_a_mesh_saves_time_only_on_dedicated_links():
    star_s = time_s(backhaul="fibre")
    assert time_s(backhaul="fibre", topology="mesh") < 0.8 * star_s
    assert time_s(backhaul="fibre", topology="mesh", wiring="hub") == pytest.approx(star_s, rel=2e-3)


def test_a_lost_message_takes_its_whole_route_and_is_resent_after_its_round_trip():
    scheme, received = sending(*[(0, 2, 0.1 * number) for number in range(8)])
    result = coordee.solve("macro", scheme, loss=0.4, **SLOW_HUB | {"wiring": "chain"})
    rows = signalling(result)
    resends = [(lost, again) for lost, again in pairwise(rows) if again["attempt"] > 1]
    assert resends and all(again["leaves_s"] - lost["leaves_s"] == pytest.approx(5e-3) for lost, again in resends)
    assert result.summary()["traffic"]["signalling"]["by_wire"]["bs1->bs2"] == 1000 * len(rows)
    assert [each[2] for each in received] == [round(1e3 * r["arrives_s"], 9) for r in rows if r["status"] != "lost"]


def test_each_hop_has_jitter_of_its_own():
    scheme, _ = sending(*[(0, 2, 0.1 * number) for number in range(1500)])
    rows = signalling(coordee.solve("macro", scheme, jitter_s=1e-3, **SLOW_HUB))
    jitters_ms = np.array([1e3 * (row["arrives_s"] - row["leaves_s"]) - 4 for row in rows])
    assert (jitters_ms.mean(), jitters_ms.var()) == pytest.approx((2, 2), rel=0.15)


def test_routes_go_by_latency_then_hops_then_names():
    assert route(backhaul(wiring="ring"), 2, 0) == ["bs2->bs1", "bs1->bs0"]
    assert route(backhaul(wiring="ring", links={"bs0-bs1": "dsl"}), 0, 1)[0] == "bs0->controller"
    graph = networkx.Graph()
    graph.add_weighted_edges_from(
        [("bs0", "a", 0.1), ("a", "controller", 0.7), ("bs0", "controller", 0.8)], "latency_s"
    )
    assert route(backhaul(1, wiring=graph), 0, -1) == ["bs0->controller"]
    assert route(backhaul(wiring="chain", controller_host=2), -1, 0) == ["bs2->bs1", "bs1->bs0"]


def test_a_links_entry_wins_over_a_sites_and_that_over_the_file():
    graph = networkx.Graph([("controller", "my-hub"), ("my-hub", "bs0"), ("my-hub", "bs1"), ("bs1", "bs2")])
    graph.edges["my-hub", "bs0"].update(latency_s=0.3, jitter_s=0.1)
    links = {"my-hub": {"latency_s": 0.2}, "controller-my-hub": {"latency_s": 0.1}, "bs1": {"latency_s": 0.5}}
    network = backhaul(wiring=graph, links=links, latency_s=0.9, rate_bit_per_s=7)
    assert [link[:4] for link in network.links_between(-1, 0)] == [(0.1, 7, 40, 0), (0.2, 7, 40, 0.1)]
    assert network.latency_s(0, 2) == pytest.approx(0.2 + 0.5 + 0.5)


@pytest.mark.parametrize(
    ("links", "cause"),
    [
        ({"bs0-bs1": "dsl"}, "no link between"),
        ({"bs3": "dsl"}, "BSs are 0 to 2"),
        ({"hub": "dsl"}, "does not name a link or a site"),
        ({"bs0": {"down_s": [2, 1]}}, "the second is later"),
        ({"bs0": {"down_s": 1}}, r"\[from, to\]"),
    ],
)
def test_links_that_the_wiring_lacks_are_refused(links, cause):
    with pytest.raises(coordee.InputError, match=cause):
        coordee.solve(wiring="hub", links=links)


def test_a_link_that_no_message_takes_is_said_to_have_no_effect():
    with pytest.warns(UserWarning, match="links.bs1-bs2 has no effect on fast"):
        coordee.solve("macro", "fast", cells=4, wiring="ring", links={"bs1-bs2": "dsl"})


@pytest.mark.slow
def test_an_outage_holds_the_papers_scheme_up_for_its_whole_length_while_track_goes_on():
    down = {"wiring": "hub", "backhaul": "fibre", "links": {"bs1": {"down_s": [0.05, 0.55]}}}
    assert time_s(**down) - time_s(wiring="hub", backhaul="fibre") == pytest.approx(0.5, abs=0.011)
    moving = coordee.solve("macro", "track", speed_kmh=30, duration_s=0.1, **down)
    assert np.diff(moving.precoders_by_slot[50:, 2:4], axis=0).any(axis=(1, 2)).mean() > 0.5
    rows = [row for row in signalling(moving) if "bs1" in (row["sender"], row["receiver"])]
    assert not [row for row in rows if 0.05 <= row["leaves_s"] < 0.55] and rows[-1]["leaves_s"] >= 0.55


def test_a_deadline_is_kept_on_shared_links():
    for scheme in ("paper", "admm"):
        assert 0.1 < time_s(scheme, wiring="chain", backhaul="fibre", topology="mesh", deadline_s=0.19) <= 0.19


def test_a_run_keeps_its_graph_and_is_retimed_on_another(tmp_path):
    file = tmp_path / "tree.csv"
    file.write_text("from,to,latency_s\ncontroller,hub,0.002\nhub,bs0,\nhub,bs1,\nbs1,bs2,0.004\n")
    settings = {"topology": "mesh", "loss": 0.2, "jitter_s": 1e-3, "rate_bit_per_s": 1e5}
    coordee.solve("macro", "fast", **settings).save(tmp_path / "direct")
    (impairments := coordee.solve("macro", "fast", wiring=file, **settings)).save(tmp_path / "wired")
    retimed = coordee.load_run(tmp_path / "direct", wiring=file)
    file.unlink()
    assert (tmp_path / "wired/wiring.png").exists() and impairments.summary()["format_version"] == 4
    assert signalling(retimed) == signalling(impairments) == signalling(coordee.load_run(tmp_path / "wired"))
    repeated = cli("solve", tmp_path / "wired", "--json").json()
    assert repeated["coordination_time_s"] == retimed.summary()["coordination_time_s"]
    assert cli("trace", tmp_path / "wired").status == 0
    assert json.loads((tmp_path / "wired/trace.json").read_text())["traceEvents"]


@pytest.mark.slow
def test_a_sweep_varies_the_wiring_and_notices_an_edited_file(tmp_path):
    file = tmp_path / "line.csv"
    file.write_text("from,to\ncontroller,bs2\nbs2,bs1\nbs1,bs0\n")
    given = {
        "schemes": "fast",
        "vary": {"wiring": ["hub", file]},
        "backhaul": "fibre",
        "out": tmp_path / "out",
        "jobs": 1,
    }
    hub, line = coordee.sweep(draws=1, **given)
    assert (hub["wiring"], line["wiring"]) == ("hub", str(file))
    assert line["coordination_time_s_mean"] == pytest.approx(time_s("fast", wiring=file, backhaul="fibre"))
    assert coordee.load_sweep(tmp_path / "out")[1]["wiring"] == str(file)
    file.write_text("from,to\ncontroller,bs1\nbs2,bs1\nbs1,bs0\n")
    with pytest.raises(coordee.InputError, match=r"line\.csv has changed"):
        coordee.sweep(draws=2, **given)


@pytest.mark.parametrize(
    "run",
    [
        f"--scheme paper:topology=mesh:deadline_s=0.3,fast:controller_host=1,{ROOT}/docs/examples/trade.py",
        "--scheme track:topology=mesh,track,central:solver=fast,fast --set speed_kmh=30 --set duration_s=0.06",
    ],
)
@pytest.mark.slow_after(1)
def test_ranks_change_nothing(run):
    links = ("wiring=ring", "latency_s=0.0007", "rate_bit_per_s=1e6", "jitter_s=2e-4", "links.bs1.down_s=0.01,0.02")
    command = ["compare", *run.split(), "--json", "--set", "loss=0.1", *(f"--set={each}" for each in links)]
    assert mpi_cli(3, *command).json() == cli(*command).json()
