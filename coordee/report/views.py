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
    """The page of `coordee report`. A notebook shows it in place."""

    page: str

    @classmethod
    def of(cls, results: Sequence[result.Result]) -> "Replay":
        from coordee.report.replay.page import page_text

        return cls(page_text(", ".join(each.summary()["scheme"] for each in results), list(results)))

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        with Output(Path(path), overwrite).new_file() as scratch:
            scratch.write_text(self.page, encoding="utf-8", errors="replace")

    def __repr__(self) -> str:
        return f"<Replay of {len(self.page) / 1e6:.1f} MB; show it in a notebook, or save('report.html')>"

    def _repr_html_(self) -> str:
        look = "width: 100%; height: 860px; border: 0"
        return (
            f'<iframe title="Replay" sandbox="allow-scripts" style="{look}" srcdoc="{html.escape(self.page)}"></iframe>'
        )


class _Pictured:
    """Each plot returns its figure. Given `ax`, it draws there: its first panel, or one in each of several axes."""

    def _results(self) -> Sequence[result.Result]:
        raise NotImplementedError

    def plot(self, ax: "Target" = None) -> "Figure":
        """Plot the efficiency against the bits and the time spent, or in time against the clock."""
        from coordee.report.plots.runs import plot_comparison

        return plot_comparison(self._results(), ax)

    def plot_kinds(self, ax: "Target" = None) -> "Figure":
        """Plot the bits by kind of value."""
        from coordee.report.plots.runs import plot_kinds

        return plot_kinds(self._results(), ax)

    def plot_load(self, ax: "Target" = None) -> "Figure":
        """Plot what is offered to the busiest wire."""
        from coordee.report.plots.runs import plot_links

        return plot_links(self._results(), ax)

    def plot_wiring(self, ax: "Target" = None) -> "Figure":
        """Draw the backhaul's graph, with the load on each wire."""
        from coordee.report.plots.wiring import plot_wiring

        return plot_wiring(self._results(), ax)

    def plot_timeline(self, ax: "Target" = None, span_s: tuple[float, float] | None = None) -> "Figure":
        """Plot each node's work, waiting and messages: between two times, or else the first few exchanges."""
        from coordee.report.plots.timeline import plot_timeline

        return plot_timeline(self._results(), ax, span_s)

    def replay(self) -> Replay:
        return Replay.of(self._results())


@dataclass(frozen=True, repr=False)
class Result(result.Result, _Pictured):
    """One run. `precoders` is complex [N, M], a row a user, or [N, D, M], a row a stream.

    In time, `precoders_by_slot` has the slots first, and `precoders` is the last slot's. `busy_by_slot` [T, N]
    tells who had data.
    """

    _input_name: str = "Python"
    _input_files: Sequence[Path] = field(default_factory=tuple)

    @property
    def messages(self) -> Table:
        """The rows of messages.csv, which `pandas.DataFrame` takes."""
        return _rows(*run_folder.messages(result.record_of(self)))

    @property
    def history(self) -> Table:
        """The rows of history.csv: one for each round, or in time for each slot."""
        return _rows(*run_folder.history(result.record_of(self), is_measured=not self._summary.get("native")))

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a run folder. Under MPI rank 0 writes it, and the call does nothing on the others."""
        if self._record is not None:
            output = Output(Path(folder), overwrite, self._input_files)
            with output.new_folder() as scratch:
                run_folder.write_run(scratch, self, self._input_name)
            extras.add_plots(output, [self], names=())

    def _results(self) -> Sequence[result.Result]:
        result.check_is_emulated(self, "plot or replay")
        return [self]

    def __repr__(self) -> str:
        summary, signalling = self._summary, self._summary["traffic"]["signalling"]
        sent = "signalling not measured"
        if signalling:
            sent = (
                f"{counted(signalling['messages'], 'message')}, {signalling['bits_with_headers']:,} bits with headers"
            )
        efficiency = f"{summary['ee_bit_per_j'] / 1e6:.5g} Mbit/J"
        return f"<Result of {summary['scheme']}: {efficiency}, {tables.ending(summary)}; {sent}>"

    def _repr_html_(self) -> str:
        (row,) = tables.comparison_rows([self._summary])
        del row["of first"]
        return tables.as_html([row], tables.comparison_notes([self._summary]) + list(tables.warnings_on(self._summary)))


class Comparison(list[Result], _Pictured):
    """The results of `compare`, by position or by the scheme's name. `failures` tells of those that are missing."""

    failures: Sequence[str] = ()

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return {each.summary()["scheme"]: each for each in self}[key]
        return super().__getitem__(key)

    def summary(self) -> Table:
        """Return the list that `coordee compare --json` prints."""
        return [each.summary() for each in self]

    @property
    def backhaul(self) -> str:
        """The backhaul that the schemes ran on, in words; a line for each if they differ. Only rank 0 knows it."""
        return "\n".join(backhaul_lines(self))

    @property
    def table(self) -> Table:
        """The rows of compare.csv, which `pandas.DataFrame` takes."""
        return compare_folder.rows_of(self.summary())

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write a compare folder. Under MPI rank 0 writes it, and the call does nothing on the others."""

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
        return _as_text(*self._shown()) if self else "[]"

    def _repr_html_(self) -> str | None:
        return tables.as_html(*self._shown()) if self else None
