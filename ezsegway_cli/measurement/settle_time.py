"""How long after a barrier reply a switch still obeys the previous rule.

One rule of our own sends probes back out of the port that they came in by, with a stamp in their
source address. A trial replaces that rule as an agent would, by an add with a new stamp and a
barrier, while a probe goes out each millisecond. The lag runs from the barrier's reply to the
arrival of the first probe after the last one with the old stamp. Both ends are taken on the safe
side, so it is an upper bound even if this process has to wait for the CPU.

The probes come through a real port, so they meet the switch's caches as traffic does. Each trial
sends them from another address, which Open vSwitch caches apart. It revalidates its cache entry by
entry, so the trials sample both the early and the late ones.
"""

from __future__ import annotations

import os
import select
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from math import ceil, inf
from typing import Any, NamedTuple

from ezsegway_cli.measurement.connection import DATAPATH, Connection
from ezsegway_cli.measurement.probe_port import ETHER_TYPE, ProbePort, random_address
from ezsegway_core.model.errors import Refusal
from ezsegway_core.model.update_status import UpdateStatus
from local_agent.ryu_compat import ofproto as of
from local_agent.ryu_compat import parser

PROBE_INTERVAL_S = 0.001
WATCH_S = 0.05
"""How long probes flow before a change, to be cached, and after it, to show any relapse."""
LONGEST_LAG_S = 5.0
RULE_TIMEOUT_S = 15
"""Each trial renews it. It takes the rule away if this process is killed."""
MARGIN = 2

_SEARCH_INTERVAL_S = 0.25  # few probes, until it is known that they meet our rule
_COOKIE = 0xE5E7 << 48  # not an agent's, or the global app would take the rule for drift
_ALL_BITS = 2**64 - 1
_PRIORITY = 0xFFFF
_MULTIPART_HEADER_BYTES = 8


class Measurement(NamedTuple):
    lags_ms: list[float]
    probes_sent: int
    probes_lost: int

    @property
    def settle_ms(self) -> int:
        """The worst lag with the margin, rounded up to 10 ms."""
        return 10 * max(1, ceil(MARGIN * max(self.lags_ms) / 10))


class _Arrival(NamedTuple):
    number: int
    stamp: bytes
    at: float


def measure(
    switch: Connection, probes: ProbePort, port: int, trials: int, note: Callable[[str], None]
) -> Measurement:
    rule = _Rule(switch, port, probes.address)
    with rule.installed(note):
        prober = _Prober(switch, probes)
        if not prober.run(lambda: bool(prober.arrivals), _SEARCH_INTERVAL_S):
            raise Refusal(
                f"no probe came back; is {probes.interface} joined to port {port} of the switch "
                f"with datapath id {switch.dpid:#x}, and is that port up?",
                UpdateStatus.FAILED,
            )
        lags_ms, sent, lost = [], 0, 0
        for _ in range(trials):
            first = probes.sent
            lags_ms.append(_trial(rule, prober))
            # Probes beyond the last that came back may still be on their way.
            numbers = {arrival.number for arrival in prober.arrivals if arrival.number >= first}
            sent += probes.sent - first
            lost += max(numbers) + 1 - first - len(numbers)
    return Measurement(lags_ms, sent, lost)


def _trial(rule: _Rule, prober: _Prober) -> float:
    prober.source, prober.arrivals = random_address(), []
    first, warm_at = prober.probes.sent, time.monotonic() + WATCH_S

    def is_cached() -> bool:
        is_back = bool(prober.arrivals) and prober.arrivals[-1].number >= first
        return is_back and time.monotonic() >= warm_at

    if not prober.run(is_cached):
        raise Refusal("the probes have stopped coming back", UpdateStatus.FAILED)
    old = rule.stamp
    barrier = rule.replace()

    def obeyed_at() -> float:
        at = inf
        for arrival in reversed(prober.arrivals):
            if arrival.stamp == old:
                break
            at = arrival.at
        return at

    def is_over() -> bool:
        return max(obeyed_at(), prober.replied_at.get(barrier, inf)) + WATCH_S <= time.monotonic()

    if not prober.run(is_over):
        what = "obeyed a changed rule" if barrier in prober.replied_at else "answered a barrier"
        raise Refusal(f"the switch has not {what} within {LONGEST_LAG_S:g} s", UpdateStatus.FAILED)
    return 1000 * max(0.0, obeyed_at() - prober.replied_at[barrier])


