"""Short ways to protect flows in the simulator, to cut their links, and to follow their packets."""

from benchmarks.harness.rig import LINKS, Rig, scenario
from ezsegway_core.control.updates import Patch, Request
from ezsegway_core.model.entries import POP
from ezsegway_core.model.match import VLAN_PRESENT


def flow(path, protection="none", volume=6, **more):
    return {"path": list(path), "protection": protection, "volume": volume, **more}


def running(flows, later=None, links=LINKS, **arguments):
    """The scenario's target has the `later` flows too, for `start` to name."""
    rig = Rig(scenario({}, {**flows, **(later or {})}, links), **arguments)
    assert rig.outcome(rig.start(*flows)).status == "completed"
    return rig


def installed(rig, name="f"):
    return rig.controller.state.installed.flows[name]


def backup(rig, name="f"):
    return "".join(switch for route in installed(rig, name).backup for switch in route.path)


def patch(rig, **flows):
    return rig.outcome(rig.submit(Request(Patch(flows))))


def cut(rig, link, wait_ms=1_000):
    rig.set_link(*link, up=False)
    rig.wait(wait_ms)


def mend(rig, link):
    rig.set_link(*link, up=True)
    rig.wait(5_000)


def silence(rig, name):
    rig.kill(rig.agents[name])
    rig.wait(4_000)


def walk(rig, match, at):
    """A packet's path and its end. The best entry wins, whichever flow or prefix it belongs to."""
    packet, tag, seen = {name: value for name, value, _ in match}, 0, []
    while (at, tag) not in seen:
        seen.append((at, tag))
        path = "".join(switch for switch, _ in seen)
        fields = {**packet, "vlan_vid": tag and VLAN_PRESENT | tag}
        table = rig.switches[at].table.values()
        hits = [e for e in table if not any((fields.get(n, 0) ^ v) & m for n, v, m in e.match)]
        if not hits:
            return path, "no rule"
        port, _, action = max(hits, key=lambda entry: entry.priority).buckets[0]
        if port in rig.switches[at].down_ports:
            return path, "dead link"
        if (at, port) not in rig.cables:
            return path, "delivered"
        at, packet["in_port"] = rig.cables[at, port]
        tag = 0 if action == POP else action or tag
    return path + at, "loop"
