"""Logs the quickest of several barrier round trips to each switch."""

import time

from local_agent import ryu_compat


class Timing(ryu_compat.App):
    OFP_VERSIONS = (ryu_compat.ofproto.OFP_VERSION,)

    def __init__(self, *args, **named):
        super().__init__(*args, **named)
        self.asked, self.times = {}, {}

    @ryu_compat.set_ev_cls(ryu_compat.ofp_event.EventOFPStateChange, ryu_compat.MAIN_DISPATCHER)
    def connected(self, event):
        self.times[event.datapath.id] = []
        self.ask(event.datapath)

    def ask(self, datapath):
        self.asked[datapath.id] = time.monotonic()
        datapath.send_barrier()

    @ryu_compat.set_ev_cls(ryu_compat.ofp_event.EventOFPBarrierReply, ryu_compat.MAIN_DISPATCHER)
    def answered(self, event):
        datapath = event.msg.datapath
        times = self.times[datapath.id]
        times.append((time.monotonic() - self.asked[datapath.id]) * 1000)
        if len(times) < 8:
            self.ask(datapath)
        else:
            self.logger.info("%s: switch %d in %.1f ms", ryu_compat.NAME, datapath.id, min(times))
