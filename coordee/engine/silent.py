"""The compiled form of a scheme that sends nothing: its rule for one BS, on every draw or slot."""

from collections.abc import Callable

from coordee.compiling.marks import compiled
from coordee.engine.cells import cells_of, store
from coordee.engine.forms import Batch, Compiled, Counts, Drop, Form, Solved, no_precoders
from coordee.model.cell_view import CellView
from coordee.model.network import CompiledNetwork
from coordee.model.timeline import WORLD
from coordee.model.units import Complexes

Rule = Callable[[CellView, CompiledNetwork, int], Complexes]  # a BS's precoders, from its cell and its number


def compiled_form(name: str, rule: Rule) -> Compiled:
    @compiled(name)
    def solve_each(network: CompiledNetwork, channels: Complexes, precoders: Complexes) -> None:
        for draw in range(len(channels)):
            for bs, cell in enumerate(cells_of(network, channels[draw])):
                store(cell, rule(cell, network, bs), precoders[draw])

    def still(batch: Batch) -> Solved:
        precoders = no_precoders(batch.channels)
        solve_each(batch.network.compiled, batch.channels.copy(), precoders)
        return Solved(precoders, {})

    def in_time(drop: Drop) -> Counts:
        for _, channels in drop.blocks():
            precoders = no_precoders(channels)
            solve_each(drop.network.compiled, channels, precoders)
            drop.transmit(channels, precoders)
        return {"answers": drop.timeline.slots}

    return Compiled(Form(still), Form(in_time, frozenset(WORLD)))
