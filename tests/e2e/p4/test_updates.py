"""Whole updates on BMv2: the global app, its REST API, and probes on every flow."""

from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import islice

import pytest

from benchmarks.harness.examples import example
from benchmarks.harness.lab_rig import SQUARE, flows
from benchmarks.harness.random_updates import random_scenario
from ezsegway_cli.client import ApiError, Client
from ezsegway_core.model.flows import Configuration, Route
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.options import Options, options_json
from ezsegway_core.model.scenario import Scenario, configuration_json, read_configuration
from ezsegway_core.planning.planner import plan_update
from tests.e2e.p4.console import Console
from topo.builtin import builtin_topology
from topo.lab import Lab
from topo.lab.flow_tables import entries_by_switch
from topo.lab.namespace import wait_until
from topo.lab.p4_lab import P4Lab
from topo.traffic import rerouting_sequence

pytestmark = pytest.mark.p4

PROBES_A_SECOND = 400
QUEUE_MS = 100
"""A dozen software switches on a few cores can hold a packet for this long."""


def scenario_named(name):
    if name != "b4":
        return example(name).wired()
    topology = builtin_topology("b4")
    return Scenario(topology, *islice(rerouting_sequence(topology, 1, flows=40), 2)).wired()


def request(configuration, options=None):
    return {**configuration_json(configuration), "options": options_json(options or Options())}


def apply(client, configuration, options=None):
    update = client.apply(request(configuration, options))
    assert (update["status"], update["reason"]) == ("completed", None)
    return update


@contextmanager
def running(lab, configuration):
    with lab:
        client = Client(lab.start().api_url)
        client.wait_ready()
        apply(client, configuration)
        yield client
        assert "Traceback" not in lab.global_app.log


def p4_lab(scenario, program):
    return P4Lab(scenario.topology, program, queue_ms=QUEUE_MS)


@contextmanager
def no_packet_harmed(lab, scenario):
    rate = PROBES_A_SECOND / len({**scenario.current.flows, **scenario.current.prefixes})
    with lab.probes(scenario.current, scenario.target, rate=rate) as probes:
        yield
        probes.wait(3)
    report = probes.stop()
    harm = {name: getattr(report.total, name) for name in ("lost", "looped", "duplicated")}
    print(f"{report.total.sent} probes, {harm}, at most {report.worst_lateness_ms:.0f} ms late")
    assert report.total.received == report.total.sent > 0
    assert {fault for faults in report.faults().values() for fault in faults} <= {"reordered"}


def paths_taken(lab, configuration):
    with lab.probes(configuration, rate=10) as probes:
        probes.wait(2)
    return {name: set(flow.paths) for name, flow in probes.stop().flows.items()}


def assert_holds(lab, configuration):
    expected = entries_by_switch(configuration, lab.topology)
    for switch in lab.topology.switches:
        with closing(Console(lab, switch)) as console:
            assert console.entries() == set(expected[switch]), switch


def installed(client, topology):
    return read_configuration(Field(client.flows()), topology)


@pytest.mark.parametrize("name", ["figure1", "figure4b", "figure4c", "b4"])
def test_an_update_loses_nothing_and_ends_as_with_the_python_agent(program, name):
    scenario = scenario_named(name)
    with running(lab := Lab(scenario.topology), scenario.current) as client:
        apply(client, scenario.target)
        assert lab.table_differences(scenario.target) == []
        with_agents = installed(client, lab.topology), paths_taken(lab, scenario.target)

    with running(lab := p4_lab(scenario, program), scenario.current) as client:
        for signalling in "hop-by-hop", "direct":
            apply(client, scenario.current)
            with no_packet_harmed(lab, scenario):
                update = apply(client, scenario.target, Options(signalling=signalling))
            print(f"{name}, {signalling}: {update['messages_by_kind']}")
            assert update["attempts"] == 1
            assert update["messages_by_kind"]["signals"] > 0
            assert_holds(lab, scenario.target)
            taken = paths_taken(lab, scenario.target)
            assert (installed(client, lab.topology), taken) == with_agents


@pytest.mark.parametrize("name", ["figure1", "figure4c"])
def test_an_update_survives_the_loss_of_control_messages(program, name):
    scenario = scenario_named(name)
    with running(lab := p4_lab(scenario, program), scenario.current) as client:
        lab.set_control_loss(0.2)
        with no_packet_harmed(lab, scenario):
            update = apply(client, scenario.target, Options(signalling="hop-by-hop"))
        lab.set_control_loss(0)
        assert update["attempts"] == 1
        assert_holds(lab, scenario.target)


@pytest.mark.parametrize("seed", [6, 23, 58])
def test_tangled_flows_on_full_links_move_in_the_order_of_their_ranks(program, seed):
    scenario = random_scenario(seed, slack=0, flows=12, weighted=0).wired()
    lab = p4_lab(scenario, program)
    assert plan_update(lab.topology, scenario.current, scenario.target).method == "ranked"
    with running(lab, scenario.current) as client:
        with no_packet_harmed(lab, scenario):
            assert apply(client, scenario.target)["attempts"] == 1
        assert_holds(lab, scenario.target)


def test_prefixes_move_without_a_loop(program):
    scenario = scenario_named("destinations-overlapping")
    with running(lab := p4_lab(scenario, program), scenario.current) as client:
        with no_packet_harmed(lab, scenario):
            apply(client, scenario.target, scenario.options)
        assert_holds(lab, scenario.target)


