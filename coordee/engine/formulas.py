"""What a lock-step protocol in a star sends, and how long it takes, by formula. That is quicker than any wire."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.links import Backhaul, arrival_s, transmission
from coordee.engine.forms import Counts
from coordee.model.units import Integers
from coordee.settings.options import Options


class Hop(NamedTuple):
    """One message on each BS's link, up or down."""

    reals: Integers  # [K]
    bits: Integers


class Pass(NamedTuple):
    """Hops that follow one another on each link. The controller waits for every BS before the next pass."""

    times: Integers | int  # for each draw, or for all
    hops: Sequence[Hop]


def totals(options: Options, passes: Sequence[Pass]) -> Counts:
    backhaul = Backhaul(options)
    links = [backhaul.link(CONTROLLER, bs) for bs in range(len(passes[0].hops[0].bits))]
    header_bits = sum(8 * link.header_bytes for link in links)
    counts: Counts = {}
    for times, hops in passes:
        clocks_s = np.zeros(len(links))
        for hop in hops:
            for bs, link in enumerate(links):
                _, sent_s = transmission(link, int(hop.bits[bs]), clocks_s[bs], free_s=0.0, is_resent=False)
                clocks_s[bs] = arrival_s(link, sent_s, jitter=0.0, previous_s=0.0)
        bits = sum(int(hop.bits.sum()) for hop in hops)
        once = {
            "signalling_messages": len(hops) * len(links),
            "signalling_reals": sum(int(hop.reals.sum()) for hop in hops),
            "signalling_bits": bits,
            "signalling_bits_with_headers": bits + len(hops) * header_bits,
            "coordination_time_s": clocks_s.max(),
        }
        counts = {name: np.add(counts.get(name, 0), np.multiply(times, amount)) for name, amount in once.items()}
    return counts
