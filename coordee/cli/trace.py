"""Export a run as a Trace Event file for Perfetto, in simulated backhaul time."""

import argparse
import json
from pathlib import Path

from coordee.cli import arguments
from coordee.files import atomic
from coordee.files.run_folder import read_run
from coordee.model.settings import parse_assignments
from coordee.network.team import Team
from coordee.schemes.result import record_of


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("folder", type=Path, metavar="DIR", help="a run folder")
    arguments.add_set(command, "backhaul=dsl, to re-time the run")
    command.add_argument("--out", type=Path, metavar="FILE", help="default: DIR/trace.json, made anew each time")
    arguments.add_overwrite(command)


def run(parsed: argparse.Namespace, team: Team | None) -> None:
    from coordee.report.trace import trace_events

    timing = parse_assignments(parsed.set)
    result = read_run(parsed.folder, timing)
    if "coordination_time_s" not in result.summary():
        arguments.notice("the run has no backhaul, so times are for backhaul=fibre")
        result = read_run(parsed.folder, timing | {"backhaul": "fibre"})
    path = parsed.out or parsed.folder / "trace.json"
    atomic.check_new_file(path, overwrite=parsed.overwrite or not parsed.out)
    with atomic.replacing(path) as scratch:
        trace = {"displayTimeUnit": "ms", "traceEvents": list(trace_events(record_of(result)))}
        scratch.write_text(json.dumps(trace, separators=(",", ":")), encoding="utf-8")
    print(f"Open {path} in Perfetto")
