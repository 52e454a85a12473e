import os
import signal
from collections import Counter

import pytest
from hypothesis import HealthCheck, settings

from coordee.ranks.launcher import default_to_one_blas_thread

default_to_one_blas_thread()
os.environ.pop("COORDEE_TRACEBACK", None)
# A job in a shell's background ignores Ctrl-C, and so would the commands that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile(
    "quick", max_examples=40, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(items):
    cases = Counter()
    for item in items:
        if mark := item.get_closest_marker("slow_after"):
            cases[item.function] += 1
            if cases[item.function] > mark.args[0]:
                item.add_marker(pytest.mark.slow)


@pytest.fixture
def without_plots(monkeypatch):
    monkeypatch.setattr("coordee.sweeps._plots_of", lambda sweep: {})
