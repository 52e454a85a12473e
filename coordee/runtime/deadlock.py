"""The error message for a deadlock, which says what each node is waiting for."""

from collections.abc import Mapping

from coordee.backhaul.addresses import prose
from coordee.common.errors import ProtocolError
from coordee.runtime.steps import Listen, MpiCall, Receive

_MOST_NAMED = 8


def described(node: int, step: Receive | Listen, has_sender_finished: bool = False) -> str:
    """Return a sentence on what a node is waiting for."""
    finished = ", which has finished" if has_sender_finished else ""
    if call := step.call:
        awaited = f" for rank {step.sender + 1}{finished}" if isinstance(step, Receive) else ""
        return f"rank {node + 1} ({prose(node)}) waits in {call.name}({call.arguments}){awaited} ({call.place})"
    if isinstance(step, Listen):
        return f"{prose(node)} listens with no timeout_s"
    what = " and ".join(map(repr, step.expected)) or "a message"
    return f"{prose(node)} waits for {what} from {prose(step.sender)}{finished}"


def deadlock(steps: Mapping[int, Receive | Listen | None], episodes: Mapping[int, int]) -> ProtocolError:
    """Return the error for nodes that all wait at these steps. A node whose step is None has finished."""
    lines = []
    for node, step in sorted(steps.items()):
        if step is not None:
            sender = step.sender if isinstance(step, Receive) else node
            lines.append(described(node, step, steps[sender] is None or episodes[sender] > episodes[node]))
    more = f"; and {len(lines) - _MOST_NAMED} more wait" if len(lines) > _MOST_NAMED else ""
    calls = [step.call for step in steps.values() if step and step.call]
    return ProtocolError(f"deadlock: {'; '.join(lines[:_MOST_NAMED])}{more}{_advice(calls, None in steps.values())}")


def _advice(calls: list[MpiCall], has_any_finished: bool) -> str:
    collectives = {(call.collective, call.name, call.arguments) for call in calls if call.collective}
    if collectives and (has_any_finished or len(collectives) > 1 or not all(call.collective for call in calls)):
        return (
            ". If the collectives do not match, mend that first: every rank must call the same ones in the same order"
        )
    if sum(call.name.lower() in ("send", "ssend") for call in calls) > 1:
        return ". A synchronous send ends only once its receive is posted; use Sendrecv, or Isend and Irecv"
    return ""
