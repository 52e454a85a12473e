"""Notes and warnings for the user, which do not stop a run."""

import sys
from typing import NamedTuple


class Note(NamedTuple):
    text: str
    is_warning: bool = False  # the result may well not be what the user meant
    is_change: bool = False  # something that the user gave is rounded, skipped or without effect


def warning(text: str) -> Note:
    """Return a note that the result may not be what the user intended."""
    return Note(text, is_warning=True)


def change(text: str) -> Note:
    """Return a note that something the user gave is rounded, skipped or without effect."""
    return Note(text, is_change=True)


LINE_COLUMNS = 79
WIPE = f"\r{' ' * LINE_COLUMNS}\r"  # the only way to clear a line that also works in a notebook
_is_watched = False


def expect_progress_lines() -> None:
    """Declare that standard error shows live progress lines, though it may be a pipe to mpiexec or a notebook."""
    global _is_watched
    _is_watched = True


def say(note: Note | str) -> None:
    """Print a note to standard error. It replaces any live progress line, whichever process drew that."""
    text, is_warning, _ = Note(note) if isinstance(note, str) else note
    wipe = WIPE if _is_watched or sys.stderr.isatty() else ""
    sys.stderr.write(f"{wipe}{'warning' if is_warning else 'note'}: {text}\n")
    sys.stderr.flush()
