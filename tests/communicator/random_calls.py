"""A seeded random program of supported calls. Each rank prints all that it received, to compare with real MPI."""

import numpy as np
from mpi4py import MPI

own_settings = {"calls": 60}
TYPES = {"f8": MPI.DOUBLE, "f4": MPI.FLOAT, "i4": MPI.INT, "i8": MPI.INT64_T, "c16": MPI.DOUBLE_COMPLEX}


def main(world, node):
    shared, own = np.random.default_rng(node.options.seed), np.random.default_rng([node.options.seed, world.rank])
    split = world.Split(world.rank % 2, -world.rank)
    comms = [world, world, MPI.COMM_WORLD.Dup(), split]
    seen = [("split", split.rank, split.size, bool(world.Split(MPI.UNDEFINED if world.rank else 3)))]
    for number in range(node.settings["calls"]):
        call, comm = CALLS[number % len(CALLS)], comms[shared.integers(len(comms))]
        result = call(comm, np.random.default_rng(shared.integers(2**32)), own)
        seen.append((call.__name__, result.tolist() if isinstance(result, np.ndarray) else result))
    for entry in seen:
        print("rank", world.rank, entry)


def data(own, count, dtype):
    """Small whole numbers add up alike in any order."""
    return (own.integers(1, 4, count) * (1 + 1j if dtype == "c16" else 1)).astype(dtype)


def spec(shared, array):
    datatype = TYPES[array.dtype.str[1:]]
    return [array, [array, datatype], [array, array.size, datatype], (array, (array.size, 0))][shared.integers(4)]


def pick(shared, comm):
    return int(shared.integers(comm.size)), int(shared.integers(0, 9)), str(shared.choice(list(TYPES)))


def status_of(status, dtype="f8"):
    return status.Get_source(), status.tag, status.Get_count(TYPES[dtype]), status.count


def bcast(comm, shared, own):
    root, count, dtype = pick(shared, comm)
    comm.Bcast(spec(shared, array := data(own, count, dtype)), root=root)
    return array


def reduction(comm, shared, own):
    root, count, dtype = pick(shared, comm)
    names = {"c": "SUM PROD", "f": "SUM PROD MAX MIN", "i": "SUM PROD MAX MIN LAND LOR LXOR BAND BOR BXOR"}[dtype[0]]
    op, is_all, is_in_place = getattr(MPI, shared.choice(names.split())), shared.random() < 0.6, shared.random() < 0.5
    sent, result = data(own, count, dtype) - 1, data(own, count, dtype)
    if is_all:
        comm.Allreduce(MPI.IN_PLACE if is_in_place else sent, spec(shared, result), op=op)
    else:
        comm.Reduce(MPI.IN_PLACE if is_in_place and comm.rank == root else sent, result, op, root)
    return result + 0  # without negative zeros


def located(comm, shared, own):
    pairs = np.array([(own.integers(3), comm.rank) for _ in range(3)], np.dtype("f8,i4", align=True))
    op = shared.choice([MPI.MINLOC, MPI.MAXLOC])
    comm.Allreduce(MPI.IN_PLACE, [pairs, 3, MPI.DOUBLE_INT], op=op)
    return pairs.tolist(), comm.allreduce((int(own.integers(3)), comm.rank), op=op)


def gather(comm, shared, own):
    root, count, dtype = pick(shared, comm)
    sent, result, is_in_place = data(own, count, dtype), data(own, count * comm.size, dtype), shared.random() < 0.4
    if shared.random() < 0.5:
        comm.Allgather(MPI.IN_PLACE if is_in_place else sent, [result, count, TYPES[dtype]])
    else:
        comm.Gather(MPI.IN_PLACE if is_in_place and comm.rank == root else sent, result, root=root)
    return result


def vector(shared, comm, array):
    """Return counts, and a buffer for them whose blocks may lie in any order, with gaps."""
    counts, datatype = shared.integers(0, 4, comm.size), TYPES[array.dtype.str[1:]]
    offsets = 4 * shared.permutation(comm.size)
    specs = [[array, counts], [array, counts.tolist(), offsets, datatype], [array, (counts, offsets), datatype]]
    return counts, specs[shared.integers(3)]


def gatherv(comm, shared, own):
    root, _, dtype = pick(shared, comm)
    counts, buffer = vector(shared, comm, result := data(own, 4 * comm.size, dtype))
    sent, is_in_place = data(own, counts[comm.rank], dtype), shared.random() < 0.4
    if shared.random() < 0.5:
        comm.Allgatherv(MPI.IN_PLACE if is_in_place else sent, buffer)
    else:
        is_root = comm.rank == root
        comm.Gatherv(MPI.IN_PLACE if is_in_place and is_root else sent, buffer if is_root else None, root)
    return result


