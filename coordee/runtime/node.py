"""The node interface: all that a scheme's controller and base stations can see and do.

A node's program is a generator. It does no I/O: it yields sends and receives, and the runtime carries
them out, over MPI or in memory.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from coordee.backhaul.addresses import CONTROLLER, prose
from coordee.backhaul.frames import SIGNALLING
from coordee.errors import ProtocolError
from coordee.model.cell import Cell, power_w
from coordee.model.metrics import efficiency_bound
from coordee.model.problem import Problem
from coordee.model.randomness import Purpose, stream
from coordee.model.settings import Options
from coordee.model.units import Complexes, Integers, Reals
from coordee.runtime.budget import Budget
from coordee.runtime.port import Port

_POWER_SLACK = 1 + 1e-9


class Send(NamedTuple):
    receiver: int
    phase: int
    tag: str
    values: dict[str, Any]


class Receive(NamedTuple):
    sender: int
    phase: int
    expected: dict[str, int | None]  # kind → length, where that is stated


T = TypeVar("T")
Program = Generator[Send | Receive, Any, T]


@dataclass(frozen=True)
class Network:
    """What the controller knows at set-up: the problem without its channels."""

    serving: Integers
    antennas: Integers
    weights: Reals
    noise_w: Reals
    power_max_w: Reals
    pa_inefficiency: float
    circuit_power_w: float
    base_power_w: float
    idle_power_w: float
    eta_max: float  # the top of Algorithm 1's bracket
    snr_ceiling: float  # the best link's SNR rounded up to 10 dB, which sizes the quantisers

    @classmethod
    def of(cls, problem: Problem) -> "Network":
        eta_max = efficiency_bound(problem.serving_snr(), problem.weights, problem.idle_power_w)
        ceiling = 10 ** np.ceil(np.log10(max(problem.link_snr().max(), 1e-30)))
        derived: dict[str, Any] = {"eta_max": float(eta_max), "snr_ceiling": float(ceiling)}
        copied = {name: getattr(problem, name) for name in cls.__dataclass_fields__ if name not in derived}
        return cls(**copied, **derived)

    @property
    def cells(self) -> int:
        return len(self.antennas)

    @property
    def users(self) -> int:
        return len(self.serving)

    @cached_property
    def users_of(self) -> list[Integers]:
        return [np.flatnonzero(self.serving == cell) for cell in range(self.cells)]

    def efficiency(self, sum_rate: float, tx_power_w: float) -> float:
        return sum_rate / (self.pa_inefficiency * tx_power_w + self.idle_power_w)


class Node:
    def __init__(self, port: Port, cells: int) -> None:
        self.address = port.node
        self.options: Options = port.options
        self.stations = range(cells)
        self._port = port
        self._unyielded: Send | Receive | None = None

    @property
    def round(self) -> int:
        """How many precoder updates this node knows of."""
        return self._port.round

    def send(self, receiver: int, tag: str = "", /, **values: Any) -> Send:
        """Yield this to send one message, such as `yield node.send(CONTROLLER, power=1.5)`.

        A vector of reals counts as per-user values, which can be quantised, lost or late. Any other
        number or array is a control value, which is resent until it arrives. None is a bare signal.
        """
        for kind, value in values.items():
            if _has_nan(value):
                raise ProtocolError(f"{prose(self.address)} tried to send {kind!r} with NaN or infinity in it")
        self._unyielded = step = Send(self._peer(receiver), SIGNALLING, tag, values)
        return step

    def receive(self, sender: int, /, *kinds: str, **lengths: int) -> Receive:
        """Yield this to get `sender`'s next message, checked to hold these kinds, of these lengths."""
        self._unyielded = step = Receive(self._peer(sender), SIGNALLING, dict.fromkeys(kinds) | lengths)
        return step

    def _peer(self, peer: int) -> int:
        self.check_yielded()
        known = isinstance(peer, (int, np.integer)) and CONTROLLER <= peer < len(self.stations)
        if not known or peer == self.address:
            raise ProtocolError(
                f"{prose(self.address)} addressed {'itself' if known else repr(peer)}; "
                f"the nodes are CONTROLLER and the BSs 0 to {len(self.stations) - 1}"
            )
        return int(peer)

    def check_yielded(self, yielded: object = None) -> None:
        """Catch a send or receive that was made but never handed to the runtime."""
        step, self._unyielded = self._unyielded, None
        if step is not None and step is not yielded:
            call = "send" if isinstance(step, Send) else "receive"
            raise ProtocolError(
                f"{prose(self.address)} called node.{call}({step[0]}, ...) without `yield`, so nothing happened"
            )


