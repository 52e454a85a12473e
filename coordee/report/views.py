"""Results as Python and Jupyter show them. Plots and pages are imported when they are asked for."""

import html
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coordee.common.words import counted
from coordee.report import extras, tables
from coordee.results import compare_folder, result, run_folder
from coordee.results.backhaul_text import backhaul_lines
from coordee.results.labels import display_name
from coordee.results.outputs import Output
from coordee.results.result import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from coordee.report.plots.style import Target


def _as_text(rows: Table, notes: Iterable[str] = (), text_columns: int = 1) -> str:
    return "\n".join([tables.table_text(list(rows[0]), [list(row.values()) for row in rows], text_columns), *notes])


def _rows(header: Sequence[str], values: Iterable[Sequence[Any]]) -> Table:
    return [dict(zip(header, row, strict=True)) for row in values]


@dataclass(frozen=True, repr=False)
class Replay:
    """The interactive page that replays runs message by message, as `coordee report` writes it.

    `Result.replay` and `Comparison.replay` return one. A notebook displays it in place.

    Attributes
    ----------
    page : str
        The HTML of the page. It is self-contained, and needs no network.
    """

    page: str

    @classmethod
    def of(cls, results: Sequence[result.Result]) -> "Replay":
        """Build the replay of one or more runs.

        Parameters
        ----------
        results : sequence of Result
            Runs on the same problem.

        Returns
        -------
        Replay
            A page on which the reader can switch between the runs.
        """
        from coordee.report.replay.page import page_text

        return cls(page_text(", ".join(display_name(each.summary()) for each in results), list(results)))

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the page to an HTML file.

        Parameters
        ----------
        path : str or path-like
            The file to write.
        overwrite : bool, default False
            Whether to replace an existing file.

        Raises
        ------
        InputError
            If the file exists and `overwrite` is false.
        """
        with Output(Path(path), overwrite).new_file() as scratch:
            scratch.write_text(self.page, encoding="utf-8", errors="replace")

    def __repr__(self) -> str:
        """Return the page's size, and how to view it."""
        return f"<Replay of {len(self.page) / 1e6:.1f} MB; show it in a notebook, or save('report.html')>"

    def _repr_html_(self) -> str:
        look = "width: 100%; height: 860px; border: 0"
        return (
            f'<iframe title="Replay" sandbox="allow-scripts" style="{look}" srcdoc="{html.escape(self.page)}"></iframe>'
        )


class _Plots:
    """The plots and the replay that `Result` and `Comparison` share."""

    def _results(self) -> Sequence[result.Result]:
        raise NotImplementedError

    def plot(self, ax: "Target" = None) -> "Figure":
        """Plot the energy efficiency, in Mbit/J, as the run proceeds.

        A static run has two panels: the best efficiency so far against the signalling overhead in bits, with headers,
        and against the simulated time in seconds. A time-varying run has one: the efficiency against time.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or sequence of Axes, optional
            The axes to draw in: one for the first panel, or one for each panel. By default the plot gets a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        from coordee.report.plots.runs import plot_comparison

        return plot_comparison(self._results(), ax)

    def plot_kinds(self, ax: "Target" = None) -> "Figure":
        """Plot how each scheme's signalling bits divide among the headers and the kinds of value sent.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default the plot gets a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        from coordee.report.plots.runs import plot_kinds

        return plot_kinds(self._results(), ax)

    def plot_load(self, ax: "Target" = None) -> "Figure":
        """Plot the traffic that each scheme offers its most loaded link, in one direction and with headers.

        It is in bits for a static run. For a time-varying run it is in bit/s, averaged after the warm-up.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw in. By default the plot gets a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        from coordee.report.plots.runs import plot_links

        return plot_links(self._results(), ax)

    def plot_wiring(self, ax: "Target" = None) -> "Figure":
        """Draw the backhaul topology, with the load on each direction of each link as a percentage of its rate.

        Each scheme that sends messages has a panel, and the panels share one colour scale.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or sequence of Axes, optional
            The axes to draw in: one for the first panel, or one for each panel. By default the plot gets a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        from coordee.report.plots.wiring import plot_wiring

        return plot_wiring(self._results(), ax)

    def plot_timeline(self, ax: "Target" = None, span_s: tuple[float, float] | None = None) -> "Figure":
        """Plot when each node computes and waits, and the messages between nodes, with a panel for each scheme.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or sequence of Axes, optional
            The axes to draw in: one for the first panel, or one for each panel. By default the plot gets a new figure.
        span_s : (float, float), optional
            The first and last simulated time to show, in seconds. By default the first few exchanges are shown.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the plot.
        """
        from coordee.report.plots.timeline import plot_timeline

        return plot_timeline(self._results(), ax, span_s)

    def replay(self) -> Replay:
        """Build the interactive page that replays the messages.

        Returns
        -------
        Replay
            The page, which a notebook displays in place and `Replay.save` writes to a file.
        """
        return Replay.of(self._results())


