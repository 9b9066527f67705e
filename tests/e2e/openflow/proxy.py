"""Stands between Open vSwitch and the app, to count messages or to spoil replies."""

import struct
import threading
from contextlib import suppress

ERROR, FLOW_MOD, QUERY, REPLY = 1, 14, 18, 19
FLOWS, GROUPS, METERS, TABLE_FEATURES, PORTS = 1, 7, 10, 12, 13


def message(kind, xid, body):
    return struct.pack("!BBH4s", 4, kind, 8 + len(body), xid) + body


def is_about(data, kind, subject):
    return data[1] == kind and data[9] == subject


class Proxy:
    def __init__(self):
        self.to_switch = []
        self.spoil = lambda data: data
        """Gives what the app gets in place of a message from the switch."""

    def __call__(self, switch, app):
        self.app = app
        back = threading.Thread(target=_copy, args=(app, switch, self._note), daemon=True)
        back.start()
        _copy(switch, app, lambda data: self.spoil(data))

    def _note(self, data):
        self.to_switch.append(data)
        return data


def _copy(source, sink, change):
    with suppress(OSError), source.makefile("rb") as stream:
        while header := stream.read(8):
            sink.sendall(change(header + stream.read(int.from_bytes(header[2:4], "big") - 8)))
    with suppress(OSError):
        sink.shutdown(2)
