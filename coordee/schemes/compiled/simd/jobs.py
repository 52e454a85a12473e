"""What the kernel is given and gives back. A job is one start of one draw."""

from typing import NamedTuple

from coordee.model.units import Integers, Reals, Records, records

BISECTION, ONE_ETA, DINKELBACH = range(3)  # the outer loops

Sizes = tuple[int, int, int]  # cells, users a cell, and antennas


class Jobs(NamedTuple):
    channels: Reals  # [draws, K·M·N·2]
    weights: Reals  # [draws, N]
    limits_w: Reals  # [draws, K]
    draw: Integers  # [jobs]: a row of those three
    start_directions: Reals  # [jobs, N·M·2]
    start_scales: Reals  # [jobs, N]
    constants: Records  # [jobs]
    best_precoders: Reals  # [jobs, N·M·2], filled with the answers

    def of_draw(self, row: int) -> "Jobs":
        by_job = self._fields[self._fields.index("draw") :]
        return self._replace(**{name: getattr(self, name)[self.draw == row] for name in by_job})


def no_constants(jobs: int) -> Records:
    """Return an empty record of constants for each job. For BISECTION, `eta` is the top of the bracket."""
    return records(jobs, "pa_inefficiency idle_power_w eta delta epsilon round_limit", "warm_start")


def no_results(jobs: int) -> Records:
    """Return an empty record of results for each job. `sum_rate` becomes NaN if the kernel gives up on the job."""
    results = records(jobs, "sum_rate power_w efficiency", "outer_steps rounds")
    results["efficiency"] = -1
    return results
