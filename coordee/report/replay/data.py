"""The data of the replay, taken from the runs' own logs and thinned to what a browser handles well."""

import json
import math
from collections.abc import Sequence
from pathlib import PurePath

import numpy as np

from coordee.backhaul.log import LOST
from coordee.environment.problem import Problem
from coordee.report.glossary import Glossary
from coordee.report.replay import forms, incidents, joint, thinning
from coordee.report.replay.exchanges import decisions_of, exchanges_data
from coordee.report.replay.links import LinkData
from coordee.report.replay.parts import rounded
from coordee.report.replay.sites import sites_data
from coordee.report.replay.slots import SlotData
from coordee.results.labels import display_name
from coordee.results.result import Record, Result, record_of
from coordee.results.scoring import Summary
from coordee.settings.options import OPTIONS

_DATA_BYTES = 2_700_000


class _Run:
    def __init__(self, result: Result, results: Sequence[Result]) -> None:
        self.result, self._record, self._bound = result, record_of(result), _bound_for(result, results)
        self.link_data = LinkData(self._record)
        self.incidents = incidents.incidents_of(self._record, result.summary(), self.link_data)

    def as_json(self, steps: Summary) -> str:
        """`steps` is what `exchanges_data` or `SlotData.data` gives."""
        record, summary, glossary = self._record, self.result.summary(), Glossary(self.result)
        explanation, wiring = glossary.explanation, self.link_data.data(steps.pop("windows"))
        del summary["traffic"]["signalling"]["by_outer_step"]  # a time-varying run can have thousands
        clusters, exchanges = joint.clusters_data(self.result, steps["rows"]), _exchanges(record, steps)
        data = steps | {
            "name": display_name(summary),
            "summary": summary,
            "builtIn": glossary.built_in is not None,
            "says": {
                "ending": glossary.ending(),
                "whenSilent": explanation.when_silent,
                "onPapersCount": explanation.on_papers_count,
                "signalsActivity": explanation.signals_activity,
            },
            "decisions": decisions_of(record) if explanation.bisects else [],
            "clusters": clusters,
            "bound": self._bound,
            "goneFrom": _gone_from(record) if summary.get("dropped_out") else None,
            "options": _changed_settings(record),
            "network": _network(record.problem),
            "wiring": wiring | sites_data(record, wiring["links"]),
            "incidents": [incidents.described(each, record, self.link_data) for each in self.incidents],
            "forms": forms.forms_data(record, glossary),
            "collectives": forms.collectives_data(record),
            "exchangeCount": len(record.progress.round),
            "exchanges": exchanges,
        }
        return json.dumps(data, separators=(",", ":"), allow_nan=False)


def runs_as_json(results: Sequence[Result]) -> list[str]:
    """Return each run's data, in about `_DATA_BYTES` in all."""
    runs = [_Run(result, results) for result in results]
    return _time_varying(runs) if record_of(results[0]).timeline else _static(runs)


def _static(runs: Sequence[_Run]) -> list[str]:
    """Short runs go first, and leave what they do not need of the page to the long ones."""
    texts, left_bytes = [""] * len(runs), _DATA_BYTES
    for done, index in enumerate(sorted(range(len(runs)), key=lambda i: len(record_of(runs[i].result).ledger))):
        run, budget_bytes = runs[index], left_bytes / (len(runs) - done)
        texts[index] = run.as_json(exchanges_data(run.result, run.link_data, run.incidents, budget_bytes))
        left_bytes -= len(texts[index])
    return texts


def _time_varying(runs: Sequence[_Run]) -> list[str]:
    """All runs show the same slots. Messages are left out only if the slots that must be shown do not fit."""
    timeline = record_of(runs[0].result).timeline
    assert timeline
    all_incidents = sorted({each for run in runs for each in run.incidents}, key=lambda incident: incident[:2])
    by_priority, least = thinning.slots_by_priority(timeline, all_incidents)
    slots = [SlotData(run.result, run.link_data, by_priority) for run in runs]
    fitting = int(np.searchsorted(np.cumsum(sum(each.bytes_by_priority() for each in slots)), _DATA_BYTES))
    budget_bytes = math.inf if fitting >= least else _DATA_BYTES / len(runs)
    return [
        run.as_json(own.data(max(fitting, least), run.incidents, budget_bytes))
        for run, own in zip(runs, slots, strict=True)
    ]


def _bound_for(result: Result, results: Sequence[Result]) -> Summary | None:
    """Return the least bound that a run of `global` proves. It ignores minimum rates, and none covers joint runs."""
    if record_of(result).progress.transmitting_stations is not None:
        return None
    bounds = [bound for other in results if (bound := other.summary().get("ee_bound_nat_per_j_hz")) is not None]
    has_min_rates = record_of(result).problem.min_rate_bit_per_s is not None
    return {"value": min(bounds), "ignoresMinRates": has_min_rates} if bounds else None


def _exchanges(record: Record, steps: Summary) -> Summary:
    """Return the state at each exchange or slot that is shown, and take its columns out of `steps`."""
    progress, rows = record.progress, steps.pop("rows")
    return {
        "number": (rows + 1).tolist(),
        "round": progress.round[rows].astype(int).tolist(),
        "outerStep": record.ledger.outer_step_by_exchange(len(progress.round))[rows].tolist(),
        "bits": steps.pop("bits")[rows].tolist(),
        "withHeaders": steps.pop("withHeaders")[rows].tolist(),
        "efficiency": rounded(progress.ee_nat_per_j_hz[rows], 6),
        "rates": rounded(progress.rates_nat_per_s_hz[rows]),
        "powers": rounded(progress.tx_power_w[rows]),
        "received": steps.pop("received"),
        "notes": {name: rounded(values[rows], 6) for name, values in progress.notes.items()},
    }


def _changed_settings(record: Record) -> Summary:
    options = record.options
    changed = {name: value for name, value in record.settings.items() if name in OPTIONS and name in options.changed()}
    return changed | ({"wiring": PurePath(options.wiring["name"]).name} if isinstance(options.wiring, dict) else {})


def _network(problem: Problem) -> Summary:
    min_rates = problem.floors_nat_per_s_hz
    return {
        "serving": problem.serving.tolist(),
        "antennas": problem.antennas.tolist(),
        "userAntennas": problem.user_antennas,
        "streams": problem.streams or 1,
        "limits": problem.power_max_w.tolist(),
        "minRates": None if min_rates is None else rounded(min_rates, 7),
        "bandwidth": problem.bandwidth_hz,
        "stations": None if problem.bs_positions_m is None else rounded(problem.bs_positions_m, 7),
        "users": None if problem.user_positions_m is None else rounded(problem.user_positions_m, 7),
        "radius": problem.radius_m,
    }


def _gone_from(record: Record) -> int:
    """Return the first exchange or slot in which the BS that drops out is gone."""
    ledger, gone = record.ledger, record.options.dropout_bs
    has_received = (ledger["receiver"] == gone) & (ledger["status"] != LOST)
    took_part = ledger.signalling & ((ledger["sender"] == gone) | has_received)
    return int(ledger["exchange"][took_part].max(initial=-1)) + 1
