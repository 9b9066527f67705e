import pytest

from benchmarks.harness.global_app import GlobalApp
from tests.support.bodies import TOPOLOGY


@pytest.fixture(scope="session")
def _shared_app(tmp_path_factory):
    with GlobalApp(tmp_path_factory.mktemp("app")) as app:
        app.client.set_topology(TOPOLOGY)
        yield app


@pytest.fixture
def app(_shared_app):
    """An app whose switches never connect, so that updates stay queued until they are cancelled."""
    yield _shared_app
    client = _shared_app.client
    for number in reversed(client.status()["open_updates"]):
        assert _shared_app.send("POST", f"updates/{number}/cancel").status in (202, 404, 409)
    client.set_topology(TOPOLOGY)
    assert "Traceback" not in _shared_app.log
