"""A network with coordinates is drawn the right way round."""

import json
from dataclasses import replace

import pytest

from ezsegway_cli.main import main
from ezsegway_core.model.formats.topology_format import topology_json
from topo.files import load_topology

_PLACES = """circles => Object.fromEntries(circles.map(circle => {
    const { x, y } = circle.getBoundingClientRect();
    return [circle.textContent, { x, y }];
}))"""


@pytest.mark.parametrize("shift", [0, -85], ids=["as it is", "across the date line"])
def test_abilene_has_north_up_and_east_on_the_right(shift, visit, tmp_path):
    topology = load_topology("topozoo/Abilene")
    switches = {
        name: replace(switch, longitude=(switch.longitude + shift + 180) % 360 - 180)
        for name, switch in topology.switches.items()
    }
    scenario = {
        "topology": topology_json(replace(topology, switches=switches)),
        "current": {"flows": []},
        "target": {"flows": [{"id": "f", "volume": 1, "path": ["New York", "Chicago"]}]},
    }
    file, page = tmp_path / "abilene.json", tmp_path / "page.html"
    file.write_text(json.dumps(scenario))
    assert main(["simulate", str(file), "--html", str(page)]) == 0
    circles = visit(page.as_uri()).page.locator("#map circle:has(title)")
    circles.first.wait_for()
    at = circles.evaluate_all(_PLACES)
    assert at["Seattle"]["x"] < at["Kansas City"]["x"] < at["New York"]["x"]
    assert at["Seattle"]["y"] < at["Los Angeles"]["y"]
    assert at["Chicago"]["y"] < at["Atlanta"]["y"]
