"""Write the parts of the reference that come from the code: `python docs/generate.py`.

Each part stands in a page of docs/reference/ between `<!-- generated: NAME -->` and `<!-- end generated -->`.
The text around those marks is written by hand, and is left as it is.
"""

import argparse
import re
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import coordee
from coordee.cli.commands import parser
from coordee.cli.schemes import _RUNS, _settings_of
from coordee.cli.settings import groups
from coordee.communicator import constants
from coordee.communicator.comm import Intracomm
from coordee.communicator.enquiries import Enquiries, Group
from coordee.communicator.module import MPI
from coordee.communicator.point_to_point import PointToPoint
from coordee.communicator.requests import Request
from coordee.environment.scenario import PRESETS
from coordee.report.terms import TERMS
from coordee.results.solving import options_for
from coordee.runtime.scheme import ALWAYS_HONOURED
from coordee.schemes.registry import BUILT_IN, find
from coordee.settings.options import ALL, OPTIONS, Settings

REFERENCE = Path(__file__).resolve().parent / "reference"
_REGION = re.compile(r"(<!-- generated: (.+?) -->\n).*?(<!-- end generated -->)", re.S)


def _code(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _escaped(text: str) -> str:
    """Return the program's text as Markdown. Code spans stay as they are, and bare flags become code spans."""
    parts = re.split(r"(`[^`]*`)", text)
    parts[::2] = (
        re.sub(r"(?<![\w-])--[a-z][\w-]*", r"`\g<0>`", re.sub(r"[*<$]", r"\\\g<0>", part)) for part in parts[::2]
    )
    return "".join(parts)


def _sentence(text: str) -> str:
    return _escaped(text).rstrip(".") + "."


def _wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(text, 120, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def _table(header: Sequence[str], rows: Iterable[Sequence[str]], rule: str = "---") -> str:
    def line(cells: Sequence[str]) -> str:
        return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"

    return "\n".join([line(header), "|---|" + f"{rule}|" * (len(header) - 1), *map(line, rows)])


def _written(action: argparse.Action) -> str:
    """Return an argument as it is typed. The layout of argparse's own help differs between versions of Python."""
    choices = "{" + ",".join(map(str, action.choices)) + "}" if action.choices else None
    value = action.metavar or choices or action.dest.upper()
    values = [] if action.nargs == 0 else [value] if isinstance(value, str) else list(value)
    return " ".join([*action.option_strings[-1:], *values, *["..."] * (action.nargs in ("*", "+"))])


def commands() -> Iterator[str]:
    (listed,) = (action.choices for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    rows = ([f"[`{name}`](#coordee-{name})", _sentence(each.description)] for name, each in listed.items())
    yield _table(["Command", "Purpose"], rows)
    for name, command in listed.items():
        shown = [each for each in command._actions if each.dest != "help" and each.help != argparse.SUPPRESS]
        usage = [
            f"[{_written(each)}]" if each.nargs in ("?", "*") else _written(each)
            for each in shown
            if each.required or not each.option_strings
        ]
        usage += ["[OPTIONS]"] * any(each.option_strings for each in shown)
        yield f"## coordee {name}"
        yield _wrapped(_sentence(command.description))
        yield f"```text\n{' '.join(['coordee', name, *usage])}\n```"
        for group in command._action_groups[1:]:
            is_general = group is command._optionals
            actions = [*command._positionals._group_actions * is_general, *group._group_actions]
            rows = [
                [f"`{_written(each)}`", _escaped((each.help or "") % vars(each))] for each in actions if each in shown
            ]
            if rows:
                yield _table(["Argument" if is_general else f"Argument for {group.title}", "Meaning"], rows)


def presets() -> Iterator[str]:
    def changes(preset: Settings) -> str:
        return _code(f"{name}={value:g}" for name, value in preset.items() if PRESETS["macro"].get(name) != value)

    rows = ([f"`{name}`", changes(preset) or "None"] for name, preset in PRESETS.items())
    yield _table(["Preset", "Differences from the defaults"], rows)


def settings() -> Iterator[str]:
    for heading, rows in groups():
        yield f"## {heading}"
        cells = ([f"`{name}`", default, _sentence(meaning)] for name, default, meaning in rows)
        yield _table(["Setting", "Default", "Meaning"], cells)


def scheme_list() -> Iterator[str]:
    rows = ([f"[`{name}`](#{name})", _sentence(find(name).about.sentence)] for name in BUILT_IN)
    yield _table(["Scheme", "What it does"], rows)


def _honours(scheme: str, name: str) -> bool:
    """Return whether a run of the scheme would start with this setting, by the check that a real run makes."""
    given: Settings = {"speed_kmh": 2} if find(scheme).in_time is coordee.InTime.ENDLESS else {}
    given[name] = {"loss": 0.1, "topology": "mesh"}.get(name, 2)
    given |= {"dropout_round": 2} if name == "dropout_bs" else {}
    problem = coordee.load_problem(**{key: value for key, value in given.items() if key not in OPTIONS})
    try:
        with warnings.catch_warnings(action="ignore"):
            options_for(find(scheme), given, problem)
    except coordee.InputError:
        return False
    return True


def honoured() -> Iterator[str]:
    of_backhaul = ("bits", "loss", "topology", "report_users", "delay_rounds", "dropout_bs")
    for names in (of_backhaul, ("controller_host", "min_rate_bit_per_s", "user_antennas", "speed_kmh")):
        rows = ([f"`{scheme}`", *("✓" * _honours(scheme, name) for name in names)] for scheme in BUILT_IN)
        yield _table(["Scheme", *(f"`{name}`" for name in names)], rows, ":-:")
    common = _code(name for name in ALL if name in ALWAYS_HONOURED - {"own"})
    yield _wrapped(f"Every scheme takes a scenario's settings, and these where they apply: {common}.")


def scheme_details() -> Iterator[str]:
    for scheme in map(find, BUILT_IN):
        grids = (grid for varies in (False, True) for grid in scheme.accepts.grids(coordee.Options(), varies))
        facts = {
            "Name in figures": _escaped(scheme.about.title),
            "Sends": _escaped(scheme.about.sends),
            "Further settings": _code(_settings_of(scheme)) or "none",
            "Searched by `--tune`": _code(dict.fromkeys(name for grid in grids for name in grid)) or "nothing",
            "Runs": _RUNS.get(scheme.in_time, "on static and on time-varying channels"),
        }
        yield f"### {scheme.name}"
        yield _wrapped(_sentence(scheme.about.sentence))
        yield "\n".join(_wrapped(f"- **{lead}:** {text}.", "  ") for lead, text in facts.items() if text)


def mpi_calls() -> Iterator[str]:
    def public(owner: object) -> list[str]:
        return [name for name in vars(owner) if not name.startswith("_")]

    def members(cls: type, *arguments: object) -> list[str]:
        return [*public(cls(*arguments)), *public(cls)]

    management = ["Split", "Dup", "Free", "free", "Abort"]
    enquiries = members(Enquiries, [0], 0, "")
    others = [name for name in [*public(MPI), "COMM_SELF"] if name not in constants.DATATYPES | constants.OPS]
    classes = [name for name in others if isinstance(vars(MPI).get(name), type)]
    parts = {
        "Point-to-point": [name for name in public(PointToPoint) if name not in management],
        "Collectives": [name for name in public(Intracomm) if name not in management],
        "Managing communicators": [name for name in management if hasattr(Intracomm, name)],
        "Enquiries of a communicator": [name for name in enquiries if name not in management],
        "`MPI.Request`": public(Request),
        "`MPI.Status`": members(constants.Status),
        "`MPI.Group`": members(Group, [0], 0),
        "Functions of `MPI`": [name for name in others if not name.isupper() and name not in classes],
        "Classes of `MPI`": classes,
        "Constants of `MPI`": [name for name in others if name.isupper()],
        "Reduction operations": list(constants.OPS),
        "Datatypes": list(constants.DATATYPES),
    }
    yield _table(["Part of mpi4py", "Supported"], ([part, _code(names)] for part, names in parts.items()))


def glossary() -> Iterator[str]:
    yield _table(["Term", "Meaning"], ([_escaped(term), _sentence(meaning)] for term, meaning in TERMS.items()))


PARTS: dict[str, Callable[[], Iterator[str]]] = {
    part.__name__: part
    for part in (commands, presets, settings, scheme_list, honoured, scheme_details, mpi_calls, glossary)
}


def regenerated(page: str) -> str:
    """Return a page's text with each marked region written afresh."""
    return _REGION.sub(lambda found: "\n\n".join([found[1].strip(), *PARTS[found[2]](), found[3]]), page)


def main() -> None:
    for path in sorted(REFERENCE.glob("*.md")):
        old = path.read_text(encoding="utf-8")
        if (new := regenerated(old)) != old:
            path.write_text(new, encoding="utf-8")
            print(f"Updated {path}")


if __name__ == "__main__":
    main()
