"""The four hops of schemes/protocol/exchange.py, for all nodes at once. A lost value leaves the last one in place.

tests/simulator/test_kernels.py checks that the two agree.
"""

from coordee.compiling.marks import compilable_in_place, compilable_inline
from coordee.model.units import Reals
from coordee.schemes.protocol.exchange import Messages
from coordee.simulator.ports import INTERFERENCE, Ports, deliver, rounded, send

CAUSED, SUMMED, FEEDBACK, REPORT = map(Messages._fields.index, ("caused", "summed", "feedback", "report"))
GO_ON, GO_ON_AND_KEEP, GO_ON_WITH_ETA, RESTART, STOP, RETREAT = range(REPORT + 1, len(Messages._fields))


@compilable_inline
def from_other_cells_w(ports: Ports, user: int) -> float:
    """Return the interference at a user, as its BS has it after hop (b)."""
    return ports.caused_w[ports.controller, user]


@compilable_in_place
def exchange_interference(ports: Ports, caused_w: Reals) -> None:
    """Hops (a) and (b), for the interference [K, N] that each BS causes."""
    controller, users = ports.controller, len(ports.serving)
    for bs in range(controller):
        for receiver in range(controller, controller + 1) if ports.is_star else range(controller):
            if ports.is_star or (receiver != bs and ports.links[bs, receiver].users):
                send(ports, bs, receiver, CAUSED)
        for user in range(users):
            receiver = controller if ports.is_star else ports.serving[user]
            if ports.serving[user] != bs and ports.links[bs, receiver].has_arrived:
                ports.caused_w[bs, user] = rounded(ports, bs, INTERFERENCE, user, caused_w[bs, user])
    deliver(ports)
    if ports.is_star:
        order(ports, SUMMED)
    for user in range(users):
        total_w = 0.0
        for bs in range(controller):
            total_w += ports.caused_w[bs, user]
        if not ports.is_star:
            ports.caused_w[controller, user] = total_w
        elif ports.links[controller, ports.serving[user]].has_arrived:
            ports.caused_w[controller, user] = rounded(ports, controller, INTERFERENCE, user, total_w)


@compilable_in_place
def exchange_feedback(ports: Ports, first_kind: int, feedback: Reals) -> None:
    """Hop (c), for each user's `feedback` [kinds, N]. The controller gets the kinds that the report declares."""
    controller, (kinds, users) = ports.controller, feedback.shape
    for receiver in range(controller if ports.is_star else 0, controller + 1):
        message = REPORT if receiver == controller else FEEDBACK
        for bs in range(controller):
            if receiver == controller or (receiver != bs and ports.links[receiver, bs].users):
                send(ports, bs, receiver, message)
        for k in range(kinds):
            for user in range(users if ports.declared[message].per_user_kinds >> first_kind + k & 1 else 0):
                bs = ports.serving[user]
                if bs != receiver and ports.links[bs, receiver].has_arrived:
                    ports.feedback[receiver, k, user] = rounded(ports, bs, first_kind + k, user, feedback[k, user])
    for user in range(users):
        for k in range(kinds):
            ports.feedback[ports.serving[user], k, user] = feedback[k, user]
    deliver(ports)


@compilable_in_place
def share(ports: Ports, first_kind: int, kinds: int, message: int) -> None:
    """Hop (d). Each BS then has everyone's feedback in its row of `ports.feedback`."""
    controller, users = ports.controller, len(ports.serving)
    order(ports, message)
    for bs in range(controller if ports.is_star else 0):
        for user in range(users if ports.links[controller, bs].has_arrived else 0):
            if ports.serving[user] != bs:
                for k in range(kinds):
                    received = ports.feedback[controller, k, user]
                    ports.feedback[bs, k, user] = rounded(ports, controller, first_kind + k, user, received)


@compilable_in_place
def order(ports: Ports, message: int) -> None:
    """Send a message from the controller to every BS."""
    for bs in range(ports.controller):
        send(ports, ports.controller, bs, message)
    deliver(ports)
