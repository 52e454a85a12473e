"""The module that an emulated program gets from `from mpi4py import MPI`. It needs no MPI library."""

import math
import types

from coordee.backhaul.addresses import label
from coordee.common.errors import ProtocolError
from coordee.communicator import constants
from coordee.communicator.calls import Running, mpi_call
from coordee.communicator.comm import COMM_WORLD, Intracomm
from coordee.communicator.enquiries import COMM_NULL, Group
from coordee.communicator.requests import Request

_CONSTANTS = (
    *("ANY_SOURCE", "ANY_TAG", "PROC_NULL", "UNDEFINED", "SUCCESS", "IN_PLACE", "TAG_UB"),
    *("IDENT", "CONGRUENT", "SIMILAR", "UNEQUAL", "Status", "Datatype", "Op"),
)
_THREAD_LEVELS = ("THREAD_SINGLE", "THREAD_FUNNELED", "THREAD_SERIALIZED", "THREAD_MULTIPLE")


@mpi_call
def _read_clock() -> float:
    assert Running.endpoint
    return Running.endpoint.read_clock()


def _wtime() -> float:
    return _read_clock() if Running.endpoint else 0.0


def _processor_name() -> str:
    return label(Running.endpoint.rank - 1) if Running.endpoint else "controller"


def _compute_dims(nnodes: int, dims: int | list[int]) -> list[int]:
    """Fill the zeros of `dims` with factors of `nnodes` that are as even as possible, the largest first."""
    given = [0] * dims if isinstance(dims, int) else list(dims)
    left, left_over = divmod(nnodes, math.prod(filter(None, given)))
    if left_over or (left > 1 and 0 not in given):
        raise ProtocolError(f"Compute_dims cannot arrange {nnodes} ranks as {given}")

    def factorisations(number: int, count: int, largest: int) -> list[list[int]]:
        if count == 0:
            return [[]] if number == 1 else []
        firsts = (first for first in range(1, largest + 1) if number % first == 0)
        return [[first, *rest] for first in firsts for rest in factorisations(number // first, count - 1, first)]

    factors = iter(min(factorisations(left, given.count(0), left)))
    return [size or next(factors) for size in given]


def _missing(name: str) -> object:
    if name == "COMM_SELF":
        return Intracomm([Running.endpoint.rank if Running.endpoint else 0], 0, "self", "MPI_COMM_SELF")
    return constants.unsupported("MPI", name, vars(MPI))


MPI = types.ModuleType("mpi4py.MPI", __doc__)
vars(MPI).update(
    {name: getattr(constants, name) for name in _CONSTANTS} | constants.DATATYPES | constants.OPS,
    **{name: level for level, name in enumerate(_THREAD_LEVELS)},
    COMM_WORLD=COMM_WORLD,
    Comm=Intracomm,
    Intracomm=Intracomm,
    COMM_NULL=COMM_NULL,
    Group=Group,
    DATATYPE_NULL=None,
    ERRORS_RETURN=None,
    ERRORS_ARE_FATAL=None,
    Request=Request,
    REQUEST_NULL=Request(),
    Exception=ProtocolError,
    Wtime=_wtime,
    Wtick=lambda: 1e-9,
    Get_processor_name=_processor_name,
    Get_version=lambda: (3, 1),
    Get_library_version=lambda: "coordee's emulated MPI",
    get_vendor=lambda: ("coordee", (0, 0, 0)),
    Compute_dims=_compute_dims,
    Is_initialized=lambda: True,
    Is_finalized=lambda: False,
    Is_thread_main=lambda: True,
    Query_thread=lambda: 0,
    # coordee starts and ends MPI itself.
    Init=lambda: None,
    Init_thread=lambda required=0: 0,
    Finalize=lambda: None,
    __getattr__=_missing,
)
vars(MPI)["__all__"] = [name for name in vars(MPI) if not name.startswith("_") and name != "Exception"]
