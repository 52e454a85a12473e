"""The manual's reference says what the code does."""

import re

import pytest

import coordee
from docs import generate
from tests.support import ROOT

PAGES = {path.name: path.read_text(encoding="utf-8") for path in sorted((ROOT / "docs/reference").glob("*.md"))}


@pytest.mark.parametrize("name", [name for name, text in PAGES.items() if "<!-- generated" in text])
def test_a_generated_page_is_up_to_date(name):
    is_current = generate.regenerated(PAGES[name]) == PAGES[name]
    assert is_current, f"docs/reference/{name} is out of date; run `python docs/generate.py`"


def test_every_generated_part_stands_in_one_page():
    marked = re.findall(r"<!-- generated: (\w+) -->\n[^\0]*?<!-- end generated -->", "".join(PAGES.values()))
    assert sorted(marked) == sorted(generate.PARTS)


def test_a_new_term_reaches_the_page_and_the_text_around_it_stays(monkeypatch):
    monkeypatch.setattr(generate, "TERMS", {"mu2": "|μ|², as in --explain"})
    page = generate.regenerated("Before\n<!-- generated: glossary -->\nstale\n<!-- end generated -->\nAfter\n")
    assert r"| mu2 | \|μ\|², as in `--explain`. |" in page and "stale" not in page
    assert page.startswith("Before\n") and page.endswith("\nAfter\n")


def test_the_api_page_has_every_export():
    documented = re.findall(r"^\.\. (?:auto\w+|py:data):: coordee\.(\w+)(?:\(\))?$", PAGES["python-api.md"], re.M)
    assert sorted(documented) == sorted(coordee.__all__), "list each export in docs/reference/python-api.md"
