"""What a run gives back: the precoders, a summary, and the record from which both can be checked."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from coordee.backhaul.addresses import CONTROLLER, label
from coordee.backhaul.ledger import Ledger
from coordee.backhaul.links import Backhaul, backhaul_of, is_timed
from coordee.backhaul.log import LOST
from coordee.backhaul.timing import Schedule, schedule
from coordee.common.errors import InputError
from coordee.common.notes import Note
from coordee.environment import metrics
from coordee.environment.problem import Problem
from coordee.environment.processors import speeds_of, speedup
from coordee.environment.timeline import Timeline
from coordee.inputs.stored_run import JOINT_VERSION, MPI_PROGRAM_VERSION, version_for
from coordee.model.units import Complexes, Flags, Reals
from coordee.results import joint_scoring, scoring
from coordee.results.scoring import Summary
from coordee.runtime.phases import Outcome
from coordee.runtime.plan import Plan
from coordee.runtime.scheme import Scheme
from coordee.settings.options import Options, Settings

_MOST_RECEIVED_POWER_ENTRIES = 4_000_000
_BUSIEST_LINKS = 3
TIMED_KEYS = ("coordination_time_s", "critical_path_s", "compute_s_by_node", "speedup", "busiest_wires")


@dataclass(frozen=True)
class Progress:
    """The state after each exchange (an initialisation or a round), or in each slot of a time-varying run.

    NaN marks what was not logged.
    """

    notes: dict[str, Reals]  # what the controller noted: η, G and so on
    ee_nat_per_j_hz: Reals  # [exchanges], on the true channels
    sum_rate_nat_per_s_hz: Reals
    rates_nat_per_s_hz: Reals  # [exchanges, N]
    tx_power_w: Reals  # [exchanges, K]
    round: Reals  # rounds made so far
    # In a static run, [exchanges, N, N]: the power that each user receives from each precoder, over its noise power.
    beams: NDArray[np.floating] = field(default_factory=lambda: np.zeros(0))
    ages_s: Reals = field(default_factory=lambda: np.zeros(0))  # information ages, [slots, K], if time-varying
    # Under joint transmission: the rates [exchanges, N] before the backhaul limits them, and the BSs [exchanges, N, K]
    # that transmit to each user. From these the run can be scored on another backhaul.
    radio_rates_nat_per_s_hz: Reals | None = None
    transmitting_stations: Flags | None = None


@dataclass(frozen=True)
class Record:
    """Everything that a run folder holds beside the summary and the precoders."""

    problem: Problem
    settings: Settings
    ledger: Ledger
    progress: Progress
    scheme_source: str | None = None
    scheme_helpers: tuple[tuple[str, str], ...] = ()
    shared_data_by_link: Mapping[str, float] = field(default_factory=dict)  # bit/s offered, as in the summary

    @property
    def timeline(self) -> Timeline | None:
        """The slots of a time-varying run, or None for a static one."""
        return Timeline.of(self.problem, self.options)

    @cached_property
    def options(self) -> Options:
        """The options among the run's settings."""
        return Options.among(self.settings)

    @cached_property
    def backhaul(self) -> Backhaul:
        """The backhaul that the settings describe."""
        return backhaul_of(self.options, self.problem.cells)

    @cached_property
    def schedule(self) -> Schedule:
        """The simulated times of the run's messages and computations."""
        return schedule(self.ledger, self.backhaul, self.options, self.timeline)

    @cached_property
    def link_loads(self) -> dict[int, float]:
        """What each directed link is offered, over its rate: the signalling, and any shared data.

        In a static run the shared data follows the signalling, and so is shown alone.
        """
        if not self.shared_data_by_link:
            return self.schedule.loads
        loads = dict(self.schedule.loads) if self.timeline else {}
        for link in self.backhaul.wiring.links:
            if offered := self.shared_data_by_link.get(self.backhaul.link_name(link)):
                loads[link] = loads.get(link, 0.0) + offered / self.backhaul.spec_of(link).rate_bit_per_s
        return loads


