"""The controller's loops around `rounds`, with one job in each SIMD lane. A lane that finishes takes the next job.

This writes again the order of the steps in schemes/paper.py, paper_variants.py and protocol/convergence.py, whose rules
it calls for every decision. tests/simulator/test_kernels.py checks that the two agree.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import compilable_in_place, compilable_inline, compiled
from coordee.model.units import Integers, Reals, Records
from coordee.schemes import paper
from coordee.schemes.compiled.simd import impairments, rounds
from coordee.schemes.compiled.simd import vectors as lanes
from coordee.schemes.compiled.simd.impairments import Impairments
from coordee.schemes.compiled.simd.jobs import BISECTION, DINKELBACH, ONE_ETA, Jobs, Sizes, no_results
from coordee.schemes.compiled.simd.vectors import LANES, aligned, bit, has, scratch, vectors
from coordee.schemes.paper_variants import dinkelbach_eta
from coordee.schemes.protocol.convergence import g_of, has_converged, is_worth_keeping

# Rows of Workspace.state. Each is a whole vector, and so no field of a record.
_ETA, _PA_INEFFICIENCY, _DELTA, _LAST_G, _RATE, _POWER, _ROUNDS_LEFT, _LOW, _HIGH = _STATE = range(9)
_CONTINUE, _RESTART, _DONE = range(3)
_FIXED_SIZE_ANTENNAS, _FIXED_SIZE_USERS = 4, 12


class Workspace(NamedTuple):
    """The kernel's working arrays. Each is [entries, LANES]."""

    channels: Reals
    weights: Reals
    limits_w: Reals
    directions: Reals
    scales: Reals
    multipliers: Reals
    state: Reals
    job: Integers  # [LANES]


Kernel = Callable[[Jobs, Workspace, Sizes, int, bool, Impairments | None, Records], None]


def run(jobs: Jobs, sizes: Sizes, outer_loop: int, fixed_directions: bool, links: Impairments | None) -> Records:
    """Return each job's results. With `links`, the exchanges cross a backhaul."""
    cells, per_cell, antennas = sizes
    users = cells * per_cell
    workspace = Workspace(
        channels=aligned(jobs.channels.shape[1]),
        weights=aligned(users),
        limits_w=aligned(cells),
        directions=aligned(2 * users * antennas),
        scales=aligned(users),
        multipliers=aligned(cells),
        state=aligned(len(_STATE)),
        job=np.zeros(LANES, np.int64),
    )
    results = no_results(len(jobs.draw))
    is_small = antennas <= _FIXED_SIZE_ANTENNAS and users <= _FIXED_SIZE_USERS and not fixed_directions
    _kernel_for(*(sizes if is_small else (0, 0, 0)))(
        jobs, workspace, sizes, outer_loop, fixed_directions, links, results
    )
    return results


@compilable_in_place
def _load(jobs: Jobs, workspace: Workspace, lane: int, outer_loop: int) -> None:
    draw, constants, state = jobs.draw[workspace.job[lane]], jobs.constants[workspace.job[lane]], workspace.state
    for entry in range(len(workspace.channels)):
        workspace.channels[entry, lane] = jobs.channels[draw, entry]
    for user in range(len(workspace.weights)):
        workspace.weights[user, lane] = jobs.weights[draw, user]
    for cell in range(len(workspace.limits_w)):
        workspace.limits_w[cell, lane], workspace.multipliers[cell, lane] = jobs.limits_w[draw, cell], 0.0
    low, high = paper.first_bracket(constants.eta)
    state[_LOW, lane], state[_HIGH, lane] = low, high
    state[_ETA, lane] = paper.next_eta(low, high) if outer_loop == BISECTION else constants.eta
    state[_ROUNDS_LEFT, lane] = constants.round_limit
    state[_DELTA, lane], state[_PA_INEFFICIENCY, lane] = constants.delta, constants.pa_inefficiency


