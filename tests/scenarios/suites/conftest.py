import pytest
from support import write_suite

from mccbench.scenarios.suites.suite import load_suite
from mccbench.scenarios.suites.sweeps import expand


@pytest.fixture
def cells(tmp_path):
    def of(sweep, **top):
        suite = load_suite(write_suite(tmp_path, sweep, **top))
        return expand(suite, suite.sweep[0], "s", tmp_path)

    return of
