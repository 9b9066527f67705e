"""Runs beside an agent, and logs what each of its turns did and cost when it is told to end."""

import json
import time

from ezsegway_core.protocol.events import DatagramReceived, SendDatagram, Write
from ezsegway_core.switch.station import AgentStation
from local_agent import ryu_compat
from local_agent.runtime.event_loop import Runtime

turns = []
"""CPU ms since the turn before, datagrams received and sent, and rules written."""
_counts = [0, 0]
_handle, _poll, _turn = AgentStation.handle, AgentStation.poll, Runtime._turn
_cpu_s = [time.process_time()]


def handle(station, event, now):
    _counts[0] += type(event) is DatagramReceived
    _handle(station, event, now)


def poll(station, now):
    actions = _poll(station, now)
    kinds = list(map(type, actions))
    _counts[0] += kinds.count(SendDatagram)
    _counts[1] += kinds.count(Write)
    return actions


def turn(runtime):
    _turn(runtime)
    before, _cpu_s[0] = _cpu_s[0], time.process_time()
    turns.append((1000 * (_cpu_s[0] - before), *_counts))
    _counts[:] = 0, 0


AgentStation.handle, AgentStation.poll, Runtime._turn = handle, poll, turn


class Turns(ryu_compat.App):
    def close(self):
        print("TURNS", json.dumps(turns), flush=True)
