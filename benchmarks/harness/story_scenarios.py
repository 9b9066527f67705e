"""The network and the update that a fault story begins with."""

from dataclasses import replace

from benchmarks.harness.examples import example
from benchmarks.harness.random_updates import random_scenario
from benchmarks.harness.real_features import (
    with_circuits,
    with_parallel_links,
    with_protection,
    with_trees,
)
from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.options import IN_ORDER_METHODS, Options
from ezsegway_core.planning.planner import admit
from ezsegway_core.planning.problem import OtherActivity

EXAMPLES = ("figure2", "figure3", "figure3", "figure4c", "figure5", "destinations")
FAMILIES = PLAIN, REAL, PROTECTED, STRICT, BOTH = range(0, 500_000, 100_000)
"""The first seed of each kind of story. From REAL on they have parallel links and circuits, and
from PROTECTED on multicast. PROTECTED ones have protected flows, and links that flap or fail
together. STRICT ones have the lossless or the in-order guarantee. BOTH ones are both, and also
have cuts beside a silent agent."""


def is_protected(seed):
    return PROTECTED <= seed < STRICT or seed >= BOTH


def story_scenario(random, seed):
    per_packet = random.random() < 0.2
    options = Options(
        guarantee=("per-packet",) if per_packet else ("ez-segway",),
        reroute=not per_packet and random.random() < 0.5,
        detours=not per_packet,
        on_deadlock=random.choice(["refuse", "throttle"]),
        signalling=random.choice(["direct", "direct", "hop-by-hop"]),
        search_seconds=2,
    )
    slack, is_real = random.choice([0, 2, 10]), seed >= REAL
    weighted = 0.2
    if seed >= STRICT:
        guarantee, method = random.choice(["lossless", "in-order"]), random.choice(IN_ORDER_METHODS)
        options = replace(options, guarantee=(guarantee,), in_order_method=method, reroute=False)
        options = replace(options, in_order_limit=10**9, search_seconds=0.2)
        weighted *= guarantee == "lossless"
    scenario = random_scenario(seed, slack, weighted=weighted, splittable=0.8, options=options)
    if seed >= PROTECTED:
        scenario = with_trees(scenario, seed)
    if (
        random.random() < 0.2 and seed < STRICT
    ):  # random updates seldom deadlock, and have no prefixes
        scenario = example(random.choice(EXAMPLES))
        if scenario.target.prefixes:
            return (with_parallel_links(scenario, seed) if is_real else scenario).wired()
        options = replace(options, splitting=random.random() < 0.5, detours=False)
    if is_real:
        scenario = with_parallel_links(scenario, seed)
        scenario = with_circuits(scenario, seed) if seed % 2 else scenario
    if is_protected(seed):
        scenario = with_protection(scenario, seed)
    scenario = replace(scenario, options=options).wired()
    try:
        problem = admit(
            scenario.topology,
            scenario.current,
            scenario.target,
            options,
            OtherActivity(),
            from_file=True,
        )
    except (InputError, Refusal):  # the network must still begin with the tags that it needs
        sides = scenario.current, scenario.current
        at_rest = admit(scenario.topology, *sides, Options(), OtherActivity(), from_file=True)
        return replace(scenario, current=at_rest.current)
    return replace(scenario, current=problem.current, target=problem.target)
