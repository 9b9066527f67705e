"""Agents and a global app whose settings do not agree."""

import pytest

from tests.support.diamond import DIAMOND, Diamond, flows
from topo.lab import Lab
from topo.lab.namespace import wait_until

pytestmark = pytest.mark.ovs

# Only on loopback may an app start without a key.
ADDRESSES = {"s": "127.0.0.1:6701", "a": "127.0.0.1:6702", "b": "127.0.0.1:6703"}
KEY = "has another key than the controller", "its key differs from ours", "key_file"
NAME = "serves a switch of another name", "it is for 'b', and this is 'bb'", "EZSEGWAY_SWITCH"


def settings(switch):
    return {"EZSEGWAY_SWITCH": switch, "EZSEGWAY_LISTEN": ADDRESSES[switch]}


def assert_named(network, switch, agent, cause, dropped, advice):
    """Each log says it once, however often the global app tries."""
    controller, trouble = network.lab.global_app, f"its agent at {ADDRESSES[switch]} {cause}"
    said = network.wait_for_doctor(f"switch {switch}: {trouble}").splitlines()
    assert advice in said[said.index(f"switch {switch}: {trouble}") + 1]
    wait_until(lambda: trouble in controller.log, "the global app's log")
    assert agent.log.count(dropped) == controller.log.count(trouble) == 1


def test_both_logs_and_the_doctor_name_a_wrong_key_a_missing_key_and_a_wrong_name():
    with Lab(DIAMOND, list(ADDRESSES)) as lab:
        other_key = lab.directory / "other-key"
        other_key.touch(0o600)
        other_key.write_text("0123456789abcdef" * 4)
        mistakes = {
            "s": {"EZSEGWAY_KEY_FILE": str(other_key)},
            "a": {"EZSEGWAY_KEY_FILE": ""},
            "b": {"EZSEGWAY_SWITCH": "bb"},
        }
        agents = {
            name: lab.start_app("local_agent.app", switches=[name], env=settings(name) | mistake)
            for name, mistake in mistakes.items()
        }
        controller = lab.start_global_app(env={"EZSEGWAY_LISTEN": "127.0.0.1:6699"})
        network = Diamond(lab)
        document = network.topology()
        for switch in document["switches"]:
            if switch["name"] in ADDRESSES:
                switch["agent"] = ADDRESSES[switch["name"]]
        network.client.set_topology(document)
        for name, words in {"s": KEY, "a": KEY, "b": NAME}.items():
            assert_named(network, name, agents[name], *words)

        for name, agent in agents.items():
            agent.env = {**settings(name), "EZSEGWAY_KEY_FILE": str(lab.key_file)}
        network.restart(*agents.values())
        network.wait_healthy()
        network.install(flows(red="sbt"))

        controller.env = {**controller.env, "EZSEGWAY_KEY_FILE": ""}
        network.restart(controller)
        assert_named(network, "b", agents["b"], *KEY)
        assert not any("Traceback" in app.log for app in (controller, *agents.values()))
