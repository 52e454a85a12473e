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


def as_the_paper_says(scheme, settings):
    """Return an efficiency, or a sum rate, under which every claim holds."""
    size = settings["users_per_cell"] * (settings["antennas"] / 4) ** 0.1
    circuit_dbm = settings.get("circuit_power_dbm", 30)
    parts_dbm = 10 if settings["radius_m"] < 500 else 38 + 0.4 * (circuit_dbm - 30)
    lead = (settings["power_max_dbm"] > parts_dbm) * 0.4 / size * settings["min_distance_m"] / 400
    level = size**0.5 * 400 / settings["min_distance_m"] * 10 ** ((30 - circuit_dbm) / 20)
    return level * {"paper": 1, "wmmse": 1 / (1 + lead)}.get(scheme, 0.5)


def against_the_paper(scheme, settings):
    """Return one under which none does."""
    users = settings["users_per_cell"]
    level = settings["power_max_dbm"] * settings["min_distance_m"] ** 2 / users
    return level * {"paper": 0.5 + 0.01 * users, "wmmse": 1 + (settings["min_distance_m"] > 400)}.get(scheme, 5)


@pytest.mark.parametrize(("model", "holds"), [(as_the_paper_says, True), (against_the_paper, False)])
def test_each_verdict_follows_the_numbers(monkeypatch, tmp_path, model, holds):
    def invented(self, name, design):
        return [
            case.point
            | {"scheme": case.entry.label}
            | {
                f"{y}_mean": model(case.entry.label, case.settings)
                for y in ("ee_nat_per_j_hz", "sum_rate_nat_per_s_hz")
            }
            | {"ee_nat_per_j_hz_ci95": 0, "sum_rate_nat_per_s_hz_ci95": 0}
            for case in design.cases
        ]

    share = 0.995 if holds else 0.9
    monkeypatch.setattr(Bench, "sweep", invented)
    monkeypatch.setattr(Bench, "each_draw", lambda *_: np.ones((1, 2, 2)) * [[share], [1]])
    reached = coordee.solve("macro", "wmmse", users_per_cell=1, init="random").summary()["sum_rate_nat_per_s_hz"]
    monkeypatch.setattr(figures, "best_sum_rate", lambda *_: reached / share)
    bench = Bench(tmp_path, 0, 1, None, lambda done, total, what: None)
    claims = [claim for figure in figures.FIGURES.values() for claim in figure(bench).claims]
    assert len(claims) == 18 and [claim.text for claim in claims if claim.holds != holds] == []


def test_an_unknown_figure_is_refused(tmp_path):
    assert "unknown figure" in cli("reproduce", "fig10", "--out", tmp_path).error()
