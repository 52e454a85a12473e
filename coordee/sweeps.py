"""Running a sweep and writing its tables and plots, for both the command line and Python."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from coordee.common import atomic
from coordee.common.notes import say, warning
from coordee.common.words import counted
from coordee.report import extras
from coordee.report.palette import FORMATS
from coordee.report.progress import sweep_progress
from coordee.report.sweep_table import warnings_on_sweep
from coordee.report.sweep_view import Sweep
from coordee.results.csv_file import write_table
from coordee.results.outputs import Output
from coordee.study import history
from coordee.study.stored_sweep import StoredSweep
from coordee.study.sweeping import Sweeper

_TABLES = ("draws.csv", "summary.csv", "map.csv", "tuned.csv", "crossings.csv")
_PLOTS = ("map", "sweep", "ratio", "tradeoff", "rates", "load", "convergence", "kinds")
_MOST_DROPPED_NAMED = 5


def run_sweep(sweeper: Sweeper, output: Output) -> tuple[Sweep, list[str]]:
    """Run a sweep and write its tables. Return the summary's rows and the tables' file names."""
    folder, pictures = output.path, [f"{name}.{suffix}" for name in _PLOTS for suffix in FORMATS]
    output.check_spares_inputs(*(folder / name for name in (*_TABLES, *pictures)))
    with sweep_progress("sweep") as show:
        rows = replace(sweeper, show=show).run(folder)
    sweep, names = Sweep.of(StoredSweep.of(folder), rows), list(_TABLES[:2])
    further = (sweep.winners if len(sweep.varied) == 2 else [], sweep.tuned, sweep.crossings)
    for name, table in zip(_TABLES[2:], further, strict=True):
        if table:
            with atomic.replacing(folder / name) as scratch:
                write_table(scratch, table)
            names.append(name)
    dropped = list(sweep.stored.dropped.items())
    for candidate, reason in dropped[:_MOST_DROPPED_NAMED]:
        say(f"tuning dropped {candidate}, which failed: {reason}")
    if more := len(dropped[_MOST_DROPPED_NAMED:]):
        say(f"tuning dropped {counted(more, 'more candidate')}; sweep.json lists all, with the point of each")
    ends = {(row["scheme"], name) for row in sweep.tuned for name in row["at_end_of_range"].split()}
    for scheme, name in sorted(ends):
        say(f"{scheme}'s tuned {name} lies at the end of the values tried, where tuned.csv says so")
    for text in warnings_on_sweep(sweep):
        say(warning(text))
    return sweep, names


def draw_plots(sweep: Sweep, formats: Sequence[str] = ("png",)) -> list[str]:
    """Draw a sweep's plots into its folder, and return their file names."""
    plots = {}
    for name, plot in _plots_of(sweep).items():
        for path in (sweep.stored.folder / f"{name}.{suffix}" for suffix in FORMATS):
            if path.suffix[1:] in formats or path.exists():  # an existing plot would be out of date
                plots[path.name] = partial(plot, ax=path)
    return extras.draw_each(plots)


def _plots_of(sweep: Sweep) -> dict[str, Callable[..., object]]:
    """Return the plots that apply to this sweep, by name."""
    has_history = history.BY_KIND in sweep.stored.layout.columns
    plots: list[tuple[bool, Callable[..., object]]] = [
        (len(sweep.varied) == 2, sweep.plot_map),
        (True, sweep.plot),
        (len(sweep.stored.layout.labels) > 1, sweep.plot_ratio),
        (len(sweep) > 1, sweep.plot_tradeoff),
        (all(sweep.rates), sweep.plot_rates),
        (any(row.get("busiest_link_load_mean", 0) > 0 for row in sweep), sweep.plot_load),
        (has_history and not sweep.is_time_varying, sweep.plot_convergence),
        (has_history, sweep.plot_kinds),
    ]
    return {name: plot for name, (is_wanted, plot) in zip(_PLOTS, plots, strict=True) if is_wanted}
