"""A small simulated network for scripted failures."""

from benchmarks.harness.audit import untruths, violations
from ezsegway_core.control.updates import Patch, Request
from ezsegway_core.model.options import Options
from ezsegway_core.model.scenario import read_scenario
from ezsegway_core.sim.simulation import Simulation

LINKS = ["ab", "bd", "ac", "cd", "ae", "ed", "xy", "xz", "zy", "dx"]
"""Three ways from a to d, and apart from them two from x to y."""


def scenario(current, target, links=LINKS):
    """A flow is a path such as "abd", or the keys of the file format."""

    def side(specs):
        specs = {name: {"path": list(s)} if isinstance(s, str) else s for name, s in specs.items()}
        return {"flows": [{"id": name, "volume": 6, **spec} for name, spec in specs.items()]}

    links = [{"a": a, "b": b, "capacity": 10, "latency_ms": 5} for a, b in links]
    document = {
        "topology": {"links": links, "settle_ms": 10},
        "current": side(current),
        "target": side(target),
    }
    return read_scenario(document).wired()


class Rig(Simulation):
    def __init__(self, scenario, **arguments):
        super().__init__(scenario.topology, scenario.current, **arguments)
        self.scenario = scenario
        assert self.run_until_quiet()

    def start(self, *names, **options):
        """Asks for the scenario's target: all of it, or these flows."""
        target, options = self.scenario.target, Options(**options)
        patch = Patch({name: target.flows.get(name) for name in names})
        return self.submit(
            Request(patch, options) if names else Request.for_target(target, options)
        )

    def until(self, condition, limit_ms=120_000):
        self.global_app.wake(self.clock.now)
        assert self.clock.run(condition, limit_ms)

    def until_rule_at(self, switch):
        """Until a further rule takes effect there."""
        seen = len(self.trace)
        self.until(lambda: any(rule.switch == switch for _, rule in self.trace[seen:]))

    def wait(self, milliseconds):
        self.global_app.wake(self.clock.now)
        self.clock.run(limit_ms=milliseconds)

    def outcome(self, update):
        """The update as the present controller has it, once it is over."""
        self.until(lambda: not self.controller.state.updates[update.id].is_open)
        return self.controller.state.updates[update.id]

    def path(self, flow):
        return "".join(self.controller.state.installed.flows[flow].routes[0].path)

    def notices(self, kind):
        return [notice.text for notice in self.controller.notices if notice.kind == kind]

    def check(self, gaps=""):
        """All ends, safely, and truthfully. Packets may have found no rule at the `gaps`."""
        self.wait(400)
        assert self.run_until_quiet(60_000)
        assert untruths(self) == []
        assert violations(self, self.scenario, [(name, 0, self.clock.now) for name in gaps]) == []
