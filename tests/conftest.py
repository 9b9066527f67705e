import os
import shutil

import pytest

from tests.support.browser import Visit
from topo.lab import why_unavailable


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    if item.get_closest_marker("ovs") and (reason := why_unavailable()):
        # Where the lab is meant to run, a skip would hide that nothing was tested.
        if os.environ.get("CI") == "true" and hasattr(os, "geteuid") and os.geteuid() == 0:
            pytest.fail(reason, pytrace=False)
        pytest.skip(reason)


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        pytest.skip("there is no chromium on the PATH")
    playwright.expect.set_options(timeout=30_000)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program)


@pytest.fixture
def visit(browser):
    """Opens a URL. The test fails if the page logs an error or asks for anything elsewhere."""
    visits = []

    def open_url(url, **context):
        visits.append(Visit(browser, url, **context))
        return visits[-1]

    yield open_url
    for each in visits:
        each.page.context.close()
    assert [each.errors + each.outside_requests for each in visits] == [[]] * len(visits)
