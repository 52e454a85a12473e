"""The node interface: all that a scheme's controller and base stations can see and do.

A node's program is a generator. It does no I/O: it yields sends, receives and waits, and the runtime carries
them out, over MPI or in memory.
"""

import math
from collections.abc import Callable
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coordee.backhaul.addresses import CONTROLLER, prose
from coordee.backhaul.frames import SIGNALLING
from coordee.backhaul.payload import Short, Value
from coordee.common.errors import ProtocolError
from coordee.environment.network import Network
from coordee.environment.randomness import Purpose, stream
from coordee.model.cell import Cell, power_w
from coordee.model.units import Complexes
from coordee.runtime.accounts import Account
from coordee.runtime.budget import Budget
from coordee.runtime.codec import Message
from coordee.runtime.plan import Plan
from coordee.runtime.port import Port
from coordee.runtime.radio import Radio
from coordee.runtime.steps import Listen, Program, Receive, Send, Step
from coordee.settings.options import SLOT_ROUNDING, Settings, slots_in

__all__ = ["Controller", "Network", "Node", "Program", "Station"]
_POWER_SLACK = 1 + 1e-9
_MOST_FLOPS = 1e30
_INTEGERS = (int, np.integer)
_REALS = (float, Real)  # the first is far quicker to test for


class Context(NamedTuple):
    """What the runtime gives a node for one pass of its program."""

    port: Port
    plan: Plan
    budget: Budget
    settings: Settings
    account: Account


