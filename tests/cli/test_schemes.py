from coordee.schemes.registry import BUILT_IN, find
from tests.support import ROOT, cli


def test_each_scheme_is_listed_with_what_it_sends_and_takes():
    listed = dict(zip(BUILT_IN, cli("schemes").out.split("\n\n"), strict=False))
    assert all(text.startswith(f"{name} ") and find(name).about.sends[:20] in text for name, text in listed.items())
    assert "threshold" in listed["track"] and "bits" not in listed["leakage"]
    assert "No controller" in cli("schemes", "--scheme", ROOT / "docs/examples/gossip.py").out
