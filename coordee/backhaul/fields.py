"""Message formats, from which the compiled simulator and the budgets compute a message's size without sending it."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple, get_type_hints

from coordee.backhaul.payload import INTEGER_BITS, Exponent
from coordee.backhaul.quantiser import ROW_SCALE_BITS


class Field(Enum):
    """The type of one named value in a message, which determines its size.

    A scheme declares its messages with these types, so that their size is known before they are sent.
    Below, b is the setting `bits`, or 64 if that is unset. A value with its own quantiser has that quantiser's bits.
    Where one end of the link is the controller, its users are those of the other cells that the BS reports on.

    Attributes
    ----------
    SIGNAL
        A signal or a tag without payload: 0 bits. It is retransmitted if it is lost.
    FLAG
        One truth value: 1 bit.
    NUMBER
        One real scalar: 64 bits, unless it has its own quantiser.
    RANGE
        The power of ten that sets the quantisers' range: 5 bits.
    SENDERS_USERS
        A value for each of the sender's users: b bits for each real number.
    RECEIVERS_USERS
        A value for each of the receiver's users: b bits for each real number.
    SENDERS_FLAGS
        A truth value for each of the sender's users: 1 bit each.
    RECEIVERS_INDICES
        An integer for each of the receiver's users: 32 bits each.
    ROWS
        The rows of a complex matrix: 2b bits an entry and, if b < 64, 12 bits for each row's scale factor.
    """

    SIGNAL = auto()
    FLAG = auto()
    NUMBER = auto()
    RANGE = auto()
    SENDERS_USERS = auto()
    RECEIVERS_USERS = auto()
    SENDERS_FLAGS = auto()
    RECEIVERS_INDICES = auto()
    ROWS = auto()

    @property
    def is_per_user(self) -> bool:
        """Whether the field holds real values for each user of the sender or of the receiver."""
        return self in (Field.SENDERS_USERS, Field.RECEIVERS_USERS)


Fields = Mapping[str, Field]  # by kind


class Lengths(NamedTuple):
    """The dimensions on which the size of a message depends."""

    senders_users: int = 0
    receivers_users: int = 0
    reals_a_user: int = 1
    rows: int = 0
    row_entries: int = 0


class Size(NamedTuple):
    """The size of a payload, in real numbers and in bits."""

    reals: int
    bits: int


def fields_of(message: type) -> Fields:
    """Return the fields of a record whose entries are annotated with them."""
    return {kind: hint.__metadata__[0] for kind, hint in get_type_hints(message, include_extras=True).items()}


def size_of(fields: Fields, lengths: Lengths, bits: int | None = None, widths: Mapping[str, int] = {}) -> Size:
    """Return the payload size of a message with these fields.

    `bits` is the setting of that name, and `widths` has the bits of each kind of value that has its own quantiser.
    """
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
