"""How the news that a user has turned busy spreads over the backhaul, and what waiting for it costs."""

from typing import NamedTuple

import numpy as np

from coordee.backhaul.ledger import Ledger
from coordee.backhaul.log import LOST
from coordee.backhaul.timing import Schedule
from coordee.environment.timeline import Timeline
from coordee.model.units import Flags, Integers, Reals
from coordee.report.replay.parts import in_db
from coordee.results.result import Record
from coordee.results.scoring import Summary


class Receipts(NamedTuple):
    """The messages that arrived, causes before effects."""

    rows: Integers  # of the ledger
    newest_slots: Integers  # [messages, K]: of each BS, the newest slot that the message can tell of; or −1


def receipts_of(ledger: Ledger, times: Schedule, timeline: Timeline, cells: int, until_s: float) -> Receipts:
    """Follow every chain of messages, as vector clocks do."""
    known = np.full((cells + 1, cells), -1)  # the last row is the controller's
    carried, rows = dict[int, Integers](), []
    for row, is_send in ledger.events():
        sender, receiver = ledger["sender"][row], ledger["receiver"][row]
        if not times.arrives_s[row] <= until_s or ledger["status"][row] == LOST:
            continue
        if is_send:
            carried[row] = known[sender].copy()
            if sender >= 0:
                carried[row][sender] = timeline.slot_at(ledger.ready_s[row])
        else:
            known[receiver] = np.maximum(known[receiver], carried[row])
            rows.append(row)
    return Receipts(np.array(rows, int), np.array([carried[row] for row in rows], int).reshape(-1, cells))


def who_knows(record: Record, summary: Summary, times: Schedule, receipts: Receipts, busy: Flags) -> Flags:
    """Return [T, K, N]: whether a BS's beams can take into account that a user is as busy as it is."""
    timeline, serving, cells, slots = record.timeline, record.problem.serving, record.problem.cells, len(busy)
    assert timeline
    heard = np.full((slots + 1, cells + 1, cells), -1)
    for row, newest in zip(*receipts, strict=True):
        place = (min(timeline.first_slot_from(times.arrives_s[row]), slots), record.ledger["receiver"][row])
        heard[place] = np.maximum(heard[place], newest)
    heard = np.maximum.accumulate(heard[:slots, :cells])
    if "answers" in summary:  # the beams rest on the slot in which their answer began, whatever has been heard since
        began = np.arange(slots)[:, None] - np.rint(record.progress.ages_s[:slots] / timeline.slot_s)
        heard = np.minimum(heard, began[..., None] + timeline.csi_delay_slots + timeline.csi_period_slots - 1)
    since = np.maximum.accumulate(_onsets(busy) * np.arange(slots)[:, None])[:, None]
    is_own = serving == np.arange(cells)[:, None]
    return (heard[:, :, serving] >= since) | is_own | (since == 0) | ("yardstick" in summary)


def _onsets(busy: Flags) -> Flags:
    return busy & ~np.vstack([busy[:1], busy[:-1]])


class Effects(NamedTuple):
    """Each is [T, N]."""

    rates: Reals
    spared_rates: Reals  # without the leaks of the BSs that do not yet know
    leaks: Reals  # from the other cells, over the noise


def moments(
    record: Record, times: Schedule, receipts: Receipts, busy: Flags, knows: Flags, effects: Effects
) -> list[Summary]:
    """Describe each time that a user turns busy."""
    ledger, timeline, found = record.ledger, record.timeline, []
    assert timeline
    for slot, user in np.argwhere(_onsets(busy)).tolist():
        ends = slot + int(np.append(~busy[slot:, user], True).argmax())
        told = slot + int(np.append(knows[slot:ends, :, user].all(axis=1), True).argmax())
        waiting = slice(slot, max(told, slot + 1))
        # A leak also falls when the beam's own user turns idle, so the news gets the credit only if nobody switched.
        unaware = slot - 1 + int(np.append(knows[slot:ends, :, user].sum(axis=1) > 1, True).argmax())
        has_turned = slot <= unaware and told < ends and (busy[unaware : told + 1] == busy[told]).all()
        bs = record.problem.serving[user]
        telling = receipts.rows[(receipts.newest_slots[:, bs] >= slot) & (ledger["receiver"][receipts.rows] != bs)]
        first = telling[np.unique(ledger["receiver"][telling], return_index=True)[1]]
        found.append(
            {
                "slot": slot,
                "user": user,
                "waited": told - slot,
                "rate": round(float(effects.rates[waiting, user].mean()), 4),
                "spared": round(float(effects.spared_rates[waiting, user].mean()), 4),
                "arrived": told < ends,
                "turn": in_db(effects.leaks[[unaware, told], user]) if has_turned else None,
                "news": [
                    [
                        int(ledger["sender"][row]),
                        int(ledger["receiver"][row]),
                        round(times.leaves_s[row], 9),
                        round(times.arrives_s[row], 9),
                    ]
                    for row in first
                ],
            }
        )
    return found
