"""`admm`: each pair of cells agrees on the interference between them, in a mesh and with no controller.

The inter-cell interference at a user has two copies: the value I that a BS causes, and the target t that the user's own
BS plans for. The alternating direction method of multipliers (ADMM) draws them together, with a price π and a quadratic
penalty ρ. All are relative to the noise, so one setting of `penalty` suits every scenario.

Update equations. Let m(x) = α·S / (d·(S + d)) be the weighted rate that a user with the signal S loses per unit of
interference, where d is the noise, its own cell's interference and x together. In each round:

    step 1   each BS computes the interference I that it causes
    step 2   t ← max(I + (π − m(ΣI))/ρ, 0), and then π ← m(Σt), where ρ = penalty·π/(1 + t) (see `next_targets`)
             η ← the network's energy efficiency
    step 3   W ← argmax  Σα·R − ηξ·‖W‖² − Σ(π·I + ρ·(I − t)²/2) over the other cells' users, within the power limit

Source: consensus on the interference follows Shen, Chang, Wang, Qiu and Chi, "Distributed robust multicell coordinated
beamforming with imperfect CSI: an ADMM approach", doi:10.1109/TSP.2012.2188719. Their problem is convex. Ours is not,
so step 2 linearises the rate, and there is no proof of convergence.

Messages. Each BS sends every other BS the interference I at its users (`leak`) in step 1. In step 2 it sends t
(`target`), π (`leak_price`), its sum rate, its transmit power and the flag `done`.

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
    prices, targets = np.zeros((2, network.users))  # of the other cells' users, as their BSs last sent them
    incoming, own_targets = np.zeros((2, network.cells, len(cell.own)))  # a row for each interfering BS
    own_prices, weights = np.zeros(len(cell.own)), cell.weights[cell.own]
    best, rounds_since_best = 0.0, 0
    w = first_precoders(cell, network)
    node.start(w)
    for exchange in itertools.count():
        # Step 1: send each neighbour the interference caused at its users.
        amplitude, caused = cell.radiate(w)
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
        power = float(power_of(w).sum())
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
        if is_done:  # one BS's flag is enough, so all stop in the same round
            return
        rounds_since_best = 0 if eta > best * (1 + node.options.tolerance) else rounds_since_best + 1
        best = max(best, eta)

        # Step 3: the best precoders under the own targets, at the others' prices and penalties.
        penalty_terms = {"penalties": penalties_for(prices, targets, penalty), "targets_w": targets}
        w = cell.respond(1 + own_targets.sum(axis=0), prices, eta, **penalty_terms, start=w)
        node.update(w)


def first_precoders(cell: Cell, network: Network) -> Complexes:
    """Return the cell's own optimum under a guess at the prices."""
    precoders = cell.mrt()
    for _ in range(3):
        amplitude, caused = cell.radiate(precoders)
        rate = float(cell.weights[cell.own] @ np.log1p(power_of(amplitude) / (1 + caused[cell.own])))
        eta = network.efficiency(network.cells * rate, network.cells * float(power_of(precoders).sum()))
        response = cell.respond(cell.noise_w, FIRST_PRICE * cell.weights * -np.expm1(-rate), eta)
        precoders = response if response.any() else precoders  # a guess must not switch off the cell
    return precoders


def power_of(amplitudes: Complexes) -> Reals:
    return amplitudes.real**2 + amplitudes.imag**2


def price_of(weights: Reals, signal: Reals, disturbance: Reals) -> Reals:
    """Return the weighted rate that each user loses to one more unit of interference."""
    return weights * signal / (disturbance * (signal + disturbance))


def penalties_for(prices: Reals, targets: Reals, penalty: float) -> Reals:
    """Return ρ. Interference that doubles a user's noise plus interference adds `penalty` times its price."""
    return penalty * prices / (1 + targets)


def next_targets(caused: Reals, targets: Reals, prices: Reals, marginal_loss: Reals, penalty: float) -> Reals:
    """Return the next targets. One lies below its interference where the user's marginal loss exceeds its price."""
    # The step is never longer than the rate's own curvature allows.
    penalties = np.maximum(penalties_for(prices, targets, penalty), penalties_for(marginal_loss, caused, 1.0))
    return np.maximum(caused + (prices - marginal_loss) / np.maximum(penalties, 1e-300), 0)


def quantisers(network: Network, bits: int) -> dict[str, LogScale]:
    """Return the logarithmic quantiser of each kind of per-user value."""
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
        frozenset({"bits", "loss", "delay_rounds", "tolerance", "topology", "max_rounds", "subspace"}),
        {
            "penalty": coordee.OwnSetting(
                1.0,
                "The weight of the quadratic penalty on interference that misses its target",
                0.01,
                100,
                tries=(0.01, 0.1, 10),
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
        title="Distributed ADMM",
        sends="interference, its targets and prices, rate and power",
        messages_say={
            "leak": "{sender} sends {receiver} the interference that it causes at that cell's users.",
            "target": "{sender} sends {receiver} the interference targets and prices of its own users.",
        },
    ),
)
