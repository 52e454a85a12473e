"""The schemes that send nothing, on the engine: the rule for one BS, on every draw or slot."""

from collections.abc import Callable

import numpy as np

from coordee.compiling.marks import compiled
from coordee.engine.cells import Known, own_view, store
from coordee.engine.forms import Batch, Compiled, Counts, Drop, Form, Solved, no_precoders
from coordee.model.cell_view import CellView
from coordee.model.units import Complexes
from coordee.schemes import leakage, uncoordinated
from coordee.world.network import CompiledNetwork
from coordee.world.timeline import SOUNDING, WORLD

Rule = Callable[[CellView, CompiledNetwork, int], Complexes]  # a BS's precoders, from its cell and its number


def compiled_form(name: str, rule: Rule, is_robust: bool) -> Compiled:
    @compiled(name)
    def solve_each(network: CompiledNetwork, known: Known, precoders: Complexes) -> None:
        for row in range(len(precoders)):
            for bs in range(len(network.antennas)):
                cell = own_view(network, known, row, bs)
                store(cell, rule(cell, network, bs), precoders[row])

    def still(batch: Batch) -> Solved:
        precoders = no_precoders(batch.channels)
        solve_each(batch.network.compiled, Known.exactly(batch.channels), precoders)
        return Solved(precoders, {})

    def in_time(drop: Drop) -> Counts:
        for slots, channels, known in drop.known_blocks(is_robust):
            precoders = no_precoders(channels)
            solve_each(drop.network.compiled, known, precoders)
            drop.transmit(slots, channels, precoders)
        timeline = drop.timeline
        scored = np.arange(timeline.warmup_slots, timeline.slots)
        age_s = (scored * timeline.slot_s - timeline.measured_s(scored)).mean()
        return {"answers": timeline.slots, "information_age_s": age_s}

    return Compiled(Form(still), Form(in_time, frozenset({*WORLD, *SOUNDING})))


FORMS = {
    "leakage": compiled_form("leakage", leakage.precoders_of, is_robust=True),
    "uncoordinated": compiled_form("uncoordinated", uncoordinated.precoders_of, is_robust=False),
}
