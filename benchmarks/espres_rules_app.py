"""The Ryu app with which benchmarks.espres times 10,000 rules, with the queue and without.

Every run begins with an empty table and with the rules built, and ends with the last barrier reply.
"""

from __future__ import annotations

import gc
import json
import time
from collections.abc import Callable
from typing import Any

import eventlet

from ezsegway_core.espres.commands import Command, CommandResult
from ezsegway_core.model.entries import COOKIE, Bucket, Entry
from ezsegway_core.model.match import match_fields, match_of
from ezsegway_core.protocol import events
from local_agent import ryu_compat
from local_agent.openflow import packing
from ryu_apps import espres_app

ryu_compat.app_manager.require_app("ryu_apps.espres_app")
of, parser = ryu_compat.ofproto, ryu_compat.parser

RULES = 10_000
REPEATS = 7
BARRIER_XID = 2**31


class Timer(ryu_compat.App):
    OFP_VERSIONS = (of.OFP_VERSION,)

    @ryu_compat.set_ev_cls(ryu_compat.ofp_event.EventOFPStateChange, ryu_compat.MAIN_DISPATCHER)
    def on_switch(self, event: Any) -> None:
        self.datapath, self.espres = event.datapath, espres_app.service()
        ryu_compat.hub.spawn(self.measure)

    @ryu_compat.set_ev_cls(ryu_compat.ofp_event.EventOFPBarrierReply, ryu_compat.MAIN_DISPATCHER)
    def on_barrier(self, event: Any) -> None:
        if event.msg.xid == BARRIER_XID:
            self.done.send()

    def measure(self) -> None:
        ways: dict[str, tuple[Callable[..., None], Callable[[], list[Any]]]] = {
            "entries, one barrier": (self.entries_at_once, self.entries),
            "entries, queue": (self.entries_queued, self.entries),
            "flow-mods, one barrier": (self.flow_mods_at_once, self.flow_mods),
            "flow-mods, queue": (self.flow_mods_queued, self.flow_mods),
        }
        times: dict[str, list[float]] = {name: [] for name in ways}
        for _ in range(REPEATS):
            for name, (send, build) in ways.items():
                self.empty()
                rules, self.done = build(), eventlet.Event()
                gc.collect()
                start = time.perf_counter()
                send(rules)
                self.done.wait()
                times[name].append(time.perf_counter() - start)
        print("RESULT", json.dumps(times), flush=True)

    def empty(self) -> None:
        any_rule = {"out_port": of.OFPP_ANY, "out_group": of.OFPG_ANY}
        delete = parser.OFPFlowMod(self.datapath, command=of.OFPFC_DELETE, **any_rule)
        self.espres.wait(self.espres.submit([espres_app.SubUpdate([delete])]))
        eventlet.sleep(0.3)  # the switch frees the rules in the background
        packing._match.cache_clear()

    def entries(self) -> list[Entry]:
        matches = (match_of(ipv4_dst=f"10.0.{n // 256}.{n % 256}") for n in range(RULES))
        return [Entry(COOKIE, 100, match, (Bucket(1),)) for match in matches]

    def flow_mods(self) -> list[Any]:
        output = [parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, [parser.OFPActionOutput(1)])]
        matches = (parser.OFPMatch(**match_fields(entry.match)) for entry in self.entries())
        return [
            parser.OFPFlowMod(self.datapath, priority=100, match=match, instructions=output)
            for match in matches
        ]

    def entries_at_once(self, entries: list[Entry]) -> None:
        [channel] = self.espres.runtime.channels.values()
        name = channel.switch
        channel.perform([events.Write(name, -n, entry) for n, entry in enumerate(entries)])
        self.datapath.send(packing.barrier(BARRIER_XID))

    def entries_queued(self, entries: list[Entry]) -> None:
        runtime = self.espres.runtime
        machine = runtime.station.machines.touch(str(self.datapath.id))

        def hear(outcome: CommandResult, _: float) -> None:
            if outcome.error:
                print("RESULT", json.dumps(outcome.error), flush=True)
            if outcome.command.entry is entries[-1]:
                self.done.send()

        machine.guest = hear
        for entry in entries:
            machine.queue.submit(Command(entry, None), 0)
        runtime.wake()

    def flow_mods_at_once(self, flow_mods: list[Any]) -> None:
        for flow_mod in flow_mods:
            self.datapath.send_msg(flow_mod)
        self.datapath.send(packing.barrier(BARRIER_XID))

    def flow_mods_queued(self, flow_mods: list[Any]) -> None:
        def on_done(update: espres_app.Update) -> None:
            if update.error:
                print("RESULT", json.dumps(update.error), flush=True)
            self.done.send()

        self.espres.submit([espres_app.SubUpdate(flow_mods)], "fifo", on_done=on_done)
