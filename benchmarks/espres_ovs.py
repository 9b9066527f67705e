"""The parts of benchmarks.espres that run on Open vSwitch."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from benchmarks.espres_cases import JITTER, RULES_PER_SECOND, Write
from ezsegway_core.model.entries import cookie_of
from ezsegway_core.model.flows import Configuration
from ezsegway_core.model.network import Switch, Topology
from ezsegway_core.model.scenario import Scenario, configuration_json
from topo.lab import App, Lab, SlowSwitch
from topo.lab.namespace import wait_until

_EVENT = re.compile(r"^(\d{4}-\S+ \S+?): | event=(\w+) .*?cookie=(\w+)", re.MULTILINE)


def on_slow_switches(scenario: Scenario, discipline: str, _: int) -> list[Write]:
    """An update through REST and agents. The changes are those that the bridges report."""
    names = scenario.topology.switches
    slow = dict.fromkeys(names, SlowSwitch(RULES_PER_SECOND, JITTER))
    with Lab(scenario.topology, slow=slow) as lab:
        app = lab.start()
        _update(app, scenario.current, "fifo")
        logs = {name: lab.directory / f"monitor-{n}.txt" for n, name in enumerate(names)}
        for name, log in logs.items():
            monitor = ("monitor", lab.bridges.names[name], "watch:!initial")
            lab.namespace.spawn_logged(log, "ovs-ofctl", "-OOpenFlow13", "--timestamp", *monitor)
        wait_until(lambda: all("reply" in log.read_text() for log in logs.values()), "monitors")
        _update(app, scenario.target, discipline)
        if differences := lab.table_differences(scenario.target):
            raise SystemExit(differences[0])
        flows = {cookie_of(name): name for name in scenario.target.flows}
        writes = [each for name, log in logs.items() for each in _writes(name, log, flows)]
    writes.sort(key=lambda write: write.t_ms)
    start = writes[0].t_ms - 1000 / RULES_PER_SECOND
    return [write._replace(t_ms=write.t_ms - start) for write in writes]


def _update(app: App, target: Configuration, discipline: str) -> None:
    body = {**configuration_json(target), "options": {"discipline": discipline}}
    _, answer = app.request("POST", "/ezsegway/v1/updates?wait=200", body)
    if answer["status"] != "completed":
        raise SystemExit(f"{discipline}: {answer}")


def _writes(switch: str, log: Path, flows: dict[int, str]) -> Iterator[Write]:
    t_ms = 0.0
    for stamp, event, cookie in _EVENT.findall(log.read_text()):
        if stamp:
            t_ms = datetime.fromisoformat(stamp).timestamp() * 1000
        else:
            yield Write(t_ms, switch, flows[int(cookie, 16)], event != "DELETED")


def rule_times() -> dict[str, list[float]]:
    """The seconds that each way of sending 10,000 rules took, each time."""
    settings = {"EZSEGWAY_SETTLE_MS": "0"}
    with Lab(Topology({"s": Switch("s")}, ()), agents=False) as lab:
        script = Path(__file__).with_name("espres_rules_app.py")
        app = lab.start_app(str(script), switches=["s"], env=settings)
        wait_until(lambda: re.search("RESULT .*\n|Traceback", app.log), "the measurement", 300)
        result = re.search("RESULT ({.*)", app.log)
        if not result:
            raise SystemExit(app.log)
        return json.loads(result[1])
