"""Each collective has its textbook count of messages, bytes and steps."""

import math
import pickle
from types import SimpleNamespace

import numpy as np
import pytest

import coordee

N = 24  # doubles in a buffer or block, which every number of ranks here divides or not


def cost(call, ranks, algorithm, wiring="direct"):
    """Return the messages, the payload in buffers of N doubles, and the longest chain of messages."""
    scheme = SimpleNamespace(main=lambda comm, node: call(comm) and None)
    result = coordee.solve("macro", scheme, cells=ranks - 1, antennas=1, collectives=algorithm, wiring=wiring)
    signalling = result.summary()["traffic"]["signalling"]
    return signalling["messages"], signalling["bits"] / (64 * N), int(result._record.ledger.hops().max())


def depths(algorithm, ranks):
    """Return each rank's distance from the root, with the ranks counted from the root."""
    return [{"flat": min(rank, 1), "binomial": rank.bit_count(), "ring": rank}[algorithm] for rank in range(ranks)]


@pytest.mark.parametrize("ranks", [2, 5, 7, 8])
@pytest.mark.parametrize("algorithm", ["flat", "binomial", "ring"])
def test_a_rooted_collective_sends_one_message_for_each_other_rank(algorithm, ranks):
    one, each, depth = np.ones(N), np.ones((ranks, N)), depths(algorithm, ranks)
    assert algorithm != "binomial" or max(depth) == math.floor(math.log2(ranks))
    for root in range(ranks):
        calls = {
            "Bcast": (one.copy(),),
            "Reduce": (one, one.copy()),
            **dict.fromkeys(["Gather", "Gatherv"], (one, each.copy())),
            **dict.fromkeys(["Scatter", "Scatterv"], (each, one.copy())),
        }
        for name, buffers in calls.items():
            buffers_sent = ranks - 1 if name in ("Bcast", "Reduce") else sum(depth)  # a block crosses each level
            found = cost(lambda comm: getattr(comm, name)(*buffers, root=root), ranks, algorithm)  # noqa: B023
            assert found == (ranks - 1, buffers_sent, max(depth)), (name, root)


@pytest.mark.parametrize("ranks", [2, 5, 7, 8])
@pytest.mark.parametrize("algorithm", ["flat", "binomial", "ring"])
def test_the_collectives_without_a_root(algorithm, ranks):
    one, each, depth, others = np.ones(N), np.ones((ranks, N)), depths(algorithm, ranks), ranks - 1
    allreduce = cost(lambda comm: comm.Allreduce(one, one.copy()), ranks, algorithm)
    allgather = cost(lambda comm: comm.Allgather(one, each.copy()), ranks, algorithm)
    if algorithm == "ring":
        assert allreduce == (2 * ranks * others, 2 * others, 2 * others)
        assert allgather == (ranks * others, ranks * others, others)
    else:
        assert allreduce == (2 * others, 2 * others, 2 * max(depth))
        assert allgather == (2 * others, sum(depth) + ranks * others, 2 * max(depth))
    assert cost(lambda comm: comm.Barrier(), ranks, algorithm) == (2 * others, 0, 2 * max(depth))
    assert cost(lambda comm: comm.Alltoall(each, each.copy()), ranks, algorithm) == (ranks * others, ranks * others, 1)


@pytest.mark.parametrize(("wiring", "steps"), [("direct", 2), ("hub", 2), ("ring", 8), ("chain", 14)])
def test_along_the_routes_each_link_carries_one_buffer_each_way(wiring, steps):
    scheme = SimpleNamespace(main=lambda comm, node: comm.Allreduce(np.ones(N), np.ones(N)))
    assert cost(lambda comm: scheme.main(comm, None), 8, "routes", wiring) == (14, 14, steps)
    result = coordee.solve("macro", scheme, cells=7, collectives="routes", wiring=wiring)
    assert [*result.summary()["traffic"]["signalling"]["by_wire"].values()] == [64 * N + 8 * 40] * 14


def test_a_message_costs_its_bytes_and_an_object_its_pickled_length():
    def main(comm, node):
        comm.Bcast(np.ones(5, np.float32))
        comm.bcast({"eta": 0.5})
        comm.sendrecv("to myself", comm.rank)

    result = coordee.solve("macro", SimpleNamespace(main=main), cells=1)
    assert [(row["kind"], row["bits"]) for row in result.messages if row["phase"] == "signalling"] == [
        ("Bcast", 8 * 20),
        ("bcast", 8 * len(pickle.dumps({"eta": 0.5}, pickle.HIGHEST_PROTOCOL))),
    ]