@dataclass(frozen=True, repr=False)
class Result(result.Result, _Plots):
    """One run of one scheme, as `coordee.solve` returns it.

    `summary` gives its energy efficiency, rates, powers and signalling overhead. Under MPI only rank 0 holds the
    messages and the history, so only there can it be plotted or replayed. In the shapes below, N is the number of
    users, M of antennas per BS, D of streams per user, and T of slots.

    Attributes
    ----------
    precoders : complex ndarray, shape (N, M) or (N, D, M)
        The precoder of each user, or of each of its streams, in √W: a row's squared norm is its transmit power.
        In a time-varying run these are the precoders of the last slot. Under joint transmission the shape is
        (N, K·M), with the K BSs side by side, each padded with zeros to M antennas.
    precoders_by_slot : complex ndarray, shape (T, N, M), or None
        The precoders of every slot of a time-varying run.
    busy_by_slot : bool ndarray, shape (T, N), or None
        Which users were active, that is had data to receive, in each slot of a time-varying run with traffic.
    """

    _input_name: str = "Python"
    _input_files: Sequence[Path] = field(default_factory=tuple)

    @property
    def messages(self) -> Table:
        """The log of the messages sent, as the rows of messages.csv.

        Returns
        -------
        list of dict
            One dict for each row, keyed by column, which `pandas.DataFrame` accepts.
            docs/reference/file-formats.md lists the columns.
        """
        return _rows(*run_folder.messages(result.record_of(self)))

    @property
    def history(self) -> Table:
        """The progress of the run, as the rows of history.csv.

        Returns
        -------
        list of dict
            One dict for each round of a static run, or for each slot of a time-varying run, keyed by column.
        """
        return _rows(*run_folder.history(result.record_of(self), is_measured=not self._summary.get("native")))

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a run folder, as `coordee solve --out` does.

        Under MPI rank 0 writes it, and the call does nothing on the other ranks.

        Parameters
        ----------
        folder : str or path-like
            The folder to create.
        overwrite : bool, default False
            Whether to replace results that the folder already holds.

        Raises
        ------
        InputError
            If the folder holds results and `overwrite` is false.
        """
        if self._record is not None:
            output = Output(Path(folder), overwrite, self._input_files)
            with output.new_folder() as scratch:
                run_folder.write_run(scratch, self, self._input_name)
            extras.add_plots(output, [self], names=())

    def _results(self) -> Sequence[result.Result]:
        result.check_is_emulated(self, "plot or replay")
        return [self]

    def __repr__(self) -> str:
        """Return the run's energy efficiency and signalling overhead, in one line."""
        summary, signalling = self._summary, self._summary["traffic"]["signalling"]
        sent = "signalling not measured"
        if signalling:
            sent = (
                f"{counted(signalling['messages'], 'message')}, {signalling['bits_with_headers']:,} bits with headers"
            )
        efficiency = f"{summary['ee_bit_per_j'] / 1e6:.5g} Mbit/J"
        return f"<Result of {display_name(summary)}: {efficiency}, {tables.ending(summary)}; {sent}>"

    def _repr_html_(self) -> str:
        (row,) = tables.comparison_rows([self._summary])
        del row["of first"]
        return tables.as_html([row], tables.comparison_notes([self._summary]) + list(tables.warnings_on(self._summary)))


class Comparison(list[Result], _Plots):
    """The runs of several schemes on one problem, as `coordee.compare` returns them.

    It is a list of `Result`, which can also be indexed by a scheme as it was typed: ``comparison["fast:bits=4"]``.
    A scheme's label works as an index too. Printed or shown in a notebook, it is the table of `coordee compare`.

    Attributes
    ----------
    failures : sequence of str
        A sentence for each scheme that failed, and so is missing from the list.
    """

    failures: Sequence[str] = ()

    def __getitem__(self, key: Any) -> Any:
        """Return a run by its position, by its scheme as it was typed, or by its label."""
        if isinstance(key, str):
            by_label = {display_name(each._summary): each for each in self}
            return (by_label | {each._summary["scheme"]: each for each in self})[key]
        return super().__getitem__(key)

    def summary(self) -> Table:
        """Return the summaries of the runs, as `coordee compare --json` prints them.

        Returns
        -------
        list of dict
            The `Result.summary` of each scheme, in order.
        """
        return [each.summary() for each in self]

    @property
    def backhaul(self) -> str:
        """A description of the backhaul that the schemes ran on.

        Returns
        -------
        str
            One line, or a line for each backhaul if they differ. Under MPI it is empty on all ranks but rank 0.
        """
        return "\n".join(backhaul_lines(self))

    @property
    def table(self) -> Table:
        """The main figures of each run, as the rows of compare.csv.

        Returns
        -------
        list of dict
            One dict for each scheme, which `pandas.DataFrame` accepts. A column's name ends in its unit.
        """
        return compare_folder.rows_of(self.summary())

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a compare folder, as `coordee compare --out` does.

        Under MPI rank 0 writes it, and the call does nothing on the other ranks.

        Parameters
        ----------
        folder : str or path-like
            The folder to create.
        overwrite : bool, default False
            Whether to replace results that the folder already holds.

        Raises
        ------
        InputError
            If the folder holds results and `overwrite` is false.
        """
        if self[0]._record is not None:
            output = Output(Path(folder), overwrite, self[0]._input_files)
            with output.new_folder() as scratch:
                compare_folder.write_comparison(scratch, list(self), self[0]._input_name, self.failures)
            extras.add_plots(output, self)

    def _results(self) -> Sequence[result.Result]:
        return self

    def _shown(self) -> tuple[Table, list[str]]:
        summaries = self.summary()
        warnings = [text for summary in summaries for text in tables.warnings_on(summary)]
        notes = [*backhaul_lines(self), *tables.comparison_notes(summaries), *warnings, *self.failures]
        return tables.comparison_rows(summaries), notes

    def __repr__(self) -> str:
        """Return the table that `coordee compare` prints."""
        return _as_text(*self._shown()) if self else "[]"

    def _repr_html_(self) -> str | None:
        return tables.as_html(*self._shown()) if self else None
