"""A sweep as Python and Jupyter show it. Matplotlib is imported when a plot is asked for."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

from coordee.common.errors import InputError, unknown
from coordee.common.words import listed
from coordee.report import sweep_table, tables
from coordee.report.names import legend_names, readable_name
from coordee.report.quantities import short_paths
from coordee.results.labels import LABEL_KEY
from coordee.results.result import Table
from coordee.results.scoring import Summary
from coordee.study import history, winners
from coordee.study.crossings import can_cross, checked_level, crossings
from coordee.study.entries import entry_name
from coordee.study.stored_sweep import StoredSweep

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from coordee.report.plots.style import Target


class Sweep(list[Summary]):
    """The results of a sweep, as `coordee.sweep` and `coordee.load_sweep` return them.

    It is a list of dicts, the rows of summary.csv, which `pandas.DataFrame` accepts. There is a row for each scheme
    at each point, a point being one combination of the varied settings' values. For a quantity such as
    ``ee_bit_per_j``, the column ``ee_bit_per_j_mean`` is its mean over the channel draws, and ``ee_bit_per_j_ci95``
    is the half-width of that mean's 95% confidence interval. If any scheme has a label, ``scheme_label`` holds it.

    A plot's new figure is one journal column wide, so ``sweep.plot().savefig("sweep.pdf")`` is ready for a paper.

    Attributes
    ----------
    varied : sequence of str
        The names of the varied settings.
    rates : sequence of sequence of float
        For each row, the users' rates in the first draws, in bit/s.
    """

    varied: Sequence[str] = ()
    rates: Sequence[Sequence[float]] = ()
    stored: StoredSweep

    @classmethod
    def of(cls, stored: StoredSweep, rows: Table) -> "Sweep":
        """Build the view of a sweep folder. Users call `coordee.load_sweep` instead.

        Parameters
        ----------
        stored : StoredSweep
            The opened folder.
        rows : list of dict
            The rows of its summary.csv.

        Returns
        -------
        Sweep
            The rows, with their plots.
        """
        sweep = cls(rows)
        sweep.stored, sweep.varied, sweep.rates = stored, stored.layout.varied, stored.first_rates()
        return sweep

    @cached_property
    def draws(self) -> Table:
        """The result of every run, as the rows of draws.csv. The file is read on first use.

        Returns
        -------
        list of dict
            One dict for each channel draw, point and scheme.
        """
        return self.stored.rows_of_draws()

    @cached_property
    def winners(self) -> Table:
        """The scheme with the highest mean energy efficiency at each point, as the rows of map.csv.

        Returns
        -------
        list of dict
            One dict for each point, with the best scheme, the second best, and any that are statistically tied.
        """
        return winners.winners(self.stored)

    @property
    def tuned(self) -> Table:
        """The settings that tuning chose, as the rows of tuned.csv.

        Returns
        -------
        list of dict
            One dict for each point and scheme. The list is empty if the sweep was not tuned.
        """
        return self.stored.tuned

    @cached_property
    def crossings(self) -> Table:
        """The crossings of the level that the sweep was given, as the rows of crossings.csv.

        Returns
        -------
        list of dict
            What `find_crossings` returns for that level. The list is empty if the sweep was given none.
        """
        return [] if self.stored.crossing_level is None else self.find_crossings(self.stored.crossing_level)

    def find_crossings(self, level: float, x: str | None = None) -> Table:
        """Find where each scheme's energy efficiency crosses a fraction of the reference scheme's.

        The crossing is the zero of mean(EE − level · EE of the reference), interpolated between the varied values.

        Parameters
        ----------
        level : float
            The fraction, such as 0.9.
        x : str, optional
            The varied setting to search along. By default it is the first.

        Returns
        -------
        list of dict
            One dict for each scheme and each value of the other settings. ``value`` is the first crossing, in the
            setting's unit, or NaN if there is none. ``low`` and ``high`` bound its 95% confidence interval.
        """
        layout = self.stored.layout
        if x not in (None, *self.varied):
            raise unknown("varied setting", str(x), self.varied)
        level = checked_level(level, [{x: point[x]} for point in layout.points] if x else layout.points, layout.labels)
        return crossings(self.stored, self[0]["reference"], level, x or self.varied[0])

    def plot(self, x: str | None = None, y: str | None = None, ax: "Target" = None) -> "Figure":
        """Plot the means, with their 95% confidence intervals, as a curve for each scheme.

        Parameters
        ----------
        x : str, optional
            The varied setting or the column on the horizontal axis. By default it is the first varied setting.
        y : str, optional
            The column on the vertical axis, with or without ``_mean``. By default there are panels for the energy
            efficiency, the signalling overhead and, if the runs were timed, the coordination time.
        ax : matplotlib.axes.Axes or sequence of Axes, optional
            The axes to draw in: one for the first panel, or one for each panel. By default the plot gets a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        from coordee.report.plots.sweeps import plot_sweep

        level, along = self.stored.crossing_level, x or next(iter(self.varied), "")
        is_marked = y == "ee_ratio" and along in self.varied and can_cross(self.stored.layout.points, along)
        marks = self.find_crossings(level, along) if level and is_marked else []
        return plot_sweep(self._as_drawn(self), self.varied, ax, x, y, self._as_drawn(marks), self.stored.folder.name)

    def plot_ratio(self, x: str | None = None, ax: "Target" = None) -> "Figure":
        """Plot each scheme's energy efficiency as a percentage of the reference scheme's on the same draws.

        If the sweep was given a level, its crossings are marked.

        Parameters
        ----------
        x : str, optional
            The varied setting on the horizontal axis. By default it is the first.
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default the plot gets a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        return self.plot(x, "ee_ratio", ax)

    def plot_load(self, x: str | None = None, ax: "Target" = None) -> "Figure":
        """Plot the traffic offered to the most loaded link after the warm-up, as a percentage of its rate.

        Parameters
        ----------
        x : str, optional
            The varied setting on the horizontal axis. By default it is the first.
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default the plot gets a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.

        Raises
        ------
        InputError
            If the sweep is not time-varying.
        """
        if "busiest_link_load_mean" not in self[0]:
            raise InputError("only a time-varying sweep, of format 3 or later, records the load on its links")
        return self.plot(x, "busiest_link_load", ax)

    def plot_tradeoff(self, ax: "Target" = None) -> "Figure":
        """Plot the energy efficiency against the signalling overhead, with the Pareto front.

        The overhead includes headers. It is in bits for a static sweep, and in bit/s for a time-varying one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default the plot gets a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        from coordee.report.plots.tradeoff import plot_tradeoff

        references = {self._legend_names()[scheme] for scheme in self.stored.layout.yardsticks}
        return plot_tradeoff(self._as_drawn(self), self.varied, ax, self.stored.folder.name, references)

    def plot_rates(self, ax: "Target" = None, at: Mapping[str, object] | None = None) -> "Figure":
        """Plot the empirical cumulative distribution function (CDF) of the users' rates, in Mbit/s.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default the plot gets a new figure.
        at : mapping of str to value, optional
            Draw only the points at which the varied settings have these values, as in ``{"bits": 4}``. Where there
            would be more than 12 curves, evenly spaced points are drawn, and the legend says so.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        from coordee.report.plots.sweeps import plot_rates

        if not all(self.rates):
            raise InputError("this sweep is of format 1, which does not store the users' rates")
        chosen = self._rows_at(at)
        rows, rates = self._as_drawn([self[n] for n in chosen]), [self.rates[n] for n in chosen]
        return plot_rates(rows, self.varied, rates, ax, self.stored.folder.name)

    def plot_map(self, x: str | None = None, y: str | None = None, ax: "Target" = None) -> "Figure":
        """Draw a map of the scheme with the highest energy efficiency, over the two varied settings.

        Parameters
        ----------
        x, y : str, optional
            The varied settings on the horizontal and vertical axes. By default the first is horizontal.
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default the plot gets a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.

        Raises
        ------
        InputError
            If the sweep does not vary exactly two settings.
        """
        from coordee.report.plots.winners import plot_map

        if len(self.varied) != 2:
            raise InputError(f"a map needs two varied settings, and this sweep has {len(self.varied)}")
        for name in {x, y} - {None, *self.varied}:
            raise unknown("varied setting", str(name), self.varied)
        x = x or next(name for name in self.varied if name != y)
        y, names = next(name for name in self.varied if name != x), self._legend_names()

        def name_of(winner: str) -> str:
            """Return the name in the legend of a scheme, which the map may give without its settings."""
            variants = [scheme for scheme in names if entry_name(scheme) == winner]
            if winner in names or len(variants) == 1:
                return names[winner if winner in names else variants[0]]
            return readable_name(winner, all(map(self.stored.is_built_in, variants)))

        return plot_map(self._as_drawn(self.winners), x, y, name_of, ax)

    def plot_convergence(
        self, x: str | None = None, ax: "Target" = None, at: Mapping[str, object] | None = None
    ) -> "Figure":
        """Plot the mean of the best energy efficiency so far, against the rounds and the signalling overhead.

        Parameters
        ----------
        x : {"rounds", "bits"}, optional
            The horizontal axis. By default there is a panel for each.
        ax : matplotlib.axes.Axes or sequence of Axes, optional
            The axes to draw in: one for the first panel, or one for each panel. By default the plot gets a new figure.
        at : mapping of str to value, optional
            Draw only the points at which the varied settings have these values, as in ``{"bits": 4}``. Where there
            would be more than 12 curves, evenly spaced points are drawn, and the legend says so.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.

        Raises
        ------
        InputError
            If the sweep is time-varying, or was run without ``history=True``.
        """
        from coordee.report.plots.sweeps import plot_convergence

        columns = {"rounds": history.BY_ROUNDS, "bits": history.BY_BITS}
        if x not in (None, *columns):
            raise unknown("axis", str(x), columns)
        if self.is_time_varying:
            raise InputError("a time-varying run has no convergence to plot; leave out speed_kmh and load")
        curves = {column: self.stored.mean_curves(column) for name, column in columns.items() if x in (None, name)}
        chosen = self._rows_at(at)
        curves = {column: [by_row[n] for n in chosen] for column, by_row in curves.items()}
        return plot_convergence(self._as_drawn([self[n] for n in chosen]), self.varied, curves, ax)

    def plot_kinds(self, ax: "Target" = None) -> "Figure":
        """Plot how the mean signalling bits divide among the headers and the kinds of value sent.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default the plot gets a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.

        Raises
        ------
        InputError
            If the sweep was run without ``history=True``.
        """
        from coordee.report.plots.bars import plot_bits_by_kind
        from coordee.report.plots.curves import Curve

        names = [Curve.of(row, self.varied).name for row in self._as_drawn(self)]
        return plot_bits_by_kind(names, self.stored.mean_bits_by_kind(), ax)

    def _rows_at(self, at: Mapping[str, object] | None) -> list[int]:
        """Return the numbers of the rows whose varied settings have these values."""
        for name, value in (at or {}).items():
            if name not in self.varied:
                raise unknown("varied setting", str(name), self.varied)
            if value not in (values := list(dict.fromkeys(row[name] for row in self))):
                raise InputError(f"{name} was not swept at {value!r}, but at {listed([*map(str, values)], 12)}")
        return [n for n, row in enumerate(self) if all(row[name] == value for name, value in (at or {}).items())]

    def _legend_names(self) -> dict[str, str]:
        labels = {row["scheme"]: row.get(LABEL_KEY) for row in self}
        names = legend_names([(scheme, label, self.stored.is_built_in(scheme)) for scheme, label in labels.items()])
        return dict(zip(labels, names, strict=True))

    def _as_drawn(self, rows: Table) -> Table:
        """Return the rows with the schemes' names in legends, and with short file paths, which leave a plot room."""
        shown = {name: short_paths([row[name] for row in self if isinstance(row[name], str)]) for name in self.varied}
        shown |= dict.fromkeys(("scheme", "reference"), self._legend_names())
        return [
            row | {name: texts[row[name]] for name, texts in shown.items() if isinstance(row.get(name), str)}
            for row in rows
        ]

    @property
    def is_time_varying(self) -> bool:
        """Whether the runs are time-varying, with moving users or bursty traffic.

        Returns
        -------
        bool
            False for a sweep of static runs.
        """
        return "information_age_s_mean" in self[0]

    def _repr_html_(self) -> str | None:
        return tables.as_html(*sweep_table.sweep_rows(self, self.varied, self.tuned)) if self else None
