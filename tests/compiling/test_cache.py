"""Whatever befalls the cache of compiled code, a run ends with the right answer."""

import os
import re
import shutil
import sys

import pytest

from coordee.common.locks import locked
from coordee.compiling.marks import compiled
from coordee.compiling.sources import ABOVE_COMPILED_CODE
from tests.support import CASES, ENVIRONMENT, EXPECTED, ROOT, finish, start
from tests.test_layout import HEIGHT

pytestmark = pytest.mark.lowest
SCRIPT = """
import numpy as np
from coordee.backhaul.payload import Exponent
from coordee.compiling.marks import compilable, compiled

BITS = Exponent.BITS


@compilable
def filled(count):
    return np.full(count, BITS)


@compiled("a test")
def bits_times(count):
    return filled(count).sum()


print(bits_times(2))
"""


@pytest.fixture
def launch(tmp_path):
    shutil.copytree(ROOT / "coordee", tmp_path / "coordee", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "script.py").write_text(SCRIPT)
    environment = ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    return lambda *before: start([*before, sys.executable, "script.py"], cwd=tmp_path, env=environment)


def outcome(process):
    """Return the answer, and whether it had to compile."""
    ran = finish(process)
    assert ran.status == 0, ran.err
    return int(ran.out), "compiling a test; this happens once" in ran.err


