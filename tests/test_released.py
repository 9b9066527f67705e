"""All that the first release's docs, examples and deploy files show still works.

The lists are the release's. Add to them with each release, and take nothing out.
"""

import ast
import inspect
import os
import shlex
import subprocess
import sys
from importlib import import_module
from pkgutil import resolve_name

import pytest

import ezsegway_core
from benchmarks.harness.global_app import (
    LAUNCHER,
    ROOT,
    GlobalApp,
    certificate,
    eventually,
    free_ports,
)
from ezsegway_cli.client import ApiError, Client
from ezsegway_cli.main import build_parser
from tests.support.bodies import TOPOLOGY, flow, target
from topo.files import load_topology
from topo.lab import FlowReport, Lab

# For each module or class, its names. A name in brackets is a keyword argument.
NAMES = {
    "ezsegway_cli.client": "ApiError Client(token,ca_file)",
    "ezsegway_cli.client:Client": "wait_ready patch(wait,key)",
    "ezsegway_core.model.errors": "InputError Refusal",
    "ezsegway_core.model.scenario": "configuration_json Scenario.wired",
    "ezsegway_core.planning.description": "plan_json",
    "ezsegway_core.planning.plan": "Operation",
    "ezsegway_core.planning.planner": "plan_update",
    "ezsegway_core.protocol.run": "Run",
    "ezsegway_core.sim.comparison": "compare_guarantees",
    "ezsegway_core.sim.scenario": "simulate(seed,loss)",
    "local_agent.host": "App MAIN_DISPATCHER app_manager.require_app ofp_event.EventOFPStateChange"
    " ofproto.OFP_VERSION parser.OFPFlowMod set_ev_cls",
    "ryu_apps.espres_app": "After(earlier,message) SubUpdate(mods,priority,slice) service"
    " Update.status Ticket",
    "ryu_apps.espres_app:Espres": "submit(sub_updates,discipline,on_mod,on_done)"
    " wait(update,seconds) cancel(update)",
    "ryu_apps.events": "EventUpdate EventNotice",
    "topo.files": "load_scenario load_topology load_configuration",
    "topo.importers.graphs": "from_networkx",
    "topo.traffic": "gravity_sequence(seed,flows,peak_load)"
    " rerouting_sequence(seed,flows,peak_load) failure_scenario(seed,flows,peak_load,rerouted)",
    "topo.lab": "why_unavailable SlowSwitch(rules_per_second,jitter,lag_ms,table_size)"
    " Lab(agents,slow,buffer_ms,control_loss,flow_cache,settle_ms,queue_ms,env,log_directory)"
    " Probes.wait Probes.stop ProbeReport(flows,lab_drops,worst_lateness_ms) ProbeReport.total"
    " ProbeReport.faults",
    "topo.lab:Lab": "start start_agents(env) start_global_app(env) start_app(switches,remote)"
    " global_app api_url connect expose probes(rate,load,size,connections,vlan,only) install empty"
    " table_differences(only_ours) dump ofctl cut_link mend_link isolate set_control_loss host",
    "topo.lab:App": "kill start restart log request(method,path,body)",
    "topo.lab.p4_lab": "P4Lab",
}
APPS = "ryu_apps.global_app ryu_apps.discovery_app ryu_apps.espres_app ryu_apps.espres_rest"
PROGRAMS = {
    "ezsegway_cli": "--version",
    "benchmarks.chaos": "",
    "benchmarks.congestion": "random brute-force scale budget swap --updates",
    "benchmarks.endurance": "",
    "benchmarks.espres": "--ovs",
    "benchmarks.exploration": "",
    "benchmarks.flow_mods": "",
    "benchmarks.forests": "",
    "benchmarks.in_order": "",
    "benchmarks.lab_timing": "--changes",
    "benchmarks.responsiveness": "",
    "benchmarks.speed": "--rocketfuel --only",
    "local_agent.ryu_fix": "",
}
SERVER = "--url http://127.0.0.1:8080 --token-file token --ca-file ca.pem"
OPTIONS = "--guarantee lossless --on-deadlock throttle --no-splitting"
COMMANDS = [
    f"plan s.yaml --compare {OPTIONS}",
    f"simulate s.yaml --seed 1 --loss 0.1 --mode centralized --html u.html {OPTIONS}",
    "demo",
    "demo s.yaml --updates 2 --flows 9 --seed 1 --html u.html --simulator",
    "lab up",
    "lab up s.yaml --port 8081 --no-agents --probes",
    "mininet",
    "mininet topozoo/Abilene --shape --write net",
    f"topology {SERVER}",
    "topology net.yaml --discover --apply",
    f"apply f.csv --patch --replace --dry-run --yes {OPTIONS} {SERVER}",
    f"flows {SERVER}",
    "status",
    f"status 1 {SERVER}",
    f"cancel 1 {SERVER}",
    "rollback",
    f"rollback 1 {SERVER}",
    "drain s1",
    f"drain 'New York' Chicago --partial --dry-run --yes {SERVER}",
    "undrain s1",
    f"undrain s1 s3 --dry-run --yes {SERVER}",
    f"doctor {SERVER}",
]
ROUTES = {
    "topology": "GET PUT",
    "flows": "GET PATCH",
    "updates": "GET POST",
    "updates/1": "GET",
    "updates/1/timeline": "GET",
    "updates/1/cancel": "POST",
    "updates/1/rollback": "POST",
    "plans": "POST",
    "plans/drain": "POST",
    "plans/undrain": "POST",
    "drain": "POST",
    "undrain": "POST",
    "discovery": "GET",
    "status": "GET",
    "openapi.json": "GET",
    "flow-mods": "POST",
    "flow-mods/1": "GET",
    "flow-mods/1/cancel": "POST",
    "/": "GET",
    "/healthz": "GET",
    "/metrics": "GET",
}
RYU_SETTINGS = """[DEFAULT]
ofp_listen_host = 127.0.0.1
ofp_tcp_listen_port = {port}
echo_request_interval = 1
maximum_unreplied_echo_requests = 5
[ezsegway]
no_such_setting = 1
threshold = adaptive
group_ids = 0xE5E60000-0xE5E6FFFF
meter_ids = 100-199
"""


