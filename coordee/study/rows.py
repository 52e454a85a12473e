"""Running a scheme's compiled kernel, and scoring it into the rows that its message-passing run would give."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coordee.backhaul.links import is_timed
from coordee.common.notes import Note
from coordee.environment import metrics
from coordee.environment.problem import Problem
from coordee.environment.processors import speedup
from coordee.environment.timeline import Timeline
from coordee.model.units import Complexes
from coordee.results import joint_scoring, remarks, scoring
from coordee.results.result import FURTHER_SCALARS, SCALARS, TIME_SCALARS, Scalars
from coordee.runtime.scheme import Scheme
from coordee.schemes import registry
from coordee.settings.options import Options
from coordee.simulator.kernels import ALL_FLOPS, Batch, Counts, Drop, Kernels

_NOTHING_SENT: Counts = {
    **dict.fromkeys(("outer_steps", "rounds"), 0),
    **{f"signalling_{unit}": 0 for unit in ("messages", "reals", "bits", "bits_with_headers")},
    "converged": True,
}
_NOTHING_SENT_WHEN_TIME_VARYING: Counts = {name: 0.0 for name in TIME_SCALARS if name != "answers"}


class Row(NamedTuple):
    """The outcome of one case on one draw."""

    scalars: Scalars
    rates_nat_per_s_hz: list[float]
    precoders: Complexes  # in a time-varying run, the last slot's
    texts: Mapping[str, str] = {}  # further cells, by column
    remarks: tuple[Note, ...] = ()


def obstacle(scheme: Scheme, problem: Problem, options: Options) -> str | None:
    """Return why the compiled simulator cannot make this run, or None if it can."""
    kernels, is_time_varying = registry.compiled_kernels(scheme) or Kernels(), Timeline.of(problem, options) is not None
    kernel = kernels.time_varying if is_time_varying else kernels.static
    return (
        kernel.obstacle(problem, options)
        if kernel
        else "the compiled simulator does not have this scheme" + " for time-varying runs" * is_time_varying
    )


def of_batch(scheme: Scheme, batch: Batch, label: str = "") -> list[Row | None]:
    """Return a row for each static draw, or None where only the message-passing run can be trusted."""
    kernels = registry.compiled_kernels(scheme)
    assert kernels and kernels.static
    problem, (precoders, counts) = batch.problem, kernels.static.run(batch)
    trusted = batch.in_range() & np.isfinite(precoders).all(axis=(1, 2))
    precoders[~trusted] = 0
    counts = _NOTHING_SENT | {"coordination_time_s": 0.0, "stalled": False} | counts
    if scheme.about.can_stall:
        counts["stalled"] = metrics.is_stalled(problem, precoders, batch.channels)
    if batch.options.flops_per_s is not None:
        counts["speedup"] = speedup(
            np.asarray(counts[ALL_FLOPS]), batch.speeds, np.asarray(counts["coordination_time_s"])
        )
    if not is_timed(batch.options):
        del counts["coordination_time_s"]
    achieved = metrics.evaluate(problem, precoders, batch.channels)
    if scheme.programs.transmits_jointly:
        rows = _joint_rows(batch, achieved, counts, precoders, label or scheme.name)
    else:
        rows = _rows(problem, achieved, counts, precoders)
    if batch.backhaul.has_outage:
        ends_s = np.broadcast_to(counts["coordination_time_s"], len(rows))
        said = (remarks.on_outages(batch.options, end_s, label=scheme.name) for end_s in ends_s)
        rows = [row._replace(remarks=(*row.remarks, *notes)) for row, notes in zip(rows, said, strict=True)]
    return [row if is_good else None for is_good, row in zip(trusted, rows, strict=True)]


def of_drop(scheme: Scheme, drop: Drop, label: str = "") -> Row | None:
    """Return the row of one time-varying drop, or None where only the message-passing run can be trusted."""
    kernels = registry.compiled_kernels(scheme)
    assert kernels and kernels.time_varying
    counts = kernels.time_varying.run(drop)
    if counts is None or not np.isfinite((achieved := drop.tally.delivered()).ee_nat_per_j_hz):
        return None
    (row,) = _rows(
        drop.problem, achieved, _NOTHING_SENT | _NOTHING_SENT_WHEN_TIME_VARYING | counts, drop.last_precoders[None]
    )
    informed_slot = np.asarray(counts.get("informed_slot", 0)).item()
    return row._replace(remarks=tuple(remarks.on_scored_slots(label, drop.timeline, drop.busy, informed_slot)))


def _joint_rows(
    batch: Batch, radio: metrics.Performance, counts: Counts, precoders: Complexes, label: str
) -> list[Row]:
    """Return the rows of joint transmission, at the rates that the backhaul can carry."""
    stations = metrics.transmitting_stations(batch.problem, precoders)
    achieved, _, shared = joint_scoring.static(batch.problem, batch.backhaul, radio, stations)
    rows = _rows(batch.problem, achieved, counts | {joint_scoring.SHARED_DATA: shared.delivered_bit_per_s}, precoders)
    are_overloaded = (achieved.ee_nat_per_j_hz < radio.ee_nat_per_j_hz).tolist()
    notes = (tuple(joint_scoring.on_overload(label, each)) for each in are_overloaded)
    return [row._replace(remarks=each) for row, each in zip(rows, notes, strict=True)]


def _rows(problem: Problem, achieved: metrics.Performance, counts: Counts, precoders: Complexes) -> list[Row]:
    columns: dict[str, ArrayLike] = counts | scoring.scores(problem, achieved)
    columns["total_tx_power_w"] = achieved.tx_power_w.sum(axis=-1)
    columns["paper_formula_reals"] = metrics.paper_formula_reals(
        problem.cells, problem.users, counts["outer_steps"], counts["rounds"]
    )
    names = [name for name in (*SCALARS, *TIME_SCALARS, *FURTHER_SCALARS) if name in columns]
    values = zip(*(np.broadcast_to(columns[name], len(precoders)).tolist() for name in names), strict=True)
    rates = achieved.rates_nat_per_s_hz.reshape(len(precoders), -1).tolist()
    return list(map(Row, (dict(zip(names, row, strict=True)) for row in values), rates, precoders))
