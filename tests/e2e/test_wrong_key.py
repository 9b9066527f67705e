"""An agent and a global app whose settings do not agree."""

import pytest

from tests.support.diamond import diamond, flows
from topo.lab.namespace import wait_until

pytestmark = pytest.mark.ovs

LOOPBACK = "127.0.0.1:6700"


@pytest.fixture(scope="module")
def network():
    """Both ends are on loopback, the only place where one may start without a key."""
    with diamond(["b"]) as network:
        lab, document = network.lab, network.topology()
        next(each for each in document["switches"] if each["name"] == "b")["agent"] = LOOPBACK
        network.client.set_topology(document)
        for app, address in ((lab.agents["b"], LOOPBACK), (lab.global_app, "127.0.0.1:6699")):
            app.env = {**app.env, "EZSEGWAY_LISTEN": address}
            app.restart()
        network.wait_healthy()
        yield network


def restart(app, env):
    app.env = {name: value for name, value in env.items() if value is not None}
    app.restart()


@pytest.mark.parametrize("mistake", ["wrong key", "no key there", "no key here", "wrong name"])
def test_both_logs_and_the_doctor_name_the_cause(network, mistake):
    agent, controller = network.lab.agents["b"], network.lab.global_app
    other_key = network.lab.directory / "other-key"
    other_key.touch(0o600)
    other_key.write_text("0123456789abcdef" * 4)
    app, settings = {
        "wrong key": (agent, {"EZSEGWAY_KEY_FILE": str(other_key)}),
        "no key there": (agent, {"EZSEGWAY_KEY_FILE": None}),
        "no key here": (controller, {"EZSEGWAY_KEY_FILE": None}),
        "wrong name": (agent, {"EZSEGWAY_SWITCH": "bb"}),
    }[mistake]
    cause, dropped, advice = (
        ("serves a switch of another name", "it is for 'b', and this is 'bb'", "EZSEGWAY_SWITCH")
        if mistake == "wrong name"
        else ("has another key than the controller", "its key differs from ours", "key_file")
    )
    right, logged = app.env, {each.name: len(each.log) for each in (agent, controller)}

    def news(app):
        return app.log[logged[app.name] :]

    restart(app, {**right, **settings})
    try:
        assert advice in network.wait_for_doctor(f"switch b: its agent at {LOOPBACK} {cause}")
        wait_until(lambda: cause in news(controller), "the global app's log")
        assert news(agent).count(dropped) == news(controller).count(cause) == 1
    finally:
        restart(app, right)
    network.wait_healthy()
    network.install(flows(red="sbt"))
    network.install(flows())
