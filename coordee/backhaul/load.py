"""What the links carried in a run in time, and how that compares with what they were offered."""

import operator
from typing import NamedTuple

import numpy as np

from coordee.backhaul.links import Backhaul
from coordee.compiling.marks import compilable_inline
from coordee.model.units import Reals
from coordee.world.timeline import SLOT_ROUNDING, Timeline


class Window(NamedTuple):
    """When a run's scored slots begin and end. Both are 0 for a still run."""

    scored_from_s: float
    ends_s: float

    @classmethod
    def of(cls, timeline: Timeline | None) -> "Window":
        if timeline is None:
            return cls(0.0, 0.0)
        # A clock that shows the first scored slot may be short of it by rounding.
        return cls((timeline.warmup_slots - SLOT_ROUNDING) * timeline.slot_s, timeline.duration_s)


class Bits(NamedTuple):
    """Bits with headers."""

    carried: float
    carried_when_scored: float
    offered_when_scored: float


@compilable_inline
def bits_in(window: Window, bits: int, ready_s: float, leaves_s: float, sent_s: float) -> Bits:
    """Return what a message adds to its link. It was handed over at `ready_s`, and occupied the link until `sent_s`."""
    before_end = _share_before(window.ends_s, leaves_s, sent_s)
    before_scoring = _share_before(window.scored_from_s, leaves_s, sent_s)
    offered = float(bits) if ready_s >= window.scored_from_s else 0.0
    return Bits(bits * before_end, bits * (before_end - before_scoring), offered)


@compilable_inline
def _share_before(time_s: float, leaves_s: float, sent_s: float) -> float:
    if sent_s <= time_s:
        return 1.0
    return (time_s - leaves_s) / (sent_s - leaves_s) if leaves_s < time_s else 0.0


def rates(timeline: Timeline, by_link: Reals, link_rates_bit_per_s: Reals) -> dict[str, float]:
    """Return the summary's keys, from each link's `Bits` [links, 3]."""
    carried, carried_when_scored, offered_when_scored = np.reshape(by_link, (-1, len(Bits._fields))).T
    scored_s = (timeline.slots - timeline.warmup_slots) * timeline.slot_s
    return {
        "signalling_bit_per_s": float(carried.sum() / timeline.duration_s),
        "steady_bit_per_s": float(carried_when_scored.sum() / scored_s),
        "busiest_link_load": float(np.max(offered_when_scored / scored_s / link_rates_bit_per_s, initial=0.0)),
    }


class Meter:
    """Adds messages up, link by link."""

    def __init__(self, backhaul: Backhaul, timeline: Timeline) -> None:
        self._backhaul, self._timeline, self._window = backhaul, timeline, Window.of(timeline)
        self._by_link: dict[tuple[int, int], Bits] = {}

    def add(
        self, sender: int, receiver: int, payload_bits: int, ready_s: float, leaves_s: float, sent_s: float
    ) -> None:
        bits = payload_bits + 8 * self._backhaul.link(sender, receiver).header_bytes
        so_far = self._by_link.get((sender, receiver), (0.0, 0.0, 0.0))
        added = bits_in(self._window, bits, ready_s, leaves_s, sent_s)
        self._by_link[sender, receiver] = Bits._make(map(operator.add, so_far, added))

    def rates(self) -> dict[str, float]:
        link_rates = [self._backhaul.link(*ends).rate_bit_per_s for ends in self._by_link]
        return rates(self._timeline, np.array(list(self._by_link.values())), np.array(link_rates))
