"""The starting point of the traffic lab: in every slot, each BS does what is best for its own cell, and sends nothing.

Run it, in a few seconds:  coordee solve hotspot --scheme docs/examples/alone.py
"""

import itertools

import numpy as np

live = True


def station(node):
    network, own = node.network, node.cell.own
    prices, rate, power = np.zeros(network.users), 0.0, 0.0
    node.start(node.cell.mrt() / 3)
    for slot in itertools.count(1):
        cell = node.cell.relative_to_noise()  # so the noise is 1, and a price lies between 0 and 1
        amplitude, caused = cell.radiate(node.precoders)
        rate += cell.weights[own] @ np.log1p(abs(amplitude) ** 2 / (1 + caused[own]))
        power += np.sum(abs(node.precoders) ** 2)
        eta = network.efficiency(network.cells * rate / slot, network.cells * power / slot)  # as if all were alike

        yield node.next_slot()
        node.update(node.cell.relative_to_noise().respond(1, prices, eta))
