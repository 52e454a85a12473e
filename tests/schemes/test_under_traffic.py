"""Bursty traffic: who knows of it, and what signalling it is worth."""

import math

import numpy as np
import pytest

import coordee
from coordee.schemes import registry
from tests.environment.test_fading import series
from tests.support import EXAMPLE, ROOT, cli, mpi_cli, powers_of, rates_of, rows_of

GOSSIP = ROOT / "docs/examples/gossip.py"
IN_TIME = [name for name in registry.BUILT_IN if name not in ("global", "optimum")]
ACTIVE = np.random.default_rng(0).random((6, 6)).repeat(5, axis=0) < 0.6
ACTIVE[10:15] = False  # slots in which nobody has data


def run(scheme, **settings):
    loose = {"delta": 1.0, "epsilon": 0.1} if "epsilon" in registry.find(scheme).accepts.settings else {}
    return coordee.solve("small-cell", scheme, speed_kmh=3, **loose, **settings)


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:coordee_scheme_")  # an example divides 0 by 0
@pytest.mark.parametrize("scheme", [*IN_TIME, EXAMPLE, GOSSIP, EXAMPLE.with_name("steering.py")])
@pytest.mark.slow_after(4)
def test_an_inactive_user_has_no_precoder_and_no_update_outruns_the_backhaul(scheme):
    latency_slots = 2 if scheme in ("central", "track", GOSSIP) else 0.3
    usual, changed = ACTIVE.copy(), ACTIVE.copy()
    changed[17:, 2:4] ^= True
    one, other = (run(scheme, busy=busy, latency_s=latency_slots * 1e-3) for busy in (usual, changed))
    assert np.array_equal(one.busy_by_slot, usual) and not one.precoders_by_slot[~usual].any()
    rounding = 1e-12 if scheme == "joint" else 0  # its BSs scale to their limits again when any user's data stops
    differs = (abs(one.precoders_by_slot - other.precoders_by_slot) > rounding).any(axis=2)
    assert differs.any() or scheme == "power-random"  # which has switched off both users
    assert scheme == "genie" or not (differs[:17].any() or differs[: 17 + math.ceil(latency_slots), [0, 1, 4, 5]].any())


def test_the_score_min_rates_and_fairness_go_by_the_active_slots():
    result, problem = run("track", busy=ACTIVE, warmup_s=0, min_rate_bit_per_s=1e5), coordee.load_problem("small-cell")
    slots = list(zip(series(problem, speed_kmh=3, duration_s=0.03), result.precoders_by_slot, strict=True))
    rates = np.array([rates_of(problem.replace(channels=h), w) for h, w in slots])
    power_w, summary = np.mean([powers_of(problem, w).sum() for _, w in slots]), result.summary()
    when_busy_bit_per_s = rates.sum(axis=0) / ACTIVE.sum(axis=0) * 1e7 / np.log(2)
    assert summary["ee_nat_per_j_hz"] == pytest.approx(rates.sum(axis=1).mean() / (power_w + 42))
    assert summary["least_rate_bit_per_s"] == pytest.approx(when_busy_bit_per_s.min())
    assert summary["floors_met"] == (when_busy_bit_per_s.min() > 0.999e5)
    scored = coordee.evaluate(problem, result.precoders_by_slot, busy=ACTIVE, speed_kmh=3, warmup_s=0)
    assert scored["ee_nat_per_j_hz"] == summary["ee_nat_per_j_hz"]


@pytest.mark.parametrize("scheme", ["track", "central", "fast", "leakage", "genie"])
@pytest.mark.slow
def test_full_load_is_no_load_and_no_load_at_all_is_fine(scheme):
    plain, loaded = (run(scheme, duration_s=0.012, **each) for each in ({}, {"load": 1}))
    assert np.array_equal(plain.precoders_by_slot, loaded.precoders_by_slot) and plain.busy_by_slot.all()
    assert plain.summary()["traffic"] == loaded.summary()["traffic"]
    assert run(scheme, busy=np.zeros((12, 6), bool)).summary()["ee_nat_per_j_hz"] == 0


def test_a_scheme_sees_its_own_users_traffic():
    seen = []

    class Watching:
        live = True

        def station(self, node):
            while node.address == 1:
                seen.append([*node.cell.busy, *node.cell.weights])
                yield node.next_slot()

    run(Watching(), busy=ACTIVE)
    assert np.array_equal(seen, np.c_[ACTIVE[:, 2:4], np.ones((30, 2)), ACTIVE[:, 2:4], np.ones((30, 2))])


@pytest.mark.slow
def test_on_hotspot_the_backhaul_matters(tmp_path):
    """The shares and the signalling are those that the manual promises, with room for so few drops."""
    schemes = "genie,track:topology=mesh:bits=4,track:topology=mesh:bits=4:loss=0.99"
    rows = coordee.sweep(
        "hotspot", vary={"latency_s": [0.001, 0.005, 0.02]}, schemes=schemes, draws=4, jobs=1, out=tmp_path
    )
    quick, middling, slow = (row["ee_ratio"] for row in rows[1::3])
    assert quick > middling + 0.02 > slow + 0.08 and quick > 0.9 and middling > 0.85 and slow > 0.7
    assert max(row["steady_bit_per_s_mean"] for row in rows[1::3]) < 250e3
    assert rows[5]["ee_ratio"] < middling - 0.15  # almost no signalling


@pytest.mark.slow
def test_ranks_and_a_stored_folder_give_the_same_run(tmp_path):
    np.save(tmp_path / "busy.npy", np.tile(ACTIVE, 2))
    schemes = "track:topology=mesh:bits=4,central:solver=fast:predict=true,fast,leakage"
    arguments = [
        "compare",
        "hotspot",
        "--busy",
        tmp_path / "busy.npy",
        "--scheme",
        schemes,
        "--set",
        "latency_s=2e-4",
        "--json",
    ]
    summaries = mpi_cli(4, *arguments, "--out", tmp_path / "out").json()
    assert summaries == cli(*arguments).json() == coordee.load_comparison(tmp_path / "out").summary()
    (tmp_path / "busy.npy").unlink()
    assert (
        cli("solve", tmp_path / "out/leakage", "--json").json() == summaries[3] and summaries[3]["format_version"] == 3
    )
    assert np.array_equal(coordee.load_run(tmp_path / "out/fast").busy_by_slot, np.tile(ACTIVE, 2))


def test_a_sweep_takes_the_users_traffic(tmp_path):
    coordee.sweep("small-cell", schemes="track", busy=ACTIVE, speed_kmh=3, draws=1, jobs=1, out=tmp_path)
    (row,) = rows_of(tmp_path / "draws.csv")
    assert float(row["ee_nat_per_j_hz"]) == pytest.approx(run("track", busy=ACTIVE).summary()["ee_nat_per_j_hz"])
    with pytest.raises(coordee.InputError, match="busy has changed"):
        coordee.sweep("small-cell", schemes="track", busy=~ACTIVE, speed_kmh=3, draws=1, jobs=1, out=tmp_path)


def test_a_scheme_that_had_these_names_for_its_own_settings_keeps_them():
    class Older:
        own_settings = {"load": 2.0, "busy": 0.0, "predict": "no"}  # noqa: RUF012

        def station(self, node):
            assert node.settings == {"load": 7.0, "busy": 0.5, "predict": "yes"} and not node.in_time

    assert coordee.solve("macro", Older(), load=7, busy=0.5, predict="yes").busy_by_slot is None
