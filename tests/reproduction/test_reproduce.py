import numpy as np
import pytest

import coordee
from coordee.reproduction import figures
from coordee.reproduction.bench import Bench
from tests.support import cli, rows_of


@pytest.mark.slow
def test_a_quick_look_makes_every_figure_and_judges_every_claim(tmp_path):
    ran = cli("reproduce", "all", "--draws", 3, "--jobs", 1, "--out", tmp_path)
    assert ran.status == 0, ran.err
    for number in range(1, 10):
        assert (tmp_path / f"fig{number}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"fig{number}.pdf").read_bytes().startswith(b"%PDF")
        assert rows_of(tmp_path / f"fig{number}.csv")
    claims = rows_of(tmp_path / "claims.csv")
    assert {claim["figure"] for claim in claims} == {f"fig{number}" for number in range(2, 10)}
    for claim in claims:
        verdict = {"True": "HOLDS", "False": "DOES NOT HOLD"}[claim["holds"]]
        assert f"{verdict}: {claim['claim']}\n      {claim['value']}" in ran.out

    *_, power_dbm, efficiency, _ = next(r for r in rows_of(tmp_path / "fig6.csv") if r["series"] == "wmmse").values()
    solved = [coordee.solve("small-cell", "wmmse", power_max_dbm=power_dbm, draw=draw) for draw in range(3)]
    assert float(efficiency) == pytest.approx(np.mean([result.summary()["ee_nat_per_j_hz"] for result in solved]))
    assert "draws was 3" in cli("reproduce", "fig4", "--draws", 4, "--out", tmp_path).error()


@pytest.mark.parametrize(("lead", "holds"), [(0.2, True), (0.001, False), (-0.2, False)])
def test_a_verdict_follows_the_numbers(monkeypatch, tmp_path, lead, holds):
    def invented(self, name, design):
        means = [1 + lead * (case.entry.label == "paper") for case in design.cases]
        return [
            case.point | {"scheme": case.entry.label, "ee_nat_per_j_hz_mean": mean, "ee_nat_per_j_hz_ci95": 0}
            for case, mean in zip(design.cases, means, strict=True)
        ]

    monkeypatch.setattr(Bench, "sweep", invented)
    bench = Bench(tmp_path, 0, 1, None, None)
    same_at_low_power, clear_lead, *_ = figures.fig4(bench).claims
    assert (same_at_low_power.holds, clear_lead.holds) == (lead == 0.001, holds)
    assert figures.fig6(bench).claims[0].holds == holds


def test_an_unknown_figure_is_refused(tmp_path):
    assert "unknown figure" in cli("reproduce", "fig10", "--out", tmp_path).error()
