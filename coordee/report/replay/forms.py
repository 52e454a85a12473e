"""The replay's data on each form of message: its parts, its sentences and formulas, and any MPI call."""

from collections import defaultdict

import numpy as np

from coordee.backhaul import mpi_header
from coordee.backhaul.frames import Form
from coordee.backhaul.payload import Part
from coordee.report.glossary import Glossary
from coordee.report.values import layout_of
from coordee.results.result import Record
from coordee.results.scoring import Summary
from coordee.schemes.explanations.explanation import DIRECTIONS, UP


def forms_data(record: Record, glossary: Glossary) -> list[Summary | None]:
    """Describe the forms of the signalling. Those of the other phases keep their places, and are left empty."""
    used = set(record.ledger["form"][record.ledger.signalling].tolist())
    return [_form(form, glossary, record) if n in used else None for n, form in enumerate(record.ledger.forms)]


def collectives_data(record: Record) -> dict[str, list[tuple[int, int]]]:
    """Return the senders and receivers of each collective. Calls with equal arguments use the same tree or ring."""
    ledger, pairs = record.ledger, defaultdict[str, set[tuple[int, int]]](set)
    columns = np.column_stack([ledger[name][ledger.signalling] for name in ("form", "sender", "receiver")])
    for form, sender, receiver in np.unique(columns, axis=0).tolist():
        if key := _collective(ledger.forms[form]):
            pairs[key].add((sender, receiver))
    return {key: sorted(each) for key, each in pairs.items()}


def _collective(form: Form) -> str | None:
    if not form.is_of_mpi_call or (header := mpi_header.from_text(form.tag)).tag != mpi_header.COLLECTIVE:
        return None
    return f"{form.kind} {header.comm} {header.arguments}"


def _form(form: Form, glossary: Glossary, record: Record) -> Summary:
    glosses = {way: glossary.gloss(form, way) for way in DIRECTIONS} | {"resent": glossary.gloss(form, UP, True)}
    described = [_part(part, glossary, record.options.bits) for part in form.parts]
    found: Summary = {"tag": form.tag, "bits": form.size.bits, "parts": described, "glosses": glosses}
    if form.is_of_mpi_call:
        found |= {"tag": "", "at": mpi_header.from_text(form.tag).at, "collective": _collective(form)}
    return found


def _part(part: Part, glossary: Glossary, bits: int | None) -> Summary:
    symbol, unit, _ = glossary.quantity(part)
    return {
        "kind": part.kind,
        "symbol": symbol,
        "unit": unit,
        "reals": part.reals,
        "quantised": part.quantised,
        "perUser": part.per_user,
        "eachBits": part.bits // max(part.reals, 1) if part.coding == "scaled" else bits,
        **layout_of(part)._asdict(),
    }
