"""`central`: every channel goes to the controller, which solves alone and sends the precoders back.

In time, the BSs send fresh channels without waiting for the answers to earlier ones. A controller that cannot
keep up answers only the newest. All the work is the controller's.
"""

import itertools

from coordee.runtime.node import Controller, Program, Station
from coordee.runtime.plan import InTime, Outlook
from coordee.runtime.scheme import About, Accepts, Programs, Scheme
from coordee.schemes import paper
from coordee.schemes.protocol import gather, solver


def controller(node: Controller) -> Program[None]:
    if node.timeline is None:
        return (yield from gather.controller(node, solver.solved))
    channels, answers = gather.no_channels(node.network), solver.Answers(node, node.timeline)
    reports = gather.Reports(node)
    node.next_outer_step()
    for slot in itertools.count(0, node.options.period_slots()):
        busy = yield from reports.collect(channels)
        answers.hear(slot, channels, busy)
        if not (yield from reports.are_overtaken()):
            yield from gather.hand_out(node, answers.to_reports_of(slot, channels, busy))
            node.next_outer_step()


def station(node: Station) -> Program[None]:
    if node.timeline is None:
        return (yield from gather.station(node))
    period, answer = node.options.period_slots(), None
    node.start(node.cell.unmetered().mrt())
    for slot in itertools.count():
        if slot % period == 0:
            yield from gather.report(node, with_channels=bool(gather.has_new_sounding(node.timeline, period, slot)))
        was_busy = node.cell.busy
        yield node.next_slot()
        for message in (yield node.poll()):
            answer = message["precoders"]
            node.update(gather.on_air(node.cell, answer))
        if answer is not None and (node.cell.busy != was_busy).any():
            node.use(gather.on_air(node.cell, answer))


SCHEME = Scheme(
    "central",
    Programs(station, controller, round_cost=gather.round_cost, outlook=Outlook.SOUNDED),
    Accepts(
        frozenset({*solver.SETTINGS, "solver", "bits", "loss", "controller_host", *paper.DEMANDS}),
        refuses=solver.refuses,
    ),
    InTime.ANSWERING,
    About(
        "The controller gathers every channel, and solves the whole problem alone", "channels up, and precoders down"
    ),
)
