import pytest

import coordee
from coordee.settings.options import ALL
from tests.support import CASES, cli


@pytest.mark.parametrize(
    ("assignments", "words"),
    [
        ("antenas=4", "did you mean antennas?"),
        ("power_max=4", "power_max_dbm or power_max_w"),
        ("cells", "KEY=VALUE"),
        ("cells=2.5", "cells must be a whole number"),
        ("cells=1000000000", "limit of 1,024"),
        ("cells=1000 users_per_cell=16 antennas=1000", "past the limit"),
        ("users_per_cell=1,2", "users_per_cell lists 2 values"),
        ("min_distance_m=500", "less than radius_m"),
        ("delta=nan", "delta must be"),
        ("power_max_w=-1", "power_max_w must be"),
        ("power_max_w=1 power_max_dbm=30", "both set"),
        ("noise_w=1 noise_figure_db=5", "noise_figure_db has no effect"),
        ("weights=1,2", "weights must be one value or 6"),
        ("loss=1", "loss must be"),
        ("bits=0", "bits must be"),
        ("topology=ring", "star, mesh"),
        ("controller_host=3", "controller_host names BS 3"),
        ("dropout_bs=1", "go together"),
        ("dropout_bs=1 dropout_round=2 controller_host=1", "cannot lose its controller"),
        ("deadline_s=1", "needs a backhaul"),
        ("links.bs0-bs7=dsl", "links names BS 7"),
        ("links.bs0-bs0=dsl", "does not name a link"),
        ("links.bs0-bs1.latency=1", "latency_s"),
        ("links.bs0-bs1=dsl links.bs1-bs0=fibre", "both directions"),
        ("tolerance=0.1", "paper cannot honour tolerance"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(assignments, words):
    assert words in cli("solve", *(f"--set={each}" for each in assignments.split())).error()


@pytest.mark.parametrize(
    ("scheme", "setting"),
    [("global", "bits=8"), ("central", "topology=mesh"), ("uncoordinated", "loss=0.1"), ("fast", "delta=1")],
)
def test_a_scheme_refuses_what_it_would_ignore(scheme, setting):
    assert f"cannot honour {setting.split('=')[0]}" in cli("solve", "--scheme", scheme, "--set", setting).error()


def test_a_problem_file_takes_the_power_model_but_no_geometry():
    assert coordee.load_problem(CASES / "ragged.npz", base_power_dbm=20).base_power_w == pytest.approx(0.1)
    assert "cells applies to a scenario" in cli("solve", CASES / "ragged.npz", "--set", "cells=2").error()


def test_a_large_seed_keeps_every_digit():
    one, other = (coordee.load_problem(seed=str(2**60 + n)).channels for n in (0, 1))
    assert (one != other).all()


def test_the_command_lists_every_setting():
    printed = cli("settings").out
    assert [name for name in ALL if f"  {name} " not in printed] == []
