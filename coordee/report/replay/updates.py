"""How the update that a user has become active spreads over the backhaul, and what waiting for it costs."""

from typing import NamedTuple

import numpy as np

from coordee.backhaul.log import LOST
from coordee.model.units import Flags, Integers, Reals
from coordee.report.replay.links import LinkData
from coordee.report.replay.parts import in_db
from coordee.results.result import Record
from coordee.results.scoring import Summary

_UNSERVED_SHARE = 1e-3  # of the best user's rate, as in the summary


class Receipts(NamedTuple):
    """The messages that arrived, causes before effects."""

    rows: Integers  # of the ledger
    newest_slots: Integers  # [messages, K]: of each BS, the newest slot on which the message can depend; or −1


def receipts_of(record: Record, until_s: float) -> Receipts:
    """Follow every chain of messages, as vector clocks do."""
    ledger, timeline, cells = record.ledger, record.timeline, record.problem.cells
    assert timeline
    known = np.full((cells + 1, cells), -1)  # the last row is the controller's
    carried, rows = dict[int, Integers](), []
    for row, is_send in ledger.events():
        sender, receiver = ledger["sender"][row], ledger["receiver"][row]
        if not record.schedule.arrives_s[row] <= until_s or ledger["status"][row] == LOST:
            continue
        if is_send:
            carried[row] = known[sender].copy()
            if sender >= 0:
                carried[row][sender] = timeline.slot_at(ledger.ready_s[row])
        else:
            known[receiver] = np.maximum(known[receiver], carried[row])
            rows.append(row)
    return Receipts(np.array(rows, int), np.array([carried[row] for row in rows], int).reshape(-1, cells))


def who_knows(record: Record, summary: Summary, receipts: Receipts, is_active: Flags) -> Flags:
    """Return [T, K, N]: whether a BS's precoders can take a user's latest activation into account."""
    timeline, serving, cells, slots = record.timeline, record.problem.serving, record.problem.cells, len(is_active)
    assert timeline
    newest_known = np.full((slots + 1, cells + 1, cells), -1)
    for row, newest in zip(*receipts, strict=True):
        place = (min(timeline.first_slot_from(record.schedule.arrives_s[row]), slots), record.ledger["receiver"][row])
        newest_known[place] = np.maximum(newest_known[place], newest)
    newest_known = np.maximum.accumulate(newest_known[:slots, :cells])
    if "answers" in summary:  # the precoders rest on the slot in which their pass began, whatever has arrived since
        began = np.arange(slots)[:, None] - np.rint(record.progress.ages_s[:slots] / timeline.slot_s)
        csi_age_slots = timeline.csi_delay_slots + timeline.csi_period_slots - 1
        newest_known = np.minimum(newest_known, began[..., None] + csi_age_slots)
    since = np.maximum.accumulate(_onsets(is_active) * np.arange(slots)[:, None])[:, None]
    is_own = serving == np.arange(cells)[:, None]
    return (newest_known[:, :, serving] >= since) | is_own | (since == 0) | ("yardstick" in summary)


def _onsets(is_active: Flags) -> Flags:
    return is_active & ~np.vstack([is_active[:1], is_active[:-1]])


class Effects(NamedTuple):
    """Each is [T, N]."""

    rates: Reals
    spared_rates: Reals | None  # without the interference of the BSs that do not yet know, if that is defined
    interference: Reals  # from the other cells, over the noise


def activations(
    record: Record,
    link_data: LinkData,
    receipts: Receipts,
    is_active: Flags,
    knows: Flags,
    effects: Effects,
    is_shown: Flags,
) -> list[Summary]:
    """Describe each time that a user becomes active in a slot that is shown."""
    ledger, found = record.ledger, []
    for slot, user in np.argwhere(_onsets(is_active) & is_shown[:, None]).tolist():
        ends = slot + int(np.append(~is_active[slot:, user], True).argmax())
        informed = slot + int(np.append(knows[slot:ends, :, user].all(axis=1), True).argmax())
        waiting = slice(slot, max(informed, slot + 1))
        # Interference also falls when a precoder's own user becomes inactive, so the update gets the credit only if
        # no user has switched meanwhile.
        unaware = slot - 1 + int(np.append(knows[slot:ends, :, user].sum(axis=1) > 1, True).argmax())
        is_cause = slot <= unaware and informed < ends
        is_cause = is_cause and bool((is_active[unaware : informed + 1] == is_active[informed]).all())
        bs = record.problem.serving[user]
        carrying = receipts.rows[(receipts.newest_slots[:, bs] >= slot) & (ledger["receiver"][receipts.rows] != bs)]
        first = carrying[np.unique(ledger["receiver"][carrying], return_index=True)[1]].tolist()
        found.append(
            {
                "slot": slot,
                "user": user,
                "waited": informed - slot,
                **_loss(effects, waiting, user),
                "arrived": informed < ends,
                "change": in_db(effects.interference[[unaware, informed], user]) if is_cause else None,
                "updates": [
                    [int(ledger["sender"][row]), int(ledger["receiver"][row]), link_data.times_of(row)] for row in first
                ],
            }
        )
    return found


def _loss(effects: Effects, waiting: slice, user: int) -> Summary:
    if effects.spared_rates is None:
        return {}
    spared = effects.spared_rates[waiting].mean(axis=0)
    return {
        "rate": round(float(effects.rates[waiting, user].mean()), 6),
        "spared": round(float(spared[user]), 6),
        "unserved": bool(spared[user] <= _UNSERVED_SHARE * spared.max()),
    }
