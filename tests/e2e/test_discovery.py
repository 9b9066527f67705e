import json

import pytest

from benchmarks.harness.examples import EXAMPLES, example
from benchmarks.harness.global_app import eventually
from ezsegway_cli.client import ApiError, Client
from ezsegway_cli.main import main
from ezsegway_core.model.scenario import configuration_json
from topo.lab import Lab


def wiring(topology):
    """By datapath id, so that names do not matter."""
    dpid = {switch["name"]: switch["dpid"] for switch in topology["switches"]}
    ends = ("a", "a_port"), ("b", "b_port")
    return {frozenset((dpid[k[s]], k[p]) for s, p in ends) for k in topology["links"]}


@pytest.mark.ovs
@pytest.mark.parametrize("framework", ["ryu", "os-ken"])
def test_lldp_finds_the_wiring_and_a_file_gives_the_figures(framework, tmp_path, capsys):
    scenario = example("figure5").wired()
    with Lab(scenario.topology, agents=False, env={"EZSEGWAY_HOST": framework}) as lab:
        client = Client(lab.start_global_app("ryu_apps.discovery_app").api_url)

        def found():
            try:
                return client.request("GET", "/discovery")["topology"]
            except ApiError:
                return {"links": []}

        eventually(lambda: len(found()["links"]) == 3)
        assert all(link["latency_ms"] >= 5 and link["capacity"] for link in found()["links"])
        main(["topology", str(EXAMPLES / "figure5.yaml"), "--json"])
        figures = json.loads(capsys.readouterr().out)
        for switch in figures["switches"]:
            switch["dpid"] = lab.topology.switches[switch["name"]].dpid
        (tmp_path / "figures.json").write_text(json.dumps(figures))

        words = ["topology", str(tmp_path / "figures.json"), "--discover", "--apply"]
        assert main([*words, "--url", client.url]) == 0
        adopted = client.topology()
        assert wiring(adopted) == wiring(found())
        assert {(k["capacity"], k["latency_ms"]) for k in adopted["links"]} == {(10, 5)}
        assert client.apply(configuration_json(scenario.current))["status"] == "completed"
        assert lab.table_differences(scenario.current, only_ours=True) == []
