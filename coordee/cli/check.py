"""Check a scheme against a reference on seeded problems: round by round, or against pass marks."""

import argparse
import json
import shlex
import sys
from contextlib import redirect_stdout
from typing import TYPE_CHECKING

from coordee.backhaul.links import DEFAULT_BACKHAUL, names_a_backhaul
from coordee.cli import arguments
from coordee.common.errors import InputError
from coordee.common.notes import say
from coordee.ranks.pool import RankPool
from coordee.report.tables import duration
from coordee.settings.options import parse_assignments
from coordee.settings.parsers import number
from coordee.study.entries import entry_of, own_settings_of

if TYPE_CHECKING:
    from coordee.study.checking import Finding

_MARKS = {
    "min-efficiency": ("SHARE", "the least energy efficiency, as a share of the reference's, such as 0.99"),
    "max-bits": ("BITS", "the most signalling bits, with headers"),
    "max-messages": ("COUNT", "the most signalling messages"),
    "max-time": ("SECONDS", "the longest coordination time, in simulated seconds"),
}


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", metavar="FILE", help="the scheme to check: a .py file, or a built-in name")
    command.add_argument("--against", default="paper", metavar="SCHEME", help="the reference (default: paper)")
    arguments.add_set(command, "cells=7 or collectives=binomial, in every problem")
    marks = command.add_argument_group(
        "pass marks", "With any of these, rounds are not compared. Every problem must pass."
    )
    for name, (metavar, meaning) in _MARKS.items():
        marks.add_argument(f"--{name}", metavar=metavar, help=meaning)
    command.add_argument("--json", action="store_true", help="print the outcome as JSON, and nothing else")


def run(parsed: argparse.Namespace, pool: RankPool | None) -> int:
    from coordee.study.checking import Check, PassMarks

    marks = PassMarks(*(_mark(name, getattr(parsed, name.replace("-", "_"))) for name in _MARKS))
    candidate, reference = entry_of(parsed.file), entry_of(parsed.against)
    assignments = list(parsed.set)
    settings = parse_assignments(assignments, own_settings_of(parsed.file) | own_settings_of(parsed.against))
    if marks.max_time is not None and not names_a_backhaul(settings):
        say(f"no backhaul is set, so times are for backhaul={DEFAULT_BACKHAUL}")
        settings |= {"backhaul": DEFAULT_BACKHAUL}
        assignments.append(f"backhaul={DEFAULT_BACKHAUL}")
    findings, checked = [], Check(candidate, reference, settings, marks).findings()
    while True:
        with redirect_stdout(sys.stderr):  # what the program itself prints
            finding = next(checked, None)
        if finding is None:
            break
        findings.append(finding)
        if not parsed.json:
            print(f"{'pass' if finding['passed'] else 'FAIL'}  {finding['problem']}: {_details(finding)}", flush=True)

    failure = next((finding for finding in findings if not finding["passed"]), None)
    if parsed.json:
        outcome = {"scheme": candidate.label, "against": reference.label, "passed": failure is None}
        print(json.dumps(outcome | {"first_failure": failure, "problems": findings}, indent=2))
    elif failure:
        own = [f"{name}={_as_text(value)}" for name, value in failure["settings"].items() if name not in settings]
        sets = [word for assignment in own + assignments for word in ("--set", assignment)]
        command = shlex.join(["coordee", "solve", "--scheme", parsed.file, *sets])
        print(f"\n{candidate.label} fails. This command runs it on the first problem on which it does:\n{command}")
    else:
        how = "meets every pass mark" if "measured" in findings[0] else f"equals {reference.label} in every round"
        print(f"\n{candidate.label} passes: it {how}, on all {len(findings)} problems.")
    return int(failure is not None)


def _mark(name: str, text: str | None) -> float | None:
    try:
        return None if text is None else number(0)(text)
    except ValueError as expected:
        raise InputError(f"--{name} must be {expected}, not {text!r}") from None


def _details(finding: "Finding") -> str:
    if "reason" in finding:
        return finding["reason"]
    if "measured" not in finding:
        return f"{finding['rounds']:,} rounds agree within {finding['difference']:.0e} of the norm"
    measured = finding["measured"]
    parts = [f"{measured['efficiency']:.2%} of the reference's efficiency"] if "efficiency" in measured else []
    parts += [f"{measured['bits']:,} bits with headers", f"{measured['messages']:,} messages"]
    return ", ".join(parts + ([duration(measured["time"])] if "time" in measured else []))


def _as_text(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
