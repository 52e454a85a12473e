"""An answer to exercise 6 of the overhead lab: my_scheme.py with a moderate start and precoders that follow the prices.

Run it, in about a second:  mpiexec -n 4 coordee solve --scheme docs/examples/steering.py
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
        if not eta or abs(eta - previous) <= 1e-3 * eta or node.must_stop():
            break
        share = signal / (signal + disturbance)  # of all that a user receives
        for j, own in enumerate(network.users_of):
            yield node.send(j, price=network.weights * share / disturbance, share=share[own], eta=eta)
    for j in node.stations:
        yield node.send(j, stop=None)


def station(node):
    cell = node.cell
    node.start(cell.mrt() / 3)  # full power is far from efficient
    while True:
        amplitude, caused = cell.radiate(node.precoders)
        power = np.sum(abs(node.precoders) ** 2)
        yield node.send(CONTROLLER, signal=abs(amplitude) ** 2, interference=caused, power=power)
        order = yield node.receive(CONTROLLER)
        if "stop" in order:
            return
        # Steer away from the users whose price is high.
        costs = cell.covariance(order["price"]) + order["eta"] * cell.pa_inefficiency * np.eye(cell.channels.shape[1])
        directions = cell.unit(np.linalg.solve(costs, cell.matched.T).T)
        cross_gains = abs(directions @ cell.channels.T) ** 2
        cross_gains[range(len(cell.own)), cell.own] = 0
        cost_per_watt = cross_gains @ order["price"] + order["eta"] * cell.pa_inefficiency
        powers = cell.weights[cell.own] * order["share"] / cost_per_watt
        node.update(cell.within_limit(directions * np.sqrt(powers)[:, None]))
