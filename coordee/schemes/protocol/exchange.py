"""One exchange in four hops, routed as a star or a mesh. `fast` and the schemes built on Algorithm 2 use it.

    hop   star                                         mesh
    (a)   BS → controller: interference caused         BS → BS: the same
    (b)   controller → BS: its sum at each own user    (each BS adds up for itself)
    (c)   BS → controller: feedback on its own users   BS → BS and controller: the same
    (d)   controller → BS: the others' feedback        controller → BS: go on

Hop (d) may be another order instead, such as the next η or stop.

compiled/exchange.py writes these hops again for sweeps, and tests/simulator/test_kernels.py checks that the two agree.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.fields import RANGE_SIZE, Field, Fields, Lengths, size_of
from coordee.backhaul.payload import Hermitian, Value
from coordee.backhaul.quantiser import LogScale
from coordee.model.units import Reals
from coordee.runtime.budget import RoundCost
from coordee.runtime.codec import Message
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.settings.options import Options

HONOURS = frozenset({"topology", "report_users", "neighbours", "max_rounds"})
_INTRODUCTION = {"users": Field.RECEIVERS_INDICES}
_TAG = {"tag": Field.SIGNAL}


class Messages(NamedTuple):
    """The fields of each message. The last six are the controller's orders in hop (d)."""

    caused: Fields
    summed: Fields
    feedback: Fields  # from BS to BS
    report: Fields
    go_on: Fields
    go_on_and_keep: Fields
    go_on_with_eta: Fields
    restart: Fields
    stop: Fields
    retreat: Fields = _TAG


def messages(is_star: bool, feedback: Sequence[str], report: Fields, go_on: Fields, **orders: Fields) -> Messages:
    """Return the messages of a scheme with these kinds of per-user feedback, and these further values."""
    interference, power = {"interference": Field.RECEIVERS_USERS}, {"power": Field.NUMBER}
    shared = dict.fromkeys(feedback, Field.SENDERS_USERS)
    go_on = {**(shared if is_star else _TAG), **go_on}
    return Messages(
        caused=interference | power if is_star else interference,
        summed=interference,
        feedback=shared,
        report={**(shared if is_star else power), **report},
        go_on=go_on,
        go_on_and_keep=go_on | _TAG,
        go_on_with_eta=go_on | {"eta": Field.NUMBER},
        **orders,
    )


def _zeros(network: Network, users: int) -> Any:
    """Return room for one value a user: a real, or with several antennas a Hermitian matrix."""
    size = network.user_antennas
    return _typed(np.zeros((users, size, size), complex)) if network.streams else np.zeros(users)


def _typed(values: Any) -> Any:
    return values.view(Hermitian) if values.ndim == 3 else values


class ControllerSide:
    """The controller's side. `kinds` names the per-user feedback that the BSs need of one another."""

    def __init__(self, node: Controller, *kinds: str) -> None:
        self._node, self._kinds = node, kinds
        self._star = node.options.topology == "star"
        self._watched = [node.network.users_near(j) for j in node.stations]
        self._introduced = node.options.report_users is None
        self.feedback = {kind: _zeros(node.network, node.network.users) for kind in kinds}

    def collect(self) -> Program[list[dict[str, Any]]]:
        """Carry out hops (a) to (c). Fill in `feedback`, and return all that each BS sent."""
        node, network = self._node, self._node.network
        reports: list[dict[str, Any]] = [{} for _ in node.stations]
        if self._star:
            interference = _zeros(network, network.users)
            for j in node.stations:
                reports[j] |= yield node.receive(j, "interference")
                if not self._introduced:
                    self._watched[j] = reports[j]["users"]
                interference[self._watched[j]] += reports[j]["interference"]
            self._introduced = True
            for j in node.stations:
                yield node.send(j, interference=interference[network.users_of[j]])
        for j in node.stations:
            reports[j] |= yield node.receive(j)
            for kind in reports[j].keys() & self.feedback.keys():
                self.feedback[kind][network.users_of[j]] = reports[j][kind]
        return reports

    def share(self, tag: str = "", **control: Value) -> Program[None]:
        """Hop (d): let every BS update its precoders."""
        for j in self._node.stations:
            if self._star:
                others = {kind: self.feedback[kind][self._watched[j]] for kind in self._kinds}
                yield self._node.send(j, tag, **others, **control)
            else:
                yield self._node.send(j, f"go {tag}".strip(), **control)

    def order(self, tag: str = "", **control: Value) -> Program[None]:
        """Send control values alone to every BS."""
        for j in self._node.stations:
            yield self._node.send(j, tag, **control)


