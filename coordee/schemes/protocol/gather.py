"""The protocol of the central schemes: the channels go up, and the precoders come down.

A report has a row for each of the BS's own users, and for each other user that `reported_users` selects. If it leaves
any out, it lists the other users that it holds, and the controller takes the missing channels to be zero. Under
`subspace`, the rows of reports and answers are coordinates in a basis that only the BS knows.
"""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.fields import Field, Fields, Lengths, Size, size_of
from coordee.backhaul.payload import Rows
from coordee.environment.network import problem_of
from coordee.environment.problem import Problem
from coordee.environment.timeline import Timeline
from coordee.environment.traffic import muted
from coordee.model import flops, subspace
from coordee.model.units import Complexes, Flags, Integers, Reals, link_gains
from coordee.runtime.budget import RoundCost
from coordee.runtime.codec import Message
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.settings.options import Options

CHANNELS, FLAGS, ANSWER = {"channels": Field.ROWS}, {"busy": Field.SENDERS_FLAGS}, {"precoders": Field.ROWS}
AnswerReader = Callable[[Message, Complexes | None], Complexes]  # as `precoders_in`


def controller(node: Controller, solve: Callable[[Controller, Problem], Complexes]) -> Program[None]:
    channels = no_channels(node.network)
    node.next_outer_step()
    yield from Reports(node).collect(channels)
    yield from send_precoders(node, solve(node, problem_of(node.network, channels)))


def no_channels(network: Network) -> Complexes:
    at_user = [network.user_antennas] if network.streams else []
    return np.zeros((network.cells, network.users, *at_user, network.antennas.max()), complex)


class Reports:
    def __init__(self, node: Controller) -> None:
        self._node, self._early = node, [deque[Message]() for _ in node.stations]

    def collect(self, channels: Complexes) -> Program[Flags]:
        """Take the next report of every BS. Bring `channels` up to date, and return which users are active."""
        network = self._node.network
        busy = np.ones(network.users, bool)
        for j, early in enumerate(self._early):
            report = early.popleft() if early else (yield self._node.receive(j))
            if "channels" in report:
                channels[j] = 0
                channels[j, _users_in(report, network), ..., : network.antennas[j]] = report["channels"]
            busy[network.users_of[j]] = report.get("busy", True)
        return busy

    def are_overtaken(self) -> Program[bool]:
        """Return whether every BS has reported again while the controller was at work."""
        if not self._node.options.computing_takes_time:
            return False
        for report in (yield self._node.poll()):
            self._early[report.sender].append(report)
        return all(self._early)


def send_precoders(node: Controller, precoders: Complexes, **further: int) -> Program[None]:
    network = node.network
    for j in node.stations:
        yield node.send(j, precoders=precoders[network.users_of[j], ..., : network.antennas[j]].view(Rows), **further)


def may_leave_out_users(options: Options) -> bool:
    return options.report_users is not None or options.pilot_hold_s is not None


def reported_users(gains: Reals, is_own: Flags, options: Options) -> Flags:
    """Mark a BS's own users and its `report_users` strongest others [..., N], but none that has sent no pilots."""
    order = np.argsort(np.where(is_own, np.inf, -gains), axis=-1, kind="stable")
    is_strong = np.argsort(order, axis=-1) < (gains.shape[-1] if options.report_users is None else options.report_users)
    return is_own | (is_strong & ((gains > 0) | (options.pilot_hold_s is None)))


def _user_number_type(network: Network) -> np.dtype[np.unsignedinteger]:
    """Return the narrowest type that holds a user's number. A report's list of users travels as its bytes."""
    return np.min_scalar_type(network.users - 1).newbyteorder("<")


def _users_in(report: Message, network: Network) -> Integers | slice:
    if "users" not in report:
        return slice(None)
    return np.union1d(network.users_of[report.sender], report["users"].view(_user_number_type(network)))


