"""The warning about characters, in users' names, that the plots' font lacks."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

_MISSING_GLYPH = re.compile(r"Glyph (\d+) .*missing from|Matplotlib currently does not support")


@contextmanager
def one_warning_on_glyphs() -> Iterator[None]:
    """Merge Matplotlib's warnings about missing glyphs, which it repeats whenever it measures a text, into one."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", _MISSING_GLYPH.pattern)
        yield
    lacking: dict[str, None] = {}
    for each in caught:
        if not (glyph := _MISSING_GLYPH.match(str(each.message))):
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        elif glyph[1]:
            lacking[chr(int(glyph[1]))] = None
    if lacking:
        advice = "so boxes are drawn instead; set font.family in your matplotlibrc"
        warnings.warn(f"the plots' font lacks {''.join(lacking):.20}, {advice}", stacklevel=1)
