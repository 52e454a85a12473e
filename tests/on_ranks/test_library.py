"""Run on four ranks by tests/ranks/test_mpi.py."""

import gc
import time
from types import SimpleNamespace

import numpy as np
import pytest
from mpi4py import MPI

import coordee
from coordee.backhaul import frames
from coordee.ranks import mpi
from coordee.schemes import paper
from tests.support import CASE_NAMES, EXAMPLE, EXPECTED, case

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD


def on_root(problem):
    return None if WORLD.rank else problem


@pytest.mark.parametrize("name", CASE_NAMES)
@pytest.mark.slow_after(1)
def test_the_reference_cases_are_met(name):
    summary, expected = coordee.solve(on_root(case(name)), comm=WORLD).summary(), EXPECTED[name]["paper"]
    assert summary["ee_nat_per_j_hz"] == pytest.approx(expected["ee_nat_per_j_hz"], rel=1e-9)
    assert (summary["outer_steps"], summary["rounds"]) == (expected["outer_steps"], expected["rounds"])


@pytest.mark.parametrize(
    ("scheme", "settings"),
    [
        *((name, {}) for name in ("wmmse", "fast", "uncoordinated", "central", EXAMPLE)),
        ("paper", {"init": "random", "warm_start": True, "controller_host": 1}),
        ("power-random", {"topology": "mesh", "deadline_s": 0.5, "backhaul": "fibre"}),
        ("dinkelbach", {"bits": 7, "loss": 0.2, "delay_rounds": 1, "bit_budget": 20_000, "backhaul": "dsl"}),
        ("fast", {"topology": "mesh", "report_users": 2, "loss": 0.3, "dropout_bs": 0, "dropout_round": 2}),
    ],
)
@pytest.mark.slow_after(2)
def test_ranks_change_neither_precoders_nor_counters(scheme, settings):
    alone, together = (coordee.solve(case("ragged"), scheme, comm=comm, **settings) for comm in (None, WORLD))
    assert np.array_equal(together.precoders, alone.precoders)
    assert together.summary() == alone.summary()


@pytest.mark.parametrize("split_at", [1, 2])
def test_sub_communicators_solve_apart(split_at):
    side = int(WORLD.rank >= split_at)
    comm = WORLD.Split(side)
    settings = {"seed": side, "cells": 5, "max_rounds": 40}
    assert coordee.solve(comm=comm, **settings).summary() == coordee.solve(**settings).summary()
    comm.Free()


def test_the_callers_messages_are_left_alone():
    right, left = (WORLD.rank + 1) % WORLD.size, (WORLD.rank - 1) % WORLD.size
    sends = [WORLD.isend((WORLD.rank, tag), right, tag) for tag in range(3)]
    coordee.solve(case("macro-30dbm"), comm=WORLD)
    assert [WORLD.recv(source=left) for _ in sends] == [(left, tag) for tag in range(3)]
    MPI.Request.waitall(sends)
    waiting = WORLD.irecv()
    coordee.solve(case("macro-30dbm"), comm=WORLD)
    assert not waiting.test()[0]
    WORLD.Barrier()
    WORLD.send("mine", right)
    assert waiting.wait() == "mine"


def test_the_counters_equal_the_bytes_handed_to_mpi(monkeypatch):
    posted, post = [], mpi.MpiConnection.post

    def spy(link, rank, tag, data):
        posted.extend([frames.unpack(data)] if tag == mpi.FRAME else [])
        post(link, rank, tag, data)

    monkeypatch.setattr(mpi.MpiConnection, "post", spy)
    traffic = coordee.solve(case("macro-30dbm"), comm=WORLD).summary()["traffic"]
    seen = [frame for part in WORLD.allgather(posted) for frame in part]
    for phase, name in enumerate(frames.PHASES):
        payloads = [b"".join(buffers) for envelope, _, buffers in seen if envelope.phase == phase]
        assert (len(payloads), 8 * sum(map(len, payloads))) == (traffic[name]["messages"], traffic[name]["bits"])
    kinds = {part.kind for envelope, form, _ in seen if envelope.phase == frames.SIGNALLING for part in form.parts}
    assert kinds == {"interference", "power", "s", "mu2", "eta", "stop"}


