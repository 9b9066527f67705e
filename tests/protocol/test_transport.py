"""Exactly-once, authenticated delivery over a network that loses, repeats and reorders."""

from random import Random

import pytest

from ezsegway_core.protocol import delivery, transport
from ezsegway_core.protocol.datagram import Datagram, Fragment, seal
from ezsegway_core.protocol.messages import Envelope, GoodToMove
from ezsegway_core.protocol.transport import Delivered, Lost, Rejected, Transport
from tests.support.wire import KEY


def message(number, steps=1):
    return Envelope("b", GoodToMove(1, number, tuple(range(steps))))


class Pair:
    """Stations a and b, and every datagram that has passed between them."""

    def __init__(self, loss=0.0, seed=0, key=KEY):
        self.ends = {"a": Transport("a", 11, KEY), "b": Transport("b", 22, key)}
        self.ends["a"].introduce("b", ("b", 1), 10)
        self.loss, self.random, self.now = loss, Random(seed), 0.0
        self.recorded = []

    def send(self, *envelopes):
        for envelope in envelopes:
            self.ends["a"].send("b", envelope)
        return self.run()

    def run(self):
        """What b hears until all is quiet."""
        flying = []
        while flying or any(end.is_waiting_for("b") for end in self.ends.values()):
            self.now += 10
            for name, end in self.ends.items():
                sent = [(to, data, (name, 1)) for data, (to, _) in end.poll(self.now)]
                self.recorded += sent
                flying += sent
            self.random.shuffle(flying)
            arriving, flying = flying, [d for d in flying if self.random.random() < self.loss]
            for to, data, source in arriving:
                if self.random.random() >= self.loss:
                    self.ends[to].receive(data, source, self.now)
        return self.heard("b")

    def replay(self, recorded=None):
        for to, data, source in list(recorded or self.recorded):
            self.ends[to].receive(data, source, self.now)
        return self.heard("b")

    def heard(self, name, kind=Delivered):
        news = [item for item in self.ends[name].news if isinstance(item, kind)]
        self.ends[name].news = [item for item in self.ends[name].news if item not in news]
        return sorted(item.envelope for item in news) if kind is Delivered else news


@pytest.mark.parametrize("seed", range(10))
def test_each_message_arrives_once_despite_loss_repeats_and_reordering(seed):
    pair, messages = Pair(0.25, seed), [message(n, steps=3**n) for n in range(10)]
    assert pair.send(*messages) == messages
    assert max(len(data) for _, data, _ in pair.recorded) <= 1472  # one Ethernet frame


def test_a_message_larger_than_the_window_arrives():
    large = message(1, steps=150_000)
    pair = Pair()
    assert pair.send(large) == [large]
    assert pair.ends["a"].counts["datagrams"] > delivery.WINDOW


def test_a_peer_that_never_answers_is_reported():
    pair = Pair()
    pair.ends["b"].receive = lambda *_: None
    assert pair.send(message(1)) == []
    assert pair.heard("a", Lost) == [Lost("b", restarted=False)]
    assert pair.ends["a"].counts["datagrams"] == delivery.MAX_TRIES


def test_what_was_meant_for_a_peer_before_its_restart_is_given_up():
    pair = Pair()
    pair.send(message(1))
    pair.ends["b"] = Transport("b", 33, KEY)
    assert pair.send(message(2)) == []
    assert pair.heard("a", Lost) == [Lost("b", restarted=True)]
    assert pair.send(message(3)) == [message(3)]


@pytest.mark.parametrize("restarted", ["", "a", "b", "ab"])
def test_a_recording_does_nothing(restarted):
    pair = Pair()
    pair.send(message(1), message(2, steps=2_000))
    for name in restarted:
        pair.ends[name] = Transport(name, 33, KEY)
    pair.ends["a"].introduce("b", ("b", 1), 10)
    assert pair.replay() == []
    pair.send(message(3))
    pair.heard("a", Lost), pair.heard("b", Lost)
    assert pair.replay() == pair.heard("a", Lost) == pair.heard("b", Lost) == []
    assert pair.send(message(4)) == [message(4)]


def test_a_straggler_from_an_earlier_boot_does_not_shut_out_the_live_one():
    pair, earlier = Pair(), Transport("a", 10, KEY)
    earlier.introduce("b", ("b", 1), 10, boot=22)
    earlier.send("b", message(1))
    pair.send(message(2))
    pair.replay([("b", data, ("a", 1)) for data, _ in earlier.poll(0)])
    assert pair.send(message(3)) == [message(3)]


def test_a_wrong_key_gets_only_a_short_rejection():
    pair = Pair(key=b"another key")
    assert pair.send(message(1)) == []
    assert pair.ends["b"].rejected == {"wrong key": delivery.MAX_TRIES}
    sent, answers = ([data for to, data, _ in pair.recorded if to == end] for end in "ba")
    assert len(answers) == len(sent) and max(map(len, answers)) < min(map(len, sent))
    assert set(pair.heard("a", Rejected)) == {Rejected("b", "wrong key")}


def test_no_bit_of_a_datagram_can_be_changed():
    sender, receiver = Transport("a", 11, KEY), Transport("b", 22, KEY)
    sender.introduce("b", ("b", 1), 10, boot=22)
    sender.send("b", message(1))
    ((data, _),) = sender.poll(0)
    for bit in range(8 * len(data)):
        receiver.receive((int.from_bytes(data, "big") ^ 1 << bit).to_bytes(len(data), "big"), (), 0)
    assert (receiver.news, sum(receiver.rejected.values())) == ([], 8 * len(data))
    receiver.receive(data, ("a", 1), 0)
    assert receiver.news == [Delivered("a", message(1))]


def test_memory_of_boots_is_bounded_and_forgetting_allows_no_replay(monkeypatch):
    monkeypatch.setattr(transport, "MAX_BOOTS", 5)
    pair = Pair()
    for boot in range(100, 130):
        pair.ends["a"] = Transport("a", boot, KEY)
        pair.ends["a"].introduce("b", ("b", 1), 10)
        assert pair.send(message(boot)) or pair.send(message(boot))
        assert len(pair.ends["b"]._receivers) <= 5
    assert pair.replay() == []


def test_unfinished_messages_cannot_fill_the_memory(monkeypatch):
    monkeypatch.setattr(delivery, "MAX_BUFFERED", 10)
    receiver = Transport("b", 22, KEY)
    for number in range(0, 100, 2):
        datagram = Datagram("a", 11, "b", 22, 0, fragments=(Fragment(number, 0, 2, b"x"),))
        receiver.receive(seal(datagram, KEY), ("a", 1), 0)
    assert receiver.rejected == {"too much buffered": 40}
