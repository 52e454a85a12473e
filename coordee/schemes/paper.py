"""`paper`: the parallel scheme of He, Huang, Jin and Yang, section IV-B, as they wrote it.

The controller runs Algorithm 1, a bisection on the efficiency η. For each η, the base stations run
Algorithm 2 together, and the controller tells them when it has converged.

The programs come first, and then the rules that they follow. A sweep compiles the same rules, so an edit to one reaches
it, provided that it keeps to what Numba accepts. The order of the programs' steps, the start W⁰ and steps 2 to 4 are
written again in compiled/lanes/, and tests/simulator/test_engine.py holds the two equal. After an edit to those, run
`coordee sweep --messages`.
"""

import itertools
from collections.abc import Iterator
from functools import partial

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.fields import Field
from coordee.backhaul.ranges import Quantisers
from coordee.compiling.marks import compilable_in_place, compilable_inline
from coordee.model.cell import power_w, random_directions
from coordee.model.units import Complexes
from coordee.runtime.node import Controller, Network, Program, Station
from coordee.runtime.plan import CsiMode
from coordee.runtime.scheme import LINK_EFFECTS, About, Accepts, Programs, Scheme
from coordee.schemes import tuning_grids
from coordee.schemes.protocol import exchange
from coordee.schemes.protocol.convergence import BestPrecoders, ConvergenceMonitor, monitor_for, scales
from coordee.schemes.protocol.wmmse_update import WmmseUpdate, round_flops, wmmse_update_for
from coordee.settings.options import Options


def controller(node: Controller) -> Program[None]:
    """Algorithm 1."""
    monitor = monitor_for(node)
    low, high = first_bracket(node.network.eta_max)
    while True:
        eta = next_eta(low, high)
        node.next_outer_step()
        monitor.bracket = {"eta_low": low, "eta_high": high}

        g = -float("inf")
        for attempt in range(node.options.starts or 1):  # the paper has one start; `optimum` has many
            if attempt and node.must_stop():
                break
            yield from monitor.restart(eta, warm=starts_warm(node.options.warm_start, low))
            g = max(g, (yield from algorithm_2(node, monitor, eta)))

        f = f_of(g, eta, node.network.idle_power_w)
        node.note(f=f)
        low, high = narrowed(low, high, eta, f)
        if is_narrow(low, high, node.options.epsilon) or node.must_stop():
            break
    yield from monitor.stop()


def algorithm_2(node: Controller, monitor: ConvergenceMonitor, eta: float) -> Program[float]:
    """The controller's part of Algorithm 2: pass on s and |μ|² until G settles. Return that G."""
    g = monitor.begin(eta)
    while not node.must_stop():
        yield from monitor.go_on(eta)
        previous, g = g, monitor.g(eta)
        if monitor.may_end(has_settled(g, previous, node.options.delta), g):
            break
    monitor.consider_keeping()
    return g


def station(
    node: Station, starts: Iterator[Complexes] | None = None, wmmse: WmmseUpdate | None = None
) -> Program[Complexes]:
    """One base station's part of Algorithm 2."""
    cell = node.cell.unmetered()  # its work is counted as section IV-A has it, for each round
    exchanges, wmmse = exchange.StationSide(node), wmmse or wmmse_update_for(node)
    if starts is None:
        starts = random_starts(node) if starts_at_random(node.options) else itertools.repeat(cell.mrt())
    w = next(starts)  # step 1
    best = BestPrecoders(node, w)
    node.start(w)
    eta = (yield node.receive(CONTROLLER, "eta"))["eta"]
    while True:
        amplitude, caused_w = cell.radiate(w)
        from_others_w = yield from exchanges.exchange_interference(caused_w, power=power_w(w))
        disturbance_w = caused_w[cell.own] + from_others_w + cell.noise
        own = wmmse.receivers(amplitude, disturbance_w)  # step 2 gives own.mu, and step 3 own.s
        order, everyone = yield from exchanges.exchange_feedback(own.s_and_mu2, s=own.s, **own.qos_report)

        best.apply(order.tags, w)
        eta = order.get("eta", eta)
        if "stop" in order:
            return best.answer
        if "restart" in order.tags:
            w = best.answer if "warm" in order.tags else next(starts)
            node.start(w)
        else:
            w = wmmse.update_precoders(eta, own.mu, everyone)  # step 4
            node.compute(wmmse.round_flops)
            node.update(w)


def random_starts(node: Station) -> Iterator[Complexes]:
    """Yield each random W⁰ in turn. Every outer step sees the same ones."""
    while True:
        random = node.random()
        for _ in range(node.options.starts or 1):
            yield node.cell.unmetered().at_full_power(random_directions(random, *node.cell.matched.shape))


# The rules


@compilable_inline
def has_settled(g: float, previous: float, delta: float) -> bool:
    """Tell whether Algorithm 2 has converged, from G after this round and after the one before."""
    return abs(g - previous) <= delta  # step 5


@compilable_in_place
def first_bracket(eta_max: float) -> tuple[float, float]:
    return 0.0, eta_max


@compilable_in_place
def next_eta(low: float, high: float) -> float:
    return (low + high) / 2


@compilable_in_place
def f_of(g: float, eta: float, idle_power_w: float) -> float:
    """Return F(η), which is G less the cost of the power that does not depend on the precoders."""
    return g - eta * idle_power_w


@compilable_in_place
def narrowed(low: float, high: float, eta: float, f: float) -> tuple[float, float]:
    """Keep the half of the bracket that holds η*, where F is 0. F falls as η rises."""
    return (low, eta) if f <= 0 else (eta, high)


@compilable_in_place
def is_narrow(low: float, high: float, epsilon: float) -> bool:
    return high - low <= epsilon or not low < next_eta(low, high) < high  # or doubles can split it no further


@compilable_in_place
def starts_warm(warm_start: bool, low: float) -> bool:
    """A step at too high an η silences beams for good, so a warm start waits for a step below η*."""
    return warm_start and low > 0


def starts_at_random(options: Options) -> bool:
    return options.init == "random"


# The declaration


def messages(network: Network, is_star: bool = True) -> exchange.Messages:
    """For users with several antennas, one matrix takes the place of s and |μ|², and is never larger than both."""
    report = {"s": Field.SENDERS_USERS} | ({} if network.min_rate_bit_per_s is None else {"floor_share": Field.NUMBER})
    restart, stop = {"eta": Field.NUMBER}, {"stop": Field.SIGNAL}
    return exchange.messages(is_star, ["s", "mu2"], report, go_on={}, restart=restart, stop=stop)


ALGORITHM_2_HONOURS = LINK_EFFECTS | exchange.HONOURS | {"delta"}
DEMANDS = {"min_rate_bit_per_s", "user_antennas"}
PROGRAMS = Programs(
    station,
    controller,
    quantisers=Quantisers(scales, follow_snr=True),
    round_cost=lambda network, options: exchange.round_cost(network, options, messages(network), round_flops(network)),
    outlook=CsiMode.TRUSTED,
    needs_bracket=True,
)
SENDS = "interference, s and |μ|² for each user, power and η"

SCHEME = Scheme(
    "paper",
    PROGRAMS,
    Accepts(
        ALGORITHM_2_HONOURS | DEMANDS | {"epsilon", "init", "warm_start"},
        tries=partial(tuning_grids.of_algorithm_2, epsilon=tuning_grids.EPSILONS, warm_start=(False, True)),
    ),
    about=About("The paper's scheme as written: a bisection on η around Algorithm 2", SENDS, runs_algorithm_2=True),
)
