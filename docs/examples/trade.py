"""Five rounds of exchanging interference and prices, with no controller."""

import numpy as np


def station(node):
    cell, network = node.cell.relative_to_noise(), node.network
    others = [j for j in node.stations if j != node.address]
    node.start(cell.mrt() / 3)
    for _ in range(5):
        amplitude, caused = cell.radiate(node.precoders)
        outside, prices = np.ones(len(cell.own)), np.zeros(network.users)
        for j in others:
            yield node.send(j, leak=caused[network.users_of[j]])
        for j in others:
            outside += (yield node.receive(j))["leak"]
        signal, noise, weights = abs(amplitude) ** 2, outside + caused[cell.own], cell.weights[cell.own]
        rate, power = weights @ np.log1p(signal / noise), np.sum(abs(node.precoders) ** 2)
        for j in others:
            yield node.send(j, price=weights * signal / noise / (signal + noise), rate=rate, power=power)
        for j in others:
            received = yield node.receive(j)
            prices[network.users_of[j]] = received["price"]
            rate, power = rate + received["rate"], power + received["power"]
        node.update(cell.respond(outside, prices, network.efficiency(rate, power)))
