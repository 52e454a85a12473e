"""What the rows and columns of a sweep's draws.csv stand for."""

import json
import re
import zlib
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypedDict

from coordee.results.csv_file import line_of
from coordee.results.labels import LABEL_KEY, Labels, checked_label
from coordee.results.result import FORMAT_1_SCALARS
from coordee.results.sweep_folder import Manifest
from coordee.schemes.registry import BUILT_IN, find
from coordee.settings.options import Settings
from coordee.study import history
from coordee.study.entries import entry_name

RATES = "user_rates_bit_per_s"  # the last column, a number for each user with spaces between
USER_LABELS = "scheme_labels"  # in sweep.json; no row depends on them
_ROWS_PER_BLOCK = 10_000
_LONGEST_NAME = 220


class Choice(TypedDict):
    """What tuning found for a case."""

    as_scheme: str  # in the form that --scheme takes
    assignments: list[str]  # as in bits=4
    at_end_of_range: list[str]
    candidates: int
    runs: int
    dropped: dict[str, str]  # the candidates that failed, each with the reason; earlier releases stored none


@dataclass(frozen=True)
class Layout:
    """The rows go by draw, then point, then scheme. A case is one scheme at one point."""

    points: list[Settings]
    labels: list[str]
    draws: range
    columns: tuple[str, ...]
    yardsticks: frozenset[str]  # the labels of reference schemes, which have full CSI without signalling
    user_labels: Labels = field(default_factory=dict)  # what the user wants schemes shown as

    @classmethod
    def of(cls, manifest: Manifest) -> "Layout":
        first = manifest["settings"].get("draw", 0)
        built_in = [label for label, code, *_ in manifest["schemes"] if code is None and entry_name(label) in BUILT_IN]
        return cls(
            points=[dict(point) for point in manifest["points"]],
            labels=[str(label) for label, *_ in manifest["schemes"]],
            draws=range(first, first + manifest["draws"]),
            columns=tuple(manifest.get("columns", FORMAT_1_SCALARS)),
            yardsticks=frozenset(label for label in built_in if find(entry_name(label)).programs.oracle),
            user_labels={scheme: checked_label(text) for scheme, text in dict(manifest.get(USER_LABELS, {})).items()},
        )

    def label_cell(self, scheme: str) -> dict[str, str]:
        """Return the column that a scheme's row in a table gains if the user has labelled any scheme."""
        return {LABEL_KEY: self.user_labels.get(scheme, "")} if self.user_labels else {}

    @property
    def varied(self) -> list[str]:
        return list(self.points[0])

    @property
    def cases(self) -> list[tuple[Settings, str]]:
        return [(point, label) for point in self.points for label in self.labels]

    @property
    def scalars(self) -> tuple[str, ...]:
        return tuple(name for name in self.columns if name not in (RATES, *history.COLUMNS))

    @property
    def header(self) -> list[str]:
        return [*self.varied, "scheme", "draw", *self.columns]

    @cached_property
    def heads(self) -> list[str]:
        """The first cells of each case's rows, in the header's order, whatever order the settings were given in."""
        cells = [point_cells(point) for point in self.points]
        return [line_of([*map(point.get, self.varied), label]) for point in cells for label in self.labels]

    @property
    def keys(self) -> list[str]:
        """The key of each case in sweep.json, which stays the same when the sweep grows."""
        return [json.dumps([point, label], sort_keys=True) for point, label in self.cases]

    @property
    def draws_per_block(self) -> int:
        return max(1, _ROWS_PER_BLOCK // (len(self.points) * len(self.labels)))

    def precoders_file(self, case: int) -> str:
        point, scheme = divmod(case, len(self.labels))
        return f"precoders-{point}-{self._file_names[scheme]}.npy"

    @cached_property
    def _file_names(self) -> list[str]:
        """Each label as a file name. Labels that would clash on any file system get their checksum added."""
        names = [re.sub(r"[^\w-]+", "_", label)[:_LONGEST_NAME] for label in self.labels]
        uses = Counter(map(str.casefold, names))
        return [
            name if uses[name.casefold()] == 1 else f"{name}-{zlib.crc32(label.encode()):08x}"
            for name, label in zip(names, self.labels, strict=True)
        ]

    @property
    def array_files(self) -> set[str]:
        """The files of a sweep that keeps its precoders."""
        return {name(case) for case in range(len(self.cases)) for name in (self.precoders_file, self.channels_file)}

    def channels_file(self, case: int) -> str:
        return f"channels-{case // len(self.labels)}.npy"


def point_cells(point: Settings) -> Settings:
    return {name: json.dumps(value) if isinstance(value, list) else value for name, value in point.items()}
