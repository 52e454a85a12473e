"""What every node knows before a run: the configuration, none of which depends on the channels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coordee.model.metrics import efficiency_bound
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.timeline import Timeline
from coordee.model.units import Integers, Reals

_ASSUMED_SNR = 1e9


@dataclass(frozen=True)
class Network:
    """The problem without its channels."""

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

    @classmethod
    def of(cls, problem: Problem) -> "Network":
        eta_max = efficiency_bound(np.full(problem.users, _ASSUMED_SNR), problem.weights, problem.idle_power_w)
        copied = {name: getattr(problem, name) for name in cls.__dataclass_fields__ if hasattr(problem, name)}
        return cls(**copied, eta_max=float(eta_max) * (problem.streams or 1))

    @property
    def cells(self) -> int:
        return len(self.antennas)

    @property
    def users(self) -> int:
        return len(self.serving)

    @cached_property
    def users_of(self) -> list[Integers]:
        return [np.flatnonzero(self.serving == cell) for cell in range(self.cells)]

    def efficiency(self, sum_rate: float, tx_power_w: float) -> float:
        return sum_rate / (self.pa_inefficiency * tx_power_w + self.idle_power_w)


@dataclass(frozen=True)
class Plan:
    options: Options
    network: Network
    timeline: Timeline | None
    detail: int  # exchanges to log in full; 0 logs the counts alone
    run: int = 0  # which of a team's runs this is

    @classmethod
    def of(cls, problem: Problem, options: Options, detail: int = 0) -> "Plan":
        return cls(options, Network.of(problem), Timeline.of(problem, options), detail)

    @property
    def cells(self) -> int:
        return self.network.cells
