"""Running one scheme on one problem, in this process or over a team of ranks."""

from dataclasses import replace

from coordee.backhaul.log import detailed_exchanges
from coordee.ranks.team import Team
from coordee.results import remarks
from coordee.results.result import Record, Result, informed_slot, progress_of, summarise
from coordee.runtime.node import Watcher
from coordee.runtime.plan import Plan
from coordee.runtime.scheduler import run_alone
from coordee.runtime.scheme import Scheme
from coordee.schemes import registry
from coordee.settings.options import Options, Settings
from coordee.world.problem import Problem
from coordee.world.traffic import busy_by_slot


def options_for(scheme: Scheme, settings: Settings, problem: Problem) -> Options:
    """Return the options among these settings, or refuse them for this scheme."""
    options = Options.among(settings)
    scheme.check(options, problem)
    return replace(options, starts=options.starts or scheme.accepts.default_starts)


def solve(
    problem: Problem,
    reference: object,
    settings: Settings,
    team: Team | None = None,
    watch: Watcher = lambda node: None,
    detailed: bool = True,
    label: str | None = None,
) -> Result:
    """Run the scheme that `reference` names. With a team, call this on rank 0 while the others serve."""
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
    if team is None:
        outcome = run_alone(scheme, plan, problem, watch)
    else:
        # An object need not be picklable: each rank uses the one that its own caller passed.
        portable = reference if isinstance(reference, str | registry.SchemeFile) else None
        outcome = team.run(scheme, portable, plan, problem, watch)
    progress, achieved = progress_of(problem, plan, outcome)
    record = Record(
        problem,
        settings,
        outcome.ledger,
        progress,
        scheme.source or None,
        getattr(reference, "helpers", ()) if scheme.source else (),
    )
    summary = summarise(scheme, record, outcome, achieved)
    said = tuple(remarks.on_messages(label or scheme.name, scheme, record, outcome.stop_reason))
    if not plan.timeline:
        return Result(outcome.precoders, summary, record, _remarks=said)
    busy, informed = busy_by_slot(problem, options, plan.timeline), informed_slot(record, plan.timeline, outcome)
    said += tuple(remarks.on_scored_slots(label or scheme.name, plan.timeline, busy, informed))
    return Result(outcome.precoders[-1].copy(), summary, record, outcome.precoders, busy, said)
