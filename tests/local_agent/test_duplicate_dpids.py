from unittest.mock import Mock

import pytest

from local_agent.runtime import duplicate_dpids
from local_agent.runtime.duplicate_dpids import REMEMBERED_MS, DuplicateDpids
from local_agent.ryu_compat import hub, ofproto


def datapath(*addresses, local=None, answers=True):
    switch = Mock(id=7, address=("192.0.2.1", 40000), unreplied_echo_requests=[])
    numbered = {**dict(enumerate(addresses, 1)), **({ofproto.OFPP_LOCAL: local} if local else {})}
    switch.ports = {number: Mock(hw_addr=mac) for number, mac in numbered.items()}
    if answers:
        switch.send_msg = lambda _: switch.unreplied_echo_requests.clear()
    return switch


@pytest.fixture
def duplicates(monkeypatch):
    monkeypatch.setattr(duplicate_dpids, "ECHO_S", 0)
    monkeypatch.setattr(hub, "spawn", lambda function, *arguments: function(*arguments))
    return DuplicateDpids()


def test_a_switch_may_call_again_before_its_old_connection_is_known_to_be_dead(duplicates):
    assert duplicates.admits(datapath("b", "d"), datapath("a", "b"), 0)
    assert duplicates.admits(datapath(), datapath("a", "b"), 0)
    assert duplicates.current(0) == {}


def test_a_copied_bridge_address_does_not_make_two_switches_one(duplicates):
    assert not duplicates.admits(datapath("b", local="x"), datapath("a", local="x"), 0)


def test_a_living_switch_keeps_its_id_while_it_restarts(duplicates):
    first, second = datapath("a"), datapath("c")
    assert not duplicates.admits(second, first, 0)
    first.close.assert_not_called()
    assert not any(duplicates.admits(second, None, now) for now in range(0, 100_000, 8000))
    assert duplicates.admits(datapath("a"), None, 100_000)
    assert "datapath id 0x7" in duplicates.current(100_000)[7]


def test_a_dead_switch_makes_way_for_its_replacement(duplicates):
    first, second = datapath("a", answers=False), datapath("c")
    assert not duplicates.admits(second, first, 0)
    first.close.assert_called_once()
    assert not duplicates.admits(second, None, REMEMBERED_MS - 1)
    assert duplicates.admits(second, None, REMEMBERED_MS)
    assert duplicates.current(REMEMBERED_MS) == {}
