"""At every base, our entries keep their order, and agents can tell the redirects."""

import pytest

from ezsegway_core.model import rules
from ezsegway_core.model.errors import InputError
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.formats.topology_format import read_topology, topology_json
from ezsegway_core.model.priorities import HIGHEST_BASE, LOWEST_BASE, Priorities
from ezsegway_core.model.scenario import read_scenario

LINKS = [{"a": "s", "b": "t", "capacity": 1}]


def ranks(priorities):
    flows = dict.fromkeys([rules.FLOW_PRIORITY, rules.FLOW_PRIORITY + priorities.highest_flow])
    prefixes = [rules.PREFIX_PRIORITY, rules.PREFIX_PRIORITY + 128]
    return [*prefixes, *flows, rules.TAG_PRIORITY]


def test_every_base_keeps_the_order_and_leaves_the_redirects_their_priorities():
    for base in range(LOWEST_BASE, HIGHEST_BASE + 1):
        priorities = Priorities(base)
        placed = [priorities.of_entry(rank) for rank in ranks(priorities)]
        assert [priorities.of_rule(priority) for priority in placed] == ranks(priorities)
        probe_path = priorities.of_entry(rules.PROBE_PATH_PRIORITY)
        assert placed == sorted(set(placed)) and placed[-1] < probe_path < 2**16
        assert placed[0] >= max(1, base - 900) and base <= placed[2] <= base + 2
        assert all(priorities.of_rule(each) is None for each in rules.REDIRECT_PRIORITIES)
        if base < 44_999:
            untagged, tagged = map(priorities.of_entry, sorted(rules.REDIRECT_PRIORITIES))
            assert {untagged, tagged} <= rules.REDIRECT_PRIORITIES
            assert placed[-2] < untagged < probe_path and placed[-1] < tagged


def test_the_default_base_changes_no_priority():
    priorities = Priorities(1000)
    for rank in (*ranks(priorities), *rules.TEMPORARY_PRIORITIES):
        assert priorities.of_entry(rank) == rank
    assert priorities.highest_flow == 30_000


def test_a_flow_whose_priority_does_not_fit_is_refused():
    def read(priority):
        flow = {"id": "red", "volume": 1, "path": ["s", "t"], "priority": priority}
        topology = {"links": LINKS, "base_priority": 40_000}
        return read_scenario({"topology": topology, "target": {"flows": [flow]}})

    read(4998)
    with pytest.raises(InputError, match=r"flows\[0\].priority.*base_priority 40000.*at most 4998"):
        read(4999)


def test_the_base_is_written_unless_it_is_the_default():
    raised = read_topology(Field({"links": LINKS, "base_priority": 40_000}))
    assert read_topology(Field(topology_json(raised))).base_priority == 40_000
    assert "base_priority" not in topology_json(read_topology(Field({"links": LINKS})))


@pytest.mark.parametrize("base", [LOWEST_BASE - 1, HIGHEST_BASE + 1, "high", 1000.5])
def test_a_bad_base_is_refused(base):
    with pytest.raises(InputError, match="base_priority"):
        read_topology(Field({"links": LINKS, "base_priority": base}))


def test_p4_switches_take_no_base():
    switches = {"s": {"pipeline": "192.0.2.1:1"}, "t": {"pipeline": "192.0.2.2:1"}}
    with pytest.raises(InputError, match=r"base_priority.*P4"):
        read_topology(Field({"links": LINKS, "switches": switches, "base_priority": 2000}))
