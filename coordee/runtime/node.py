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
from coordee.model.units import Complexes, Flags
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
    """What the runtime gives a node for one episode of its program."""

    port: Port
    plan: Plan
    budget: Budget
    settings: Settings
    account: Account


class Node:
    """What the controller and the base stations (BSs) have in common: messages, a simulated clock and the settings.

    The runtime creates a node for each episode, which is one execution of the scheme's program.

    Attributes
    ----------
    address : int
        `CONTROLLER`, or the BS's number from 0 to K − 1.
    stations : range
        The addresses of all K BSs.
    network : Network
        What every node knows about the network. It holds no channels.
    options : Options
        The run's settings.
    settings : dict
        The values of the settings that the scheme declares for itself.
    in_time : bool
        Whether the run is time-varying.
    timeline : Timeline or None
        The slots of a time-varying run.
    converged : bool or None
        Set it to False to mark the run as not converged. Otherwise a run that ends by itself has converged.
    stop_reason : str or None
        The setting whose limit has stopped this node, as found by `must_stop`.
    notes : dict
        The numbers that `note` has recorded, by exchange.
    extras : dict of str to float
        At the controller, further entries for the run's summary.
    kept : dict
        Storage that lasts from one episode of a time-varying run to the next.
    """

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
        self._nodes = range(CONTROLLER, plan.cells)

    def pulse(self) -> None:
        """Send a heartbeat. Call this during a long computation at the controller, so that no rank times out."""

    @property
    def round(self) -> int:
        """How many precoder updates this node knows of."""
        return self._position.round

    @property
    def time_s(self) -> float:
        """The node's simulated time in seconds. It advances while the node waits or computes."""
        return self._clock.read()

    def compute(self, flops: float) -> None:
        """Advance this node's clock by the time that a computation takes.

        It needs no `yield`. The methods of `node.cell` count their own work.

        Parameters
        ----------
        flops : float
            The number of floating-point operations, from 0 to 1e30.
        """
        if isinstance(flops, bool) or not isinstance(flops, _REALS) or not 0 <= float(flops) <= _MOST_FLOPS:
            raise ProtocolError(f"{prose(self.address)} cannot compute {flops!r} flops; give a number from 0 to 1e30")
        self._clock.meter[0] += flops

    @cached_property
    def neighbours(self) -> list[int]:
        """The BSs that this node coordinates with: all others, unless the setting `neighbours` limits them.

        For the controller, the list holds every BS.
        """
        self._account.asked_neighbours = self.options.neighbours is not None
        return list(self.stations) if self.address == CONTROLLER else self.network.neighbours_of(self.address).tolist()

    @property
    def running_random(self) -> "np.random.Generator":
        """The node's seeded NumPy generator, which continues from where it was last used."""
        if self._account.random is None:
            self._account.random = stream(self.options.seed, self.options.draw, Purpose.OWN_USE, self.address + 1)
        return self._account.random

    def send(self, receiver: int, tag: str = "", /, **values: Value) -> Send:
        """Send one message without blocking, as in ``yield node.send(CONTROLLER, power=1.5)``.

        Parameters
        ----------
        receiver : int
            `CONTROLLER`, or the number of a BS.
        tag : str, optional
            Words that the receiver finds in `Message.tag`.
        **values : number, ndarray or None
            The payload, by kind. A vector of reals counts as per-user values, which can be quantised, lost or delayed.
            Any other number or array is a control value, which is retransmitted until it arrives. None is a signal
            without a value.

        Returns
        -------
        Send
            The step to yield.
        """
        for kind, value in values.items():
            if _has_nan(value):
                raise ProtocolError(f"{prose(self.address)} tried to send {kind!r} with NaN or infinity in it")
        self._unyielded = step = Send(self._peer(receiver), SIGNALLING, tag, values)
        return step

    def quantised(self, value: float, extra_bits: int = 0) -> float:
        """Mark a scalar to be quantised when it is sent, if the setting `bits` is given.

        It takes a mantissa of `bits` + `extra_bits` bits, and 12 bits for its sign and exponent.

        Parameters
        ----------
        value : float
            The number to send.
        extra_bits : int, optional
            Further bits for the mantissa.

        Returns
        -------
        float
            The marked number, to be passed to `send`.
        """
        if not isinstance(value, Real) or not isinstance(extra_bits, _INTEGERS) or extra_bits < 0:
            raise ProtocolError("node.quantised takes one real number, and a whole number of extra bits from 0 up")
        marked = Short(value)
        marked.extra_bits = int(extra_bits)
        return marked

    def receive(self, sender: int, /, *kinds: str, **lengths: int) -> Receive:
        """Block until a given node's next message arrives, as in ``message = yield node.receive(0, "power")``.

        Parameters
        ----------
        sender : int
            `CONTROLLER`, or the number of a BS.
        *kinds : str
            Kinds of value that the message must hold.
        **lengths : int
            Further kinds that it must hold, each with its number of elements.

        Returns
        -------
        Receive
            The step to yield. The `yield` gives the `Message`.
        """
        for name in lengths.keys() & {"timeout", "timeout_s"} if lengths else ():
            if lengths[name] % 1:
                raise ProtocolError(
                    f"node.receive cannot time out; use node.listen({sender}, timeout_s={lengths[name]})"
                )
        self._unyielded = step = Receive(self._peer(sender), SIGNALLING, dict.fromkeys(kinds) | lengths)
        return step

    def listen(self, *senders: int, timeout_s: float = math.inf) -> Listen:
        """Block until a message arrives from any of several nodes, like a receive from MPI_ANY_SOURCE.

        Parameters
        ----------
        *senders : int
            The nodes to receive from. By default, these are all other nodes.
        timeout_s : float, optional
            The longest wait, in simulated seconds.

        Returns
        -------
        Listen
            The step to yield. The `yield` gives the earliest `Message`, or None after the time-out.
        """
        return self._wait(self._among(senders), timeout_s)

    def poll(self, *senders: int) -> Listen:
        """Receive all messages that have arrived by now, without waiting.

        Parameters
        ----------
        *senders : int
            The nodes to receive from. By default, these are all other nodes.

        Returns
        -------
        Listen
            The step to yield. The `yield` gives a list of `Message`, oldest first, which may be empty.
        """
        return self._wait(self._among(senders), 0.0, take_all=True)

    def sleep(self, seconds: float) -> Listen:
        """Let simulated time pass. Messages that arrive meanwhile are queued.

        Parameters
        ----------
        seconds : float
            The simulated time to wait.

        Returns
        -------
        Listen
            The step to yield.
        """
        return self._wait((), seconds)

    def next_slot(self) -> Listen:
        """Sleep until the next slot begins. Slots that began while the node was computing are skipped.

        Returns
        -------
        Listen
            The step to yield.
        """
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
        """Record numbers about the current exchange or slot, for history.csv and the replay.

        Parameters
        ----------
        **values : float
            The numbers, by name.
        """
        self.notes.setdefault(self._position.exchange, {}).update({k: float(v) for k, v in values.items()})
        self.pulse()

    def must_stop(self) -> bool:
        """Return whether another round would exceed `max_rounds`, a deadline or a bit budget.

        Call it once a round, when the scheme would otherwise continue.

        Returns
        -------
        bool
            Whether the scheme must stop. True also marks the run as not converged.
        """
        self._account.asked_budget, port = True, self._port
        if self.options.budgeted and not self.stop_reason:
            self._budget.spend_to(sum(port.bits_by_sender.values()), self._elapsed_s())
            self.stop_reason = self._budget.exhausted()
        if not self.stop_reason and self.round >= port.position.round_limit:
            self.stop_reason = "max_rounds"
        return self.stop_reason is not None

    def _elapsed_s(self) -> float:
        """Return how long this episode has taken. Only a deadline may depend on it, so the run can be retimed."""
        self._clock.finish_work()
        return self._clock.now_s - self._clock.episode_began_s

    def _peer(self, peer: int) -> int:
        if self._unyielded is not None:
            self.check_yielded()
        if type(peer) is int and peer in self._nodes and peer != self.address:
            return peer
        known = isinstance(peer, _INTEGERS) and CONTROLLER <= peer < len(self.stations)
        if not known or peer == self.address:
            raise ProtocolError(
                f"{prose(self.address)} addressed {'itself' if known else repr(peer)}; "
                f"the nodes are CONTROLLER and the BSs 0 to {len(self.stations) - 1}"
            )
        return int(peer)

    def check_yielded(self, yielded: object = None) -> None:
        """Raise an error if the program has created a step without yielding it. The runtime calls this.

        Parameters
        ----------
        yielded : object, optional
            The step that the program has just yielded, if any.
        """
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
    """The node that a scheme's ``controller(node)`` is given. It has no channels and no precoders.

    It sends, receives and waits through the methods of `Node`, whose attributes it also has. Its address is
    `CONTROLLER`.
    """

    def __init__(self, context: Context, watch: "Watcher") -> None:
        super().__init__(context)
        self._watch = watch

    def pulse(self) -> None:
        """Send the worker ranks a heartbeat and update the progress display. Call this during a long computation."""
        self._watch(self)

    @property
    def outer_step(self) -> int:
        """The number of outer iterations begun, such as the bisection steps of the paper's Algorithm 1."""
        return self._position.outer_step

    def next_outer_step(self) -> None:
        """Begin an outer iteration. Later messages are logged under its number."""
        self._position.outer_step += 1

    def time_left_s(self) -> float:
        """Return the time that remains until this episode's deadline.

        Returns
        -------
        float
            Simulated seconds, or infinity if `deadline_s` is not set.
        """
        return math.inf if self.options.deadline_s is None else self.options.deadline_s - self._elapsed_s()


