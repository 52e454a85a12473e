"""Declaring what a message holds, for whoever must know its size without sending it: the engine and the budgets."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple, get_type_hints

from coordee.backhaul.payload import INTEGER_BITS, Exponent
from coordee.backhaul.quantiser import ROW_SCALE_BITS


class Field(Enum):
    """Where one end is the controller, its users are those of the other cells that the BS reports on."""

    SIGNAL = auto()  # or a tag. It takes no bits, but must arrive
    FLAG = auto()
    NUMBER = auto()
    RANGE = auto()
    SENDERS_USERS = auto()  # a per-user value for each
    RECEIVERS_USERS = auto()
    SENDERS_FLAGS = auto()
    RECEIVERS_INDICES = auto()
    ROWS = auto()  # of a complex matrix

    @property
    def is_per_user(self) -> bool:
        return self in (Field.SENDERS_USERS, Field.RECEIVERS_USERS)


Fields = Mapping[str, Field]  # by kind


class Lengths(NamedTuple):
    senders_users: int = 0
    receivers_users: int = 0
    reals_a_user: int = 1
    rows: int = 0
    row_entries: int = 0


class Size(NamedTuple):
    """Of a payload."""

    reals: int
    bits: int


def fields_of(message: type) -> Fields:
    """Return the fields of a record whose entries are annotated with them."""
    return {kind: hint.__metadata__[0] for kind, hint in get_type_hints(message, include_extras=True).items()}


def size_of(fields: Fields, lengths: Lengths, bits: int | None = None, widths: Mapping[str, int] = {}) -> Size:
    """`bits` is the setting of that name, and `widths` has the bits of any kind with a scale of its own."""
    total_reals = total_bits = 0
    for kind, field in fields.items():
        rounded_bits = widths.get(kind, bits or 64)
        reals, each_bits = {
            Field.SIGNAL: (0, 0),
            Field.FLAG: (1, 1),
            Field.NUMBER: (1, widths.get(kind, 64)),
            Field.RANGE: (1, Exponent.BITS),
            Field.SENDERS_USERS: (lengths.senders_users * lengths.reals_a_user, rounded_bits),
            Field.RECEIVERS_USERS: (lengths.receivers_users * lengths.reals_a_user, rounded_bits),
            Field.SENDERS_FLAGS: (lengths.senders_users, 1),
            Field.RECEIVERS_INDICES: (lengths.receivers_users, INTEGER_BITS),
            Field.ROWS: (2 * lengths.rows * lengths.row_entries, rounded_bits),
        }[field]
        scale_bits = lengths.rows * ROW_SCALE_BITS if field is Field.ROWS and rounded_bits < 64 else 0
        total_reals, total_bits = total_reals + reals, total_bits + reals * each_bits + scale_bits
    return Size(total_reals, total_bits)


RANGE_SIZE = size_of({"range": Field.RANGE}, Lengths())
