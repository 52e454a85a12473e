"""The map of the scheme with the highest energy efficiency, over two varied settings."""

import math
import string
import textwrap
from collections.abc import Callable, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from coordee.report.palette import COLOURS, tint
from coordee.report.plots.style import Style, Target, nth, sheet_for
from coordee.report.quantities import capitalised, quantity_of, with_unit
from coordee.results.result import Table
from coordee.results.scoring import Summary

# Along an axis: the most cells with room for the runner-up, for the best scheme's value, and for its letter.
_MOST_WITH_SECOND, _MOST_WITH_VALUE, _MOST_WITH_LETTER = 5, 9, 24
_MOST_TICKS = 6
_CHARACTERS_ACROSS = 56  # of the smallest text, over all cells of a row
_TIE: Style = {"facecolor": "#f4f4f4", "edgecolor": "#cccccc", "hatch": "////", "linewidth": 0}


def plot_map(rows: Table, x: str, y: str, name_of: Callable[[str], str], target: Target = None) -> Figure:
    """Draw the rows of map.csv. Each scheme has a letter, which fits a cell and can be read in greyscale."""
    xs, ys = (_in_order([row[name] for row in rows]) for name in (x, y))
    side, has_shares = max(len(xs), len(ys)), not all(math.isnan(row["winner_share"]) for row in rows)
    rankings = [_ranking(row, name_of, side <= _MOST_WITH_SECOND) for row in rows]
    names = list(dict.fromkeys([best[0] for best, _ in rankings] + [n for best, rest in rankings for n in best + rest]))
    letters = {name: nth(string.ascii_uppercase, index) for index, name in enumerate(names)}
    fills = {name: tint(nth(COLOURS, index), 0.35) for index, name in enumerate(names)}
    choices = [_tuned_lines(row, len(xs)) if side <= 4 else [] for row in rows]
    cell_height = 0.18 + 0.045 * max(map(len, choices))
    caption = f"The best scheme, and the runner-up below it; means over {rows[0]['draws']:,} draws"
    with sheet_for(target, caption, height=max(0.85, 0.2 + cell_height * min(len(ys), _MOST_WITH_SECOND))) as sheet:
        (axes,) = sheet.panels
        for row, (best, rest), choice in zip(rows, rankings, choices, strict=True):
            column, line = xs.index(row[x]), ys.index(row[y])
            corner = (column - 0.5, line - 0.5)
            fill: Style = _TIE if len(best) > 1 else {"facecolor": fills[best[0]]}
            axes.add_patch(Rectangle(corner, 1, 1, **fill))
            headline = "≈".join(letters[name] for name in best[: 3 if side <= _MOST_WITH_SECOND else 2])
            headline += "…" * (len(best) > 3 and side <= _MOST_WITH_SECOND)
            lines = []
            if side <= _MOST_WITH_VALUE:
                lines = [_value(row, "winner", has_shares), *choice]
                lines += [f"({letters[name]} {_value(row, 'second', has_shares)})" for name in rest]
            if side <= _MOST_WITH_LETTER:
                _write_cell(axes, (column, line), headline if lines else letters[best[0]], lines, side)
        for axis, name, values in ((axes.xaxis, x, xs), (axes.yaxis, y, ys)):
            ticks = range(0, len(values), -(-len(values) // _MOST_TICKS))
            axis.set_ticks(ticks, [with_unit(name, values[tick]) for tick in ticks])
            axis.set_label_text(capitalised(quantity_of(name).words))
            axis.set_ticks([place + 0.5 for place in range(len(values) - 1)], minor=True)
        axes.set(xlim=(-0.5, len(xs) - 0.5), ylim=(-0.5, len(ys) - 0.5), axisbelow="line")
        axes.grid(False)
        axes.grid(True, which="minor", color="white", linewidth=1.2)
        axes.tick_params(which="minor", length=0)
        winners = {best[0] for best, _ in rankings if len(best) == 1}
        sheet.legend = [
            (Patch(facecolor=fills[name] if name in winners else "none"), f"{letters[name]}: {name}") for name in names
        ]
        if any(len(best) > 1 for best, _ in rankings):
            sheet.legend.append((Patch(**_TIE), "≈: tied at 95% confidence"))
        measure = "(% of genie)" if has_shares else "(Mbit/J)"
        if side <= _MOST_WITH_VALUE:
            runner_up = "; runner-up in brackets" * any(rest for _, rest in rankings)
            sheet.legend_title = f"Energy efficiency {measure}{runner_up}"
    return sheet.figure


def _ranking(row: Summary, name_of: Callable[[str], str], with_second: bool) -> tuple[list[str], list[str]]:
    """Return the names of the best scheme and those tied with it; and of the runner-up, if it is to be shown."""
    exact: dict[str, str] = {row[place]: row[f"{place}_scheme"] for place in ("winner", "second") if place in row}
    if "winner_settings" in row:  # tuning chose the settings anew at each point
        exact = {}
    tied: list[str] = [row["winner"], *filter(None, row["tied_with"].split(","))]
    best = [name_of(exact.get(name, name)) for name in tied]
    return best, [name_of(exact.get(row["second"]) or row["second"])] if with_second and "second" in row else []


def _in_order(values: Sequence[object]) -> list[object]:
    distinct = list(dict.fromkeys(values))
    numbers = [value for value in distinct if isinstance(value, int | float)]
    return [*sorted(numbers)] if len(numbers) == len(distinct) else distinct


def _value(row: Summary, place: str, has_shares: bool) -> str:
    if not has_shares:
        return f"{row[f'{place}_ee_bit_per_j'] / 1e6:#.3g}".rstrip(".")
    return "-" if math.isnan(share := row[f"{place}_share"]) else f"{share:.0%}"


def _tuned_lines(row: Summary, columns: int) -> list[str]:
    choice = row.get("winner_settings", "").replace(":", " ")
    return textwrap.wrap(choice, _CHARACTERS_ACROSS // columns, max_lines=4, placeholder=" …")


def _write_cell(axes: Axes, place: tuple[int, int], headline: str, lines: Sequence[str], side: int) -> None:
    """Write a bold headline and smaller lines below it, centred together."""
    size_pt = 7 if side <= 4 and len(lines) <= 2 else 6
    top_pt = 0.6 * size_pt * (len(lines) - 1)
    shared: Style = {"textcoords": "offset points", "ha": "center"}
    bold: Style = {"fontweight": "bold", "fontsize": size_pt + (side <= _MOST_WITH_SECOND)}
    axes.annotate(headline, place, (0, top_pt if lines else 0), va="bottom" if lines else "center", **bold, **shared)
    if lines:
        axes.annotate("\n".join(lines), place, (0, top_pt - 1), va="top", fontsize=size_pt, **shared)
