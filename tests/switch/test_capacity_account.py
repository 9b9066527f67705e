from ezsegway_core.protocol.messages import Shortage, Step
from ezsegway_core.switch.capacity_account import CapacityAccount


def step(number, rank, **amounts):
    return Step(number, reserve=tuple(amounts.items()), rank=rank)


def test_an_exact_fit_is_granted_and_one_bit_more_waits_for_a_release():
    fits, over = step(1, 0, b=10), step(2, 0, c=11)
    account = CapacityAccount((("b", 10), ("c", 10)), [fits, over])
    account.ask(fits), account.ask(over)
    assert account.grant() == [fits]
    assert account.shortages() == (Shortage(2, "c", 11, 10),)
    account.release((("c", 1),))
    assert (account.grant(), account.grant(), account.shortages()) == ([over], [], ())


def test_a_later_rank_goes_first_only_if_it_leaves_enough_for_the_earlier():
    urgent, small, large = step(1, 0, b=6), step(2, 1, b=4), step(3, 2, b=1)
    account = CapacityAccount((("b", 10),), [large, small, urgent])
    account.ask(large), account.ask(small)
    assert account.grant() == [small]
    assert account.shortages() == (Shortage(3, "b", 1, 0),)
    account.ask(urgent)
    assert account.grant() == [urgent]


def test_a_step_takes_all_of_its_resources_or_none():
    both = step(1, 0, b=5, c=5)
    account = CapacityAccount((("b", 5), ("c", 0)), [both])
    account.ask(both)
    assert account.grant() == []
    assert account.shortages() == (Shortage(1, "c", 5, 0),)
    account.release((("c", 5),))
    assert account.grant() == [both]
