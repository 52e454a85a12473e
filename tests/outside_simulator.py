"""The same messages on the packet simulator ns.py, which shares no code with coordee."""

from collections import Counter
from itertools import pairwise

import networkx
import simpy
from ns.packet.packet import Packet
from ns.port.port import Port
from ns.port.wire import Wire


class Site:
    def __init__(self, network):
        self.network = network

    def put(self, packet):
        if hop := next(packet.payload, None):
            self.network.bits["->".join(hop)] += round(8 * packet.size)
            self.network.ports[hop].put(packet)
        else:
            self.network.arrivals_s[packet.packet_id] = self.network.clock.now


class OutsideNetwork:
    """Every cable of the graph must give its `latency_s` and `rate_bit_per_s`, and no two routes may tie."""

    def __init__(self, graph):
        self.clock, self.ports, self.bits, self.arrivals_s = simpy.Environment(), {}, Counter(), {}
        self.routes = dict(networkx.all_pairs_dijkstra_path(graph, weight="latency_s"))
        for one, other, edge in graph.to_directed().edges(data=True):
            port = self.ports[one, other] = Port(self.clock, edge["rate_bit_per_s"])
            port.out = Wire(self.clock, lambda latency_s=edge["latency_s"]: latency_s)
            port.out.out = Site(self)

    def run(self, messages):
        """Return the arrivals of messages that are given as (ready_s, sender, receiver, bits with the header)."""

        def hand_over():
            for number, (ready_s, sender, receiver, bits) in sorted(enumerate(messages), key=lambda each: each[1][0]):
                if ready_s > self.clock.now:
                    yield self.clock.timeout(ready_s - self.clock.now)
                Site(self).put(Packet(ready_s, bits / 8, number, payload=pairwise(self.routes[sender][receiver])))

        self.clock.process(hand_over())
        self.clock.run()
        return [self.arrivals_s[number] for number in range(len(messages))]


def random_graph(random, cells, switches, rates_bit_per_s=(1e5, 1e6)):
    sites = ["controller", *(f"bs{j}" for j in range(cells)), *(f"switch {n}" for n in range(switches))]
    order = random.permutation(sites).tolist()
    graph = networkx.Graph((site, order[random.integers(place)]) for place, site in enumerate(order) if place)
    graph.add_edges_from(random.choice(sites, 2, replace=False).tolist() for _ in range(2))
    for *_, edge in graph.edges(data=True):
        edge.update(latency_s=random.uniform(2e-4, 2e-3), rate_bit_per_s=random.uniform(*rates_bit_per_s))
    return graph
