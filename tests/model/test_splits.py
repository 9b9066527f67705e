"""The buckets of a split, against a model of the table that Open vSwitch makes of them."""

from collections import Counter
from fractions import Fraction
from random import Random

import pytest

from ezsegway_core.model.entries import entry_of
from ezsegway_core.model.flows import Flow, Route
from ezsegway_core.model.rules import flow_rules
from ezsegway_core.model.scenario import read_scenario
from ezsegway_core.model.splits import SLOTS, bucket_weights, deal_slots, most_slots


def realised(buckets, slots_per_bucket):
    """Each path's share. Since release 3.5, the table has at least four slots for each bucket."""
    weights = [weight for _, weight in buckets]
    size = 16
    while size * min(weights) < sum(weights) or size < min(slots_per_bucket * len(weights), 256):
        size *= 2
    assert size <= 256, "it would fall back to a hash that does not follow the weights"
    won = [0] * len(weights)
    for _ in range(size):
        won[max(range(len(won)), key=lambda i: weights[i] / (2 * won[i] + 1))] += 1
    shares = Counter()
    for (path, _), count in zip(buckets, won):
        shares[path] += Fraction(count, size)
    return [shares[path] for path in sorted(shares)]


@pytest.mark.parametrize("slots_per_bucket", [0, 4])
def test_each_path_gets_the_slots_that_were_dealt_and_no_more_than_are_counted(slots_per_bucket):
    random = Random(0)
    for _ in range(200):
        largest = random.choice([3, 20, 1000, 10**15])
        weights = [random.randint(1, largest) for _ in range(random.choice([2, 2, 3, 5, 64]))]
        weights[0] = random.choice([weights[0], 1])
        slots = deal_slots(weights)
        assert all(0 < n <= most_slots(w, sum(weights)) for n, w in zip(slots, weights))
        wanted = [Fraction(count, SLOTS) for count in slots]
        assert realised(bucket_weights(weights), slots_per_bucket) == wanted


@pytest.mark.parametrize("weights", [[1, 1], [1, 3], [7, 9], [1, 1, 2], [1, 255]])
def test_weights_that_are_realised_exactly_stay(weights):
    assert bucket_weights(weights) == list(enumerate(weights))


def test_tags_do_not_change_how_weights_round():
    links = [{"a": a, "b": b, "capacity": 1} for a, b in ("sm", "ma", "mb", "mt", "at", "bt")]
    topology = (
        read_scenario({"topology": {"links": links}, "target": {"flows": []}}).wired().topology
    )
    routes = (Route(tuple("smbt"), 1, 7), Route(tuple("smt"), 1, 8), Route(tuple("smat"), 1, 9))
    flow = Flow("f", 1, routes, ())
    tagged = entry_of(flow_rules(flow)["s", 0], topology).buckets
    untagged = entry_of(flow_rules(flow.untagged())["m", 0], topology).buckets
    port_of = {tag: topology.port("m", path[2]) for path, _, tag in routes}
    assert [(port_of[b.tag], b.weight) for b in tagged] == [(b.port, b.weight) for b in untagged]