class Node:
    def __init__(self, context: Context) -> None:
        self._port, plan, self._budget, self.settings, self._account = context  # `settings` are the scheme's own
        self._clock, self._position = self._port.clock, self._port.position
        self.address = self._port.node
        self.options, self.network = plan.options, plan.network
        self.stations = range(plan.cells)
        self.timeline, self.in_time = plan.timeline, plan.timeline is not None
        self.converged: bool | None = None  # a scheme's own verdict
        self.stop_reason: str | None = None
        self.notes, self.extras, self.kept = self._account.notes, self._account.extras, self._account.kept
        self._unyielded: Step | None = None

    def pulse(self) -> None:
        """Call this during a long computation at the controller, to show its rank alive."""

    @property
    def round(self) -> int:
        """How many precoder updates this node knows of."""
        return self._position.round

    @property
    def time_s(self) -> float:
        """The simulated clock. It moves while the node waits or computes."""
        return self._clock.read()

    def compute(self, flops: float) -> None:
        """Add work to this node's clock. It needs no `yield`. The methods of `node.cell` add their own."""
        if isinstance(flops, bool) or not isinstance(flops, _REALS) or not 0 <= float(flops) <= _MOST_FLOPS:
            raise ProtocolError(f"{prose(self.address)} cannot compute {flops!r} flops; give a number from 0 to 1e30")
        self._clock.meter[0] += flops

    @cached_property
    def neighbours(self) -> list[int]:
        """The BSs that this node deals with: all others, unless `neighbours` is set. The controller deals with all."""
        self._account.asked_neighbours = self.options.neighbours is not None
        return list(self.stations) if self.address == CONTROLLER else self.network.neighbours_of(self.address).tolist()

    @property
    def running_random(self) -> "np.random.Generator":
        """This node's seeded generator, which goes on from where it was last used."""
        if self._account.random is None:
            self._account.random = stream(self.options.seed, self.options.draw, Purpose.OWN_USE, self.address + 1)
        return self._account.random

    def send(self, receiver: int, tag: str = "", /, **values: Value) -> Send:
        """Yield this to send one message, such as `yield node.send(CONTROLLER, power=1.5)`.

        A vector of reals counts as per-user values, which can be quantised, lost or late. Any other
        number or array is a control value, which is resent until it arrives. None is a bare signal.
        """
        for kind, value in values.items():
            if _has_nan(value):
                raise ProtocolError(f"{prose(self.address)} tried to send {kind!r} with NaN or infinity in it")
        self._unyielded = step = Send(self._peer(receiver), SIGNALLING, tag, values)
        return step

    def quantised(self, value: float, extra_bits: int = 0) -> float:
        """Mark a scalar to send with a mantissa of `bits` + `extra_bits`, and 12 bits for its sign and exponent."""
        if not isinstance(value, Real) or not isinstance(extra_bits, _INTEGERS) or extra_bits < 0:
            raise ProtocolError("node.quantised takes one real number, and a whole number of extra bits from 0 up")
        marked = Short(value)
        marked.extra_bits = int(extra_bits)
        return marked

    def receive(self, sender: int, /, *kinds: str, **lengths: int) -> Receive:
        """Yield this to get `sender`'s next message, checked to hold these kinds, of these lengths."""
        for name in lengths.keys() & {"timeout", "timeout_s"}:
            if lengths[name] % 1:
                raise ProtocolError(
                    f"node.receive cannot time out; use node.listen({sender}, timeout_s={lengths[name]})"
                )
        self._unyielded = step = Receive(self._peer(sender), SIGNALLING, dict.fromkeys(kinds) | lengths)
        return step

    def listen(self, *senders: int, timeout_s: float = math.inf) -> Listen:
        """Yield this to get the next message to arrive from these nodes, or from any; None after the time-out."""
        return self._wait(self._among(senders), timeout_s)

    def poll(self, *senders: int) -> Listen:
        """Yield this to get the list of messages that have arrived by now, oldest first, without waiting."""
        return self._wait(self._among(senders), 0.0, take_all=True)

    def sleep(self, seconds: float) -> Listen:
        """Yield this to let simulated time pass. Messages wait meanwhile."""
        return self._wait((), seconds)

    def next_slot(self) -> Listen:
        """Yield this to sleep until the next slot begins. Those that began while the node was at work are skipped."""
        self.check_yielded()
        slot_s = self.options.slot_s
        slot = max(slots_in(self.time_s, slot_s), math.floor(self._clock.woke_s / slot_s + SLOT_ROUNDING) + 1)
        self._unyielded = step = Listen((), slot * slot_s)
        return step

    def _among(self, senders: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(sorted(map(self._peer, senders))) if senders else self._everyone_else

    @cached_property
    def _everyone_else(self) -> tuple[int, ...]:
        return tuple(node for node in (CONTROLLER, *self.stations) if node != self.address)

    def _wait(self, senders: tuple[int, ...], seconds: float, take_all: bool = False) -> Listen:
        self.check_yielded()
        if not isinstance(seconds, _REALS) or not float(seconds) >= 0 or (math.isinf(seconds) and not senders):
            raise ProtocolError(f"{prose(self.address)} cannot wait for {seconds!r} seconds")
        self._unyielded = step = Listen(senders, self.time_s + float(seconds), take_all, is_timer=True)
        return step

    def note(self, **values: float) -> None:
        """Record numbers about the current exchange or slot, for history.csv and the replay."""
        self.notes.setdefault(self._position.exchange, {}).update({k: float(v) for k, v in values.items()})
        self.pulse()

    def must_stop(self) -> bool:
        """Tell whether another round would pass `max_rounds`, a deadline or a budget.

        Ask once a round, when the scheme would otherwise go on. A yes marks the run as not converged.
        """
        self._account.asked_budget, port = True, self._port
        if self.options.budgeted and not self.stop_reason:
            self._budget.spend_to(sum(port.bits_by_sender.values()), self._elapsed_s())
            self.stop_reason = self._budget.exhausted()
        if not self.stop_reason and self.round >= port.position.round_limit:
            self.stop_reason = "max_rounds"
        return self.stop_reason is not None

    def _elapsed_s(self) -> float:
        """Return how long this pass has taken. Only a deadline may go by it, so the run can still be timed anew."""
        self._clock.finish_work()
        return self._clock.now_s - self._clock.episode_began_s

    def _peer(self, peer: int) -> int:
        if self._unyielded is not None:
            self.check_yielded()
        known = isinstance(peer, _INTEGERS) and CONTROLLER <= peer < len(self.stations)
        if not known or peer == self.address:
            raise ProtocolError(
                f"{prose(self.address)} addressed {'itself' if known else repr(peer)}; "
                f"the nodes are CONTROLLER and the BSs 0 to {len(self.stations) - 1}"
            )
        return int(peer)

    def check_yielded(self, yielded: object = None) -> None:
        """Catch a step that was made but never handed to the runtime."""
        step, self._unyielded = self._unyielded, None
        if step is not None and step is not yielded:
            call = f"node.{type(step).__name__.lower()}({step[0]}, ...)"
            if isinstance(step, Listen):
                call = "node.poll()" if step.take_all else "node.listen()" if step.senders else "a sleep"
            raise ProtocolError(f"{prose(self.address)} called {call} without `yield`, so nothing happened")


def _has_nan(value: Value) -> bool:
    if isinstance(value, np.ndarray):
        if value.size < 32 and value.dtype.char == "d":  # NumPy takes longer to start than Python to finish
            return not all(map(math.isfinite, value.ravel().tolist()))
        return value.dtype.kind in "fc" and int(np.count_nonzero(np.isfinite(value))) < value.size
    return isinstance(value, float) and not math.isfinite(value)


class Controller(Node):
    def __init__(self, context: Context, watch: "Watcher") -> None:
        super().__init__(context)
        self._watch = watch

    def pulse(self) -> None:
        self._watch(self)

    @property
    def outer_step(self) -> int:
        return self._position.outer_step

    def next_outer_step(self) -> None:
        self._position.outer_step += 1

    def time_left_s(self) -> float:
        """Return the time until `deadline_s`, or infinity."""
        return math.inf if self.options.deadline_s is None else self.options.deadline_s - self._elapsed_s()


Watcher = Callable[[Controller], None]


class Station(Node):
    def __init__(self, context: Context, cell: Cell, briefing: Message, radio: Radio | None) -> None:
        super().__init__(context)
        self.cell, self.briefing = cell, briefing  # the briefing is what the scheme adds to the set-up message
        self.precoders: Complexes = np.zeros_like(cell.matched)  # those in use
        self._radio = radio
        self._best: Complexes | None = None
        self._has_precoders = False
        # Until a repeated scheme has its first answer, its start is on the air.
        self._awaits_first_start = not self._position.is_live and not self._position.episode

    def refresh(self) -> Program[None]:
        """Bring `cell` up to the present slot. The runtime does this whenever a live node wakes."""
        assert self._radio
        yield from self._radio.measure()
        self.cell = self._radio.cell

    def random(self) -> "np.random.Generator":
        """Return this BS's seeded random stream from its beginning, so every call gives the same numbers."""
        return stream(self.options.seed, self.options.draw, Purpose.STARTS, self.address)

    def start(self, precoders: ArrayLike) -> None:
        """Begin an exchange from these precoders [N_j, M_j], without counting a round."""
        self._clock.check_work_ends_in_time()
        self._begin_exchange(precoders)
        if self._radio and self._awaits_first_start and self._has_precoders:
            self._awaits_first_start = False
            self._radio.transmit(self.precoders)
        if not self.in_time:
            self._port.log.start_exchanges.append(self._position.exchange)

    def update(self, precoders: ArrayLike) -> None:
        """Adopt the precoders that answer an exchange. This is one round."""
        self._clock.check_work_ends_in_time()
        self._position.count_round()
        if self.round > self._position.round_limit:
            raise ProtocolError(
                f"{prose(self.address)} went past max_rounds = {self.options.round_limit}; "
                "a scheme should stop once node.must_stop() is true"
                + ("" if self.in_time else ". One that is meant never to end needs a time-varying run: set speed_kmh")
            )
        self._begin_exchange(precoders)

    def _begin_exchange(self, precoders: ArrayLike) -> None:
        self._position.note_step()
        if self.in_time:  # where slots take the place of exchanges
            return self.use(precoders)
        self._position.count_exchange()
        self.use(precoders)
        self._port.log.snapshot(self._position.exchange, self.precoders)

    def use(self, precoders: ArrayLike) -> None:
        """Check precoders and transmit with them. A BS that has dropped out, or is too late, stays as it was."""
        checked = self._checked(precoders)
        self._clock.check_work_ends_in_time()
        if self._clock.is_past_deadline():
            return
        self._has_precoders = True
        if not self._position.is_frozen:
            self.precoders = checked
            if self._radio and self._position.is_live:
                self._radio.transmit(checked)

    def remember_best(self, precoders: ArrayLike) -> None:
        """Name the precoders that this BS ends with if `deadline_s` interrupts it, in place of those in use."""
        if self.options.deadline_s is not None and not self._position.is_frozen and not self._clock.is_past_deadline():
            self._best = self._checked(precoders)

    def _fall_back(self) -> None:
        """Take the best precoders known at the deadline. The runtime calls this.

        A BS that has not even computed its start uses maximum-ratio transmission, which needs no search.
        """
        if self._best is not None and not self._position.is_frozen:
            self.precoders = self._best
        elif not self._has_precoders:
            self.precoders = self.cell.unmetered().mrt()
            if not self.in_time:
                self.start(self.precoders)

    def _checked(self, precoders: ArrayLike) -> Complexes:
        checked: Complexes = np.array(precoders, dtype=complex)
        name, shape = prose(self.address), self.precoders.shape
        if checked.shape != shape:
            raise ProtocolError(
                f"{name}'s precoders have the shape {checked.shape}, not {shape}: one row for each own user"
            )
        if self.cell.idle is not None:  # those beams are muted, so a scheme that divides by their weight does no harm
            checked[self.cell.idle] = np.nan_to_num(checked[self.cell.idle], posinf=0, neginf=0)
        power = power_w(checked)
        if not power <= self.cell.power_max_w * _POWER_SLACK:
            fault = f"break its power limit: {power:.6g} W against {self.cell.power_max_w:.6g} W"
            raise ProtocolError(
                f"{name}'s precoders in round {self.round} {fault if np.isfinite(power) else 'are not finite'}"
            )
        return checked
