"""Plots and pages that are added to a saved result. If one fails, there is a warning and the result stays saved."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from coordee.report.glyphs import one_warning_on_glyphs
from coordee.results.outputs import Output
from coordee.results.result import Result, record_of


def draw_each(plots: Mapping[str, Callable[[], object]]) -> list[str]:
    """Call each function that writes a file, and return the names of the files that could be written."""
    made, failed = [], dict[str, list[str]]()
    with one_warning_on_glyphs():
        for name, plot in plots.items():
            try:
                plot()
                made.append(name)
            except Exception as error:
                failed.setdefault(f"{type(error).__name__}: {' '.join(str(error).split()):.200}", []).append(name)
    for reason, names in failed.items():
        warnings.warn(f"the results are saved, but {', '.join(names)} could not be made ({reason})", stacklevel=1)
    return made


def add_plots(
    output: Output,
    results: Sequence[Result],
    formats: Sequence[str] = ("png",),
    names: Sequence[str] = ("compare", "kinds", "links"),
) -> list[str]:
    """Add these plots to a saved folder, and any that its settings call for."""
    if any(not record_of(result).backhaul.is_direct for result in results):
        names = [*names, "wiring"]
    if any(record_of(result).options.computing_takes_time for result in results):
        names = [*names, "timeline"]

    def plot(name: str, path: Path) -> None:
        from coordee.report.plots.runs import PLOTS

        PLOTS[name](results, path)

    plots = {f"{name}.{suffix}": partial(plot, name) for name in names for suffix in formats}
    return _add(output, plots)


def add_page(output: Output, results: list[Result]) -> str:
    """Add the replay to a saved folder, and return the end of a sentence that says where it is."""

    def write(path: Path) -> None:
        from coordee.report.replay.page import write_page

        write_page(path, output.path.resolve().name, results)

    return f"; open {output.path / 'report.html'}" if _add(output, {"report.html": write}) else ""


def _add(output: Output, writers: Mapping[str, Callable[[Path], None]]) -> list[str]:
    def add(name: str) -> None:
        with output.addition(name) as scratch:
            writers[name](scratch)

    return draw_each({name: partial(add, name) for name in writers})
