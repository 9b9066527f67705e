"""Real switches from s to t by way of a or b, and the ways in which an operator looks at them."""

import re
from contextlib import contextmanager, redirect_stdout
from io import StringIO

from benchmarks.harness.lab_rig import body
from ezsegway_cli.client import ApiError, Client
from ezsegway_cli.main import main
from ezsegway_core.model.formats.topology_format import topology_json
from ezsegway_core.model.scenario import read_scenario
from topo.lab import Lab
from topo.lab.namespace import LabError, wait_until

_LINKS = [{"a": a, "b": b, "capacity": 100, "latency_ms": 1} for a, b in ("sa", "at", "sb", "bt")]
DIAMOND = read_scenario(
    {"topology": {"controller": "s", "links": _LINKS}, "target": {"flows": []}}
).topology.wired()
port = DIAMOND.port

_SUBNETS = {"red": 1, "blue": 2, "green": 3, "split": 4, "spare": 5}


def flows(prefixes=(), **specs):
    """A flow is a path such as "sat", or the keys of the file format. Red is 10.0.1.0/24."""
    listed = [
        {"id": name, "volume": 1, "match": {"ipv4_dst": f"10.0.{_SUBNETS[name]}.0/24"}}
        | ({"path": list(spec)} if isinstance(spec, str) else spec)
        for name, spec in specs.items()
    ]
    return read_scenario({"target": {"flows": listed, "prefixes": list(prefixes)}}, DIAMOND).target


class Diamond:
    def __init__(self, lab):
        self.lab = lab
        self.client = Client(lab.api_url)

    def apply(self, configuration, **options):
        return _record(self.client.apply, body(configuration, **options))

    def patch(self, configuration, **options):
        """Leaves the prefixes alone, unless there are some."""
        given = {key: value for key, value in body(configuration, **options).items() if value}
        return _record(self.client.patch, given)

    def install(self, configuration, **options):
        completed(self.apply(configuration, **options))

    def topology(self):
        """The true one, as a document to edit."""
        return topology_json(self.lab.topology)

    def set_topology(self, document):
        self.client.set_topology(document)
        self.client.wait_ready(60)

    def paths(self):
        installed = self.client.flows()["flows"]
        return {flow["id"]: "".join(flow.get("path", ())) for flow in installed}

    def command(self, *words):
        """The exit status and the output of `ezsegway`."""
        with redirect_stdout(StringIO()) as output:
            status = main([*map(str, words), "--url", self.lab.api_url])
        return status, output.getvalue()

    def wait_for_doctor(self, phrase):
        """Until it finds fault with these words. Gives all that it says."""
        said = []

        def has_found():
            said[:] = self.command("doctor")
            return said[0] == 1 and phrase in said[1]

        try:
            wait_until(has_found, f"the doctor to say {phrase!r}", 30)
        except LabError as error:
            raise AssertionError(f"{error}; it says: {said[1]}") from None
        return said[1]

    def wait_healthy(self):
        wait_until(lambda: self.command("doctor")[0] == 0, "the doctor to find nothing", 30)

    def is_blocked(self, configuration):
        try:
            return "is blocked" in str(self.client.plan(body(configuration)))
        except ApiError as error:
            if "is blocked" not in str(error):
                raise
            return True

    def wait_until_blocked(self, configuration):
        wait_until(lambda: self.is_blocked(configuration), "a dry run to meet the obstacle", 30)

    def wait_until_free(self, *configurations):
        wait_until(lambda: not any(map(self.is_blocked, configurations)), "the obstacle to go", 30)

    def metric(self, name):
        text = self.lab.global_app.request("GET", "/metrics")[1]
        text = text.decode() if isinstance(text, bytes) else text
        return float(re.search(rf"^ezsegway_{name} (\S+)$", text, re.MULTILINE)[1])

    def reconnect(self, *switches):
        """At once: Open vSwitch waits up to 8 s to call an old controller, but not a new one."""
        bridges, addresses = self.lab.bridges, {}
        for name in switches:
            _, host, number = bridges.vsctl("get-controller", bridges.names[name]).split(":")
            addresses[name] = [(host, int(number))]
        bridges.set_controllers({name: [("127.0.0.1", 1)] for name in switches})
        bridges.set_controllers(addresses)

    def restart(self, *apps):
        for app in apps:
            app.restart(wait=False)
        for app in apps:
            app.wait_listening()
            self.reconnect(*app.switches)

    def tables(self):
        return {name: sorted(self.lab.dump(name).flows) for name in DIAMOND.switches}

    @contextmanager
    def losing_nothing(self, *configurations, **shape):
        with self.lab.probes(*configurations, **{"rate": 200, **shape}) as probes:
            probes.wait(5)
            yield probes
            probes.wait(10)
        report = probes.stop()
        faults = {name: flow.faults() for name, flow in report.flows.items()}
        for found in faults.values():
            found.pop("reordered", None)  # only the guarantee in-order forbids that
        assert report.total.sent and not any(faults.values()), faults


def _record(submit, document):
    """An update that is turned down has a record too."""
    try:
        return submit(document)
    except ApiError as error:
        if "update" not in error.problem:
            raise
        return error.problem["update"]


def completed(update):
    assert update["status"] == "completed", update["reason"]
    return update


@contextmanager
def diamond(agents, **arguments):
    with Lab(DIAMOND, agents, **arguments) as lab:
        lab.start()
        network = Diamond(lab)
        network.client.wait_ready(120)
        yield network
        for app in (lab.global_app, *lab.agents.values()):
            assert "Traceback" not in app.log, app.log
