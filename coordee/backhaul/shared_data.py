"""The users' data that joint transmission sends over the backhaul, and the rates that the links then allow.

Each further BS of a user gets its own copy, which flows from the user's own BS along the backhaul's route. Signalling
has priority. A link's overload is the shared data offered to it, over the rate that signalling leaves. A user's rate is
divided by the largest overload above 1 on the routes of its copies.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from coordee.backhaul.links import Backhaul, LinkSpec
from coordee.environment.timeline import Timeline
from coordee.model.units import Flags, Integers, Reals


class SharedData(NamedTuple):
    """Any leading axes are those of the rates given."""

    delivered_share: Reals  # [..., S, N]: the share of each user's rate that the links can carry
    delivered_bit_per_s: Reals  # of all copies, as a mean over the scored slots
    offered_bit_per_s: dict[int, Reals]  # by directed link, likewise, and before any rate is reduced


def shared_data(
    backhaul: Backhaul,
    serving: Integers,
    rates_bit_per_s: Reals,
    stations: Flags,
    timeline: Timeline | None = None,
    signalling_loads: Mapping[int, float] = {},
) -> SharedData:
    """Load the links with the copies of the users' data.

    `rates_bit_per_s` [..., S, N] are the rates of the radio links in S slots, of which a static run has one, and
    `stations` [..., S, N, K] marks the BSs that transmit to each user. `signalling_loads` has the share of each link's
    rate that signalling takes. Overloads are of the means over the scored slots, as if the links' buffers had no limit.
    """
    *leading, _, users, cells = stations.shape
    scored = slice(timeline.warmup_slots if timeline else 0, None)
    is_copy = stations & (serving[:, None] != np.arange(cells))
    copies_bit_per_s = (rates_bit_per_s[..., None] * is_copy)[..., scored, :, :].mean(axis=-3)

    # A hop is one copy on one link. Arrays have it as their first axis, and so add up alike in a batch of any size.
    copies = np.argwhere(is_copy.reshape(-1, users, cells).any(axis=0)).tolist()
    hops = [(user * cells + bs, link) for user, bs in copies for link in backhaul.route(int(serving[user]), bs)]
    copy_of_hop, link_numbers = np.array(hops, int).reshape(-1, 2).T
    links, link_of_hop = np.unique(link_numbers, return_inverse=True)
    offered = np.zeros((len(links), *leading))
    np.add.at(offered, link_of_hop, np.moveaxis(copies_bit_per_s.reshape(*leading, -1), -1, 0)[copy_of_hop])

    left = [_rate_left(backhaul.spec_of(link), timeline, signalling_loads.get(link, 0.0)) for link in links.tolist()]
    left_bit_per_s = np.reshape(left, (-1, *[1] * len(leading)))
    link_shares = np.divide(left_bit_per_s, offered, out=np.ones_like(offered), where=offered > left_bit_per_s)
    copy_shares = np.ones((users * cells, *leading))
    np.minimum.at(copy_shares, copy_of_hop, link_shares[link_of_hop])
    shares = np.where(is_copy, np.moveaxis(copy_shares, 0, -1).reshape(*leading, 1, users, cells), 1.0).min(axis=-1)
    delivered = (shares * rates_bit_per_s * is_copy.sum(axis=-1)).sum(axis=-1)[..., scored].mean(axis=-1)
    return SharedData(shares, delivered, dict(zip(links.tolist(), offered, strict=True)))


def _rate_left(link: LinkSpec, timeline: Timeline | None, signalling_load: float) -> float:
    """Return what a link can carry beside the signalling. In a static run that is its whole rate."""
    if timeline is None:
        return link.rate_bit_per_s
    scored_s = timeline.duration_s - timeline.scored_s, timeline.duration_s
    down_s = float(np.diff(np.clip(np.reshape(link.outages_s, (-1, 2)), *scored_s)).sum())
    return link.rate_bit_per_s * max(1 - down_s / timeline.scored_s - signalling_load, 0.0)
