"""Power control by interference prices. Precoders keep their maximum-ratio directions; only their powers change.

Run it, in about a second:  mpiexec -n 4 coordee solve --scheme docs/examples/my_scheme.py
"""

import numpy as np

from coordee import CONTROLLER


def controller(node):
    network, eta = node.network, 0.0
    while True:
        signal, disturbance, power = np.zeros(network.users), network.noise_w.copy(), 0.0
        for j, own in enumerate(network.users_of):
            report = yield node.receive(j, "power", signal=len(own), interference=network.users)
            signal[own] = report["signal"]
            disturbance += report["interference"]
            power += report["power"]
        previous, eta = eta, network.efficiency(network.weights @ np.log1p(signal / disturbance), power)
        node.note(eta=eta)
        if abs(eta - previous) <= 1e-3 * eta or node.must_stop():
            break
        share = signal / (signal + disturbance)  # of all that a user receives
        for j, own in enumerate(network.users_of):
            yield node.send(j, price=network.weights * share / disturbance, share=share[own], eta=eta)
    for j in node.stations:
        yield node.send(j, stop=None)


def station(node):
    cell, directions = node.cell, node.cell.unit(node.cell.matched)
    node.start(cell.mrt())
    while True:
        amplitude, caused = cell.radiate(node.precoders)
        power = np.sum(abs(node.precoders) ** 2)
        yield node.send(CONTROLLER, signal=abs(amplitude) ** 2, interference=caused, power=power)
        order = yield node.receive(CONTROLLER)
        if "stop" in order:
            return
        cross_gains = abs(directions @ cell.channels.T) ** 2
        cross_gains[range(len(cell.own)), cell.own] = 0
        cost_per_watt = cross_gains @ order["price"] + order["eta"] * cell.pa_inefficiency
        powers = cell.weights[cell.own] * order["share"] / cost_per_watt
        node.update(cell.within_limit(directions * np.sqrt(powers)[:, None]))
