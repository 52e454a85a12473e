"""Export a run as a Trace Event file for Perfetto, in simulated time."""

import argparse
import json

from coordee.cli import arguments
from coordee.notes import say
from coordee.ranks.team import Team
from coordee.results.result import record_of
from coordee.results.run_folder import read_run
from coordee.settings.options import parse_assignments


def add_arguments(command: argparse.ArgumentParser) -> None:
    arguments.add_view(command, "a run folder", "trace.json")


def run(parsed: argparse.Namespace, team: Team | None) -> None:
    from coordee.report.trace import trace_events

    timing = parse_assignments(parsed.set)
    result = read_run(parsed.folder, timing)
    if "coordination_time_s" not in result.summary() and not len(record_of(result).ledger.ready_s):
        say("the run has no backhaul, so times are for backhaul=fibre")
        result = read_run(parsed.folder, timing | {"backhaul": "fibre"})
    output = arguments.view_output(parsed)
    with output.new_file() as scratch:
        trace = {"displayTimeUnit": "ms", "traceEvents": list(trace_events(record_of(result)))}
        scratch.write_text(json.dumps(trace, separators=(",", ":")), encoding="utf-8")
    print(f"Open {output.path} in Perfetto")
