"""`--explain`: a run told from its ledger, message by message and then step by step."""

from collections.abc import Iterator

import numpy as np

from coordee.backhaul.addresses import CONTROLLER, label, prose, rank_of
from coordee.backhaul.frames import SIGNALLING
from coordee.backhaul.log import STATUSES
from coordee.backhaul.payload import Part
from coordee.common.words import counted, listed
from coordee.environment.problem import Problem
from coordee.model.units import Reals
from coordee.report import glossary
from coordee.report.tables import print_table
from coordee.results.result import Record, Result, record_of
from coordee.runtime.scheme import Scheme

_VALUES_SHOWN = 8
_AGAINST_NOISE = {  # the power of the noise that makes a kind of value a plain number
    **dict.fromkeys(["interference", "signal"], (-1.0, "÷ noise")),
    **dict.fromkeys(["price", "mu2", "usu"], (1.0, "× noise")),
    "channels": (-0.5, "÷ √noise"),
}


def narrate(result: Result, ranks: int) -> None:
    record, built_in = record_of(result), glossary.built_in_scheme(result)
    print(f"\nThe first {'slot' if record.timeline else 'exchange'}:")
    print("\n".join(_first_exchange(record, ranks, built_in)) or "  (this scheme sends nothing)")
    if not record.timeline:
        _print_outer_steps(record)


def _first_exchange(record: Record, ranks: int, built_in: Scheme | None) -> Iterator[str]:
    ledger = record.ledger
    rows = ledger.in_telling_order()
    for number, row in enumerate(rows[ledger["exchange"][rows] <= 1].tolist(), start=1):
        sender, receiver = int(ledger["sender"][row]), int(ledger["receiver"][row])
        form, status = ledger.forms[ledger["form"][row]], STATUSES[ledger["status"][row]]
        ends = [f"{label(node)} (rank {rank_of(node, ranks)})" for node in (sender, receiver)]
        fate = "" if status == "delivered" else f", {status}"
        yield f"\n{number:3}. {' -> '.join(ends)}: {counted(form.size.reals, 'real')}, {form.size.bits:,} bits{fate}"
        told = glossary.gloss(form, glossary.direction(sender, receiver), built_in, ledger["attempt"][row] > 1)
        sentence = told.sentence.format(sender=prose(sender), receiver=prose(receiver))
        yield f"     {sentence[0].upper()}{sentence[1:]}"
        values = ledger.values_of(row)
        for part in form.parts:
            if part.reals:
                symbol, unit = glossary.symbol_and_unit(part.kind, built_in)
                decoded, exact = values[part.kind].T[[0, -1]]
                rounded = f"  (quantised from {_listed(exact, part.reals)})" if part.quantised else ""
                name = f"{symbol} [{unit}]" if unit else symbol
                yield f"     {name} = {_listed(decoded, part.reals)}{rounded}"
                if (
                    part.kind in _AGAINST_NOISE
                    and (noise_w := _noise_for(record.problem, part, sender, receiver)) is not None
                ):
                    power, operation = _AGAINST_NOISE[part.kind]
                    yield f"       {operation} = {_listed(decoded * noise_w[: len(decoded)] ** power, part.reals)}"


def _noise_for(problem: Problem, part: Part, sender: int, receiver: int) -> Reals | None:
    """Return the noise of the user that each real speaks of, if the message's ends and length tell."""
    if (problem.noise_w == problem.noise_w[0]).all():
        return np.full(part.reals, problem.noise_w[0])
    # Interference is about the listener's users, and a price about the speaker's.
    about, other = (receiver, sender) if part.kind == "interference" else (sender, receiver)
    users = problem.serving != other if about == CONTROLLER else problem.serving == about
    for noise_w in (problem.noise_w[users], problem.noise_w):
        if part.shape[:1] == noise_w.shape and not (part.kind == "channels" and len(noise_w) < problem.users):
            return np.repeat(noise_w, part.reals // len(noise_w))
    return None


def _listed(values: Reals, count: int) -> str:
    return listed([f"{value:.4g}" for value in values[:count]], _VALUES_SHOWN)


def _print_outer_steps(record: Record) -> None:
    ledger, progress = record.ledger, record.progress
    steps = ledger.outer_step_by_exchange(len(progress.round))
    with_headers = ledger.bits_with_headers(record.backhaul)
    rows, rounds_before = [], 0
    for step in np.unique(steps).tolist():
        last = int(np.flatnonzero(steps == step)[-1])
        noted = {name: values[last] for name, values in progress.notes.items()}
        row = {"outer step": step}
        if "eta_low" in noted:
            row["bracket on η"] = f"[{noted['eta_low']:.5f}, {noted['eta_high']:.5f}]"
        if (eta := noted.get("eta", noted.get("eta_bs0"))) is not None:
            row["η"] = f"{eta:.5f}"
        row["rounds"], rounds_before = int(progress.round[last]) - rounds_before, int(progress.round[last])
        if "f" in noted:
            row |= {"F(η)": f"{noted['f']:+.5f}", "so η* is": "below" if noted["f"] <= 0 else "above"}
        efficiency = progress.ee_nat_per_j_hz[last]
        row["nat/J/Hz"] = "not logged" if np.isnan(efficiency) else f"{efficiency:.6f}"
        row["with headers"] = int(with_headers[ledger.counted(SIGNALLING) & (ledger["outer_step"] == step)].sum())
        row["payload bits"] = int(ledger.bits[ledger.counted(SIGNALLING) & (ledger["outer_step"] == step)].sum())
        rows.append(row)
    if rows:
        print_table(list(rows[0]), [list(row.values()) for row in rows], text_columns=0)
