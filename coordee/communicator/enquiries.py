"""What a communicator can say without communicating. The names are mpi4py's."""

from collections.abc import Sequence
from typing import NoReturn

from coordee.backhaul.mpi_header import WORLD
from coordee.common.errors import ProtocolError
from coordee.communicator.constants import CONGRUENT, HIGHEST_TAG, IDENT, SIMILAR, TAG_UB, UNDEFINED, UNEQUAL, MpiObject


class NullComm:
    """`MPI.COMM_NULL`: a freed communicator, or what `Split` gives a rank whose colour is `MPI.UNDEFINED`."""

    def __bool__(self) -> bool:
        return False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NullComm)

    def __getattr__(self, name: str) -> NoReturn:
        if name.startswith("_"):
            raise AttributeError(name)
        raise ProtocolError(f"{name} was used on MPI.COMM_NULL: the communicator was freed, or this rank is not in it")


COMM_NULL = NullComm()


class Group(MpiObject):
    """The members of a communicator, by their ranks in COMM_WORLD."""

    def __init__(self, members: Sequence[int], own: int) -> None:
        self._members, self._own = list(members), own
        self.size, self.rank = len(members), self._members.index(own) if own in members else UNDEFINED

    def Get_size(self) -> int:
        return self.size

    def Get_rank(self) -> int:
        return self.rank

    def Incl(self, ranks: Sequence[int]) -> "Group":
        return Group([self._members[rank] for rank in ranks], self._own)

    def Excl(self, ranks: Sequence[int]) -> "Group":
        return self.Incl([rank for rank in range(self.size) if rank not in ranks])

    def Translate_ranks(self, ranks: Sequence[int] | None, group: "Group") -> list[int]:
        members = self._members if ranks is None else [self._members[rank] for rank in ranks]
        return [group._members.index(member) if member in group._members else UNDEFINED for member in members]

    def Free(self) -> None:
        """Do nothing, since a group holds no resources here."""


class Enquiries(MpiObject):
    """`members` has each rank's number in COMM_WORLD, and `context` keeps its messages apart from all others."""

    is_intra, is_inter, is_topo, topology = True, False, False, UNDEFINED

    def __init__(self, members: Sequence[int], rank: int, context: str, name: str = "") -> None:
        self._members, self._context = tuple(members), context
        self.rank, self.size, self.name = rank, len(members), name

    def Get_rank(self) -> int:
        return self.rank

    def Get_size(self) -> int:
        return self.size

    def Get_name(self) -> str:
        return self.name

    def Set_name(self, name: str) -> None:
        self.name = name

    def Is_intra(self) -> bool:
        return True

    def Is_inter(self) -> bool:
        return False

    def Get_topology(self) -> int:
        return UNDEFINED

    def Get_group(self) -> Group:
        return Group(self._members, self._members[self.rank])

    group = property(Get_group)

    def Get_attr(self, keyval: int) -> int | None:
        return HIGHEST_TAG if keyval == TAG_UB else None

    def Compare(self, comm: "Enquiries") -> int:
        if self._members == comm._members:
            return IDENT if self._context == comm._context else CONGRUENT
        return SIMILAR if sorted(self._members) == sorted(comm._members) else UNEQUAL

    @staticmethod
    def Get_parent() -> NullComm:
        return COMM_NULL

    def Set_errhandler(self, errhandler: object) -> None:
        """Do nothing: an error is always an exception, and one that is not caught ends the run."""

    def Free(self) -> None:
        if self._context == WORLD:
            raise ProtocolError("MPI.COMM_WORLD cannot be freed")
        vars(self).clear()
        self.__class__ = NullComm  # type: ignore[assignment]

    free = Free
