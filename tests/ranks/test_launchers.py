"""Starting under any launcher, inside other people's jobs, and on poor machines."""

import sys

import pytest

from coordee.ranks import launcher
from tests.support import ENVIRONMENT, cli, finish, on_ranks, rows_of, start

FAST = ["coordee", "solve", "--scheme", "fast"]
SRUN = {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4", "SLURM_STEP_ID": "0", "SLURM_JOB_ID": "1"}
SHELL = SRUN | {"SLURM_PTY_PORT": "4000"}
HYDRA = {"MPI_LOCALNRANKS": "3", "PMI_RANK": "2", "PMI_SIZE": "3"}


def run(command, **variables):
    return finish(start(command, env=ENVIRONMENT | variables), timeout_s=60)


@pytest.mark.parametrize(
    ("variables", "found"),
    [
        (SRUN, (launcher.SRUN, 0, 4)),
        (SRUN | {"PMI_RANK": "0", "PMI_SIZE": "4"}, (launcher.SRUN, 0, 4)),
        (SHELL, None),
        (SHELL | {"PMI_RANK": "0", "PMI_SIZE": "4", "PMIX_RANK": "0"}, None),
        (SHELL | HYDRA, (launcher.HYDRA, 2, 3)),
        ({"SLURM_PROCID": "0", "SLURM_JOB_ID": "1"}, None),
        ({"PMIX_RANK": "1"}, ("an MPI launcher", 1, None)),
        ({"PALS_RANKID": "2"}, ("PALS's mpiexec", 2, None)),
        (HYDRA | {"COORDEE_ALONE": "1"}, None),
    ],
)
def test_the_launcher_is_detected_from_its_variables(monkeypatch, variables, found):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    launch = launcher.detect()
    assert (launch and launch[:3]) == found


@pytest.mark.slow
def test_mpi_is_asked_for_the_size_that_the_launcher_does_not_state():
    mpiexec, *rest = on_ranks(3, *FAST)
    assert run([mpiexec, "-pmi-port", *rest]).out.count("fast on 3 MPI ranks") == 1
    assert "believes it is alone" in run(FAST, PALS_RANKID="1").error(1)
    assert "without MPI" in run(FAST, PALS_RANKID="0").out


@pytest.mark.parametrize("plugin", [{}, {"PMIX_RANK": "0"}])
def test_the_wrong_plugin_of_srun_is_named_but_help_still_works(plugin):
    assert "srun --mpi=pmi2" in run(FAST, **SRUN, **plugin).error(1)
    assert run(["coordee", "--help"], **SRUN, **plugin).out.startswith("usage")


@pytest.mark.parametrize("call", [f"subprocess.call({FAST})", f"os.system({' '.join(FAST)!r})"])
def test_a_child_of_someone_elses_rank_is_told_how_to_run_alone(call):
    script = f"import os, subprocess; from mpi4py import MPI; {call}; os.environ['COORDEE_ALONE'] = '1'; {call}"
    ran = run(on_ranks(2, sys.executable, "-c", script))
    assert (ran.status, ran.err.count("set COORDEE_ALONE=1"), ran.out.count("fast without MPI")) == (0, 2, 2)


def test_ranks_with_arguments_of_their_own_are_not_merged():
    assert "COORDEE_ALONE=1" in run(on_ranks(1, *FAST, "--seed", 1, ":", "-n", 1, *FAST, "--seed", 2)).error()


@pytest.mark.slow
def test_a_sweep_runs_without_the_compiler_or_fcntl(tmp_path):
    sweep = ["sweep", "--set", "power_max_dbm=30", "--draws", "2", "--jobs", "1", "--out"]
    script = "import sys; sys.modules['fcntl'] = None; from coordee.cli.main import main; sys.exit(main())"
    ran = run([sys.executable, "-c", script, *sweep, tmp_path / "slow"], NUMBA_DISABLE_JIT="1")
    assert ran.status == cli(*sweep, tmp_path / "quick").status == 0, ran.err
    slow, quick = ([row["rounds"] for row in rows_of(tmp_path / name / "draws.csv")] for name in ("slow", "quick"))
    assert slow == quick


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_plain_console_gets_greek_spelled_out(encoding):
    command = ["coordee", "solve", "--explain", "--set", "max_rounds=2", "--set", "backhaul=ideal"]
    ran = finish(start(command, env=ENVIRONMENT | {"PYTHONIOENCODING": encoding}, encoding=encoding))
    assert "F(eta)" in ran.out and "kappa1" in ran.out and not {"?", "\\"} & {*ran.out}


def test_a_huge_grid_is_refused_before_its_values_are_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr("coordee.study.design.parse_settings", None)
    grid = ["--vary", "power_max_dbm=1:100:0.01", "--vary", "weights=1:10000:1"]
    assert "99,010,000 points" in cli("sweep", *grid, "--out", tmp_path).error()


def test_a_process_that_only_inherited_the_variables_of_a_worker_rank_prints_its_own_output():
    first, further = (run(FAST, PMI_RANK=rank, PMI_SIZE="4").error(1) for rank in "01")
    assert first == further and "COORDEE_ALONE=1" in further
    assert run(["coordee", "--version"], PMI_RANK="1", PMI_SIZE="4").out.startswith("coordee")
    assert run(on_ranks(3, "coordee", "--version")).out.count("coordee") == 1
