"""The problem without its channels: what every node is configured with."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import compilable_inline
from coordee.environment.metrics import efficiency_bound
from coordee.environment.neighbours import nearest_stations
from coordee.environment.problem import FIELDS, Problem
from coordee.environment.processors import dimensions_of
from coordee.model.units import Complexes, Flags, Integers, Reals
from coordee.settings.options import Options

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
    """Return the energy efficiency of the paper's equation (4), in nat/J/Hz."""
    return sum_rate / (network.pa_inefficiency * tx_power_w + network.idle_power_w)


@dataclass(frozen=True)
class Network:
    """The configuration that every node knows without signalling: the problem without its channels.

    A program reads it as `node.network`. There are K base stations (BSs) and N users. Equation numbers are the paper's.

    Attributes
    ----------
    serving : int array [N]
        The BS that serves each user.
    antennas : int array [K]
        Each BS's number of antennas M_j.
    weights : float array [N]
        The weight α of each user's rate in (4).
    noise_w : float array [N]
        Each user's noise power σ², in watts.
    power_max_w : float array [K]
        Each BS's transmit power limit P_j of (5), in watts.
    pa_inefficiency : float
        The factor ξ of (4): watts consumed for each watt transmitted.
    circuit_power_w : float
        The circuit power P_c of each antenna, in watts.
    base_power_w : float
        The power P_0 that each BS consumes regardless of its antennas, in watts.
    idle_power_w : float
        The network's static power Σ_j (M_j·P_c + P_0), in watts.
    cell_idle_power_w : float array [K]
        Each BS's term of that sum, in watts.
    bandwidth_hz : float
        The bandwidth, in hertz.
    user_antennas : int
        The number R of antennas at each user.
    streams : int or None
        The number D of streams to each user. None where the channels have no axis for the users' antennas.
    min_rate_bit_per_s : float array [N] or None
        The minimum-rate (QoS) constraints in bit/s, or None without any.
    floors_nat_per_s_hz : float array [N] or None
        The same minimum rates, in nat/s/Hz.
    eta_max : float
        An upper bound on the efficiency in nat/J/Hz, as in step 1 of Algorithm 1. Until a bound from the channels is
        known, it assumes that every user has the SNR `snr_ceiling`.
    snr_ceiling : float
        The largest SNR for which the quantisers' ranges are sized, as a linear ratio.
    are_neighbours : bool array [K, K] or None
        Which pairs of BSs coordinate with one another. None where all do.
    """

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
    eta_max: float
    snr_ceiling: float = _ASSUMED_SNR
    are_neighbours: Flags | None = None

    @classmethod
    def of(cls, problem: Problem, neighbours: int | None = None) -> "Network":
        """Return the configuration of a problem.

        Parameters
        ----------
        problem : Problem
            The problem.
        neighbours : int, optional
            Two BSs are neighbours if either is among this many nearest of the other. By default, all are.

        Returns
        -------
        Network
            The configuration.
        """
        eta_max = efficiency_bound(np.full(problem.users, _ASSUMED_SNR), problem.weights, problem.idle_power_w)
        copied = {name: getattr(problem, name) for name in cls.__dataclass_fields__ if hasattr(problem, name)}
        are_neighbours = None if neighbours is None else nearest_stations(problem, neighbours)
        return cls(**copied, eta_max=float(eta_max) * (problem.streams or 1), are_neighbours=are_neighbours)

    @property
    def cells(self) -> int:
        """The number K of BSs."""
        return len(self.antennas)

    @property
    def users(self) -> int:
        """The number N of users."""
        return len(self.serving)

    @cached_property
    def users_of(self) -> list[Integers]:
        """The users of each BS in ascending order: a list of K int arrays [N_j]."""
        return [np.flatnonzero(self.serving == cell) for cell in range(self.cells)]

    def neighbours_of(self, bs: int) -> Integers:
        """Return the BSs with which one BS coordinates.

        Parameters
        ----------
        bs : int
            The BS's number.

        Returns
        -------
        int array
            Their numbers in ascending order, without `bs` itself.
        """
        return np.flatnonzero(np.arange(self.cells) != bs if self.are_neighbours is None else self.are_neighbours[bs])

    def users_near(self, bs: int) -> Integers:
        """Return the users that one BS's neighbours serve.

        Parameters
        ----------
        bs : int
            The BS's number.

        Returns
        -------
        int array
            The users' numbers, in ascending order.
        """
        is_near = self.serving != bs if self.are_neighbours is None else self.are_neighbours[bs, self.serving]
        return np.flatnonzero(is_near)

    def sizes_at(self, bs: int) -> tuple[int, int, int]:
        """Return the sizes N, N_j and M_j by which one BS's flops are counted.

        Parameters
        ----------
        bs : int
            The BS's number.

        Returns
        -------
        tuple of three int
            The antennas of all users, the streams of this BS's users, and this BS's antennas.
        """
        return self.users * self.user_antennas, len(self.users_of[bs]) * (self.streams or 1), int(self.antennas[bs])

    def efficiency(self, sum_rate: float, tx_power_w: float) -> float:
        """Return the energy efficiency of equation (4).

        Parameters
        ----------
        sum_rate : float
            The weighted sum rate Σ α·R of all users, in nat/s/Hz.
        tx_power_w : float
            The transmit power Σ‖w‖² of all BSs, in watts.

        Returns
        -------
        float
            sum_rate / (ξ·tx_power_w + `idle_power_w`), in nat/J/Hz.
        """
        return efficiency_of(self, sum_rate, tx_power_w)

    @cached_property
    def compiled(self) -> CompiledNetwork:
        """The configuration as a `CompiledNetwork`, the record that compiled kernels read."""
        # Numba would compile once for read-only arrays and again for others, so these are copies.
        values = (getattr(self, name) for name in CompiledNetwork._fields)
        return CompiledNetwork._make(np.array(value) if np.ndim(value) else value for value in values)


def network_for(problem: Problem, options: Options) -> Network:
    """Return a run's configuration. Under `subspace`, its antennas are the dimensions, but its static power is true."""
    network = Network.of(problem, options.neighbours)
    return replace(network, antennas=dimensions_of(problem, options)) if options.subspace else network


def problem_of(network: Network, channels: Complexes) -> Problem:
    """Return the problem of a configuration and its channels. The base power covers any antennas left out."""
    given = {name: getattr(network, name) for name in FIELDS if hasattr(network, name)}
    counted_w = float(network.antennas.sum() * network.circuit_power_w + network.cells * network.base_power_w)
    given["base_power_w"] += (network.idle_power_w - counted_w) / network.cells
    return Problem(channels, **given)
