"""Notes and warnings on a run: settings that were rounded or had no effect, and scores that could mislead."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from coordee.backhaul.addresses import CONTROLLER, address
from coordee.backhaul.links import Backhaul, Intervals, backhaul_of, names_a_backhaul, outages_in
from coordee.common.notes import Note, change, warning
from coordee.common.words import listed
from coordee.environment import traffic
from coordee.environment.neighbours import nearest_stations
from coordee.environment.problem import Problem
from coordee.environment.processors import dimensions_of
from coordee.environment.timeline import Timeline, roundings
from coordee.model.units import Flags
from coordee.results import joint_scoring
from coordee.results.result import Record
from coordee.results.scoring import Summary
from coordee.runtime.scheme import Scheme
from coordee.settings.options import Options, Settings

_TIME_ROUNDING = 1e-12  # a whole number of slots may miss a round time by this share


def on_world(problem: Problem, options: Options) -> Iterator[Note]:
    """Yield the notes on the time-varying environment: its slots, its traffic and its mobility."""
    if timeline := Timeline.of(problem, options):
        yield from roundings(options, timeline)
        yield from traffic.unmet_bursts(problem, options)
        if "carrier_hz" in options.changed() and not np.any(options.speed_kmh):
            yield change("carrier_hz has no effect, since no user moves; set speed_kmh above 0")


def on_settings(label: str, scheme: Scheme, settings: Settings, problem: Problem) -> Iterator[Note]:
    """Yield the notes that follow from the settings alone, before the run."""
    options = Options.among(settings)
    yield from on_world(problem, options)
    if options.neighbours is not None and options.neighbours >= problem.cells - 1:
        yield change(f"neighbours={options.neighbours} has no effect: a BS has only {problem.cells - 1} others")
    if (options.cluster_size or 0) > problem.cells:
        yield change(f"cluster_size={options.cluster_size} is used as {problem.cells}, which is all the BSs")
    yield from _on_counting(label, scheme, options, problem)
    yield from scheme.accepts.remarks(options, problem)
    if scheme.accepts.is_mesh_only and settings.get("topology") == "star":
        yield change(f"topology=star has no effect on {label}, which is always a mesh")
    backhaul = backhaul_of(options, problem.cells)
    yield from backhaul.notes
    if timeline := Timeline.of(problem, options):
        yield from on_outages(options, timeline.duration_s, timeline.warmup_slots * timeline.slot_s)
    yield from _unused_by_topology(label, scheme, options, problem).values()


def _on_counting(label: str, scheme: Scheme, options: Options, problem: Problem) -> Iterator[Note]:
    """Yield a note if `subspace` or `flop_model` has no effect."""
    if options.subspace and (dimensions_of(problem, options) == problem.antennas).all():
        in_all = problem.users * problem.user_antennas
        yield change(f"subspace has no effect where no BS has more antennas than the users' {in_all} in all")
    elif options.subspace and scheme.source is not None:
        yield change(f"subspace has no effect on {label}: a user's scheme sees all of a BS's antennas")
    runs_algorithm_2 = scheme.about.runs_algorithm_2 or (
        "solver" in scheme.accepts.settings and options.solver == "paper"
    )
    if "flop_model" in options.changed() and not runs_algorithm_2:
        yield Note(f"flop_model has no effect on {label}, which does not run Algorithm 2's precoder update")


def on_partial_backhaul(settings: Settings) -> Iterator[Note]:
    """Yield a note if a sweep's settings adjust a backhaul without naming one.

    A sweep's table does not show the backhaul, and unlike a comparison it has no default one.
    """
    if any(settings.get(name) for name in ("links", "jitter_s", "rate_bit_per_s")) and not names_a_backhaul(settings):
        yield Note("no backhaul is set, so what the settings leave open is as for backhaul=ideal")


def on_messages(label: str, scheme: Scheme, record: Record, stopped_by: str | None) -> Iterator[Note]:
    """Yield the notes that follow from the run's messages, and that `on_settings` has not given."""
    if stopped_by == "crash_s":
        return
    if stopped_by == "deadline_s" and (deadline_s := record.options.deadline_s):
        # A slow or failed link may be the very reason that the run ended early, or that nothing crossed it.
        yield from () if record.timeline else on_outages(record.options, deadline_s)
        return
    foreseen = _unused_by_topology(label, scheme, record.options, record.problem)
    yield from (note for setting, note in _unused_by_messages(label, record).items() if setting not in foreseen)
    if record.backhaul.has_outage and not record.timeline:
        yield from on_outages(record.options, record.schedule.coordination_time_s, label=label)


def on_shared_data(label: str, summary: Summary) -> Iterator[Note]:
    """Yield a note if the backhaul has lowered the rates of a run of joint transmission."""
    yield from joint_scoring.on_overload(label, joint_scoring.is_overloaded(summary))


def on_crashes(label: str, options: Options, crashed: Sequence[int]) -> Iterator[Note]:
    """Yield a note for each node that had finished before the time at which it was to crash."""
    for node, time_s in (options.crash_s or {}).items():
        if address(node) not in crashed:
            yield change(f"crash_s.{node} has no effect on {label}: that node has nothing left to do at {time_s:g} s")