@pytest.mark.parametrize("place", NAMES)
def test_names_and_their_arguments(place):
    for word in NAMES[place].split():
        name, _, arguments = word.rstrip(")").partition("(")
        found = resolve_name(f"{place}.{name}" if ":" in place else f"{place}:{name}")
        if arguments:
            assert set(arguments.split(",")) <= set(inspect.signature(found).parameters), word


@pytest.mark.parametrize(
    "path",
    ["planning.description.plan_json", "planning.planner.plan_update", "sim.scenario.simulate"],
)
def test_the_paths_of_the_first_release_lead_to_the_same_functions(path):
    module, _, name = path.rpartition(".")
    assert getattr(import_module(f"ezsegway_core.{module}"), name) is getattr(ezsegway_core, name)


def test_the_attributes_of_results():
    error = ApiError("no", 400, {"pointer": "/flows"})
    assert (error.status, error.pointer) == (400, "/flows")
    counts = "sent received lost looped duplicated reordered misdelivered damaged paths"
    assert {*counts.split(), "overload_drops", "cut_drops"} <= set(vars(FlowReport()))
    espres = import_module("ryu_apps.espres_app")
    update = espres.Update(1, 0.0)
    ticket = espres.Ticket(None, update, (0, 0))
    assert all(hasattr(update, name) for name in ("id", "status", "error", "sub_updates"))
    assert all(hasattr(ticket, name) for name in ("place", "mod", "status", "error"))


@pytest.mark.ovs
def test_the_attributes_of_a_running_lab():
    with Lab(load_topology("b4")) as lab:
        assert lab.agents == {} and lab.key_file.exists() and lab.topology.switches
        assert all(callable(getattr(lab.namespace, name)) for name in ("spawn", "run", "call"))


def test_the_names_in_the_file_for_mininet():
    """It imports Mininet, which this Python need not have."""
    tree = ast.parse((ROOT / "topo/mininet/custom.py").read_text())
    defined = {getattr(node, "name", None) for node in ast.walk(tree)}
    assert {"SegwaySwitch", "SegwayTopo", "start_agents", "command", "stop"} <= defined
    arguments = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)}
    assert {"agent", "api_port", "all_pairs"} <= arguments


@pytest.mark.parametrize("module", PROGRAMS)
def test_programs_and_their_flags(module):
    """Those with no flag may take no --help either, and run for minutes. They are only loaded."""
    words = ["-m", module, "--help"] if PROGRAMS[module] else ["-c", f"import {module}"]
    text = subprocess.check_output([sys.executable, *words], cwd=ROOT, text=True, timeout=120)
    assert [flag for flag in PROGRAMS[module].split() if flag not in text] == []


