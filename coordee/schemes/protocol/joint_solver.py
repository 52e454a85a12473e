"""How the controller of `joint` chooses the clusters and solves. Its program and its compiled kernel both call this."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from coordee.compiling.marks import as_compiled, compiled
from coordee.environment.network import Network
from coordee.environment.randomness import Purpose, stream
from coordee.model import flops, subspace
from coordee.model.joint_response import JointSystem
from coordee.model.joint_search import Goal, best_precoders
from coordee.model.units import Complexes, Flags, Integers, Reals, squared
from coordee.settings.options import Options
from coordee.simulator.cells import Known

# Where a cluster has fewer antennas than there are active users, it cannot null them all, and local optima abound.
_STARTS, _STARTS_WITH_FEW_ANTENNAS = 12, 48


class JointAnswers(NamedTuple):
    """The answers to D problems."""

    precoders: Complexes  # [D, N, K, M]
    totals: Reals  # [D, 2]: the weighted sum rate and the consumed power that the controller expects
    flops: Reals  # [D]


def clusters_of(channels: Complexes, serving: Integers, cluster_size: int | None) -> Flags:
    """Return [..., N, K] for channels [..., K, N, M]: a user's own BS, and the others with the strongest channels."""
    gains = squared(channels).sum(axis=-1).swapaxes(-1, -2)
    gains[..., np.arange(len(serving)), serving] = np.inf
    ranks = np.argsort(np.argsort(-gains, axis=-1, kind="stable"), axis=-1)
    return ranks < (cluster_size or gains.shape[-1])


def solve(
    network: Network,
    options: Options,
    known: Known,
    clusters: Flags,
    pulse: Callable[[], None],
    eta: float = 0.0,
    most_flops: float = math.inf,
) -> JointAnswers:
    """Return the best precoders found for each row of `known`. With `eta`, they maximise rate − η·power."""
    count, cells, users, width = known.channels.shape
    channels, basis, work = known.channels / np.sqrt(network.noise_w)[:, None], None, np.zeros(count)
    if width > users:  # the best precoders lie in the span of a BS's channels, which has fewer dimensions
        channels, basis = subspace.coordinates_and_basis(channels)
        work += sum(flops.basis(users, m) + flops.expanding(users, users, m) for m in network.antennas if m > users)
    channels = as_compiled(channels.swapaxes(1, 2).reshape(count, users, -1), complex)
    error_variance = as_compiled(known.error_variance / network.noise_w)
    clusters = as_compiled(clusters & (network.power_max_w > 0), bool)
    antennas, power_max_w = np.minimum(network.antennas, users), network.compiled.power_max_w
    weights, has_few_antennas = network.weights * known.busy, (clusters @ antennas).min(axis=1) < known.busy.sum(axis=1)
    starts = np.where(has_few_antennas, options.starts or _STARTS_WITH_FEW_ANTENNAS, options.starts or _STARTS)
    # The same for every draw, so that a batch can share them.
    switches = stream(options.seed, 0, Purpose.STARTS, cells).random((starts.max(), users))
    scalars = network.pa_inefficiency, network.idle_power_w, float(eta), float(options.tolerance), float(most_flops)

    precoders, totals = np.zeros_like(channels), np.zeros((count, 2))
    for row in range(count):
        pulse()
        system = JointSystem(channels[row], error_variance[row], clusters[row], antennas, power_max_w, work[row:][:1])
        goal = Goal(weights[row], *scalars, switches[: starts[row]])
        _search(system, goal, network.weights - weights[row], precoders[row], totals[row])
    precoders = precoders.reshape(count, users, cells, -1)
    if basis is not None:
        precoders = (precoders.swapaxes(1, 2) @ basis).swapaxes(1, 2)
        precoders = precoders * (np.arange(width) < network.antennas[:, None])
    return JointAnswers(precoders, totals, work)


@compiled("the solver of `joint`")
def _search(system: JointSystem, goal: Goal, standby_weights: Reals, precoders: Complexes, totals: Reals) -> None:
    """Fill in `precoders` and `totals`. If it returned arrays, Numba would turn a Ctrl-C into a SystemError."""
    best = best_precoders(system, goal, standby_weights)
    totals[0], totals[1] = best.totals[0], best.totals[1]
    for user in range(len(precoders)):
        for column in range(precoders.shape[1]):
            precoders[user, column] = best.precoders[user, column]
