"""Livelock detection: ending a node that takes steps without making progress."""

from coordee.backhaul.addresses import prose
from coordee.common.errors import ProtocolError

# No protocol takes this many steps a node without getting anywhere, unless it is looping.
_RUNAWAY_STEPS = 20_000


class Watchdog:
    def __init__(self, node: int, in_time: bool) -> None:
        self._node, self._time_varying = node, in_time
        self.most_steps = _RUNAWAY_STEPS
        self._position: object = None
        self._steps_there, self._receivers = 0, set[int]()

    def step(self, position: object, receiver: int | None) -> None:
        """Count one step. `position` changes whenever the node has made progress."""
        if position != self._position:
            self._position, self._steps_there, self._receivers = position, 0, set()
        self._steps_there += 1
        if receiver is not None:
            self._receivers.add(receiver)
        if self._steps_there > self.most_steps:
            raise ProtocolError(self._error_message())

    def _error_message(self) -> str:
        partners = " and ".join(map(prose, sorted(self._receivers)[:4]))
        doing = f"exchanging messages with {partners}" if partners else "polling or updating"
        if self._time_varying:
            stuck, cure = "no simulated time passed", "`yield node.next_slot()` or `yield node.sleep(seconds)`"
        else:
            stuck, cure = "no BS called node.update(...)", "node.update(...), or wait with `yield node.listen()`"
        return (
            f"{prose(self._node)} took {self.most_steps:,} steps, {doing}, while {stuck}; the scheme seems to loop "
            f"for ever. A poll takes no time, nor does a message to the controller's host: give the loop a {cure}"
        )
