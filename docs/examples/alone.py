"""Where the second lab starts: in every slot, each BS does what is best for its own cell, and sends nothing.

Run it, in a few seconds:  coordee solve --scheme docs/examples/alone.py --set speed_kmh=30
"""

import numpy as np

live = True


def station(node):
    network, own = node.network, node.cell.own
    prices, outside = np.zeros(network.users), node.cell.noise_w
    mean = {}
    node.start(node.cell.mrt() / 3)
    for slot in range(10**9):
        amplitude, caused = node.cell.radiate(node.precoders)
        signal, disturbance = abs(amplitude) ** 2, outside + caused[own]
        now = {
            "rate": network.weights[own] @ np.log1p(signal / disturbance),
            "power": np.sum(abs(node.precoders) ** 2),
            "price": network.weights[own] * signal / disturbance / (signal + disturbance),
            "caused": caused,
        }
        share = 1 / min(slot + 1, 4 + slot / 10)  # running means that soon forget the start
        mean = {kind: (1 - share) * mean.get(kind, 0) + share * value for kind, value in now.items()}
        prices[own] = mean["price"]

        yield node.next_slot()
        eta = network.efficiency(network.cells * mean["rate"], network.cells * mean["power"])  # as if all were alike
        node.update(node.cell.respond(outside, prices, eta))
