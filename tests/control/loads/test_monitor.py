from dataclasses import replace

import pytest

from benchmarks.harness.rig import Rig, scenario
from ezsegway_core.control.loads.report import loads_json
from ezsegway_core.model.entries import cookie_of
from ezsegway_core.model.packets import Counter
from ezsegway_core.protocol import events
from ezsegway_core.sim.simulated_switch import SwitchModel

M = 10**6


class Counting(Rig):
    """Each flow has carried its rate since time 0, and each port 1 Mbit/s."""

    def __init__(self, current, target, rates, **arguments):
        super().__init__(scenario(current, target), **arguments)
        self.queries = []
        self.sending_ms = lambda now: now
        self._rates = {cookie_of(name): rate for name, rate in rates.items()}
        for switch in self.switches.values():
            switch.observe = self._count

    def _count(self, query):
        now = self.clock.now
        seconds = self.sending_ms(now) / 1000
        self.queries.append((now, query))
        rules = [
            Counter(e.cookie, e.priority, 0, int(self._rates[e.cookie] * seconds / 8), now)
            for e in self.switches[query.switch].table.values()
            if e.cookie in query.cookies
        ]
        ports = tuple((port, int(M * now / 8000)) for port in query.ports)
        return events.CountersRead(*query[:2], tuple(rules), ports)

    def loads(self, longest_ms=None):
        """Also how long the answer took, in whole seconds."""
        controller, began = self.controller, self.clock.now
        monitor = controller.loads
        demand = monitor.want_means(began, longest_ms) if longest_ms else monitor.want(began)
        self.until(lambda: demand.is_over)
        loads = loads_json(monitor, self.topology, controller.state.installed, demand)
        return loads, int((self.clock.now - began) / 1000)


def measured(loads, name):
    return pytest.approx(loads["flows"][name]["measured_bps"], rel=0.001)


@pytest.mark.parametrize("agents", [None, ()], ids=["agents", "centralized"])
def test_counters_are_read_only_for_someone_and_once_an_interval(agents):
    rig = Counting({"red": "abd", "blue": "xy"}, {}, {"red": 2 * M, "blue": 9 * M}, agents=agents)
    rig.wait(60_000)
    assert rig.queries == []
    loads, seconds = rig.loads()
    assert (measured(loads, "red"), measured(loads, "blue"), seconds) == (2 * M, 9 * M, 3)
    assert [load["exceeds"] for load in loads["flows"].values()] == [False, True]
    assert {round(link["measured_bps"], -4) for link in loads["links"]} == {M}
    assert {q.switch for _, q in rig.queries if q.cookies} == {"a", "x"}
    asked = len(rig.queries)
    assert rig.loads() == (loads, 0)
    rig.wait(60_000)
    assert len(rig.queries) == asked
    loads, seconds = rig.loads(longest_ms=600_000)
    assert (measured(loads, "red"), seconds, len(rig.queries)) == (2 * M, 0, asked * 3 // 2)
    assert rig.loads()[1] == 3  # a minute's mean does not say what is carried now


@pytest.mark.parametrize("phase_ms", [20, 250, 480])
def test_traffic_that_has_just_begun_is_measured_in_full_though_the_counters_lag(phase_ms):
    rig = Counting({"red": "abd"}, {}, {"red": 2 * M})
    rig.wait(60_000 + phase_ms - rig.clock.now)
    began = rig.clock.now
    rig.sending_ms = lambda now: max(0, now - now % 500 - began)
    assert measured(rig.loads()[0], "red") == 2 * M


def test_what_cannot_be_read_is_null_with_its_reason_until_it_can():
    rig = Counting({"red": "abd", "blue": "xy"}, {}, {"red": M, "blue": M})
    rig.loads()
    rig.kill(rig.agents["a"])
    rig.wait(10_000)
    loads, _ = rig.loads()
    assert loads["flows"]["red"]["measured_bps"] is None and measured(loads, "blue") == M
    assert "does not answer" in loads["flows"]["red"]["reason"]
    assert {link["from"] for link in loads["links"] if link["measured_bps"] is None} == {"a"}
    rig.start_agent("a")
    assert rig.run_until_quiet()
    assert measured(rig.loads()[0], "red") == M


def test_a_switch_is_not_asked_while_rules_wait_for_it():
    flows = {f"f{n}": {"path": list("abd"), "volume": 0.1} for n in range(20)}
    models = {"a": SwitchModel(rules_per_second=25)}
    rig = Counting({}, flows, dict.fromkeys(flows, M), models=models)
    update = rig.start()
    rig.until_rule_at("a")
    loads, _ = rig.loads()
    written_at = max(at for at, rule in rig.trace if rule.switch == "a")
    assert min(at for at, query in rig.queries if query.switch == "a") >= written_at
    assert update.status == "completed" and measured(loads, "f7") == M


def small(path, volume=1):
    return {"path": list(path), "volume": volume}


def test_a_plan_counts_the_larger_figure_and_stores_the_declared_one():
    current = {"red": small("abd"), "blue": small("acd", 5)}
    rig = Counting(current, {**current, "red": small("acd")}, {"red": 7 * M, "blue": M})
    refused = rig.outcome(rig.start("red", measured_loads=True))
    assert refused.status == "invalid" and "measured loads: 'red' at 7" in refused.reason
    assert rig.path("red") == "abd"

    rig.scenario = scenario(current, {"red": small("aed", 2), "blue": small("abd", 5)})
    update = rig.outcome(rig.start(measured_loads=True))
    assert update.status == "completed" and list(update.result["measured_loads"]) == ["red"]
    assert rig.controller.state.installed == rig.scenario.target
    assert [flow.volume for flow in update.before.flows.values()] == [M, 5 * M]
    turns = [rule.flow for _, rule in rig.trace if rule.switch == "a"]
    assert turns == ["red", "blue"]  # by their volumes, blue need not have waited


def test_a_change_of_volume_below_the_measured_rate_is_still_stored():
    rig = Counting({"red": small("abd")}, {"red": small("abd", 2)}, {"red": 7 * M})
    assert rig.outcome(rig.start(measured_loads=True)).status == "completed"
    red = rig.scenario.current.flows["red"]
    assert rig.controller.state.installed.flows["red"] == replace(red, volume=2 * M)


def test_a_plan_warns_of_the_flows_that_could_not_be_measured():
    rig = Rig(scenario({"red": "abd"}, {"red": "acd"}))
    update = rig.outcome(rig.start(measured_loads=True))
    assert update.status == "completed"
    assert "'red' could not be measured" in update.result["warnings"][0]
