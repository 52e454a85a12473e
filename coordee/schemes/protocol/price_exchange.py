"""The messages of `fast`: their quantisers and cost, and how the engine carries them.

The engine's functions also take None for the wire. Then every value is exact, and nothing is counted.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from coordee.backhaul.quantiser import LogScale
from coordee.backhaul.ranges import Quantisers
from coordee.compiling.marks import compilable, compilable_in_place
from coordee.engine import exchange as steps
from coordee.engine import wire as wires
from coordee.engine.forms import Batch, Counts, Solved
from coordee.engine.wire import ETA, POWER, PRICE, RATE, Control, Wire, bits_of, rounded
from coordee.model import pricing
from coordee.model.arrays import assign, put
from coordee.model.beams import received
from coordee.model.cell_view import CompiledCell
from coordee.model.units import Complexes, Reals, Records, records
from coordee.runtime.budget import RoundCost
from coordee.schemes.protocol import exchange
from coordee.settings.options import Options
from coordee.world.network import CompiledNetwork, Network, efficiency_of

_ROUNDS_DRAWN_AHEAD = 200  # under loss or jitter, a longer run passes its messages after all


class Limits(NamedTuple):
    """The options of the same names."""

    tolerance: float
    slack: float
    round_limit: int

    @classmethod
    def of(cls, options: Options) -> "Limits":
        return cls(options.tolerance, options.slack, options.round_limit)


def efficiency_reported(network: Network, reports: list[dict[str, Any]]) -> float:
    return network.efficiency(sum(report["rate"] for report in reports), sum(report["power"] for report in reports))


def _control_bits(bits: int | None) -> int:
    """The controller compares efficiencies, so it needs finer values than the BSs do."""
    return 64 if bits is None else min(max(bits + 4, 9), 64)


def scales(network: Network, bits: int) -> dict[str, LogScale]:
    snr, fine = network.snr_ceiling, _control_bits(bits)
    top_weight = float(network.weights.max()) or 1.0
    top_price = top_weight / network.noise_w.min() * min(1.0, snr)
    top_rate = top_weight * math.log1p(snr) * max(map(len, network.users_of)) * (network.streams or 1)
    top_eta = top_rate * network.cells / network.idle_power_w
    idle_share_w = network.idle_power_w / network.cells / network.pa_inefficiency
    # Where idle power is far below the limits, the best powers are too, and rates and η lie far below their tops.
    reach = min(1.0, max(3 * idle_share_w / (float(network.power_max_w.max()) or 1.0), 1e-12))
    boost = 1.0 if network.min_rate_bit_per_s is None else 1e3
    return {
        "interference": exchange.interference_scale(network, bits),
        "price": LogScale(bits, 0.0, top_price / max(100.0, snr / 10), boost * top_price),
        "rate": LogScale(fine, 0.0, top_rate / 30 * reach, top_rate),
        "power": LogScale(fine - 1, 0.0, idle_share_w, float(network.power_max_w.max())),
        "eta": LogScale(fine - 2, 0.0, top_eta / 300 * reach, top_eta),
    }


QUANTISERS = Quantisers(scales, follow_snr=True)


def round_cost(network: Network, options: Options) -> RoundCost:
    cost = exchange.exchange_cost(network, options, kinds=1)
    control_bits = 3 * _control_bits(options.bits) + 2  # rate, power, η and two flags
    if network.min_rate_bit_per_s is not None:
        control_bits += 64  # the share of the floors
    return cost._replace(bits=cost.bits + control_bits * network.cells, stop_bits=2 * network.cells)


# On the engine


class Values(NamedTuple):
    """What the BSs know in the exchange that is under way. Updated in place."""

    signal_w: Reals  # [N]
    caused_w: Reals  # [K, N]
    from_others_w: Reals  # [N]
    prices: Reals  # [1, N]
    rates: Reals  # [K]
    powers_w: Reals  # [K]


def wire_for(batch: Batch) -> Wire:
    return wires.wire_for(batch, QUANTISERS, wires.chances(batch, 2 * (batch.problem.cells + 1) * _ROUNDS_DRAWN_AHEAD))


def no_counts(draws: int) -> Records:
    return records(draws, "", "outer_steps rounds is_cut_short")


def solved(wire: Wire, precoders: Complexes, counts: Records) -> Solved:
    precoders[wire.totals["ran_out"] != 0] = np.nan
    own: Counts = {
        "outer_steps": counts["outer_steps"],
        "rounds": counts["rounds"],
        "converged": counts["is_cut_short"] == 0,
    }
    return Solved(precoders, own | wire.counts())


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
def begin(wire: Wire | None, draw: int) -> None:
    if wire is not None:
        wires.begin_draw(wire, draw)


@compilable_in_place
def must_stop(count: np.record, limits: Limits) -> bool:
    if count.rounds >= limits.round_limit:
        count.is_cut_short = True
    return bool(count.is_cut_short)


@compilable
def trade_interference(
    wire: Wire | None, network: CompiledNetwork, cells: list[CompiledCell], w: list[Complexes], values: Values
) -> None:
    """Steps 1 and 2."""
    for bs, cell in enumerate(cells):
        signal_w, caused_w = received(cell, w[bs])
        put(values.signal_w, cell.own, signal_w)
        assign(values.caused_w[bs], caused_w)
        values.powers_w[bs] = pricing.total_power_w(w[bs])
    if wire is None:
        for user in range(len(network.serving)):
            values.from_others_w[user] = 0.0
            for bs in range(len(cells)):
                if bs != network.serving[user]:
                    values.from_others_w[user] += values.caused_w[bs, user]
        return
    if wire.is_star:
        _round_each(wire, POWER, values.powers_w)
    power = Control(reals=1, bits=bits_of(wire, POWER), is_quantised=True, must_resend=True)
    steps.trade_interference(wire, values.caused_w, power)
    for user in range(len(network.serving)):
        values.from_others_w[user] = steps.from_other_cells_w(wire, user)


@compilable
def known_at(values: Values, cell: CompiledCell, bs: int) -> tuple[Reals, Reals, Reals]:
    """Return a BS's own users' signals, the interference that it causes, and that from the other cells."""
    return values.signal_w[cell.own], values.caused_w[bs], values.from_others_w[cell.own]


@compilable_in_place
def trade_prices(wire: Wire | None, network: CompiledNetwork, values: Values, further_bits: int) -> float:
    """Step 3, once `prices` and `rates` are filled in. Return the efficiency that the controller sees."""
    if wire is not None:
        _round_each(wire, RATE, values.rates)
        reals, bits = 2, bits_of(wire, RATE) + further_bits  # the rate, and a flag or the share of the floors
        if not wire.is_star:
            _round_each(wire, POWER, values.powers_w)
            reals, bits = reals + 1, bits + bits_of(wire, POWER)
        steps.trade_feedback(wire, PRICE, values.prices, 0, Control(reals, bits, is_quantised=True, must_resend=True))
    rate = power_w = 0.0
    for bs in range(len(values.rates)):
        rate, power_w = rate + values.rates[bs], power_w + values.powers_w[bs]
    return efficiency_of(network, rate, power_w)


@compilable_in_place
def _round_each(wire: Wire, kind: int, of_each_bs: Reals) -> None:
    for bs in range(len(of_each_bs)):
        of_each_bs[bs] = rounded(wire, bs, kind, 0, of_each_bs[bs])


@compilable_in_place
def share(wire: Wire | None, eta: float, flags: int) -> float:
    """Step 4: pass on the prices, η and so many flags. Return η as the BSs get it."""
    if wire is None:
        return eta
    steps.share(wire, PRICE, 1, Control(1 + flags, bits_of(wire, ETA) + flags, is_quantised=True, must_resend=True))
    return rounded(wire, wire.controller, ETA, 0, eta)


@compilable_in_place
def order(wire: Wire | None, flags: int) -> None:
    if wire is not None:
        steps.order(wire, Control(reals=flags, bits=flags, is_quantised=False, must_resend=True))


@compilable
def prices_at(wire: Wire | None, values: Values, bs: int) -> Reals:
    """Return all users' prices, as a BS has them."""
    if wire is None:
        return values.prices[0]
    return wire.feedback[bs, 0]
