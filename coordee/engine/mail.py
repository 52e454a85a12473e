"""Messages on their way in a run in time, for compiled nodes that do not wait for one another.

Each link has a queue of letters. The last one that was read stays at its head, for a lost value to fall back on.
"""

import math
from typing import NamedTuple

import numpy as np

from coordee.backhaul import load
from coordee.backhaul.ranges import Quantisers
from coordee.compiling.marks import compilable, compilable_in_place
from coordee.engine import wire as wires
from coordee.engine.forms import Batch, Counts, Drop
from coordee.engine.wire import ETA, INTERFERENCE, PRICE, Control, Wire
from coordee.model.units import Flags, Integers, Reals, Records, records
from coordee.world import fading

NONE = -1
FLAGS = ETA + 1  # the row of a letter that says who is busy
_ATTEMPTS_DRAWN_AHEAD = 4  # times the most messages that a node can send in a block


class Mail(NamedTuple):
    letters: Records  # `next` leads along a link's queue, or along the unused letters
    values: Reals  # [letters, INTERFERENCE to FLAGS, N]; a shorter vector leaves the end of its row alone
    heads: Integers  # [sender, receiver]
    tails: Integers
    unused: Records  # [1]: the first of those letters, and their count
    measured_s: Reals  # [T]: when the channels that a BS has in a slot were true
    ages_s: Reals  # [T]: the age of the oldest channels behind a BS's precoders, summed over the BSs
    informed_s: Reals  # [K]: when each BS's own channels were measured
    first_news_s: Reals  # [nodes]: when the first letter to each arrives
    slot_s: float


