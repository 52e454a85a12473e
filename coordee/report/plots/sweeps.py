"""The plots of a sweep's means."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from coordee.common.errors import unknown
from coordee.model.units import Reals
from coordee.report.plots.curves import Curve, styles_of
from coordee.report.plots.style import INK, Style, Target, log_scale, sheet_for, short_ticks
from coordee.report.quantities import Quantity, quantity_of, short, time_unit
from coordee.report.tables import cost_column
from coordee.results.result import Table
from coordee.results.scoring import Summary
from coordee.study import history
from coordee.study.crossings import WIDE_RANGE, is_wide

_MOST_CURVES = 12  # where each row is a curve
_PAIRED = ("ee_ratio", "ee_share_mean", "ee_share_min")
_MOST_TICKED_VALUES = 8
_CHARACTERS_ACROSS, _CHARACTERS_UP = 44, 32  # of a panel


def _title(rows: Table) -> str:
    return f"Means over {rows[0]['draws']:,} draws"


def _column(rows: Table, varied: Sequence[str], name: str) -> str:
    """Return a setting's or a column's plain name, which the user may also give with `_mean`."""
    known = ["scheme", *varied, *_PAIRED, *(key.removesuffix("_mean") for key in rows[0] if key.endswith("_mean"))]
    for spelling in (name, name.removesuffix("_mean")):
        if spelling in known or spelling in rows[0]:
            return spelling
    raise unknown("varied setting or column", name, dict.fromkeys(known))


def _quantity(rows: Table, name: str) -> Quantity:
    if name == "ee_ratio":
        return Quantity(f"energy efficiency relative to {rows[0]['reference']}", "%", 0.01)
    return quantity_of(name)


class _PlotAxis:
    """One axis of a plot: its scale, its ticks, and the position of each row on it."""

    def __init__(self, rows: Table, name: str) -> None:
        self._name, self._quantity = name, _quantity(rows, name)
        self._key = name if name in rows[0] else f"{name}_mean"
        self._values = list(dict.fromkeys(row[self._key] for row in rows))
        self.is_numeric = all(type(value) in (int, float) for value in self._values)
        positive = [value for value in self._values if self.is_numeric and value > 0]
        has_zero_setting = self._key == name and len(positive) < len(self._values)
        self.is_logarithmic = is_wide(positive) and not has_zero_setting and not name.startswith("ee_")
        self._is_setting = self._key == name and not name.startswith("ee_")
        self.scale, self._unit_s = self._quantity.scale, 1.0
        if self._quantity.unit == "s" and positive:  # the data stay in seconds, for whoever adds to the axes
            unit, self._unit_s = time_unit(max(positive))
            self._quantity = self._quantity._replace(unit=unit)

    def places(self, rows: Table) -> Reals:
        if not self.is_numeric:
            return np.array([self._values.index(row[self._key]) for row in rows], float)
        return np.array([row[self._key] for row in rows]) / self._quantity.scale

    def intervals(self, rows: Table) -> Reals:
        return np.nan_to_num([row.get(f"{self._name}_ci95", 0) / self._quantity.scale for row in rows])

    def label(self, axes: Axes, direction: str) -> None:
        axis = axes.xaxis if direction == "x" else axes.yaxis
        earlier_ticks = list(axis.get_ticklocs()) if isinstance(axis.get_major_locator(), FixedLocator) else []
        axis.set_label_text(
            textwrap.fill(self._quantity.label, _CHARACTERS_ACROSS if direction == "x" else _CHARACTERS_UP)
        )
        if not self.is_numeric:
            texts = [str(value) for value in self._values]
            is_crowded = direction == "x" and len(texts) * (max(map(len, texts)) + 1) > _CHARACTERS_ACROSS
            slanted: Style = {"rotation": 30, "ha": "right"} if is_crowded else {}
            axis.set_ticks(range(len(texts)), texts, **slanted)
            axes.set(**{f"{direction}lim": (-0.5, len(self._values) - 0.5)})
        elif self.is_logarithmic:
            log_scale(axes, direction, self._unit_s, shows_zero=True)
        elif any(value / self._quantity.scale >= 1e4 for value in self._values):
            short_ticks(axis)
        elif all(type(value) is int for value in self._values):
            axis.set_major_locator(MaxNLocator("auto", integer=True))
        elif direction == "x":  # decimals such as 0.0025 are wide, and would run into each other
            axis.set_major_locator(MaxNLocator(4))
        if self._unit_s != 1:
            short_ticks(axis, self._unit_s)
        if self.is_numeric and self._is_setting and len(self._values) <= _MOST_TICKED_VALUES:
            self._tick_each(axis, sorted({*earlier_ticks, *(value / self.scale for value in self._values)}))

    def _tick_each(self, axis: Axis, ticks: list[float]) -> None:
        """A value that is too near the one before it gets its tick, but no label."""
        places = np.log(ticks) if self.is_logarithmic else np.array(ticks)
        labels, last = [], -np.inf
        for tick, place in zip(ticks, places, strict=True):
            text = short(tick / self._unit_s)
            has_room = place - last >= 0.022 * (len(text) + 1) * np.ptp(places)
            labels.append(text if has_room else "")
            last = place if has_room else last
        axis.set_ticks(ticks, labels)
        axis.set_minor_locator(NullLocator())


def plot_sweep(
    rows: Table,
    varied: Sequence[str],
    target: Target = None,
    x: str | None = None,
    y: str | None = None,
    crossings: Sequence[Summary] = (),
    source: str = "",
) -> Figure:
    """Plot a curve for each scheme, and for each value of the settings that do not run along it."""
    x = _column(rows, varied, x or (varied[0] if varied else "scheme"))
    ys = [_column(rows, varied, y)] if y else ["ee_bit_per_j", cost_column(rows[0])]
    if not y and any(row["coordination_time_s_mean"] > 0 for row in rows):
        ys.append("coordination_time_s")
    others = [name for name in varied if name != x] if x in (*varied, "scheme") else varied[1:]
    across, curves = _PlotAxis(rows, x), _curves(rows, others, ys)
    caption = f"{_title(rows)}, with 95% confidence intervals"
    with sheet_for(target, caption, len(ys), height=1.0 if len(ys) == 1 else 0.8) as sheet:
        styles = styles_of(sheet, list(curves), has_lines=across.is_numeric)
        for axes, name in zip(sheet.panels, ys, strict=False):
            upward = _PlotAxis(rows, name)
            for index, (curve, unsorted) in enumerate(curves.items()):
                chosen = [unsorted[n] for n in np.argsort(across.places(unsorted), kind="stable")]
                places = across.places(chosen)
                if not across.is_numeric and x != "scheme":  # side by side, so that the intervals do not overlap
                    places += 0.6 * ((index + 0.5) / len(curves) - 0.5)
                bars: Style = {"capsize": 1.5, "elinewidth": 0.5, "label": sheet.label(curve.name, source)}
                axes.errorbar(places, upward.places(chosen), upward.intervals(chosen), **bars, **styles[curve])
            if crossings:
                colours = {
                    (row["scheme"], *map(row.get, others)): styles[curve]["color"]
                    for curve, (row, *_) in curves.items()
                }
                level = _mark(axes, crossings, across.scale, colours, others)
                sheet.legend += [(level, str(level.get_label()))] if sheet.legend else []
            across.label(axes, "x")
            upward.label(axes, "y")
            if not sheet.is_users and x == "scheme":  # the legend names them
                axes.set_xticks([])
            if not sheet.is_users and axes is not sheet.panels[-1]:
                axes.set_xlabel("")
        if not sheet.is_users:
            sheet.figure.align_ylabels()
    return sheet.figure


def _curves(rows: Table, others: Sequence[str], columns: Sequence[str]) -> dict[Curve, Table]:
    """Return the rows of each curve. A setting that changes nothing drawn of a scheme gives it no further curves."""
    curves: dict[Curve, Table] = {}
    for scheme in dict.fromkeys(row["scheme"] for row in rows):
        own = [row for row in rows if row["scheme"] == scheme]
        relevant = [name for name in others if _changes_what_is_drawn(own, name, others, columns)]
        for row in own:
            if all(row[name] == own[0][name] for name in others if name not in relevant):
                curves.setdefault(Curve.of(row, relevant), []).append(row)
    return curves


def _changes_what_is_drawn(rows: Table, setting: str, others: Sequence[str], columns: Sequence[str]) -> bool:
    drawn: dict[tuple[object, ...], dict[object, list[object]]] = {}
    for row in rows:
        by_value = drawn.setdefault(tuple(row[name] for name in others if name != setting), {})
        by_value.setdefault(row[setting], []).extend(row.get(f"{name}_mean", row.get(name)) for name in columns)
    return any(len(set(map(repr, by_value.values()))) > 1 for by_value in drawn.values())


def _mark(
    axes: Axes,
    crossings: Sequence[Summary],
    scale: float,
    colours: dict[tuple[object, ...], str],
    others: Sequence[str],
) -> Line2D:
    """Draw the level, and on it each crossing with its confidence interval. Return the level's line."""
    level, (left, right) = 100 * crossings[0]["level"], axes.dataLim.intervalx
    line = axes.axhline(level, color=INK, linewidth=0.6, label=f"{level:g}% level, with crossings (✚)")
    for row in crossings:
        if row["crossings"] and (colour := colours.get((row["scheme"], *map(row.get, others)))):
            ends = np.clip([row["low"] / scale, row["high"] / scale], left, right)
            axes.plot(ends, [level, level], color=colour, linewidth=4, alpha=0.4, solid_capstyle="butt")
            axes.plot(row["value"] / scale, level, "P", color=colour, markerfacecolor="white", markersize=7, zorder=5)
    return line


