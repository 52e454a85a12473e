"""Run folders: all that is needed to repeat, re-time and replay a run. See docs/reference/file-formats.md."""

import json
import platform
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import coordee
from coordee.backhaul.addresses import CONTROLLER, label
from coordee.backhaul.frames import PHASES, Form
from coordee.backhaul.ledger import WORK_COLUMNS, Ledger
from coordee.backhaul.links import GIVEN_BY_PRESET, TIMING, backhaul_of, is_timed
from coordee.backhaul.log import STATUSES
from coordee.common.errors import InputError, reading
from coordee.common.notes import say
from coordee.environment import metrics
from coordee.environment.fading import true_blocks
from coordee.environment.network import Network
from coordee.environment.problem import Problem
from coordee.environment.processors import speeds_of
from coordee.environment.timeline import Timeline
from coordee.inputs.problem_file import write_problem
from coordee.inputs.stored_run import SERIES_FILE, TRAFFIC_FILE, read_header, stored_problem, version_for
from coordee.model.units import Reals
from coordee.results import remarks
from coordee.results.csv_file import write_csv
from coordee.results.result import TIMED_KEYS, Progress, Record, Result, record_of, with_shared_data, with_traffic
from coordee.results.scoring import Summary
from coordee.schemes.protocol.wmmse_update import round_flops
from coordee.settings.options import Options, Settings, layered, without

SCHEME_FILE = "scheme.py"
WITH_HEADERS = "signalling_bits_with_headers"  # the last column of history.csv; formats 1 and 2 lack it
_BESIDE_SUMMARY = ("input", "settings", "versions")
_PROGRESS = ("ee_nat_per_j_hz", "sum_rate_nat_per_s_hz", "rates_nat_per_s_hz", "tx_power_w", "round")
_LATER = ("beams", "ages_s")  # format 1 may lack them
_OF_JOINT_RUNS = ("radio_rates_nat_per_s_hz", "transmitting_stations")


def versions() -> dict[str, str]:
    return {"coordee": coordee.__version__, "python": platform.python_version(), "numpy": np.__version__}


