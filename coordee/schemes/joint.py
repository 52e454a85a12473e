"""`joint`: coherent joint transmission, in which several BSs send each user's data.

As in `central`, every BS sends its CSI to the controller, which solves alone and returns the precoders. It maximises

    Σ_n α_n·log(1 + SINR_n) / (ξ·Σ_j P_j + static power),    where P_j = Σ_n ‖w_jn‖² is within BS j's own limit,

and user n receives Σ_j h_jn·w_jn from the `cluster_size` BSs of its cluster. The controller does not consider what the
backhaul can carry. That is applied when the run is scored, by backhaul/shared_data.py.

The algorithm and its source are in model/joint_search.py. The BSs run the program of `central`. An answer holds a row
for each user that its BS serves, and if that depends on the channels, a flag for each user of another cell.

compiled/joint.py writes the order of a static run's steps again, and tests/schemes/test_joint.py holds the two equal.
"""

import itertools
import math
from functools import partial

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.fields import Field, Lengths, Size, size_of
from coordee.backhaul.links import backhaul_of
from coordee.backhaul.payload import Rows
from coordee.environment.processors import speeds_of
from coordee.model import flops
from coordee.model.units import Complexes, Flags, Integers
from coordee.runtime.budget import RoundCost
from coordee.runtime.codec import Message
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.runtime.plan import CsiMode, InTime
from coordee.runtime.scheme import About, Accepts, Programs, Scheme
from coordee.schemes import central, tuning_grids
from coordee.schemes.protocol import gather, joint_solver
from coordee.schemes.protocol.planner import Pace, Planner
from coordee.settings.options import Options
from coordee.settings.own import Grid
from coordee.simulator.cells import Known

_SHARE_OF_TIME_LEFT = 0.8  # under a deadline; the solver finishes the step that it has begun


def controller(node: Controller) -> Program[None]:
    network, options = node.network, node.options
    channels, reports = gather.no_channels(network), gather.Reports(node)
    node.next_outer_step()
    if node.timeline is None:
        yield from reports.collect(channels)
        yield from _answer(node, Known.exactly(channels[None]), most_flops=_flops_left(node))
        return
    planner = Planner(network, options, node.timeline, _largest_answers(network, options))
    pace, rate, consumed_w = Pace(), 0.0, 0.0
    for slot in itertools.count(0, options.period_slots()):
        active = yield from reports.collect(channels)
        planner.receive(np.array([slot]), channels[None], active[None])
        if not (yield from reports.are_overtaken()):
            began_s = node.time_s
            known = planner.expected(np.array([slot]), channels[None], active[None], [planner.targets(began_s, pace)])
            # The run is scored by its mean rate over its mean power, so every answer aims at the run's η so far.
            answers = yield from _answer(node, known, eta=rate and rate / consumed_w, slot=slot)
            rate, consumed_w = rate + answers.totals[0, 0], consumed_w + answers.totals[0, 1]
            pace = pace.after(began_s, node.time_s - began_s)
            node.next_outer_step()


def _answer(
    node: Controller, known: Known, eta: float = 0.0, most_flops: float = math.inf, slot: int | None = None
) -> Program[joint_solver.JointAnswers]:
    """Solve, and send each BS its part of the precoders of the users that it serves."""
    network, options = node.network, node.options
    clusters = joint_solver.clusters_of(known.channels, network.serving, options.cluster_size)
    answers = joint_solver.solve(network, options, known, clusters, node.pulse, eta, most_flops)
    node.compute(known.work.sum() + answers.flops[0])
    # Under `subspace`, a BS must know which of its reports, and so which basis, an answer belongs to.
    answered = {"slot": slot} if options.subspace and slot is not None else {}
    for bs in node.stations:
        serves = clusters[0, :, bs]
        flags = {"serves": serves[network.serving != bs]} if _clusters_vary(network, options) else {}
        rows = answers.precoders[0, serves, bs, : network.antennas[bs]]
        yield node.send(bs, **flags, precoders=rows.view(Rows), **answered)
    return answers


