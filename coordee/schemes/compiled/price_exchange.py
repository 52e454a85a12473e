"""The exchanges of `fast` in the compiled simulator.

With None for the ports, every value is exact and nothing is counted.
"""

from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import compilable, compilable_in_place
from coordee.environment.network import CompiledNetwork, efficiency_of
from coordee.model import pricing
from coordee.model.arrays import assign, put
from coordee.model.beamforming import received
from coordee.model.cell_view import CompiledCell
from coordee.model.units import Complexes, Reals
from coordee.schemes.compiled import exchange as steps
from coordee.schemes.protocol.price_exchange import Limits, controllers_flops
from coordee.simulator.ports import ETA, POWER, PRICE, RATE, Ports, begin_draw, compute, end_draw, rounded


class Values(NamedTuple):
    """What the BSs know in the exchange that is under way. Updated in place."""

    signal_w: Reals  # [N]
    caused_w: Reals  # [K, N]
    from_others_w: Reals  # [N]
    prices: Reals  # [1, N]
    rates: Reals  # [K]
    powers_w: Reals  # [K]


@compilable
def no_values(network: CompiledNetwork) -> Values:
    cells, users = len(network.antennas), len(network.serving)
    return Values(
        signal_w=np.zeros(users),
        caused_w=np.zeros((cells, users)),
        from_others_w=np.zeros(users),
        prices=np.zeros((1, users)),
        rates=np.zeros(cells),
        powers_w=np.zeros(cells),
    )


@compilable_in_place
def begin(ports: Ports | None, draw: int) -> None:
    if ports is not None:
        begin_draw(ports, draw)


@compilable_in_place
def must_stop(count: np.record, limits: Limits) -> bool:
    if count.rounds >= limits.round_limit:
        count.is_cut_short = True
    return bool(count.is_cut_short)


@compilable
def exchange_interference(
    ports: Ports | None, network: CompiledNetwork, cells: list[CompiledCell], w: list[Complexes], values: Values
) -> None:
    """Steps 1 and 2."""
    for bs, cell in enumerate(cells):
        signal_w, caused_w = received(cell, w[bs])
        put(values.signal_w, cell.own, signal_w)
        assign(values.caused_w[bs], caused_w)
        values.powers_w[bs] = pricing.total_power_w(w[bs])
    if ports is None:
        for user in range(len(network.serving)):
            values.from_others_w[user] = 0.0
            for bs in range(len(cells)):
                if bs != network.serving[user]:
                    values.from_others_w[user] += values.caused_w[bs, user]
        return
    for bs, cell in enumerate(cells):
        compute(ports, bs, cell.work[0])
        cell.work[0] = 0.0
    if ports.is_star:
        _round_each(ports, POWER, values.powers_w)
    steps.exchange_interference(ports, values.caused_w)
    for user in range(len(network.serving)):
        values.from_others_w[user] = steps.from_other_cells_w(ports, user)


@compilable
def known_at(values: Values, cell: CompiledCell, bs: int) -> tuple[Reals, Reals, Reals]:
    """Return a BS's own users' signals, the interference that it causes, and that from the other cells."""
    return values.signal_w[cell.own], values.caused_w[bs], values.from_others_w[cell.own]


@compilable_in_place
def exchange_prices(ports: Ports | None, network: CompiledNetwork, values: Values, work: Reals) -> float:
    """Step 3, once `prices` and `rates` are filled in. Return the efficiency that the controller sees."""
    flops = controllers_flops(len(network.antennas), len(network.serving))
    work[-1] += flops
    if ports is not None:
        _round_each(ports, RATE, values.rates)
        if not ports.is_star:
            _round_each(ports, POWER, values.powers_w)
        steps.exchange_feedback(ports, PRICE, values.prices)
        compute(ports, ports.controller, flops)
    rate = power_w = 0.0
    for bs in range(len(values.rates)):
        rate, power_w = rate + values.rates[bs], power_w + values.powers_w[bs]
    return efficiency_of(network, rate, power_w)


@compilable_in_place
def _round_each(ports: Ports, kind: int, of_each_bs: Reals) -> None:
    for bs in range(len(of_each_bs)):
        of_each_bs[bs] = rounded(ports, bs, kind, 0, of_each_bs[bs])


@compilable_in_place
def share(ports: Ports | None, eta: float) -> float:
    """Step 4: pass on the prices and η. Return η as the BSs get it."""
    if ports is None:
        return eta
    steps.share(ports, PRICE, 1, steps.GO_ON)
    return rounded(ports, ports.controller, ETA, 0, eta)


@compilable_in_place
def order(ports: Ports | None, message: int) -> None:
    if ports is not None:
        steps.order(ports, message)
        if message == steps.STOP:
            end_draw(ports)


@compilable
def prices_at(ports: Ports | None, values: Values, bs: int) -> Reals:
    """Return all users' prices, as a BS has them."""
    if ports is None:
        return values.prices[0]
    return ports.feedback[bs, 0]
