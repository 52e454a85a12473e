"""The spanning trees along which a collective passes its data, one for each value of the setting `collectives`."""

from functools import lru_cache
from typing import NamedTuple

from coordee.backhaul.links import Backhaul


class Tree(NamedTuple):
    """Each entry belongs to one rank of the communicator."""

    parents: list[int | None]  # None at the root
    children: list[list[int]]  # those with the fewest descendants first, since their data is ready first
    subtrees: list[list[int]]  # a rank and all its descendants, in the order of their ranks


@lru_cache(maxsize=256)
def tree_of(algorithm: str, members: tuple[int, ...], root: int, backhaul: Backhaul) -> Tree:
    """Return the tree for a communicator whose ranks have the numbers `members` in COMM_WORLD."""
    size = len(members)
    parents = [None if rank == root else _parent(algorithm, members, root, rank, backhaul) for rank in range(size)]
    subtrees: list[list[int]] = [[] for _ in members]
    children: list[list[int]] = [[] for _ in members]
    for rank, parent in enumerate(parents):
        ancestor: int | None = rank
        while ancestor is not None:
            subtrees[ancestor].append(rank)
            ancestor = parents[ancestor]
        if parent is not None:
            children[parent].append(rank)
    return Tree(parents, [sorted(each, key=lambda child: len(subtrees[child])) for each in children], subtrees)


def _parent(algorithm: str, members: tuple[int, ...], root: int, rank: int, backhaul: Backhaul) -> int:
    size = len(members)
    if algorithm == "binomial":
        relative = (rank - root) % size
        return ((relative & (relative - 1)) + root) % size
    if algorithm == "ring":
        return (rank - 1) % size
    if algorithm == "routes":  # the last member that a message from the root passes on its way
        rank_at = {backhaul.site_of(member - 1): each for each, member in enumerate(members)}
        sites = [backhaul.wiring.ends(link)[1] for link in backhaul.route(members[root] - 1, members[rank] - 1)]
        return next((rank_at[site] for site in reversed(sites[:-1]) if site in rank_at), root)
    return root
