"""The baseline for the agent's memory: a Ryu app that speaks OpenFlow 1.3 and does nothing."""

from ryu.base.app_manager import RyuApp
from ryu.controller import ofp_event
from ryu.controller.handler import MAIN_DISPATCHER, set_ev_cls
from ryu.ofproto import ofproto_v1_3


class EmptyApp(RyuApp):
    OFP_VERSIONS = (ofproto_v1_3.OFP_VERSION,)

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)
    def ignore(self, event):
        """Ryu listens for switches only if some app wants their events."""
