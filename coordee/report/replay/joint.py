"""The replay's data on joint transmission: the BSs that serve each user."""

from coordee.environment import metrics
from coordee.model.units import Flags, Integers
from coordee.results.result import Result, record_of
from coordee.results.scoring import Summary


def clusters_data(result: Result, rows: Integers) -> Summary | None:
    """Return the BSs that transmit to each user in these exchanges or slots, and at the end."""
    record = record_of(result)
    if (stations := record.progress.transmitting_stations) is None:
        return None
    at_end = metrics.transmitting_stations(record.problem, result.precoders)
    return {"rows": [_as_digits(stations[row]) for row in rows], "final": _as_digits(at_end)}


def _as_digits(stations: Flags) -> list[str]:
    """Return for each user a 0 or 1 for each BS."""
    return ["".join(map(str, row)) for row in stations.astype(int).tolist()]
