"""How deep the dependency forests are when a link of a Rocketfuel map fails.

This is the experiment of Mahajan and Wattenhofer's section 5. The baseline is their dependency
tree, in which a switch waits for all that change on its new path.
"""

from __future__ import annotations

import argparse
import time
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from random import Random

import networkx as nx

from ezsegway_core.model.errors import InputError
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.formats.prefix_format import shortest_next_hops
from ezsegway_core.model.network import Topology
from ezsegway_core.planning.destinations.addresses import outermost_destinations
from ezsegway_core.planning.destinations.forest import dependency_tree
from ezsegway_core.planning.planner import plan_update
from topo.files import load_topology


@dataclass
class Depths:
    """How many rules wait for a chain of each length."""

    forest: Counter[int] = field(default_factory=Counter)
    tree: Counter[int] = field(default_factory=Counter)
    several_parents: int = 0
    seconds: list[float] = field(default_factory=list)


def routing(topology: Topology) -> Configuration:
    """Each switch is the egress of one prefix."""
    prefixes = {
        f"10.{number // 256}.{number % 256}.0/24": shortest_next_hops(topology, name, {})
        for number, name in enumerate(topology.switches)
    }
    return Configuration({}, prefixes)


def tree_depths(topology: Topology, current: Configuration, target: Configuration) -> Counter[int]:
    depths: Counter[int] = Counter()
    for destination in outermost_destinations(current.prefixes, target.prefixes):
        parents = dependency_tree(topology, destination)
        for parent in parents.values():
            depth = 0
            while parent is not None:
                parent, depth = parents[parent], depth + 1
            depths[depth] += 1
    return depths


def fail_links(topology: Topology, trials: int, random: Random, totals: list[Depths]) -> None:
    """Spares the links that would cut the map in two: their loss only removes rules."""
    current = routing(topology)
    bridges = set(map(frozenset, nx.bridges(nx.Graph(list(topology.link)))))
    links = [link for link in topology.links if {link.a, link.b} not in bridges]
    for link in random.sample(links, min(trials, len(links))):
        failed = replace(topology, down_links=frozenset({(link.a, link.b), (link.b, link.a)}))
        target = routing(failed)
        started = time.process_time()
        plan = plan_update(failed, current, target)
        seconds = time.process_time() - started
        forest = plan.report.get("destinations", {}).get("rules_by_depth", [])
        tree = tree_depths(failed, current, target)
        for total in totals:
            total.forest.update(dict(enumerate(forest)))
            total.tree.update(tree)
            total.several_parents += sum(len(step.after) > 1 for step in plan.operations)
            total.seconds.append(seconds)


def row(name: str, switches: object, depths: Depths) -> str:
    rules = sum(depths.forest.values())

    def shares(counts: Counter[int]) -> str:
        within = (sum(counts[depth] for depth in range(most + 1)) for most in (0, 1, 3))
        percentages = " ".join(f"{count / max(rules, 1):6.1%}" for count in within)
        return f"{percentages} {max(counts, default=0):4}"

    return (
        f"{name:6} {switches:>8} {rules:6}   {shares(depths.forest)}   {shares(depths.tree)}"
        f"   {depths.several_parents:7} {max(depths.seconds, default=0):7.2f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("maps", type=Path, help="has a folder with weights.intra for each map")
    parser.add_argument("--trials", type=int, default=10, help="link failures for each map")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    folders = sorted(file.parent for file in arguments.maps.glob("*/weights.intra"))
    if not folders:
        parser.error(f"no folder in {arguments.maps} has a weights.intra")
    if arguments.trials < 1:
        parser.error("--trials must be at least 1")

    columns = f"{'0':>6} {'<=1':>6} {'<=3':>6} {'most':>4}"
    print(f"{'':25}{'depth in the forest':28}{'depth in the tree':28}several slowest")
    print(f"map    switches  rules   {columns}   {columns}   parents plan, s")
    overall = Depths()
    for folder in folders:
        try:
            topology = load_topology(folder, warn=lambda _: None)
        except InputError as error:
            parser.error(str(error))
        depths = Depths()
        fail_links(topology, arguments.trials, Random(arguments.seed), [depths, overall])
        print(row(folder.name, len(topology.switches), depths), flush=True)
    print(row("all", "", overall))
    print("The paper: about 50% at a depth of at most 1, and 90% at most 3.")


if __name__ == "__main__":
    main()