def _row_curves(rows: Table, varied: Sequence[str]) -> tuple[dict[int, Curve], str]:
    """Return a curve for each row to draw, by the row's number, and a remark if some are left out.

    If the rows are too many to read, evenly spaced points are drawn, with the first and the last.
    """
    schemes = len({row["scheme"] for row in rows})
    points = len(rows) // schemes
    kept = np.linspace(0, points - 1, min(points, max(2, min(_MOST_CURVES // schemes, 8)))).round()
    curves = {number: Curve.of(row, varied) for number, row in enumerate(rows) if number // schemes in kept}
    return curves, f"{len(kept)} of the {points} swept points are shown" if len(kept) < points else ""


def plot_rates(
    rows: Table, varied: Sequence[str], rates: Sequence[Sequence[float]], target: Target = None, source: str = ""
) -> Figure:
    """Plot the empirical CDF of each row's `rates`, which are in bit/s."""
    with sheet_for(target, "Distribution of the users' rates") as sheet:
        (axes,), shares = sheet.panels, np.linspace(0, 1, 201)
        curves, sheet.legend_title = _row_curves(rows, varied)
        styles = styles_of(sheet, list(curves.values()))
        for index, (number, curve) in enumerate(curves.items()):
            marks: Style = {"markevery": (0.2 * index / len(curves), 0.2), "label": sheet.label(curve.name, source)}
            axes.plot(np.quantile(rates[number], shares) / 1e6, shares, **marks, **styles[curve])
        axes.set(xlabel="User rate (Mbit/s)", ylabel="Empirical CDF", ylim=(0, 1))
    return sheet.figure


def plot_convergence(
    rows: Table, varied: Sequence[str], means: dict[str, list[Reals]], target: Target = None
) -> Figure:
    """`means` has each row's mean efficiency at the checkpoints, for each of the history's columns to draw."""
    labels = {history.BY_ROUNDS: "Rounds", history.BY_BITS: quantity_of("signalling_bits_with_headers").label}
    caption = f"{_title(rows)} of the best efficiency so far; a run that has ended keeps its final value"
    with sheet_for(target, caption, len(means), height=0.9) as sheet:
        curves, sheet.legend_title = _row_curves(rows, varied)
        styles = styles_of(sheet, list(curves.values()))
        for axes, (column, by_row) in zip(sheet.panels, means.items(), strict=False):
            spent = history.CHECKPOINTS[column][: max(2, *(len(by_row[number]) for number in curves))]
            for index, (number, curve) in enumerate(curves.items()):
                mbit_per_j = np.pad(by_row[number], (0, len(spent) - len(by_row[number])), "edge") / 1e6
                marks = (0.25 * index / len(curves), 0.25)
                axes.plot(spent, mbit_per_j, markevery=marks, label=curve.name, **styles[curve])
            if column == history.BY_BITS:
                log_scale(axes, "x")
            elif spent[-1] > WIDE_RANGE:
                axes.set_xscale("symlog", linthresh=1, linscale=0.4)  # round 0 is the start
                short_ticks(axes.xaxis)
            else:
                axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
            axes.set(xlabel=labels[column], ylabel=quantity_of("ee_bit_per_j").label, xlim=(spent[0], None))
    return sheet.figure
