import pytest


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """pytest-mpi skips without --with-mpi or with too few ranks. Here that is a failure."""
    report = yield
    if report.skipped:
        report.outcome = "failed"
    return report
