"""What a user must be told of a run: settings that were rounded or had no effect, and scores that mislead."""

from collections.abc import Callable, Iterator

import numpy as np

from coordee.backhaul.addresses import CONTROLLER, address
from coordee.backhaul.ledger import Ledger
from coordee.model.units import Flags
from coordee.notes import Note, change, warning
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
    if scheme.accepts.is_mesh_only and settings.get("topology") == "star":
        yield change(f"topology=star has no effect on {label}, which is always a mesh")
    if scheme.source is None:
        is_mesh = options.topology == "mesh" or scheme.accepts.is_mesh_only
        has_controller = scheme.programs.controller is not None and (scheme.accepts.controls_a_mesh or not is_mesh)
        yield from _unused(label, options, lambda ends: has_controller if CONTROLLER in ends else is_mesh)


def on_messages(scheme: Scheme, options: Options, ledger: Ledger) -> Iterator[Note]:
    """Only its messages show whom a user's own scheme talks to."""
    if scheme.source is not None and (options.links or options.controller_host is not None):
        pairs = [set(ends) for ends in np.unique(ledger.rows[ledger.signalling, :2], axis=0).tolist()]
        yield from _unused(scheme.name, options, lambda ends: any(ends <= pair for pair in pairs))


def _unused(label: str, options: Options, talk: Callable[[set[int]], bool]) -> Iterator[Note]:
    """`talk` tells whether any message has these nodes among its ends."""
    has_controller = talk({CONTROLLER})
    if options.controller_host is not None and not has_controller:
        yield change(f"controller_host has no effect on {label}: no controller is at work")
    for name in options.links or ():
        ends = set(map(address, name.split("-")))
        if CONTROLLER in ends and not has_controller:
            yield change(f"links.{name} has no effect on {label}: no controller is at work")
        elif ends == {CONTROLLER, options.controller_host}:
            yield change(f"links.{name} has no effect on {label}: that BS hosts the controller")
        elif not talk(ends):
            yield change(f"links.{name} has no effect on {label}: those two do not talk to each other")


def on_scored_slots(label: str, timeline: Timeline, busy: Flags, informed_slot: int) -> Iterator[Note]:
    """`informed_slot` is the first in which every BS has had an answer, or under a live scheme any news."""
    if not busy[timeline.warmup_slots :].any():
        yield warning("nobody is busy in the slots after warmup_s, so the efficiency is 0; raise duration_s or load")
    elif informed_slot > timeline.warmup_slots:
        yield warning(
            f"{label} has its first answer only after the warm-up of {timeline.warmup_slots * timeline.slot_s:g} s, "
            "so its start is scored too; raise warmup_s or duration_s"
        )