def _flops_left(node: Controller) -> float:
    """Return the work that leaves time to send the answers before `deadline_s`."""
    network, options = node.network, node.options
    if options.deadline_s is None or not options.computing_takes_time:
        return math.inf
    answers_bits = sum(size.bits for size in _largest_answers(network, options))
    left_s = node.time_left_s() - backhaul_of(options, network.cells).slowest_s(answers_bits, network.cells, False)
    return float(_SHARE_OF_TIME_LEFT * left_s * speeds_of(options, network.cells)[CONTROLLER])


def station(node: Station) -> Program[None]:
    return central.station(node, partial(_rows_in, node))


def _rows_in(node: Station, answer: Message, basis: Complexes | None) -> Complexes:
    """Return a row for every user, with zeros for those that this BS does not serve."""
    serves: Flags = node.network.serving == node.address
    serves[~serves] = answer.get("serves", node.options.cluster_size != 1)
    if basis is not None:  # its own users' share of this work is counted with the basis
        node.compute(flops.expanding(len(basis), int(serves.sum()) - len(node.cell.own), basis.shape[-1]))
    rows = np.zeros_like(node.precoders)
    rows[serves] = gather.precoders_in(answer, basis)
    return rows


def _clusters_vary(network: Network, options: Options) -> bool:
    """Tell whether a BS must be told which users it serves."""
    return 1 < (options.cluster_size or network.cells) < network.cells


def answer_sizes(network: Network, options: Options, served: Integers) -> list[Size]:
    """Return the size of the answer to each BS, which serves so many users [K]."""
    fields = gather.ANSWER | ({"serves": Field.SENDERS_FLAGS} if _clusters_vary(network, options) else {})
    return [
        size_of(fields, Lengths(network.users - len(own), rows=rows, row_entries=antennas), options.bits)
        for own, rows, antennas in zip(network.users_of, served.tolist(), network.antennas.tolist(), strict=True)
    ]


def _largest_answers(network: Network, options: Options) -> list[Size]:
    own = np.bincount(network.serving, minlength=network.cells)
    return answer_sizes(network, options, own if options.cluster_size == 1 else np.full_like(own, network.users))


def round_cost(network: Network, options: Options) -> RoundCost:
    """Return a bound on the messages, which is exact where all BSs have equally many antennas."""
    served = np.bincount(network.serving, minlength=network.cells)
    copies = network.users * (min(options.cluster_size or network.cells, network.cells) - 1)
    for bs in np.argsort(-network.antennas):  # the costliest clusters take the BSs with the most antennas
        further = min(copies, network.users - served[bs])
        served[bs], copies = served[bs] + further, copies - further
    sent = [*gather.sizes(network, options, gather.CHANNELS), *answer_sizes(network, options, served)]
    return RoundCost(sum(size.bits for size in sent), hops=2, stop_hops=0, messages=len(sent))


def _tries(options: Options, is_time_varying: bool) -> list[Grid]:
    clusters: Grid = {"cluster_size": (None, 1, 2, 3, 4, 7)}
    if not is_time_varying:
        return [clusters, {"bits": tuning_grids.BITS}]
    periods_s = tuning_grids.periods_s(options, 1, 2, 4, 8, 16, 32, 64)
    hurrying: list[Grid] = [{"starts": (None, 1, 2), "tolerance": (None, 0.01, 0.1)}]
    return [
        clusters,
        {"bits": (16, 4, 6, 8, 10, 12, 64), "period_s": periods_s},
        {"predict": (True, False)},
        *(hurrying if options.computing_takes_time else []),
    ]


SCHEME = Scheme(
    "joint",
    Programs(
        station,
        controller,
        round_cost=round_cost,
        outlook=CsiMode.ESTIMATED,
        sends_coordinates=True,
        transmits_jointly=True,
    ),
    Accepts(
        frozenset(
            {"cluster_size", "starts", "tolerance", "bits", "loss", "controller_host", "report_users", "subspace"}
        ),
        refuses=gather.refuses,
        tries=_tries,
    ),
    InTime.ANSWERING,
    About(
        "Coherent joint transmission: the controller solves, and several BSs send each user's data",
        "channels up, and precoders down; the users' data goes between the BSs",
        title="Joint transmission",
    ),
)
