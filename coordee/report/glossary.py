"""The sentence and the formulas for each message of a run, shared by `--explain` and the replay.

They come from the scheme, under the run's settings. Where it supplies none, a message is only described.
"""

from pathlib import PurePath
from typing import NamedTuple

from coordee.backhaul import mpi_header
from coordee.backhaul.addresses import CONTROLLER
from coordee.backhaul.frames import Form
from coordee.backhaul.payload import PICKLE, RAW, Part
from coordee.results.result import Result, record_of
from coordee.runtime.scheme import Scheme
from coordee.schemes.explanations.catalogue import BUILT_IN_EXPLANATIONS, declared_in
from coordee.schemes.explanations.explanation import ACROSS, DOWN, UP, Explanation, Quantity, Run
from coordee.schemes.registry import BUILT_IN, find

_STOPS = {
    "scheme": "The scheme has ended, and reports that it did not converge.",
    "crash_s": "The run has ended after a crash, and each BS transmits with the precoders that it had.",
    "min_rate_bit_per_s": "The search has given up without meeting every minimum rate.",
}


class Gloss(NamedTuple):
    sentence: str  # with {sender} and {receiver}
    formula: str = ""  # one line for each; for an MPI program, the line of its source


def built_in_scheme(result: Result) -> Scheme | None:
    """Return the scheme of a run, unless it was a user's own."""
    name = result.summary()["scheme"].partition(":")[0]
    return find(name) if name in BUILT_IN and not record_of(result).scheme_source else None


def direction(sender: int, receiver: int) -> str:
    return UP if receiver == CONTROLLER else DOWN if sender == CONTROLLER else ACROSS


class Glossary:
    """The words for one run."""

    def __init__(self, result: Result) -> None:
        self._record, self._summary = record, summary = record_of(result), result.summary()
        self.built_in = built_in_scheme(result)
        self.explanation = declared_in(record.scheme_source) if record.scheme_source else Explanation()
        if self.built_in and self.built_in.name in BUILT_IN_EXPLANATIONS:
            self.explanation = BUILT_IN_EXPLANATIONS[self.built_in.name](Run(record.problem, record.options, summary))

    def quantity(self, part: Part) -> Quantity:
        if part.coding.startswith(RAW):
            element = part.coding.removeprefix(RAW)
            return Quantity(
                "a pickled object" if element == PICKLE else f"{element} buffer" if part.bits else "no data"
            )
        return self.explanation.quantities.get(part.kind, Quantity(part.kind))

    def gloss(self, form: Form, way: str, is_resent: bool = False) -> Gloss:
        """Explain a message that goes in this direction."""
        symbols = " and ".join(self.quantity(part).symbol for part in form.parts) or "an empty message"
        contents = symbols.replace("{", "(").replace("}", ")")
        if is_resent:
            return Gloss(f"{{sender}} sends {{receiver}} again what was lost and must arrive: {contents}.")
        if form.is_of_mpi_call:
            return self._of_mpi_call(form)
        words = {*(part.kind for part in form.parts), *form.tag.split()}
        for rule in self.explanation.rules:
            if way in rule.directions and words.issuperset(rule.words.split()):
                return Gloss(rule.sentence, rule.formula if way == DOWN else self._definitions(form))
        return Gloss(f"{{sender}} sends {{receiver}} {contents}.")

    def _definitions(self, form: Form) -> str:
        lines = [line for part in form.parts for line in self.quantity(part).formula.splitlines()]
        distinct = [line for line in dict.fromkeys(lines) if not any(line in other != line for other in lines)]
        return "\n".join([*distinct, self.explanation.caveat]).strip() if lines else ""

    def _of_mpi_call(self, form: Form) -> Gloss:
        header = mpi_header.from_text(form.tag)
        file, _, line = header.at.rpartition(":")
        place, source = f"at line {line} of {file}", self._source_line(file, int(line))
        if form.kind == mpi_header.ACKNOWLEDGEMENT:
            return Gloss(f"{{sender}} acknowledges a synchronous send to {{receiver}}, {place}.", source)
        arguments = header.arguments if header.tag == mpi_header.COLLECTIVE else f"tag={header.tag}"
        return Gloss(f"In {form.kind}({arguments}) {place}, {{sender}} sends to {{receiver}}.", source)

    def _source_line(self, file: str, line: int) -> str:
        """Return that line of the stored program, or nothing if the file was not stored."""
        sources = {PurePath(path).name: source for path, source in self._record.scheme_helpers}
        is_main_file = PurePath(file).stem in self._summary["scheme"].replace(" ", "_")
        source = sources.get(file) or (self._record.scheme_source if is_main_file else None) or ""
        return "".join(source.split("\n")[line - 1 : line]).strip()

    def ending(self) -> str:
        """Say what a static run has done when it ends."""
        cause = self._summary["stopped_by"]
        if self._summary["converged"]:
            return self.explanation.ending or "The scheme has ended, and each BS transmits with its final precoders."
        known = {**_STOPS, **self.explanation.ending_by_setting}
        return known.get(cause, f"The run was stopped by {cause}, before it converged.")
