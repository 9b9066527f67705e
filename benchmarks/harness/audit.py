"""Judges a simulation that has met faults: what did ez-Segway break, beyond what they did?"""

from collections import Counter, defaultdict

from benchmarks.harness.delivery import arrives
from ezsegway_core.model.arp_rules import arp_ports, arp_rule
from ezsegway_core.model.entries import cookie_of, entry_of
from ezsegway_core.model.rules import configuration_rules
from ezsegway_core.planning.protection.coverage import links_of, wants_backup
from ezsegway_core.planning.protection.detours import returned
from ezsegway_core.verify import Replay
from ezsegway_core.verify.failures import failure_violations
from ezsegway_core.verify.in_flight import InFlight


def violations(simulation, scenario, gaps=(), outages=()):
    """`gaps` are the (switch, from, until) in which a fault had taken rules from a switch.

    Only a packet that finds no rule there and then is excused. Links count as up, so the rules
    must make whole paths within capacity across a cut link too. The exception is in `outages`,
    when a switch had no link at all: once the last packet from there is gone, its flows have none.
    """
    start = Replay(scenario.topology, scenario.current, scenario.target, scenario.options)
    replay, flight = start.copy(), InFlight(start, simulation.trace)
    found = [violation for change in simulation.trace for violation in replay.apply(change)]
    found += [violation for flow in flight.flows for violation in flight.flow_violations(flow)]
    found += flight.prefix_violations()

    flows = {**scenario.current.flows, **scenario.target.flows}
    ingresses = {name: flow.ingress for name, flow in flows.items() if flow.routes}
    longest_flight_ms = sum(link.latency_ms for link in scenario.topology.links)

    def is_excused(violation):
        if violation.kind != "black-hole":
            return False
        t_ms, ingress = violation.t_ms, ingresses.get(violation.flow)
        is_downstream = "misses member" in violation.message  # the gap is a fault of its own
        return any(
            (violation.switch == switch or is_downstream) and first - 1e-6 <= t_ms <= last
            for switch, first, last in gaps
        ) or any(
            ingress == switch and first + longest_flight_ms <= t_ms <= last
            for switch, first, last in outages
        )

    wrong = [str(violation) for violation in found if not is_excused(violation)]
    return wrong + list(_lost_meters(simulation.trace, scenario))


def _lost_meters(trace, scenario):
    """Only a meter holds a flow below what its sender was ever asked to send."""
    sides = scenario.current.flows, scenario.target.flows
    for t_ms, rule in trace:
        if rule.branches and rule.volume is not None and not rule.metered:
            least = min(flows[rule.flow].volume for flows in sides if rule.flow in flows)
            if rule.volume < least:
                yield f"at {t_ms:.3f} ms, {rule.flow} counts as slowed but has no meter"


def untruths(simulation):
    """How the tables differ from what the controller says is installed, or reports as unknown."""
    installed, topology = simulation.controller.state.installed, simulation.topology
    claimed = Counter((r.switch, entry_of(r, topology)) for r in configuration_rules(installed))
    held = Counter((n, e) for n, s in simulation.switches.items() for e in s.table.values())
    unknown = simulation.controller.recovery.obstacles.unknown
    doubted = set(map(cookie_of, unknown.doubted))
    claimed = Counter(each for each in claimed if each[1].cookie not in doubted)
    claimed.update(unknown.entries)
    claimed.update((n, arp_rule(p)) for n, ports in arp_ports(topology).items() for p in ports)
    overloads = [
        f"what is installed overloads {hop}"
        for hop, load in installed.loads().items()
        if load > topology.capacity[hop]
    ]
    return [
        *(f"{switch} lacks {entry}" for switch, entry in claimed - held),
        *(f"{switch} also holds {entry}" for switch, entry in held - claimed),
        *overloads,
    ]


def needless_detours(simulation):
    """Call it once every link has been up for longer than its hold.

    A flow is excused if the way home is blocked by a rule that a restored store does not know.
    """
    controller, topology = simulation.controller, simulation.topology
    installed, obstacles = controller.state.installed, controller.recovery.obstacles
    away = [n for n, f in installed.flows.items() if f.home and n not in obstacles.unknown.doubted]
    back = returned(topology, installed, away)
    blocked = obstacles.blocked(topology, back.values(), {}, ()) if obstacles.unknown else {}
    return [f"{name} has not returned" for name in back if name not in blocked]


def false_protection(simulation, random):
    """Checks each claim of protection with the verifier, and one link's by cutting it.

    That is done with the controller killed, so it ends the simulation.
    """
    controller, topology = simulation.controller, simulation.topology
    installed, gaps = controller.state.installed, controller.protector.arming.gaps
    turning = defaultdict(list)
    for name, flow in installed.flows.items():
        for link in links_of(flow.routes) if wants_backup(topology, flow) else ():
            if link not in gaps[name] and name not in controller.recovery.obstacles.unknown.doubted:
                turning[topology.part(topology.link[link])].append(name)
    wrong = [str(violation) for violation in failure_violations(topology, installed, turning)]
    if turning and len(simulation.agents) == len(topology.switches):
        part = random.choice(sorted(turning))
        simulation.kill(simulation.global_app)
        simulation.set_link(part[0], topology.towards(part[0], topology.find(part)), up=False)
        simulation.clock.run(limit_ms=1_000)
        lost = (name for name in turning[part] if not arrives(simulation, installed.flows[name]))
        wrong += [f"{name} has not failed over from {part}" for name in lost]
    return wrong