def _has_nan(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype.kind in "fc" and int(np.count_nonzero(np.isfinite(value))) < value.size
    return isinstance(value, float) and not math.isfinite(value)


class Controller(Node):
    def __init__(self, port: Port, network: Network, budget: Budget, pulse: Callable[[], None]) -> None:
        super().__init__(port, network.cells)
        self.network = network
        self.stop_reason: str | None = None
        self.asked_budget = False
        self.notes: dict[int, dict[str, float]] = {}
        self.extras: dict[str, Any] = {}  # further entries for the summary
        self.pulse = pulse  # call it during a long computation, to show that this rank is alive
        self._budget = budget

    @property
    def outer_step(self) -> int:
        return self._port.outer_step

    def next_outer_step(self) -> None:
        self._port.outer_step += 1

    def note(self, **values: float) -> None:
        """Record numbers about the current exchange, for history.csv and the replay."""
        self.notes.setdefault(self._port.exchange, {}).update({k: float(v) for k, v in values.items()})
        self.pulse()

    def must_stop(self) -> bool:
        """Tell whether another round would pass `max_rounds`, `deadline_s` or `bit_budget`.

        Ask once a round, when the scheme would otherwise go on. A yes marks the run as not converged.
        """
        self.asked_budget = True
        if self.options.budgeted and not self.stop_reason:
            self._budget.spend_to(sum(self._port.bits_by_sender.values()), self._port.clock_s)
            self.stop_reason = self._budget.exhausted()
        if not self.stop_reason and self.round >= self.options.round_limit:
            self.stop_reason = "max_rounds"
        return self.stop_reason is not None


class Station(Node):
    def __init__(self, port: Port, cells: int, cell: Cell, briefing: dict[str, Any]) -> None:
        super().__init__(port, cells)
        self.cell = cell
        self.briefing = briefing  # what the scheme adds to the set-up message
        self.precoders = np.zeros_like(cell.matched)  # those in use

    def random(self) -> "np.random.Generator":
        """Return this BS's seeded random stream, from its beginning."""
        return stream(self.options.seed, self.options.draw, Purpose.STARTS, self.address)

    def start(self, precoders: ArrayLike) -> None:
        """Begin an exchange from these precoders [N_j, M_j], without counting a round."""
        self._begin_exchange(precoders)
        self._port.log.start_exchanges.append(self._port.exchange)

    def update(self, precoders: ArrayLike) -> None:
        """Adopt the precoders that answer an exchange. This is one round."""
        self._port.round += 1
        if self.round > self.options.round_limit:
            raise ProtocolError(
                f"{prose(self.address)} went past max_rounds = {self.options.round_limit}; "
                "the controller should stop once node.must_stop() is true"
            )
        self._begin_exchange(precoders)

    def _begin_exchange(self, precoders: ArrayLike) -> None:
        self._port.exchange += 1
        self.use(precoders)
        self._port.log.snapshot(self._port.exchange, self.precoders)

    def use(self, precoders: ArrayLike) -> None:
        """Check precoders and transmit with them. A BS that has dropped out stays as it was."""
        checked: Complexes = np.array(precoders, dtype=complex)
        name, shape = prose(self.address), self.precoders.shape
        if checked.shape != shape:
            raise ProtocolError(
                f"{name}'s precoders have the shape {checked.shape}, not {shape}: one row for each own user"
            )
        power = power_w(checked)
        if not power <= self.cell.power_max_w * _POWER_SLACK:
            fault = f"break its power limit: {power:.6g} W against {self.cell.power_max_w:.6g} W"
            raise ProtocolError(
                f"{name}'s precoders in round {self.round} {fault if np.isfinite(power) else 'are not finite'}"
            )
        if not self._port.has_dropped_out(self.address):
            self.precoders = checked
