"""The compiled kernels of the schemes that send nothing: the rule for one BS, on every draw or slot."""

from collections.abc import Callable

import numpy as np

from coordee.compiling.marks import compiled
from coordee.environment.network import CompiledNetwork
from coordee.environment.timeline import CSI_SETTINGS, WORLD
from coordee.model.units import Complexes, Reals
from coordee.runtime.scheme import Scheme
from coordee.schemes import leakage, uncoordinated, zero_forcing
from coordee.settings.options import Options
from coordee.simulator import pipeline as pipelines
from coordee.simulator.cells import Known, own_view, store
from coordee.simulator.kernels import ALL_FLOPS, Batch, Counts, Drop, Kernel, Kernels, Solved, no_precoders
from coordee.simulator.pipeline import Pipeline
from coordee.simulator.subspace import in_subspace

Rule = Callable[..., Complexes]  # a BS's precoders, from its cell, the network, its number and any further arguments
Own = tuple[float | Reals, ...]  # those: the scheme's own settings, and what the BSs remember


def compiled_kernel(
    scheme: Scheme,
    rule: Rule,
    is_robust: bool,
    remembering_rule: Rule | None = None,
    arguments: Callable[[Options], Own] | None = None,
) -> Kernels:
    """Return a scheme's kernels. `arguments` gives the rule's further arguments, by default its own settings."""
    own_under = arguments or (lambda options: tuple(scheme.settings_under(options).values()))
    name, time_varying_rule = scheme.name, remembering_rule or rule

    @compiled(name)
    def solve_each(network: CompiledNetwork, own: Own, known: Known, precoders: Complexes) -> None:
        for row in range(len(precoders)):
            for bs in range(len(network.antennas)):
                cell = own_view(network, known, row, bs)
                store(cell, rule(cell, network, bs, *own), precoders[row])

    @compiled(f"time-varying {name}")
    def advance(
        network: CompiledNetwork,
        own: Own,
        pipeline: Pipeline,
        first_slot: int,
        measured_s: Reals,
        known: Known,
        to_transmit: Complexes,
    ) -> None:
        for row in range(len(to_transmit)):
            slot = first_slot + row
            for bs in range(len(network.antennas)):
                if pipeline.stations[bs].free_slot == slot:
                    cell = own_view(network, known, row, bs)
                    w = time_varying_rule(cell, network, bs, *own)
                    work_s = pipelines.choose(pipeline, bs, slot, cell, w, measured_s[slot])
                    pipelines.end_turn(pipeline, bs, slot, work_s)
            pipelines.transmit(pipeline, slot, to_transmit[row])

    def static(batch: Batch) -> Solved:
        precoders, known = no_precoders(batch.channels), batch.known_at_stations()
        solve_each(batch.network.compiled, own_under(batch.options), known, precoders)
        time_s = (known.work / batch.speeds).max(axis=1)
        return Solved(precoders, {"coordination_time_s": time_s, ALL_FLOPS: known.work.sum(axis=1)})

    def time_varying(drop: Drop) -> Counts | None:
        pipeline, measured_s = Pipeline.of(drop), drop.timeline.measured_s(np.arange(drop.timeline.slots))
        remembered = leakage.memory_for(drop.options, drop.problem.cells) if remembering_rule else ()
        own = (*own_under(drop.options), *remembered)
        for slots, channels, known in drop.known_blocks(is_robust):
            precoders = no_precoders(channels)
            advance(drop.network.compiled, own, pipeline, slots.start, measured_s, known, precoders)
            drop.transmit(slots, channels, precoders)
        if drop.options.predict and pipeline.stations["turns"].min() < drop.timeline.slots:
            return None  # a BS that computes for over a slot predicts further ahead, as only its program does
        answers = pipeline.stations["answers"].min()
        return {"answers": answers, "converged": answers > 0, "information_age_s": pipeline.mean_age_s(drop)}

    taken = frozenset({"own", "nulls"})
    return Kernels(
        Kernel(in_subspace(static), taken | {"subspace"}), Kernel(time_varying, taken.union(WORLD, CSI_SETTINGS))
    )


KERNELS = {
    "leakage": compiled_kernel(leakage.SCHEME, leakage.precoders_of, True, leakage.precoders_time_varying),
    "uncoordinated": compiled_kernel(uncoordinated.SCHEME, uncoordinated.precoders_of, is_robust=False),
    "zf": compiled_kernel(
        zero_forcing.SCHEME,
        zero_forcing.precoders_of,
        is_robust=False,
        arguments=lambda options: (zero_forcing.most_nulls(options),),
    ),
}
