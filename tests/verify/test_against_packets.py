"""The interval walk against single packets, on random traces.

Times and latencies are whole, so one packet in the middle of each millisecond sees everything.
"""

import random
from collections import Counter
from fractions import Fraction
from itertools import combinations

import pytest

from ezsegway_core.model.rules import configuration_rules
from ezsegway_core.verify import Replay, peak_loads, verify
from ezsegway_core.verify.forwarding import Verdict
from ezsegway_core.verify.in_flight import InFlight
from tests.verify.traces import admit, drop, flow, flows, network, put

SWITCHES = "abcde"
CURRENT = flows(flow("abcde", volume=1000))
TICKS = [tick + 0.5 for tick in range(-25, 45)]


def random_case(seed):
    rng = random.Random(seed)
    latencies = {a + b: rng.randint(0, 4) for a, b in combinations(SWITCHES, 2)}
    trace = []
    for t_ms in sorted(rng.choices(range(20), k=rng.randint(1, 10))):
        switch = rng.choice(SWITCHES)
        hops = {hop: rng.randint(1, 3) for hop in rng.sample(SWITCHES, rng.randint(1, 2))}
        version, copy = rng.choice([0, 0, 7]), rng.random() < 0.2
        if rng.random() < 0.15:
            trace.append(drop(t_ms, switch, version=version))
        elif switch == "a":
            trace.append(admit(t_ms, "a", hops, rng.randint(0, 2000), tag=version, copy=copy))
        else:
            trace.append(put(t_ms, switch, hops, version=version, copy=copy))
    return network(" ".join(latencies), **latencies), trace


def send_packet(topology, trace, sent_at, loads):
    """The verdicts of what enters at one moment. Adds to `loads`, by link and time."""
    verdicts = Counter()

    def rule_at(switch, version, now):
        rules = [*configuration_rules(CURRENT), *(rule for t_ms, rule in trace if t_ms <= now)]
        rules = [rule for rule in rules if (rule.switch, rule.tag) == (switch, version)]
        return rules[-1] if rules and rules[-1].branches else None

    def visit(path, version, now, share):
        rule = rule_at(path[-1], version, now)
        if path[-1] in path[:-1] or rule is None:
            verdicts[Verdict.LOOPED if path[-1] in path[:-1] else Verdict.NO_RULE, path, now] += (
                share
            )
            return
        for hop, weight, tag in rule.branches:
            slots = round(256 * weight / sum(b[1] for b in rule.branches))
            part = share * (1 if rule.copy else Fraction(slots, 256))
            if hop == path[-1]:
                verdicts[Verdict.DELIVERED, path, now] += part
            else:
                loads[(path[-1], hop), now] += part * ingress.volume
                visit((*path, hop), tag, now + topology.link[path[-1], hop].latency_ms, part)

    if ingress := rule_at("a", 0, sent_at):
        visit(("a",), 0, sent_at, 1)
    return verdicts


@pytest.mark.parametrize("first_seed", range(0, 200, 50))
def test_intervals_agree_with_packets(first_seed):
    seen = set()
    for seed in range(first_seed, first_seed + 50):
        topology, trace = random_case(seed)
        trains = list(InFlight(Replay(topology, CURRENT), trace).trains("f"))
        loads, verdicts = Counter(), set()
        for tick in TICKS:
            walked = Counter()
            for train in trains:
                if train.verdict is not Verdict.ARRIVED and train.start <= tick < train.end:
                    walked[train.verdict, train.path, tick + train.delay] += train.share
            assert walked == send_packet(topology, trace, tick, loads), (seed, tick)
            verdicts |= {verdict for verdict, _, _ in walked}

        peaks = Counter()
        for (hop, _), load in loads.items():
            peaks[hop] = max(peaks[hop], int(load))
        assert +Counter(peak_loads(topology, CURRENT, trace, in_flight=True)) == +peaks, seed

        reported = {violation.kind for violation in verify(topology, CURRENT, trace)}
        assert "loop" in reported or Verdict.LOOPED not in verdicts, seed
        assert "black-hole" in reported or Verdict.NO_RULE not in verdicts, seed
        seen |= verdicts
    assert seen == {Verdict.DELIVERED, Verdict.NO_RULE, Verdict.LOOPED}
