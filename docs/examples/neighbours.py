"""Where the second lab ends: alone.py with its four steps, each behind a setting.

Run it, in a few seconds:  coordee solve --scheme docs/examples/neighbours.py:prices=true --set speed_kmh=30
"""

import numpy as np

live = True
own_settings = {"prices": False, "threshold": 0.0, "repeat_slots": 10**9}


def station(node):
    network, own, settings = node.network, node.cell.own, node.settings
    prices, outside = np.zeros(network.users), node.cell.noise_w
    mean, heard, told, told_slot = {}, {}, np.inf, 0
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
        share = 1 / min(slot + 1, 4 + slot / 10)
        mean = {kind: (1 - share) * mean.get(kind, 0) + share * value for kind, value in now.items()}
        prices[own] = mean["price"]

        news = np.log(np.r_[mean["price"] + 0.1 / outside, mean["caused"] + network.noise_w, mean["rate"] + 1])
        changed = abs(news - told).max() > settings["threshold"]  # step 3
        if slot % 10 == 0 and (changed or slot - told_slot >= settings["repeat_slots"]):  # step 4
            told, told_slot = news, slot
            for j, users in enumerate(network.users_of):
                vectors = {"price": mean["price"], "caused": mean["caused"][users]} if settings["prices"] else {}
                if j != node.address:
                    yield node.send(j, rate=mean["rate"], power=mean["power"], **vectors)  # steps 1 and 2

        yield node.next_slot()
        for message in (yield node.poll()):
            heard[message.sender] = message
            prices[network.users_of[message.sender]] = message.get("price", 0)
        outside = node.cell.noise_w + sum(message.get("caused", 0) for message in heard.values())
        reports = [mean, *heard.values()]
        rate, power = (network.cells * np.mean([report[kind] for report in reports]) for kind in ("rate", "power"))
        node.update(node.cell.respond(outside, prices, network.efficiency(rate, power)))
