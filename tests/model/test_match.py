from itertools import combinations, product
from random import Random

import pytest

from ezsegway_core.model.match import build_match, match_fields, match_of, overlapping_pairs

NAMES = ("eth_dst", "eth_src", "vlan_vid")


@pytest.mark.parametrize("seed", range(20))
def test_overlaps_are_those_that_some_packet_shows(seed):
    random = Random(seed)
    matches = []
    for _ in range(25):
        masks = {name: random.randrange(8) for name in random.sample(NAMES, random.randint(0, 3))}
        matches.append(build_match({n: (random.randrange(8) & m, m) for n, m in masks.items()}))
    expected = set()
    for values in product(range(8), repeat=len(NAMES)):
        packet = dict(zip(NAMES, values))
        hit = [i for i, m in enumerate(matches) if all(packet[n] & k == v for n, v, k in m)]
        expected.update(combinations(hit, 2))
    assert sorted(tuple(sorted(pair)) for pair in overlapping_pairs(matches)) == sorted(expected)


@pytest.mark.parametrize("written", ["10.1.2.3/8", "10.0.0.0/255.0.0.0", ("10.0.0.0", "255.0.0.0")])
def test_spellings_agree_and_prerequisites_are_added(written):
    fields = {"eth_type": 0x0800, "ipv4_dst": ("10.0.0.0", "255.0.0.0")}
    assert match_fields(match_of(ipv4_dst=written)) == fields


def test_round_trip():
    match = match_of(ipv6_dst="2001:db8::/32", udp_dst=53, eth_src="02-00-00-00-00-0A", vlan_vid=7)
    assert match_of(**match_fields(match)) == match


def test_contradictions_are_refused():
    with pytest.raises(ValueError, match="needs ip_proto"):
        match_of(eth_type=0x0800, tcp_dst=80, udp_dst=53)
