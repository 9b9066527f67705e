"""Seeded random updates of overlapping prefixes, and hostile ways to run their plans."""

from dataclasses import replace
from itertools import combinations
from random import Random

from benchmarks.harness.random_updates import random_topology
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.network import Link, Switch, Topology
from ezsegway_core.model.rules import Change
from ezsegway_core.model.scenario import Scenario

PREFIX = "10.0.0.0/8"

# Each prefix with the one that covers it. 10.0.0.0/22 has no address of its own if its parts exist.
NESTED = {
    "0.0.0.0/0": None,
    "10.0.0.0/22": "0.0.0.0/0",
    "10.0.0.0/23": "10.0.0.0/22",
    "10.0.2.0/23": "10.0.0.0/22",
    "10.0.2.0/24": "10.0.2.0/23",
    "10.0.2.7/32": "10.0.2.0/24",
    "::/0": None,
    "2001:db8::/32": "::/0",
    "2001:db8:1::/48": "2001:db8::/32",
    "2001:db9::/32": "::/0",
}


def lettered_network(old, new):
    """Next hops are written as pairs of letters. Switch d delivers."""
    tables = [{"d": "d", **dict(map(tuple, side.split()))} for side in (old, new)]
    pairs = {tuple(sorted(hop)) for table in tables for hop in table.items() if len(set(hop)) > 1}
    topology = Topology(
        {
            name: Switch(name, settle_ms=10)
            for name in sorted({name for pair in pairs for name in pair})
        },
        tuple(Link(a, b, 10**9, latency_ms=5) for a, b in sorted(pairs)),
    )
    return topology, *(Configuration({}, {PREFIX: table}) for table in tables)


def random_tree(random, topology, egress, like=(), partial=False):
    """Next hops that deliver at `egress`. They are mostly `like` others, and make long branches."""
    hops = {egress: egress}
    while len(hops) < len(topology.switches) and not (partial and random.random() < 0.2):
        links = [(s, hop) for hop in hops for s in topology.neighbours[hop] if s not in hops]
        same = [link for link in links if link in like]
        switch, hop = random.choice(same if same and random.random() < 0.9 else links[-2:])
        hops[switch] = hop
    return hops


def random_prefixes(random, topology):
    prefixes, effective = {}, {None: {}}
    for prefix, outer in NESTED.items():
        inherited = effective[prefix] = effective[outer]
        if random.random() < 0.7:
            egress = random.choice(sorted(topology.switches))
            partial = not inherited and random.random() < 0.4
            tree = random_tree(random, topology, egress, inherited.items(), partial)
            effective[prefix] = tree
            prefixes[prefix] = {
                s: hop
                for s, hop in tree.items()
                if inherited.get(s) != hop or random.random() < 0.1
            }
    return {prefix: hops for prefix, hops in prefixes.items() if hops}


def tight_topology(random, size):
    """With no queues, a drain is exactly what the verifier's packets take, and has no slack."""
    topology = random_topology(random, random.randint(3, size))
    return replace(topology, links=tuple(replace(link, queue_ms=0) for link in topology.links))


def overlapping_scenario(seed, size=7):
    random = Random(seed)
    topology = tight_topology(random, size)
    current, target = (Configuration({}, random_prefixes(random, topology)) for _ in "12")
    return Scenario(topology, current, target)


def circular_scenario(seed):
    """As in the paper's Figure 3: a short prefix goes in a circle, and longer ones leave it.

    Now and then some switches have no rule at all, before or after.
    """
    random = Random(seed)
    names = [f"s{number}" for number in range(random.randint(4, 7))]
    links = (
        Link(a, b, 10**9, random.choice([1, 20]), queue_ms=0) for a, b in combinations(names, 2)
    )
    topology = Topology({name: Switch(name) for name in names}, tuple(links))

    inner = ["10.0.0.0/23", "10.0.2.0/24", "10.0.3.0/24", "10.0.0.0/25", "10.0.0.8/32"]
    egresses = {prefix: random.choice(names) for prefix in inner[: random.randint(3, 5)]}

    def configuration():
        ring = [name for name in names if name in egresses.values() or random.random() < 0.7]
        random.shuffle(ring)
        prefixes = {prefix: {egress: egress} for prefix, egress in egresses.items()}
        return Configuration({}, {"10.0.0.0/22": dict(zip(ring, ring[1:] + ring[:1])), **prefixes})

    return Scenario(topology, configuration(), configuration())


def one_prefix_scenario(seed, size=9):
    random = Random(seed)
    topology = tight_topology(random, size)
    trees = [random_tree(random, topology, "s0") for _ in "12"]
    return Scenario(topology, *(Configuration({}, {PREFIX: tree}) for tree in trees))


def hostile_trace(plan, random, topology):
    """Signals take no time, and each write anything from no time to far longer than a drain.

    Nothing waits for a cleanup to settle, so that takes effect late: by the switch's next write.
    """
    done, trace = {}, []
    for step in plan.operations:
        waits = [done[other] for other in step.after]
        waits.append(min((done[other] for other in step.any_of), default=0))
        done[step.id] = max(waits) + step.delay_ms + random.choice([1e-3, 1e-3, 1e-3, 3, 500])
    next_write = {}
    for step in sorted(plan.operations, key=lambda step: -done[step.id]):
        if step.rule:
            unsettled = step.cleanup and not step.rule.branches
            t_ms = done[step.id] + unsettled * topology.switches[step.switch].settle_ms
            next_write[step.switch] = t_ms = min(t_ms, next_write.get(step.switch, t_ms))
            trace.insert(0, Change(t_ms, step.rule))
    return sorted(trace, key=lambda change: change.t_ms)


def prefixes_after(prefixes, trace):
    tables = {prefix: dict(hops) for prefix, hops in prefixes.items()}
    for _, rule in trace:
        if rule.branches:
            tables.setdefault(rule.flow, {})[rule.switch] = rule.branches[0].hop
        else:
            del tables[rule.flow][rule.switch]
    return {prefix: hops for prefix, hops in tables.items() if hops}
