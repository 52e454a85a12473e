"""The map of the scheme with the highest energy efficiency, over two varied settings."""

import math
import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from coordee.report.palette import COLOURS, tint
from coordee.report.plots.style import Target, nth, sheet_for
from coordee.report.quantities import quantity_of, with_unit
from coordee.results.result import Table
from coordee.results.scoring import Summary

_MOST_NAMED_CELLS, _MOST_MARKED_CELLS = 7, 16  # along an axis


def plot_map(rows: Table, x: str, y: str, target: Target = None) -> Figure:
    """`rows` are those of map.csv."""
    xs, ys = (_in_order([row[name] for row in rows]) for name in (x, y))
    has_shares = not all(math.isnan(row["winner_share"]) for row in rows)
    measure = "share of the genie's efficiency" if has_shares else "efficiency in Mbit/J"
    winners = sorted({row["winner"] for row in rows if not row["tied_with"]})
    with sheet_for(target, f"The best scheme, and its {measure}\nMeans over {rows[0]['draws']:,} draws") as sheet:
        (axes,), side, listed = sheet.panels, max(len(xs), len(ys)), set[str]()
        for row in rows:
            column, line = xs.index(row[x]), ys.index(row[y])
            cell = Rectangle((column - 0.5, line - 0.5), 1, 1, edgecolor="white", linewidth=2, zorder=1)
            kind = "a tie, by the paired 95% interval" if row["tied_with"] else row["winner"]
            if row["tied_with"]:
                cell.set(facecolor="#f0f0f0", edgecolor="#d4d4d4", hatch="//", linewidth=0, zorder=0.9)
            else:
                cell.set_facecolor(tint(nth(COLOURS, winners.index(kind)), 0.35))
            if kind not in listed and (row["tied_with"] or side > _MOST_NAMED_CELLS):
                listed.add(kind)
                cell.set_label(kind)
            axes.add_patch(cell)
            _write_cell(axes, (column, line), row, side, has_shares)
        for axis, name, values in ((axes.xaxis, x, xs), (axes.yaxis, y, ys)):
            ticks = range(0, len(values), -(-len(values) // 8))
            axis.set_ticks(ticks, [with_unit(name, values[tick]) for tick in ticks])
            axis.set_label_text(quantity_of(name).words)
        axes.set(xlim=(-0.5, len(xs) - 0.5), ylim=(-0.5, len(ys) - 0.5))
        axes.grid(False)
    return sheet.figure


def _in_order(values: Sequence[object]) -> list[object]:
    distinct = list(dict.fromkeys(values))
    numbers = [value for value in distinct if isinstance(value, int | float)]
    return [*sorted(numbers)] if len(numbers) == len(distinct) else distinct


def _write_cell(axes: Axes, place: tuple[int, int], row: Summary, side: int, has_shares: bool) -> None:
    def score(who: str) -> str:
        if not has_shares:
            return f"{row[f'{who}_ee_bit_per_j'] / 1e6:.3g}"
        return "-" if math.isnan(share := row[f"{who}_share"]) else f"{share:.0%}"

    def write(text: str, rise: float, **look: str) -> None:
        axes.text(place[0], place[1] + rise, text, look, ha="center", va="center")

    if side > _MOST_NAMED_CELLS:
        return write(score("winner") if side <= _MOST_MARKED_CELLS else "", 0, fontsize="x-small")
    big, small = ("medium", "small") if side <= 4 else ("x-small", "xx-small")
    names = " ≈ ".join([row["winner"], *filter(None, row["tied_with"].split(","))])
    choice = row.get("winner_settings", "").replace(":", " ") if side <= 4 else ""
    headline = textwrap.fill(names, 18, max_lines=2, placeholder=" …")
    if choice:
        write(f"{headline} {score('winner')}", 0.3, fontsize=big, fontweight="bold")
        write(textwrap.fill(choice, 105 // side, max_lines=4, placeholder=" …"), -0.02, fontsize="xx-small")
    else:
        write(f"{headline}\n{score('winner')}", 0.12, fontsize=big, fontweight="bold")
    if "second" in row:
        write(f"{row['second'][:18]} {score('second')}", -0.36 if choice else -0.3, fontsize=small)
