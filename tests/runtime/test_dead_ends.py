"""Runs that could never end, or never fit, are ended with their cause."""

import time

import pytest

import coordee
from coordee.environment import memory
from coordee.report import progress
from tests.support import ROOT, cli, mpi_cli

IN_TIME = ["--set", "speed_kmh=3", "--set", "duration_s=0.05"]
PING_PONG = """
import coordee
live = True
def controller(node):
    while True:
        yield node.send((yield node.listen()).sender, eta=0.1)
def station(node):
    while True:
        yield node.send(coordee.CONTROLLER, power=1.0)
        yield node.receive(coordee.CONTROLLER)
        node.update(node.cell.mrt())
"""


@pytest.mark.parametrize("links", [["controller_host=0"], ["latency_s=0", "rate_bit_per_s=1e30"]])
@pytest.mark.slow_after(1)
def test_messages_that_take_no_time_cannot_go_on_for_ever(tmp_path, links):
    (tmp_path / "ping.py").write_text(PING_PONG)
    settings = [word for each in links for word in ("--set", each)]
    error = cli("solve", "--scheme", tmp_path / "ping.py", *IN_TIME, *settings).error(status=1)
    assert all(words in error for words in ("BS 0", "the controller", "no simulated time", "node.next_slot()"))


@pytest.mark.parametrize("body", ["yield node.poll(); node.update(node.precoders)", "node.update(node.precoders)"])
def test_nor_can_a_node_that_never_waits(tmp_path, body):
    (tmp_path / "spin.py").write_text(f"live = True\ndef station(node):\n    while True: {body}")
    assert "loop for ever" in mpi_cli(2, "solve", "--scheme", tmp_path / "spin.py", *IN_TIME).error(status=1)


def test_what_cannot_fit_is_refused_before_it_begins(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1e9)
    with pytest.raises(coordee.InputError, match=r"needs at least .* GB .* the fading, but 1.0 GB"):
        coordee.solve("macro", "track", speed_kmh=30, cells=256)
    with pytest.raises(coordee.InputError, match="the scheme's own work"):
        coordee.solve("macro", "fast", user_antennas=64, antennas=64, users_per_cell=100)


def test_a_long_step_shows_progress_even_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_QUIET_S", 0.01)
    with progress.solve_progress("slow"):
        seen, deadline = "", time.monotonic() + 60
        while "slow: working" not in seen and time.monotonic() < deadline:
            seen += capsys.readouterr().err
            time.sleep(0.01)
    assert "slow: working" in seen


@pytest.mark.parametrize(
    "source",
    [
        (ROOT / "docs/examples/alone.py").read_text(encoding="utf-8"),
        PING_PONG,
        "live = True\ndef loop(node):\n  while 1:\n    yield node.next_slot()\ndef station(n):\n  yield from loop(n)",
    ],
)
def test_a_live_scheme_that_never_ends_is_refused_before_a_static_run_begins(tmp_path, source):
    (tmp_path / "endless.py").write_text(source, encoding="utf-8")
    assert "needs a time-varying run" in cli("solve", "--scheme", tmp_path / "endless.py").error()


def test_a_live_scheme_that_ends_by_itself_still_runs_on_static_channels(tmp_path):
    loop = "while True:\n    node.update(node.cell.mrt())\n    if node.round == 3000: break"
    (tmp_path / "long.py").write_text(f"live = True\ndef station(node):\n  {loop}")
    assert cli("solve", "--scheme", tmp_path / "long.py", "--json").json()["rounds"] == 3000
