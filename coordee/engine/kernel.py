"""The controller's loops around `rounds`, one job a lane. A lane that finishes takes the next job."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from coordee.compiling.marks import compilable_in_place, compiled
from coordee.engine import rounds, wired
from coordee.engine.lanes import LANES, aligned, as_bits, magnitude, scratch, splat, vectors
from coordee.model.units import Integers, Reals

BISECTION, ONE_ETA, DINKELBACH = range(3)
# Columns of Jobs.constants. For BISECTION, ETA is the top of the bracket.
XI, IDLE_W, ETA, DELTA, EPSILON, ROUND_LIMIT = range(6)
# Columns of the results. SUM_RATE is NaN for a job that the engine gave up on.
SUM_RATE, POWER_W, EFFICIENCY, OUTER_STEPS, ROUNDS = range(5)
# Rows of Memory.state.
_ETA, _WATT_PRICE, _DELTA, _LAST_G, _RATE, _POWER, _ROUNDS_LEFT, _LOW, _HIGH = range(9)
_CONTINUE, _RESTART, _DONE = range(3)
_FIXED_SIZE_ANTENNAS, _FIXED_SIZE_USERS = 4, 12


class Jobs(NamedTuple):
    channels: Reals  # [draws, K·M·N·2]
    draw: Integers  # [jobs], a row of `channels`, `weights` and `limits_w`
    weights: Reals  # [draws, N]
    limits_w: Reals  # [draws, K]
    start_beams: Reals  # [jobs, N·M·2]
    start_scales: Reals  # [jobs, N]
    constants: Reals  # [jobs, XI to ROUND_LIMIT]
    best_beams: Reals  # [jobs, N·M·2], filled with the answers


class Memory(NamedTuple):
    """Each array is [entries, LANES]."""

    channels: Reals
    weights: Reals
    limits_w: Reals
    beams: Reals
    scales: Reals
    multipliers: Reals
    state: Reals
    job: Integers  # [LANES]


def run(jobs: Jobs, sizes: tuple[int, int, int], mode: int, fixed_beams: bool, wires: Any = None) -> Reals:
    """Return a row of results for each job. `sizes` is cells, users a cell and antennas.

    With `wires`, a `wired.Wired`, the exchanges cross a backhaul.
    """
    cells, per_cell, antennas = sizes
    users = cells * per_cell
    lengths = (jobs.channels.shape[1], users, cells, 2 * users * antennas, users, cells, _HIGH + 1)
    memory = Memory._make([*map(aligned, lengths), np.zeros(LANES, np.int64)])
    results = np.zeros((len(jobs.draw), ROUNDS + 1))
    results[:, EFFICIENCY] = -1
    small = antennas <= _FIXED_SIZE_ANTENNAS and users <= _FIXED_SIZE_USERS and not fixed_beams
    _compiled(*(sizes if small else (0, 0, 0)))(jobs, memory, sizes, mode, fixed_beams, wires, results)
    return results


@compilable_in_place
def _load(jobs: Jobs, memory: Memory, lane: int, job: int, mode: int) -> None:
    draw, state = jobs.draw[job], memory.state
    for entry in range(len(memory.channels)):
        memory.channels[entry, lane] = jobs.channels[draw, entry]
    for user in range(len(memory.weights)):
        memory.weights[user, lane] = jobs.weights[draw, user]
    for cell in range(len(memory.limits_w)):
        memory.limits_w[cell, lane], memory.multipliers[cell, lane] = jobs.limits_w[draw, cell], 0.0
    state[_LOW, lane], state[_HIGH, lane] = 0.0, jobs.constants[job, ETA]
    state[_ETA, lane] = jobs.constants[job, ETA] / (2 if mode == BISECTION else 1)
    state[_ROUNDS_LEFT, lane] = jobs.constants[job, ROUND_LIMIT]
    # Dinkelbach's first η is the start's efficiency, so its first exchange must be looked at.
    state[_DELTA, lane] = math.inf if mode == DINKELBACH else jobs.constants[job, DELTA]


@compilable_in_place
def _restart(jobs: Jobs, memory: Memory, lane: int, job: int) -> None:
    state, power_w = memory.state, 0.0
    for entry in range(len(memory.beams)):
        memory.beams[entry, lane] = jobs.start_beams[job, entry]
    for user in range(len(memory.scales)):
        memory.scales[user, lane] = jobs.start_scales[job, user]
        power_w += jobs.start_scales[job, user]
    state[_POWER, lane], state[_LAST_G, lane] = power_w, 1e300
    state[_WATT_PRICE, lane] = state[_ETA, lane] * jobs.constants[job, XI]


@compilable_in_place
def _efficiency(constants: Reals, state: Reals, lane: int, job: int) -> float:
    return state[_RATE, lane] / (constants[job, XI] * state[_POWER, lane] + constants[job, IDLE_W])


@compilable_in_place
def _end_inner_loop(constants: Reals, state: Reals, lane: int, job: int, mode: int, results: Reals) -> int:
    """Do what the controller does once G has settled, and return what the lane does next."""
    rate, power_w, g, eta = state[_RATE, lane], state[_POWER, lane], state[_LAST_G, lane], state[_ETA, lane]
    if state[_ROUNDS_LEFT, lane] <= 0 or not math.isfinite(g):
        results[job, SUM_RATE] = math.nan
        return _DONE
    efficiency = _efficiency(constants, state, lane, job)
    if efficiency > results[job, EFFICIENCY]:
        results[job, SUM_RATE], results[job, POWER_W], results[job, EFFICIENCY] = rate, power_w, efficiency
    results[job, ROUNDS] = constants[job, ROUND_LIMIT] - state[_ROUNDS_LEFT, lane]

    if mode == DINKELBACH:
        if results[job, OUTER_STEPS] and efficiency - eta <= constants[job, EPSILON]:
            return _DONE
        results[job, OUTER_STEPS] += 1
        state[_ETA, lane], state[_WATT_PRICE, lane] = efficiency, efficiency * constants[job, XI]
        state[_LAST_G, lane] = rate - state[_WATT_PRICE, lane] * power_w
        state[_DELTA, lane] = constants[job, DELTA]
        return _CONTINUE

    results[job, OUTER_STEPS] += 1
    state[_HIGH if g - eta * constants[job, IDLE_W] <= 0 else _LOW, lane] = eta
    low, high = state[_LOW, lane], state[_HIGH, lane]
    state[_ETA, lane] = middle = (low + high) / 2
    if mode == ONE_ETA or high - low <= constants[job, EPSILON] or not low < middle < high:
        return _DONE
    state[_ROUNDS_LEFT, lane] += 1  # the update that the restart overwrites is no round
    return _RESTART


@cache
def _compiled(fixed_cells: int, fixed_per_cell: int, fixed_antennas: int) -> Any:
    """Return the kernel with these sizes compiled in, or one for any sizes if they are 0."""

    def kernel(
        jobs: Jobs, memory: Memory, given: Any, mode: int, fixed_beams: bool, wires: Any, results: Reals
    ) -> None:
        sizes = given
        if fixed_cells:
            sizes, fixed_beams = (fixed_cells + 0, fixed_per_cell + 0, fixed_antennas + 0), False
        cells, per_cell, antennas = sizes
        users, square = cells * per_cell, 2 * antennas * antennas
        room = (scratch(square), scratch(square), scratch(2 * antennas), scratch(2 * users))
        prices, demand = scratch(users), scratch(users)
        beams = h, x, scales = vectors(memory.channels), vectors(memory.beams), vectors(memory.scales)
        weights, limits_w = vectors(memory.weights), vectors(memory.limits_w)
        multipliers, state = vectors(memory.multipliers), vectors(memory.state)

        next_job, busy = 0, 0
        refill = restart = (1 << LANES) - 1  # these hold a bit for each lane
        while True:
            if restart:
                for lane in range(LANES):
                    if refill >> lane & 1 and next_job < len(results):
                        memory.job[lane], next_job, busy = next_job, next_job + 1, busy | 1 << lane
                        _load(jobs, memory, lane, memory.job[lane], mode)
                    if (restart & busy) >> lane & 1:
                        _restart(jobs, memory, lane, memory.job[lane])
                        if wires is not None:
                            wired.restart(wires, lane, jobs.draw[memory.job[lane]], refill >> lane & 1 == 1)
                if not busy:
                    return
            refill = restart = 0

            if wires is None:
                state[_RATE] = rounds.exchange(sizes, h, x, scales, weights, prices, demand, fixed_beams)
            else:
                rounds.radiate(sizes, h, x, scales, vectors(wires.signal), vectors(wires.caused))
                wired.trade(wires, busy, fixed_beams)
                state[_RATE] = rounds.sum_rate(users, weights, vectors(wires.s))
            g = state[_RATE] - state[_WATT_PRICE] * state[_POWER]
            moving = (magnitude(g - state[_LAST_G]) > state[_DELTA]) & (state[_ROUNDS_LEFT] > 0.0)
            state[_LAST_G] = g
            settled = busy & ~as_bits(moving)
            if wires is not None:
                settled |= busy & wired.stalled_lanes(wires, memory.state[_LAST_G], memory.state[_DELTA])
            if settled:
                for lane in range(LANES):
                    if settled >> lane & 1:
                        job = memory.job[lane]
                        best = results[job, EFFICIENCY]
                        if wires is not None:
                            best *= wires.tie
                        step = _end_inner_loop(jobs.constants, memory.state, lane, job, mode, results)
                        for user in range(users if _efficiency(jobs.constants, memory.state, lane, job) > best else 0):
                            amplitude = math.sqrt(memory.scales[user, lane])
                            for entry in range(2 * antennas * user, 2 * antennas * (user + 1)):
                                jobs.best_beams[job, entry] = amplitude * memory.beams[entry, lane]
                        restart |= (step != _CONTINUE) << lane
                        refill |= (step == _DONE) << lane
                busy &= ~refill
            if wires is not None:
                wired.answer(wires, memory.job, busy & ~restart, settled, refill, memory.state[_ETA])

            power_w = splat(0.0)
            for cell in range(cells):
                if wires is not None:
                    prices, demand = vectors(wires.prices[cell * users :]), vectors(wires.demand)
                terms = (sizes, cell, beams, prices, demand, state[_WATT_PRICE], limits_w[cell])
                if fixed_beams:
                    power_w += rounds.update_powers(*terms, room[3])
                else:
                    spent_w, multipliers[cell] = rounds.update_beams(*terms, multipliers[cell], room)
                    power_w += spent_w
            state[_POWER] = power_w
            state[_ROUNDS_LEFT] = state[_ROUNDS_LEFT] - 1.0

    return compiled("Algorithm 2", in_place=True)(kernel)
