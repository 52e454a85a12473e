"""Running one scheme on one problem, in this process or on a pool of MPI ranks."""

from dataclasses import replace

from coordee.backhaul.links import TIMING
from coordee.backhaul.log import detailed_exchanges
from coordee.common.errors import InputError
from coordee.environment.problem import Problem
from coordee.environment.traffic import busy_by_slot
from coordee.ranks.pool import RankPool
from coordee.results import remarks
from coordee.results.result import (
    Record,
    Result,
    informed_slot,
    progress_of,
    summarise,
    with_shared_data,
    without_signalling,
)
from coordee.runtime.node import Watcher
from coordee.runtime.phases import Outcome
from coordee.runtime.plan import Plan
from coordee.runtime.profiling import RankProfile, Stopwatch
from coordee.runtime.scheduler import run_alone
from coordee.runtime.scheme import Scheme
from coordee.schemes import registry
from coordee.settings.options import BUDGETS, Options, Settings

# What only the emulated backhaul can apply. Without its messages, the controller does not even learn the round.
_NOT_NATIVE = {*TIMING, *BUDGETS, "loss", "controller_host", "crash_s", "collectives", "strict_sends", "max_rounds"}


def options_for(scheme: Scheme, settings: Settings, problem: Problem) -> Options:
    """Return the options among these settings, or refuse them for this scheme."""
    options = Options.among(settings)
    scheme.check(options, problem)
    subspace = options.subspace and scheme.source is None and not scheme.programs.oracle
    return replace(options, starts=options.starts or scheme.accepts.default_starts, subspace=subspace)


def solve(
    problem: Problem,
    reference: object,
    settings: Settings,
    pool: RankPool | None = None,
    watch: Watcher = lambda node: None,
    detailed: bool = True,
    label: str | None = None,
    native: bool = False,
    profile: bool = False,
) -> Result:
    """Run the scheme that `reference` names. With a pool, call this on rank 0 while the others serve."""
    reference = registry.reference_to(reference)
    scheme = registry.find_for_run(reference)
    options = options_for(scheme, settings, problem)
    plan = Plan.of(
        problem,
        options,
        detailed_exchanges(problem.cells, problem.users * problem.user_antennas**2, problem.channels.shape[-1])
        if detailed
        else 0,
    )
    if native:
        _check_native(scheme, plan, pool)
        plan = replace(plan, is_native=True)
    outcome, profiles = _run(scheme, reference, plan, problem, pool, watch, profile)
    if outcome.printed:
        print(outcome.printed, end="" if outcome.printed.endswith("\n") else "\n", flush=True)
    progress, achieved = progress_of(problem, plan, outcome, is_joint := scheme.programs.transmits_jointly)
    record = Record(
        problem,
        settings,
        outcome.ledger,
        progress,
        scheme.source or None,
        getattr(reference, "helpers", ()) if scheme.source else (),
    )
    summary = summarise(scheme, record, outcome, achieved)
    if is_joint:
        summary, record = with_shared_data(summary, record, outcome.precoders, achieved)
    summary = (without_signalling(summary) if native else summary) | ({"profile": profiles} if profile else {})
    notes = tuple(remarks.on_messages(label or scheme.name, scheme, record, outcome.stop_reason))
    notes += tuple(remarks.on_crashes(label or scheme.name, options, outcome.crashed))
    notes += tuple(remarks.on_shared_data(label or scheme.name, summary))
    if not plan.timeline:
        return Result(outcome.precoders, summary, record, _remarks=notes)
    busy, informed = busy_by_slot(problem, options, plan.timeline), informed_slot(record, plan.timeline, outcome)
    notes += tuple(remarks.on_scored_slots(label or scheme.name, plan.timeline, busy, informed))
    return Result(outcome.precoders[-1].copy(), summary, record, outcome.precoders, busy, notes)


def _run(
    scheme: Scheme,
    reference: object,
    plan: Plan,
    problem: Problem,
    pool: RankPool | None,
    watch: Watcher,
    profile: bool,
) -> tuple[Outcome, list[RankProfile]]:
    if pool is None:
        stopwatch = Stopwatch() if profile else None
        outcome = run_alone(scheme, plan, problem, watch, stopwatch)
        return outcome, [stopwatch.profile(0, 1, plan.cells)] if stopwatch else []
    if profile:
        pool.start_profile()
    # An object need not be picklable: each rank uses the one that its own caller passed.
    portable = reference if isinstance(reference, str | registry.SchemeFile) else None
    outcome = pool.run(scheme, portable, plan, problem, watch)
    return outcome, pool.end_profile(plan.cells) if profile else []


def _check_native(scheme: Scheme, plan: Plan, pool: RankPool | None) -> None:
    if not scheme.is_mpi_program:
        raise InputError(
            f"a native run needs a scheme with main(comm, node), such as docs/examples/paper_mpi.py; "
            f"{scheme.name} has none"
        )
    if (ranks := pool.ranks if pool else 1) != (needed := plan.cells + 1):
        raise InputError(
            f"a native run needs exactly {needed} MPI ranks, one for the controller and one for each BS, "
            f"but there {'is 1' if ranks == 1 else f'are {ranks}'}; start it with mpiexec -n {needed}"
        )
    if plan.timeline:
        raise InputError("a native run has no simulated time, so it needs static channels")
    if refused := sorted(plan.options.changed().keys() & _NOT_NATIVE):
        raise InputError(f"a native run has no emulated backhaul, so it cannot honour {' or '.join(refused)}")
