"""Reproduce the paper's figures, and check the claims that the paper makes about them."""

import argparse
import time
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from coordee.cli.arguments import add_jobs
from coordee.common.errors import InputError, unknown
from coordee.ranks.pool import RankPool
from coordee.report import extras
from coordee.settings.options import parse_assignments

if TYPE_CHECKING:
    from coordee.reproduction.bench import Figure


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("figure", metavar="FIGURE", help="fig1 to fig9, or all")
    command.add_argument(
        "--draws", type=int, metavar="D", help="the number of channel draws (default: as in the paper)"
    )
    command.add_argument("--seed", default="0", metavar="S", help="the seed of all random draws (default: 0)")
    command.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the output folder; repeat the command to resume"
    )
    add_jobs(command)


def run(parsed: argparse.Namespace, pool: RankPool | None) -> None:
    from coordee.report.progress import sweep_progress
    from coordee.report.tables import duration
    from coordee.reproduction import bench
    from coordee.reproduction.figures import FIGURES
    from coordee.study.workers import Workers

    wanted = parsed.figure.lower()
    wanted = f"fig{wanted}" if wanted.isdecimal() else wanted
    if wanted not in (*FIGURES, "all"):
        raise unknown("figure", parsed.figure, [*FIGURES, "all"])
    if parsed.draws is not None and parsed.draws < 1:
        raise InputError(f"--draws must be 1 or more, not {parsed.draws}")
    seed = parse_assignments([f"seed={parsed.seed}"])["seed"]
    workers, started = Workers(pool, parsed.jobs), time.monotonic()
    bench.claim_folder(parsed.out, seed, parsed.draws)

    for name in FIGURES if wanted == "all" else [wanted]:
        with sweep_progress(name) as show:
            figure = FIGURES[name](bench.Bench(parsed.out, seed, parsed.draws, workers, show))
        bench.write_figure(parsed.out, name, figure)
        print(f"\n{name}: {figure.title}\n  {figure.method}")
        for claim in figure.claims:
            print(
                f"  {'HOLDS' if claim.holds else 'DOES NOT HOLD'}: {claim.text}\n      {claim.value}",
                flush=True,
            )
        extras.draw_each({f"{name}.png": partial(_draw, parsed.out, name, figure)})
    print(f"\nSaved in {parsed.out} as PNG, PDF and CSV, with claims.csv, in {duration(time.monotonic() - started)}")


def _draw(folder: Path, name: str, figure: "Figure") -> None:
    from coordee.report.plots.figures import draw_figure

    draw_figure(folder, name, figure)
