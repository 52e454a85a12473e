"""The problem without its channels: what every node is configured with."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import compilable_inline
from coordee.environment.metrics import efficiency_bound
from coordee.environment.neighbours import nearest_stations
from coordee.environment.problem import Problem
from coordee.model.units import Flags, Integers, Reals

_ASSUMED_SNR = 1e9


class CompiledNetwork(NamedTuple):
    """The fields of the same names in `Network`, as a record that compiled code can read."""

    serving: Integers
    antennas: Integers
    weights: Reals
    noise_w: Reals
    power_max_w: Reals
    cell_idle_power_w: Reals
    pa_inefficiency: float
    idle_power_w: float


@compilable_inline
def efficiency_of(network: "Network | CompiledNetwork", sum_rate: float, tx_power_w: float) -> float:
    return sum_rate / (network.pa_inefficiency * tx_power_w + network.idle_power_w)


@dataclass(frozen=True)
class Network:
    serving: Integers
    antennas: Integers
    weights: Reals
    noise_w: Reals
    power_max_w: Reals
    pa_inefficiency: float
    circuit_power_w: float
    base_power_w: float
    idle_power_w: float
    cell_idle_power_w: Reals
    bandwidth_hz: float
    user_antennas: int
    streams: int | None
    min_rate_bit_per_s: Reals | None
    floors_nat_per_s_hz: Reals | None
    eta_max: float  # the top of Algorithm 1's bracket; it rests on `snr_ceiling` until the channels tell better
    snr_ceiling: float = _ASSUMED_SNR  # the SNR that quantisers are sized for
    are_neighbours: Flags | None = None  # [K, K]; None where all are

    @classmethod
    def of(cls, problem: Problem, neighbours: int | None = None) -> "Network":
        eta_max = efficiency_bound(np.full(problem.users, _ASSUMED_SNR), problem.weights, problem.idle_power_w)
        copied = {name: getattr(problem, name) for name in cls.__dataclass_fields__ if hasattr(problem, name)}
        are_neighbours = None if neighbours is None else nearest_stations(problem, neighbours)
        return cls(**copied, eta_max=float(eta_max) * (problem.streams or 1), are_neighbours=are_neighbours)

    @property
    def cells(self) -> int:
        return len(self.antennas)

    @property
    def users(self) -> int:
        return len(self.serving)

    @cached_property
    def users_of(self) -> list[Integers]:
        return [np.flatnonzero(self.serving == cell) for cell in range(self.cells)]

    def neighbours_of(self, bs: int) -> Integers:
        return np.flatnonzero(np.arange(self.cells) != bs if self.are_neighbours is None else self.are_neighbours[bs])

    def users_near(self, bs: int) -> Integers:
        """Return the users of this BS's neighbours."""
        is_near = self.serving != bs if self.are_neighbours is None else self.are_neighbours[bs, self.serving]
        return np.flatnonzero(is_near)

    def sizes_at(self, bs: int) -> tuple[int, int, int]:
        """Return N, N_j and M_j as flops are counted: users' antennas, own streams, and the BS's antennas."""
        return self.users * self.user_antennas, len(self.users_of[bs]) * (self.streams or 1), int(self.antennas[bs])

    def efficiency(self, sum_rate: float, tx_power_w: float) -> float:
        return efficiency_of(self, sum_rate, tx_power_w)

    @cached_property
    def compiled(self) -> CompiledNetwork:
        # Numba would compile once for read-only arrays and again for others, so these are copies.
        values = (getattr(self, name) for name in CompiledNetwork._fields)
        return CompiledNetwork._make(np.array(value) if np.ndim(value) else value for value in values)
