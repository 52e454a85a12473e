"""Whatever is rounded or has no effect is said, and a plot that fails loses no result."""

import warnings

import pytest

import coordee
from tests.support import ENVIRONMENT, EXAMPLE, ROOT, cli, finish, start

pytestmark = pytest.mark.filterwarnings("default:.*first coordinated")
BRIEF = "--set speed_kmh=3 --set duration_s=0.01"
CASES = [
    (
        f"central:solver=fast {BRIEF} --set period_s=0.0025",
        "period_s=0.0025 is used as 0.003 s, a whole number of slots; slot_s=0.0005 would",
    ),
    (f"leakage {BRIEF} --set csi_period_s=0.0025", "csi_period_s=0.0025 is used as 0.003 s"),
    (
        f"leakage {BRIEF} --set csi_delay_s=0.0014",
        "csi_delay_s=0.0014 is used as 0.002 s, a whole number of slots; slot_s=0.0002 would",
    ),
    (f"leakage {BRIEF} --set csi_delay_s=5", "csi_delay_s=5 is used as 0.01 s, the length of the run"),
    (f"leakage {BRIEF} --set warmup_s=0.0001", "warmup_s=0.0001 is used as 0.001 s"),
    ("leakage --set speed_kmh=3 --set duration_s=0.0025", "duration_s=0.0025 is used as 0.003 s"),
    (f"leakage {BRIEF} --set burst_s=0.1", "burst_s has no effect"),
    ("leakage --set load=0.9 --set duration_s=0.01 --set carrier_hz=3e9", "carrier_hz has no effect"),
    ("fast --set links.bs0-bs1=dsl", "links.bs0-bs1 has no effect on fast"),
    ("fast --set links.controller-bs0=dsl --set controller_host=0", "that BS hosts the controller"),
    ("admm:max_rounds=1 --set links.controller-bs0=dsl", "the controller takes no part"),
    ("admm:max_rounds=1 --set topology=star", "always a mesh"),
    (f"track {BRIEF} --set topology=mesh --set controller_host=1", "controller_host has no effect on track"),
    (f"{EXAMPLE} --set links.bs0-bs1=dsl", "links.bs0-bs1 has no effect on my_scheme"),
    (f"{ROOT}/docs/examples/trade.py --set controller_host=0", "controller_host has no effect on trade"),
    (
        f"central:solver=fast {BRIEF} --set latency_s=0.002",
        "first coordinated only after the warm-up of 0.002 s, so its start-up is scored too; raise warmup_s",
    ),
    (f"fast:max_rounds=1 {BRIEF} --set latency_s=0.0005", "first coordinated only after the warm-up"),
    (f"track {BRIEF} --set latency_s=0.002", "first coordinated only after the warm-up"),
    (f"leakage {BRIEF} --set load=1e-9", "no user is active after warmup_s"),
]


@pytest.mark.usefixtures("without_plots")
@pytest.mark.parametrize(
    "command", ["solve", pytest.param("compare", marks=pytest.mark.slow), pytest.param("sweep", marks=pytest.mark.slow)]
)
def test_each_is_said_once(command, tmp_path):
    for number, (arguments, said) in enumerate(CASES):
        further = ["--draws", 2, "--jobs", 1, "--out", tmp_path / str(number)] if command == "sweep" else []
        ran = cli(command, "--scheme", *arguments.split(), *further)
        assert ran.status == 0 and ran.err.count(said) == 1, (arguments, ran.err)


@pytest.mark.parametrize(
    "arguments",
    [
        f"central:solver=fast {BRIEF} --set period_s=0.003 --set carrier_hz=3e9 --set links.controller-bs0=ideal",
        f"track {BRIEF} --set topology=mesh --set links.bs0-bs1=ideal --set load=0.9 --set burst_s=0.1",
        "fast --set topology=mesh --set links.bs0-bs1=dsl --set links.controller-bs1=dsl --set controller_host=0",
        f"{EXAMPLE} --set links.controller-bs0=dsl",
    ],
)
def test_settings_that_act_as_given_get_no_word(arguments):
    ran = cli("solve", "--scheme", *arguments.split())
    assert ran.status == 0 and ran.err == ""


def test_python_warns_of_them():
    with pytest.warns(UserWarning, match="csi_delay_s=0.0014"), pytest.warns(UserWarning, match="no user is active"):
        summary = coordee.solve("macro", "leakage", load=1e-9, duration_s=0.005, csi_delay_s=0.0014).summary()
    assert summary["jain_index"] is summary["least_rate_bit_per_s"] is None


@pytest.mark.lowest
@pytest.mark.parametrize("backend", ["module://matplotlib_inline.backend_inline", "no-such-backend"])
@pytest.mark.slow_after(1)
def test_files_do_not_depend_on_the_users_matplotlib(tmp_path, backend):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\n")
    command = ["coordee", "compare", "--scheme", "leakage,fast", "--out", "c"]
    ran = finish(start(command, cwd=tmp_path, env=ENVIRONMENT | {"MPLBACKEND": backend}))
    assert ran.status == 0 and "warning" not in ran.err and (tmp_path / "c/links.png").stat().st_size


def test_a_plot_or_page_that_fails_is_a_warning(tmp_path, monkeypatch):
    def fail(*arguments, **options):
        raise RuntimeError("no ink")

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    monkeypatch.setattr("coordee.report.replay.page.page_text", fail)
    for command in ("solve --report", "compare --report", "sweep --draws 1 --jobs 1"):
        ran = cli(*command.split(), "--scheme", "admm:max_rounds=1", "--out", tmp_path / command.split()[0])
        assert ran.status == 0 and "Mbit/J" in ran.out and "could not be made (RuntimeError: no ink)" in ran.err
    assert coordee.load_run(tmp_path / "solve") and coordee.load_sweep(tmp_path / "sweep")
    with warnings.catch_warnings(record=True) as caught:
        coordee.load_comparison(tmp_path / "compare").save(tmp_path / "again")
    assert len(caught) == 1 and coordee.load_comparison(tmp_path / "again")
