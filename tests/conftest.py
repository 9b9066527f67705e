import os

import pytest

from topo.lab import why_unavailable


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("ovs") and (reason := why_unavailable()):
        # Where the lab is meant to run, a skip would hide that nothing was tested.
        if os.environ.get("CI") == "true" and hasattr(os, "geteuid") and os.geteuid() == 0:
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)
