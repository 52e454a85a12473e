"""Recognising coordee's files by their contents, where no checksums came with them."""

import json
import math
import tempfile
from pathlib import Path

from coordee.environment.metrics import evaluate
from coordee.inputs.stored_run import SERIES_FILE, TRAFFIC_FILE
from coordee.model.units import in_bits
from coordee.results import run_folder
from coordee.results.result import record_of

VIEWS = ("report.html", "trace.json")
_TABLES = ("messages.csv", "history.csv")
_RUN = ("result.json", "problem.npz", "precoders.npz", "log.npz", run_folder.SCHEME_FILE, *_TABLES)
_COMPARISON = {
    "compare.json": b'"runs"',
    "compare.csv": b"scheme,converged,ee_nat",
    **dict.fromkeys(["compare.png", "kinds.png", "links.png"], b"Matplotlib"),
}
NAMES = (*_RUN, *_COMPARISON, "result.mat", SERIES_FILE, TRAFFIC_FILE)
_MARKS = (b'<link rel="icon" href="data:,">\n<title>coordee: ', b'"name":"process_name","args":{"name":"backhaul"}')


def is_recognised(entry: Path) -> bool:
    try:
        return is_single_file(entry) or _belongs_to_comparison(entry) or _belongs_to_run(entry)
    except (ValueError, OSError, LookupError, TypeError, AttributeError):  # it does not read as coordee's
        return False


def is_single_file(path: Path) -> bool:
    """Return whether this is a replay page, a trace or a result for MATLAB, whatever its name."""
    if not path.is_file():
        return False
    head = _head(path)
    if not head.startswith(b"MATLAB 5.0"):
        return any(mark in head for mark in _MARKS)
    from scipy.io import whosmat

    try:
        names = [name for name, *_ in whosmat(path)]
    except Exception:  # SciPy raises all kinds on a damaged file
        return False
    # A variable that the user saved into the file would come after these, or before the version.
    return names[:1] == ["format_version"] and names[-2:] == ["precoders", "serving_from_1"]


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1024).replace(b"\r\n", b"\n")


def _belongs_to_comparison(entry: Path) -> bool:
    index = entry.with_name("compare.json")
    if not index.is_file() or (listing := json.loads(index.read_bytes())).keys() - {"failures", "backhaul"} != {
        "format_version",
        "runs",
    }:
        return False
    if entry.is_dir():
        return entry.name in listing["runs"]
    return entry.name in _COMPARISON and _COMPARISON[entry.name] in _head(entry)


def _belongs_to_run(entry: Path) -> bool:
    """Return whether this file agrees with the rest of its run folder.

    The precoders must reproduce the summary's energy efficiency, and the log must reproduce the tables.
    """
    if entry.name not in _RUN or not entry.is_file():
        return False
    result = run_folder.read_run(entry.parent)
    if entry.name in _TABLES:
        with tempfile.TemporaryDirectory() as folder:
            run_folder.write_tables(Path(folder), record_of(result))
            stored, made = (path.read_bytes().splitlines() for path in (entry, Path(folder, entry.name)))
        has_new_column = made[0].endswith((run_folder.WITH_HEADERS.encode(), b",ready_s"))
        return stored == made or (has_new_column and stored == [line.rpartition(b",")[0] for line in made])
    efficiency = float(evaluate(record_of(result).problem, result.precoders).ee_nat_per_j_hz)
    summary, efficiency_bit_per_j = result.summary(), in_bits(efficiency, record_of(result).problem.bandwidth_hz)
    on_radio_links = summary.get("ee_without_overload_bit_per_j") or summary["ee_bit_per_j"]
    return math.isclose(efficiency_bit_per_j, on_radio_links, rel_tol=1e-9)
