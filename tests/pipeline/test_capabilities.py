"""The planner and the file format keep to what the pipeline can do."""

from dataclasses import replace

import pytest

from benchmarks.harness.examples import example
from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.flows import Configuration, Flow, Route
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.formats.topology_format import read_topology, topology_json
from ezsegway_core.model.match import match_of
from ezsegway_core.model.options import Options
from ezsegway_core.plan.install_updates import install_updates
from ezsegway_core.planning.planner import plan_update
from tests.pipeline.networks import on_pipelines

FIGURE = example("figure1")
TOPOLOGY = on_pipelines(FIGURE.topology)
DIRECT, ROUND = Route(("s2", "s3")), Route(("s2", "s6", "s3"))


def add(*flows, topology=TOPOLOGY):
    return plan_update(topology, Configuration(), Configuration.of(flows))


def matching(name="f", **fields):
    return Flow(name, 1, (DIRECT,), match_of(**fields))


def test_a_plan_that_fits_is_the_same_plan():
    plans = [plan_update(t, FIGURE.current, FIGURE.target) for t in (FIGURE.topology, TOPOLOGY)]
    for_agents, for_pipelines = ([vars(step) for step in plan.operations] for plan in plans)
    assert for_pipelines == for_agents


@pytest.mark.parametrize(
    ("flow", "reason"),
    [
        (Flow("f", 1, (DIRECT, ROUND)), "cannot split a flow"),
        (Flow("f", 1, (DIRECT, Route(("s2", "s6"))), multicast=True), "cannot copy packets"),
        (Flow("f", 1, (DIRECT,), egress_port=256), "no port above 255"),
        (matching(ipv6_dst="2001:db8::1"), "only IPv4"),
        (matching(ipv4_dst="10.0.0.1", vlan_vid=5), "cannot match vlan_vid"),
        (matching(ipv4_dst="10.0.0.1", in_port=300), "no port above 255"),
    ],
)
def test_a_flow_that_the_pipeline_cannot_carry_is_refused_by_name(flow, reason):
    add(flow, topology=FIGURE.topology)
    with pytest.raises(Refusal, match=f"flow 'f': a P4 switch .*{reason}") as caught:
        add(flow)
    assert caught.value.details == {"flows": ["f"]}


def test_a_fifth_mask_is_refused_even_beside_installed_flows():
    flows = [matching(f"f{n}", ipv4_dst=f"10.{n}.0.0/{n}") for n in range(16, 21)]
    installed = add(*flows[:4]).target
    with pytest.raises(Refusal, match="at most 4 different masks"):
        plan_update(TOPOLOGY, installed, Configuration.of(flows))


@pytest.mark.parametrize(
    ("guarantee", "reason"), [("per-packet", "version tag"), ("in-order", "P4 switch")]
)
def test_a_guarantee_is_refused_rather_than_weakened(guarantee, reason):
    scenario = example("figure4b")
    options = Options(guarantee=(guarantee,))
    with pytest.raises(Refusal, match=reason):
        plan_update(on_pipelines(scenario.topology), scenario.current, scenario.target, options)


def test_the_planner_does_not_split_its_way_out_of_a_deadlock():
    scenario = example("figure3")
    plan = plan_update(scenario.topology, scenario.current, scenario.target)
    assert any(len(rule.branches) > 1 for rule in plan.rules)
    topology = on_pipelines(scenario.topology)
    with pytest.raises(Refusal, match="P4 switches can neither split"):
        plan_update(topology, scenario.current, scenario.target)
    with pytest.raises(Refusal, match="no meters"):
        plan_update(topology, scenario.current, scenario.target, Options(on_deadlock="throttle"))
    plan = plan_update(topology, scenario.current, scenario.target, Options(on_deadlock="overload"))
    assert plan.report["cost"]["kind"] == "overload"


def test_a_drain_is_not_trimmed_as_if_signals_went_through_the_controller():
    scenario = example("figure4b").wired()
    pipelines = replace(on_pipelines(scenario.topology), control_follows_links=True)
    switches = {
        n: replace(s, agent=s.pipeline, pipeline=None) for n, s in pipelines.switches.items()
    }
    plan = plan_update(pipelines, scenario.current, scenario.target)

    def drains(topology):
        installs = install_updates(plan, topology).values()
        return {step.id: step.delay_ms for order in installs for step in order.steps}

    assert drains(pipelines) == drains(replace(pipelines, switches=switches))


def test_pipelines_survive_the_file_format():
    assert read_topology(Field(topology_json(TOPOLOGY))) == TOPOLOGY


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"pipeline": None}, "cannot be mixed"),
        ({"agent": "192.0.2.99:1"}, "both a pipeline and an agent"),
        ({"pipeline": "switch.example:6700"}, "expected an IPv4 address"),
        ({"pipeline": "192.0.2.2:6700"}, "has the same pipeline"),
        ({"host_port": 256}, "none above 255"),
    ],
)
def test_a_topology_that_pipelines_cannot_serve_is_bad_input(change, cause):
    document = topology_json(TOPOLOGY)
    changed = {**document["switches"][0], **change}
    document["switches"][0] = {key: value for key, value in changed.items() if value}
    with pytest.raises(InputError, match=cause):
        read_topology(Field(document))
