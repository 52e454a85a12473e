"""`--explain`: a run described from its ledger, message by message and then step by step."""

from collections.abc import Iterator

import numpy as np

from coordee.backhaul.addresses import CONTROLLER, label, prose, rank_of
from coordee.backhaul.frames import SIGNALLING
from coordee.backhaul.log import STATUSES
from coordee.backhaul.payload import Part
from coordee.common.words import counted
from coordee.environment.problem import Problem
from coordee.model.units import Reals
from coordee.report.glossary import Glossary, direction
from coordee.report.tables import print_table
from coordee.report.values import entries_as_text, layout_of
from coordee.results.result import Record, Result, record_of

_VALUES_SHOWN = 8
_AGAINST_NOISE = {  # the power of the noise that makes a kind of value a plain number
    "interference": (-1.0, "÷ noise"),
    **dict.fromkeys(["price", "mu2", "usu"], (1.0, "× noise")),
    "channels": (-0.5, "÷ √noise"),
}


def narrate(result: Result, ranks: int) -> None:
    record, glossary = record_of(result), Glossary(result)
    print(f"\nThe first {'slot' if record.timeline else 'exchange'}:")
    print("\n".join(_first_exchange(record, ranks, glossary)) or "  (this scheme sends nothing)")
    if not record.timeline:
        _print_outer_steps(record, glossary)
        print(glossary.ending())


def _first_exchange(record: Record, ranks: int, glossary: Glossary) -> Iterator[str]:
    ledger = record.ledger
    rows = ledger.in_telling_order()
    for number, row in enumerate(rows[ledger["exchange"][rows] <= 1].tolist(), start=1):
        sender, receiver = int(ledger["sender"][row]), int(ledger["receiver"][row])
        form, status = ledger.forms[ledger["form"][row]], STATUSES[ledger["status"][row]]
        ends = [f"{label(node)} (rank {rank_of(node, ranks)})" for node in (sender, receiver)]
        fate = "" if status == "delivered" else f", {status}"
        yield f"\n{number:3}. {' -> '.join(ends)}: {counted(form.size.reals, 'real')}, {form.size.bits:,} bits{fate}"
        gloss = glossary.gloss(form, direction(sender, receiver), ledger["attempt"][row] > 1)
        sentence = gloss.sentence.replace("{sender}", prose(sender)).replace("{receiver}", prose(receiver))
        yield f"     {sentence[:1].upper()}{sentence[1:]}"
        values = ledger.values_of(row)
        for part in (part for part in form.parts if part.reals and part.kind in values):
            symbol, unit, _ = glossary.quantity(part)
            decoded, exact = values[part.kind].T[[0, -1]]
            rounded = f"  (quantised from {_listed(part, exact)})" if part.quantised else ""
            yield f"     {f'{symbol} [{unit}]' if unit else symbol} = {_listed(part, decoded)}{rounded}"
            has_known_unit = glossary.built_in is not None and part.kind in _AGAINST_NOISE
            if has_known_unit and (noise_w := _noise_for(record.problem, part, sender, receiver)) is not None:
                power, operation = _AGAINST_NOISE[part.kind]
                yield f"       {operation} = {_listed(part, decoded * noise_w[: len(decoded)] ** power)}"


def _noise_for(problem: Problem, part: Part, sender: int, receiver: int) -> Reals | None:
    """Return the noise of the user that each real is about, if that follows from the message's ends and length."""
    if (problem.noise_w == problem.noise_w[0]).all():
        return np.full(part.reals, problem.noise_w[0])
    # Interference is about the receiver's users, and a price about the sender's.
    about, other = (receiver, sender) if part.kind == "interference" else (sender, receiver)
    users = problem.serving != other if about == CONTROLLER else problem.serving == about
    for noise_w in (problem.noise_w[users], problem.noise_w):
        if part.shape[:1] == noise_w.shape and not (part.kind == "channels" and len(noise_w) < problem.users):
            return np.repeat(noise_w, part.reals // len(noise_w))
    return None


def _listed(part: Part, reals: Reals) -> str:
    size = layout_of(part).size
    shown = entries_as_text(part, reals)[: max(1, _VALUES_SHOWN // size)]
    more = part.reals // size - len(shown)
    return ", ".join(shown) + (f" and {more:,} more" if more else "")


def _print_outer_steps(record: Record, glossary: Glossary) -> None:
    ledger, progress = record.ledger, record.progress
    steps = ledger.outer_step_by_exchange(len(progress.round))
    with_headers = ledger.bits_with_headers(record.backhaul)
    rows, rounds_before, bisects = [], 0, glossary.explanation.bisects
    for step in np.unique(steps).tolist():
        last = int(np.flatnonzero(steps == step)[-1])
        noted = {name: values[last] for name, values in progress.notes.items()}
        row = {"outer step": step}
        if bisects and "eta_low" in noted:
            row["bracket on η"] = f"[{noted['eta_low']:.5f}, {noted['eta_high']:.5f}]"
        if (eta := noted.get("eta", noted.get("eta_bs0"))) is not None:
            row["η"] = f"{eta:.5f}"
        row["rounds"], rounds_before = int(progress.round[last]) - rounds_before, int(progress.round[last])
        if bisects and np.isfinite(noted.get("f", np.nan)):
            row |= {"F(η)": f"{noted['f']:+.5f}", "half kept": "lower" if noted["f"] <= 0 else "upper"}
        efficiency = progress.ee_nat_per_j_hz[last]
        row["nat/J/Hz"] = "not logged" if np.isnan(efficiency) else f"{efficiency:.6f}"
        row["with headers"] = int(with_headers[ledger.counted(SIGNALLING) & (ledger["outer_step"] == step)].sum())
        row["payload bits"] = int(ledger.bits[ledger.counted(SIGNALLING) & (ledger["outer_step"] == step)].sum())
        rows.append(row)
    if rows:
        print_table(list(rows[0]), [[row.get(name, "-") for name in rows[0]] for row in rows], text_columns=0)
