"""What the planner makes of an in-order request, and what it turns down."""

from dataclasses import replace

import pytest

from benchmarks.harness.examples import example
from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.formats.units import MBIT
from ezsegway_core.model.options import options_json, read_options
from ezsegway_core.model.scenario import read_scenario
from ezsegway_core.plan.install_updates import install_updates
from ezsegway_core.planning.description import plan_json
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.protocol import codec
from ezsegway_core.protocol.messages import Envelope
from ezsegway_core.protocol.validators import Malformed
from ezsegway_core.sim.scenario import simulate
from tests.planning.in_order.cases import in_order, with_volume

SLOW, FAST = ["a", "slow", "b", "c"], ["a", "fast", "b", "c"]


def scenario(current, target, **options):
    latencies = {"a-slow": 20, "slow-b": 20, "a-fast": 1, "fast-b": 1, "b-c": 1}
    links = [
        {**dict(zip("ab", link.split("-"))), "capacity": 10, "latency_ms": latency_ms}
        for link, latency_ms in latencies.items()
    ]
    current, target = (
        {"flows": [{"id": "f", "volume": 4, **flow} for flow in side]} for side in (current, target)
    )
    options = {"guarantee": "in-order", **options}
    return read_scenario(
        {
            "topology": {"links": links, "settle_ms": 10},
            "current": current,
            "target": target,
            "options": options,
        }
    )


def plan(s):
    return plan_update(s.topology, s.current, s.target, s.options)


def to_fast(volume=4, **options):
    return scenario(*([{"path": path, "volume": volume}] for path in (SLOW, FAST)), **options)


def test_a_flow_beyond_what_the_agent_bears_needs_a_higher_limit():
    with pytest.raises(Refusal, match=r"through the agent of 'b'.*in_order_limit") as refused:
        plan(to_fast(9))
    assert refused.value.details["switch"] == "b"
    assert plan(to_fast(9, in_order_limit=9)).report["gates"]
    with pytest.raises(Refusal, match=r"3 Mbit/s \(in_order_limit"):
        plan(to_fast(4, in_order_limit=3))


def test_all_flows_through_one_agent_count_together_and_copies_twice():
    sides = [[{"id": name, "path": path} for name in "fg"] for path in (SLOW, FAST)]
    assert plan(scenario(*sides))
    with pytest.raises(Refusal, match="together they would send 16 Mbit/s") as refused:
        plan(scenario(*sides, in_order_method="parallel"))
    assert refused.value.details["flows"] == ["f", "g"]
    assert plan(scenario(*sides, in_order_method="parallel", in_order_limit=8))


def test_a_distant_controller_bears_less_than_an_agent():
    s = to_fast()
    with pytest.raises(Refusal, match=r"at 'b' .* through the global app"):
        plan(replace(s, topology=replace(s.topology, controller="slow").wired()))


def test_a_move_to_a_slower_path_holds_nothing_and_so_has_no_limit():
    result = simulate(scenario([{"path": FAST, "volume": 10}], [{"path": SLOW, "volume": 10}]))
    assert (result.status, result.violations()) == ("completed", [])
    assert "gates" not in result.details


WIDE, NARROW = {"match": {"ipv4_dst": "10.0.0.0/8"}}, {"match": {"ipv4_dst": "10.0.0.1"}}
WINNER = {"id": "winner", "path": SLOW, "priority": 1, **NARROW}


@pytest.mark.parametrize(
    ("current", "target", "options", "reason"),
    [
        ([{"path": SLOW}], [{"paths": [SLOW, FAST]}], {}, "weighted paths"),
        ([{"paths": [SLOW, FAST]}], [{"path": FAST}], {}, "weighted paths"),
        ([{"path": SLOW}], [{"path": FAST[:-1]}], {}, "another exit"),
        ([{"path": SLOW, **WIDE}, WINNER], [{"path": FAST, **WIDE}, WINNER], {}, "part of its"),
        ([{"path": FAST, **WIDE}], [{"path": FAST, **WIDE}, WINNER], {}, "come or go"),
        ([{"path": SLOW}], [{"path": FAST}], {"guarantee": ["in-order", "lossless"]}, "burst"),
        (
            [{"path": SLOW}],
            [{"path": FAST}],
            {"in_order_at": "receiver", "in_order_method": "parallel"},
            "both copies",
        ),
    ],
)
def test_what_cannot_be_met_is_refused_with_the_reason(current, target, options, reason):
    with pytest.raises(Refusal, match=reason):
        plan(scenario(current, target, **options))


