"""Lists of schemes to set side by side, each with settings of its own: paper,fast:bits=6."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from coordee.common.errors import InputError, unknown
from coordee.environment.timeline import WORLD
from coordee.results.labels import Labels, check_distinct, checked_label
from coordee.schemes import registry
from coordee.settings.options import OPTIONS, Settings, parse_assignments


@dataclass(frozen=True)
class Entry:
    """One scheme of a list, with the settings that apply to it alone."""

    label: str
    reference: object  # as `registry.reference_to` returns it
    settings: Settings


def split_entry(text: str) -> list[str]:
    """Return the scheme's name, followed by each of its assignments."""
    return re.split(r":(?=[\w.-]+=)", text.strip())


def entry_name(text: str) -> str:
    return split_entry(text)[0]


def entry_of(given: object) -> Entry:
    """Parse one entry, such as `fast:bits=6`."""
    name, assignments = (entry_name(given), split_entry(given)[1:]) if isinstance(given, str) else (given, [])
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


def without_labels(given: object) -> tuple[object, list[object]]:
    """Return the schemes and their labels, in order, if they are given as a dict of label to scheme."""
    return (list(given.values()), list(given)) if isinstance(given, Mapping) else (given, [])


def user_labels(schemes: list[str], pairs: Iterable[Sequence[object]]) -> Labels:
    """Return the labels for the listed `schemes`, from pairs of a scheme, as the user typed it, and its label."""
    labels: dict[str, str] = {}
    for typed, text in pairs:
        scheme = str(typed)
        if scheme not in schemes and (entry_name(scheme).lower() in registry.BUILT_IN or ".py" in scheme.lower()):
            scheme = entry_of(scheme).label
        if scheme not in schemes:
            raise unknown("scheme to label", str(typed), schemes)
        if scheme in labels:
            raise InputError(f"the scheme {scheme} is labelled twice")
        labels[scheme] = checked_label(text)
    check_distinct(schemes, labels)
    return labels
