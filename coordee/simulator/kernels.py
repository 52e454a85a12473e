"""The inputs and outputs of a scheme's compiled kernels."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from coordee.backhaul.links import TIMING, Backhaul, backhaul_of
from coordee.compiling.marks import can_compile
from coordee.environment import fading, traffic
from coordee.environment.csi import CsiEstimator
from coordee.environment.metrics import Tally
from coordee.environment.network import Network, network_for
from coordee.environment.problem import Problem
from coordee.environment.processors import speeds_of
from coordee.environment.timeline import Timeline
from coordee.model import flops
from coordee.model.units import Complexes, Flags, Reals, squared
from coordee.settings.options import Options
from coordee.simulator.cells import Known

# Past this the factorisations are too ill-conditioned to follow the message-passing run round for round.
HIGHEST_SNR = 1e9
_ALWAYS_TAKEN = frozenset({"seed", "draw", "timeout_s", "flop_model", *TIMING}) - {"jitter_s"}

Counts = dict[str, ArrayLike]  # by the columns of draws.csv: a value for all draws, or one for each. The rest are 0
ALL_FLOPS = "all_flops"  # a further key of those, for the work of all nodes


@dataclass(frozen=True)
class Batch:
    """Static draws that share everything in `problem` but its channels."""

    problem: Problem
    options: Options
    channels: Complexes  # [D, K, N, M]
    draws: Sequence[int]
    pulse: Callable[[], None] = lambda: None  # to call during long work, as the rank's heartbeat
    unreduced: Problem | None = None  # under `subspace`, the true problem, of whose channels these are the coordinates

    @classmethod
    def of_one(cls, problem: Problem, options: Options) -> "Batch":
        return cls(problem, options, problem.channels[None], [options.draw])

    @cached_property
    def network(self) -> Network:
        return network_for(self.unreduced or self.problem, self.options)

    @cached_property
    def subspace_flops(self) -> Reals:
        """Each BS's work [K] under `subspace`: finding its basis, and expanding its precoders."""
        work = np.zeros(self.problem.cells)
        antennas = (self.unreduced or self.problem).antennas
        for bs in np.flatnonzero(self.network.antennas < antennas).tolist():
            users, streams, _ = self.network.sizes_at(bs)
            work[bs] = flops.basis(users, antennas[bs]) + flops.expanding(users, streams, antennas[bs])
        return work

    def known_at_stations(self) -> Known:
        """Return the exact CSI, with each BS charged for its work under `subspace`."""
        known = Known.exactly(self.channels)
        known.work[:, :-1] = self.subspace_flops
        return known

    @cached_property
    def backhaul(self) -> Backhaul:
        return backhaul_of(self.options, self.problem.cells)

    @cached_property
    def speeds(self) -> Reals:
        return speeds_of(self.options, self.problem.cells)

    def link_snr(self) -> Reals:
        """Return the SNR [D, K, N] of each link at full power."""
        return self.problem.power_max_w[:, None] * squared(self.channels).sum(axis=-1) / self.problem.noise_w

    def in_range(self) -> Flags:
        return self.link_snr().max(axis=(1, 2)) <= HIGHEST_SNR


class Solved(NamedTuple):
    precoders: Complexes  # [D, N, M]; NaN for a draw that the kernel cannot reproduce
    counts: Counts


@dataclass
class Drop:
    """One time-varying run. Its compiled kernel reads it a block of slots at a time, and transmits for each."""

    problem: Problem
    options: Options
    timeline: Timeline
    pulse: Callable[[], None] = lambda: None
    tally: Tally = field(init=False)
    last_precoders: Complexes = field(init=False)

    def __post_init__(self) -> None:
        self.network = Network.of(self.problem, self.options.neighbours)
        self.busy = traffic.busy_by_slot(self.problem, self.options, self.timeline)
        self.tally = self.new_tally()

    def new_tally(self) -> Tally:
        return Tally(self.problem, self.timeline.warmup_slots, self.busy)

    def blocks(self) -> Iterator[tuple[slice, Complexes]]:
        """Yield runs of slots with their true channels."""
        for block in fading.true_blocks(self.problem, self.options, self.timeline):
            self.pulse()
            yield block

    def known_blocks(self, is_robust: bool, predicts: bool = True) -> Iterator[tuple[slice, Complexes, Known]]:
        """Yield runs of slots with their true channels and the BSs' CSI. Unless robust, an estimate counts as exact."""
        problem, options = self.problem, replace(self.options, predict=self.options.predict and predicts)
        estimators = [CsiEstimator(problem, options, self.timeline, bs, self.busy) for bs in range(problem.cells)]
        loads = np.stack([traffic.load_so_far(self.busy[:, own]) for own in self.network.users_of], axis=1)
        for slots, truth in self.blocks():
            known = Known.exactly(truth.copy(), self.busy[slots])._replace(load=loads[slots])
            for bs, estimator in enumerate(estimators):
                own_antennas = known.channels[:, bs, :, : problem.antennas[bs]]
                estimator.advance(truth[:, bs, :, : problem.antennas[bs]])
                estimate = estimator.estimates(estimator.block)
                if is_robust or options.predict:
                    own_antennas[:], known.error_variance[:, bs] = estimate.robust()
                else:
                    own_antennas[:] = estimate.channels
                known.work[:, bs] = options.predict * flops.predicting(*own_antennas.shape[1:])
            yield slots, truth, known

    def transmit(self, slots: slice, channels: Complexes, precoders: Complexes) -> None:
        transmitted = traffic.muted(precoders, self.busy[slots])
        self.tally.add(transmitted, channels)
        self.last_precoders = transmitted[-1]


def no_precoders(channels: Complexes) -> Complexes:
    """Return zeros [D, N, M] for channels [D, K, N, M]."""
    return np.zeros((len(channels), *channels.shape[2:]), complex)


Work = TypeVar("Work", Batch, Drop)
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class Kernel(Generic[Work, Answer]):
    """A compiled implementation of a scheme, and the settings and networks that it supports."""

    run: Callable[[Work], Answer]
    # Every kernel also supports the processors' speeds, and the backhaul graph with its latency, rate and header.
    settings: frozenset[str] = frozenset()
    fits: Callable[[Problem, Options], bool] = lambda problem, options: True

    def obstacle(self, problem: Problem, options: Options) -> str | None:
        """Return why this kernel cannot simulate the run, or None if it can."""
        asked = [*problem.demands(), *options.changed()]
        backhaul = backhaul_of(options, problem.cells)
        asked += ["jitter_s"] * backhaul.has_jitter + ["down_s"] * backhaul.has_outage
        for name in asked:
            if name not in self.settings | _ALWAYS_TAKEN:
                return f"the compiled simulator does not support {name} for this scheme"
        if not can_compile():
            return "NUMBA_DISABLE_JIT is set"
        return None if self.fits(problem, options) else "the compiled simulator does not support this network"


class Kernels(NamedTuple):
    """A scheme's compiled kernels. They give the results and counters of its programs, and send no real message."""

    static: Kernel[Batch, Solved] | None = None
    time_varying: Kernel[Drop, Counts | None] | None = None  # None for a run that it cannot reproduce
