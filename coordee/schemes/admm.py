"""`admm`: each pair of cells agrees on the interference between them, in a mesh and with no controller.

Interference has two copies: the `leak` that a BS causes, and the `target` that the user's own BS plans for. The
alternating direction method of multipliers draws them together, with a price and a quadratic penalty. All three are
relative to the noise, so one penalty suits every scenario. docs/schemes.md gives the steps and their sources.

Copy this file to make a scheme of your own.
"""

import itertools

import numpy as np
from numpy.typing import NDArray

import coordee
from coordee import Cell, Field, LogScale, Network, Program, Station

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]

# The messages of steps 1 and 2. Only a budget needs to know them beforehand.
LEAKS = {"leak": Field.RECEIVERS_USERS}
TARGETS = dict.fromkeys(["target", "leak_price"], Field.SENDERS_USERS) | {
    "rate": Field.NUMBER,
    "power": Field.NUMBER,
    "done": Field.FLAG,
}

PATIENCE_ROUNDS = 3  # without a gain, before it stops
TOTALS_EXTRA_BITS = 6  # η decides when to stop, so it needs finer values than a price does
FIRST_PRICE = 0.1  # of a user's weight
FLOPS_PER_TARGET = 12


def station(node: Station) -> Program[None]:
    cell, network, penalty = node.cell.robust().relative_to_noise(), node.network, node.settings["penalty"]
    neighbours = [j for j in node.stations if j != node.address]
    prices, targets = np.zeros((2, network.users))  # of the other cells' users, as their BSs last said
    incoming, own_targets = np.zeros((2, network.cells, len(cell.own)))  # a row for each BS that leaks
    own_prices, weights = np.zeros(len(cell.own)), cell.weights[cell.own]
    best, rounds_since_best = 0.0, 0
    node.start(first_precoders(cell, network))
    for exchange in itertools.count():
        # Step 1: tell each neighbour what the beams leak at its users.
        amplitude, caused = cell.radiate(node.precoders)
        for j in neighbours:
            yield node.send(j, leak=caused[network.users_of[j]])
        for j in neighbours:
            incoming[j] = (yield node.receive(j, "leak"))["leak"]

        # Step 2: move the own users' targets and prices, and announce them.
        signal, inside = power_of(amplitude), 1 + caused[cell.own]
        marginal_loss = price_of(weights, signal, inside + incoming.sum(axis=0))
        own_targets = next_targets(
            incoming, own_targets, own_prices if exchange else marginal_loss, marginal_loss, penalty
        )
        node.compute(FLOPS_PER_TARGET * own_targets.size)
        own_targets[node.address] = 0
        own_prices = price_of(weights, signal, inside + own_targets.sum(axis=0))
        rate = float(weights @ np.log1p(signal / (inside + incoming.sum(axis=0))))
        power = float(power_of(node.precoders).sum())
        is_done = rounds_since_best >= PATIENCE_ROUNDS or node.must_stop()
        totals = {"rate": node.quantised(rate, TOTALS_EXTRA_BITS), "power": node.quantised(power, TOTALS_EXTRA_BITS)}
        for j in neighbours:
            yield node.send(j, target=own_targets[j], leak_price=own_prices, **totals, done=is_done)
        for j in neighbours:
            message = yield node.receive(j, "target")
            targets[network.users_of[j]], prices[network.users_of[j]] = message["target"], message["leak_price"]
            rate, power, is_done = rate + message["rate"], power + message["power"], is_done or message["done"]

        eta = network.efficiency(rate, power)
        node.note(eta=eta, disagreement=np.max(abs(np.log1p(incoming) - np.log1p(own_targets)), initial=0))
        if is_done:  # one BS's word is enough, so all stop in the same round
            return
        rounds_since_best = 0 if eta > best * (1 + node.options.tolerance) else rounds_since_best + 1
        best = max(best, eta)

        # Step 3: the best beams under the own targets, at the others' prices and penalties.
        penalty_terms = {"penalties": penalties_for(prices, targets, penalty), "targets_w": targets}
        node.update(cell.respond(1 + own_targets.sum(axis=0), prices, eta, **penalty_terms, start=node.precoders))


def first_precoders(cell: Cell, network: Network) -> Complexes:
    """Return the cell's own optimum under a guess at the prices."""
    precoders = cell.mrt()
    for _ in range(3):
        amplitude, caused = cell.radiate(precoders)
        rate = float(cell.weights[cell.own] @ np.log1p(power_of(amplitude) / (1 + caused[cell.own])))
        eta = network.efficiency(network.cells * rate, network.cells * float(power_of(precoders).sum()))
        response = cell.respond(cell.noise_w, FIRST_PRICE * cell.weights * -np.expm1(-rate), eta)
        precoders = response if response.any() else precoders  # a guess must not silence the cell
    return precoders


def power_of(amplitudes: Complexes) -> Reals:
    return amplitudes.real**2 + amplitudes.imag**2


def price_of(weights: Reals, signal: Reals, disturbance: Reals) -> Reals:
    """Return the weighted rate that each user loses to one more unit of interference."""
    return weights * signal / (disturbance * (signal + disturbance))


def penalties_for(prices: Reals, targets: Reals, penalty: float) -> Reals:
    """A leak that doubles its user's noise and interference raises its own price by `penalty` times."""
    return penalty * prices / (1 + targets)


def next_targets(caused: Reals, targets: Reals, prices: Reals, marginal_loss: Reals, penalty: float) -> Reals:
    """A target lies below its leak where less interference is worth more to the user than its price says."""
    # The step is never longer than the rate's own curvature allows.
    penalties = np.maximum(penalties_for(prices, targets, penalty), penalties_for(marginal_loss, caused, 1.0))
    return np.maximum(caused + (prices - marginal_loss) / np.maximum(penalties, 1e-300), 0)


def quantisers(network: Network, bits: int) -> dict[str, LogScale]:
    caused, top_weight = LogScale(bits, 0.0, 1.0, 1e5, crowding=1.0), float(network.weights.max()) or 1.0
    return {"leak": caused, "target": caused, "leak_price": LogScale(bits, 0.0, 1e-3 * top_weight, top_weight)}


SCHEME = coordee.Scheme(
    "admm",
    coordee.Programs(
        station,
        quantisers=coordee.Quantisers(quantisers),
        round_cost=lambda network, options: coordee.RoundCost.in_mesh(network, options, LEAKS, TARGETS),
    ),
    coordee.Accepts(
        frozenset({"bits", "loss", "delay_rounds", "tolerance", "topology", "max_rounds"}),
        {
            "penalty": coordee.OwnSetting(
                1.0, "How firmly a leak is drawn to its target", 0.01, 100, tries=(0.01, 0.1, 10)
            )
        },
        is_mesh_only=True,
        tries=lambda options, is_time_varying: [
            {"bits": (8, 3, 4, 6, 16, 64)},
            {"max_rounds": (None, 1, 2, 4, 8)},
            {"predict": (False, True)} if is_time_varying else {"tolerance": (1e-3, 1e-4, 0.01, 0.1)},
        ],
    ),
    about=coordee.About(
        "Each pair of cells agrees on the interference between them, with no controller",
        sends="leaks, their targets and prices, rate and power",
        messages_say={
            "leak": "{sender} tells {receiver} what its beams leak at that cell's users.",
            "target": "{sender} tells {receiver} what leak it plans for at its users, and the price of more.",
        },
    ),
)