@compilable_in_place
def _restart(jobs: Jobs, workspace: Workspace, lane: int) -> None:
    job, state, power_w = workspace.job[lane], workspace.state, 0.0
    is_warm = paper.starts_warm(jobs.constants[job].warm_start != 0, state[_LOW, lane])
    entries = len(workspace.directions) // len(workspace.scales)
    for user in range(len(workspace.scales)):
        workspace.scales[user, lane] = 1.0 if is_warm else jobs.start_scales[job, user]
        power_w += 0.0 if is_warm else jobs.start_scales[job, user]
        for entry in range(entries * user, entries * (user + 1)):
            workspace.directions[entry, lane] = (
                jobs.best_precoders[job, entry] if is_warm else jobs.start_directions[job, entry]
            )
            power_w += jobs.best_precoders[job, entry] ** 2 if is_warm else 0.0
    state[_POWER, lane] = power_w


@compilable_inline
def _g_in(state: Reals, lane: int) -> float:
    return g_of(state[_RATE, lane], state[_POWER, lane], state[_ETA, lane], state[_PA_INEFFICIENCY, lane])


@compilable_inline
def _evaluate(state: Reals) -> tuple[int, int]:
    """Bring G up to date.

    Return the SIMD lanes that pass step 5 of Algorithm 2, and those that have failed or have no rounds left.
    """
    settled = failed = 0
    for lane in range(LANES):
        previous, g = state[_LAST_G, lane], _g_in(state, lane)
        state[_LAST_G, lane] = g
        settled |= int(paper.has_settled(g, previous, state[_DELTA, lane])) << lane
        failed |= int(math.isnan(g) | (state[_ROUNDS_LEFT, lane] <= 0)) << lane
    return settled, failed


@compilable_in_place
def _keep_if_best(jobs: Jobs, workspace: Workspace, lane: int, results: Records, tie_share: float) -> float:
    """Return the efficiency of the W in use."""
    job, antennas = workspace.job[lane], len(workspace.directions) // len(workspace.scales) // 2
    constants, result = jobs.constants[job], results[job]
    rate, power_w = workspace.state[_RATE, lane], workspace.state[_POWER, lane]
    efficiency = rate / (constants.pa_inefficiency * power_w + constants.idle_power_w)
    if is_worth_keeping(efficiency, result.efficiency, tie_share):
        for user in range(len(workspace.scales)):
            amplitude = math.sqrt(workspace.scales[user, lane])
            for entry in range(2 * antennas * user, 2 * antennas * (user + 1)):
                jobs.best_precoders[job, entry] = amplitude * workspace.directions[entry, lane]
        if efficiency > result.efficiency:
            result.sum_rate, result.power_w, result.efficiency = rate, power_w, efficiency
    return efficiency


@compilable_in_place
def _end_inner_loop(
    jobs: Jobs, workspace: Workspace, lane: int, results: Records, efficiency: float, outer_loop: int
) -> int:
    """Do what the controller does once G has settled, and return what the lane does next."""
    constants, result, state = jobs.constants[workspace.job[lane]], results[workspace.job[lane]], workspace.state
    g, eta = state[_LAST_G, lane], state[_ETA, lane]
    if state[_ROUNDS_LEFT, lane] <= 0 or not math.isfinite(g):
        result.sum_rate = math.nan
        return _DONE
    result.rounds = int(constants.round_limit - state[_ROUNDS_LEFT, lane])

    if outer_loop == DINKELBACH:
        if result.outer_steps and has_converged(efficiency, eta, constants.epsilon):
            return _DONE
        result.outer_steps += 1
        state[_ETA, lane] = dinkelbach_eta(efficiency)
        state[_LAST_G, lane] = _g_in(state, lane)
        return _CONTINUE

    result.outer_steps += 1
    low, high = paper.narrowed(state[_LOW, lane], state[_HIGH, lane], eta, paper.f_of(g, eta, constants.idle_power_w))
    if outer_loop == ONE_ETA or paper.is_narrow(low, high, constants.epsilon):
        return _DONE
    state[_LOW, lane], state[_HIGH, lane], state[_ETA, lane] = low, high, paper.next_eta(low, high)
    state[_ROUNDS_LEFT, lane] += 1  # the update that the restart overwrites is no round
    return _RESTART


