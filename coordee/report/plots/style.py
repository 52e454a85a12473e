"""What all plots share."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from coordee.results import atomic

MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
LINES = ("-", "--", ":", "-.")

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
    "axes.formatter.use_mathtext": False,
    "savefig.dpi": 130,
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Show in a notebook that has not loaded pyplot."""
        with matplotlib.rc_context(_STYLE), io.BytesIO() as image:
            self.savefig(image, format="png", dpi=100)
            return image.getvalue()


@contextmanager
def drawing(*paths: Path, size: tuple[float, float]) -> Iterator[Figure]:
    """Yield a figure, then save it to each path. No window opens, and pyplot's state is left alone."""
    with matplotlib.rc_context(_STYLE):
        figure = _Figure(figsize=size, layout="constrained")
        yield figure
        for path in paths:
            with atomic.replacing(path) as scratch:
                figure.savefig(scratch)


def nth(choices: tuple[str, ...], index: int) -> str:
    return choices[index % len(choices)]


def log_scale(axes: Any, direction: str) -> None:
    axes.set(**{f"{direction}scale": "log"})
    axis = getattr(axes, f"{direction}axis")
    axis.set_major_formatter(EngFormatter())

    def minor_label(value: float, position: int) -> str:
        """An axis this short may hold a single power of ten, or none."""
        low, high = axis.get_view_interval()
        return EngFormatter()(value) if high < 100 * low and f"{value:e}"[0] in "25" else ""

    axis.set_minor_formatter(minor_label)
