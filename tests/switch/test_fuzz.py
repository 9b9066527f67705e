"""No datagram makes a station raise, even one from a holder of the key."""

from contextlib import suppress
from math import inf, nan
from random import Random

import pytest

from benchmarks.harness.audit import untruths
from benchmarks.harness.rig import Rig, scenario
from ezsegway_core.protocol import codec, datagram
from ezsegway_core.protocol import messages as m
from ezsegway_core.protocol.events import DatagramReceived
from ezsegway_core.protocol.validators import Malformed
from ezsegway_core.sim import simulation
from tests.support.wire import MESSAGES, MESSAGES_SINCE_2

MOVE = scenario({"red": "abd"}, {"red": "acd"}, links=["ab", "bd", "ac", "cd"])
ODD = {
    int: [0, 1, 2, 3, 5, -1, 4095, 2**16, 2**63, 2**64 - 1, -(2**63), 2**127],
    float: [0.0, -1.0, 1e-300, 1e14, inf, nan],
    str: ["", "a", "b", "d", "\0", "vlan_vid", "ipv4_dst", "eth_type", "é" * 50],
    bytes: [b"", b"\xc1"],
    bool: [False, True],
    type(None): [None],
    tuple: [(), ((),), (0,)],
}


def mutated(random, value):
    """Mostly keeps the type of what it changes, to get past the check of shapes."""
    if isinstance(value, tuple) and value and random.random() < 0.9:
        items, place = list(value), random.randrange(len(value))
        choices = [[mutated(random, items[place])], [items[place]] * 2, []]
        items[place : place + 1] = random.choices(choices, [12, 1, 1])[0]
        return tuple(items)
    keeps_type = type(value) in ODD and random.random() < 0.9
    return random.choice(ODD[type(value) if keeps_type else random.choice(list(ODD))])


def garbled(random, data):
    start = random.randrange(len(data))
    return (
        data[:start] + random.randbytes(random.randrange(4)) + data[start + random.randrange(4) :]
    )


def authentic(station, number, body):
    fragments = (datagram.Fragment(number, 0, 1, body),)
    return datagram.Datagram(
        "d", 99, station.transport.name, station.transport.boot, 0, (), fragments
    )


@pytest.mark.parametrize("seed", range(4))
def test_garbled_datagrams_do_not_disturb_an_update(seed):
    random, rig = Random(seed), Rig(MOVE)
    update, process = rig.start(), rig.agents["a"]
    for number in range(1_000):
        body = codec.encode(m.Envelope("a", random.choice(MESSAGES)))
        sealed = datagram.seal(authentic(process.station, number, body), b"not the key")
        data = random.choice([garbled(random, sealed), random.randbytes(random.randrange(40))])
        process.handle(DatagramReceived(data, ("d", 1)))
    assert sum(process.station.transport.rejected.values()) == 1_000
    assert (rig.outcome(update).status, update.attempts) == ("completed", 1)


def test_any_bytes_decode_or_are_malformed():
    random, decoded = Random(0), 0
    bombs = [b"\x91" * 100_000, b"\xdd\xff\xff\xff\xff", b"\x81\x90\x00", b"\xd6\xff\0\0\0\0"]
    samples = [codec.encode(m.Envelope("a", message)) for message in MESSAGES]
    for data in [*bombs, *(garbled(random, random.choice(samples)) for _ in range(10_000))]:
        try:
            decoded += bool(codec.decode(data))
        except Malformed:
            continue
    assert 0 < decoded < 10_000


@pytest.mark.parametrize("seed", range(30))
def test_tables_full_of_nonsense_are_put_right_or_reported(seed):
    random, rig = Random(seed), Rig(MOVE)
    update = rig.start(guarantee=("per-packet",))
    rig.until_rule_at("a")
    for switch in rig.switches.values():
        for entry in list(switch.table.values()):
            fields = codec.unpack(codec.pack(m.TableDump(1, 1, "a", 1, (entry,))))
            fields = (*fields[:4], mutated(random, fields[4]))
            with suppress(Malformed):
                _, dump = codec.decode(codec.pack((6, "", fields)))
                switch.table.update({odd.key: odd for odd in dump.entries})
    rig.controller.cancel(update, rig.clock.now)
    rig.wait(35_000)  # a rule under another cookie counts as unknown until the next check
    assert rig.run_until_quiet(60_000)
    assert untruths(rig) == [] and "red" in rig.controller.state.installed.flows


@pytest.mark.parametrize("seed", range(40))
def test_authentic_nonsense_raises_nothing(seed):
    random, rig = Random(seed), Rig(MOVE, agents="abd")
    for switch in rig.switches.values():
        switch._on_effect = lambda write: None  # the recorder knows only the plans that were made
    rig.start()
    for number in range(100):
        process, to = random.choice(
            [(rig.agents["a"], "a"), (rig.global_app, m.CONTROLLER), (rig.global_app, "c")]
        )
        message = random.choice(
            [each for each in MESSAGES + MESSAGES_SINCE_2 if not isinstance(each, m.Fenced)]
        )
        if hasattr(message, "run"):
            message = message._replace(run=rig.controller.dispatcher._last_run + (to != ""))
        fields = codec.unpack(codec.encode(m.Envelope(to, message)))
        for _ in range(random.randint(0, 3)):
            fields = (*fields[:2], mutated(random, fields[2]))
        outer = authentic(process.station, number, codec.pack(fields))
        outer = mutated(random, outer) if random.random() < 0.2 else outer
        process.handle(DatagramReceived(datagram.seal(outer, simulation._KEY), ("d", 1)))
        rig.wait(random.choice([0, 5]))
        for update in rig.controller.state.updates.values():
            rig.controller.progress(update), rig.controller.timeline(update)
    assert rig.agents["a"].station.transport.rejected
