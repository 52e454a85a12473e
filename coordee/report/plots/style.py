"""What all plots share: the size of a journal's column, its fonts, and styles that differ in greyscale."""

import io
import itertools
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from coordee.common import atomic
from coordee.common.errors import InputError
from coordee.report.glyphs import one_warning_on_glyphs
from coordee.report.palette import COLOURS
from coordee.report.plots import legends
from coordee.report.quantities import short

MARKERS = ("o", "s", "^", "D", "v", "x", "*", "+", "<")
LINES = ("-", "--", ":", "-.", (0, (7, 2)), (0, (4, 1.3, 1, 1.3, 1, 1.3)), (0, (1, 3)), (0, (7, 1.5, 2, 1.5)))
COLUMN_WIDTH_IN, PAGE_WIDTH_IN = 3.5, 7.16  # of IEEE's journals
INK = "#222222"
PANEL_HEIGHT_IN = 2.3
_CAPTION_CHARACTERS_PER_IN = 18
_MOST_DECADES_TICKED = 6
_NO_POINT = ("None", "", "_", "|")  # the markers of plain lines, and of the caps of error bars
Style = dict[str, Any]  # Matplotlib's keyword arguments, which have no common type
_Choice = TypeVar("_Choice")

# Where a plot goes: to a file, into the user's axes, or into a new figure.
Target = Path | Axes | Sequence[Axes] | None

_STYLE: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.grid": True,
    "grid.color": "#e3e3e3",
    "grid.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 7,
    "legend.title_fontsize": 7,
    "legend.handlelength": 3.4,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 0.9,
    "legend.labelspacing": 0.35,
    "legend.borderpad": 0.1,
    "lines.linewidth": 1.0,
    "lines.markersize": 4.5,
    "lines.markeredgewidth": 0.9,
    "hatch.linewidth": 0.5,
    "text.parse_math": False,  # users' names stay text
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,  # near-equal efficiencies would read as 0.0001 to 0.0006
    "savefig.dpi": 300,
    "pdf.fonttype": 42,  # publishers refuse Matplotlib's default, Type 3
    "ps.fonttype": 42,
}


