"""No controller, and no rounds: each BS sends the others its prices, but only when they have changed.

Run it, in a few seconds:  mpiexec -n 4 coordee solve --scheme docs/examples/gossip.py --set speed_kmh=3
"""

import numpy as np

live = True  # in a time-varying run, node.cell has the current CSI and each update is transmitted at once
own_settings = {"threshold": 0.5}


def station(node):
    network, own = node.network, node.cell.own
    prices, received, last_sent = np.zeros(network.users), {}, None
    node.start(node.cell.mrt() / 3)
    while not node.must_stop():
        cell = node.cell
        amplitude, caused = cell.radiate(node.precoders)
        outside = cell.noise_w + sum(message["interference"] for message in received.values())
        signal, disturbance = abs(amplitude) ** 2, outside + caused[own]
        prices[own] = cell.weights[own] * signal / disturbance / (signal + disturbance)
        rate, power = cell.weights[own] @ np.log1p(signal / disturbance), np.sum(abs(node.precoders) ** 2)

        update = np.log(np.r_[prices[own] + 0.1 / cell.noise_w, caused + network.noise_w, rate + 1])
        if last_sent is None or abs(update - last_sent).max() > node.settings["threshold"]:
            last_sent = update
            for j, users in enumerate(network.users_of):
                if j != node.address:
                    yield node.send(j, price=prices[own], interference=caused[users], rate=rate, power=power)

        # If channels vary, wait one slot. In a static run, a second without a message means that all have converged.
        first = yield node.listen(timeout_s=node.options.slot_s if node.in_time else 1.0)
        if first is None and not node.in_time:
            node.converged = True
            return
        for message in [first, *(yield node.poll())] if first else []:
            received[message.sender] = message
            prices[network.users_of[message.sender]] = message["price"]
        rates, powers = (sum(message[kind] for message in received.values()) for kind in ("rate", "power"))
        node.update(node.cell.respond(outside, prices, network.efficiency(rate + rates, power + powers)))
