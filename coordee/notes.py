"""Remarks for the user that are no errors."""

import sys
from typing import NamedTuple


class Note(NamedTuple):
    text: str
    is_warning: bool = False  # the result may well not be what the user meant


def warning(text: str) -> Note:
    return Note(text, is_warning=True)


def say(note: Note | str) -> None:
    """Print a note to standard error, above any progress line."""
    text, is_warning = Note(note) if isinstance(note, str) else note
    line = f"{'warning' if is_warning else 'note'}: {text}"
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(line, file=sys.stderr)
    else:
        print(line, file=sys.stderr)
    sys.stderr.flush()
