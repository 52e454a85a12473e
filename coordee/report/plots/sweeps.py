"""The plots of a sweep's means."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backend_bases import RendererBase
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from coordee.common.errors import unknown
from coordee.model.units import Reals
from coordee.report.plots.style import LINES, Target, log_scale, look, sheet_for, short_ticks
from coordee.report.quantities import Quantity, quantity_of, short, time_unit, with_unit
from coordee.report.tables import cost_column
from coordee.results.result import Table
from coordee.results.scoring import Summary
from coordee.study import history
from coordee.study.crossings import WIDE_RANGE, is_wide

Curve = tuple[str, tuple[object, ...]]  # a scheme, and the values of the settings that do not run along the curve
Curves = dict[Curve, Table]
_MOST_CURVES = 24
_PAIRED = ("ee_ratio", "ee_share_mean", "ee_share_min")
_MOST_TICKED_VALUES = 8
_LABEL_OFFSET_PT = (6, -10)


def name_of(row: Summary, varied: Sequence[str]) -> str:
    return ", ".join([row["scheme"], *(f"{quantity_of(name).words} {with_unit(name, row[name])}" for name in varied)])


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
    return Quantity("relative energy efficiency", "%", 0.01) if name == "ee_ratio" else quantity_of(name)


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
        places = np.array([row[self._key] for row in rows]) / self._quantity.scale
        return np.where(places > 0, places, np.nan) if self.is_logarithmic else places

    def intervals(self, rows: Table) -> Reals:
        return np.nan_to_num([row.get(f"{self._name}_ci95", 0) / self._quantity.scale for row in rows])

    def label(self, axes: Axes, direction: str) -> None:
        axis = axes.xaxis if direction == "x" else axes.yaxis
        earlier_ticks = list(axis.get_ticklocs()) if isinstance(axis.get_major_locator(), FixedLocator) else []
        axis.set_label_text(self._quantity.label)
        if not self.is_numeric:
            axis.set_ticks(range(len(self._values)), [str(value) for value in self._values], rotation=20, ha="right")
            axes.set(**{f"{direction}lim": (-0.5, len(self._values) - 0.5)})
        elif self.is_logarithmic:
            log_scale(axes, direction, self._unit_s)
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
            has_room = place - last >= 0.014 * (len(text) + 1) * np.ptp(places)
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
    others, across = (
        [name for name in varied if name != x] if x in (*varied, "scheme") else varied[1:],
        _PlotAxis(rows, x),
    )
    curves: Curves = {}
    for row in rows:
        curves.setdefault((row["scheme"], tuple(row[name] for name in others)), []).append(row)
    schemes = list(dict.fromkeys(scheme for scheme, _ in curves))
    groups = list(dict.fromkeys(group for _, group in curves))
    relevant_to = {scheme: _relevant_settings(curves, scheme, others, ys) for scheme in schemes}

    with sheet_for(target, f"{_title(rows)}, with 95% confidence intervals", len(ys)) as sheet:
        for axes, name in zip(sheet.panels, ys, strict=False):
            upward, colours = _PlotAxis(rows, name), {}
            for (scheme, group), unsorted in curves.items():
                relevant = relevant_to[scheme]
                if any(group[n] != groups[0][n] for n, other in enumerate(others) if other not in relevant):
                    continue
                chosen = [unsorted[n] for n in np.argsort(across.places(unsorted), kind="stable")]
                style = sheet.look(schemes.index(scheme))
                if relevant:  # one scheme's curves differ in their lines, or markers where none is drawn
                    shown, trait = sheet.look(groups.index(group)), "linestyle" if across.is_numeric else "marker"
                    is_plain = len(schemes) == 1 or len(groups) > len(LINES)
                    style |= {key: shown[key] for key in (("color", trait) if is_plain else (trait,))}
                colours[scheme, group] = style["color"]
                style |= {} if across.is_numeric else {"linestyle": "none"}
                places = across.places(chosen), upward.places(chosen)
                label = sheet.label(name_of(chosen[0], relevant), source)
                if across.is_logarithmic and np.isnan(places[0]).all():  # such as the bits of a scheme that sends none
                    axes.axhline(
                        places[1].mean(), label=f"{label} (at 0)", color=style["color"], linestyle=style["linestyle"]
                    )
                else:
                    axes.errorbar(*places, upward.intervals(chosen), capsize=2, elinewidth=0.8, label=label, **style)
            if crossings:
                _mark(axes, crossings, across.scale, colours, others)
            across.label(axes, "x")
            upward.label(axes, "y")
            if sheet.in_print and x == "scheme":  # a column has no room for the names twice
                axes.set_xticks([])
    return sheet.figure


def _relevant_settings(curves: Curves, scheme: str, others: Sequence[str], columns: Sequence[str]) -> list[str]:
    """Return those of the other settings that change what is drawn of a scheme."""
    relevant = []
    for n, name in enumerate(others):
        drawn: dict[tuple[object, ...], set[str]] = {}
        for (label, group), rows in curves.items():
            if label == scheme:
                numbers = [row.get(key) for row in rows for column in columns for key in (column, f"{column}_mean")]
                drawn.setdefault(group[:n] + group[n + 1 :], set()).add(repr(numbers))
        if any(len(each) > 1 for each in drawn.values()):
            relevant.append(name)
    return relevant


def _mark(
    axes: Axes, crossings: Sequence[Summary], scale: float, colours: dict[Curve, str], others: Sequence[str]
) -> None:
    """Draw the level, and on it each crossing with its interval."""
    level, (left, right) = 100 * crossings[0]["level"], axes.dataLim.intervalx
    axes.axhline(level, color="#222222", linewidth=0.8, label=f"the level, {level:g}%, and its crossings")
    for row in crossings:
        if row["crossings"] and (colour := colours.get((row["scheme"], tuple(map(row.get, others))))):
            ends = np.clip([row["low"] / scale, row["high"] / scale], left, right)
            axes.plot(ends, [level, level], color=colour, linewidth=5, alpha=0.4, solid_capstyle="butt")
            axes.plot(row["value"] / scale, level, "o", color=colour, markerfacecolor="white", markersize=8, zorder=5)


def plot_tradeoff(rows: Table, varied: Sequence[str], target: Target = None, source: str = "") -> Figure:
    """Plot efficiency against signalling. The Pareto front joins the points that no cheaper point beats."""
    cost = cost_column(rows[0])
    costs, gains = (np.array([row[f"{each}_mean"] for row in rows]) for each in (cost, "ee_bit_per_j"))
    schemes, gains = list(dict.fromkeys(row["scheme"] for row in rows)), gains / 1e6
    labelled = f"; labels give the {' and '.join(quantity_of(name).words for name in varied)}" if varied else ""
    with sheet_for(target, _title(rows) + labelled) as sheet:
        (axes,) = sheet.panels
        for kind, scheme in enumerate(schemes):
            own = np.array([row["scheme"] == scheme for row in rows])
            if costs[own].any():
                axes.plot(
                    costs[own], gains[own], label=sheet.label(scheme, source), **sheet.look(kind, linestyle="none")
                )
            else:
                lines = [axes.axhline(level, **sheet.look(kind, marker="")) for level in np.unique(gains[own])]
                lines[0].set_label(sheet.label(f"{scheme} (no signalling)", source))
        order = np.lexsort((-gains, costs))
        front = [n for place, n in enumerate(order) if costs[n] > 0 and gains[n] > gains[order[:place]].max(initial=-1)]
        rings = {"markersize": 8 if sheet.in_print else 12, "markerfacecolor": "none", "linewidth": 0.8}
        axes.plot(
            costs[front],
            gains[front],
            "-o",
            color="#555555",
            drawstyle="steps-post",
            label=sheet.label("Pareto front", source),
        )[0].set(**rings)
        if costs.any():
            log_scale(axes, "x")
        axes.set(xlabel=quantity_of(cost).label, ylabel=quantity_of("ee_bit_per_j").label)
        for n in dict.fromkeys([*front, *np.flatnonzero(costs).tolist()]) if varied else ():
            text = ", ".join(with_unit(name, rows[n][name]) for name in varied)
            label = _PointLabel(
                text, (costs[n], gains[n]), _LABEL_OFFSET_PT, textcoords="offset points", fontsize="x-small"
            )
            axes.add_artist(label).set_in_layout(False)
    return sheet.figure


class _PointLabel(Annotation):
    """A label that keeps inside the axes and gives way to those before it. Sizes are known only when it is drawn."""

    def draw(self, renderer: RendererBase) -> None:
        assert self.axes
        right, down = _LABEL_OFFSET_PT
        self.set(visible=True, position=(right, down), horizontalalignment="left")
        if self.get_window_extent(renderer).x1 > self.axes.bbox.x1:
            self.set(position=(-right, down), horizontalalignment="right")
        box, earlier = self.get_window_extent(renderer).padded(1), self.axes.texts[: self.axes.texts.index(self)]
        self.set_visible(
            not any(box.overlaps(each.get_window_extent(renderer)) for each in earlier if each.get_visible())
        )
        super().draw(renderer)


def plot_rates(
    rows: Table, varied: Sequence[str], rates: Sequence[Sequence[float]], target: Target = None, source: str = ""
) -> Figure:
    with sheet_for(target, "Distribution of the users' rates") as sheet:
        (axes,), shares = sheet.panels, np.linspace(0, 1, 201)
        for kind, (row, sample) in enumerate(zip(rows[:_MOST_CURVES], rates, strict=False)):
            axes.plot(
                np.quantile(sample, shares) / 1e6,
                shares,
                markevery=0.2,
                label=sheet.label(name_of(row, varied), source),
                **sheet.look(kind),
            )
        axes.set(xlabel="user rate (Mbit/s)", ylabel="empirical CDF", ylim=(0, 1))
    return sheet.figure


def plot_convergence(
    rows: Table, varied: Sequence[str], curves: dict[str, list[Reals]], target: Target = None
) -> Figure:
    """`curves` has each row's mean efficiency at the checkpoints, for each of the history's columns to draw."""
    labels = {history.BY_ROUNDS: "rounds", history.BY_BITS: quantity_of("signalling_bits_with_headers").label}
    with sheet_for(target, f"{_title(rows)}; a run that has ended keeps its final value", len(curves)) as sheet:
        for axes, (column, means) in zip(sheet.panels, curves.items(), strict=False):
            spent = history.CHECKPOINTS[column][: max(2, *map(len, means))]
            for kind, (row, mean) in enumerate(zip(rows[:_MOST_CURVES], means, strict=False)):
                mbit_per_j = np.pad(mean, (0, len(spent) - len(mean)), "edge") / 1e6
                axes.plot(spent, mbit_per_j, markevery=(0.03 * kind, 0.2), label=name_of(row, varied), **look(kind))
            if column == history.BY_BITS:
                log_scale(axes, "x")
            elif spent[-1] > WIDE_RANGE:
                axes.set_xscale("symlog", linthresh=1, linscale=0.4)  # round 0 is the start
                short_ticks(axes.xaxis)
            axes.set(xlabel=labels[column], ylabel="energy efficiency (Mbit/J)", xlim=(spent[0], None))
    return sheet.figure
