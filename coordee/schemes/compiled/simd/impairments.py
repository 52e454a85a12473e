"""Algorithm 2's exchange on a backhaul that quantises, delays or loses values. Each SIMD lane has its own ports."""

import math
from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import compilable_in_place
from coordee.model.units import Integers, Reals, Records, records
from coordee.schemes.compiled import exchange
from coordee.schemes.compiled.simd.packing import Packed
from coordee.schemes.compiled.simd.vectors import LANES, aligned, bit, has
from coordee.schemes.protocol.convergence import stall_after, tie_share
from coordee.simulator.ports import Ports, S, begin_draw, compute, end_draw


class Impairments(NamedTuple):
    # [entries, LANES], in the kernel's order and units.
    signal: Reals
    caused: Reals  # K·N entries
    s: Reals  # as the controller has it
    demand: Reals
    prices: Reals  # K·N entries: as each BS has them
    # In the problem's own order and units.
    places: Integers  # each user's place in the kernel's order
    weights: Reals
    noise_w: Reals
    caused_w: Reals  # [K, N]
    feedback: Reals  # [(s, |μ|²), N]
    round_flops: Reals  # [K]
    all_ports: tuple[Ports, ...]
    stalls: Records  # [LANES]
    tie_share: float

    @classmethod
    def of(cls, packed: Packed, ports: Ports, round_flops: list[float]) -> "Impairments":
        problem, users = packed.batch.problem, packed.users
        s = aligned(users)
        s += 1
        return cls(
            signal=aligned(users),
            caused=aligned(problem.cells * users),
            s=s,
            demand=aligned(users),
            prices=aligned(problem.cells * users),
            places=packed.places,
            weights=np.array(problem.weights),
            noise_w=np.array(problem.noise_w),
            caused_w=np.zeros((problem.cells, problem.users)),
            feedback=np.zeros((2, problem.users)),
            round_flops=np.array(round_flops, float),
            all_ports=tuple(ports.twin() for _ in range(LANES)),
            stalls=records(LANES, "highest_g", "rounds_since is_at_start"),
            tie_share=tie_share(packed.batch.options),
        )


@compilable_in_place
def restart(impairments: Impairments, lane: int, draw: int, is_first: bool) -> None:
    if is_first:
        begin_draw(impairments.all_ports[lane], draw)
    exchange.order(impairments.all_ports[lane], exchange.RESTART)
    stall = impairments.stalls[lane]
    stall.highest_g, stall.rounds_since, stall.is_at_start = -math.inf, 0, True


@compilable_in_place
def exchange_values(impairments: Impairments, working: int, fixed_directions: bool) -> None:
    """Steps 1 to 3 in these SIMD lanes: from `signal` and `caused`, fill in `s` and `demand`."""
    (cells, users), stride = impairments.caused_w.shape, len(impairments.signal)
    for lane in range(LANES):
        if not has(working, lane):
            continue
        ports = impairments.all_ports[lane]
        for bs in range(cells):
            for user in range(users):
                impairments.caused_w[bs, user] = (
                    impairments.caused[bs * stride + impairments.places[user], lane] * impairments.noise_w[user]
                )
        exchange.exchange_interference(ports, impairments.caused_w)
        for user in range(users):
            place, noise_w, weight = impairments.places[user], impairments.noise_w[user], impairments.weights[user]
            disturbance_w = (
                impairments.caused_w[ports.serving[user], user] + exchange.from_other_cells_w(ports, user) + noise_w
            )
            signal_w = impairments.signal[place, lane] * noise_w
            impairments.feedback[0, user] = s = 1 + signal_w / disturbance_w
            impairments.feedback[1, user] = mu2 = signal_w / (signal_w + disturbance_w) ** 2
            impairments.demand[place, lane] = (
                weight * s * mu2 * (disturbance_w if fixed_directions else weight * s * noise_w)
            )
        exchange.exchange_feedback(ports, S, impairments.feedback)
        for user in range(users):
            impairments.s[impairments.places[user], lane] = ports.feedback[ports.controller, 0, user]


@compilable_in_place
def stalled(impairments: Impairments, g: Reals, delta: Reals) -> int:
    """Return the SIMD lanes whose inner loop has stalled. The exchange at a start is no round."""
    lanes = 0
    for lane in range(LANES):
        stall = impairments.stalls[lane]
        if stall.is_at_start:
            stall.is_at_start = False
            continue
        stall.highest_g, stall.rounds_since, has_stalled = stall_after(
            stall.highest_g, stall.rounds_since, g[lane], delta[lane]
        )
        if has_stalled:
            lanes |= bit(lane)
    return lanes


@compilable_in_place
def send_orders(impairments: Impairments, going_on: int, settled: int, done: int, eta: Reals) -> None:
    """Step 4: fill in `prices`, or stop. A lane that has settled and goes on is Dinkelbach's, with a new η."""
    (cells, users), stride = impairments.caused_w.shape, len(impairments.signal)
    for lane in range(LANES):
        ports, message = impairments.all_ports[lane], exchange.GO_ON
        if has(done, lane):
            exchange.order(ports, exchange.STOP)
            end_draw(ports)
        if not has(going_on, lane):
            continue
        if has(settled, lane):
            impairments.stalls[lane].highest_g, impairments.stalls[lane].rounds_since = -math.inf, 0
            message = exchange.GO_ON_WITH_ETA if eta[lane] else exchange.GO_ON_AND_KEEP
        exchange.share(ports, S, 2, message)
        for bs in range(cells):
            compute(ports, bs, impairments.round_flops[bs])
            for user in range(users):
                price = impairments.weights[user] * ports.feedback[bs, 0, user] * ports.feedback[bs, 1, user]
                impairments.prices[bs * stride + impairments.places[user], lane] = price * impairments.noise_w[user]
