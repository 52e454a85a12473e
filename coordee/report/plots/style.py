"""What all plots share."""

import io
import itertools
import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from coordee.common import atomic
from coordee.common.errors import InputError
from coordee.report.glyphs import one_warning_on_glyphs
from coordee.report.palette import COLOURS
from coordee.report.quantities import short

MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
LINES = ("-", "--", ":", "-.")
_MOST_LEGEND_ENTRIES = 24
_COLUMN_WIDTH_IN = 3.5
_MASK = "\u200b"  # a space of no width, since Matplotlib leaves a name such as _n out of legends
_UNLABELLED = re.compile(r"_nolegend_|_(child|container)\d+")

# Where a plot goes: to a file, into the user's axes, or into a new figure.
Target = Path | Axes | Sequence[Axes] | None

_STYLE: Any = {
    "font.size": 11,
    "axes.grid": True,
    "grid.color": "#e3e3e3",
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 10,
    "lines.markersize": 5,
    "text.parse_math": False,  # users' names stay text
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,  # near-equal efficiencies would read as 0.0001 to 0.0006
    "savefig.dpi": 130,
}
_IN_PRINT: Any = {
    **{"font.size": 8, "legend.fontsize": 7, "legend.handlelength": 2.8},
    **{"lines.linewidth": 1.1, "lines.markersize": 3.5, "pdf.fonttype": 42},
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Show in a notebook that has not loaded pyplot."""
        with matplotlib.rc_context(_STYLE), one_warning_on_glyphs(), io.BytesIO() as image:
            self.savefig(image, format="png", dpi=100)
            return image.getvalue()


@contextmanager
def drawing(*paths: Path, size: tuple[float, float], in_print: bool = False) -> Iterator[Figure]:
    """Yield a figure, then save it to each path. No window opens, and pyplot's state is left alone."""
    with matplotlib.rc_context(_STYLE | (_IN_PRINT if in_print else {})):
        figure = _Figure(figsize=size, layout="constrained")
        yield figure
        for path in paths:
            with atomic.replacing(path) as scratch:
                figure.savefig(scratch)


@dataclass(frozen=True)
class Sheet:
    figure: Figure
    panels: list[Axes]  # the user's may be fewer than the plot has
    in_print: bool = False
    taken: tuple[str, ...] = ()  # the labels of what the user's axes held already

    def look(self, index: int, **changes: object) -> dict[str, Any]:
        return look(index + len(self.taken), **changes)

    def label(self, text: str, source: str) -> str:
        """Return a label that differs from those in the axes, by the name of its source or else by a number."""
        others = (f"{text} ({source}, {number})" for number in itertools.count(2))
        return next(each for each in itertools.chain([text, f"{text} ({source})"], others) if each not in self.taken)


@contextmanager
def sheet_for(
    target: Target, title: str, panels: int = 1, height: float = 1.0, is_stacked: bool = False
) -> Iterator[Sheet]:
    """Yield the panels to draw in, then add the legend. A PDF or SVG is one journal column wide, and has no title."""
    if target is not None and not isinstance(target, Path):
        given = np.ravel(np.array(target, object)).tolist()
        if not given or not all(isinstance(each, Axes) for each in given):
            raise InputError(f"ax must be Matplotlib axes, or one for each panel, not {type(target).__name__}")
        with matplotlib.rc_context({"text.parse_math": False}):
            users_own = _artists(given[0])
            taken = tuple(label.removeprefix(_MASK) for label in given[0].get_legend_handles_labels()[1])
            yield Sheet(given[0].figure.figure, given[:panels], taken=taken)
            if (entries := _legend_entries(given[0], users_own))[0]:
                given[0].legend(*entries, fontsize="small")
            _unmask(given[0].get_legend())
        return

    in_print = target is not None and target.suffix != ".png"
    size = (_COLUMN_WIDTH_IN, 2.2 * height * panels) if in_print else (max(4.6 * panels, 7.0), 4.6 * height)
    if is_stacked and not in_print:
        size = (9.0, 3.4 * height * panels + 0.5)
    with drawing(*([target] if target else []), size=size, in_print=in_print) as figure:
        grid = figure.subplots(*((panels, 1) if in_print or is_stacked else (1, panels)), squeeze=False)
        yield Sheet(figure, grid.ravel().tolist(), in_print)
        handles, labels = _legend_entries(grid[0, 0])
        longest = max(map(len, labels), default=0)
        if labels and in_print:
            columns, labels = 2 if longest <= 20 else 1, [textwrap.fill(label, 52) for label in labels]
            figure.legend(handles, labels, loc="outside lower center", ncols=columns)
            lines = sum(label.count("\n") + 1 for label in labels)
            figure.set_figheight(size[1] + 0.15 * -(-lines // columns) + 0.1)
        elif labels:
            labels = [textwrap.fill(label, 60) for label in labels]
            figure.legend(handles, labels, loc="outside right center")
            lines = sum(label.count("\n") + 1 for label in labels)
            figure.set_size_inches(size[0] + 0.8 + 0.08 * min(longest, 60), max(size[1], 0.22 * lines + 0.6))
        _unmask(*figure.legends)
        if not in_print:
            figure.suptitle(title)


def _artists(axes: Axes) -> list[Artist | Container]:
    return [*axes.get_children(), *axes.containers]


def _unmask(*legends: Legend | None) -> None:
    for text in (text for legend in legends if legend for text in legend.get_texts()):
        text.set_text(text.get_text().removeprefix(_MASK))


def _legend_entries(axes: Axes, users_own: Sequence[Artist | Container] = ()) -> tuple[list[Artist], list[str]]:
    for artist in _artists(axes):
        label = str(artist.get_label())
        if label.startswith("_") and not _UNLABELLED.fullmatch(label) and not any(artist is each for each in users_own):
            artist.set_label(_MASK + label)
    handles, labels = axes.get_legend_handles_labels()
    return handles[:_MOST_LEGEND_ENTRIES], labels[:_MOST_LEGEND_ENTRIES]


def nth(choices: tuple[str, ...], index: int) -> str:
    return choices[index % len(choices)]


def look(index: int, **changes: object) -> dict[str, Any]:
    """Return the style of a scheme's curve, which its line and marker tell apart in grey too."""
    return {"color": nth(COLOURS, index), "linestyle": nth(LINES, index), "marker": nth(MARKERS, index)} | changes


def short_ticks(axis: Axis, unit: float = 1.0) -> None:
    axis.set_major_formatter(lambda value, position: short(value / unit))


def log_scale(axes: Axes, direction: str, unit: float = 1.0) -> None:
    axes.set(**{f"{direction}scale": "log"})
    axis = getattr(axes, f"{direction}axis")
    short_ticks(axis, unit)

    def minor_label(value: float, position: int) -> str:
        """An axis this short may hold a single power of ten, or none."""
        low, high = axis.get_view_interval()
        is_labelled = high < 3 * low or (high < 100 * low and f"{value:e}"[0] in "25")
        return short(value / unit) if is_labelled else ""

    axis.set_minor_formatter(minor_label)
