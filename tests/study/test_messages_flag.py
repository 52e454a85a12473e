"""`sweep --messages` runs each scheme's programs, and never its compiled form."""

import pytest

import coordee
from coordee.study import rows
from tests.support import cli, rows_of

OWN = """
own_settings = {"messages": 1}

def station(node):
    node.start(node.cell.mrt() / node.settings["messages"])
"""


@pytest.mark.parametrize("flags", [[], pytest.param(["--tune"], marks=pytest.mark.slow)])
def test_no_compiled_kernel_runs_and_a_folder_keeps_to_one_way(flags, tmp_path, monkeypatch):
    monkeypatch.delattr(rows, "of_batch")
    command = ["sweep", "--scheme", "leakage", "--draws", 1, "--jobs", 1, "--out", tmp_path, *flags]
    ran = cli(*command, "--messages")
    assert ran.status == 0 and "--messages asks for it" in ran.err
    scheme = rows_of(tmp_path / "tuned.csv")[0]["tuned"] if flags else "leakage"
    solved = cli("solve", "--scheme", scheme, "--json").json()
    assert float(rows_of(tmp_path / "draws.csv")[0]["ee_bit_per_j"]) == solved["ee_bit_per_j"]
    assert "--messages differs" in cli(*command).error()


@pytest.mark.slow
def test_in_python_a_schemes_own_setting_keeps_the_name(tmp_path, monkeypatch):
    monkeypatch.delattr(rows, "of_batch")
    (row,) = coordee.sweep(schemes="fast", messages=True, draws=1, jobs=1, out=tmp_path / "fast")
    assert row["ee_bit_per_j_mean"] == coordee.solve("macro", "fast").summary()["ee_bit_per_j"]
    (mine := tmp_path / "mine.py").write_text(OWN)
    once, twice = (coordee.sweep(schemes=str(mine), messages=n, draws=1, jobs=1, out=tmp_path / str(n)) for n in (1, 2))
    assert once[0]["total_tx_power_w_mean"] == pytest.approx(4 * twice[0]["total_tx_power_w_mean"])
