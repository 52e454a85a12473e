"""The labels that users give their schemes. A label changes how a scheme is shown, and never what it is stored by."""

import unicodedata
from collections.abc import Mapping
from dataclasses import replace

from coordee.common.errors import InputError
from coordee.results.result import Result

LABEL_KEY = "scheme_label"  # in a summary or a table's row; present only if the user gave a label
Labels = Mapping[str, str]  # by the scheme as typed
_LONGEST_LABEL = 200
_NOT_ONE_LINE = ("Cc", "Cs", "Zl", "Zp")  # Unicode's control characters, undecodable bytes and line breaks


def display_name(summary: Mapping[str, object]) -> str:
    """Return the user's label for the scheme of a summary or a sweep's row, or else the scheme as typed."""
    return str(summary.get(LABEL_KEY) or summary["scheme"])


def with_label(result: Result, label: str | None) -> Result:
    """Return the result with the label in its summary, if there is one."""
    return replace(result, _summary=result._summary | {LABEL_KEY: label}) if label else result


def checked_label(text: object) -> str:
    """Return a label without its outer spaces. An empty one stands for no label."""
    if not isinstance(text, str) or any(unicodedata.category(each) in _NOT_ONE_LINE for each in text):
        raise InputError(f"a scheme's label must be one line of text, not {text!r:.80}")
    if len(text) > _LONGEST_LABEL:
        raise InputError(f"a scheme's label may have {_LONGEST_LABEL} characters, but {text:.20}… has {len(text)}")
    return text.strip()


def check_distinct(schemes: list[str], labels: Labels) -> None:
    """Refuse labels under which two schemes would look the same in a table."""
    seen: dict[str, str] = {}
    for scheme in schemes:
        name = labels.get(scheme) or scheme
        if seen.setdefault(name, scheme) != scheme:
            raise InputError(f"{seen[name]} and {scheme} would both be shown as {name!r}; give them different labels")
