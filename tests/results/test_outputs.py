"""No output replaces an input, or anything that coordee cannot show that it wrote."""

import os
import shutil
import stat

import numpy as np
import pytest
from scipy.io import loadmat, savemat

import coordee
from coordee.common import atomic
from tests.support import EXAMPLE, ROOT, cli, gaussian

FAST = ["solve", "--scheme", "fast"]
AGAIN = [*FAST, "--seed", 1, "--overwrite", "--out"]
H = gaussian(np.random.default_rng(0), 3, 6, 4)


def tree(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def refused(tmp_path, *arguments):
    before = tree(tmp_path)
    error = cli(*arguments).error()
    assert tree(tmp_path) == before
    return error


@pytest.mark.parametrize("out", ["h.mat", "sub/../h.mat", "soft.mat", "hard.mat", "here/h.mat"])
def test_a_channel_file_is_not_replaced_by_any_path(tmp_path, out):
    savemat("h.mat", {"H": H})
    (tmp_path / "sub").mkdir()
    (tmp_path / "soft.mat").symlink_to("h.mat")
    (tmp_path / "hard.mat").hardlink_to("h.mat")
    (tmp_path / "here").symlink_to(".")
    assert "is the input" in cli(*AGAIN, out, "h.mat", "--axes", "bs,user,antenna").error()
    np.testing.assert_array_equal(loadmat("h.mat")["H"], H)


@pytest.mark.parametrize(
    "command",
    [
        [*AGAIN, "run", "run"],
        [*AGAIN, "run", "run/problem.npz"],
        ["solve", "--scheme", "run/scheme.py:bits=8", "--overwrite", "--out", "run"],
        ["compare", "run", "--overwrite", "--out", "run"],
        ["report", "run", "--overwrite", "--out", "run/result.json"],
        ["trace", "run", "--overwrite", "--out", "run/log.npz"],
    ],
)
def test_a_stored_run_that_is_read_is_not_replaced(tmp_path, command):
    cli("solve", "--scheme", EXAMPLE, "--out", "run")
    assert "is the input" in refused(tmp_path, *command)


@pytest.mark.parametrize("name", ["history.csv", "problem.npz", "result.json", "exp/result.json", "report.html"])
def test_a_familiar_name_proves_nothing(tmp_path, name):
    (tmp_path / "mine" / name).parent.mkdir(parents=True)
    (tmp_path / "mine" / name).write_text("{}")
    assert name.split("/")[0] in refused(tmp_path, *AGAIN, "mine")


def test_a_folder_of_runs_is_no_comparison(tmp_path):
    cli(*FAST, "--out", "runs/one")
    assert "holds one" in refused(tmp_path, *AGAIN, "runs")


@pytest.mark.parametrize("name", ["scheme.py", "history.csv", "result.json", "report.html", "trace.json"])
def test_an_edited_file_is_left_alone(tmp_path, name):
    cli("solve", "--scheme", EXAMPLE, "--out", "run", "--report")
    assert cli("trace", "run").status == cli("report", "run", "--set", "backhaul=dsl").status == 0
    written = (tmp_path / "run" / name).read_bytes()
    (tmp_path / "run" / name).write_bytes(written + b"\n")
    assert f"{name}, which has been changed" in refused(tmp_path, *AGAIN, "run")
    (tmp_path / "run" / name).write_bytes(written)
    assert cli(*AGAIN, "run").status == 0


def test_a_single_file_is_replaced_only_if_it_is_a_result(tmp_path):
    savemat("other.mat", {"H": H})
    assert "not as coordee wrote it" in refused(tmp_path, *AGAIN, "other.mat")
    cli(*FAST, "--out", "result.mat")
    (tmp_path / "result.mat").chmod(0o600)
    assert cli(*AGAIN, "result.mat").status == 0
    assert stat.S_IMODE((tmp_path / "result.mat").stat().st_mode) == 0o600
    (tmp_path / "result.mat").chmod(0o444)
    assert "write-protected" in refused(tmp_path, *AGAIN, "result.mat")


@pytest.mark.parametrize("folder", ["compare", "compare/central", "compare/fast_bits_6_loss_0_2"])
def test_a_folder_of_format_1_is_replaced_unless_it_was_edited(tmp_path, folder):
    old = shutil.copytree(ROOT / "tests/files/format-1" / folder, tmp_path / "old")
    assert cli("report", old).status == 0
    table = next(old.rglob("history.csv"))
    written = table.read_bytes()
    table.write_bytes(written.replace(b"1,", b"2,", 1))
    assert "history.csv" in refused(tmp_path, *AGAIN, old)
    table.write_bytes(written)
    assert cli(*AGAIN, old).status == 0
    assert coordee.load_run(old).summary()["scheme"] == "fast" and not list(tmp_path.rglob(".*"))


def test_a_scheme_in_a_folder_of_format_1_is_kept(tmp_path):
    old = shutil.copytree(ROOT / "tests/files/format-1/compare/central", tmp_path / "old")
    (old / "scheme.py").write_text("# edited")
    assert "kept as" in cli(*AGAIN, old).err
    assert cli(*AGAIN, old).status == 0
    assert [path.read_text() for path in old.glob("*.py")] == ["# edited"]


def test_a_folder_keeps_its_mode_and_protection_is_respected(tmp_path):
    run = tmp_path / "run"
    run.mkdir(0o700)
    assert cli(*FAST, "--out", run).status == cli(*AGAIN, run).status == 0
    assert stat.S_IMODE(run.stat().st_mode) == 0o700
    for protected, mode in ((run / "history.csv", 0o444), (run, 0o555)):
        protected.chmod(mode)
        assert "write-protected" in refused(tmp_path, *AGAIN, run)
        protected.chmod(mode | 0o200)


def test_only_the_folder_itself_must_be_writable(tmp_path):
    (tmp_path / "parent/run").mkdir(parents=True)
    os.chdir("parent/run")
    (tmp_path / "parent").chmod(0o555)
    assert cli(*FAST, "--out", ".").status == cli(*AGAIN, ".").status == 0
    (tmp_path / "parent").chmod(0o755)
    assert coordee.load_run(".").summary()["converged"] and not list(tmp_path.rglob(".*"))


@pytest.mark.parametrize("failing_move", [0, 3, 9])
def test_a_replacement_that_fails_halfway_is_undone(tmp_path, monkeypatch, failing_move):
    cli(*FAST, "--out", "run")
    before, moves, move = tree(tmp_path), iter(range(99)), shutil.move

    def unreliable(source, destination):
        if next(moves) == failing_move:
            raise OSError(5, "Input/output error")
        move(source, destination)

    monkeypatch.setattr(atomic.shutil, "move", unreliable)
    assert "Input/output" in cli(*AGAIN, "run").error(1)
    assert tree(tmp_path) == before
