"""The algorithms of the collectives, as point-to-point messages along a tree or round the ring of ranks."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from coordee.backhaul import mpi_header
from coordee.backhaul.frames import SIGNALLING
from coordee.backhaul.mpi_header import COLLECTIVE, MpiHeader
from coordee.backhaul.payload import Raw
from coordee.common.errors import ProtocolError
from coordee.communicator.buffers import BadArgument, packed, pickled, unpack_into, unpickled
from coordee.communicator.constants import Elements, Op
from coordee.communicator.endpoint import Endpoint
from coordee.communicator.trees import tree_of
from coordee.runtime.steps import Send


class Collective:
    """One rank's part in the collective at one place of a program. If the call names no root, its tree's is rank 0."""

    def __init__(
        self, endpoint: Endpoint, members: tuple[int, ...], rank: int, context: str, root: int | None, op: str | None
    ) -> None:
        self._endpoint, self._members, self._rank, self._size = endpoint, members, rank, len(members)
        self._header = MpiHeader(endpoint.call.at, COLLECTIVE, context, root, op)
        self.call = endpoint.call.given(self._header.arguments, context)
        self._header_text = mpi_header.as_text(self._header)
        algorithm = endpoint.port.options.collectives
        self.is_on_ring, self.is_root = algorithm == "ring", rank == (root or 0)
        self._tree = tree_of(algorithm, members, root or 0, endpoint.port.backhaul)
        self._parent, self._children = self._tree.parents[rank], self._tree.children[rank]
        self._largest_first = sorted(self._children, key=lambda child: -len(self._tree.subtrees[child]))

    def broadcast(self, raw: Raw | None) -> Raw:
        """Pass the root's data down the tree, first to the child with the most descendants."""
        if self._parent is not None:
            (raw,) = self._receive(self._parent)
        assert raw is not None
        for child in self._largest_first:
            self._send(child, [raw])
        return raw

    def reduce(self, own: Elements, op: Op) -> Elements:
        """Combine the ranks' buffers up the tree. Only the root gets the whole result."""
        total, part = own, np.empty_like(own)
        for child in self._children:
            unpack_into(part, self._receive(child)[0], child)
            total = op.on_buffers(total, part)
        if self._parent is not None:
            self._send(self._parent, [packed(total)])
        return total

    def reduce_objects(self, own: object, op: Callable[[object, object], object]) -> object:
        """Combine Python objects up the tree, in the order of the ranks, since `+` on lists is not commutative.

        A subtree sends one partial result for each run of consecutive ranks in it.
        """
        partials = {self._rank: unpickled(pickled(own), self._rank)}  # by the first rank of each run
        for child in self._children:
            firsts = _firsts_of_runs(self._tree.subtrees[child])
            partials |= {first: unpickled(raw, child) for first, raw in zip(firsts, self._receive(child), strict=True)}
        firsts, results = _firsts_of_runs(self._tree.subtrees[self._rank]), list[object]()
        for first in sorted(partials):
            results.append(partials[first] if first in firsts else op(results.pop(), partials[first]))
        if self._parent is not None:
            self._send(self._parent, [pickled(each) for each in results])
        return results[0]

    def allreduce_on_ring(self, own: Elements, op: Op) -> Elements:
        """Reduce-scatter and then allgather, each in P − 1 steps that pass one P-th of the buffer to the next rank."""
        total, size = own.copy(), self._size
        chunks, before = np.array_split(total, size), (self._rank - 1) % size
        for step in range(2 * (size - 1)):
            self._send((self._rank + 1) % size, [packed(chunks[(self._rank - step) % size])])
            chunk = chunks[(before - step) % size]
            arrived = np.empty_like(chunk)
            try:
                unpack_into(arrived, self._receive(before)[0], before)
            except BadArgument as fault:
                raise BadArgument(f"{fault} (on the ring, these are the sizes of one part in {size})") from None
            chunk[:] = op.on_buffers(arrived, chunk) if step < size - 1 else arrived
        return total

    def gather(self, own: Raw) -> list[Raw]:
        """Collect the blocks up the tree. The root gets every rank's, in the order of the ranks."""
        blocks = {self._rank: own}
        for child in self._children:
            blocks |= zip(self._tree.subtrees[child], self._receive(child), strict=True)
        ordered = [blocks[rank] for rank in self._tree.subtrees[self._rank]]
        if self._parent is not None:
            self._send(self._parent, ordered)
        return ordered

    def scatter(self, of_root: Sequence[Raw]) -> Raw:
        """Hand the root's blocks down the tree. Each child gets those of its subtree in one message."""
        received = of_root if self._parent is None else self._receive(self._parent)
        blocks = dict(zip(self._tree.subtrees[self._rank], received, strict=True))
        for child in self._largest_first:
            self._send(child, [blocks[rank] for rank in self._tree.subtrees[child]])
        return blocks[self._rank]

    def allgather(self, own: Raw) -> list[Raw]:
        """Gather and then broadcast; or on the ring, pass each block on to the next rank in P − 1 steps."""
        if self.is_on_ring:
            blocks, size = [own] * self._size, self._size
            for step in range(size - 1):
                self._send((self._rank + 1) % size, [blocks[(self._rank - step) % size]])
                (blocks[(self._rank - step - 1) % size],) = self._receive((self._rank - 1) % size)
            return blocks
        blocks = self.gather(own)
        if self._parent is not None:
            blocks = self._receive(self._parent)
        for child in self._largest_first:
            self._send(child, blocks)
        return blocks

    def alltoall(self, blocks: Sequence[Raw]) -> list[Raw]:
        """Send each other rank its block directly, whatever the algorithm."""
        for shift in range(1, self._size):
            self._send((self._rank + shift) % self._size, [blocks[(self._rank + shift) % self._size]])
        return [blocks[rank] if rank == self._rank else self._receive(rank)[0] for rank in range(self._size)]

    def _send(self, rank: int, blocks: Sequence[Raw]) -> None:
        if len(blocks) == 1:
            self._endpoint.carry_out(
                Send(self._members[rank] - 1, SIGNALLING, self._header_text, {self.call.name: blocks[0]})
            )
            return
        elements = sorted({block.element for block in blocks if block.data}) or [blocks[0].element]
        if len(elements) > 1:
            raise BadArgument(f"the ranks' buffers hold {' and '.join(elements)}; the types must match")
        joined = Raw(elements[0], sum(block.length for block in blocks), b"".join(block.data for block in blocks))
        header = self._header._replace(blocks=tuple(len(block.data) for block in blocks))
        self._endpoint.send(self._members[rank], header, joined)

    def _receive(self, rank: int) -> list[Raw]:
        endpoint, own = self._endpoint, self._header
        message = endpoint.receive_collective(self._members[rank], own.comm)
        header, raw = message.header, message.raw
        if message.call != self.call.name or header.root != own.root or header.op != own.op:
            raise ProtocolError(
                f"the collectives do not match: rank {message.source} called {message.call}({header.arguments}) "
                f"({header.at.replace(':', ', line ')}), but rank {endpoint.rank} called "
                f"{endpoint.call.name}({own.arguments})"
            )
        if not header.blocks:
            return [raw]
        item_bytes = len(raw.data) // raw.length if raw.length else 1
        ends = itertools.pairwise(itertools.accumulate(header.blocks, initial=0))
        return [Raw(raw.element, (end - start) // item_bytes, raw.data[start:end]) for start, end in ends]


def _firsts_of_runs(ranks: Sequence[int]) -> list[int]:
    return [rank for index, rank in enumerate(ranks) if not index or ranks[index - 1] != rank - 1]
