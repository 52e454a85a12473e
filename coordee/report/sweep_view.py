"""A sweep as Python and Jupyter show it. Matplotlib is imported when a plot is asked for."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from coordee.common.errors import InputError, unknown
from coordee.report import sweep_table, tables
from coordee.report.quantities import short_paths
from coordee.results.result import Table
from coordee.results.scoring import Summary
from coordee.study import history, winners
from coordee.study.crossings import can_cross, checked_level, crossings
from coordee.study.stored_sweep import StoredSweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from coordee.report.plots.style import Target


class Sweep(list[Summary]):
    """The rows of a sweep's summary.csv, which `pandas.DataFrame` takes.

    Each plot returns its figure. Given `ax`, it draws there: its first panel, or one in each of several axes.
    """

    varied: Sequence[str] = ()
    rates: Sequence[Sequence[float]] = ()  # for each row, the users' rates in the first draws, in bit/s
    stored: StoredSweep

    @classmethod
    def of(cls, stored: StoredSweep, rows: Table) -> "Sweep":
        sweep = cls(rows)
        sweep.stored, sweep.varied, sweep.rates = stored, stored.layout.varied, stored.first_rates()
        return sweep

    @cached_property
    def draws(self) -> Table:
        """The rows of draws.csv, one for each draw, point and scheme. They are read when first asked for."""
        return self.stored.rows_of_draws()

    @cached_property
    def winners(self) -> Table:
        """The rows of map.csv: the scheme that delivers most at each point."""
        return winners.winners(self.stored)

    @property
    def tuned(self) -> Table:
        """The rows of tuned.csv: what tuning chose for each scheme at each point. Empty if it was not tuned."""
        return self.stored.tuned

    @cached_property
    def crossings(self) -> Table:
        """The rows of crossings.csv. Empty unless the sweep was given a level."""
        return [] if self.stored.crossing_level is None else self.find_crossings(self.stored.crossing_level)

    def find_crossings(self, level: float, x: str | None = None) -> Table:
        """Return where each scheme's share of the reference crosses any level, along any varied setting."""
        layout = self.stored.layout
        if x not in (None, *self.varied):
            raise unknown("varied setting", str(x), self.varied)
        level = checked_level(level, [{x: point[x]} for point in layout.points] if x else layout.points, layout.labels)
        return crossings(self.stored, self[0]["reference"], level, x or self.varied[0])

    def plot(self, x: str | None = None, y: str | None = None, ax: "Target" = None) -> "Figure":
        """Plot any column against any varied setting or column; by default, efficiency and costs against the first."""
        from coordee.report.plots.sweeps import plot_sweep

        level, along = self.stored.crossing_level, x or next(iter(self.varied), "")
        is_marked = y == "ee_ratio" and along in self.varied and can_cross(self.stored.layout.points, along)
        marks = self.find_crossings(level, along) if level and is_marked else []
        return plot_sweep(self._as_drawn(self), self.varied, ax, x, y, self._as_drawn(marks), self.stored.folder.name)

    def plot_ratio(self, x: str | None = None, ax: "Target" = None) -> "Figure":
        return self.plot(x, "ee_ratio", ax)

    def plot_load(self, x: str | None = None, ax: "Target" = None) -> "Figure":
        """Plot what is offered to the busiest link, as a share of its rate."""
        if "busiest_link_load_mean" not in self[0]:
            raise InputError("only a sweep in time, of format 3 or later, has the load on its links")
        return self.plot(x, "busiest_link_load", ax)

    def plot_tradeoff(self, ax: "Target" = None) -> "Figure":
        from coordee.report.plots.sweeps import plot_tradeoff

        return plot_tradeoff(self._as_drawn(self), self.varied, ax, self.stored.folder.name)

    def plot_rates(self, ax: "Target" = None) -> "Figure":
        from coordee.report.plots.sweeps import plot_rates

        if not all(self.rates):
            raise InputError("this sweep is of format 1, which kept no user's rate")
        return plot_rates(self._as_drawn(self), self.varied, self.rates, ax, self.stored.folder.name)

    def plot_map(self, x: str | None = None, y: str | None = None, ax: "Target" = None) -> "Figure":
        """Draw which scheme delivers most, over the two varied settings."""
        from coordee.report.plots.winners import plot_map

        if len(self.varied) != 2:
            raise InputError(f"a map needs two varied settings, and this sweep has {len(self.varied)}")
        for name in {x, y} - {None, *self.varied}:
            raise unknown("varied setting", str(name), self.varied)
        x = x or next(name for name in self.varied if name != y)
        return plot_map(self._as_drawn(self.winners), x, next(name for name in self.varied if name != x), ax)

    def plot_convergence(self, x: str | None = None, ax: "Target" = None) -> "Figure":
        """Plot the mean efficiency against "rounds", "bits" or both. The sweep must have kept its history."""
        from coordee.report.plots.sweeps import plot_convergence

        columns = {"rounds": history.BY_ROUNDS, "bits": history.BY_BITS}
        if x not in (None, *columns):
            raise unknown("axis", str(x), columns)
        if self.is_time_varying:
            raise InputError("a run in time has no convergence to plot; leave out speed_kmh and load")
        curves = {column: self.stored.mean_curves(column) for name, column in columns.items() if x in (None, name)}
        return plot_convergence(self._as_drawn(self), self.varied, curves, ax)

    def plot_kinds(self, ax: "Target" = None) -> "Figure":
        """Plot the mean bits by kind of value. The sweep must have kept its history."""
        from coordee.report.plots.bars import plot_bits_by_kind
        from coordee.report.plots.sweeps import name_of

        names = [name_of(row, self.varied) for row in self._as_drawn(self)]
        return plot_bits_by_kind(names, self.stored.mean_bits_by_kind(), ax)

    def _as_drawn(self, rows: Table) -> Table:
        """A file's whole path would leave a plot no room."""
        shown = {name: short_paths([row[name] for row in self if isinstance(row[name], str)]) for name in self.varied}
        return [
            row | {name: paths[row[name]] for name, paths in shown.items() if isinstance(row.get(name), str)}
            for row in rows
        ]

    @property
    def is_time_varying(self) -> bool:
        return "information_age_s_mean" in self[0]

    def _repr_html_(self) -> str | None:
        return tables.as_html(*sweep_table.sweep_rows(self, self.varied, self.tuned)) if self else None
