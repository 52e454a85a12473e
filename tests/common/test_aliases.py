import sys
from importlib import import_module

import pytest

import coordee
from coordee.common.aliases import MOVED_MODULES
from tests.support import ROOT, finish, start

RELEASED_ADMM = ROOT / "tests/files/format-3/admm.py"


def printed_by(script):
    return finish(start([sys.executable, "-c", script])).out.split()


@pytest.mark.parametrize(("former", "current"), MOVED_MODULES.items())
def test_a_former_name_is_the_same_module_as_the_current_one(former, current):
    module = import_module(former)
    assert module is import_module(current)
    assert module.__name__ == module.__spec__.name == current


def test_other_missing_modules_stay_missing():
    with pytest.raises(ModuleNotFoundError, match=r"coordee\.model\.nothing"):
        import_module("coordee.model.nothing")


@pytest.mark.parametrize(
    "statement",
    [
        "from coordee.errors import InputError as found",
        "from coordee import errors; found = errors.InputError",
        "import coordee; found = coordee.errors.InputError",
    ],
)
def test_the_errors_module_imports_in_a_new_process_without_numpy(statement):
    script = f"{statement}; import coordee, sys; print(found is coordee.InputError, 'numpy' in sys.modules)"
    assert printed_by(script) == ["True", "False"]


def test_a_user_can_import_a_released_copy_of_admm():
    script = (
        f"import sys; sys.dont_write_bytecode = True; sys.path.insert(0, {str(RELEASED_ADMM.parent)!r}); "
        "import admm, coordee; print(admm.Options is coordee.Options, admm.OwnSetting is coordee.OwnSetting)"
    )
    assert printed_by(script) == ["True", "True"]


def test_coordee_runs_a_released_copy_of_admm():
    result = coordee.solve(scheme=str(RELEASED_ADMM), cells=2, users_per_cell=1, antennas=2, tolerance=0.1)
    assert result.summary()["traffic"]["signalling"]["messages"] > 0
