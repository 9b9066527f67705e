"""How long it takes to turn a rule into bytes: our encoder, and the framework's classes."""

from __future__ import annotations

import time
from collections.abc import Callable

from ezsegway_core.model.entries import COOKIE, Bucket, Entry
from ezsegway_core.model.match import match_fields, match_of
from local_agent import ryu_compat
from local_agent.openflow import packing
from local_agent.ryu_compat import ofproto, parser

RULES = 5_000
ROUNDS = 5
_DATAPATH = ryu_compat.load("ofproto.ofproto_protocol").ProtocolDesc(ofproto.OFP_VERSION)


def by_framework(xid: int, entry: Entry) -> bytes:
    output = parser.OFPActionOutput(entry.buckets[0].port, max_len=0)
    message = parser.OFPFlowMod(
        _DATAPATH,
        cookie=entry.cookie,
        priority=entry.priority,
        out_port=ofproto.OFPP_ANY,
        out_group=ofproto.OFPG_ANY,
        match=parser.OFPMatch(**match_fields(entry.match)),
        instructions=[parser.OFPInstructionActions(ofproto.OFPIT_APPLY_ACTIONS, [output])],
    )
    message.set_xid(xid)
    message.serialize()
    return bytes(message.buf)


def timed(encode: Callable[[int, Entry], bytes], entries: list[Entry]) -> tuple[float, list[bytes]]:
    started = time.process_time()
    messages = [encode(1, entry) for entry in entries]
    return (time.process_time() - started) * 1e6 / len(entries), messages


def main() -> None:
    ours, theirs = [], []
    for round in range(ROUNDS):  # new matches each time, so that no cache helps
        matches = [
            match_of(ipv4_src=f"10.0.0.{round}", ipv4_dst="10.1.0.0/16", udp_dst=port)
            for port in range(RULES)
        ]
        entries = [Entry(COOKIE, 1000, match, (Bucket(2),)) for match in matches]
        our_time, our_bytes = timed(packing.flow_mod, entries)
        their_time, their_bytes = timed(by_framework, entries)
        if our_bytes != their_bytes:
            raise SystemExit("the two encoders disagree")
        ours.append(our_time)
        theirs.append(their_time)
    print(f"CPU time for a flow-mod of five fields, best of {ROUNDS} rounds of {RULES}:")
    print(f"  local_agent.openflow.packing {min(ours):6.1f} us")
    print(f"  {ryu_compat.NAME:16} {min(theirs):6.1f} us")


if __name__ == "__main__":
    main()
