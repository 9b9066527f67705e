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


def walks(rig, match, at):
    """Each way of a packet, and its end. The best entry wins, whichever flow or prefix has it."""
    found, pending = [], [(at, 0, {name: value for name, value, _ in match})]
    while pending:
        path, tag, packet = pending.pop()
        switch, fields = rig.switches[path[-1]], {**packet, "vlan_vid": tag and VLAN_PRESENT | tag}
        entries = switch.table.values()
        hits = [e for e in entries if not any((fields.get(n, 0) ^ v) & m for n, v, m in e.match)]
        if not hits or len(path) > 2 * len(rig.switches):
            found.append((path, "loop" if hits else "no rule"))
            continue
        best = max(hits, key=lambda entry: entry.priority)
        for port, action in {(bucket.port, bucket.tag) for bucket in best.buckets}:
            if port in switch.down_ports or (path[-1], port) not in rig.cables:
                found.append((path, "dead link" if port in switch.down_ports else "delivered"))
            else:
                far, in_port = rig.cables[path[-1], port]
                onward = 0 if action == POP else action or tag
                pending.append((path + far, onward, {**packet, "in_port": in_port}))
    return sorted(found)


def walk(rig, match, at):
    (only,) = walks(rig, match, at)
    return only
