"""A communicator's point-to-point calls. Their names and arguments are mpi4py's."""

from numbers import Integral

from coordee.backhaul.mpi_header import MpiHeader
from coordee.backhaul.payload import Raw
from coordee.common.errors import ProtocolError
from coordee.communicator.buffers import BadArgument, elements_of, packed, pickled, unpack_into, unpickled
from coordee.communicator.calls import endpoint, mpi_call
from coordee.communicator.constants import ANY_SOURCE, ANY_TAG, HIGHEST_TAG, PROC_NULL, Elements, Status
from coordee.communicator.endpoint import SYNCHRONOUS, Incoming, Pending
from coordee.communicator.enquiries import Enquiries
from coordee.communicator.requests import Delivery, Request, fill

_DEFAULT_IRECV_BYTES = 2**15  # the buffer that mpi4py's `irecv` takes if it is given none


class PointToPoint(Enquiries):
    """The calls between two ranks."""

    @mpi_call
    def Abort(self, errorcode: int = 0) -> None:
        raise ProtocolError(f"rank {endpoint().rank} called Abort({errorcode})")

    # Buffers

    @mpi_call
    def Send(self, buf: object, dest: int, tag: int = 0) -> None:
        self._send(self._packed(buf, dest), dest, tag)

    @mpi_call
    def Ssend(self, buf: object, dest: int, tag: int = 0) -> None:
        self._send(self._packed(buf, dest), dest, tag, is_synchronous=True)

    @mpi_call
    def Isend(self, buf: object, dest: int, tag: int = 0) -> Request:
        raw = self._packed(buf, dest)

        def check_unchanged(message: Incoming | None, status: Status | None) -> None:
            fill(status)
            if endpoint().port.options.strict_sends and self._packed(buf, dest) != raw:
                raise BadArgument("the buffer of an Isend was changed before its request was completed")

        return Request._started(self._start_send(raw, dest, tag), check_unchanged)

    @mpi_call
    def Recv(self, buf: object, source: int = ANY_SOURCE, tag: int = ANY_TAG, status: Status | None = None) -> None:
        self._receive(self._into(buf, source), self._start_receive(source, tag), status)

    @mpi_call
    def Irecv(self, buf: object, source: int = ANY_SOURCE, tag: int = ANY_TAG) -> Request:
        deliver = self._into(buf, source)
        return Request._started(self._start_receive(source, tag), deliver)

    @mpi_call
    def Sendrecv(
        self,
        sendbuf: object,
        dest: int,
        sendtag: int = 0,
        recvbuf: object = None,
        source: int = ANY_SOURCE,
        recvtag: int = ANY_TAG,
        status: Status | None = None,
    ) -> None:
        self._swap(self._packed(sendbuf, dest), dest, sendtag, self._into(recvbuf, source), source, recvtag, status)

    @mpi_call
    def Probe(self, source: int = ANY_SOURCE, tag: int = ANY_TAG, status: Status | None = None) -> bool:
        return self._probe(source, tag, status, blocks=True)

    @mpi_call
    def Iprobe(self, source: int = ANY_SOURCE, tag: int = ANY_TAG, status: Status | None = None) -> bool:
        return self._probe(source, tag, status, blocks=False)

    # Python objects. Their receives need no buffer here, so only the strict mode looks at `buf`.

    @mpi_call
    def send(self, obj: object, dest: int, tag: int = 0) -> None:
        self._send(pickled(obj), dest, tag)

    @mpi_call
    def ssend(self, obj: object, dest: int, tag: int = 0) -> None:
        self._send(pickled(obj), dest, tag, is_synchronous=True)

    @mpi_call
    def isend(self, obj: object, dest: int, tag: int = 0) -> Request:
        return Request._started(self._start_send(pickled(obj), dest, tag))

    @mpi_call
    def recv(
        self, buf: object = None, source: int = ANY_SOURCE, tag: int = ANY_TAG, status: Status | None = None
    ) -> object:
        return self._receive(self._as_object, self._start_receive(source, tag), status)

    @mpi_call
    def irecv(self, buf: object = None, source: int = ANY_SOURCE, tag: int = ANY_TAG) -> Request:
        room = (
            _DEFAULT_IRECV_BYTES
            if buf is None
            else buf
            if isinstance(buf, int)
            else elements_of(buf, writes=True).nbytes
        )

        def deliver(message: Incoming | None, status: Status | None) -> object:
            if message and len(message.raw.data) > room and endpoint().port.options.strict_sends:
                raise BadArgument(
                    f"the object takes {len(message.raw.data):,} bytes, but real MPI would truncate it to irecv's "
                    f"buffer of {room:,}; give irecv a larger buffer, or use recv"
                )
            return self._as_object(message, status)

        return Request._started(self._start_receive(source, tag), deliver)

    @mpi_call
    def sendrecv(
        self,
        sendobj: object,
        dest: int,
        sendtag: int = 0,
        recvbuf: object = None,
        source: int = ANY_SOURCE,
        recvtag: int = ANY_TAG,
        status: Status | None = None,
    ) -> object:
        return self._swap(pickled(sendobj), dest, sendtag, self._as_object, source, recvtag, status)

    @mpi_call
    def probe(self, source: int = ANY_SOURCE, tag: int = ANY_TAG, status: Status | None = None) -> bool:
        return self._probe(source, tag, status, blocks=True)

    @mpi_call
    def iprobe(self, source: int = ANY_SOURCE, tag: int = ANY_TAG, status: Status | None = None) -> bool:
        return self._probe(source, tag, status, blocks=False)

    # What both kinds share

    def _in_world(self, rank: object, role: str) -> int:
        if (type(rank) is not int and not isinstance(rank, Integral)) or not 0 <= int(rank) < self.size:
            raise BadArgument(f"{role}={rank!r} is not a rank; the communicator has the ranks 0 to {self.size - 1}")
        return self._members[int(rank)]

    def _packed(self, buf: object, dest: int) -> Raw | None:
        return None if dest == PROC_NULL else packed(elements_of(buf, writes=False))

    def _start_send(self, raw: Raw | None, dest: int, tag: int, is_synchronous: bool = False) -> Pending | None:
        own = endpoint()
        own.call = own.call.given(f"dest={dest}, tag={tag}")
        if raw is None or dest == PROC_NULL:
            return None
        mode = SYNCHRONOUS if is_synchronous or own.port.options.strict_sends else None
        header = MpiHeader(own.call.at, _checked_tag(tag), self._context, mode=mode)
        return own.send(self._in_world(dest, "dest"), header, raw)

    def _send(self, raw: Raw | None, dest: int, tag: int, is_synchronous: bool = False) -> None:
        if pending := self._start_send(raw, dest, tag, is_synchronous):
            endpoint().wait(pending)

    def _pattern(self, source: int, tag: int) -> Pending | None:
        own = endpoint()
        named = "ANY_SOURCE" if source == ANY_SOURCE else source, "ANY_TAG" if tag == ANY_TAG else tag
        own.call = own.call.given("source={}, tag={}".format(*named))
        if source == PROC_NULL:
            return None
        in_world = ANY_SOURCE if source == ANY_SOURCE else self._in_world(source, "source")
        return Pending(in_world, self._context, ANY_TAG if tag == ANY_TAG else _checked_tag(tag))

    def _start_receive(self, source: int, tag: int) -> Pending | None:
        pattern = self._pattern(source, tag)
        return pattern and endpoint().post(pattern)

    def _receive(self, deliver: Delivery, pending: Pending | None, status: Status | None) -> object:
        return deliver(endpoint().wait(pending) if pending else None, status)

    def _swap(
        self,
        raw: Raw | None,
        dest: int,
        sendtag: int,
        deliver: Delivery,
        source: int,
        recvtag: int,
        status: Status | None,
    ) -> object:
        sending = self._start_send(raw, dest, sendtag)
        received = self._receive(deliver, self._start_receive(source, recvtag), status)
        if sending:
            endpoint().wait(sending)
        return received

    def _probe(self, source: int, tag: int, status: Status | None, blocks: bool) -> bool:
        pattern = self._pattern(source, tag)
        message = endpoint().probe(pattern, blocks) if pattern else None
        if pattern and not message:
            return False
        self._describe(message, status)
        return True

    def _describe(self, message: Incoming | None, status: Status | None) -> None:
        if message is None:
            fill(status, PROC_NULL)
        elif status is not None:
            fill(status, self._members.index(message.source), message.header.tag, len(message.raw.data))

    def _into(self, buf: object, source: int) -> Delivery:
        elements: Elements | None = None if source == PROC_NULL else elements_of(buf, writes=True)

        def deliver(message: Incoming | None, status: Status | None) -> None:
            if message and elements is not None:
                unpack_into(elements, message.raw, message.source, may_be_shorter=True)
            self._describe(message, status)

        return deliver

    def _as_object(self, message: Incoming | None, status: Status | None) -> object:
        self._describe(message, status)
        return message and unpickled(message.raw, message.source)


def _checked_tag(tag: object) -> int:
    if (type(tag) is not int and not isinstance(tag, Integral)) or not 0 <= int(tag) <= HIGHEST_TAG:
        raise BadArgument(f"tag={tag!r} is not a tag; use a whole number from 0 to {HIGHEST_TAG:,}")
    return int(tag)
