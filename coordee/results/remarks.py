"""What a user must be told of a run: settings that were rounded or had no effect, and scores that mislead."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.ledger import Ledger
from coordee.backhaul.links import Backhaul, backhaul_of
from coordee.model.units import Flags
from coordee.notes import Note, change, warning
from coordee.runtime.plan import Plan
from coordee.runtime.scheme import Scheme
from coordee.settings.options import Options, Settings
from coordee.world import traffic
from coordee.world.problem import Problem
from coordee.world.timeline import Timeline, roundings


def on_world(problem: Problem, options: Options) -> Iterator[Note]:
    if timeline := Timeline.of(problem, options):
        yield from roundings(options, timeline)
        yield from traffic.unmet_bursts(problem, options)
        if "carrier_hz" in options.changed() and not np.any(options.speed_kmh):
            yield change("carrier_hz has no effect, since no user moves; set speed_kmh above 0")


def on_settings(label: str, scheme: Scheme, settings: Settings, problem: Problem) -> Iterator[Note]:
    """Yield what can be said before the run."""
    options = Options.among(settings)
    yield from on_world(problem, options)
    if options.neighbours is not None and options.neighbours >= problem.cells - 1:
        yield change(f"neighbours={options.neighbours} has no effect: a BS has only {problem.cells - 1} others")
    if scheme.accepts.is_mesh_only and settings.get("topology") == "star":
        yield change(f"topology=star has no effect on {label}, which is always a mesh")
    if scheme.source is None:
        is_mesh = options.topology == "mesh" or scheme.accepts.is_mesh_only
        has_controller = scheme.programs.controller is not None and (scheme.accepts.controls_a_mesh or not is_mesh)
        backhaul = backhaul_of(options, problem.cells)
        pairs = (pair for pair in backhaul.pairs(is_mesh) if has_controller or CONTROLLER not in pair)
        yield from _unused(label, options, backhaul, pairs, has_controller)


def on_messages(scheme: Scheme, plan: Plan, ledger: Ledger) -> Iterator[Note]:
    """Only its messages show whom a user's own scheme talks to."""
    if scheme.source is not None and (plan.options.links or plan.options.controller_host is not None):
        ends = np.unique(ledger.rows[ledger.signalling, :2], axis=0)
        yield from _unused(scheme.name, plan.options, plan.backhaul, ends.tolist(), CONTROLLER in ends)


def _unused(
    label: str, options: Options, backhaul: Backhaul, talking: Iterable[Sequence[int]], has_controller: bool
) -> Iterator[Note]:
    if options.controller_host is not None and not has_controller:
        yield change(f"controller_host has no effect on {label}: no controller is at work")
    used = {wire for pair in talking for wire in backhaul.route(*pair)} if options.links else set()
    for name in options.links or ():
        if used.isdisjoint(backhaul.wires_named(name)):
            nodes = {site - 1 for site in backhaul.sites_named(name)}
            if not backhaul.is_direct or len(nodes) == 1:
                reason = "none of its messages goes that way"
            elif CONTROLLER in nodes:
                reason = "that BS hosts the controller" if has_controller else "no controller is at work"
            else:
                reason = "those two do not talk to each other"
            yield change(f"links.{name} has no effect on {label}: {reason}")


def on_scored_slots(label: str, timeline: Timeline, busy: Flags, informed_slot: int) -> Iterator[Note]:
    """`informed_slot` is the first in which every BS has had an answer, or under a live scheme any news."""
    if not busy[timeline.warmup_slots :].any():
        yield warning("nobody is busy in the slots after warmup_s, so the efficiency is 0; raise duration_s or load")
    elif informed_slot > timeline.warmup_slots:
        yield warning(
            f"{label} has its first answer only after the warm-up of {timeline.warmup_slots * timeline.slot_s:g} s, "
            "so its start is scored too; raise warmup_s or duration_s"
        )
