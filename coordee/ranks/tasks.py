"""Dynamic load balancing of a sweep's tasks over all ranks, the master included."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from coordee.ranks.control import HEARTBEAT_S, ControlChannel

_TASKS_AHEAD = 2  # a worker holds a spare task, so that it need not wait while the master computes

T = TypeVar("T")
Task = TypeVar("Task")
Pulse = Callable[[], None]


def distribute(
    control: ControlChannel,
    work: Callable[[Task, Pulse], T],
    tasks: Iterable[Task],
    keep: Callable[[T], None],
    timeout_s: float,
) -> Iterator[T]:
    """Yield `work(task, pulse)` for each task, in the order of completion. Call this on the master.

    `work` must call `pulse` regularly: on a worker it sends a heartbeat, and on the master it collects results and
    assigns tasks. So `keep` is given each result at once, even while the master is computing.
    """
    control.send(range(1, control.ranks), "work", work)
    queue, done = iter(tasks), deque[T]()
    given = dict.fromkeys(range(1, control.ranks), 0)  # how many tasks each rank holds
    last_message_s: dict[int, float] = {}

    def collect_and_assign(wait_s: float = 0.0) -> None:
        while (arrival := control.receive(wait_s))[1]:
            rank, kind, body = arrival
            last_message_s[rank], wait_s = time.monotonic(), 0.0
            if kind == "done":
                given[rank] -= 1
                keep(body)
                done.append(body)
        control.check_timeouts({rank: last_message_s[rank] for rank in given if given[rank]}, timeout_s)
        for rank in given:
            while given[rank] < _TASKS_AHEAD and (task := next(queue, None)) is not None:
                if not given[rank]:
                    last_message_s[rank] = time.monotonic()
                given[rank] += 1
                control.send([rank], "task", task)

    while (own := next(queue, None)) is not None or any(given.values()):
        collect_and_assign(HEARTBEAT_S if own is None else 0.0)
        if own is not None:
            keep(result := work(own, collect_and_assign))
            done.append(result)
        while done:
            yield done.popleft()
