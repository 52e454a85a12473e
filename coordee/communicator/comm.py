"""The emulated communicator: its collectives, and the making of further communicators. The names are mpi4py's."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from coordee.backhaul.mpi_header import WORLD
from coordee.backhaul.payload import Raw
from coordee.communicator.algorithms import Collective
from coordee.communicator.buffers import (
    BadArgument,
    blocks_of,
    elements_of,
    packed,
    pickled,
    unpack_into,
    unpickled,
    vector_blocks_of,
)
from coordee.communicator.calls import endpoint, mpi_call
from coordee.communicator.constants import IN_PLACE, OPS, SUM, UNDEFINED, Elements, Op, as_emulated
from coordee.communicator.endpoint import NOTHING
from coordee.communicator.enquiries import COMM_NULL, NullComm
from coordee.communicator.point_to_point import PointToPoint

Combine = Callable[[object, object], object]


class Intracomm(PointToPoint):
    """What `main` gets as `comm`. Every call becomes counted messages on the emulated backhaul."""

    # Buffers

    @mpi_call
    def Barrier(self) -> None:
        self._barrier()

    @mpi_call
    def Bcast(self, buf: object, root: int = 0) -> None:
        call = self._begin(root)
        elements = elements_of(buf, writes=not call.is_root)
        raw = call.broadcast(packed(elements) if call.is_root else None)
        if not call.is_root:
            unpack_into(elements, raw, root)

    @mpi_call
    def Reduce(self, sendbuf: object, recvbuf: object, op: Op = SUM, root: int = 0) -> None:
        call = self._begin(root, op := _predefined(op))
        result = elements_of(recvbuf, writes=True) if call.is_root else None
        total = call.reduce(_operand(sendbuf, result, op), op)
        if result is not None:
            result[:] = total

    @mpi_call
    def Allreduce(self, sendbuf: object, recvbuf: object, op: Op = SUM) -> None:
        call, result = self._begin(None, op := _predefined(op)), elements_of(recvbuf, writes=True)
        own = _operand(sendbuf, result, op)
        if call.is_on_ring:
            result[:] = call.allreduce_on_ring(own, op)
        else:
            total = call.reduce(own, op)
            unpack_into(result, call.broadcast(packed(total) if call.is_root else None), 0)

    @mpi_call
    def Gather(self, sendbuf: object, recvbuf: object, root: int = 0) -> None:
        call = self._begin(root)
        self._gather(call.gather, sendbuf, blocks_of(recvbuf, self.size, writes=True) if call.is_root else None)

    @mpi_call
    def Gatherv(self, sendbuf: object, recvbuf: object, root: int = 0) -> None:
        call = self._begin(root)
        self._gather(call.gather, sendbuf, vector_blocks_of(recvbuf, self.size, writes=True) if call.is_root else None)

    @mpi_call
    def Allgather(self, sendbuf: object, recvbuf: object) -> None:
        self._gather(self._begin().allgather, sendbuf, blocks_of(recvbuf, self.size, writes=True))

    @mpi_call
    def Allgatherv(self, sendbuf: object, recvbuf: object) -> None:
        self._gather(self._begin().allgather, sendbuf, vector_blocks_of(recvbuf, self.size, writes=True))

    @mpi_call
    def Scatter(self, sendbuf: object, recvbuf: object, root: int = 0) -> None:
        call = self._begin(root)
        _scatter(call, blocks_of(sendbuf, self.size, writes=False) if call.is_root else [], recvbuf, root)

    @mpi_call
    def Scatterv(self, sendbuf: object, recvbuf: object, root: int = 0) -> None:
        call = self._begin(root)
        _scatter(call, vector_blocks_of(sendbuf, self.size, writes=False) if call.is_root else [], recvbuf, root)

    @mpi_call
    def Alltoall(self, sendbuf: object, recvbuf: object) -> None:
        call, results = self._begin(), blocks_of(recvbuf, self.size, writes=True)
        own = results if _is_in_place(sendbuf) else blocks_of(sendbuf, self.size, writes=False)
        _unpack_each(results, call.alltoall([packed(block) for block in own]))

    # Python objects

    @mpi_call
    def barrier(self) -> None:
        self._barrier()

    @mpi_call
    def bcast(self, obj: object = None, root: int = 0) -> object:
        call = self._begin(root)
        return unpickled(call.broadcast(pickled(obj) if call.is_root else None), root)

    @mpi_call
    def reduce(self, sendobj: object, op: Combine = SUM, root: int = 0) -> object:
        call = self._begin(root, op)
        total = call.reduce_objects(sendobj, op)
        return total if call.is_root else None

    @mpi_call
    def allreduce(self, sendobj: object, op: Combine = SUM) -> object:
        call = self._begin(None, op)
        total = call.reduce_objects(sendobj, op)
        return unpickled(call.broadcast(pickled(total) if call.is_root else None), 0)

    @mpi_call
    def gather(self, sendobj: object, root: int = 0) -> list[object] | None:
        call = self._begin(root)
        blocks = call.gather(pickled(sendobj))
        return _objects(blocks) if call.is_root else None

    @mpi_call
    def allgather(self, sendobj: object) -> list[object]:
        return _objects(self._begin().allgather(pickled(sendobj)))

    @mpi_call
    def scatter(self, sendobj: Iterable[object] | None = None, root: int = 0) -> object:
        call = self._begin(root)
        return unpickled(call.scatter(self._one_for_each_rank(sendobj) if call.is_root else []), root)

    @mpi_call
    def alltoall(self, sendobj: Iterable[object] | None) -> list[object]:
        return _objects(self._begin().alltoall(self._one_for_each_rank(sendobj)))

    # Further communicators

    @mpi_call
    def Split(self, color: int = 0, key: int = 0) -> "Intracomm | NullComm":
        """Cost an Allgather of each rank's colour and key, as 32-bit integers."""
        if color < 0 and color != UNDEFINED:
            raise BadArgument(f"color={color} must be from 0 up, or MPI.UNDEFINED")
        blocks = self._begin().allgather(packed(np.array([color, key], np.int32)))
        context = f"{self._new_context()}c{color}"
        if color == UNDEFINED:
            return COMM_NULL
        chosen = [np.frombuffer(block.data, np.int32).tolist() for block in blocks]
        ranks = sorted(
            (rank for rank in range(self.size) if chosen[rank][0] == color), key=lambda rank: chosen[rank][1]
        )
        return Intracomm([self._members[rank] for rank in ranks], ranks.index(self.rank), context)

    @mpi_call
    def Dup(self, info: object = None) -> "Intracomm":
        """Cost a Barrier, in which real ranks agree on the new context."""
        self._barrier()
        return Intracomm(self._members, self.rank, self._new_context())

    def _new_context(self) -> str:
        """Name a new context by its number among those made from this one, which every rank counts alike."""
        made = endpoint().communicators_made
        made[self._context] += 1
        return f"{self._context}.{made[self._context]}"

    # What the calls share

    def _begin(self, root: int | None = None, op: object = None) -> Collective:
        """Return this rank's part in the collective that it has just called, prepared once for each place and root."""
        own, op_name = endpoint(), None if op is None else op.name if isinstance(op, Op) else _name_of(op)
        if root is not None and type(root) is not int:
            root = self._members.index(self._in_world(root, "root"))
        key = id(own.call), self._context, root, op_name
        if not isinstance(collective := own.collectives.get(key), Collective):
            if root is not None:
                self._in_world(root, "root")
            collective = own.collectives[key] = Collective(own, self._members, self.rank, self._context, root, op_name)
        own.call = collective.call
        return collective

    def _barrier(self) -> None:
        call = self._begin()
        call.reduce(np.zeros(0, np.uint8), OPS["BOR"])
        call.broadcast(NOTHING)

    def _gather(self, collect: Callable[[Raw], list[Raw]], sendbuf: object, results: list[Elements] | None) -> None:
        if not _is_in_place(sendbuf):
            own = elements_of(sendbuf, writes=False)
        elif results is None:
            raise BadArgument("only the root may pass MPI.IN_PLACE")
        else:
            own = results[self.rank]
        blocks = collect(packed(own))
        if results is not None:
            _unpack_each(results, blocks)

    def _one_for_each_rank(self, objects: Iterable[object] | None) -> list[Raw]:
        given = [None] * self.size if objects is None else list(objects)
        if len(given) != self.size:
            raise BadArgument(f"it was given {len(given)} objects, but needs one for each of the {self.size} ranks")
        return [pickled(each) for each in given]


