"""The header of a message that an MPI program sends. It travels as the message's tag, which the log keeps."""

from functools import lru_cache
from typing import NamedTuple

WORLD = "0"
COLLECTIVE = -1000  # takes the place of the MPI tag in the messages of a collective, so that no receive matches them
ACKNOWLEDGEMENT = "acknowledgement"  # the kind of message that confirms the matching receive to a synchronous sender


class MpiHeader(NamedTuple):
    """The MPI envelope of a message, with the call that sent it.

    As text, it reads like `at=ring.py:12 tag=7` or `at=ring.py:20 root=0 op=SUM`.
    """

    at: str  # the file and the line of the call that sent the message
    tag: int = COLLECTIVE
    comm: str = WORLD  # the communicator's context: `0.2` is the second one made from COMM_WORLD
    root: int | None = None
    op: str | None = None
    mode: str | None = None  # `synchronous`, if the sender waits for an acknowledgement
    blocks: tuple[int, ...] = ()  # where a gather or scatter joins several ranks' blocks, the bytes of each

    @property
    def arguments(self) -> str:
        """The arguments that every rank must give alike in a collective, such as `root=0, op=SUM`."""
        return ", ".join(
            f"{name}={value}" for name, value in (("root", self.root), ("op", self.op)) if value is not None
        )


@lru_cache(maxsize=4096)
def as_text(header: MpiHeader) -> str:
    given = {name: value for name, value in header._asdict().items() if value != MpiHeader._field_defaults.get(name)}
    if header.blocks:
        given["blocks"] = "+".join(map(str, header.blocks))
    return " ".join(f"{name}={value}" for name, value in given.items())


@lru_cache(maxsize=4096)
def from_text(text: str) -> MpiHeader:
    given = dict(word.split("=", 1) for word in text.split())
    return MpiHeader(
        given["at"],
        int(given.get("tag", COLLECTIVE)),
        given.get("comm", WORLD),
        int(given["root"]) if "root" in given else None,
        given.get("op"),
        given.get("mode"),
        tuple(map(int, given["blocks"].split("+"))) if "blocks" in given else (),
    )


def never_received(sender: int, receiver: int, call: str, header: MpiHeader) -> str:
    """Return the sentence on a message that no receive matched. `sender` and `receiver` are ranks of COMM_WORLD."""
    place = header.at.replace(":", ", line ")
    if header.tag == COLLECTIVE:
        return (
            f"the collectives do not match: rank {sender} called {call}({header.arguments}) ({place}), but rank "
            f"{receiver} never made that call with the same arguments. Every rank must call the same collectives "
            "in the same order"
        )
    return (
        f"a message was never received: rank {sender} sent it to rank {receiver} with {call} and tag {header.tag} "
        f"({place}), but rank {receiver} ended without a matching receive"
    )
