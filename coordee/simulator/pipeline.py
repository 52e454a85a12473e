"""Computation delay in a time-varying run: when each BS can compute again, and when its precoders take effect."""

from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import compilable_in_place, compilable_inline
from coordee.environment.processors import slots_taken, speeds_of, work_time_s
from coordee.model.cell_view import CompiledCell
from coordee.model.units import Complexes, Integers, Reals, Records, records
from coordee.simulator.cells import store
from coordee.simulator.kernels import Drop


class Pipeline(NamedTuple):
    slot_s: float
    speeds: Reals
    serving: Integers
    stations: Records
    coming: Complexes  # [N, M]
    transmitted: Complexes
    ages_s: Reals  # [T], summed over the BSs

    @classmethod
    def of(cls, drop: Drop) -> "Pipeline":
        problem, timeline = drop.problem, drop.timeline
        stations = records(problem.cells, "coming_informed_s informed_s", "turns last_slot due_slot free_slot answers")
        stations["last_slot"] = -1
        coming, transmitted = np.zeros((2, *problem.beam_shape), complex)
        speeds, serving = speeds_of(drop.options, problem.cells), np.array(problem.serving)
        return cls(timeline.slot_s, speeds, serving, stations, coming, transmitted, np.zeros(timeline.slots))

    def mean_age_s(self, drop: Drop) -> float:
        return float(self.ages_s[drop.timeline.warmup_slots :].mean()) / len(self.stations)


@compilable_inline
def finish_work(pipeline: Pipeline, bs: int, cell: CompiledCell) -> float:
    """Return how long the flops in a cell's counter take, and reset the counter."""
    work_s, cell.work[0] = work_time_s(cell.work[0], pipeline.speeds[bs], pipeline.slot_s), 0.0
    return work_s


@compilable_in_place
def choose(pipeline: Pipeline, bs: int, slot: int, cell: CompiledCell, w: Complexes, informed_s: float) -> float:
    """Record the precoders that a BS began to compute in this slot, and return how long that takes."""
    station, work_s = pipeline.stations[bs], finish_work(pipeline, bs, cell)
    for user in range(len(pipeline.serving)):
        for m in range(pipeline.coming.shape[1] if pipeline.serving[user] == bs else 0):
            pipeline.coming[user, m] = 0
    store(cell, w, pipeline.coming)
    station.due_slot, station.coming_informed_s = slot + slots_taken(work_s, pipeline.slot_s) - 1, informed_s
    return work_s


@compilable_inline
def end_turn(pipeline: Pipeline, bs: int, slot: int, work_s: float) -> None:
    station = pipeline.stations[bs]
    station.free_slot = slot + slots_taken(work_s, pipeline.slot_s)
    station.turns, station.last_slot = station.turns + 1, slot


@compilable_in_place
def transmit(pipeline: Pipeline, slot: int, precoders: Complexes) -> None:
    """Fill in the precoders that are transmitted in this slot."""
    for bs in range(len(pipeline.stations)):
        station = pipeline.stations[bs]
        if station.due_slot == slot:
            station.informed_s, station.answers = station.coming_informed_s, station.answers + 1
        pipeline.ages_s[slot] += slot * pipeline.slot_s - station.informed_s
    for user in range(len(precoders)):
        is_due = pipeline.stations[pipeline.serving[user]].due_slot == slot
        for m in range(precoders.shape[1]):
            if is_due:
                pipeline.transmitted[user, m] = pipeline.coming[user, m]
            precoders[user, m] = pipeline.transmitted[user, m]
