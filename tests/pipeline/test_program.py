"""From an InstallUpdate to pipeline steps, and from entries to cells."""

from itertools import count, islice
from random import Random

import networkx as nx
import pytest

from benchmarks.harness.examples import example
from benchmarks.harness.random_updates import random_scenario
from ezsegway_core.model.entries import Bucket, Entry
from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.match import match_of
from ezsegway_core.model.options import SIGNALLING, Options
from ezsegway_core.pipeline.layout import MASK, RULE, SHAPES, STEP, WAYS, Account, Kind
from ezsegway_core.pipeline.program import Program
from ezsegway_core.pipeline.rule_table import RuleTable, pattern_of
from ezsegway_core.plan.install_updates import install_updates
from ezsegway_core.plan.pruning import prune
from ezsegway_core.planning.planner import plan_update
from ezsegway_core.protocol.messages import InstallUpdate, Step
from ezsegway_core.switch.capacity_account import CapacityAccount
from tests.pipeline.networks import on_pipelines

FIGURE = on_pipelines(example("figure1").topology)


def program_of(*steps, budgets=()):
    return Program("s2", InstallUpdate(1, 1, 1, steps, budgets), FIGURE, RuleTable())


def end_of_route(topology, switch, route):
    while route:
        route, port = divmod(route, 256)
        [switch] = [n for n in topology.neighbours[switch] if topology.port(switch, n) == port]
    return switch


def wait_graph(topology, installs):
    """What waits for what, as the messages for the switches say it."""
    graph, completing, listeners, told = nx.DiGraph(), {}, {}, {}
    for switch, order in installs.items():
        program = Program(switch, order, topology, RuleTable())
        steps = {number: STEP.unpack(body) for number, body in program.bodies().items()}
        for (number, step), part in zip(steps.items(), program.parts):
            node = completing[part.completes] = switch, number
            graph.add_node(node)
            graph.add_edges_from(
                (node, (switch, step[k])) for k in ("wakes", "wakes_too") if step[k]
            )
            if step["awaits"]:
                assert listeners.setdefault((switch, step["awaits"]), node) == node
            if step["tells"]:
                told[end_of_route(topology, switch, step["route"]), step["signal"]] = node
        assert all(graph.in_degree((switch, n)) == step["unmet"] for n, step in steps.items())
    assert told.keys() == listeners.keys()
    graph.add_edges_from((told[signal], listeners[signal]) for signal in told)
    return graph, completing


@pytest.mark.parametrize("signalling", SIGNALLING)
def test_every_wait_of_a_plan_survives_and_none_is_circular(signalling):
    checked = 0
    for seed in range(40):
        scenario = random_scenario(seed, slack=2, flows=12, weighted=0).wired()
        topology, options = on_pipelines(scenario.topology), Options(signalling=signalling)
        try:
            plan = plan_update(topology, scenario.current, scenario.target, options)
        except Refusal:
            continue
        graph, completing = wait_graph(topology, install_updates(plan, topology))
        assert nx.is_directed_acyclic_graph(graph)
        for operation in prune(plan).operations:
            earlier = nx.ancestors(graph, completing[operation.id])
            assert {completing[other] for other in operation.after} <= earlier
            checked += 1
    assert checked > 400


@pytest.mark.parametrize("seed", range(30))
def test_claims_in_the_order_of_rank_let_the_same_steps_go_as_the_ledger(seed):
    random = Random(seed)
    steps = [
        Step(number, reserve=(("s3", random.randint(1, 5)),), rank=random.randint(0, 3))
        for number in range(1, 9)
    ]
    budgets = (("s3", random.randint(-5, 10)),)
    claims = [part for part in program_of(*steps, budgets=budgets).parts if part.claim]
    assert all(later in earlier.wakes for earlier, later in zip(claims, claims[1:]))
    ledger, asked, granted, taken = CapacityAccount(budgets, steps), set(), set(), set()
    free = claims[0].fields["budget"]
    for step in random.sample(steps, len(steps)):
        released = random.randint(0, 6)
        ledger.ask(step)
        ledger.release((("s3", released),))
        asked.add(step.id)
        granted |= {each.id for each in ledger.grant()}
        free += released
        while claims and claims[0].fields["amount"] <= free:
            free -= claims[0].fields["amount"]
            taken.add(claims.pop(0).claim[0])
        assert taken & asked == granted


def test_any_one_of_several_signals_is_enough():
    parts = program_of(Step(1, any_of=(7, 8, 9))).parts
    listeners = [part for part in parts if "awaits" in part.fields]
    [either] = {woken for part in listeners for woken in part.wakes}
    assert (len(listeners), either.unmet, either.wakes[0].completes) == (3, 1, 1)


def test_capacity_is_given_back_and_told_only_after_the_rule_has_settled():
    entry = Entry(1, 1000, match_of(ipv4_dst="10.0.0.1"), (Bucket(2),))
    step = Step(1, entries=(entry,), settle_ms=3, release=(("s3", 5),), removing=("s3",))
    writing, settled = (part.fields for part in program_of(step).parts)
    assert writing["writes"] and not {"account", "tells"} & writing.keys()
    expected = {"delay_us": 3000, "account": Account.GIVE, "tells": Kind.REMOVING}
    assert expected.items() <= settled.items()


def test_too_many_steps_are_refused():
    with pytest.raises(Refusal, match="move fewer flows at once"):
        program_of(*(Step(number) for number in range(1, 4097)))


@pytest.mark.parametrize(
    "fields",
    [
        {"ipv4_dst": "10.0.0.0/8"},
        {"eth_type": 0x0800},
        {"in_port": 3, "ipv4_src": "192.0.2.1", "ip_dscp": 0, "ip_ecn": 2, "udp_dst": 0},
        {"ipv4_dst": ("10.0.0.1", "255.0.0.255"), "sctp_src": 9, "sctp_dst": 10},
    ],
)
def test_an_entry_reads_back_as_it_was_written(fields):
    entry = Entry(2**64 - 1, 31_000, match_of(**fields), (Bucket(255),))
    step = RuleTable().write(entry)
    body = MASK.pack(bits=step["mask"]) + bytes(MASK.size * (SHAPES - 1))
    body += step["rule"].to_bytes(RULE.size, "big") + bytes(RULE.size * (WAYS - 1))
    assert RuleTable().read_bucket(step["cell"] // WAYS, body) == [entry]


def test_a_full_bucket_refuses_until_a_rule_has_gone():
    matches = (match_of(ipv4_dst=f"10.0.{n // 256}.{n % 256}") for n in count())
    *keys, last = islice(((1000, m) for m in matches if pattern_of(m).bucket == 0), WAYS + 1)
    table = RuleTable()
    assert {table.place(key).cell for key in keys} == set(range(WAYS))
    with pytest.raises(Refusal, match="table is full"):
        table.place(last)
    table.forget([keys[3]])
    assert table.place(last).cell == 3
