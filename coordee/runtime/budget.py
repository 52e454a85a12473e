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
    """A scheme's upper bound on the cost of one round without losses.

    Under a deadline or a bit budget, `must_stop` uses it until real rounds have been measured.

    Attributes
    ----------
    bits : int
        The payload bits of one round, over all nodes.
    hops : int
        How many of a round's messages must follow one another.
    stop_bits : int
        The payload bits that it takes to stop the scheme.
    stop_hops : int
        How many messages must follow one another to stop it.
    messages : int
        The messages of one round, each of which has a header.
    stop_messages : int
        The messages that it takes to stop the scheme.
    is_mesh : bool
        Whether the BSs send directly to each other, whatever the setting `topology` says.
    flops : sequence of float
        The floating-point operations of one round at each BS, [K].
    """

    bits: int = 0
    hops: int = 0
    stop_bits: int = 0
    stop_hops: int = 1
    messages: int = 0
    stop_messages: int = 0
    is_mesh: bool = False
    flops: Sequence[float] = ()

    @classmethod
    def in_mesh(cls, network: Network, options: Options, *steps: Fields) -> "RoundCost":
        """Return the cost of a round in whose steps every BS sends to every other.

        A BS learns the others' bit counts a round late, so stopping costs a whole round more.

        Parameters
        ----------
        network : Network
            The network, which gives the number of users of each BS.
        options : Options
            The run's settings, which give the quantiser's `bits`.
        *steps : mapping of str to Field
            The fields of the message of each step.

        Returns
        -------
        RoundCost
            The cost of one round, and of stopping.
        """
        links = [Lengths(len(one), len(other)) for one, other in itertools.permutations(network.users_of, 2)]
        bits = sum(
            count * size_of(step, link, options.bits).bits for link, count in Counter(links).items() for step in steps
        )
        messages = len(steps) * len(links)
        return cls(bits, hops=len(steps), stop_bits=bits, messages=messages, stop_messages=messages, is_mesh=True)


class Budget:
    """Predicts from the rounds so far whether another one fits the deadline and the bit budget."""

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