class PostOffice:
    """A drop's wire and mail, from one block of slots to the next."""

    def __init__(self, drop: Drop, quantisers: Quantisers) -> None:
        self._timeline, self._cells = drop.timeline, drop.problem.cells
        batch, nodes, slots = Batch.of_one(drop.problem, drop.options), self._cells + 1, drop.timeline.slots
        self._chances = wires.chances(
            batch, _ATTEMPTS_DRAWN_AHEAD * self._cells * (fading.block_slots(drop.problem) + 8)
        )
        self._wire = wires.wire_for(batch, quantisers, self._chances, drop.timeline)
        heads = np.arange(nodes * nodes).reshape(nodes, nodes)
        letters, unused = records(heads.size, "arrives_s informed_s", "next"), records(1, "", "first count")
        letters["next"], letters["informed_s"], unused["first"] = NONE, math.inf, NONE
        values = np.zeros((heads.size, FLAGS + 1, drop.problem.users))
        ages = (drop.timeline.measured_s(np.arange(slots)), np.zeros(slots), np.zeros(self._cells))
        self._mail = Mail(
            letters, values, heads, heads.copy(), unused, *ages, np.full(nodes, math.inf), drop.timeline.slot_s
        )

    def ready_for(self, slots: int) -> tuple[Wire, Mail]:
        """Return the wire and the mail, with numbers and letters enough for so many slots."""
        for chance, used in zip(self._chances, ("losses_used", "jitters_used"), strict=True):
            chance.replace(self._wire.nodes[used])
            self._wire.nodes[used] = 0
        # A BS writes to each peer once a slot. The controller answers each letter with one to every BS.
        in_use = len(self._mail.letters) - self._mail.unused["count"][0]
        to_answer = in_use + self._cells * slots
        self._grow_to(self._cells * slots + self._cells * to_answer)
        return self._wire, self._mail

    def _grow_to(self, unused_letters: int) -> None:
        mail = self._mail
        held, count = len(mail.letters), mail.unused["count"][0]
        if count < unused_letters:
            added = np.zeros(unused_letters - count + held // 2, mail.letters.dtype)
            added["next"] = np.append(np.arange(held + 1, held + len(added)), mail.unused["first"])
            mail.unused[0] = (held, count + len(added))
            values = np.zeros((held + len(added), *mail.values.shape[1:]))  # untouched pages take no memory
            values[:held] = mail.values
            self._mail = mail._replace(letters=np.concatenate([mail.letters, added]), values=values)

    def counts(self, rounds: int) -> Counts | None:
        wire, timeline = self._wire, self._timeline
        if wire.totals["ran_out"][0]:
            return None
        by_link = np.stack([wire.links[name].ravel() for name in load.Bits._fields], axis=1)
        age_s = self._mail.ages_s[timeline.warmup_slots :].mean() / self._cells
        rates = load.rates(timeline, by_link, wire.links["rate_bit_per_s"].ravel())
        news_s = self._mail.first_news_s[:-1]
        informed_slot = timeline.first_slot_from(news_s[np.isfinite(news_s)].max(initial=0.0))
        return {**wire.counts(), **rates, "rounds": rounds, "information_age_s": age_s, "informed_slot": informed_slot}


@compilable
def peers_of(wire: Wire, bs: int) -> list[int]:
    """Return the nodes that a BS writes to."""
    return [wire.controller] if wire.is_star else [peer for peer in range(wire.controller) if peer != bs]


@compilable_in_place
def send(
    mail: Mail,
    wire: Wire,
    sender: int,
    receiver: int,
    now_s: float,
    prices: Reals,
    interference_w: Reals,
    busy: Flags,
    control: Control,
) -> int:
    """Send these per-user values, and the flags unless all are set. `enclose` adds `control` to the letter returned."""
    flags = 0
    for is_busy in busy:
        if not is_busy:
            flags = len(busy)
    control = Control(control.reals + flags, control.bits + flags, control.is_quantised, control.must_resend)
    wire.nodes[sender].now_s = now_s
    gets_through = wires.send(wire, sender, receiver, PRICE, len(prices) + len(interference_w), control)
    unused, before = mail.unused[0], mail.tails[sender, receiver]
    letter = unused.first
    unused.first, unused.count = mail.letters[letter].next, unused.count - 1
    mail.letters[before].next = mail.tails[sender, receiver] = letter
    envelope = mail.letters[letter]
    envelope.arrives_s, envelope.next = wire.links[sender, receiver].arrives_s, NONE
    envelope.informed_s = _oldest_heard_s(mail, sender) if sender == wire.controller else mail.informed_s[sender]
    mail.first_news_s[receiver] = min(mail.first_news_s[receiver], envelope.arrives_s)
    for entry in range(len(busy)):
        mail.values[letter, FLAGS, entry] = busy[entry]
    for kind, values in ((PRICE, prices), (INTERFERENCE, interference_w)):
        for entry in range(len(values)):
            if gets_through:
                mail.values[letter, kind, entry] = wires.rounded(wire, sender, kind, entry, values[entry])
            else:
                mail.values[letter, kind, entry] = mail.values[before, kind, entry]
    return letter


@compilable_in_place
def enclose(mail: Mail, wire: Wire, letter: int, sender: int, kind: int, value: float) -> None:
    mail.values[letter, kind, 0] = wires.rounded(wire, sender, kind, 0, value)


@compilable_in_place
def has_arrived(mail: Mail, sender: int, receiver: int, now_s: float) -> bool:
    letter = mail.letters[mail.heads[sender, receiver]].next
    return letter != NONE and mail.letters[letter].arrives_s <= now_s


@compilable_in_place
def take(mail: Mail, sender: int, receiver: int) -> int:
    """Return a link's next letter."""
    unused, read = mail.unused[0], mail.heads[sender, receiver]
    letter = mail.letters[read].next
    mail.letters[read].next, mail.heads[sender, receiver] = unused.first, letter
    unused.first, unused.count = read, unused.count + 1
    return letter


@compilable_in_place
def next_arrival_s(mail: Mail, receiver: int) -> float:
    earliest_s = math.inf
    for sender in range(len(mail.heads)):
        letter = mail.letters[mail.heads[sender, receiver]].next
        if letter != NONE:
            earliest_s = min(earliest_s, mail.letters[letter].arrives_s)
    return earliest_s


@compilable_in_place
def note_age(mail: Mail, bs: int, slot: int) -> None:
    """Call this when a BS has chosen its precoders for a slot."""
    mail.informed_s[bs] = mail.measured_s[slot]
    mail.ages_s[slot] += slot * mail.slot_s - min(mail.measured_s[slot], _oldest_heard_s(mail, bs))


@compilable_in_place
def _oldest_heard_s(mail: Mail, node: int) -> float:
    oldest_s = math.inf
    for sender in range(len(mail.heads)):
        oldest_s = min(oldest_s, mail.letters[mail.heads[sender, node]].informed_s)
    return oldest_s
