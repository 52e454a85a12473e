"""A sweep from its design to its plots, as both the command line and Python run it."""

from coordee.report.progress import sweep_progress
from coordee.report.views import Sweep
from coordee.results.outputs import Output
from coordee.study import sweeping
from coordee.study.design import Design


def run_sweep(
    design: Design, output: Output, workers: sweeping.Workers, reference: str | None, precoders: bool
) -> tuple[Sweep, list[str]]:
    """Return the summary's rows, and the names of the plots."""
    from coordee.report.plots.sweeps import plot_sweep_folder

    output.check_spares_inputs(*(output.path / name for name in sweeping.FILES))
    with sweep_progress("sweep") as show:
        found = Sweep(sweeping.run(design, output.path, workers, show, reference, precoders))
    found.varied, found.rates = design.varied, sweeping.read_rates(design, output.path)
    return found, plot_sweep_folder(output.path, found, design.varied, found.rates)
