"""Logs the quickest of several barrier round trips to each switch."""

import time

from local_agent import host


class Timing(host.App):
    OFP_VERSIONS = (host.ofproto.OFP_VERSION,)

    def __init__(self, *args, **named):
        super().__init__(*args, **named)
        self.asked, self.times = {}, {}

    @host.set_ev_cls(host.ofp_event.EventOFPStateChange, host.MAIN_DISPATCHER)
    def connected(self, event):
        self.times[event.datapath.id] = []
        self.ask(event.datapath)

    def ask(self, datapath):
        self.asked[datapath.id] = time.monotonic()
        datapath.send_barrier()

    @host.set_ev_cls(host.ofp_event.EventOFPBarrierReply, host.MAIN_DISPATCHER)
    def answered(self, event):
        datapath = event.msg.datapath
        times = self.times[datapath.id]
        times.append((time.monotonic() - self.asked[datapath.id]) * 1000)
        if len(times) < 8:
            self.ask(datapath)
        else:
            self.logger.info("%s: switch %d in %.1f ms", host.NAME, datapath.id, min(times))
