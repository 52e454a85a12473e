"""An edit to a scheme's rule, made in a copy of the package, reaches a sweep just as it reaches `solve`."""

import json
import shutil
import sys

import pytest

import coordee
from coordee.results.result import scalars_of
from tests.support import ENVIRONMENT, ROOT, finish, start

COLUMNS = ("ee_bit_per_j", "rounds", "outer_steps", "signalling_bits")
SCRIPT = f"""
import json, sys
import coordee
from coordee.results.result import scalars_of

found = []
for number, (scheme, settings) in enumerate(json.loads(sys.argv[1])):
    (swept,) = coordee.sweep(schemes=scheme, draws=1, jobs=1, out=f"sweep-{{number}}", **settings).draws
    solved = scalars_of(coordee.solve("macro", scheme, **settings).summary())
    found.append([[each[name] for name in {COLUMNS}] for each in (swept, solved)])
print(json.dumps(found))
"""
OF_ALGORITHM_2 = [
    ("paper.py", "abs(g - previous) <= delta", "g - previous <= 50 * delta"),
    ("paper.py", "return 0.0, eta_max", "return 0.001, 0.9 * eta_max"),
    ("paper.py", "return (low + high) / 2", "return 0.6 * low + 0.4 * high"),
    ("paper.py", "return g - eta * idle_power_w", "return g - 1.1 * eta * idle_power_w"),
    ("paper.py", "return warm_start and low > 0", "return warm_start and low > 0.01"),
    ("paper_variants.py", "    return efficiency\n", "    return 1.05 * efficiency\n"),
    ("paper_variants.py", "WMMSE_ETA = 0.0", "WMMSE_ETA = 0.01"),
    ("protocol/convergence.py", "efficiency > best_kept * tie_share", "efficiency > 1.02 * best_kept"),
    ("protocol/convergence.py", "sum_rate - eta * pa_inefficiency", "sum_rate - 0.9 * eta * pa_inefficiency"),
]
OF_PRICING = [
    ("fast.py", "outer_step == 1 and is_any_trapped", "outer_step < 3"),
    ("fast.py", "FIRST_STEP = 1.0", "FIRST_STEP = 0.5"),
    ("fast.py", "return idle_power_w / cells", "return 2 * idle_power_w / cells"),
    ("protocol/responders.py", "starts.informed_start(", "starts.moderate_beams("),
    ("protocol/responders.py", "caused_w, eta, pricing.LOCAL_STEPS", "caused_w, 1.1 * eta, 1"),
    ("track.py", "return is_new_period(tuning, slot, last_slot) or", "return slot % 3 == 0 or"),
]
ON_ALGORITHM_2 = [(name, {}) for name in ("paper", "dinkelbach", "wmmse", "central")]
ON_ALGORITHM_2 += [("paper", {"warm_start": True}), ("optimum", {"starts": 3, "epsilon": 0.01})]
ON_PRICING = [("fast", {}), ("central", {"solver": "fast"}), ("track", {"speed_kmh": 30, "duration_s": 0.05})]


@pytest.mark.slow
@pytest.mark.timeout(600)
@pytest.mark.parametrize(("edits", "runs"), [(OF_ALGORITHM_2, ON_ALGORITHM_2), (OF_PRICING, ON_PRICING)])
def test_a_sweep_and_solve_follow_the_same_edits(edits, runs, tmp_path):
    shutil.copytree(ROOT / "coordee", tmp_path / "coordee", ignore=shutil.ignore_patterns("__pycache__"))
    for name, old, new in edits:
        path = tmp_path / "coordee/schemes" / name
        text = path.read_text(encoding="utf-8")
        assert text.count(old) == 1, old
        path.write_text(text.replace(old, new), encoding="utf-8")
    environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(tmp_path)}
    ran = finish(start([sys.executable, "-c", SCRIPT, json.dumps(runs)], cwd=tmp_path, env=environment), 550)
    assert "passes its messages" not in ran.err
    for (scheme, settings), (swept, solved) in zip(runs, ran.json(), strict=True):
        unedited = scalars_of(coordee.solve("macro", scheme, **settings).summary())
        assert swept == pytest.approx(solved, rel=1e-6), scheme
        assert swept != pytest.approx([unedited[name] for name in COLUMNS], rel=1e-6), scheme
