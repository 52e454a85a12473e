"""The answers to exercises 4 to 6 of the traffic lab: alone.py with each change, switched on by a setting.

Run it, in a few seconds:  coordee solve hotspot --scheme docs/examples/neighbours.py:tell=true
"""

import itertools

import numpy as np

live = True
own_settings = {"price": 0.3, "tell": False, "repeat_slots": 1}


def station(node):
    network, own, settings = node.network, node.cell.own, node.settings
    prices, rate, power = np.full(network.users, settings["price"]), 0.0, 0.0  # exercise 4
    last_sent, last_sent_slot = None, 0
    node.start(node.cell.mrt() / 3)
    for slot in itertools.count(1):
        cell = node.cell.relative_to_noise()
        amplitude, caused = cell.radiate(node.precoders)
        rate += cell.weights[own] @ np.log1p(abs(amplitude) ** 2 / (1 + caused[own]))
        power += np.sum(abs(node.precoders) ** 2)
        eta = network.efficiency(network.cells * rate / slot, network.cells * power / slot)

        own_prices = settings["price"] * cell.busy
        has_changed = not np.array_equal(own_prices, last_sent)
        is_due = has_changed or slot - last_sent_slot >= settings["repeat_slots"]  # exercise 6
        if settings["tell"] and is_due:  # exercise 5
            last_sent, last_sent_slot = own_prices, slot
            for j in node.stations:
                if j != node.address:
                    yield node.send(j, price=own_prices)

        yield node.next_slot()
        for message in (yield node.poll()):
            prices[network.users_of[message.sender]] = message["price"]
        node.update(node.cell.relative_to_noise().respond(1, prices, eta))
