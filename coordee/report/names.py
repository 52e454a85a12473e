"""The names of schemes in legends: the user's label, or else the scheme's title and its settings in words."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import PurePath

from coordee.report.quantities import setting_text
from coordee.results.labels import LABEL_KEY
from coordee.results.result import Result, record_of
from coordee.schemes import registry
from coordee.study.entries import split_entry


def readable_name(scheme: str, is_built_in: bool = True) -> str:
    """Return "Interference pricing, 4 bits" for fast:bits=4.

    A user's scheme keeps its name. It may be an edited copy of a built-in one, whose title it would not deserve.
    """
    name, *assignments = split_entry(scheme)
    if is_built_in and name in registry.BUILT_IN:
        name = registry.find(name).about.title or name
    settings = (assignment.partition("=") for assignment in assignments)
    return ", ".join([name, *(setting_text(setting, _value(text)) for setting, _, text in settings)])


def _value(text: str) -> object:
    with suppress(ValueError):
        return float(text)
    return {"true": True, "false": False}.get(text.lower(), PurePath(text).name or text)


def legend_names(schemes: Sequence[tuple[str, str | None, bool]]) -> list[str]:
    """Return a different name for each (scheme as typed, the user's label, whether it is built in)."""
    names = [label or readable_name(scheme, is_built_in) for scheme, label, is_built_in in schemes]
    uses = Counter(names)
    return [
        name if label or uses[name] == 1 else scheme for name, (scheme, label, _) in zip(names, schemes, strict=True)
    ]


def names_of_runs(results: Sequence[Result]) -> list[str]:
    """Return the name of each run in a legend."""
    return legend_names(
        [
            (each._summary["scheme"], each._summary.get(LABEL_KEY), record_of(each).scheme_source is None)
            for each in results
        ]
    )
