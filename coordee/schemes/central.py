"""`central`: the controller gathers all channel state information (CSI), solves alone, and sends the precoders back.

Update equations and source: those of paper.py or fast.py, as `solver` chooses. All the work is the controller's.

Messages. Each BS sends its channels to all users, or to those that protocol/gather.py selects, and receives its own
users' precoders. A static run does so once.

In a time-varying run, a BS reports once in `period_s`, with activity flags if a user is inactive, and does not wait for
the answers to earlier reports. A controller that cannot keep up answers only the newest.

A sweep calls the same solver and `Planner`. The order of these programs' steps, the first precoders and
`gather.to_transmit` are written again in compiled/central.py, and tests/simulator/test_kernels.py checks that the two
agree. After an edit to those, run `coordee sweep --messages`.
"""

import itertools
from collections import deque

from coordee.model.units import Complexes
from coordee.runtime.node import Controller, Program, Station
from coordee.runtime.plan import CsiMode, InTime
from coordee.runtime.scheme import About, Accepts, Programs, Scheme
from coordee.schemes import paper, tuning_grids
from coordee.schemes.protocol import gather, solver
from coordee.settings.options import Options
from coordee.settings.own import Grid


def controller(node: Controller) -> Program[None]:
    if node.timeline is None:
        return (yield from gather.controller(node, solver.solved))
    channels, answers = gather.no_channels(node.network), solver.Answers(node, node.timeline)
    reports = gather.Reports(node)
    node.next_outer_step()
    for slot in itertools.count(0, node.options.period_slots()):
        busy = yield from reports.collect(channels)
        answers.receive(slot, channels, busy)
        if not (yield from reports.are_overtaken()):
            # The BS must know in which basis the answer is, and the controller may have skipped some reports.
            answered = {"slot": slot} if node.options.subspace else {}
            yield from gather.send_precoders(node, answers.to_reports_of(slot, channels, busy), **answered)
            node.next_outer_step()


def station(node: Station, read_answer: gather.AnswerReader = gather.precoders_in) -> Program[None]:
    if node.timeline is None:
        return (yield from gather.station(node, read_answer))
    period, answer = node.options.period_slots(), None
    bases = deque[tuple[int, Complexes]]()  # under `subspace`, those that may yet be answered, with their slots
    node.start(node._own_mrt())
    for slot in itertools.count():
        if slot % period == 0:
            basis = yield from gather.report(node, bool(gather.has_new_estimate(node.timeline, period, slot)))
            bases.extend([] if basis is None else [(slot, basis)])
        had_data = node.has_data
        yield node.next_slot()
        for message in (yield node.poll()):
            while len(bases) > 1 and bases[1][0] <= message["slot"]:
                bases.popleft()
            answer = read_answer(message, bases[0][1] if bases else None)
            node.update(gather.to_transmit(node, answer))
        if answer is not None and (node.has_data != had_data).any():
            node.use(gather.to_transmit(node, answer))


def _tries(options: Options, is_time_varying: bool) -> list[Grid]:
    """Return the tuning grids. If channels vary, bits and period are tuned together: a link carries their quotient."""
    solvers: Grid = {"solver": ("fast", "paper")}
    if not is_time_varying:
        return [solvers, {"bits": tuning_grids.BITS}]
    periods_s = tuning_grids.periods_s(options, 1, 2, 3, 4, 6, 8, 10, 12, 16, 24, 32, 64)
    grids: list[Grid] = [
        {"bits": (16, 3, 4, 5, 6, 7, 8, 10, 12, 64), "period_s": periods_s},
        {"predict": (True, False)},
    ]
    hurrying: list[Grid] = [{"tolerance": (None, 0.01, 0.1, 0.5)}] if options.computing_takes_time else []
    return [*grids, *hurrying, solvers]


SCHEME = Scheme(
    "central",
    Programs(station, controller, round_cost=gather.round_cost, outlook=CsiMode.ESTIMATED, sends_coordinates=True),
    Accepts(
        frozenset(
            {*solver.SETTINGS, "solver", "bits", "loss", "controller_host", "report_users", "subspace", *paper.DEMANDS}
        ),
        refuses=solver.refuses,
        tries=_tries,
    ),
    InTime.ANSWERING,
    About(
        "The controller gathers all CSI, and solves the whole problem alone",
        "channels up, and precoders down",
        title="Centralised",
    ),
)