def on_retiming(label: str, record: Record) -> Iterator[Note]:
    """Yield the notes on the backhaul that a stored static run is re-timed on."""
    yield from record.backhaul.notes
    if (deadline_s := record.options.deadline_s) and record.schedule.coordination_time_s > deadline_s:
        yield warning(
            f"{label} keeps the rounds that it made, and so now takes longer than its deadline_s of {deadline_s:g} s; "
            "solve it again to see what meets that deadline"
        )
    yield from _unused_by_messages(label, record).values()
    if record.backhaul.has_outage:
        yield from on_outages(record.options, record.schedule.coordination_time_s, label=label)


def on_outages(options: Options, ends_s: float, warmup_s: float = 0.0, label: str = "") -> Iterator[Note]:
    """Name the outages that miss the scored part of a run. A static run's end depends on its scheme, `label`."""
    for name, link in (options.links or {}).items():
        outages_s = outages_in(link.get("down_s"))
        if late := tuple(each for each in outages_s if each[0] >= ends_s * (1 - _TIME_ROUNDING)):
            end = f"of {label}" if label else f"at {ends_s:g} s"
            yield change(f"links.{name}.down_s: {_outages(late)} after the end of the run {end}, and so without effect")
        if early := tuple(each for each in outages_s if each[1] <= warmup_s * (1 + _TIME_ROUNDING)):
            yield change(
                f"links.{name}.down_s: {_outages(early)} within the warm-up of {warmup_s:g} s, which is not scored"
            )


def _outages(outages_s: Intervals) -> str:
    spans = listed([f"from {down_s:g} to {up_s:g} s" for down_s, up_s in outages_s], 3)
    return f"the outage {spans} is" if len(outages_s) == 1 else f"the outages {spans} are"


def _unused_by_topology(label: str, scheme: Scheme, options: Options, problem: Problem) -> dict[str, Note]:
    """Return a note for each setting that the scheme's topology leaves without effect.

    Only a built-in scheme's communicating pairs are known before the run. A user's scheme may use any pair.
    """
    if scheme.source is not None or (not options.links and options.controller_host is None):
        return {}
    if scheme.programs.transmits_jointly:  # its shared data may go between any two BSs
        return {}
    is_mesh = options.topology == "mesh" or scheme.accepts.is_mesh_only
    has_controller = scheme.programs.controller is not None and (scheme.accepts.controls_a_mesh or not is_mesh)
    backhaul, are_near = backhaul_of(options, problem.cells), np.ones((problem.cells,) * 2, bool)
    if options.neighbours is not None and problem.bs_positions_m is not None:  # else they differ from draw to draw
        are_near = nearest_stations(problem, options.neighbours)
    pairs = [pair for pair in backhaul.pairs(is_mesh) if (has_controller if CONTROLLER in pair else are_near[pair])]
    return dict(_unused(label, options, backhaul, pairs, has_controller))


def _unused_by_messages(label: str, record: Record) -> dict[str, Note]:
    """Return a note for each setting that affected none of the run's messages."""
    if not record.options.links and record.options.controller_host is None:
        return {}
    ends = np.unique(record.ledger.rows[record.ledger.signalling, :2], axis=0)
    pairs = ends.tolist()
    if record.progress.transmitting_stations is not None:
        users, stations = np.nonzero(record.progress.transmitting_stations.any(axis=0))
        pairs += np.column_stack([record.problem.serving[users], stations]).tolist()
    return dict(_unused(label, record.options, record.backhaul, pairs, CONTROLLER in ends))


def _unused(
    label: str, options: Options, backhaul: Backhaul, pairs: Sequence[Sequence[int]], has_controller: bool
) -> Iterator[tuple[str, Note]]:
    """Yield each setting that does not affect these pairs' messages, with its note."""
    if options.controller_host is not None and not has_controller:
        yield "controller_host", change(f"controller_host has no effect on {label}: the controller takes no part")
    links = options.links or {}
    used = _links_used(backhaul, pairs) if links else set()
    for name in links:
        if used.isdisjoint(directed_links := backhaul.links_named(name)):
            others = replace(options, links={other: links[other] for other in links if other != name})
            if not _links_used(backhaul_of(others, backhaul.nodes.stop), pairs).isdisjoint(directed_links):
                yield f"links.{name}", change(f"links.{name} carries no message of {label}: the routes now avoid it")
                continue
            nodes = {site - 1 for site in backhaul.sites_named(name)}
            if not backhaul.is_direct or len(nodes) == 1:
                reason = "none of its messages goes that way"
            elif CONTROLLER in nodes and not has_controller:
                reason = "the controller takes no part"
            elif nodes == {CONTROLLER, options.controller_host}:
                reason = "that BS hosts the controller"
            else:
                reason = "those two exchange no messages"
            yield f"links.{name}", change(f"links.{name} has no effect on {label}: {reason}")


def _links_used(backhaul: Backhaul, pairs: Sequence[Sequence[int]]) -> set[int]:
    return {link for pair in pairs for link in backhaul.route(*pair)}


def on_scored_slots(label: str, timeline: Timeline, busy: Flags, informed_slot: int) -> Iterator[Note]:
    """Yield a warning if the scored slots have no active user, or include the scheme's start-up.

    `informed_slot` is as `result.informed_slot` returns it.
    """
    if not busy[timeline.warmup_slots :].any():
        yield warning("no user is active after warmup_s, so the energy efficiency is 0; raise duration_s or load")
    elif informed_slot > timeline.warmup_slots:
        yield warning(
            f"{label} is first coordinated only after the warm-up of {timeline.warmup_slots * timeline.slot_s:g} s, "
            "so its start-up is scored too; raise warmup_s or duration_s"
        )