@dataclass(frozen=True)
class Result:
    """The outcome of one run, as `coordee.solve` returns it.

    N is the number of users, M the largest number of antennas at a BS, D the streams of a user, and T the slots.

    Attributes
    ----------
    precoders : ndarray of complex, shape (N, M) or (N, D, M)
        Each user's precoder at its serving BS, or each stream's. Its squared norm is its transmit power in W.
        For a time-varying run, these are the precoders of the last slot. Under joint transmission the shape is
        (N, K·M), with the K BSs side by side, each padded with zeros to M antennas.
    precoders_by_slot : ndarray of complex, shape (T, N, M) or (T, N, D, M), or None
        The precoders of every slot of a time-varying run. None for a static run.
    busy_by_slot : ndarray of bool, shape (T, N), or None
        Which users are active in each slot of a time-varying run. None for a static run.
    """

    precoders: Complexes
    _summary: Summary = field(repr=False)
    _record: Record | None = field(default=None, repr=False)  # rank 0 alone holds it
    precoders_by_slot: Complexes | None = field(default=None, repr=False)  # [T, N, M]
    busy_by_slot: Flags | None = field(default=None, repr=False)  # [T, N]
    _remarks: tuple[Note, ...] = field(default=(), repr=False)  # on a run that has just been made

    def summary(self) -> Summary:
        """Return the run's performance and signalling overhead, as `coordee solve --json` prints them.

        Returns
        -------
        dict
            A copy, which the caller may change. docs/reference/file-formats.md lists all its keys. The main ones are:

            scheme : str
                The name of the scheme.
            converged : bool
                Whether the scheme met its own stopping criterion. If not, `stopped_by` names what stopped it.
            ee_nat_per_j_hz, ee_bit_per_j : float
                The energy efficiency on the true channels, equation (4) of the paper: the weighted sum rate over
                the total power consumption.
            sum_rate_nat_per_s_hz, sum_rate_bit_per_s : float
                The weighted sum rate.
            user_rate_nat_per_s_hz : list of N floats
                The rate of each user.
            tx_power_w : list of K floats
                The transmit power of each BS.
            outer_steps, rounds : int
                The numbers of outer iterations and of coordination rounds.
            traffic : dict
                The `messages`, `reals` and `bits` sent in each of the phases `setup`, `signalling` and `report`.
                `signalling` is None for a native run, which does not measure it.
            coordination_time_s : float
                The simulated duration. Only a static run with backhaul or processor settings has it.

            In a time-varying run, rates and powers are means over the slots after the warm-up.
        """
        return copy.deepcopy(self._summary)


def record_of(result: Result) -> Record:
    """Return a result's record, or raise InputError on a rank that does not hold it."""
    if result._record is None:
        raise InputError("only rank 0 holds a run's messages and history")
    return result._record


def summarise(scheme: Scheme, record: Record, outcome: Outcome, achieved: metrics.Performance) -> Summary:
    """Build a run's summary from its outcome and its performance on the true channels."""
    problem, options, timeline, about = record.problem, record.options, record.timeline, scheme.about
    summary: Summary = {
        "format_version": max(
            version_for(problem, options, timeline is not None),
            MPI_PROGRAM_VERSION * scheme.is_mpi_program,
            JOINT_VERSION * scheme.programs.transmits_jointly,
        ),
        "scheme": scheme.name,
        "converged": outcome.stop_reason is None,
        "stopped_by": outcome.stop_reason,
        **scoring.scores_of_one(problem, achieved),
        "stalled": None if timeline else about.can_stall and bool(metrics.is_stalled(problem, outcome.precoders)),
        "outer_steps": outcome.outer_steps,
        "rounds": outcome.rounds,
        **outcome.extras,
    }
    if options.dropout_round:
        summary["dropped_out"] = outcome.rounds >= options.dropout_round
    if options.crash_s:
        summary |= {"crashed": [*map(label, outcome.crashed)], "waiting": outcome.waits_after_crash}
    if about.runs_algorithm_2 and not problem.streams:
        per_round = metrics.flops_per_round(problem, options)
        summary["flops"] = {f"phi{i + 1}": flops for i, flops in enumerate(per_round)}
        summary["flops"]["total"] = outcome.rounds * sum(per_round)
    if scheme.programs.oracle:
        summary["yardstick"] = True
    summary = with_traffic(summary, record)
    if timeline is None:
        return summary
    traffic, scored = summary.pop("traffic"), slice(timeline.warmup_slots, None)
    return summary | {
        "slots": timeline.slots,
        "duration_s": timeline.duration_s,
        **record.schedule.rates,
        "information_age_s": float(outcome.ages_s[scored].mean()),
        "channel_age_s": float(channel_ages_s(timeline, summary, outcome.ledger, outcome.ages_s)[scored].mean()),
        "traffic": traffic,
    }


def with_shared_data(
    summary: Summary, record: Record, precoders: Complexes, radio: metrics.Performance
) -> tuple[Summary, Record]:
    """Score a run of joint transmission, and its history, at the rates that the record's backhaul can carry.

    `radio` is what the run's precoders achieve on the radio links.
    """
    problem, backhaul, timeline, progress = record.problem, record.backhaul, record.timeline, record.progress
    rates, stations = progress.radio_rates_nat_per_s_hz, progress.transmitting_stations
    assert rates is not None and stations is not None
    if timeline:
        scores, rates = scoring.on_backhaul(problem, backhaul, timeline, radio, rates, stations, record.schedule.loads)
        each = metrics.performance(problem, rates, progress.tx_power_w)
    else:
        at_end = metrics.transmitting_stations(problem, precoders)
        scores, _ = scoring.on_backhaul(problem, backhaul, None, radio, radio.rates_nat_per_s_hz, at_end, {})
        each = metrics.performance(problem, rates, progress.tx_power_w)
        each = joint_scoring.static(problem, backhaul, each, stations).achieved
    progress = replace(progress, **vars(each))
    return summary | scores, replace(record, progress=progress, shared_data_by_link=scores["shared_data_by_link"])


