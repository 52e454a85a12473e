"""Nodes that read the clock, sleep and listen, and schemes with no controller."""

from types import SimpleNamespace

import pytest

import coordee
from coordee.results.result import record_of
from tests.support import ROOT, cli, mpi_cli

GOSSIP = ROOT / "docs/examples/gossip.py"
LINK = {"latency_s": 0.25, "header_bytes": 0}


def solve(station, live=False, **settings):
    return coordee.solve("macro", SimpleNamespace(station=station, live=live), **settings)


def test_messages_are_received_in_the_order_of_simulated_time():
    heard = []

    def station(node):
        if node.address:
            yield node.sleep(3 - node.address)
            yield node.send(0, hello=None)
            yield node.sleep(4 - node.time_s)
            yield node.send(0, bye=None)
            return
        heard.append(((yield node.poll()), (yield node.listen(timeout_s=1.0)), node.time_s))
        heard.append(((yield node.listen()).sender, node.time_s))
        heard.append(((yield node.listen(2)).sender, node.time_s))
        heard.append([(message.sender, *message) for message in (yield node.poll())])
        heard.append(((yield node.listen(timeout_s=2)), node.time_s))

    summary = solve(station, **LINK).summary()
    assert heard == [([], None, 1.0), (2, 1.25), (2, 4.25), [(1, "hello"), (1, "bye")], (None, 6.25)]
    assert summary["coordination_time_s"] == 6.25


def test_a_listener_does_not_receive_a_lost_message_and_jitter_keeps_the_order():
    heard = []

    def station(node):
        for number in range(200 * (node.address == 1)):
            yield node.send(0, value=[float(number)])
            yield node.sleep(1.0)
        while node.address == 0 and (message := (yield node.listen(timeout_s=50))):
            heard.append((message["value"][0], node.time_s))

    summary = solve(station, loss=0.3, jitter_s=0.1, **LINK).summary()["traffic"]["signalling"]
    numbers = [number for number, _ in heard]
    assert numbers == sorted(set(numbers)) and len(numbers) == summary["messages"] - summary["lost_messages"] < 170
    assert sum(time_s - number for number, time_s in heard) / len(heard) == pytest.approx(0.35, abs=0.04)


def test_a_scheme_gives_its_own_verdict_and_a_bs_can_take_notes():
    draws = []

    def station(node):
        node.start(node.cell.mrt())
        while not node.must_stop() and node.round < 3:
            node.update(node.precoders / 2)
            node.note(idle=node.network.idle_power_w)
            draws.append((node.random().random(), node.running_random.random()))
        node.converged = node.address != 2

    result = solve(station)
    assert (result.summary()["converged"], result.summary()["stopped_by"]) == (False, "scheme")
    assert record_of(result).progress.notes["idle_bs1"][1:].tolist() == [42] * 3
    assert [len(set(column)) for column in zip(*draws, strict=True)] == [3, 9]
    assert solve(station, max_rounds=2).summary()["stopped_by"] == "max_rounds"


@pytest.mark.parametrize(
    ("body", "timed", "said"),
    [
        ("yield node.listen()", False, "deadlock: BS 0 listens with no timeout_s"),
        ("yield node.receive((node.address + 1) % 3)", True, "deadlock: BS 0 waits for a message from BS 1"),
        ("yield node.receive(-1)", True, "from the controller, which has finished"),
        ("while True: yield node.poll()", True, "seems to loop for ever"),
        ("node.sleep(1); yield node.poll()", False, "without `yield`"),
        ("yield node.sleep(-1)", False, "cannot wait for -1 seconds"),
        ("yield node.receive(-1, timeout=0.01)", False, "use node.listen(-1, timeout_s=0.01)"),
    ],
)
def test_mistakes_are_named(tmp_path, body, timed, said):
    (tmp_path / "s.py").write_text(f"def station(node):\n    {body}\n")
    arguments = ["solve", "--scheme", tmp_path / "s.py", *["--set", "speed_kmh=3"] * timed]
    assert said in cli(*arguments).error(1)
    if "deadlock" in said:
        assert said in mpi_cli(4, *arguments).error(1)


def test_a_scheme_imports_its_neighbours_and_declares_settings(tmp_path):
    (tmp_path / "helper.py").write_text("from deeper import scaled\n")
    (tmp_path / "deeper.py").write_text("def scaled(cell, share):\n    return cell.mrt() * share**0.5\n")
    code = 'import helper\nown_settings = {"share": 1.0}\ndef station(node):\n'
    (tmp_path / "s.py").write_text(code + '    return helper.scaled(node.cell, node.settings["share"])\n')
    scheme, limit = ["--scheme", tmp_path / "s.py"], ["--set", "power_max_w=8"]
    ran = mpi_cli(2, "solve", *scheme, *limit, "--set", "share=0.25", "--out", tmp_path / "run", "--json")
    assert ran.json()["tx_power_w"] == pytest.approx([2] * 3)
    rows = coordee.sweep(vary={"share": [0.5, 1]}, schemes=scheme[1:], draws=1, out=tmp_path / "sweep", power_max_w=8)
    assert [row["total_tx_power_w_mean"] for row in rows] == pytest.approx([12, 24])
    (tmp_path / "deeper.py").unlink()
    again = cli("solve", tmp_path / "run", "--scheme", tmp_path / "run/scheme.py", "--json")
    assert again.json()["tx_power_w"] == ran.json()["tx_power_w"]


def test_gossip_settles_without_a_controller_and_its_threshold_saves_messages():
    fine, coarse = (coordee.solve("macro", GOSSIP, threshold=value).summary() for value in (0.02, 1))
    assert (
        fine["converged"]
        and fine["ee_nat_per_j_hz"] > 0.98 * coordee.solve("macro", "fast").summary()["ee_nat_per_j_hz"]
    )
    assert coarse["traffic"]["signalling"]["messages"] < fine["traffic"]["signalling"]["messages"]
    assert not any("controller" in link for link in fine["traffic"]["signalling"]["by_link"])
