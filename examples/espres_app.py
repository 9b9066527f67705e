"""A Ryu app that uses ESPRES alone: `ryu-manager examples/espres_app.py`.

It joins ports 1 and 2 of each switch that connects. The rules that drop Telnet must be in
before the rules that forward, or some Telnet would slip through in between.
"""

from local_agent import host  # Ryu or os-ken, whichever runs this app
from ryu_apps import espres_app
from ryu_apps.espres_app import After, SubUpdate

host.app_manager.require_app("ryu_apps.espres_app")
of, parser = host.ofproto, host.parser


class GuardedWire(host.App):
    OFP_VERSIONS = (of.OFP_VERSION,)

    @host.set_ev_cls(host.ofp_event.EventOFPStateChange, host.MAIN_DISPATCHER)
    def on_switch(self, event):
        directions = [one_way(event.datapath, 1, 2), one_way(event.datapath, 2, 1)]
        espres_app.service().submit(directions, on_mod=self.on_mod, on_done=self.on_done)

    def on_mod(self, ticket):
        self.logger.info("mod %s on %s: %s", ticket.place, ticket.mod.switch, ticket.status)

    def on_done(self, update):
        self.logger.info("update %d %s", update.id, update.status)


def one_way(datapath, source, destination):
    telnet = parser.OFPMatch(in_port=source, eth_type=0x0800, ip_proto=6, tcp_dst=23)
    drop = parser.OFPFlowMod(datapath, priority=20, match=telnet)
    output = parser.OFPActionOutput(destination)
    forward = parser.OFPFlowMod(
        datapath,
        priority=10,
        match=parser.OFPMatch(in_port=source),
        instructions=[parser.OFPInstructionActions(of.OFPIT_APPLY_ACTIONS, [output])],
    )
    return SubUpdate([drop, After([0], forward)])