def report(node: Station, with_channels: bool = True) -> Program[Complexes | None]:
    """Send the controller this BS's CSI and activity flags. A report without flags means that every user is active.

    Return the basis, if the CSI was sent as coordinates.
    """
    csi, basis = _csi_of(node) if with_channels else ({}, None)
    yield node.send(CONTROLLER, **csi, **({} if node.cell.busy.all() else {"busy": node.cell.busy}))
    return basis


def _csi_of(node: Station) -> tuple[dict[str, ArrayLike], Complexes | None]:
    network, channels, basis = node.network, node.cell.channels, None
    (rows, streams, dimensions), antennas = network.sizes_at(node.address), channels.shape[-1]
    if dimensions < antennas:
        channels, basis = subspace.reduced(channels)
        node.compute(flops.basis(rows, antennas) + flops.expanding(rows, streams, antennas))
    if may_leave_out_users(node.options):
        is_own = network.serving == node.address
        if not (is_reported := reported_users(link_gains(channels, 1), is_own, node.options)).all():
            users = np.flatnonzero(is_reported & ~is_own).astype(_user_number_type(network))
            return {"channels": channels[is_reported].view(Rows), "users": users.view(np.uint8)}, basis
    return {"channels": channels.view(Rows)}, basis


def precoders_in(answer: Message, basis: Complexes | None) -> Complexes:
    """Return an answer's precoders. `basis` is that of the report that it answers."""
    return np.asarray(answer["precoders"] if basis is None else answer["precoders"] @ basis)


def to_transmit(node: Station, precoders: Complexes) -> Complexes:
    """Return the active users' precoders within the power limit, which quantised or standby ones can exceed."""
    return node.cell.unmetered().within_limit(muted(precoders, node.has_data))


def station(node: Station, read_answer: AnswerReader = precoders_in) -> Program[None]:
    node.start(node._own_mrt())
    basis = yield from report(node)
    node.update(to_transmit(node, read_answer((yield node.receive(CONTROLLER, "precoders")), basis)))


def has_new_estimate(timeline: Timeline, period: int, slots: ArrayLike) -> Flags:
    """Return whether a report in each of these slots needs the channels. If CSI is estimated in every slot, all do."""
    before = np.subtract(slots, period)
    is_new = timeline.estimated_in(slots) > timeline.estimated_in(before)
    return is_new | (before < 0) | (timeline.csi_period_slots == 1)


def sizes(network: Network, options: Options, fields: Fields) -> list[Size]:
    """Return the size of a message to or from each BS, while every user sends pilots."""
    if fields is CHANNELS:
        others = network.users if options.report_users is None else options.report_users
        return [csi_size(network, options, bs, others) for bs in range(network.cells)]
    return [
        size_of(fields, Lengths(own, rows=own * (network.streams or 1), row_entries=antennas), options.bits)
        for own, antennas in zip(map(len, network.users_of), network.antennas.tolist(), strict=True)
    ]


def csi_size(network: Network, options: Options, bs: int, others: int) -> Size:
    """Return the size of the CSI in a BS's report on its own users, and on at most this many others."""
    users = min(len(network.users_of[bs]) + others, network.users)
    lengths = Lengths(rows=users * network.user_antennas, row_entries=int(network.antennas[bs]))
    list_bytes = others * _user_number_type(network).itemsize if users < network.users else 0
    reals, bits = size_of(CHANNELS, lengths, options.bits)
    return Size(reals + list_bytes, bits + 8 * list_bytes)


def refuses(options: Options, demands: Sequence[str]) -> list[str]:
    # Coordinates in successive bases form no time series that the controller could predict.
    return ["subspace together with predict"] if options.subspace and options.predict else []


def round_cost(network: Network, options: Options) -> RoundCost:
    sent = [*sizes(network, options, CHANNELS), *sizes(network, options, ANSWER)]
    return RoundCost(sum(size.bits for size in sent), hops=2, stop_hops=0, messages=len(sent))