def without_signalling(summary: Summary) -> Summary:
    """Return the summary of a native run, whose messages bypassed the emulated backhaul and so were not counted."""
    return summary | {
        "native": True,
        "signalling_measured": False,
        "traffic": summary["traffic"] | {"signalling": None},
    }


def check_is_emulated(result: Result, purpose: str) -> None:
    """Raise InputError for a native run, which has no log of its messages."""
    if result._summary.get("native"):
        raise InputError(f"a native run's signalling is not measured, so it has no messages to {purpose}")


def informed_slot(record: Record, timeline: Timeline, outcome: Outcome) -> int:
    """Return the first slot in which every BS has been coordinated.

    For a scheme that restarts, that is when every BS has its first solution. For a scheme that tracks the channels
    continuously, it is when every BS has received its first update.
    """
    ledger = outcome.ledger
    if not ledger.signalling.any():
        return 0
    if "answers" in outcome.extras:
        return outcome.renewed_slot
    arrives_s, is_delivered = record.schedule.arrives_s, ledger.signalling & (ledger["status"] != LOST)
    first_s = [
        arrives_s[is_delivered & (ledger["receiver"] == bs)].min()
        for bs in set(ledger["receiver"][is_delivered]) - {CONTROLLER}
    ]
    return timeline.first_slot_from(max(first_s, default=0.0))


def channel_ages_s(timeline: Timeline, summary: Summary, ledger: Ledger, ages_s: Reals) -> Reals:
    """Return the age [T, K] of the CSI from which each BS's precoders were computed.

    Under a tracking scheme a BS uses its own latest CSI estimate, however old its interference prices are, unless it is
    sent complex values such as precoders.
    """
    is_complex = np.array([any(part.coding in ("complex", "rows") for part in form.parts) for form in ledger.forms])
    receives_precoders = np.isin(
        np.arange(ages_s.shape[1]), ledger["receiver"][ledger.counted() & is_complex[ledger["form"]]]
    )
    slots = np.arange(timeline.slots)
    own_s = slots * timeline.slot_s - timeline.measured_s(slots)
    return np.where(receives_precoders | ("answers" in summary or "yardstick" in summary), ages_s, own_s[:, None])


def with_traffic(summary: Summary, record: Record) -> Summary:
    """Return the summary with the ledger's totals, and in a static run its duration on the record's backhaul."""
    problem, traffic = record.problem, record.ledger.traffic(record.backhaul)
    traffic["signalling"]["paper_formula_reals"] = int(
        metrics.paper_formula_reals(problem.cells, problem.users, summary["outer_steps"], summary["rounds"])
    )
    if is_timed(record.options) and not record.timeline:
        summary = summary | {
            name: getattr(record.schedule, name) for name in ("coordination_time_s", "critical_path_s")
        }
    if record.ledger.work is not None and "yardstick" not in summary and "gap" not in summary:
        summary = summary | _on_work(record)
    if is_timed(record.options) or record.timeline:
        by_load = sorted(record.schedule.loads.items(), key=lambda item: (-round(item[1], 12), item[0]))
        busiest = {record.backhaul.link_name(link): load for link, load in by_load[:_BUSIEST_LINKS] if load}
        summary = summary | {"busiest_wires": busiest}
    return summary | {"traffic": traffic}


def _on_work(record: Record) -> Summary:
    """Return the summary's entries on computation: each node's flops and computing time, and the speed-up."""
    options, nodes = record.options, record.backhaul.nodes
    flops, speeds = record.ledger.flops_by_node(nodes.stop), speeds_of(options, nodes.stop)
    found: Summary = {"flops_by_node": {label(node): float(flops[node]) for node in nodes}}
    if options.computing_takes_time:
        found["compute_s_by_node"] = {label(node): float(flops[node] / speeds[node]) for node in nodes}
    if options.flops_per_s is not None and not record.timeline:
        ratio = float(speedup(flops.sum(), speeds, record.schedule.coordination_time_s))
        found["speedup"] = None if np.isnan(ratio) else ratio
    return found


