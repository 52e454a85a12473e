"""The four steps of schemes/protocol/exchange.py, on a wire. A value that is lost leaves the last one in place."""

from coordee.compiling.marks import compilable_in_place, compilable_inline
from coordee.engine.wire import INTERFERENCE, NO_VECTOR, NOTHING, Control, Wire, deliver, rounded, send
from coordee.model.units import Reals


@compilable_inline
def from_other_cells_w(wire: Wire, user: int) -> float:
    """Return the interference at a user, as its BS has it after step 2."""
    return wire.caused_w[wire.controller, user]


@compilable_in_place
def trade_interference(wire: Wire, caused_w: Reals, control: Control) -> None:
    """Steps 1 and 2, for the interference [K, N] that each BS causes. In a mesh, `control` waits for step 3."""
    controller, users = wire.controller, len(wire.serving)
    for bs in range(controller):
        if wire.is_star:
            send(wire, bs, controller, INTERFERENCE, users - wire.nodes[bs].users, control)
        else:
            for peer in range(controller):
                if peer != bs and wire.nodes[peer].users:
                    send(wire, bs, peer, INTERFERENCE, wire.nodes[peer].users, NOTHING)
        for user in range(users):
            receiver = controller if wire.is_star else wire.serving[user]
            if wire.serving[user] != bs and wire.links[bs, receiver].has_arrived:
                wire.caused_w[bs, user] = rounded(wire, bs, INTERFERENCE, user, caused_w[bs, user])
    deliver(wire)

    if wire.is_star:
        for bs in range(controller):
            send(wire, controller, bs, INTERFERENCE, wire.nodes[bs].users, NOTHING)
        deliver(wire)
    for user in range(users):
        total_w = 0.0
        for bs in range(controller):
            total_w += wire.caused_w[bs, user]
        if not wire.is_star:
            wire.caused_w[controller, user] = total_w
        elif wire.links[controller, wire.serving[user]].has_arrived:
            wire.caused_w[controller, user] = rounded(wire, controller, INTERFERENCE, user, total_w)


@compilable_in_place
def trade_feedback(wire: Wire, first_kind: int, feedback: Reals, kinds_for_controller: int, control: Control) -> None:
    """Step 3, for each user's `feedback` [kinds, N]. In a mesh the controller gets only the first kinds."""
    controller, (kinds, users) = wire.controller, feedback.shape
    for receiver in range(controller + 1):
        if wire.is_star and receiver != controller:
            continue
        kinds_sent = kinds_for_controller if receiver == controller and not wire.is_star else kinds
        for bs in range(controller):
            if receiver == controller or (receiver != bs and wire.nodes[bs].users):
                kind, beside = first_kind if kinds_sent else NO_VECTOR, control if receiver == controller else NOTHING
                send(wire, bs, receiver, kind, kinds_sent * wire.nodes[bs].users, beside)
        for user in range(users):
            bs = wire.serving[user]
            if bs != receiver and wire.links[bs, receiver].has_arrived:
                for k in range(kinds_sent):
                    wire.feedback[receiver, k, user] = rounded(wire, bs, first_kind + k, user, feedback[k, user])
    for user in range(users):
        for k in range(kinds):
            wire.feedback[wire.serving[user], k, user] = feedback[k, user]
    deliver(wire)


@compilable_in_place
def share(wire: Wire, first_kind: int, kinds: int, control: Control) -> None:
    """Step 4. Each BS then has everyone's feedback in its row of `wire.feedback`."""
    controller, users = wire.controller, len(wire.serving)
    if not wire.is_star:
        order(wire, Control(control.reals, control.bits, control.is_quantised, must_resend=True))
        return
    for bs in range(controller):
        if not send(wire, controller, bs, first_kind, kinds * (users - wire.nodes[bs].users), control):
            continue
        for user in range(users):
            if wire.serving[user] != bs:
                for k in range(kinds):
                    heard = wire.feedback[controller, k, user]
                    wire.feedback[bs, k, user] = rounded(wire, controller, first_kind + k, user, heard)
    deliver(wire)


@compilable_in_place
def order(wire: Wire, control: Control) -> None:
    """Send control values alone to every BS."""
    for bs in range(wire.controller):
        send(wire, wire.controller, bs, NO_VECTOR, 0, control)
    deliver(wire)
