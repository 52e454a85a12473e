"""Whatever befalls the cache of compiled code, a run ends with the right answer."""

import os
import shutil
import sys

import pytest

from coordee.compiling.marks import compiled
from tests.support import ENVIRONMENT, ROOT, finish, start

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


def test_a_failed_write_ends_no_run_and_leaves_nothing(launch, tmp_path):
    assert outcome(launch("bash", "-c", 'ulimit -f 1; exec "$@"', "-")) == (10, True)
    assert {path.suffix for path in (tmp_path / "cache").rglob("*.*")} <= {".lock"}


def test_code_compiles_where_no_folder_can_hold_the_cache():
    scope = {}
    exec("def twice(x): return 2 * x", scope)  # with no file, Numba finds no place for a cache either
    assert compiled("a test")(scope["twice"])(21) == 42