@pytest.mark.parametrize("step", [1, -1], ids=["added", "removed"])
def test_a_flow_cannot_take_over_from_a_prefix_in_order(step):
    s = scenario([], [{"path": FAST, **NARROW}])
    prefixes = {"10.0.0.0/8": dict(zip(SLOW, [*SLOW[1:], "c"]))}
    current, target = [replace(side, prefixes=prefixes) for side in (s.current, s.target)][::step]
    with pytest.raises(Refusal, match="come or go"):
        plan(replace(s, current=current, target=target))


def test_flows_that_wait_for_each_other_are_not_split():
    one, other = ({"id": name, "volume": 6} for name in "fg")
    s = scenario(
        [{**one, "path": SLOW[:3]}, {**other, "path": FAST[:3]}],
        [{**one, "path": FAST[:3]}, {**other, "path": SLOW[:3]}],
        on_deadlock="throttle",
        search_seconds=1,
    )
    with pytest.raises(Refusal, match="not throttled under the in-order"):
        plan(s)


def test_copies_take_capacity_on_a_link_that_both_paths_share():
    s = in_order(example("multicast"), "parallel")
    assert plan(s).claims["east", "north"] == 2 * MBIT
    assert ("east", "north") not in plan(in_order(s)).claims
    with pytest.raises(Refusal, match="east->north"):
        plan(with_volume(s, 6 * MBIT))
    assert plan(with_volume(in_order(s), 6 * MBIT))


def test_members_that_only_join_or_leave_need_no_gate():
    result = simulate(scenario([{"tree": [SLOW[:2], FAST[:3]]}], [{"tree": [FAST[:3], FAST]}]))
    assert (result.status, result.violations()) == ("completed", [])
    assert result.packets.delivered["f", "b"]
    assert not any(operation.task for operation in result.plan.operations)


def test_a_flow_whose_old_path_is_cut_moves_at_once_whatever_its_volume():
    s = to_fast(10)
    down = frozenset({("a", "slow"), ("slow", "a")})
    operations = plan(replace(s, topology=replace(s.topology, down_links=down))).operations
    assert operations and not any(operation.task for operation in operations)


def test_a_plan_shows_tasks_and_keeps_scaffolds_apart_from_forwarding():
    document = plan_json(plan(to_fast()))
    tasks = [step["task"] for step in document["steps"] if "task" in step]
    assert tasks == ["hold", "send", "probed", "send", "cleared", "stop", "quiet", "close"]
    assert sum("next" in step for step in document["steps"]) == 3
    assert document["gates"] == [
        {"flow": "f", "switch": "b", "hold_ms": 48, "held_bits": 192_000, "least_gap_ms": 2}
    ]


def test_the_limit_is_written_as_it_is_read():
    options = to_fast(in_order_limit="1.5G").options
    assert read_options(Field(options_json(options))) == options


def test_tasks_cross_the_wire_and_a_bad_one_does_not():
    s = to_fast()
    wired = s.wired()
    order = install_updates(plan(replace(wired, topology=s.topology)), wired.topology)["b"]
    assert codec.decode(codec.encode(Envelope("b", order))).message == order
    step = next(step for step in order.steps if step.task)
    for field in ({"kind": 99}, {"tag": 4096}, {"ports": (-1,)}):
        bad = order._replace(steps=(step._replace(task=step.task._replace(**field)),))
        with pytest.raises(Malformed):
            codec.decode(codec.encode(Envelope("b", bad)))
