"""Deciding which of the shared settings apply to each of several schemes."""

from collections.abc import Sequence

from coordee.common.notes import Note
from coordee.environment.problem import Problem
from coordee.schemes import registry
from coordee.settings.options import Options, Settings, layered, names_in
from coordee.study.entries import Entry

_DEFINE_THE_PROBLEM = {"user_antennas", "csi_error_db"}  # without these a scheme would solve another problem


def inapplicable_settings(entries: Sequence[Entry], settings: Settings, problem: Problem) -> list[set[str]]:
    """Return the settings that each scheme runs without. One that none can honour stays, and so is refused."""
    unhonoured = [
        {
            *registry.find(entry.reference).unhonoured(
                Options.among(layered(settings, entry.settings)), problem.demands()
            )
        }
        for entry in entries
    ]
    spared = names_in(settings) - set.intersection(*unhonoured) - _DEFINE_THE_PROBLEM
    return [names & spared - names_in(entry.settings) for entry, names in zip(entries, unhonoured, strict=True)]


def note_on(name: str, entry: Entry, is_varied: bool = False) -> Note:
    """Return the note that a setting does not apply to a scheme."""
    how = "once for all its values" if is_varied else "without it"
    return Note(f"{name} does not apply to {entry.label}, which runs {how}")
