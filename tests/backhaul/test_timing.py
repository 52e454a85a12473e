"""Coordination times that can be worked out on paper."""

from types import SimpleNamespace

import numpy as np
import pytest

import coordee
from coordee import CONTROLLER
from coordee.backhaul.links import PRESETS
from tests.support import case, cli

LINK = {"latency_s": 0.01, "rate_bit_per_s": 1e5, "header_bytes": 10}


def time_of(scheme, **settings):
    return coordee.solve(case("macro-30dbm"), scheme, **settings).summary()["coordination_time_s"]


def test_central_is_one_hop_up_and_one_down():
    up_bits, down_bits = 6 * 4 * 128 + 80, 2 * 4 * 128 + 80
    assert time_of("central", **LINK) == pytest.approx(0.02 + (up_bits + down_bits) / 1e5)


def test_the_slowest_link_sets_the_time_unless_its_bs_hosts_the_controller():
    slow = LINK | {"links": {"bs1-controller": {"latency_s": 1.0}}}
    assert time_of("central", **slow) == pytest.approx(time_of("central", **LINK) + 2 * 0.99)
    assert time_of("central", controller_host=1, **slow) == time_of("central", **LINK)


def test_the_papers_time_follows_from_its_13_steps_and_39_rounds():
    exchanges = 13 + 39
    hops = 4 * exchanges + 1
    reals_on_the_path = exchanges * (5 + 2 + 4) + 39 * 8 + 13
    assert time_of("paper", **LINK) == pytest.approx(hops * 0.01 + (64 * reals_on_the_path + 80 * hops) / 1e5)
    assert time_of("paper", topology="mesh", latency_s=1, rate_bit_per_s=1e30) == pytest.approx(3 * exchanges + 1)


def burst(count):
    def controller(node):
        for _ in range(count):
            yield node.receive(0)

    def station(node):
        for _ in range(count * (node.address == 0)):
            yield node.send(CONTROLLER, x=1.0)

    return SimpleNamespace(controller=controller, station=station)


def test_messages_queue_on_a_link():
    assert time_of(burst(5), **LINK) == pytest.approx(0.01 + 5 * 144 / 1e5)


def test_a_resend_waits_for_one_round_trip():
    summary = coordee.solve("macro", burst(1), loss=0.9, seed=1, **LINK).summary()
    lost = summary["traffic"]["signalling"]["lost_messages"]
    assert lost > 0
    assert summary["coordination_time_s"] == pytest.approx(lost * 0.02 + 0.01 + (lost + 1) * 144 / 1e5)


def test_a_stored_run_can_be_retimed(tmp_path):
    common = ["--scheme", "fast", "--set", "loss=0.3", "--set", "topology=mesh", "--json"]
    cli("solve", *common, "--set", "latency_s=1", "--out", tmp_path / "run")
    direct = cli("solve", *common, "--set", "backhaul=dsl").json()
    assert cli("retime", tmp_path / "run", "--set", "backhaul=dsl", "--json").json() == direct
    assert coordee.load_run(tmp_path / "run", backhaul="dsl").summary() == direct
    assert "bits would change the run" in cli("retime", tmp_path / "run", "--set", "bits=4").error()


def test_a_preset_leaves_the_header_as_it_was_set(tmp_path):
    result = coordee.solve("macro", "central", backhaul="dsl", header_bytes=93, links={"controller-bs0": "dsl"})
    result.save(tmp_path / "run")
    for each in (result, coordee.load_run(tmp_path / "run", backhaul="fibre")):
        assert each.summary()["traffic"]["signalling"]["bits_with_headers"] == 12_288 + 6 * 8 * 93 == 16_752


def test_presets_lie_in_the_published_ranges():
    ranges = {"fibre": (5, 10, 100, 1000), "wireless": (5, 35, 10, 100), "dsl": (15, 60, 10, 100)}
    for name, (least_ms, most_ms, least_mbit, most_mbit) in ranges.items():
        assert least_ms <= PRESETS[name].latency_s * 1e3 <= most_ms
        assert least_mbit <= PRESETS[name].rate_bit_per_s / 1e6 <= most_mbit
    np.testing.assert_allclose(PRESETS["ideal"][:2], [2.5e-6, 1e10])