@pytest.mark.parametrize("line", COMMANDS)
def test_commands_and_their_flags(line):
    assert build_parser().parse_args([*shlex.split(line), "--json"]).run


def test_the_variables_of_the_command(monkeypatch):
    for name in ("URL", "TOKEN_FILE", "CA_FILE"):
        monkeypatch.setenv(f"EZSEGWAY_{name}", name)
    arguments = build_parser().parse_args(["status"])
    assert (arguments.url, arguments.token_file, arguments.ca_file) == (
        ("URL", "TOKEN_FILE", "CA_FILE")
    )


def test_the_apps_load_together_and_serve_each_route(tmp_path):
    with GlobalApp(tmp_path, *APPS.split()[1:], str(ROOT / "examples/espres_app.py")) as app:
        for route, methods in ROUTES.items():
            allowed = app.send("TRACE", route).headers.get("Allow", "")
            assert set(methods.split()) <= set(allowed.split(", ")), route
        app.client.set_topology(TOPOLOGY)
        assert app.send("POST", "plans?patch=true", target(flow("red"))).status == 200
        headers = {"Idempotency-Key": "red", "If-Match": app.client.etag}
        assert app.send("POST", "updates?wait=0", target(flow("red")), headers).status == 202


def unknown_settings(log):
    return [line.split()[-6] for line in log.splitlines() if "means nothing to this app" in line]


def test_the_settings_of_the_global_app(tmp_path):
    secret, conf = tmp_path / "secret", tmp_path / "global.conf"
    secret.write_text("0123456789abcdef")
    pem, key = certificate(tmp_path)
    conf.write_text(
        RYU_SETTINGS.format(port=free_ports(1)[0])
        + f"key_file = {secret}\ntoken_file = {secret}\ntls_cert = {pem}\ntls_key = {key}\n"
        + "topology = b4\netcd_prefix = /ezsegway\netcd_lease_seconds = 5\n"
        # The harness sets the first three. tests/ryu_apps/store has the others at work.
        + "api =\nlisten =\ndatabase =\netcd =\netcd_ca =\netcd_cert =\netcd_key =\n"
    )
    with GlobalApp(tmp_path, f"--config-file={conf}") as app:
        assert app.url == f"https://127.0.0.1:{app.port}" and app.database.exists()
        assert len(Client(app.url, secret.read_text(), pem).topology()["switches"]) == 12
        with pytest.raises(ApiError) as refusal:
            Client(app.url, ca_file=pem).topology()
        assert refusal.value.status == 401
        assert unknown_settings(app.log) == ["no_such_setting"]


def test_the_settings_and_flags_of_the_agent(tmp_path):
    secret, conf, log = tmp_path / "secret", tmp_path / "agent.conf", tmp_path / "log"
    secret.write_text("0123456789abcdef")
    pem, key = certificate(tmp_path)
    plain, secure, udp = free_ports(3)
    conf.write_text(
        RYU_SETTINGS.format(port=plain)
        + f"switch = s1\ndpid = 1\nlisten = 127.0.0.1:{udp}\nkey_file = {secret}\n"
    )
    command = [*LAUNCHER, "local_agent.app", "--config-file", conf, "--ofp-listen-host=127.0.0.1"]
    command += [f"--ofp-ssl-listen-port={secure}", "--ctl-privkey", key, "--ctl-cert", pem]
    command += ["--ca-certs", pem]
    env = {**os.environ, "EZSEGWAY_HOST": "os-ken"}
    with (
        log.open("w") as file,
        subprocess.Popen(command, cwd=ROOT, env=env, stdout=file, stderr=file) as agent,
    ):
        try:
            eventually(lambda: f":{udp}" in log.read_text() or agent.poll() is not None)
            assert agent.poll() is None, log.read_text()
        finally:
            agent.kill()
    assert "os-ken" in log.read_text() and unknown_settings(log.read_text()) == ["no_such_setting"]


@pytest.mark.parametrize("name", ["settle_ms", "rules_per_second", "table_size"])
def test_the_settings_of_espres_are_read(tmp_path, name):
    app = GlobalApp(tmp_path, "ryu_apps.espres_app", **{name: "many"})
    assert f"EZSEGWAY_{name.upper()}: expected" in app.refusal()
