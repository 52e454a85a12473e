"""List the settings, with their defaults and meanings."""

import argparse
import inspect
import textwrap
from collections.abc import Iterator

from coordee.environment.problem import Problem
from coordee.environment.scenario import NOISE_FIGURE_DB, PRESETS
from coordee.ranks.pool import RankPool
from coordee.runtime.scheme import Scheme
from coordee.schemes.registry import BUILT_IN, find
from coordee.settings.options import ALL, GEOMETRY, POWER_MODEL, Options

_HEADINGS = {  # by the first setting of each group
    next(iter(GEOMETRY)): "Scenario",
    next(iter(POWER_MODEL)): "Power model",
    "seed": "Run",
    "topology": "Backhaul",
    "flops_per_s": "Computing",
    "speed_kmh": "Time",
    "own": "A scheme's own",
}


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("--scheme", metavar="FILE", help="list the settings of this scheme file too")


def groups(*further: Scheme) -> Iterator[tuple[str, list[tuple[str, str, str]]]]:
    """Yield each heading with its rows of name, default and meaning. A scenario's defaults are `macro`'s."""
    defaults = {name: each.default for name, each in inspect.signature(Problem).parameters.items()}
    defaults |= (
        vars(Options())
        | PRESETS["macro"]
        | {"noise_figure_db": NOISE_FIGURE_DB, "user_antennas": 1, "wrap_around": False, "antenna_correlation": 0}
    )
    rows: dict[str, list[tuple[str, str, str]]] = {}
    for name, setting in ALL.items():
        value = defaults.get(name)
        text = f"{value:g}" if isinstance(value, float) else str(value).lower()
        unset = value in (None, inspect.Parameter.empty)
        rows.setdefault(_HEADINGS.get(name) or list(rows)[-1], []).append(
            (name, "-" if unset else text, setting.meaning)
        )
    for scheme in (*map(find, BUILT_IN), *further):
        for name, own in scheme.accepts.own_settings.items():
            meaning = ": ".join(filter(None, [f"`{scheme.name}`", own.described()]))
            rows[_HEADINGS["own"]].append((name, str(own.default), meaning))
    yield from rows.items()


def run(parsed: argparse.Namespace, pool: RankPool | None) -> None:
    further = [find(parsed.scheme)] if parsed.scheme and parsed.scheme.lower() not in BUILT_IN else []
    for heading, rows in groups(*further):
        print(heading)
        for name, default, meaning in rows:
            lead = f"  {name:<24}{default:<10}"
            print(textwrap.fill(meaning.replace("`", ""), 100, initial_indent=lead, subsequent_indent=" " * len(lead)))
        print()
    print("Change one with --set KEY=VALUE. Those marked † also take a list, an entry for each cell or user.")
