"""Remarks for the user that are no errors."""

import sys
from typing import NamedTuple


class Note(NamedTuple):
    text: str
    is_warning: bool = False  # the result may well not be what the user meant


def warning(text: str) -> Note:
    return Note(text, is_warning=True)


_shares_a_terminal = False


def share_a_terminal() -> None:
    """Say that standard error ends at a terminal, though it is a pipe to mpiexec."""
    global _shares_a_terminal
    _shares_a_terminal = True


def say(note: Note | str) -> None:
    """Print a note to standard error. On a terminal it replaces any progress line, whichever process drew that."""
    text, is_warning = Note(note) if isinstance(note, str) else note
    wipe = "\r\x1b[K" if _shares_a_terminal or sys.stderr.isatty() else ""
    line = f"{wipe}{'warning' if is_warning else 'note'}: {text}\n"
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(line, file=sys.stderr, end="")
    else:
        sys.stderr.write(line)
    sys.stderr.flush()
