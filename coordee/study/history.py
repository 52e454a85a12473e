"""A run's convergence curves and its bits by kind of value, as further cells of its row in draws.csv."""

from urllib.parse import quote, unquote

import numpy as np

from coordee.model.units import Reals, in_bits
from coordee.results.curves import best_so_far
from coordee.results.result import Result, record_of

BY_KIND = "bits_by_kind"
HEADERS = "headers"
# The efficiency is kept at the same checkpoints for every run, four to an octave, so that draws can be averaged.
CHECKPOINTS = {
    "ee_bit_per_j_by_rounds": np.unique(np.rint(np.append(0, 2 ** (np.arange(128) / 4)))),
    "ee_bit_per_j_by_bits": np.rint(2 ** (np.arange(32, 192) / 4)),  # with headers
}
BY_ROUNDS, BY_BITS = CHECKPOINTS
COLUMNS = (*CHECKPOINTS, BY_KIND)


def bits_by_kind(result: Result) -> dict[str, float]:
    """Return the payload bits of each kind of value, and the bits of all headers."""
    signalling = result.summary()["traffic"]["signalling"]
    kinds = {
        f"{kind} (payload)" if kind == HEADERS else kind: bits for kind, bits in signalling["bits_by_kind"].items()
    }
    return {HEADERS: signalling["bits_with_headers"] - signalling["bits"], **kinds}


def cells_of(result: Result) -> dict[str, str]:
    """Return a run's history as text, by column. A time-varying run has only its bits by kind."""
    cells = {BY_KIND: " ".join(f"{bits}:{quote(kind, safe='')}" for kind, bits in bits_by_kind(result).items())}
    record, summary = record_of(result), result.summary()
    if record.timeline:
        return cells
    bits, _, efficiency = best_so_far(record, summary)
    efficiency = in_bits(np.nan_to_num(efficiency), record.problem.bandwidth_hz)
    for column, spent in ((BY_ROUNDS, np.append(record.progress.round, summary["rounds"])), (BY_BITS, bits)):
        reached = CHECKPOINTS[column][: np.searchsorted(CHECKPOINTS[column], spent[-1]) + 1]
        newest = np.maximum(np.searchsorted(spent, reached, side="right") - 1, 0)  # a start costs nothing
        cells[column] = " ".join(f"{value:.7g}" for value in efficiency[newest])
    return cells


def read_curve(text: str) -> Reals:
    return np.array(text.split(), float)


def read_kinds(text: str) -> dict[str, float]:
    return {unquote(kind): float(bits) for bits, _, kind in (pair.partition(":") for pair in text.split())}


def sum_of_curves(one: Reals, other: Reals) -> Reals:
    """Add two curves. The shorter keeps its last value, as a run that has ended keeps its precoders."""
    if not len(one) or not len(other):
        return np.append(one, other)
    length = max(len(one), len(other))
    return np.pad(one, (0, length - len(one)), "edge") + np.pad(other, (0, length - len(other)), "edge")
