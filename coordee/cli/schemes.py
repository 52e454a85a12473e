"""List the schemes: what each does, what it sends, and the settings that it takes."""

import argparse
import textwrap

from coordee.ranks.pool import RankPool
from coordee.runtime.plan import InTime
from coordee.runtime.scheme import ALWAYS_HONOURED, Scheme
from coordee.schemes.registry import BUILT_IN, find
from coordee.settings.options import ALL, Options

_RUNS = {InTime.NEVER: "on static channels only", InTime.ENDLESS: "in time-varying runs only"}
_INDENT = 15


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("--scheme", metavar="NAME", help="describe only this scheme, which may be a .py file")


def run(parsed: argparse.Namespace, pool: RankPool | None) -> None:
    for scheme in map(find, [parsed.scheme] if parsed.scheme else BUILT_IN):
        _print(scheme.name, scheme.about.sentence.replace("`", "").rstrip(".") + "." if scheme.about.sentence else "")
        _print("  sends", scheme.about.sends or "what `coordee solve --explain` shows")
        _print("  takes", ", ".join(_settings_of(scheme)) or "no further settings")
        tuned = (
            name
            for is_time_varying in (False, True)
            for grid in scheme.accepts.grids(Options(), is_time_varying)
            for name in grid
        )
        _print("  tunes", ", ".join(dict.fromkeys(tuned)) or "nothing")
        if scheme.in_time in _RUNS:
            _print("  runs", _RUNS[scheme.in_time])
        print()
    common = ", ".join(name for name in ALL if name in ALWAYS_HONOURED - {"own"})
    print(textwrap.fill(f"Every scheme takes a scenario's settings, and these where they apply: {common}.", 100))
    print("`coordee settings` says what each means.")


def _settings_of(scheme: Scheme) -> list[str]:
    return [*scheme.accepts.own_settings, *(name for name in ALL if name in scheme.accepts.settings)]


def _print(heading: str, text: str) -> None:
    lead = f"{heading:<{_INDENT - 1}} "
    print(textwrap.fill(text, 100, initial_indent=lead, subsequent_indent=" " * _INDENT) or heading)