@cache
def _kernel_for(fixed_cells: int, fixed_per_cell: int, fixed_antennas: int) -> Kernel:
    """Return the kernel with these sizes compiled in, or one for any sizes if they are 0."""

    @compiled("Algorithm 2", in_place=True)
    def kernel(
        jobs: Jobs,
        workspace: Workspace,
        sizes: Sizes,
        outer_loop: int,
        fixed_directions: bool,
        links: Impairments | None,
        results: Records,
    ) -> None:
        if fixed_cells:
            sizes, fixed_directions = (int(fixed_cells), int(fixed_per_cell), int(fixed_antennas)), False
        cells, per_cell, antennas = sizes
        users, square = cells * per_cell, 2 * antennas * antennas
        room = (scratch(square), scratch(square), scratch(2 * antennas), scratch(2 * users))
        prices, demand = scratch(users), scratch(users)
        h_x_scale = h, x, scales = vectors(workspace.channels), vectors(workspace.directions), vectors(workspace.scales)
        weights, limits_w = vectors(workspace.weights), vectors(workspace.limits_w)
        multipliers, state = vectors(workspace.multipliers), vectors(workspace.state)
        tie_share = 1.0
        if links is not None:
            tie_share = links.tie_share

        next_job, working = 0, 0  # this and the next two are sets of lanes
        free = restarting = lanes.EVERY_LANE
        while True:
            if restarting:
                for lane in range(LANES):
                    if has(free, lane) and next_job < len(results):
                        workspace.job[lane], next_job, working = next_job, next_job + 1, working | bit(lane)
                        _load(jobs, workspace, lane, outer_loop)
                    if has(restarting & working, lane):
                        _restart(jobs, workspace, lane)
                        if links is not None:
                            impairments.restart(links, lane, jobs.draw[workspace.job[lane]], has(free, lane))
                if not working:
                    return
            at_start, free, restarting = restarting, 0, 0

            if links is None:
                state[_RATE] = rounds.exchange(sizes, h, x, scales, weights, prices, demand, fixed_directions)
            else:
                rounds.radiate(sizes, h, x, scales, vectors(links.signal), vectors(links.caused))
                impairments.exchange_values(links, working, fixed_directions)
                state[_RATE] = rounds.sum_rate(users, weights, vectors(links.s))
            settled, failed = _evaluate(workspace.state)
            # The exchange at a start is no round, but Dinkelbach's method takes its first η from it.
            settled = settled | at_start if outer_loop == DINKELBACH else settled & ~at_start
            settled = working & (settled | failed)
            if links is not None:
                settled |= working & impairments.stalled(links, workspace.state[_LAST_G], workspace.state[_DELTA])
            if settled:
                for lane in range(LANES):
                    if has(settled, lane):
                        efficiency = _keep_if_best(jobs, workspace, lane, results, tie_share)
                        step = _end_inner_loop(jobs, workspace, lane, results, efficiency, outer_loop)
                        if step != _CONTINUE:
                            restarting |= bit(lane)
                        if step == _DONE:
                            free |= bit(lane)
                working &= ~free
            if links is not None:
                impairments.send_orders(links, working & ~restarting, settled, free, workspace.state[_ETA])

            power_w, watt_price = lanes.splat(0.0), state[_ETA] * state[_PA_INEFFICIENCY]
            for cell in range(cells):
                if links is not None:
                    prices, demand = vectors(links.prices[cell * users :]), vectors(links.demand)
                terms = (sizes, cell, h_x_scale, prices, demand, watt_price, limits_w[cell])
                if fixed_directions:
                    power_w += rounds.update_powers(*terms, room[3])
                else:
                    spent_w, multipliers[cell] = rounds.update_precoders(*terms, multipliers[cell], room)
                    power_w += spent_w
            state[_POWER] = power_w
            state[_ROUNDS_LEFT] = state[_ROUNDS_LEFT] - 1.0

    return kernel