class StationSide:
    """A base station's side."""

    def __init__(self, node: Station) -> None:
        self._node, self._cell = node, node.cell
        self._star = node.options.topology == "star"
        self._introduced = node.options.report_users is None
        self._control: dict[str, Value] = {}
        # A BS "watches" the users at which it reports its interference, and whose feedback it receives.
        self.watched = self._cell.most_disturbed(node.options.report_users, among=node.neighbours)
        # For a mesh: whose users this BS watches, and which of its own users each other BS watches.
        self._watching = {j: self.watched[self._cell.serving[self.watched] == j] for j in node.neighbours}
        self._watchers = {j: np.arange(len(self._cell.own)) for j in node.neighbours}

    def exchange_interference(self, caused: Reals, **control: Value) -> Program[Reals]:
        """Hops (a) and (b): report the interference caused, and return that from the other cells [N_j]."""
        node, own = self._node, self._cell.own
        if self._star:
            users = {} if self._introduced else {"users": self.watched}
            self._introduced = True
            yield node.send(CONTROLLER, interference=_typed(caused[self.watched]), **control, **users)
            return (yield node.receive(CONTROLLER, "interference"))["interference"]

        if not self._introduced:
            yield from self._introduce_in_mesh()
        self._control = control  # travels with hop (c), to spare a message
        for j, users in self._watching.items():
            if len(users):
                yield node.send(j, interference=_typed(caused[users]))
        total = _zeros(node.network, len(own))
        for j, slots in self._watchers.items():
            if len(slots):
                total[slots] += (yield node.receive(j, "interference"))["interference"]
        return np.asarray(total)

    def _introduce_in_mesh(self) -> Program[None]:
        """Exchange, once, the indices of the users that each BS reports on."""
        for j, users in self._watching.items():
            yield self._node.send(j, users=users)
        for j in self._watchers:
            self._watchers[j] = np.searchsorted(self._cell.own, (yield self._node.receive(j))["users"])
        self._introduced = True

    def exchange_feedback(
        self, own: dict[str, Reals], **for_controller: Value
    ) -> Program[tuple[Message, dict[str, Reals]]]:
        """Hops (c) and (d): return the controller's answer, and each kind of feedback for all users [N].

        Users that this BS does not watch, or that the answer does not cover, read as 0.
        """
        node = self._node
        own = {kind: _typed(values) for kind, values in own.items()}
        everyone = {kind: np.asarray(_zeros(node.network, node.network.users)) for kind in own}
        for kind, values in own.items():
            everyone[kind][self._cell.own] = values
        if self._star:
            yield node.send(CONTROLLER, **(own | for_controller))
            answer = yield node.receive(CONTROLLER)
            for kind in own.keys() & answer.keys():
                everyone[kind][self.watched] = answer[kind]
            return answer, everyone

        for j, slots in self._watchers.items():
            if len(slots):
                yield node.send(j, **{kind: values[slots] for kind, values in own.items()})
        # Last, so that the controller's count of the bits spent covers the whole exchange.
        yield node.send(CONTROLLER, **for_controller, **self._control)
        for j, users in self._watching.items():
            if len(users):
                for kind, values in (yield node.receive(j, *own)).items():
                    everyone[kind][users] = values
        return (yield node.receive(CONTROLLER)), everyone


def interference_scale(network: Network, bits: int) -> LogScale:
    """Return the quantiser of interference. It is finest near the noise, where coordination keeps most values."""
    highest_w = network.snr_ceiling * network.noise_w.max()
    return LogScale(bits, 0.0, network.noise_w.min(), highest_w, crowding=2.0)


def round_cost(
    network: Network, options: Options, star: Messages, flops: Sequence[float], widths: Mapping[str, int] = {}
) -> RoundCost:
    """Return what a budget allows for one exchange. It takes a star's bits for a mesh too."""
    limit = options.report_users
    upward = [star.caused, star.report, *([] if limit is None else [_INTRODUCTION])]
    bits = stop_bits = 0
    for bs, own in enumerate(map(len, network.users_of)):
        watched = len(network.users_near(bs)[:limit])
        up, down = (Lengths(*users, network.user_antennas**2) for users in ((own, watched), (watched, own)))
        sent = [*((fields, up) for fields in upward), (star.summed, down), (star.go_on_with_eta, down)]
        bits += sum(size_of(fields, lengths, options.bits, widths).bits for fields, lengths in sent)
        stop_bits += size_of(star.stop, down).bits
    cells, is_star = network.cells, options.topology == "star"
    between_stations = 0 if is_star else sum(len(network.neighbours_of(bs)) for bs in range(cells))
    if options.quantised:  # each link may have to state its range
        bits += RANGE_SIZE.bits * (3 * cells if is_star else 2 * (cells + between_stations))
    sent_in_all = 4 * cells if is_star else 2 * cells + (2 if limit is None else 3) * between_stations
    return RoundCost(bits, hops=4, stop_bits=stop_bits, messages=sent_in_all, stop_messages=cells, flops=flops)
