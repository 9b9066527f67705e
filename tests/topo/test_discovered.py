import pytest

from ezsegway_core.model.errors import InputError
from ezsegway_core.model.network import Link, Switch, Topology
from topo.discovered import overlay


def network(*links, host_port=9, switches="abc"):
    return Topology(
        {name: Switch(name, ord(name), host_port) for name in switches},
        tuple(Link(a, b, 10, 1, a_port, b_port) for a, a_port, b, b_port in links),
    )


AB, BC = ("a", 1, "b", 1), ("b", 2, "c", 1)


def test_a_written_link_that_was_not_found_stays_and_its_ports_are_no_host_ports():
    warnings = []
    merged = overlay(network(AB, host_port=1), network(AB, BC, host_port=None), warnings.append)
    assert merged == network(AB, BC, host_port=None)
    assert warnings == ["the link b - c was not found, and is kept, since it may only be down"]


def test_a_link_goes_once_its_port_leads_elsewhere():
    rewired = ("a", 2, "c", 1)
    assert overlay(network(AB, rewired), network(AB, BC), print) == network(AB, rewired)


def test_a_link_with_no_ports_cannot_stay():
    assert overlay(network(AB), network(AB, ("b", None, "c", None)), print) == network(AB)


def test_a_switch_that_is_away_stays_with_its_links_only_if_asked():
    found, known = network(AB, switches="ab"), network(AB, BC)
    assert overlay(found, known, print, keep_switches=True) == known
    assert overlay(found, known, print) == found


def test_a_stranger_does_not_take_the_place_of_a_running_switch_by_its_name():
    stranger = Topology({"a": Switch("a", 1)}, ())
    with pytest.raises(InputError, match=r"0x1 calls itself 'a'"):
        overlay(stranger, network(AB), print, keep_switches=True)