@pytest.mark.slow
def test_one_process_compiles_for_all_and_damaged_or_stale_code_is_compiled_again(launch, tmp_path):
    assert sorted(map(outcome, [launch(), launch()])) == [(10, False), (10, True)]
    (code,) = (tmp_path / "cache").rglob("*.nbc")
    os.truncate(code, code.stat().st_size // 2)
    assert outcome(launch()) == (10, True)

    payload = tmp_path / "coordee/backhaul/payload.py"
    payload.write_text(payload.read_text().replace("= 5, -12, 19", "= 6, -12, 19"))
    assert outcome(launch()) == (12, True)
    with (tmp_path / "coordee/compiling/marks.py").open("a") as marks:  # it holds the compiler's options
        marks.write("\n")
    assert outcome(launch()) == (12, True)
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 1


@pytest.mark.slow
def test_cached_code_needs_no_lock_and_a_wait_is_said(launch, tmp_path):
    assert outcome(launch()) == (10, True)
    (code,) = (tmp_path / "cache").rglob("*.nbc")
    with locked(code.with_name(".".join([*code.name.split(".")[:-3], "lock"]))):
        assert finish(launch()) == (0, "10\n", "")
        code.unlink()
        waiting = launch()
        assert "waiting up to 120 s for another process that is compiling a test" in waiting.stderr.readline()
    assert finish(waiting).out == "10\n"


@pytest.mark.parametrize("fault", ["no fcntl", "ENOLCK"])
def test_without_locks_nothing_waits_and_no_other_sweep_is_blamed(tmp_path, fault):
    breaking = {
        "no fcntl": "import sys; sys.modules['fcntl'] = None",
        "ENOLCK": "import fcntl, errno\ndef flock(*_): raise OSError(errno.ENOLCK, 'No locks')\nfcntl.flock = flock",
    }
    (tmp_path / "stale").touch()
    taking = (
        "import pathlib\nfrom coordee.common.locks import locked\nwith locked(pathlib.Path('stale'), 100): print('in')"
    )
    script = f"{breaking[fault]}\n{taking}"
    ran = finish(start([sys.executable, "-c", script], cwd=tmp_path), timeout_s=30)
    assert ran.out == "in\n" and "waiting" not in ran.err


@pytest.mark.parametrize(
    "change",
    [
        "caching.FunctionCache.__init__ = lambda self, function: None",
        "caching.IndexDataCacheFile.load = lambda self, key, more: None",
    ],
)
def test_a_numba_with_other_private_parts_compiles_as_usual(launch, tmp_path, change):
    (tmp_path / "script.py").write_text(f"from numba.core import caching\n{change}\n{SCRIPT}")
    ran = finish(launch())
    assert ran.out == "10\n" and "has an unknown cache" in ran.err


@pytest.mark.slow
@pytest.mark.parametrize("module", ["settings.limits", "words", "new_folder.constants"])
def test_an_edit_to_a_constant_anywhere_is_followed(launch, tmp_path, module):
    path = tmp_path / "coordee" / f"{module.replace('.', '/')}.py"
    path.parent.mkdir(exist_ok=True)
    (tmp_path / "script.py").write_text(SCRIPT.replace("BITS = Exponent.BITS", f"from coordee.{module} import BITS"))
    for bits in (3, 4):
        with path.open("a") as file:
            file.write(f"BITS = {bits}\n")
        assert outcome(launch()) == (2 * bits, True)
    (tmp_path / "coordee/cli/main.py").write_text("")
    assert outcome(launch()) == (8, False)


def test_the_folders_that_the_cache_ignores_are_out_of_reach_of_compiled_code():
    """Imports point down, as test_layout.py checks."""
    package = ROOT / "coordee"
    compiling = [path for path in package.rglob("*.py") if re.search(r"@(compil|hot)|njit", path.read_text("utf-8"))]
    highest = max(HEIGHT[path.relative_to(package).parts[0]] for path in compiling)
    assert highest < min(HEIGHT[folder] for folder in ABOVE_COMPILED_CODE)


@pytest.mark.slow
def test_code_from_before_an_edit_is_not_kept_as_the_edited_files(launch, tmp_path):
    """In a notebook, a module can be imported, then edited, and only then compiled."""
    editing = """
import pathlib, time
time.sleep(0.05)
payload = pathlib.Path("coordee/backhaul/payload.py")
payload.write_text(payload.read_text().replace("= 5, -12, 19", "= 6, -12, 19"))
"""
    (tmp_path / "script.py").write_text(SCRIPT.replace("print(", f"{editing}print("))
    ran = finish(launch())
    assert ran.out == "10\n" and "payload.py has changed since Python started" in ran.err
    (tmp_path / "script.py").write_text(SCRIPT)
    assert outcome(launch()) == (12, True)


UNKNOWN_NUMBA = """
import numba
from coordee.compiling import cache, callees

numba.__version__, numba.version_info = "0.99.0", numba.version_info._replace(short=(0, 99))
cache._kept_on_disk = callees._replace_steps = lambda *arguments: exit("Numba's private parts were replaced")
"""


def test_an_unknown_numba_is_left_as_it_is(launch, tmp_path):
    (tmp_path / "script.py").write_text(f"{UNKNOWN_NUMBA}with callees.compiled_once(): pass\n{SCRIPT}")
    ran = finish(launch())
    assert ran.out == "10\n" and "not tested with Numba 0.99.0" in ran.err
    assert not list(tmp_path.rglob("*.nb?"))


@pytest.mark.slow
def test_an_unknown_numba_gives_the_reference_answers(launch, tmp_path):
    sweeping = f"""
import coordee
problem = coordee.load_problem({str(CASES / "macro-46dbm.npz")!r})
print(coordee.sweep(problem, draws=1, jobs=1, out="sweep").draws[0]["ee_nat_per_j_hz"])
"""
    (tmp_path / "script.py").write_text(UNKNOWN_NUMBA + sweeping)
    ran = finish(launch(), timeout_s=220)
    assert ran.json() == pytest.approx(EXPECTED["macro-46dbm"]["paper"]["ee_nat_per_j_hz"], rel=1e-6)
    assert "compiling Algorithm 2; this happens in every run" in ran.err


def test_a_failed_write_ends_no_run_and_leaves_nothing(launch, tmp_path):
    assert outcome(launch("bash", "-c", 'ulimit -f 1; exec "$@"', "-")) == (10, True)
    assert {path.suffix for path in (tmp_path / "cache").rglob("*.*")} <= {".lock"}


def test_code_compiles_where_no_folder_can_hold_the_cache():
    scope = {}
    exec("def twice(x): return 2 * x", scope)  # with no file, Numba finds no place for a cache either
    assert compiled("a test")(scope["twice"])(21) == 42