class _Figure(Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save in the plots' style, also when the user calls this later."""
        with matplotlib.rc_context(_STYLE):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Show in a notebook that has not loaded pyplot."""
        with one_warning_on_glyphs(), io.BytesIO() as image:
            self.savefig(image, format="png", dpi=160)
            return image.getvalue()


@dataclass
class Sheet:
    """The panels that a plot draws in."""

    figure: Figure
    panels: list[Axes]  # the user's may be fewer than the plot has
    is_users: bool = False
    taken: tuple[str, ...] = ()  # the labels of what the user's axes held already
    legend: list[legends.Entry] = field(default_factory=list)  # if empty, it lists the first panel's labels
    legend_title: str = ""

    def look(self, index: int, **changes: object) -> Style:
        return look(index + len(self.taken), **changes)

    def label(self, text: str, source: str) -> str:
        """Return a label that differs from those in the axes, by the name of its source or else by a number."""
        others = (f"{text} ({source}, {number})" for number in itertools.count(2))
        return next(each for each in itertools.chain([text, f"{text} ({source})"], others) if each not in self.taken)


@contextmanager
def sheet_for(
    target: Target,
    caption: str,
    panels: int = 1,
    height: float = 1.0,
    columns: int = 1,
    width_in: float = COLUMN_WIDTH_IN,
) -> Iterator[Sheet]:
    """Yield the panels to draw in, then add the legend and save. No window opens, and pyplot's state is left alone.

    `height` scales each row of panels. Only a PNG file shows the caption, since a paper has captions of its own.
    """
    if target is not None and not isinstance(target, Path):
        with _sheet_in(target, panels) as sheet:
            yield sheet
        return
    with matplotlib.rc_context(_STYLE):
        rows = -(-panels // columns)
        figure = _Figure(figsize=(width_in, PANEL_HEIGHT_IN * height * rows), layout="constrained")
        sheet = Sheet(figure, [figure.add_subplot(rows, columns, number + 1) for number in range(panels)])
        yield sheet
        if entries := sheet.legend or legends.entries_of(sheet.panels[0]):
            legends.add_below(figure, entries, sheet.legend_title)
        if target and target.suffix == ".png":
            lines = textwrap.wrap(caption, int(_CAPTION_CHARACTERS_PER_IN * width_in))
            figure.suptitle("\n".join(lines), fontsize=7, color="#555555")
            figure.set_figheight(figure.get_figheight() + 0.12 * len(lines) + 0.05)
        if target:
            with atomic.replacing(target) as scratch:
                figure.savefig(scratch)


@contextmanager
def _sheet_in(target: Axes | Sequence[Axes], panels: int) -> Iterator[Sheet]:
    """Yield the user's axes, whose fonts and size are the user's to choose."""
    given = np.ravel(np.array(target, object)).tolist()
    if not given or not all(isinstance(each, Axes) for each in given):
        raise InputError(f"ax must be Matplotlib axes, or one for each panel, not {type(target).__name__}")
    with matplotlib.rc_context({"text.parse_math": False}):
        users_own = legends.artists_of(given[0])
        sheet = Sheet(given[0].figure.figure, given[:panels], is_users=True, taken=legends.labels_of(given[0]))
        yield sheet
        if entries := sheet.legend or legends.entries_of(given[0], users_own):
            legends.add_inside(given[0], entries, sheet.legend_title)


def nth(choices: Sequence[_Choice], index: int) -> _Choice:
    return choices[index % len(choices)]


def look(index: int, **changes: object) -> Style:
    """Return the style of a scheme's curve. Markers are hollow, so that curves that coincide all stay visible."""
    style = {"color": nth(COLOURS, index), "linestyle": nth(LINES, index), "marker": nth(MARKERS, index)}
    return style | {"markerfacecolor": "none"} | changes


def short_ticks(axis: Axis, unit: float = 1.0) -> None:
    axis.set_major_formatter(lambda value, position: short(value / unit))


def log_scale(axes: Axes, direction: str, unit: float = 1.0, shows_zero: bool = False) -> None:
    """Make an axis logarithmic. With `shows_zero`, markers at 0 get a place of their own, before a break."""
    marked = (line for line in axes.lines if shows_zero and line.get_marker() not in _NO_POINT)
    values = [value for line in marked for value in np.asarray(line.get_xydata())[:, "xy".index(direction)]]
    axis, positive = getattr(axes, f"{direction}axis"), [value for value in values if value > 0]
    if positive and 0 in values:
        _log_scale_with_zero(axes, direction, min(positive), max(positive))
        return short_ticks(axis, unit)
    axes.set(**{f"{direction}scale": "log"})
    short_ticks(axis, unit)

    def minor_label(value: float, position: int) -> str:
        """An axis this short may hold a single power of ten, or none."""
        low, high = axis.get_view_interval()
        is_labelled = high < 3 * low or (high < 100 * low and f"{value:e}"[0] in "25")
        return short(value / unit) if is_labelled else ""

    axis.set_minor_formatter(minor_label)


def _log_scale_with_zero(axes: Axes, direction: str, least: float, most: float) -> None:
    first, last = int(np.floor(np.log10(least))), int(np.ceil(np.log10(most)))
    decades, axis = 10.0 ** np.arange(first, last + 1), getattr(axes, f"{direction}axis")
    gap = 0.2 * max(last - first, 1)  # between 0 and the first tick, in decades
    getattr(axes, f"set_{direction}scale")("symlog", linthresh=decades[0], linscale=gap)
    axis.set_major_locator(FixedLocator([0, *decades[:: -(-len(decades) // _MOST_DECADES_TICKED)]]))
    axis.set_minor_locator(FixedLocator(np.outer(decades[:-1], range(1, 10)).ravel().tolist()))
    highest = getattr(axes.dataLim, f"{direction}1") * 10 ** (0.25 * gap)  # with any error bars, and a margin
    axes.set(**{f"{direction}lim": (-0.3 * decades[0], max(highest, decades[min(1, last - first)]))})
    for earlier in [text for text in axes.texts if text.get_gid() == f"{direction}-break"]:
        earlier.remove()
    # The usual sign of a broken axis: two strokes across it.
    place = (decades[0] / 2, 0) if direction == "x" else (0, decades[0] / 2)
    coordinates = axes.get_xaxis_transform() if direction == "x" else axes.get_yaxis_transform()
    sign: Style = {"rotation": 0 if direction == "x" else 90, "gid": f"{direction}-break"}
    axes.text(place[0], place[1], "//", transform=coordinates, ha="center", va="center", **sign).set_in_layout(False)
