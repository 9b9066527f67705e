from ezsegway_core.protocol.ledger import Ledger
from ezsegway_core.protocol.messages import Shortage, Step


def step(number, rank, **amounts):
    return Step(number, reserve=tuple(amounts.items()), rank=rank)


def test_an_exact_fit_is_granted_and_one_bit_more_waits_for_a_release():
    fits, over = step(1, 0, b=10), step(2, 0, c=11)
    ledger = Ledger((("b", 10), ("c", 10)), [fits, over])
    ledger.ask(fits), ledger.ask(over)
    assert ledger.grant() == [fits]
    assert ledger.shortages() == (Shortage(2, "c", 11, 10),)
    ledger.release((("c", 1),))
    assert (ledger.grant(), ledger.grant(), ledger.shortages()) == ([over], [], ())


def test_a_later_rank_goes_first_only_if_it_leaves_enough_for_the_earlier():
    urgent, small, large = step(1, 0, b=6), step(2, 1, b=4), step(3, 2, b=1)
    ledger = Ledger((("b", 10),), [large, small, urgent])
    ledger.ask(large), ledger.ask(small)
    assert ledger.grant() == [small]
    assert ledger.shortages() == (Shortage(3, "b", 1, 0),)
    ledger.ask(urgent)
    assert ledger.grant() == [urgent]


def test_a_step_takes_all_of_its_resources_or_none():
    both = step(1, 0, b=5, c=5)
    ledger = Ledger((("b", 5), ("c", 0)), [both])
    ledger.ask(both)
    assert ledger.grant() == []
    assert ledger.shortages() == (Shortage(1, "c", 5, 0),)
    ledger.release((("c", 5),))
    assert ledger.grant() == [both]