def write_json(path: Path, data: Any) -> None:
    path.write_text(json.dumps(data, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def write_run(folder: Path, result: Result, input_name: str) -> None:
    """Write a run's files into an empty folder."""
    record = record_of(result)
    beside = dict(zip(_BESIDE_SUMMARY, (input_name, _with_sites_fixed(record), versions()), strict=True))
    write_json(folder / "result.json", result.summary() | beside)
    write_problem(folder / "problem.npz", record.problem)
    np.savez(folder / "precoders.npz", **_precoders(result))
    if record.timeline and record.problem.series:
        _write_series(folder / SERIES_FILE, record, record.timeline)
    if record.problem.busy is not None:
        np.save(folder / TRAFFIC_FILE, record.problem.busy)
    write_tables(folder, record, is_measured=not result.summary().get("native"))
    names = json.dumps({"forms": record.ledger.forms, "notes": list(record.progress.notes)})
    np.savez(
        folder / "log.npz",
        names=np.frombuffer(names.encode(), np.uint8),
        messages=record.ledger.rows.astype(np.int32),
        values=record.ledger.values,
        ready_s=record.ledger.ready_s,
        **({} if record.ledger.work is None else {"work": record.ledger.work}),  # type: ignore[arg-type]
        notes=np.array(list(record.progress.notes.values())),
        **{name: getattr(record.progress, name) for name in _PROGRESS + _LATER},
        **{name: values for name in _OF_JOINT_RUNS if (values := getattr(record.progress, name)) is not None},
    )
    if record.scheme_source:
        (folder / SCHEME_FILE).write_text(record.scheme_source, encoding="utf-8")
    for name, source in record.scheme_helpers:
        with (folder / f"{name}.py").open("x", encoding="utf-8") as file:
            file.write(source)


def _with_sites_fixed(record: Record) -> Settings:
    """Return the settings with the nodes that `sites` chose, so that the folder names them and keeps them."""
    if not record.options.sites or not isinstance(record.options.wiring, dict):
        return record.settings
    return record.settings | {"sites": [*map(record.backhaul.wiring.name_in_file, range(record.problem.cells + 1))]}


def _precoders(result: Result) -> dict[str, Any]:
    by_slot = {} if result.precoders_by_slot is None else {"precoders_by_slot": result.precoders_by_slot}
    busy = {} if result.busy_by_slot is None else {"busy_by_slot": result.busy_by_slot}
    return {"precoders": result.precoders} | by_slot | busy


def _write_series(path: Path, record: Record, timeline: Timeline) -> None:
    shape = (timeline.slots, *record.problem.channels.shape)
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<c16", "fortran_order": False, "shape": shape})
        for _, block in true_blocks(record.problem, record.options, timeline):
            file.write(block.astype("<c16").tobytes())


def write_tables(folder: Path, record: Record, is_measured: bool = True) -> None:
    write_csv(folder / "messages.csv", *messages(record))
    write_csv(folder / "history.csv", *history(record, is_measured))


def messages(record: Record) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """Return the header and the rows of messages.csv."""
    ledger = record.ledger

    def named(column: str, names: Any) -> list[str]:
        return [names[code] for code in ledger[column].tolist()]

    nodes = {node: label(node) for node in range(-1, record.problem.cells)}
    columns = {
        "phase": named("phase", PHASES),
        **{name: ledger[name].tolist() for name in ("outer_step", "round", "exchange")},
        "sender": named("sender", nodes),
        "receiver": named("receiver", nodes),
        "kind": named("form", [form.kind for form in ledger.forms]),
        "tag": named("form", [form.tag for form in ledger.forms]),
        "reals": ledger.reals.tolist(),
        "bits": ledger.bits.tolist(),
        "status": named("status", STATUSES),
        "attempt": ledger["attempt"].tolist(),
    }
    if is_timed(record.options) or len(ledger.ready_s):
        columns |= {name: getattr(record.schedule, name).tolist() for name in ("leaves_s", "arrives_s", "ready_s")}
    return list(columns), zip(*columns.values(), strict=True)


def history(record: Record, is_measured: bool = True) -> tuple[list[str], Iterator[tuple[Any, ...]]]:
    """Return the header and the rows of history.csv."""
    progress, exchanges = record.progress, len(record.progress.round)
    columns = {
        "round": progress.round.astype(int),
        "outer_step": record.ledger.outer_step_by_exchange(exchanges),
        "exchange": np.arange(1, exchanges + 1),
        "ee_nat_per_j_hz": progress.ee_nat_per_j_hz,
        "sum_rate_nat_per_s_hz": progress.sum_rate_nat_per_s_hz,
        "tx_power_w": progress.tx_power_w.sum(axis=1),
        "signalling_bits": record.ledger.bits_by_exchange(exchanges),
    }
    if timeline := record.timeline:
        slots = np.arange(timeline.slots)
        columns = {"slot": slots, "time_s": slots * timeline.slot_s} | dict(list(columns.items())[3:])
    columns |= {f"noted_{name}" if name in (*columns, WITH_HEADERS) else name: v for name, v in progress.notes.items()}
    columns[WITH_HEADERS] = record.ledger.bits_by_exchange(exchanges, record.backhaul)
    if not is_measured:  # a native run's signalling
        columns = {name: values for name, values in columns.items() if not name.startswith(("signalling", "outer"))}
    is_round = np.diff(progress.round, prepend=0) > 0
    return list(columns), zip(*(values[is_round].tolist() for values in columns.values()), strict=True)


def write_mat(path: Path, result: Result) -> None:
    """Write a run's summary and precoders as a MATLAB file."""
    from scipy.io import savemat

    summary = result.summary()
    signalling = summary.pop("traffic")["signalling"]
    plain = {name: value for name, value in summary.items() if not isinstance(value, dict | None) and name != "profile"}
    units = ("messages", "reals", "bits", "bits_with_headers") if signalling else ()
    counts = {f"signalling_{unit}": signalling[unit] for unit in units}
    numbers = {k: float(v) if type(v) is int else v for k, v in (plain | counts).items()}
    problem = record_of(result).problem
    if "serving_stations" in summary:  # MATLAB has no use for ragged lists, or for link names as field names
        by_link = summary["shared_data_by_link"]
        numbers |= {
            "serving_stations": np.array([np.isin(range(problem.cells), each) for each in summary["serving_stations"]]),
            "shared_data_links": np.array(list(by_link), object),
            "shared_data_by_link": np.array(list(by_link.values()), float),
        }
    savemat(path, numbers | dict(reversed(_precoders(result).items())) | {"serving_from_1": problem.serving + 1.0})


def read_run(folder: Path, timing: Settings | None = None) -> Result:
    """Return a stored run. `timing` re-times its messages on another backhaul."""
    header, problem = read_header(folder), stored_problem(folder)
    summary = {name: value for name, value in header.items() if name not in _BESIDE_SUMMARY}
    with reading(folder / "precoders.npz"), np.load(folder / "precoders.npz", allow_pickle=False) as file:
        precoders, by_slot = file["precoders"], file.get("precoders_by_slot")
        busy = None if by_slot is None else file.get("busy_by_slot", np.ones(by_slot.shape[:2], bool))
    with reading(folder / "log.npz"), np.load(folder / "log.npz", allow_pickle=False) as log:
        names = json.loads(log["names"].tobytes())
        forms = [*map(Form.from_json, names["forms"])]
        rows, ready_s = log["messages"].astype(np.int64), log.get("ready_s", np.zeros(0))
        ledger = Ledger(rows, forms, log["values"], ready_s, log.get("work"))
        notes = dict(zip(names["notes"], log["notes"], strict=True))
        progress = Progress(
            notes,
            **{name: log[name] for name in _PROGRESS},
            **{name: log[name] for name in _LATER + _OF_JOINT_RUNS if name in log},
        )
    settings = header["settings"]
    if timing and summary.get("native"):
        raise InputError(f"{folder} holds a native run, whose signalling is not measured, so it cannot be timed")
    if timing and (len(ledger.ready_s) or settings.get("crash_s")):
        is_mpi = any(form.is_of_mpi_call for form in forms) and not settings.get("crash_s")
        through = ", through ANY_SOURCE, Test, Iprobe, Waitany, Wtime, a sleep or a deadline" if is_mpi else ""
        raise InputError(
            f"the course of {folder} depended on the simulated clock{through}, so it would send other messages on "
            "another backhaul or processor; solve it again"
        )
    if timing:
        stored, settings = settings, _retimed(settings, timing, problem.cells)
        if stored.get("collectives") == "routes" and _routes(stored, problem.cells) != _routes(settings, problem.cells):
            raise InputError(f"{folder} ran collectives=routes, and these settings change the routes; solve it again")
    if Options.among(settings).computing_takes_time and ledger.work is None:
        ledger = replace(ledger, work=_reconstructed_work(folder, summary, problem, ledger))
    code = {path.stem: path.read_text(encoding="utf-8", errors="replace") for path in sorted(folder.glob("*.py"))}
    source = code.pop(Path(SCHEME_FILE).stem, None)
    helpers = tuple(item for item in code.items() if source and item[0].isidentifier())
    record = Record(problem, settings, ledger, progress, source, helpers, summary.get("shared_data_by_link", {}))
    if timing:
        if "gap" in summary and record.options.computing_takes_time:
            raise InputError(f"{folder} holds a proof, whose work is not counted in flops")
        summary = with_traffic(without(summary, TIMED_KEYS), record)
        if progress.transmitting_stations is not None:
            summary, record = with_shared_data(summary, record, precoders, metrics.evaluate(problem, precoders))
        summary["format_version"] = max(summary["format_version"], version_for(problem, record.options, in_time=False))
    name = summary["scheme"]
    run_notes = (*remarks.on_retiming(name, record), *remarks.on_shared_data(name, summary)) if timing else ()
    return Result(precoders, summary, record, by_slot, busy, run_notes)


def _routes(settings: Settings, cells: int) -> list[list[str]]:
    backhaul = backhaul_of(Options.among(settings), cells)
    return [[*map(backhaul.link_name, backhaul.route(*pair))] for pair in backhaul.pairs(is_mesh=True)]


def _retimed(settings: Settings, timing: Settings, cells: int) -> Settings:
    """Return the stored settings with these timing settings applied. Refuse any other kind of setting."""
    for name in timing:
        if name not in TIMING:
            raise InputError(f"{name} would change the run; only {', '.join(TIMING)} can re-time it")
    if "backhaul" in timing and (replaced := sorted(settings.keys() & {*GIVEN_BY_PRESET, "links"})):
        say(f"backhaul={timing['backhaul']} takes the place of the stored run's {' and '.join(replaced)}")
        settings = without(settings, replaced)
    if isinstance(timing.get("wiring"), str):  # the stored sites are nodes of the stored graph
        settings = without(settings, ["sites"])
    settings = layered(settings, timing)
    backhaul_of(Options.among(settings), cells)
    speeds_of(Options.among(settings), cells)
    return settings


def _reconstructed_work(folder: Path, summary: Summary, problem: Problem, ledger: Ledger) -> Reals:
    """Reconstruct the computation log of an older run of Algorithm 2, whose folder has none.

    A BS computes before its first message of each round.
    """
    shares, signalling = round_flops(Network.of(problem), Options()), ledger.signalling
    if "flops" in summary:
        work = []
        for bs, share in enumerate(shares):
            own = signalling & (ledger["sender"] == bs)
            rounds, firsts = np.unique(ledger["round"][own], return_index=True)
            work += [(bs, tick - 1, share, 0.0) for tick in ledger["tick"][own][firsts[rounds > 0]]]
        return np.array(work).reshape(-1, len(WORK_COLUMNS))
    if "local_rounds" in summary and read_header(folder)["settings"].get("solver", "paper") == "paper":
        tick = ledger["tick"][signalling & (ledger["sender"] == CONTROLLER)].min()
        return np.array([(CONTROLLER, tick - 1, summary["local_rounds"] * sum(shares), 0.0)])
    raise InputError(f"{folder} is from a release that kept no record of the nodes' work; solve it again to time that")
