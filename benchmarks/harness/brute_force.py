"""Tries every order of a small update. It shares no code with the planner.

A flow is some equal pieces, each on one path: one piece, unless the flow may be split. A step moves
one piece to another path, or changes one flow's volume, or adds or removes one flow. With more
pieces it would find more, so for split flows it can refute "impossible", but not confirm it.
"""

from collections import Counter
from fractions import Fraction

import networkx as nx


class TooLarge(Exception):
    pass


def _links(path):
    return list(zip(path, path[1:]))


def _permitted_paths(scenario, flows):
    own = [flow.routes[0].path for flow in flows]
    if "per-packet" in scenario.options.guarantee:
        return sorted(set(own))
    links = scenario.topology.link if scenario.options.detours else _links(own[0]) + _links(own[-1])
    paths = nx.all_simple_paths(nx.DiGraph(list(links)), own[0][0], own[0][-1])
    return [
        tuple(path)
        for path in paths
        if any([s for s in path if s in f.waypoints] == list(f.waypoints) for f in flows)
    ]


def _entered(old, new, lossless):
    """The links that need room for a piece beside what it takes already."""
    if not lossless:
        return [link for link in _links(new) if link not in _links(old)]
    return [link for index, link in enumerate(_links(new)) if new[: index + 2] != old[: index + 2]]


def has_safe_order(scenario, pieces=2, most_states=20_000):
    """For flows on one path each. Raises TooLarge."""
    current, target = scenario.current.flows, scenario.target.flows
    capacity, lossless = scenario.topology.capacity, "lossless" in scenario.options.guarantee
    start, goal, paths, volumes = [], [], [], []
    for name in {**current, **target}:
        flows = [side[name] for side in (current, target) if name in side]
        count = pieces if scenario.options.splitting and all(f.splittable for f in flows) else 1
        ends = [
            (side[name].volume if name in side else 0, (flow.routes[0].path,) * count)
            for side, flow in ((current, flows[0]), (target, flows[-1]))
        ]
        start.append(ends[0])
        goal.append(ends[1])
        paths.append(_permitted_paths(scenario, flows))
        volumes.append({volume for volume, _ in ends})

    def following(state):
        load = Counter()
        for volume, taken in state:
            for link in (link for path in taken for link in _links(path)):
                load[link] += Fraction(volume, len(taken))
        for index, (volume, taken) in enumerate(state):
            uses = Counter(link for path in taken for link in _links(path))
            for other in volumes[index]:
                growth = Fraction(other - volume, len(taken))
                if all(load[link] + growth * n <= capacity[link] for link, n in uses.items()):
                    yield index, (other, taken)
            piece = Fraction(volume, len(taken))
            for place, old in enumerate(taken):
                for new in paths[index]:
                    if all(load[k] + piece <= capacity[k] for k in _entered(old, new, lossless)):
                        yield (
                            index,
                            (volume, tuple(sorted((*taken[:place], new, *taken[place + 1 :])))),
                        )

    seen, pending = {tuple(start)}, [tuple(start)]
    while pending and tuple(goal) not in seen:
        state = pending.pop()
        for index, changed in following(state):
            if (reached := (*state[:index], changed, *state[index + 1 :])) not in seen:
                seen.add(reached)
                pending.append(reached)
        if len(seen) > most_states:
            raise TooLarge
    return tuple(goal) in seen
