"""schemes/protocol/exchange.py, for all nodes at once. A value that is lost leaves the last one in place."""

from typing import Any

from coordee.compiling.marks import compilable_in_place
from coordee.engine.wire import INTERFERENCE, NO_VECTOR, NOTHING, Control, deliver, rounded, send


@compilable_in_place
def trade_interference(wire: Any, caused_w: Any, control: Any) -> None:
    """Steps 1 and 2. Each user's BS then has the sum in the last row of `wire.caused_w`."""
    hub, users = caused_w.shape
    for j in range(hub):
        for peer in range(hub if wire.star else 0, hub + wire.star):
            count = users - wire.nodes[j].users if wire.star else wire.nodes[peer].users
            if peer != j and (count or wire.star):
                send(wire, j, peer, INTERFERENCE, count, control if wire.star else NOTHING)
        for user in range(users):
            if wire.serving[user] != j and wire.links[j, hub if wire.star else wire.serving[user]].arrived:
                wire.caused_w[j, user] = rounded(wire, j, INTERFERENCE, user, caused_w[j, user])
    deliver(wire)
    for j in range(hub if wire.star else 0):
        send(wire, hub, j, INTERFERENCE, wire.nodes[j].users, NOTHING)
    for user in range(users):
        total_w = 0.0
        for j in range(hub):
            total_w += wire.caused_w[j, user]
        if not wire.star:
            wire.caused_w[hub, user] = total_w
        elif wire.links[hub, wire.serving[user]].arrived:
            wire.caused_w[hub, user] = rounded(wire, hub, INTERFERENCE, user, total_w)
    deliver(wire)


@compilable_in_place
def trade_feedback(wire: Any, first_kind: int, own: Any, kinds_for_hub: int, control: Any) -> None:
    """Step 3, for each user's feedback `own` [kinds, N]. In a mesh the controller gets only the first kinds."""
    hub, (kinds, users) = len(wire.nodes) - 1, own.shape
    for peer in range(hub if wire.star else 0, hub + 1):
        count = kinds if wire.star or peer != hub else kinds_for_hub
        for j in range(hub):
            if peer != j and (peer == hub or wire.nodes[j].users):
                kind = first_kind if count else NO_VECTOR
                send(wire, j, peer, kind, count * wire.nodes[j].users, control if peer == hub else NOTHING)
        for user in range(users):
            j = wire.serving[user]
            for k in range(count if j != peer and wire.links[j, peer].arrived else 0):
                wire.feedback[peer, k, user] = rounded(wire, j, first_kind + k, user, own[k, user])
    for user in range(users):
        for k in range(kinds):
            wire.feedback[wire.serving[user], k, user] = own[k, user]
    deliver(wire)


@compilable_in_place
def share(wire: Any, first_kind: int, kinds: int, control: Any) -> None:
    """Step 4. Each BS then has everyone's feedback in its row of `wire.feedback`."""
    hub, users = len(wire.nodes) - 1, len(wire.serving)
    if not wire.star:
        order(wire, Control(control.reals, control.bits, control.scaled, True))
        return
    for j in range(hub):
        for user in range(users * send(wire, hub, j, first_kind, kinds * (users - wire.nodes[j].users), control)):
            for k in range(kinds if wire.serving[user] != j else 0):
                wire.feedback[j, k, user] = rounded(wire, hub, first_kind + k, user, wire.feedback[hub, k, user])
    deliver(wire)


@compilable_in_place
def order(wire: Any, control: Any) -> None:
    hub = len(wire.nodes) - 1
    for j in range(hub):
        send(wire, hub, j, NO_VECTOR, 0, control)
    deliver(wire)
