import json
import os
import pty
import re
import subprocess
import time
from collections import Counter
from contextlib import suppress

import pytest

import coordee
from coordee.report import progress
from tests.support import ENVIRONMENT, EXAMPLE, cli, mpi_cli, on_ranks


def test_the_tables_show_the_summarys_numbers():
    out, summary = cli("solve").out, coordee.solve().summary()
    signalling = summary["traffic"]["signalling"]
    assert f"{summary['ee_bit_per_j'] / 1e6:.4g} Mbit/J" in out
    assert re.search(r"signalling +{messages:,} +{reals:,} +{bits:,}\n".format(**signalling), out)
    assert re.search(rf"κ₁\(3κ₂N\+K\+1\) +{signalling['paper_formula_reals']:,}", out)
    assert f"signalling  {signalling['bits_with_headers']:,} bits with headers" in out
    assert all(f"{power:.4g}" in out for power in summary["tx_power_w"])


@pytest.mark.slow
def test_a_terminal_gets_a_live_progress_line_through_mpiexec():
    seen = on_a_terminal(on_ranks(4, "coordee", "solve", "--set", "cells=7"))
    assert len(set(re.findall(rb"\rpaper: outer step \d+, round \d+", seen))) > 1


def on_a_terminal(command):
    reader, terminal, seen = *pty.openpty(), b""
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=terminal, stderr=terminal, env=ENVIRONMENT):
        os.close(terminal)
        with suppress(OSError):
            while chunk := os.read(reader, 4096):
                seen += chunk
    os.close(reader)
    return seen


def test_a_note_from_any_rank_replaces_the_progress_line(tmp_path):
    (tmp_path / "chatty.py").write_text("from coordee.common.notes import say\ndef station(node): say('hello')")
    sweep = ["coordee", "sweep", "--scheme", tmp_path / "chatty.py", "--draws", "24", "--out", tmp_path / "sweep"]
    seen = on_a_terminal(on_ranks(2, *sweep))
    assert seen.count(b" " * 79 + b"\rnote: hello") == seen.count(b"hello") == 3 * 24


def test_explain_gives_values_against_the_noise():
    out = cli("solve", "--scheme", "fast", "--explain", "--set", "noise_w=[1e-13,2e-13,3e-13,4e-13,5e-13,6e-13]").out
    in_watts, relative = (
        [float(each) for each in text.split(",")] for text in re.search(r"\[W\] = (.*)\n +÷ noise = (.*)", out).groups()
    )
    assert [w / r for w, r in zip(in_watts, relative, strict=True)] == pytest.approx(
        [3e-13, 4e-13, 5e-13, 6e-13], rel=2e-3, abs=0
    )


def test_explain_narrates_the_first_exchange_and_each_outer_step():
    ran = mpi_cli(4, "solve", "--explain", "--json")
    story, steps = ran.err, re.findall(r"(?m)^ *\d+ +\[.*\] +[\d.]+ +(\d+) .* ([\d,]+) *$", ran.err)
    assert "bs2 (rank 3) -> controller (rank 0): 5 reals, 320 bits" in story
    assert sum(map(int, re.findall(r": (\d+) reals?,", story))) == 3 + (3 * 3 * 6 + 3)  # η, then 3KN + K
    assert len(steps) == ran.json()["outer_steps"]
    assert sum(int(rounds) for rounds, _ in steps) == ran.json()["rounds"]
    assert sum(int(bits.replace(",", "")) for _, bits in steps) == ran.json()["traffic"]["signalling"]["bits"]


@pytest.mark.parametrize(
    ("scheme", "said"), [("fast:bits=4", "quantised from"), ("uncoordinated", "sends nothing"), (EXAMPLE, "signal = ")]
)
def test_explain_works_for_any_scheme(scheme, said):
    assert said in cli("solve", "--explain", "--scheme", scheme).out


def test_a_trace_has_a_track_for_each_node_and_an_arrow_for_each_message(tmp_path):
    summary = cli("solve", "--scheme", "fast", "--set", "backhaul=dsl", "--out", tmp_path, "--json").json()
    assert cli("trace", tmp_path).status == 0
    events = json.loads((tmp_path / "trace.json").read_text())["traceEvents"]
    tracks = [event["args"]["name"] for event in events if event["name"] == "thread_name"]
    assert tracks == ["controller", "bs0", "bs1", "bs2"]
    starts, ends = ({event["id"]: event for event in events if event["ph"] == phase} for phase in "sf")
    assert starts.keys() == ends.keys() and len(starts) == summary["traffic"]["signalling"]["messages"]
    assert all(ends[arrow]["ts"] - starts[arrow]["ts"] == pytest.approx(40_000, rel=0.01) for arrow in starts)
    assert max(event["ts"] for event in ends.values()) == pytest.approx(summary["coordination_time_s"] * 1e6, rel=1e-6)
    slices = Counter((event["tid"], event["ts"]) for event in events if event["ph"] == "X")
    assert all(slices[event["tid"], event["ts"]] == 1 for event in (*starts.values(), *ends.values()))


def test_a_log_gets_each_count_of_draws_once(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_QUIET_S", 0.01)
    monkeypatch.setattr(progress, "_LOG_INTERVAL_S", 0.01)
    with progress.sweep_progress("sweep") as show:
        for done in (0, 6):
            show(done, 12, "draws")
            time.sleep(0.3)
    logged = capsys.readouterr().err
    assert logged.count(" 0/12 draws") == logged.count(" 6/12 draws") == 1


def test_a_small_speed_up_keeps_its_digits(tmp_path):
    slow_links = ["--scheme", "fast", "--set", "backhaul=dsl", "--set", "flops_per_s=1e9"]
    speedup = cli("solve", *slow_links, "--json").json()["speedup"]
    assert 0 < speedup < 0.005
    for command in (["solve"], ["compare"], ["sweep", "--draws", 1, "--jobs", 1, "--messages", "--out", tmp_path]):
        assert f" {speedup:#.2g} " in cli(*command, *slow_links).out
