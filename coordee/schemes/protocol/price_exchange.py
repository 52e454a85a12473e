"""The messages of `fast`: their fields, quantisers and cost."""

import math
from typing import Any, NamedTuple

from coordee.backhaul.fields import Field
from coordee.backhaul.quantiser import LogScale
from coordee.backhaul.ranges import Quantisers
from coordee.compiling.marks import compilable_inline
from coordee.environment.network import Network
from coordee.model import flops
from coordee.runtime.budget import RoundCost
from coordee.runtime.node import Controller
from coordee.schemes.protocol import exchange
from coordee.settings.options import Options

_STEPS_OF_A_START = 9  # a start takes more flops than a round


def messages(network: Network, is_star: bool = True) -> exchange.Messages:
    number, flag, has_min_rates = Field.NUMBER, Field.FLAG, network.min_rate_bit_per_s is not None
    return exchange.messages(
        is_star,
        feedback=["price"],
        report={"rate": number} | ({"floor_share": number} if has_min_rates else {"trapped": flag}),
        go_on={"eta": number, "keep": flag} | ({"damp": flag} if has_min_rates else {}),
        retreat={"retreat": flag},
        restart={"restart": flag, "keep": flag},
        stop={"stop": flag, "keep": flag},
    )


class Limits(NamedTuple):
    """The options of the same names."""

    tolerance: float
    slack: float
    round_limit: int

    @classmethod
    def of(cls, options: Options) -> "Limits":
        return cls(options.tolerance, options.slack, options.round_limit)


@compilable_inline
def controllers_flops(cells: int, users: int) -> int:
    """Return the work of adding up one exchange's interference, rates and powers."""
    return cells * (users + 2)


def efficiency_reported(node: Controller, reports: list[dict[str, Any]]) -> float:
    network = node.network
    node.compute(controllers_flops(network.cells, network.users))
    return network.efficiency(sum(report["rate"] for report in reports), sum(report["power"] for report in reports))


def _control_bits(bits: int | None) -> int:
    """Return the bits of a rate, power or η. The controller compares efficiencies, so it needs finer values."""
    return 64 if bits is None else min(max(bits + 4, 9), 64)


def scales(network: Network, bits: int) -> dict[str, LogScale]:
    snr, fine = network.snr_ceiling, _control_bits(bits)
    top_weight = float(network.weights.max()) or 1.0
    top_price = top_weight / network.noise_w.min() * min(1.0, snr)
    top_rate = top_weight * math.log1p(snr) * max(map(len, network.users_of)) * (network.streams or 1)
    top_eta = top_rate * network.cells / network.idle_power_w
    idle_share_w = network.idle_power_w / network.cells / network.pa_inefficiency
    # Where static power is far below the limits, the best powers are too, and rates and η lie far below their tops.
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
    at_most = dict.fromkeys(["rate", "power", "eta"], _control_bits(options.bits))
    work = [_STEPS_OF_A_START * flops.water_filling(*network.sizes_at(bs)) for bs in range(network.cells)]
    return exchange.round_cost(network, options, messages(network), work, at_most)
