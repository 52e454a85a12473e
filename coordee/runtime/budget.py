"""Deadlines and bit budgets: whether one more round, and the stop after it, still fit."""

import itertools
import operator
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from coordee.backhaul.fields import Fields, Lengths, size_of
from coordee.environment.network import Network
from coordee.runtime.plan import Plan
from coordee.settings.options import Options


class RoundCost(NamedTuple):
    """A scheme's upper bound on one round without losses, used until real rounds have been measured."""

    bits: int = 0
    hops: int = 0  # messages that must follow one another
    stop_bits: int = 0
    stop_hops: int = 1
    messages: int = 0
    stop_messages: int = 0
    is_mesh: bool = False  # whatever `topology` says
    flops: Sequence[float] = ()  # at each BS

    @classmethod
    def in_mesh(cls, network: Network, options: Options, *steps: Fields) -> "RoundCost":
        """Return the cost of steps in which every BS writes to every other.

        A BS hears of the others' bits a round late, so stopping costs a whole round more.
        """
        links = [Lengths(len(one), len(other)) for one, other in itertools.permutations(network.users_of, 2)]
        bits = sum(
            count * size_of(step, link, options.bits).bits for link, count in Counter(links).items() for step in steps
        )
        messages = len(steps) * len(links)
        return cls(bits, hops=len(steps), stop_bits=bits, messages=messages, stop_messages=messages, is_mesh=True)


class Budget:
    def __init__(self, plan: Plan, cost: RoundCost, stop_may_cost_a_round: bool = False) -> None:
        self._stop_may_cost_a_round = stop_may_cost_a_round
        options, backhaul = plan.options, plan.backhaul
        has_headers, is_mesh = options.bit_budget_with_headers is not None, cost.is_mesh or options.topology == "mesh"
        header_bits = backhaul.longest_header_bits() if has_headers else 0
        self._limits = {
            name: getattr(options, name)
            for name in ("bit_budget_with_headers" if has_headers else "bit_budget", "deadline_s")
        }

        def bits_and_time_s(bits: int, messages: int, hops: int) -> tuple[int, float]:
            time_s = hops * backhaul.slowest_s(bits, messages // hops, is_mesh) if hops and options.deadline_s else 0.0
            return bits + messages * header_bits, time_s

        bits, time_s = bits_and_time_s(cost.bits, cost.messages, cost.hops)
        self._planned = bits, time_s + max(map(operator.truediv, cost.flops, plan.speeds.tolist()), default=0.0)
        self._stop = bits_and_time_s(cost.stop_bits, cost.stop_messages, cost.stop_hops)
        self._spent, self._costliest = (0, 0.0), (0, 0.0)
        self._measured = 0

    def spend_to(self, bits: int, clock_s: float) -> None:
        """Note the totals at the end of a round."""
        if (bits, clock_s) != self._spent:
            self._costliest = (
                max(self._costliest[0], bits - self._spent[0]),
                max(self._costliest[1], clock_s - self._spent[1]),
            )
            self._spent = (bits, clock_s)
            self._measured += 1

    def exhausted(self) -> str | None:
        """Return the setting that one more round would break, if any."""
        for axis, (name, limit) in enumerate(self._limits.items()):
            # The first measurement lacks the controller's answer, so it is no whole round.
            next_round = max(self._costliest[axis], self._planned[axis] if self._measured < 2 else 0)
            stop = next_round if self._stop_may_cost_a_round else self._stop[axis]
            if limit is not None and self._spent[axis] + next_round + stop > limit:
                return name
        return None
