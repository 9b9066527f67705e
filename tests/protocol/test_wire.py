"""Agents and controllers are upgraded at different times, so these bytes must keep their meaning.

A change of a message adds fields at its end, raises MESSAGES_VERSION, and records a new file.
"""

from pathlib import Path

import pytest

from ezsegway_core.protocol import codec
from ezsegway_core.protocol.datagram import Datagram, Fragment, seal, unseal
from ezsegway_core.protocol.messages import Envelope
from ezsegway_core.protocol.validators import Malformed
from tests.support.wire import KEY, MESSAGES, MESSAGES_SINCE_2


def sealed(message):
    fragment = Fragment(8, 0, 1, codec.encode(Envelope("a", message)))
    return seal(Datagram("b", 22, "a", 11, 7, (5, 6), (fragment,), (33, 4)), KEY)


@pytest.mark.parametrize(
    ("version", "message"),
    [(1, message) for message in MESSAGES] + [(2, message) for message in MESSAGES_SINCE_2],
    ids=lambda value: str(value) if isinstance(value, int) else type(value).__name__,
)
def test_recorded_bytes_are_read_and_written_as_before(version, message):
    lines = Path(__file__).with_name(f"wire_version_{version}.txt").read_text().splitlines()
    recorded = dict(line.split() for line in lines)
    data = bytes.fromhex(recorded[type(message).__name__])
    to, decoded = codec.decode(unseal(data, KEY).fragments[0].data)
    assert (to, type(decoded), decoded) == ("a", type(message), message)
    assert sealed(message) == data


def test_every_type_of_message_is_recorded():
    assert list({type(m): None for m in MESSAGES + MESSAGES_SINCE_2}) == list(codec._FIELDS)


def test_another_version_is_turned_down():
    with pytest.raises(Malformed, match="not wire version"):
        unseal(b"ez\x02" + sealed(MESSAGES[0])[3:], KEY)
