"""`MPI.Request`: a send or a receive that has been started, and that the program must complete."""

from collections.abc import Callable, Sequence

from coordee.communicator.buffers import BadArgument
from coordee.communicator.calls import endpoint, mpi_call
from coordee.communicator.constants import ANY_SOURCE, ANY_TAG, UNDEFINED, MpiObject, Status
from coordee.communicator.endpoint import Incoming, Pending

# Given the message and any status to fill in, it copies the data to the buffer or returns the object.
Delivery = Callable[[Incoming | None, Status | None], object]


def fill(status: Status | None, source: int = ANY_SOURCE, tag: int = ANY_TAG, count: int = 0) -> None:
    if status is not None:
        status.source, status.tag, status.count = source, tag, count


def _deliver_nothing(message: Incoming | None, status: Status | None) -> object:
    fill(status)
    return None


class Request(MpiObject):
    """It is true until it has been completed, as in mpi4py. A buffered send needs no message, and is done at once."""

    def __init__(self) -> None:
        self._pending: Pending | None = None
        self._deliver: Delivery = _deliver_nothing
        self._is_active, self._started_by = False, ""
        self._key = object()  # among the unfinished ones, since a request has no hash

    @classmethod
    def _started(cls, pending: Pending | None, deliver: Delivery = _deliver_nothing) -> "Request":
        request, call = cls(), endpoint().call
        request._pending, request._deliver, request._is_active = pending, deliver, True
        request._started_by = f"{call.name}({call.arguments}) of line {call.line}"
        endpoint().unfinished[request._key] = call
        return request

    def __bool__(self) -> bool:
        return self._is_active

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Request) and not self and not other)

    def _wait(self, status: Status | None) -> object:
        own = endpoint()
        if not self._is_active:
            return _deliver_nothing(None, status)
        own.call = own.call.given(f"for the {self._started_by}")
        message = own.wait(self._pending) if self._pending else None
        self._is_active = False
        del own.unfinished[self._key]
        return self._deliver(message, status)

    def _test(self, status: Status | None) -> tuple[bool, object]:
        own = endpoint()
        own.port.clock.was_used = True
        own.call = own.call.given(f"for the {self._started_by}")
        if self._is_active and self._pending and not own.test(self._pending):
            return False, None
        return True, self._wait(status)

    @mpi_call
    def Wait(self, status: Status | None = None) -> bool:
        self._wait(status)
        return True

    @mpi_call
    def wait(self, status: Status | None = None) -> object:
        return self._wait(status)

    @mpi_call
    def Test(self, status: Status | None = None) -> bool:
        return self._test(status)[0]

    @mpi_call
    def test(self, status: Status | None = None) -> tuple[bool, object]:
        return self._test(status)

    @staticmethod
    @mpi_call
    def Waitall(requests: "Sequence[Request]", statuses: list[Status] | None = None) -> bool:
        _wait_for_all(requests, statuses)
        return True

    @staticmethod
    @mpi_call
    def waitall(requests: "Sequence[Request]", statuses: list[Status] | None = None) -> list[object]:
        return _wait_for_all(requests, statuses)

    @staticmethod
    @mpi_call
    def Waitany(requests: "Sequence[Request]", status: Status | None = None) -> int:
        return _wait_for_any(requests, status)[0]

    @staticmethod
    @mpi_call
    def waitany(requests: "Sequence[Request]", status: Status | None = None) -> tuple[int, object]:
        return _wait_for_any(requests, status)


def _checked(requests: Sequence[Request]) -> Sequence[Request]:
    if not all(isinstance(request, Request) for request in requests):
        raise BadArgument("it takes a list of requests, as Isend and Irecv return them")
    return requests


def _wait_for_all(requests: Sequence[Request], statuses: list[Status] | None) -> list[object]:
    if statuses is not None:
        statuses += [Status() for _ in range(len(requests) - len(statuses))]
    return [each._wait(None if statuses is None else statuses[i]) for i, each in enumerate(_checked(requests))]


def _wait_for_any(requests: Sequence[Request], status: Status | None) -> tuple[int, object]:
    endpoint().port.clock.was_used = True
    active = [index for index, request in enumerate(_checked(requests)) if request]
    if not active:
        fill(status)
        return UNDEFINED, None
    awaited = {index: pending for index in active if (pending := requests[index]._pending)}
    at_once = [index for index in active if index not in awaited]
    first = at_once[0] if at_once else active[endpoint().wait_for_any(list(awaited.values()))]
    return first, requests[first]._wait(status)
