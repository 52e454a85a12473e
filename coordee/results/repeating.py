"""Comparing a repeated run with the stored run that it repeats."""

import math

from coordee.common.notes import Note, warning
from coordee.environment.sources import Source
from coordee.inputs.stored_run import StoredRun
from coordee.results.result import Result, scalars_of
from coordee.settings.options import Settings

_COMPARED = (
    "ee_nat_per_j_hz",
    "rounds",
    "signalling_messages",
    "signalling_bits",
    "signalling_bits_with_headers",
    "signalling_bit_per_s",
)


def changes_since(source: Source, settings: Settings, result: Result) -> list[Note]:
    """Return a warning if a stored run, repeated as it was, now gives other numbers."""
    if not isinstance(source, StoredRun) or not source.is_repeated_by(result.summary()["scheme"], settings):
        return []
    then, now = scalars_of(source.header), scalars_of(result.summary())
    changed = [
        f"{name} was {old:.8g} and is now {new:.8g}"
        for name in _COMPARED
        if (old := then.get(name)) is not None
        and now[name] is not None
        and not math.isclose(old, new := now[name] or 0, rel_tol=1e-6)
    ]
    if not changed:
        return []
    scheme = result.summary()["scheme"]
    return [
        warning(f"{source.name} holds an earlier release's numbers, and {scheme} has been revised since: {changed[0]}")
    ]
