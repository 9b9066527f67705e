"""The ESPRES paper's two experiments: their inputs, what is measured, and bounds from HiGHS."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from math import ceil
from random import Random
from typing import NamedTuple

import highspy
import networkx as nx

from ezsegway_core.model.flows import Configuration, Flow, Path, Route
from ezsegway_core.model.network import Link, Switch, Topology
from ezsegway_core.model.rules import Change, configuration_rules
from ezsegway_core.model.scenario import Scenario
from topo.importers.catalog import catalog_topology

RULES_PER_SECOND = 40
JITTER = 0.25
AMPLE = 10**11
FIRST_MOVES = 8


class Write(NamedTuple):
    """A rule was written or removed, as seen at the switch. A flow has one rule there."""

    t_ms: float
    switch: str
    flow: str
    present: bool


def ibm(flows: int, seed: int) -> Scenario:
    """New flows between random switches, on paths of fewest hops. The ingress's rule goes last."""
    topology = catalog_topology("topozoo/Ibm", lambda _: None)
    links = tuple(replace(link, capacity=AMPLE) for link in topology.links)
    dice, graph = Random(seed), nx.Graph((link.a, link.b) for link in links)
    paths = [dice.choice(_paths(graph, *dice.sample(sorted(graph), 2))) for _ in range(flows)]
    switches = {name: Switch(name, settle_ms=0) for name in topology.switches}  # none lags
    return Scenario(Topology(switches, links), Configuration(), _carrying(paths)).wired()


def fat_tree(flows: int, seed: int) -> Scenario:
    """Four pods. Each flow between two edge switches moves to another of its shortest paths."""
    graph = nx.Graph()
    for pod, lower, upper in product(range(4), range(2), range(2)):
        graph.add_edge(f"edge{pod}{lower}", f"agg{pod}{upper}")
        graph.add_edge(f"agg{pod}{upper}", f"core{upper}{lower}")
    links = tuple(Link(a, b, AMPLE, 0.05) for a, b in graph.edges)
    topology = Topology({name: Switch(name) for name in graph}, links)
    dice, edges = Random(seed), [name for name in graph if name.startswith("edge")]
    moves = [dice.sample(_paths(graph, *dice.sample(edges, 2)), 2) for _ in range(flows)]
    return Scenario(topology, *map(_carrying, zip(*moves))).wired()


def _paths(graph: nx.Graph, source: str, destination: str) -> list[Path]:
    return sorted(map(tuple, nx.all_shortest_paths(graph, source, destination)))


def _carrying(paths: Iterable[Path]) -> Configuration:
    return Configuration.of(Flow(f"f{n}", 1000, (Route(path),)) for n, path in enumerate(paths))


def writes_of(trace: Iterable[Change]) -> list[Write]:
    return [Write(t_ms, rule.switch, rule.flow, bool(rule.branches)) for t_ms, rule in trace]


def spans_ms(writes: Iterable[Write]) -> list[tuple[float, float]]:
    """When each flow's first and last rule changed."""
    times = defaultdict(list)
    for write in writes:
        times[write.flow].append(write.t_ms)
    return [(min(each), max(each)) for each in times.values()]


def percentile(values: Sequence[float], share: float) -> float:
    return sorted(values)[ceil(share * len(values)) - 1]


def _table_sizes(scenario: Scenario) -> tuple[Counter[str], Counter[str]]:
    """At the start, and the larger of that and the end: what a table must hold in any case."""
    first, last = (
        Counter(rule.switch for rule in configuration_rules(side))
        for side in (scenario.current, scenario.target)
    )
    return first, first | last


def overhead(scenario: Scenario, writes: Iterable[Write]) -> tuple[float, int]:
    """The most that any table held beyond what it must, in percent and in rules."""
    level, needed = _table_sizes(scenario)
    peak = Counter(level)
    held = {(rule.switch, rule.flow) for rule in configuration_rules(scenario.current)}
    for _, switch, flow, present in writes:
        level[switch] += present - ((switch, flow) in held)
        (held.add if present else held.discard)((switch, flow))
        peak[switch] = max(peak[switch], level[switch])
    extra = peak - needed
    return max((100 * n / needed[s] for s, n in extra.items()), default=0), max(
        [0, *extra.values()]
    )


def _solver() -> highspy.Highs:
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("time_limit", 20.0)
    return solver


def soonest_ms(scenario: Scenario, share: float) -> float:
    """No schedule finishes this share of the new flows sooner, on switches of the mean speed.

    It picks the flows that leave the busiest switch the fewest rules, and ignores all delays.
    """
    solver, through = _solver(), defaultdict(list)
    rules = solver.addVariable()
    chosen = [solver.addBinary() for _ in scenario.target.flows]
    for flow, variable in zip(scenario.target.flows.values(), chosen):
        for switch in flow.switches:
            through[switch].append(variable)
    for variables in through.values():
        solver.addConstr(solver.qsum(variables) <= rules)
    solver.addConstr(solver.qsum(chosen) >= ceil(share * len(chosen)))
    solver.minimize(rules)
    return ceil(solver.getInfo().mip_dual_bound - 1e-6) * 1000 / RULES_PER_SECOND


def least_overhead(scenario: Scenario) -> float:
    """No order has less overhead, in percent: the best choice of the first few moves has this."""
    first, needed = _table_sizes(scenario)
    moves = Counter(
        (frozenset(new.switches - old.switches), frozenset(old.switches - new.switches))
        for old, new in zip(scenario.current.flows.values(), scenario.target.flows.values())
    )
    solver = _solver()
    percent = solver.addVariable()
    turns = [{move: solver.addBinary() for move in moves} for _ in range(FIRST_MOVES)]
    for move, count in moves.items():
        solver.addConstr(solver.qsum([turn[move] for turn in turns]) <= count)
    for number, turn in enumerate(turns):
        solver.addConstr(solver.qsum(list(turn.values())) == 1)
        for switch, size in needed.items():
            came = [x for t in turns[: number + 1] for m, x in t.items() if switch in m[0]]
            left = [-1 * x for t in turns[:number] for m, x in t.items() if switch in m[1]]
            extra = solver.qsum([*came, *left, -size / 100 * percent])
            solver.addConstr(extra <= size - first[switch])
    solver.minimize(percent)
    return max(0.0, solver.getInfo().mip_dual_bound)
