"""Where a node stands in its run: in which episode, outer step, round and exchange."""

import math
import sys

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.frames import Envelope
from coordee.runtime.node_clock import NodeClock
from coordee.runtime.plan import InTime, Plan
from coordee.runtime.watchdog import Watchdog

_MOST_STARTS = 10**6  # beyond this, only rounds count as progress


class Position:
    """A node's counters. Each message carries its sender's, and the receiver's catch up with them.

    A static run has one episode. A time-varying run has many, unless the scheme is live.
    """

    def __init__(self, node: int, plan: Plan, in_time: InTime, clock: NodeClock) -> None:
        options = plan.options
        self.is_live = plan.timeline is not None and in_time.is_live
        is_unlimited = self.is_live and (in_time is InTime.ANSWERING or not options.max_rounds)
        self.round_limit = math.inf if is_unlimited else options.round_limit
        self.episode = 0  # how many episodes have ended
        self.outer_step = self.round = 0
        self.own_rounds = 0  # whereas `round` also follows what the other nodes are known to have done
        self._static_exchange = self._earlier_rounds = self._earlier_steps = 0
        self._keeps_own_rounds = self.is_live and options.computing_takes_time and node != CONTROLLER  # its own pace
        self._node, self._options, self._timeline, self._clock = node, options, plan.timeline, clock
        self._may_drop_out = node == options.dropout_bs
        self.watchdog = Watchdog(node, plan.timeline is not None)

    @property
    def exchange(self) -> int:
        """The number of starts and rounds so far, or in a time-varying run the slot, counted from 1."""
        return self._clock.slot + 1 if self._timeline else self._static_exchange

    def count_exchange(self) -> None:
        self._static_exchange += 1

    def count_round(self) -> None:
        self.round += 1
        self.own_rounds += 1

    def catch_up_with(self, envelope: Envelope) -> None:
        if envelope.exchange > self._static_exchange:
            self._static_exchange = envelope.exchange
        if envelope.round > self.round and not self._keeps_own_rounds:
            self.round = envelope.round
        if envelope.outer_step > self.outer_step:
            self.outer_step = envelope.outer_step

    def note_step(self, receiver: int | None = None) -> None:
        """Report a send, a wait or new precoders to the watchdog."""
        if not self._timeline:
            self.watchdog.step((min(self._static_exchange, _MOST_STARTS), self.round), receiver)
        elif self.is_live:  # it has no limit on its rounds, so only the clock can end it
            self.watchdog.step(self._timeline.instant_at(self._clock.now_s), receiver)
        else:
            self.watchdog.step((self._clock.slot, self.round), receiver)

    def end_episode(self) -> None:
        """Let the scheme begin again, as if nothing had been counted."""
        self._earlier_rounds += self.round
        self._earlier_steps += self.outer_step
        self.round = self.outer_step = 0
        self.episode += 1

    def add_up_episodes(self) -> None:
        self.round += self._earlier_rounds
        self.outer_step += self._earlier_steps
        self._earlier_rounds = self._earlier_steps = 0

    def retire(self) -> None:
        """Go beyond every episode of a time-varying run, so that waiting for this node counts as a deadlock."""
        self.episode = sys.maxsize >> 1

    def has_dropped_out(self, node: int) -> bool:
        options = self._options
        return node == options.dropout_bs and self._earlier_rounds + self.round >= (options.dropout_round or 0)

    @property
    def is_cut_off(self) -> bool:
        """In a live run, a BS that drops out only loses the backhaul, and goes on by itself."""
        return self._may_drop_out and self.is_live and self.has_dropped_out(self._node)

    @property
    def is_frozen(self) -> bool:
        """In any other run, a BS that drops out keeps its precoders."""
        return self._may_drop_out and not self.is_live and self.has_dropped_out(self._node)