def progress_of(problem: Problem, plan: Plan, outcome: Outcome, is_joint: bool) -> tuple[Progress, metrics.Performance]:
    """Evaluate the precoders that the BSs logged, with the nodes' notes beside them. Return the run's score too."""
    if plan.timeline:
        each, delivered = scoring.in_time(problem, plan.options, plan.timeline, outcome.precoders)
        rounds = np.arange(1.0, plan.timeline.slots + 1)
        progress = Progress(_notes(outcome), **vars(each), round=rounds, ages_s=outcome.ages_s)
        if is_joint:
            progress = _of_joint_run(progress, metrics.transmitting_stations(problem, outcome.precoders))
        return progress, delivered
    if not plan.detail and not is_joint:  # one of a sweep's many runs, whose BSs logged no precoders
        nothing = np.zeros(0)
        return Progress({}, nothing, nothing, nothing, nothing, nothing), metrics.evaluate(problem, outcome.precoders)
    stations = [outcome.logs[j] for j in range(problem.cells)]
    count = outcome.exchanges
    logged = np.flatnonzero(np.bincount(np.concatenate([log.snapshot_exchanges for log in stations])))
    precoders = np.zeros((len(logged), *outcome.precoders.shape), complex)
    for j, log in enumerate(stations):
        (own, columns_of_bs), antennas = problem.precoders_of(j, is_joint), problem.antennas[j]
        snapshots = log.snapshots.reshape(len(log.snapshot_exchanges), len(own), *problem.beam_shape[1:-1], antennas)
        # BSs may take turns, so each contributes the last precoders that it had adopted by then.
        latest = np.searchsorted(log.snapshot_exchanges, logged, side="right") - 1
        precoders[..., columns_of_bs][np.ix_(latest >= 0, own)] = snapshots[latest[latest >= 0]]
    achieved = metrics.evaluate(problem, precoders)

    def spread(values: Reals) -> Reals:
        table = np.full((count, *values.shape[1:]), np.nan)
        table[logged - 1] = values
        return table

    beams: NDArray[np.floating] = np.zeros(0)
    if plan.detail and count * problem.users**2 <= _MOST_RECEIVED_POWER_ENTRIES:
        beams = spread(metrics.over_noise(problem, precoders, problem.channels).clip(0, 1e30)).astype(np.float32)
    is_round = np.ones(count)
    is_round[np.concatenate([log.start_exchanges for log in stations]) - 1] = 0
    each = metrics.Performance(**{name: spread(values) for name, values in vars(achieved).items()})
    progress = Progress(_notes(outcome), **vars(each), round=np.cumsum(is_round), beams=beams)
    if is_joint:
        transmitting = np.zeros((count, problem.users, problem.cells), bool)
        transmitting[logged - 1] = metrics.transmitting_stations(problem, precoders)
        progress = _of_joint_run(progress, transmitting)
    return progress, metrics.evaluate(problem, outcome.precoders)


def _of_joint_run(progress: Progress, stations: Flags) -> Progress:
    return replace(progress, radio_rates_nat_per_s_hz=progress.rates_nat_per_s_hz, transmitting_stations=stations)


def _notes(outcome: Outcome) -> dict[str, Reals]:
    """Return each quantity that the nodes noted, as an array over the exchanges."""
    notes: dict[str, Reals] = {}
    for exchange, noted in outcome.notes.items():
        for name, value in noted.items() if exchange else ():
            if name not in notes:
                notes[name] = np.full(outcome.exchanges, np.nan)
            notes[name][exchange - 1] = value
    return notes


FORMAT_1_SCALARS = (
    *("converged", "ee_nat_per_j_hz", "ee_bit_per_j", "sum_rate_nat_per_s_hz", "sum_rate_bit_per_s"),
    *("total_tx_power_w", "outer_steps", "rounds", "signalling_messages", "signalling_reals"),
    *("signalling_bits", "signalling_bits_with_headers", "paper_formula_reals", "flops", "coordination_time_s"),
)
SCALARS = (*FORMAT_1_SCALARS, "stalled", "unserved_users", "least_rate_bit_per_s", "jain_index")
# Only some runs have these.
FURTHER_SCALARS = ("ee_bound_nat_per_j_hz", "floors_met", "speedup", joint_scoring.SHARED_DATA)
TIME_SCALARS = ("signalling_bit_per_s", "information_age_s", "answers", "steady_bit_per_s", "busiest_link_load")

Scalars = dict[str, float | None]  # None marks what does not apply
Table = list[Summary]  # rows by column, as `pandas.DataFrame` takes them


def scalars_of(summary: Summary) -> Scalars:
    """Return a summary's numbers, as one row of a table."""
    signalling = summary["traffic"]["signalling"] or {}
    flat = summary | {f"signalling_{name}": value for name, value in signalling.items()}
    flat |= {
        "total_tx_power_w": sum(summary["tx_power_w"]),
        "paper_formula_reals": signalling.get("paper_formula_reals"),
        "flops": summary.get("flops", {}).get("total"),
    }
    names = (*SCALARS, *(TIME_SCALARS if "slots" in summary else ()), *(n for n in FURTHER_SCALARS if n in flat))
    return {name: flat.get(name) for name in names}
