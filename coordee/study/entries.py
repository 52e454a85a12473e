"""Lists of schemes to set side by side, each with settings of its own: paper,fast:bits=6."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from coordee.common.errors import InputError
from coordee.environment.timeline import WORLD
from coordee.schemes import registry
from coordee.settings.options import OPTIONS, Settings, parse_assignments


@dataclass(frozen=True)
class Entry:
    """One scheme of a list, with the settings that apply to it alone."""

    label: str
    reference: object  # as `registry.reference_to` returns it
    settings: Settings


def _split(text: str) -> list[str]:
    return re.split(r":(?=[\w.-]+=)", text.strip())


def entry_name(text: str) -> str:
    return _split(text)[0]


def entry_of(given: object) -> Entry:
    """Parse one entry, such as `fast:bits=6`."""
    name, assignments = (entry_name(given), _split(given)[1:]) if isinstance(given, str) else (given, [])
    reference = registry.reference_to(name)
    settings = parse_assignments(assignments, registry.find(reference).accepts.own_settings)
    for setting in settings:
        if setting not in (*OPTIONS, "min_rate_bit_per_s", "streams") or setting in ("seed", "draw", *WORLD):
            raise InputError(f"{setting} would give {name} another problem; set it for all schemes with --set")
    return Entry(":".join([registry.find(reference).name, *assignments]), reference, settings)


def own_settings_of(given: object) -> set[str]:
    """Return the names of the settings that these schemes declare for themselves."""
    return {name for entry in entries_of(given) for name in registry.find(entry.reference).accepts.own_settings}


def entries_of(given: object) -> list[Entry]:
    if isinstance(given, str):
        given = given.split(",")
    entries = [entry_of(each) for each in (given if isinstance(given, Sequence) else [given])]
    labels = [entry.label for entry in entries]
    if not labels:
        raise InputError("no scheme is given")
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"the scheme {label} is listed twice")
    return entries