def test_a_bs_never_receives_or_holds_anothers_channels(monkeypatch):
    received, poll, problems_held = [], mpi.MpiConnection.poll, []

    def spy(link):
        arrival = poll(link)
        received.extend([arrival[2]] if arrival else [])
        return arrival

    def station(node):
        problems_held.append(sum(type(item) is coordee.Problem for item in gc.get_objects()) - before)
        return paper.station(node)

    monkeypatch.setattr(mpi.MpiConnection, "poll", spy)
    gc.collect()
    before = sum(type(item) is coordee.Problem for item in gc.get_objects())
    scheme = SimpleNamespace(controller=paper.controller, station=station)
    coordee.solve(None if WORLD.rank else case("macro-30dbm"), scheme, comm=WORLD)
    if WORLD.rank:
        everything, channels = b"".join(received), case("macro-30dbm").channels
        found = [sum(entry.real.tobytes() in everything for entry in of_bs.ravel()) for of_bs in channels]
        assert found == [24 * (j == WORLD.rank - 1) for j in range(3)]
        assert problems_held[0] <= 0


def test_every_rank_gets_the_error_and_the_next_solve_is_unharmed():
    with pytest.raises(coordee.InputError, match="antenas"):
        coordee.solve(comm=WORLD, antenas=2)

    def station(node):
        yield node.send(coordee.CONTROLLER, unread=np.ones(100_000))
        raise KeyError("oops")

    with pytest.raises(coordee.RunError, match="raised KeyError"):
        coordee.solve(comm=WORLD, scheme=SimpleNamespace(controller=lambda node: None, station=station))
    assert coordee.solve(case("macro-30dbm"), comm=WORLD).summary()["rounds"] == 39


def test_a_profile_counts_the_bytes_that_cross_the_mpi_interface():
    sent = []

    class Counting(MPI.Intracomm):
        def Isend(self, data, *arguments):
            sent.append(bytes(data))
            return super().Isend(data, *arguments)

    profile = coordee.solve(comm=Counting(WORLD), profile=True, max_rounds=20).summary()["profile"]
    own = profile[WORLD.rank]
    # Only the last messages are not counted: a rank's profile itself or the result, and its closing messages.
    last_words = WORLD.size - 1 + (1 if WORLD.rank else WORLD.size - 1)
    assert own["mpi_messages"] == len(sent) - last_words > 40
    assert own["mpi_bytes"] == sum(map(len, sent[:-last_words]))
    assert own["wall_s"] == pytest.approx(own["scheme_s"] + own["emulator_s"] + own["mpi_s"])
    assert [each["nodes"] for each in profile] == [["controller"], ["bs0"], ["bs1"], ["bs2"]]


@pytest.mark.parametrize("native", [False, True])
def test_a_profile_charges_a_stragglers_time_to_its_scheme_and_the_others_to_mpi(native):
    def main(comm, node):
        time.sleep(0.3 * (comm.rank == 2))
        MPI.Request.Waitall([comm.Isend(np.ones(5), comm.rank ^ 1), comm.Irecv(np.ones(5), comm.rank ^ 1)])
        MPI.COMM_WORLD.Allreduce(MPI.IN_PLACE, np.ones(3))

    scheme = SimpleNamespace(main=main)
    profile = coordee.solve("macro", scheme, comm=WORLD, native=native, profile=True).summary()["profile"]
    assert profile[2]["scheme_s"] >= 0.3 and all(each["mpi_s"] > 0 for each in profile)
    assert sum(each["mpi_s"] for each in profile) > sum(each["scheme_s"] for each in profile) - 0.3