def test_updates_that_share_switches_take_turns(program):
    scenario = scenario_named("figure4b")
    sides = [
        Configuration.of(
            replace(side.flows["flow"], id=name, volume=1, match=None) for name in "xyz"
        )
        for side in (scenario.current, scenario.target)
    ]
    scenario = Scenario(scenario.topology, *sides).wired()
    with running(lab := p4_lab(scenario, program), scenario.current) as client:
        with no_packet_harmed(lab, scenario):
            bodies = [request(Configuration.of([flow])) for flow in scenario.target.flows.values()]
            numbers = [client.patch(body, wait=0)["id"] for body in bodies]
            updates = [client.update(number, wait=60) for number in numbers]
        assert [(u["status"], u["attempts"]) for u in updates] == [("completed", 1)] * 3
        assert_holds(lab, scenario.target)


def slow_figure(program):
    """Figure 4c with drains so long that a test can step in half-way."""
    scenario = scenario_named("figure4c")
    return scenario, P4Lab(scenario.topology, program, queue_ms=400)


def start_and_wait_for_progress(client, scenario):
    number = client.apply(request(scenario.target), wait=0)["id"]
    wait_until(lambda: client.update(number)["progress"].get("steps_done"), "a first step")
    return number


def test_the_pipelines_finish_an_update_without_the_controller(program):
    scenario, lab = slow_figure(program)
    with running(lab, scenario.current) as client, no_packet_harmed(lab, scenario):
        start_and_wait_for_progress(client, scenario)
        lab.global_app.kill()
        target = {name: {flow.routes[0].path} for name, flow in scenario.target.flows.items()}
        assert paths_taken(lab, scenario.target) != target
        wait_until(lambda: paths_taken(lab, scenario.target) == target, "the new path")


def test_a_cancelled_update_leaves_what_the_api_reports(program):
    scenario, lab = slow_figure(program)
    with running(lab, scenario.current) as client, no_packet_harmed(lab, scenario):
        number = start_and_wait_for_progress(client, scenario)
        assert client.cancel(number)["status"] == "cancelled"
        half_way = installed(client, lab.topology)
        assert half_way != scenario.target
        assert_holds(lab, half_way)
        assert paths_taken(lab, half_way) == {"flow": {half_way.flows["flow"].routes[0].path}}
        apply(client, scenario.target)
        assert_holds(lab, scenario.target)


def test_a_switch_that_restarts_gets_its_rules_back(program):
    scenario = scenario_named("figure1")
    with running(lab := p4_lab(scenario, program), scenario.current) as client:
        lab.bridges.restart("s3")
        wait_until(lambda: client.status()["drift"], "the empty table to show")
        client.wait_ready()
        assert_holds(lab, scenario.current)
        with no_packet_harmed(lab, scenario):
            apply(client, scenario.target)


def links_down(client):
    return [(link["a"], link["b"]) for link in client.status()["links"] if not link["up"]]


def test_a_cut_link_is_noticed_and_avoided(program):
    scenario = scenario_named("figure4b")
    with running(lab := p4_lab(scenario, program), scenario.current) as client:
        lab.cut_link("s7", "s3")
        wait_until(lambda: links_down(client) == [("s3", "s7")], "the cut to show")
        with pytest.raises(ApiError, match="which is down"):
            client.apply(request(scenario.target))
        lab.mend_link("s7", "s3")
        wait_until(lambda: not links_down(client), "the link to return")
        apply(client, scenario.target)


def test_a_link_is_drained_and_refilled_with_no_interruption(program):
    scenario = scenario_named("figure4b")
    link = {"link": list(scenario.current.flows["flow"].routes[0].path[:2])}
    with running(lab := p4_lab(scenario, program), scenario.current) as client:
        with no_packet_harmed(lab, scenario):
            updates = [client.drain(link), client.undrain(link)]
        outcomes = [(u["status"], u["attempts"], u["flows_changed"]) for u in updates]
        assert outcomes == [("completed", 1, 1)] * 2
        assert_holds(lab, scenario.current)


def test_what_the_pipeline_cannot_do_is_refused_and_changes_nothing(program):
    scenario = scenario_named("figure4b")
    old, new = scenario.current.flows["flow"], scenario.target.flows["flow"]
    split = replace(old, routes=(*old.routes, Route(("s0", "s8", "s2", "s6", "s3"))))
    with running(lab := p4_lab(scenario, program), scenario.current) as client:
        body = request(Configuration.of([split]))
        tagged = request(Configuration.of([new]), Options(guarantee=("per-packet",)))
        for call in client.plan, client.apply:
            with pytest.raises(ApiError, match="cannot split a flow"):
                call(body)
            with pytest.raises(ApiError, match="version tag"):
                call(tagged)
        assert_holds(lab, scenario.current)


def test_loads_and_traces_say_that_the_pipeline_has_neither(program):
    scenario = scenario_named("figure1")
    with running(p4_lab(scenario, program), scenario.current) as client:
        loads = client.loads()
        for load in (*loads["flows"].values(), *loads["links"]):
            assert load["measured_bps"] is None and "no counters" in load["reason"]
        assert loads["flows"].keys() == scenario.current.flows.keys()
        with pytest.raises(ApiError, match="P4 program, which has no counters or traces"):
            client.trace("red")


def test_a_cut_flow_is_rerouted_and_returns(program):
    wanted = flows(web={"path": list("abd"), "protection": "reroute"})
    lab = P4Lab(SQUARE, program, queue_ms=QUEUE_MS)

    def path():
        return "".join(client.flows()["flows"][0]["path"])

    with running(lab, wanted) as client:
        lab.cut_link("b", "d")
        wait_until(lambda: path() == "acd", "the detour")
        with lab.probes(wanted, rate=50) as probes:
            lab.mend_link("b", "d")
            wait_until(lambda: path() == "abd", "the return")
            probes.wait(5)
        assert probes.stop().faults() == {}
