"""The messages as they are declared, against the buffers that real runs send."""

import numpy as np
import pytest

import coordee
from coordee import CONTROLLER
from coordee.backhaul.fields import RANGE_SIZE, Field, Lengths, size_of
from coordee.environment.network import Network
from coordee.results.result import record_of
from coordee.schemes import admm, paper, registry
from coordee.schemes.compiled import track
from coordee.schemes.protocol import gather, price_exchange

SIZES = {"users_per_cell": [1, 2, 4], "antennas": [2, 3, 4]}
DECLARED = {
    "paper": paper.messages,
    "dinkelbach": paper.messages,
    "fast": price_exchange.messages,
    "track": lambda network, is_star: track.MESSAGES,
}


def sent_by(scheme, **settings):
    record = record_of(coordee.solve("small-cell", scheme, **SIZES, **settings))
    ledger = record.ledger
    rows = {
        (s, r, ledger.forms[f])
        for s, r, f in zip(*(ledger[c][ledger.counted()] for c in ("sender", "receiver", "form")), strict=True)
    }
    return Network.of(record.problem), record.options, rows


@pytest.mark.parametrize("bits", [None, 5])
@pytest.mark.parametrize("topology", ["star", "mesh"])
@pytest.mark.parametrize(
    ("scheme", "settings"),
    [
        ("paper", {"epsilon": 0.5, "delta": 1.0}),
        ("dinkelbach", {"min_rate_bit_per_s": 1e6, "max_rounds": 30}),
        ("fast", {"starts": 2}),
        ("fast", {"min_rate_bit_per_s": 1e6, "max_rounds": 3}),
        ("track", {"load": 0.7, "burst_s": 0.003, "duration_s": 0.02}),
    ],
)
def test_every_message_sent_is_a_declared_one_of_that_size(scheme, settings, topology, bits):
    network, _, sent = sent_by(scheme, topology=topology, bits=bits, **settings)
    scales = registry.find(scheme).programs.quantisers.at(network, bits) if bits else {}
    widths = {kind: scale.bits for kind, scale in scales.items()}
    declared = {frozenset(fields) - {"tag"}: fields for fields in DECLARED[scheme](network, topology == "star")}
    for sender, receiver, form in sent:
        kinds = frozenset(part.kind for part in form.parts)
        users = [
            np.sum(network.serving != other if one == CONTROLLER else network.serving == one)
            for one, other in ((sender, receiver), (receiver, sender))
        ]
        size = size_of(declared[kinds - {"range"}], Lengths(*users), widths=widths)
        assert form.size == tuple(np.add(size, RANGE_SIZE if "range" in kinds else 0))


def test_so_are_those_of_admm_and_central():
    network, options, sent = sent_by("admm", max_rounds=1)
    for sender, receiver, form in sent:
        lengths = Lengths(*(len(network.users_of[bs]) for bs in (sender, receiver)))
        assert form.size == size_of(admm.LEAKS if form.kind == "leak" else admm.TARGETS, lengths)
    for settings in ({}, {"bits": 5, "user_antennas": 2}):
        network, options, sent = sent_by("central", solver="fast", **settings)
        for sender, receiver, form in sent:
            fields = gather.ANSWER if sender == CONTROLLER else gather.CHANNELS
            assert form.size == gather.sizes(network, options, fields)[max(sender, receiver)]
    assert size_of({"users": Field.RECEIVERS_INDICES}, Lengths(1, 3)) == (3, 96)
