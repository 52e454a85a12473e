import json
from collections import defaultdict
from itertools import pairwise

import pytest

from tests.support import cli


@pytest.mark.parametrize("links", [["backhaul=fibre"], ["latency_s=0", "rate_bit_per_s=1e30"]])
def test_no_span_of_a_trace_passes_the_next_through_rounding(tmp_path, links):
    settings = [word for each in [*links, "flops_per_s=3e8", "max_rounds=40"] for word in ("--set", each)]
    assert cli("solve", *settings, "--out", tmp_path / "run").status == cli("trace", tmp_path / "run").status == 0
    tracks = defaultdict(list)
    for event in json.loads((tmp_path / "run/trace.json").read_text(encoding="utf-8"))["traceEvents"]:
        if event["ph"] == "X":
            tracks[event["pid"], event["tid"]].append((event["ts"], event["dur"]))
    assert len(tracks) == 7
    for spans in tracks.values():
        assert all(began + lasted <= following for (began, lasted), (following, _) in pairwise(sorted(spans)))
