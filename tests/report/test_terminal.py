import json
import os
import pty
import re
import subprocess
from collections import Counter
from contextlib import suppress

import pytest

import coordee
from tests.support import ENVIRONMENT, EXAMPLE, cli, mpi_cli, on_ranks


def test_the_tables_show_the_summarys_numbers():
    out, summary = cli("solve").out, coordee.solve().summary()
    signalling = summary["traffic"]["signalling"]
    assert f"{summary['ee_bit_per_j'] / 1e6:.4g} Mbit/J" in out
    assert re.search(r"signalling +{messages:,} +{reals:,} +{bits:,}\n".format(**signalling), out)
    assert re.search(rf"κ₁\(3κ₂N\+K\+1\) +{signalling['paper_formula_reals']:,}", out)
    assert all(f"{power:.4g}" in out for power in summary["tx_power_w"])


def test_a_terminal_gets_a_live_progress_line_through_mpiexec():
    reader, terminal = pty.openpty()
    command, seen = on_ranks(4, "coordee", "solve", "--set", "cells=7"), b""
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=terminal, stderr=terminal, env=ENVIRONMENT):
        os.close(terminal)
        with suppress(OSError):
            while chunk := os.read(reader, 4096):
                seen += chunk
    os.close(reader)
    assert len(set(re.findall(rb"\rpaper: outer step \d+, round \d+", seen))) > 1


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