class _Prober:
    """Sends probes at a steady pace, and notes when they and the switch's replies arrive."""

    def __init__(self, switch: Connection, probes: ProbePort) -> None:
        self.probes = probes
        self.source = random_address()
        self.arrivals: list[_Arrival] = []
        self.replied_at: dict[int, float] = {}
        """The earliest that each reply can have come: our look before the one that found it."""
        self._switch = switch
        self._looked_at = time.monotonic()

    def run(self, is_done: Callable[[], bool], interval_s: float = PROBE_INTERVAL_S) -> bool:
        """False if it has waited in vain."""
        send_at = time.monotonic()
        give_up_at = send_at + LONGEST_LAG_S
        while not is_done():
            now = time.monotonic()
            if now >= give_up_at:
                return False
            if now >= send_at:
                self.probes.send(self.source)
                send_at = now + interval_s
            sockets = [self._switch.socket, self.probes.socket]
            if self._switch.socket in select.select(sockets, [], [], send_at - now)[0]:
                self.replied_at.update(dict.fromkeys(self._switch.receive(), self._looked_at))
            self._looked_at = now
            for number, stamp in self.probes.receive():
                if stamp != self.source:  # without a stamp it has not met our rule
                    self.arrivals.append(_Arrival(number, stamp, time.monotonic()))
        return True


class _Rule:
    """Only our probes match it: they alone have this random destination."""

    def __init__(self, switch: Connection, port: int, address: bytes) -> None:
        self.stamp = b""
        self._switch = switch
        self._cookie = _COOKIE | int.from_bytes(os.urandom(6), "big")
        self._match = parser.OFPMatch(
            in_port=port, eth_dst=address.hex(":"), eth_type=ETHER_TYPE, vlan_vid=of.OFPVID_NONE
        )

    @contextmanager
    def installed(self, note: Callable[[str], None]) -> Iterator[None]:
        try:
            self.replace()
            self._wait_until_listed(True)
            yield
        finally:
            try:
                self._change(of.OFPFC_DELETE_STRICT, cookie_mask=_ALL_BITS)
                self._wait_until_listed(False)
            except (Refusal, OSError):
                note(f"If the switch still has our rule, it drops it within {RULE_TIMEOUT_S} s.")

    def replace(self) -> int:
        """Gives it a new stamp, and returns the xid of the barrier."""
        self.stamp = random_address()
        actions = [
            parser.OFPActionSetField(eth_src=self.stamp.hex(":")),
            parser.OFPActionOutput(of.OFPP_IN_PORT),
        ]
        instructions = [parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, actions)]
        return self._change(of.OFPFC_ADD, hard_timeout=RULE_TIMEOUT_S, instructions=instructions)

    def _change(self, command: int, **fields: Any) -> int:
        self._switch.send(
            parser.OFPFlowMod(
                DATAPATH,
                self._cookie,
                command=command,
                priority=_PRIORITY,
                out_port=of.OFPP_ANY,
                out_group=of.OFPG_ANY,
                match=self._match,
                **fields,
            )
        )
        return self._switch.send(parser.OFPBarrierRequest(DATAPATH))

    def _wait_until_listed(self, wanted: bool) -> None:
        """The barrier is the very thing that is in doubt, so this reads the table."""
        give_up_at = time.monotonic() + LONGEST_LAG_S
        while True:
            query = parser.OFPFlowStatsRequest(
                DATAPATH, table_id=0, cookie=self._cookie, cookie_mask=_ALL_BITS, match=self._match
            )
            is_listed = len(self._switch.ask(query)) > _MULTIPART_HEADER_BYTES
            self._switch.ask(parser.OFPBarrierRequest(DATAPATH))
            if is_listed == wanted:
                return
            if time.monotonic() >= give_up_at:
                raise Refusal(
                    "the switch has confirmed our rule, but does not list it", UpdateStatus.FAILED
                )
            time.sleep(WATCH_S)
