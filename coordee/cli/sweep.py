"""Run schemes over a grid of settings and many channel draws. Repeat the command to resume or extend a sweep."""

import argparse
import math
import sys
from pathlib import Path

from coordee.cli import arguments
from coordee.common.errors import InputError
from coordee.common.notes import say
from coordee.ranks.pool import RankPool

_LONGEST_RANGE = 10_000


def add_arguments(command: argparse.ArgumentParser) -> None:
    arguments.add_input(command)
    command.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=V1,V2",
        help="a setting and its values: a list, or FIRST:LAST:STEP. Several --vary make a grid",
    )
    command.add_argument(
        "--scheme", default="paper", metavar="A,B", help="the schemes, as in paper,wmmse,fast:bits=6 (default: paper)"
    )
    command.add_argument(
        "--draws",
        type=int,
        metavar="D",
        help="the number of channel draws at each point (default: all in a channel file)",
    )
    command.add_argument("--out", type=Path, required=True, metavar="DIR", help="the sweep folder")
    command.add_argument(
        "--reference", metavar="SCHEME", help="the scheme to compare the others with (default: the first)"
    )
    command.add_argument(
        "--tune",
        action="store_true",
        help="tune each scheme's settings for the highest energy efficiency at each point",
    )
    command.add_argument(
        "--tune-keeping",
        metavar="SHARE",
        help="tune for the fewest bits that reach this fraction of the scheme's highest energy efficiency",
    )
    command.add_argument(
        "--crossing",
        metavar="SHARE",
        help="find where each scheme's energy efficiency crosses this fraction of the reference's",
    )
    command.add_argument("--precoders", action="store_true", help="save each draw's precoders and channels as .npy")
    command.add_argument(
        "--history", action="store_true", help="store and plot each run's convergence and bits by message kind (slow)"
    )
    command.add_argument(
        "--messages",
        action="store_true",
        help="run each scheme by message passing, as solve does, not in the compiled simulator (slow)",
    )
    arguments.add_labels(command)
    arguments.add_format(command)
    arguments.add_jobs(command)


def run(parsed: argparse.Namespace, pool: RankPool | None) -> None:
    from coordee.report.sweep_table import print_crossings, print_sweep
    from coordee.study.crossings import can_cross
    from coordee.study.design import Design
    from coordee.study.entries import user_labels
    from coordee.study.sweeping import Sweeper
    from coordee.study.workers import Workers
    from coordee.sweeps import draw_plots, run_sweep

    source, settings = arguments.opened_input(parsed)
    vary: dict[str, list[str]] = {}
    for text in parsed.vary:
        name, equals, values = text.partition("=")
        if not equals or name in vary:
            raise InputError(f"--vary is written KEY=V1,V2, once for each key, not {text!r}")
        vary[name] = _values(values)
    design = Design.of(source, settings, vary, parsed.scheme, parsed.draws)
    if parsed.tune or parsed.tune_keeping is not None:
        design = design.tuned(parsed.tune_keeping, takes_all_draws=parsed.draws is None)
    workers = Workers(pool, parsed.jobs)
    sweeper = Sweeper(
        design,
        workers,
        parsed.reference,
        parsed.precoders,
        parsed.history,
        crossing=parsed.crossing,
        passes_messages=parsed.messages,
        user_labels=user_labels(design.labels, parsed.label),
    )
    first = design.cases[0].settings
    arguments.announce(source, source.problem(first), first, as_json=False)
    for note in design.notes:
        say(note)
    rows, names = run_sweep(sweeper, arguments.output(parsed))
    print_sweep(rows, design.varied, rows.tuned)
    level = rows.stored.crossing_level
    for name in design.varied:
        if level and can_cross(rows.stored.layout.points, name):
            print_crossings(rows.find_crossings(level, name), rows[0]["reference"])
    sys.stdout.flush()
    names += draw_plots(rows, ["png", *parsed.format])
    print(f"Saved in {parsed.out}: {', '.join(names)}")


def _values(text: str) -> list[str]:
    """Return the values of one --vary, from a range or a list.

    Commas inside brackets do not split, so that one value can itself be a list: [1,2,3],[2,2,2].
    """
    if ":" not in text:
        values: list[str] = []
        for piece in text.split(","):
            is_inside = values and values[-1].count("[") > values[-1].count("]")
            values.append(f"{values.pop()},{piece}" if is_inside else piece)
        return values
    try:
        first, last, step = map(float, text.split(":"))
        count = math.floor((last - first) / step + 1e-9) + 1
    except (ValueError, ZeroDivisionError, OverflowError):
        count = 0
    if not 0 < count <= _LONGEST_RANGE:
        raise InputError(f"--vary: a range is FIRST:LAST:STEP, with 1 to {_LONGEST_RANGE:,} values, not {text!r}")
    return [f"{first + n * step:.12g}" for n in range(count)]
