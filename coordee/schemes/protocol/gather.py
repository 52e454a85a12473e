"""The protocol of the central schemes: every channel goes up, and the precoders come down."""

from collections.abc import Callable

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.links import Backhaul, Transmitter
from coordee.backhaul.load import Meter
from coordee.backhaul.payload import Rows
from coordee.backhaul.quantiser import ROW_SCALE_BITS, rounded_rows
from coordee.engine import formulas
from coordee.engine.forms import Batch, Counts
from coordee.engine.formulas import Hop
from coordee.model.problem import FIELDS, Problem
from coordee.model.settings import Options
from coordee.model.timeline import Timeline, period_slots
from coordee.model.units import Complexes, Integers, squared
from coordee.runtime.budget import RoundCost
from coordee.runtime.node import Controller, Network, Program, Station


def controller(node: Controller, solve: Callable[[Controller, Problem], Complexes]) -> Program[None]:
    network = node.network
    node.next_outer_step()
    at_user = [network.user_antennas] if network.streams else []
    channels = np.zeros((network.cells, network.users, *at_user, network.antennas.max()), complex)
    for j in node.stations:
        channels[j, ..., : network.antennas[j]] = (yield node.receive(j, "channels"))["channels"]
    known = {name: getattr(network, name) for name in FIELDS if hasattr(network, name)}
    precoders = solve(node, Problem(channels, **known))
    for j in node.stations:
        yield node.send(j, precoders=precoders[network.users_of[j], ..., : network.antennas[j]].view(Rows))


def send_channels(node: Station) -> Program[None]:
    yield node.send(CONTROLLER, channels=node.cell.channels.view(Rows))


def adopt(node: Station, precoders: Complexes) -> None:
    node.update(node.cell.within_limit(precoders) if node.options.quantised else precoders)  # rounding can add power


def station(node: Station) -> Program[None]:
    node.start(node.cell.mrt())
    yield from send_channels(node)
    adopt(node, (yield node.receive(CONTROLLER, "precoders"))["precoders"])


def round_cost(network: Network, options: Options) -> RoundCost:
    up, down = network.user_antennas, network.streams or 1
    entries = up * network.users * network.antennas.sum() + down * network.antennas[network.serving].sum()
    scales = ROW_SCALE_BITS * network.users * (up * network.cells + down) if options.quantised else 0
    return RoundCost(2 * (options.bits or 64) * int(entries) + scales, hops=2, stop_hops=0)


# On the engine


def channels_as_received(batch: Batch) -> Complexes:
    return _as_received(batch.channels, batch.problem.antennas[:, None], batch.options)


def precoders_as_adopted(batch: Batch, precoders: Complexes) -> Complexes:
    problem = batch.problem
    precoders = _as_received(precoders, problem.antennas[problem.serving], batch.options)
    if not batch.options.quantised:
        return precoders
    power_w = squared(precoders).sum(axis=-1) @ (problem.serving[:, None] == np.arange(problem.cells))
    shares = np.divide(problem.power_max_w, power_w, out=np.ones_like(power_w), where=power_w > problem.power_max_w)
    return precoders * np.sqrt(shares)[:, problem.serving, None]


def _as_received(rows: Complexes, lengths: Integers, options: Options) -> Complexes:
    if not options.quantised:
        return rows
    return rounded_rows(rows, options.bits or 64) * (np.arange(rows.shape[-1]) < lengths[..., None])


def _hops(problem: Problem, options: Options) -> tuple[Hop, Hop]:
    """Return each BS's two messages: its channels, and its precoders."""

    def hop(rows: Integers) -> Hop:
        reals = 2 * rows * problem.antennas
        scale_bits = ROW_SCALE_BITS if options.quantised else 0
        return Hop(reals, np.asarray(reals * (options.bits or 64) + rows * scale_bits, int))

    return hop(np.full(problem.cells, problem.users)), hop(np.bincount(problem.serving, minlength=problem.cells))


def traffic(problem: Problem, options: Options) -> Counts:
    return formulas.totals(options, [formulas.Pass(1, [hop]) for hop in _hops(problem, options)])


def traffic_in_time(problem: Problem, options: Options, timeline: Timeline) -> tuple[Integers, Counts]:
    """Return the slot whose channels lie behind each BS's precoders [T, K], or −1 for none, and the counts."""
    (up, down), backhaul, stations = _hops(problem, options), Backhaul(options), range(problem.cells)
    meter, ends = Meter(backhaul, timeline), {node: Transmitter(backhaul, node) for node in (CONTROLLER, *stations)}

    def send(sender: int, receiver: int, bits: int, ready_s: float) -> float:
        passage = ends[sender].send(receiver, bits, ready_s)
        meter.add(sender, receiver, bits, ready_s, passage.leaves_s, passage.sent_s)
        return passage.arrives_s

    sent, up_bits, down_bits = np.arange(0, timeline.slots, period_slots(options)), up.bits.tolist(), down.bits.tolist()
    answered_s = []
    for sent_s in (sent * timeline.slot_s).tolist():
        ready_s = max([send(bs, CONTROLLER, up_bits[bs], sent_s) for bs in stations])
        if not timeline.is_over(ready_s):
            answered_s.append([send(CONTROLLER, bs, down_bits[bs], ready_s) for bs in stations])

    starts_s = np.arange(timeline.slots) * timeline.slot_s
    by_station = np.reshape(answered_s, (-1, problem.cells)).T
    heard = np.stack([np.searchsorted(arrivals_s, starts_s, "right") for arrivals_s in by_station], axis=1)
    measured = np.append(-1, sent)[heard]
    ages_s = (starts_s[:, None] - timeline.measured_s(measured.clip(0)))[timeline.warmup_slots :]
    return measured, {
        **formulas.totals(options, [formulas.Pass(len(sent), [up]), formulas.Pass(len(answered_s), [down])]),
        **meter.rates(),
        "outer_steps": len(answered_s) + 1,
        "rounds": heard.max(),
        "answers": heard[-1].min(),
        "converged": heard[-1].min() > 0,
        "information_age_s": ages_s.mean(),
    }
