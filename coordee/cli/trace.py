"""Export a run as a Trace Event file for Perfetto, in simulated time."""

import argparse
import json

from coordee.backhaul.links import DEFAULT_BACKHAUL, names_a_backhaul
from coordee.cli import arguments
from coordee.common.notes import say
from coordee.ranks.pool import RankPool
from coordee.results.result import check_is_emulated, record_of
from coordee.results.run_folder import read_run
from coordee.settings.options import parse_assignments


def add_arguments(command: argparse.ArgumentParser) -> None:
    arguments.add_view(command, "a run folder", "trace.json")


def run(parsed: argparse.Namespace, pool: RankPool | None) -> None:
    from coordee.report.trace import trace_events

    timing = parse_assignments(parsed.set)
    stored = read_run(parsed.folder)
    check_is_emulated(stored, "trace")
    is_untimed = "coordination_time_s" not in stored.summary() and not len(record_of(stored).ledger.ready_s)
    if is_untimed and not names_a_backhaul(timing):
        say(f"the run has no backhaul, so times are for backhaul={DEFAULT_BACKHAUL}")
        timing |= {"backhaul": DEFAULT_BACKHAUL}
    result = read_run(parsed.folder, timing) if timing else stored
    for note in result._remarks:
        say(note)
    output = arguments.view_output(parsed)
    with output.new_file() as scratch:
        trace = {"displayTimeUnit": "ms", "traceEvents": list(trace_events(record_of(result)))}
        scratch.write_text(json.dumps(trace, separators=(",", ":")), encoding="utf-8")
    print(f"Open {output.path} in Perfetto")
