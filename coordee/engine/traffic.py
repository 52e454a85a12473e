"""What the lock-step protocols of a star send, and how long they take, by formula. The lanes send nothing."""

from typing import Any

import numpy as np

from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.links import Backhaul, Transmitter
from coordee.backhaul.quantiser import ROW_SCALE_BITS
from coordee.model.problem import Problem
from coordee.model.settings import Options
from coordee.model.timeline import Timeline, period_slots
from coordee.model.units import Integers

COLUMNS = (
    "signalling_messages",
    "signalling_reals",
    "signalling_bits",
    "signalling_bits_with_headers",
    "coordination_time_s",
)


def _totals(
    problem: Problem, options: Options, passes: list[tuple[Any, list[Any]]], bits: Any = None
) -> dict[str, Any]:
    """Each pass is how often it happens, and the reals of the messages that follow one another on each BS's link.

    The controller waits for every BS between passes. `bits` are those of each pass, unless a real takes 64.
    """
    backhaul = Backhaul(options)
    latency_s, rate, header_bytes, _ = np.array([backhaul.link(CONTROLLER, j) for j in range(problem.cells)]).T
    totals: list[Any] = [0] * len(COLUMNS)
    for number, (count, messages) in enumerate(passes):
        reals = np.array([np.broadcast_to(each, problem.cells) for each in messages])
        payload = 64 * reals if bits is None else bits[number][None]
        sent = payload + 8 * header_bytes.astype(int)
        once = (reals.size, reals.sum(), payload.sum(), sent.sum(), (latency_s + sent / rate).sum(axis=0).max())
        totals = [total + count * amount for total, amount in zip(totals, once, strict=True)]
    return dict(zip(COLUMNS, totals, strict=True))


def of_algorithm_2(
    problem: Problem, options: Options, restarts: Integers, rounds: Integers, new_etas: Integers
) -> dict[str, Any]:
    """`new_etas` counts the rounds with which an η travels."""
    own = np.bincount(problem.serving, minlength=problem.cells)
    others = problem.users - own
    passes = [
        (restarts, [1, others + 1]),
        (rounds - new_etas, [2 * others, others + 1]),
        (new_etas, [2 * others + 1, others + 1]),
    ]
    return _totals(problem, options, [*passes, (restarts + rounds, [own, 2 * own]), (1, [0])])


def _gathered(problem: Problem, options: Options) -> tuple[Integers, Integers]:
    """Return the reals and the bits [(channels, precoders), K] of each BS's two messages."""
    rows = np.array([[problem.users] * problem.cells, np.bincount(problem.serving, minlength=problem.cells)])
    reals = 2 * rows * problem.antennas
    return reals, reals * (options.bits or 64) + rows * ROW_SCALE_BITS * options.quantised


def of_gathering(problem: Problem, options: Options) -> dict[str, Any]:
    reals, bits = _gathered(problem, options)
    return _totals(problem, options, [(1, [each]) for each in reals], bits)


def of_gathering_in_time(problem: Problem, options: Options, timeline: Timeline) -> tuple[Integers, dict[str, Any]]:
    """Return the slot whose channels lie behind each BS's precoders [T, K], or −1 for none, and the counts."""
    (reals, bits), backhaul, stations = _gathered(problem, options), Backhaul(options), range(problem.cells)
    sent = np.arange(0, timeline.slots, period_slots(options))
    up_bits, down_bits = bits.tolist()
    ups, down = [Transmitter(backhaul, j) for j in stations], Transmitter(backhaul, CONTROLLER)
    answered_s = []
    for sent_s in (sent * timeline.slot_s).tolist():
        ready_s = max(ups[j].send(CONTROLLER, up_bits[j], sent_s, False)[1] for j in stations)
        if timeline.is_over(ready_s):
            break
        answered_s.append([down.send(j, down_bits[j], ready_s, False)[1] for j in stations])
    starts_s = np.arange(timeline.slots) * timeline.slot_s
    heard = np.stack([np.searchsorted(each, starts_s, "right") for each in np.reshape(answered_s, (-1, len(ups))).T], 1)
    measured, times = np.append(-1, sent)[heard], np.array([len(sent), len(answered_s)])
    headers = sum(8 * backhaul.link(CONTROLLER, j).header_bytes for j in stations)
    amounts = (problem.cells, reals.sum(axis=1), bits.sum(axis=1), bits.sum(axis=1) + headers, 0)
    ages_s = (np.arange(timeline.slots)[:, None] - measured.clip(0))[timeline.warmup_slots :] * timeline.slot_s
    counts = {name: int((times * amount).sum()) for name, amount in zip(COLUMNS, amounts, strict=True)}
    counts |= {"outer_steps": len(answered_s) + 1, "rounds": int(heard.max()), "answers": int(heard[-1].min())}
    return measured, counts | {"converged": counts["answers"] > 0, "information_age_s": float(ages_s.mean())}