# One object serves all ranks, since a library may hold on to it. It takes the rank and size of whichever rank runs.
# coordee first runs a file outside any rank, to read its settings, and it is then rank 0 of the paper's network.
COMM_WORLD = Intracomm(range(4), 0, WORLD, "MPI_COMM_WORLD")


def _is_in_place(buffer: object) -> bool:
    if buffer is IN_PLACE or type(buffer) is np.ndarray:
        return buffer is IN_PLACE
    return as_emulated(buffer[0] if isinstance(buffer, list | tuple) and buffer else buffer) is IN_PLACE


def _name_of(op: object) -> str:
    if not callable(op):
        raise BadArgument(f"op={op!r:.40} is not an operation, such as MPI.SUM; give the root by its name, root=")
    return emulated.name if isinstance(emulated := as_emulated(op), Op) else "function"


def _predefined(given: object) -> Op:
    if not isinstance(op := given if type(given) is Op else as_emulated(given), Op):
        raise BadArgument(f"op={given!r:.40} is not one of the predefined operations, such as MPI.SUM")
    return op


def _operand(sendbuf: object, result: Elements | None, op: Op) -> Elements:
    """Return this rank's contribution to a reduction, after checking it against the operation and the result."""
    if not _is_in_place(sendbuf):
        own = elements_of(sendbuf, writes=False)
        if result is not None and (own.dtype != result.dtype or len(own) != len(result)):
            raise BadArgument(
                f"its send buffer has {len(own)} elements of {own.dtype}, but its receive buffer has {len(result)} "
                f"of {result.dtype}; they must match"
            )
        if result is not None and len(own) and np.may_share_memory(own, result):
            raise BadArgument("its send and receive buffers overlap; pass MPI.IN_PLACE as the send buffer")
    elif result is None:
        raise BadArgument("only the root may pass MPI.IN_PLACE")
    else:
        own = result
    if own.dtype.kind not in op.kinds:
        raise BadArgument(f"{op!r} is not defined for a buffer of {own.dtype}")
    return own


def _scatter(call: Collective, blocks: Sequence[Elements], recvbuf: object, root: int) -> None:
    if _is_in_place(recvbuf) and not call.is_root:
        raise BadArgument("only the root may pass MPI.IN_PLACE")
    result = None if _is_in_place(recvbuf) else elements_of(recvbuf, writes=True)
    raw = call.scatter([packed(block) for block in blocks])
    if result is not None:
        unpack_into(result, raw, root)


def _unpack_each(results: Sequence[Elements], blocks: Sequence[Raw]) -> None:
    for rank, (result, block) in enumerate(zip(results, blocks, strict=True)):
        unpack_into(result, block, rank)


def _objects(blocks: Sequence[Raw]) -> list[object]:
    return [unpickled(block, rank) for rank, block in enumerate(blocks)]