Watcher = Callable[[Controller], None]


class Station(Node):
    """The node that a scheme's ``station(node)`` is given: base station (BS) j, with N_j users and M_j antennas.

    It also has the attributes and methods of `Node`.

    Attributes
    ----------
    cell : Cell
        The BS's local CSI, its power limit, and the computations on them.
    briefing : Message
        The values that the scheme's `Programs.briefing` has added to the set-up message.
    precoders : ndarray
        The complex precoders in use, [N_j, M_j], in √W. They are zero at first. Change them with `start`, `update` or
        `use`. If the scheme transmits jointly, these and all other precoders of the BS are [N, M_j].
    """

    def __init__(self, context: Context, cell: Cell, briefing: Message, radio: Radio | None, is_joint: bool) -> None:
        super().__init__(context)
        self.cell, self.briefing = cell, briefing
        self.precoders: Complexes = np.zeros_like(cell.channels if is_joint else cell.matched, complex)  # those in use
        self._radio, self._is_joint = radio, is_joint
        self._best: Complexes | None = None
        self._has_precoders = False
        # Until a repeated scheme has its first answer, the BS transmits with its initial precoders.
        self._awaits_first_start = not self._position.is_live and not self._position.episode

    @property
    def has_data(self) -> Flags:
        """For each row of `precoders`, whether that user is active. The rows of the other users are not transmitted."""
        if not self._is_joint:
            return self.cell.busy
        active = self._radio.active_users if self._radio else None
        return np.ones(self.network.users, bool) if active is None else active

    def refresh(self) -> Program[None]:
        """Update `cell` to the current slot of a time-varying run. The runtime does so whenever a live node wakes.

        Yields
        ------
        Send or Receive
            The steps that fetch the CSI estimates, so call it with ``yield from``.
        """
        assert self._radio
        yield from self._radio.measure()
        self.cell = self._radio.cell

    def _on_waking(self) -> "Program[None] | tuple[()]":
        """Return what a live BS must do after a wait, which is nothing while the slot lasts."""
        return () if self._radio and self._radio.slot == self._clock.slot else self.refresh()

    def random(self) -> "np.random.Generator":
        """Return this BS's seeded random stream from its beginning.

        Returns
        -------
        numpy.random.Generator
            A new generator, which gives the same numbers after every call.
        """
        return stream(self.options.seed, self.options.draw, Purpose.STARTS, self.address)

    def start(self, precoders: ArrayLike) -> None:
        """Begin an exchange from initial precoders, without counting a round.

        Parameters
        ----------
        precoders : array_like
            The precoders [N_j, M_j] in √W, within the BS's power limit.
        """
        self._clock.check_work_ends_in_time()
        self._begin_exchange(precoders)
        if self._radio and self._awaits_first_start and self._has_precoders:
            self._awaits_first_start = False
            self._radio.transmit(self.precoders)
        if not self.in_time:
            self._port.log.start_exchanges.append(self._position.exchange)

    def update(self, precoders: ArrayLike) -> None:
        """Adopt the precoders that result from an exchange, and count one round.

        Parameters
        ----------
        precoders : array_like
            The precoders [N_j, M_j] in √W, within the BS's power limit.
        """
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
        """Transmit with these precoders, without counting a round or beginning an exchange.

        A BS keeps its previous precoders if its deadline has passed, or if it has dropped out of a run that is not
        live.

        Parameters
        ----------
        precoders : array_like
            The precoders [N_j, M_j] in √W. Their power Σ‖w‖² must be within the BS's limit.
        """
        checked = self._checked(precoders)
        if self._clock.has_time_limit:
            self._clock.check_work_ends_in_time()
            if self._clock.is_past_deadline():
                return
        self._has_precoders = True
        if not self._position.is_frozen:
            self.precoders = checked
            if self._radio and self._position.is_live:
                self._radio.transmit(checked)

    def remember_best(self, precoders: ArrayLike) -> None:
        """Set the precoders that this BS ends with if `deadline_s` interrupts it, in place of those in use.

        Parameters
        ----------
        precoders : array_like
            The precoders [N_j, M_j] in √W, within the BS's power limit.
        """
        if self.options.deadline_s is not None and not self._position.is_frozen and not self._clock.is_past_deadline():
            self._best = self._checked(precoders)

    def _fall_back(self) -> None:
        """Take the best precoders known at the deadline. The runtime calls this.

        A BS that has not even computed its start uses maximum-ratio transmission, which needs no search.
        """
        if self._best is not None and not self._position.is_frozen:
            self.precoders = self._best
        elif not self._has_precoders:
            self.precoders = self._own_mrt()
            if not self.in_time:
                self.start(self.precoders)

    def _own_mrt(self) -> Complexes:
        """Return maximum-ratio transmission to the BS's own users, whose work is not counted."""
        own = self.cell.unmetered().mrt()
        if not self._is_joint:
            return own
        rows = np.zeros(self.cell.channels.shape, complex)
        rows[self.cell.own] = own
        return rows

    def _checked(self, precoders: ArrayLike) -> Complexes:
        checked: Complexes = np.array(precoders, dtype=complex)
        shape = self.precoders.shape
        if checked.shape != shape:
            rows = "every user of the network" if self._is_joint else "each own user"
            if checked.shape == self.cell.channels.shape and not self.network.streams:
                rows += ". To give a row for every user, set transmits_jointly = True in the scheme's file"
            raise ProtocolError(
                f"{prose(self.address)}'s precoders have the shape {checked.shape}, not {shape}: one row for {rows}"
            )
        if self.cell.idle is not None:  # inactive users are muted, so dividing by their zero weight does no harm
            checked[~self.has_data] = np.nan_to_num(checked[~self.has_data], posinf=0, neginf=0)
        power = power_w(checked)
        if not power <= self.cell.power_max_w * _POWER_SLACK:
            fault = f"break its power limit: {power:.6g} W against {self.cell.power_max_w:.6g} W"
            fault = fault if np.isfinite(power) else "are not finite"
            raise ProtocolError(f"{prose(self.address)}'s precoders in round {self.round} {fault}")
        return checked
