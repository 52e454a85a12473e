"""Where a real rank's wall-clock time goes, for `solve --profile`."""

import time
from typing import TypedDict

from coordee.backhaul.addresses import CONTROLLER, label, rank_of

SCHEME, EMULATOR, IN_MPI = range(3)


class RankProfile(TypedDict):
    rank: int
    nodes: list[str]  # that run on it
    wall_s: float
    scheme_s: float
    emulator_s: float
    mpi_s: float  # with all waiting for other ranks
    mpi_messages: int
    mpi_bytes: int


class Stopwatch:
    """Charges every moment to one activity, so that the three times add up to the wall-clock time."""

    def __init__(self) -> None:
        self._spent_s, self._activity, self._since_s = [0.0, 0.0, 0.0], EMULATOR, time.perf_counter()
        self._messages = self._bytes = 0

    def switch_to(self, activity: int) -> int:
        """Return the activity that ends."""
        now_s, before = time.perf_counter(), self._activity
        self._spent_s[before] += now_s - self._since_s
        self._activity, self._since_s = activity, now_s
        return before

    def count_message(self, size_bytes: int) -> None:
        self._messages += 1
        self._bytes += size_bytes

    def profile(self, rank: int, ranks: int, cells: int) -> RankProfile:
        self.switch_to(self._activity)
        scheme_s, emulator_s, mpi_s = self._spent_s
        return RankProfile(
            rank=rank,
            nodes=[label(node) for node in range(CONTROLLER, cells) if rank_of(node, ranks) == rank],
            wall_s=sum(self._spent_s),
            scheme_s=scheme_s,
            emulator_s=emulator_s,
            mpi_s=mpi_s,
            mpi_messages=self._messages,
            mpi_bytes=self._bytes,
        )
