from types import SimpleNamespace

from local_agent.runtime.duplicate_dpids import REMEMBERED_MS, DuplicateDpids


def datapath(*addresses):
    ports = {n: SimpleNamespace(hw_addr=mac, name=b"br0") for n, mac in enumerate(addresses)}
    return SimpleNamespace(id=7, ports=ports, address=("192.0.2.1", 40000))


FIRST, SECOND = datapath("a", "b"), datapath("c")


def test_a_switch_may_call_again_before_its_old_connection_is_known_to_be_dead():
    duplicates = DuplicateDpids()
    assert duplicates.admits(datapath("b", "d"), FIRST, 0)
    assert duplicates.admits(datapath(), FIRST, 0)
    assert duplicates.current(0) == {}


def test_the_first_switch_keeps_its_id_through_a_short_absence():
    duplicates = DuplicateDpids()
    assert not duplicates.admits(SECOND, FIRST, 0)
    assert not duplicates.admits(SECOND, None, REMEMBERED_MS - 1)
    assert duplicates.admits(FIRST, None, REMEMBERED_MS - 1)
    assert "datapath id 0x7" in duplicates.current(REMEMBERED_MS - 1)[7]


def test_a_replacement_is_admitted_once_the_first_has_stayed_away():
    duplicates = DuplicateDpids()
    assert not duplicates.admits(SECOND, FIRST, 0)
    assert duplicates.admits(SECOND, None, REMEMBERED_MS)
    assert duplicates.current(REMEMBERED_MS) == {}
