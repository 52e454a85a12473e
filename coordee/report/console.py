"""The terminal's capabilities: whether it can redraw a line, and show Greek letters and mathematical signs."""

import codecs
import sys
import unicodedata
from contextlib import suppress

from coordee.ranks import launcher

_HANDLER = "coordee-spell"
_LAUNCHERS = ("mpiexec", "mpirun", "hydra", "prte", "orte")
_SIGNS = {
    **{
        "─": "-",
        "−": "-",
        "–": "-",
        "·": "*",
        "×": "x",
        "÷": "/",
        "±": "+/-",
        "≤": "<=",
        "≥": ">=",
        "→": "->",
        "‖": "||",
    },
    **{"µ": "u", "²": "^2", "ᴴ": "^H", "⁰": "^0", "Σ": "sum ", "√": "sqrt ", "λ": "lambda", "█": "#"},
}


def _spelling(character: str) -> str:
    """Return a character in ASCII, such as "eta" for η."""
    name = unicodedata.name(character, "")
    if character not in _SIGNS and name.startswith("GREEK "):
        letter = name.split()[-1]
        return letter.lower() if "SMALL" in name else letter.title()
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SIGNS.get(character) or plain or character.encode("ascii", "backslashreplace").decode()


def _spell(error: UnicodeError) -> tuple[str, int]:
    """Handle an encoding error by spelling the character out. Two adjacent Greek letters are a product."""
    assert isinstance(error, UnicodeEncodeError)
    character, following = error.object[error.start], error.object[error.start + 1 : error.start + 2]
    product = all("α" <= each <= "ω" for each in (character, following))
    return _spelling(character) + ("*" if product else ""), error.start + 1


codecs.register_error(_HANDLER, _spell)


def spell_out_what_cannot_be_shown() -> None:
    """Make standard output and error spell out in ASCII any character that their encoding lacks."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_HANDLER)


def as_shown(text: str) -> str:
    """Return the text as standard output will show it, so that columns can be aligned."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)


def watched_live() -> bool:
    """Return whether standard error reaches a terminal or a notebook, directly or through mpiexec's pipe."""
    if sys.stderr.isatty() or launcher.detect() is None:
        return sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel")
    destination = ""
    with suppress(OSError):
        for process in launcher.ancestors():
            if not (process / "comm").read_text().startswith(_LAUNCHERS):
                break
            destination = str((process / "fd/2").readlink())
    return destination.startswith(("/dev/pts", "/dev/tty"))