def scatter(comm, shared, own):
    root, count, dtype = pick(shared, comm)
    result, is_in_place = data(own, count, dtype), shared.random() < 0.3 and comm.rank == root
    comm.Scatter(data(own, count * comm.size, dtype), MPI.IN_PLACE if is_in_place else result, root=root)
    counts, buffer = vector(shared, comm, data(own, 4 * comm.size, dtype))
    comm.Scatterv(buffer if comm.rank == root else None, further := data(own, counts[comm.rank], dtype), root=root)
    comm.Scatterv(data(own, comm.size + 1, dtype), uneven := data(own, 1 + (comm.rank == 0), dtype), root=root)
    return np.concatenate([result, further, uneven])


def alltoall(comm, shared, own):
    _, count, dtype = pick(shared, comm)
    sent, result = (data(own, (comm.size, count), dtype) for _ in range(2))
    comm.Alltoall(MPI.IN_PLACE if shared.random() < 0.4 else sent, result)
    comm.Barrier()
    return result


def objects(comm, shared, own):
    root, mine = pick(shared, comm)[0], {"rank": comm.rank, "text": "x" * own.integers(5)}
    return [
        comm.bcast(mine, root=root),
        comm.gather(mine, root),
        comm.allgather(mine),
        comm.scatter([(rank, mine) for rank in range(comm.size)] if comm.rank == root else None, root=root),
        comm.alltoall([(comm.rank, rank) for rank in range(comm.size)]),
        comm.reduce([comm.rank], root=root),  # not commutative
        comm.allreduce(str(comm.rank), op=lambda one, other: one + other),
        comm.allreduce(comm.rank, op=MPI.MAX),
        comm.barrier(),
    ]


def shift(comm, shared, own):
    """The ends of the line talk to PROC_NULL, and the receive buffer is longer than the message."""
    _, count, dtype = pick(shared, comm)
    after = comm.rank + 1 if comm.rank + 1 < comm.size else MPI.PROC_NULL
    before, status, result = comm.rank - 1 if comm.rank else MPI.PROC_NULL, MPI.Status(), data(own, 9, dtype)
    comm.Sendrecv(data(own, count, dtype), after, 5, result, before, status=status)
    found = (status.source == before, status.tag == (5 if comm.rank else MPI.ANY_TAG), status.Get_count(TYPES[dtype]))
    return result.tolist(), found, comm.sendrecv(comm.rank, dest=(comm.rank + 1) % comm.size, sendtag=6, recvtag=6)


def ordering(comm, shared, own):
    """Messages with one tag keep their order, and a receive takes the first that it matches."""
    tags, peer = shared.integers(0, 3, 6).tolist(), (comm.rank + 1) % comm.size
    sent = [np.full(number + 1, 10.0 * comm.rank + number) for number in range(6)]
    requests = [comm.Isend(array, peer, tag) for array, tag in zip(sent, tags, strict=True)]
    source, first, status = (comm.rank - 1) % comm.size, np.zeros(6), MPI.Status()
    comm.Probe(source, tags[-1], status)
    probed = status_of(status)
    comm.Recv(first, source, tags[-1])
    rest, statuses = np.zeros((5, 6)), []
    MPI.Request.Waitall([comm.Irecv(row, source) for row in rest], statuses)
    return probed, first.tolist(), rest.tolist(), [*map(status_of, statuses)], MPI.Request.Waitall(requests)


def wildcards(comm, shared, own):
    """Only the order of arrival may differ from real MPI, so what arrives is sorted."""
    root, found, status = pick(shared, comm)[0], [], MPI.Status()
    if comm.rank != root:
        comm.ssend(("hello", comm.rank), root, tag=comm.rank)
        comm.Ssend(np.arange(comm.rank + 1.0), root, tag=100)
        request = comm.irecv(source=root)
        while not (answer := request.test())[0]:
            pass
        found = [answer, bool(request), request.test(), comm.isend(None, root, 101).wait()]
    else:
        others = [rank for rank in range(comm.size) if rank != root]
        for _ in range(2 * len(others)):
            while not comm.iprobe(status=status):
                pass
            if status.tag == 100:
                comm.Recv(buffer := np.empty(status.Get_count(MPI.DOUBLE)), status.source, 100)
            found.append(repr((status.source, buffer if status.tag == 100 else comm.recv(tag=status.tag))))
        requests = [comm.irecv(source=rank, tag=101) for rank in others]
        MPI.Request.waitall([comm.isend(rank**2, rank) for rank in others])
        found = sorted(found) + sorted(MPI.Request.waitany(requests) for _ in others)
        found.append(MPI.Request.Waitany(requests) == MPI.UNDEFINED)
    comm.Barrier()
    return found


CALLS = [bcast, reduction, located, gather, gatherv, reduction, scatter, alltoall, objects, shift, ordering, wildcards]
