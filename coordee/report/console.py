"""Text for consoles that lack Greek letters and mathematical signs."""

import codecs
import sys
import unicodedata

_HANDLER = "coordee-spell"
_SIGNS = {
    **{"─": "-", "−": "-", "–": "-", "·": "*", "×": "x", "±": "+/-", "≤": "<=", "≥": ">=", "→": "->", "‖": "||"},
    **{"µ": "u", "²": "^2", "ᴴ": "^H", "⁰": "^0", "Σ": "sum ", "√": "sqrt ", "λ": "lambda", "█": "#"},
}


def _spelling(character: str) -> str:
    name = unicodedata.name(character, "")
    if character not in _SIGNS and name.startswith("GREEK "):
        letter = name.split()[-1]
        return letter.lower() if "SMALL" in name else letter.title()
    plain = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SIGNS.get(character) or plain or character.encode("ascii", "backslashreplace").decode()


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    character, following = error.object[error.start], error.object[error.start + 1 : error.start + 2]
    product = all("α" <= each <= "ω" for each in (character, following))
    return _spelling(character) + ("*" if product else ""), error.start + 1


codecs.register_error(_HANDLER, _spell)


def spell_out_what_cannot_be_shown() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_HANDLER)


def as_shown(text: str) -> str:
    """Return the text as standard output will show it, so that columns can be aligned."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)
