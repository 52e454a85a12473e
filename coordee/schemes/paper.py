"""`paper`: the parallel scheme of He, Huang, Jin and Yang, section IV-B, as they wrote it.

It maximises the energy efficiency (4), the weighted sum rate over the power consumed. Numbers in brackets are the
paper's equations. User k of base station (BS) j has the weight α, the rate R, the precoder w and the channel h from its
own BS. ξ is the power amplifier's inefficiency, and P_j is the BS's power limit.

Update equations. The controller runs Algorithm 1, a bisection for the root η* of

    F(η) = max G(W) − η·(static power)        (9), where G(W) = Σα·R − ηξ·Σ‖w‖²  (15)

For each η, the BSs maximise G in parallel by Algorithm 2. One round of it is

    step 2   μ = hᴴw / (signal + interference + noise)    (19), the MMSE receiver
    step 3   s = 1/ê,  ê = 1 − μ*·hᴴw                     (20), (21); s = 1 + SINR, so R = log s
    step 4   w = α·s·μ·(A_j + λ_j·I)†·h                   (28), with the least λ_j ≥ 0 that meets P_j (27)
             A_j = Σ α·s·|μ|²·h·hᴴ + ηξ·I                 as defined after (24), over BS j's channels to all users
    step 5   stop if G has changed by at most δ

Messages. In each round a BS sends the interference that it causes at each user and its transmit power, and receives the
interference at its own users. It then sends their s and |μ|², and receives those of the other users. The controller
also sends each new η, and the stop command. protocol/exchange.py routes all of these. Step 1 of section IV-B shares all
channel state information (CSI); here each BS is given only its own channels, since its steps need no others.

Where the paper is silent or slips, docs/background/protocol.md says how it is read. In short: G(W⁰) is evaluated
and not taken as 0, R_max includes the weights α, and the transmit power is sent in every round, as step 5 needs it.

The programs come first, and then the rules that they follow. A sweep compiles the same rules, so it follows an edit to
one, provided that Numba accepts the edit. The order of the programs' steps, the start W⁰ and steps 2 to 4 are written
again in compiled/simd/, and tests/simulator/test_kernels.py checks that the two agree. After an edit to those, run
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
    """Run Algorithm 1, the bisection on η. `low` and `high` are its η_min and η_max.

    A program is a generator. Each `yield` is a send or a receive, and each `yield from` calls a function that
    communicates.
    """
    monitor = monitor_for(node)
    # Algorithm 1, step 1. The set-up in runtime/phases.py has computed η_max from the channels.
    low, high = first_bracket(node.network.eta_max)
    while True:
        eta = next_eta(low, high)  # Algorithm 1, step 2
        node.next_outer_step()
        monitor.bracket = {"eta_low": low, "eta_high": high}  # only for the run's trace

        # Section IV-B, step 1 (later step 4) and step 2: send η to the BSs, which solve (15) by Algorithm 2.
        g = -float("inf")
        for attempt in range(node.options.starts or 1):  # the paper has one start; `optimum` has many
            if attempt and node.must_stop():
                break
            yield from monitor.restart(eta, warm=starts_warm(node.options.warm_start, low))
            g = max(g, (yield from algorithm_2(node, monitor, eta)))

        f = f_of(g, eta, node.network.idle_power_w)  # F(η), (9)
        node.note(f=f)
        low, high = narrowed(low, high, eta, f)  # Algorithm 1, step 3; section IV-B, step 3
        if is_narrow(low, high, node.options.epsilon) or node.must_stop():  # Algorithm 1, step 4
            break
    yield from monitor.stop()  # section IV-B, step 4


def algorithm_2(node: Controller, monitor: ConvergenceMonitor, eta: float) -> Program[float]:
    """Run the controller's part of Algorithm 2 at one η, and return the G (15) at which it ends.

    `node.must_stop()` is not in the paper. It becomes true when a limit on rounds, bits or time is reached.
    """
    g = monitor.begin(eta)
    while not node.must_stop():
        yield from monitor.go_on(eta)  # forward s and |μ|²; the BSs take steps 4, 2 and 3, and report
        previous, g = g, monitor.g(eta)
        if monitor.may_end(has_settled(g, previous, node.options.delta), g):  # Algorithm 2, step 5
            break
    monitor.consider_keeping()  # the result is the most efficient W with which any η has ended
    return g


def station(
    node: Station, starts: Iterator[Complexes] | None = None, wmmse: WmmseUpdate | None = None
) -> Program[Complexes]:
    """Run one BS's part of Algorithm 2 for every η (section IV-B, step 2), and return its final precoders.

    The variants in paper_variants.py pass other starting precoders W⁰ as `starts`, or another step 4 as `wmmse`.
    """
    cell = node.cell.unmetered()  # its flops are counted below, once a round, as in section IV-A
    exchanges, wmmse = exchange.StationSide(node), wmmse or wmmse_update_for(node)
    if starts is None:
        starts = random_starts(node) if starts_at_random(node.options) else itertools.repeat(cell.mrt())
    w = next(starts)  # Algorithm 2, step 1
    best = BestPrecoders(node, w)
    node.start(w)
    eta = (yield node.receive(CONTROLLER, "eta"))["eta"]  # section IV-B, step 1
    while True:
        # hᴴw at each own user, and the interference that this BS causes; it reports that at other cells' users.
        # The suffix _w marks a value in watts, whereas `w` itself is the precoders.
        amplitude, caused_w = cell.radiate(w)
        from_others_w = yield from exchanges.exchange_interference(caused_w, power=power_w(w))
        disturbance_w = caused_w[cell.own] + from_others_w + cell.noise  # Υ + σ², with Υ of (3)
        own = wmmse.receivers(amplitude, disturbance_w)  # Algorithm 2, steps 2 and 3: μ (19) and s (20)
        # In a star, s is sent once. In a mesh, `s_and_mu2` goes to the other BSs, and s also to the controller.
        order, everyone = yield from exchanges.exchange_feedback(own.s_and_mu2, s=own.s, **own.qos_report)

        # The controller has taken step 5. It orders a stop, a restart at a new η, or another round.
        best.apply(order.tags, w)
        eta = order.get("eta", eta)
        if "stop" in order:
            return best.answer
        if "restart" in order.tags:
            w = best.answer if "warm" in order.tags else next(starts)
            node.start(w)
        else:
            w = wmmse.update_precoders(eta, own.mu, everyone)  # Algorithm 2, step 4: (28)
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
    """Return whether G has converged between two rounds (Algorithm 2, step 5)."""
    return abs(g - previous) <= delta


@compilable_in_place
def first_bracket(eta_max: float) -> tuple[float, float]:
    """Return the first η_min and η_max (Algorithm 1, step 1). The bound `eta_max` follows from (7)."""
    return 0.0, eta_max


@compilable_in_place
def next_eta(low: float, high: float) -> float:
    """Return the midpoint of η_min and η_max (Algorithm 1, step 2)."""
    return (low + high) / 2


@compilable_in_place
def f_of(g: float, eta: float, idle_power_w: float) -> float:
    """Return F(η) of (9): G of (15), less η times the static power Σ(M_j·P_c + P_0)."""
    return g - eta * idle_power_w


@compilable_in_place
def narrowed(low: float, high: float, eta: float, f: float) -> tuple[float, float]:
    """Return the half of the bracket that holds the root of F (Algorithm 1, step 3). F falls as η rises."""
    return (low, eta) if f <= 0 else (eta, high)


@compilable_in_place
def is_narrow(low: float, high: float, epsilon: float) -> bool:
    """Return whether the bisection has converged (Algorithm 1, step 4)."""
    return high - low <= epsilon or not low < next_eta(low, high) < high  # or doubles can split it no further


@compilable_in_place
def starts_warm(warm_start: bool, low: float) -> bool:
    """Return whether Algorithm 2 starts from the best precoders so far, which the paper does not do.

    Too high an η drives precoders to zero, and (28) never revives them. So a warm start waits for a step below η*.
    """
    return warm_start and low > 0


def starts_at_random(options: Options) -> bool:
    return options.init == "random"


# The declaration


def messages(network: Network, is_star: bool = True) -> exchange.Messages:
    """Return the fields of each message, from which its size is counted.

    For users with several antennas, one matrix takes the place of s and |μ|², and is never larger than both.
    """
    report = {"s": Field.SENDERS_USERS} | ({} if network.min_rate_bit_per_s is None else {"floor_share": Field.NUMBER})
    restart, stop = {"eta": Field.NUMBER}, {"stop": Field.SIGNAL}
    return exchange.messages(is_star, ["s", "mu2"], report, go_on={}, restart=restart, stop=stop)


ALGORITHM_2_HONOURS = LINK_EFFECTS | exchange.HONOURS | {"delta", "subspace"}
DEMANDS = {"min_rate_bit_per_s", "user_antennas"}
PROGRAMS = Programs(
    station,
    controller,
    quantisers=Quantisers(scales, follow_snr=True),
    round_cost=lambda network, options: exchange.round_cost(
        network, options, messages(network), round_flops(network, options)
    ),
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
    about=About(
        "The paper's scheme as written: a bisection on η around Algorithm 2",
        SENDS,
        title="Parallel WMMSE (He et al.)",
        runs_algorithm_2=True,
    ),
)
