"""A node's receive queues. A frame may reach the rank before its simulated arrival time."""

import math
from collections import defaultdict, deque
from collections.abc import Sequence

from coordee.backhaul.frames import SIGNALLING, Frame


class Inbox:
    """The frames that a node has yet to receive, in one FIFO queue for each sender, phase and episode."""

    def __init__(self) -> None:
        self._queues: dict[tuple[int, int, int], deque[Frame]] = defaultdict(deque)
        self._last_answer: tuple[object, tuple[float, int]] | None = None  # caches `_next`, which is asked often

        self._unsettled: dict[int, deque[Frame]] = defaultdict(deque)  # by sender, from the first with no arrival time

    def put(self, frame: Frame) -> None:
        envelope = frame[0]
        if envelope.phase != SIGNALLING:  # only signalling belongs to an episode
            self._queues[envelope.sender, envelope.phase, 0].append(frame)
        elif math.isnan(envelope.arrival_s) or (self._unsettled and self._unsettled[envelope.sender]):
            self._unsettled[envelope.sender].append(frame)
        else:
            self._queue(frame)

    def settle(self, sender: int, arrival_s: float) -> None:
        """Set the arrival time of a sender's next frame over shared links."""
        frames = self._unsettled[sender]
        envelope, form, buffers = frames.popleft()
        self._queue((envelope._replace(arrival_s=arrival_s), form, buffers))
        while frames and not math.isnan(frames[0][0].arrival_s):
            self._queue(frames.popleft())

    def _queue(self, frame: Frame) -> None:
        self._queues[frame[0].sender, SIGNALLING, frame[0].episode].append(frame)
        self._last_answer = None

    def take(self, sender: int, phase: int, episode: int) -> Frame | None:
        key = sender, phase, episode if phase == SIGNALLING else 0
        if not (queue := self._queues.get(key)):
            return None
        self._last_answer = None
        if episode and len(queue) == 1:  # a long run has many episodes
            del self._queues[key]
        return queue.popleft()

    def _next(self, senders: Sequence[int], episode: int) -> tuple[float, int]:
        """Return the earliest arrival and its sender. Lost messages are skipped."""
        if self._last_answer and self._last_answer[0] == (senders, episode):
            return self._last_answer[1]
        earliest = (math.inf, 0)
        for sender in senders:
            for envelope, _, _ in self._queues.get((sender, SIGNALLING, episode), ()):
                if not envelope.void:
                    earliest = min(earliest, (envelope.arrival_s, sender))
                    break
        self._last_answer = ((senders, episode), earliest)
        return earliest

    def next_arrival_s(self, senders: Sequence[int], episode: int) -> float:
        return self._next(senders, episode)[0]

    def take_arrived(self, senders: Sequence[int], episode: int, now_s: float, take_all: bool) -> list[Frame]:
        """Remove and return the earliest frame that has arrived by `now_s`, or all such frames."""
        frames: list[Frame] = []
        while take_all or not frames:
            arrival_s, sender = self._next(senders, episode)
            if arrival_s > now_s:
                break
            while (frame := self.take(sender, SIGNALLING, episode)) and frame[0].void:
                pass
            assert frame
            frames.append(frame)
        return frames
