"""Legends: their entries, and their place below a figure."""

import re
import textwrap
import warnings
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container, ErrorbarContainer
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

Entry = tuple[Artist | Container, str]
_MOST_ENTRIES, _MOST_COLUMNS = 24, 4
_LINE_CHARACTERS = 54
_MASK = "\u200b"  # a space of no width, since Matplotlib leaves a name such as _n out of legends
_UNBROKEN = re.compile(r"\([^()]{1,14}\)|\d (?=\w)")
_UNLABELLED = re.compile(r"_nolegend_|_(child|container)\d+")


def wrapped(text: str, width: int, most_lines: int | None = None) -> str:
    """Break a name into lines, but not inside a short bracket, nor between a number and its unit."""
    tied = _UNBROKEN.sub(lambda match: match[0].replace(" ", "\0"), text)
    return textwrap.fill(tied, width, max_lines=most_lines, placeholder=" …").replace("\0", " ")


def artists_of(axes: Axes) -> list[Artist | Container]:
    return [*axes.get_children(), *axes.containers]


def labels_of(axes: Axes) -> tuple[str, ...]:
    return tuple(label.removeprefix(_MASK) for label in axes.get_legend_handles_labels()[1])


def entries_of(axes: Axes, users_own: Sequence[Artist | Container] = ()) -> list[Entry]:
    """Return an entry for each labelled artist. Error bars are left out, since they would hide the dashes."""
    for artist in artists_of(axes):
        label = str(artist.get_label())
        if label.startswith("_") and not _UNLABELLED.fullmatch(label) and not any(artist is each for each in users_own):
            artist.set_label(_MASK + label)
    return [
        (handle.lines[0] if isinstance(handle, ErrorbarContainer) and handle.lines[0] else handle, label)
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    ]


def _legend(parent: Axes | Figure, entries: Sequence[Entry], **options: object) -> Legend:
    if len(entries) > _MOST_ENTRIES:
        unnamed = len(entries) - _MOST_ENTRIES + 1
        entries = [*entries[: _MOST_ENTRIES - 1], (Line2D([], [], linestyle="none"), f"and {unnamed} more")]
    handles, labels = [handle for handle, _ in entries], [_MASK + label for _, label in entries]
    legend: Legend = parent.legend(handles, labels, **options)  # type: ignore[call-overload]
    for text in legend.get_texts():
        text.set_text(text.get_text().lstrip(_MASK))
    return legend


def add_inside(axes: Axes, entries: Sequence[Entry], title: str = "") -> None:
    _legend(axes, entries, title=title or None, fontsize="small", title_fontsize="small")


def add_below(figure: Figure, entries: Sequence[Entry], title: str = "") -> None:
    """Add a legend in as many columns as fit, and make the figure taller by its height."""
    entries = [(handle, wrapped(label, _LINE_CHARACTERS)) for handle, label in entries]
    for columns in range(min(len(entries), _MOST_COLUMNS), 0, -1):
        legend = _legend(
            figure, entries, title=textwrap.fill(title, 64) or None, loc="outside lower center", ncols=columns
        )
        with warnings.catch_warnings(action="ignore"):  # of missing glyphs, which are reported when it is drawn
            box = legend.get_window_extent()
        if box.width <= 0.98 * figure.bbox.width or columns == 1:
            figure.set_figheight(figure.get_figheight() + box.height / figure.dpi + 0.05)
            return
        legend.remove()
