"""A square of real switches with real apps, for failures and endurance."""

from itertools import count

from ezsegway_cli.client import Client
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.scenario import configuration_json, read_configuration, read_scenario

LINKS = ("ab", "bd", "ac", "cd")


def _document(flows):
    links = [{"a": a, "b": b, "capacity": 10, "latency_ms": 1} for a, b in LINKS]
    return {"topology": {"controller": "a", "links": links}, "target": {"flows": flows}}


SQUARE = read_scenario(_document([])).topology.wired()


def flows(**specs):
    """A flow is a path such as "abd", or the keys of the file format."""
    specs = {name: {"path": list(s)} if isinstance(s, str) else s for name, s in specs.items()}
    listed = [{"id": name, "volume": 6, **spec} for name, spec in specs.items()]
    return read_scenario(_document(listed)).wired().target


def connect(lab):
    lab.start()
    client = Client(lab.api_url)
    client.wait_ready(120)
    return client


def body(configuration, **options):
    return {**configuration_json(configuration), "options": options}


def installed(client):
    """What the API says that the network forwards."""
    return read_configuration(Field({"flows": client.flows()["flows"]}), SQUARE)


def rounds():
    """Endless targets and options that use groups and tags, with ever new flow ids."""
    split = {"paths": [{"path": list("abd"), "weight": 1}, {"path": list("acd"), "weight": 2}]}
    for number in count():
        red = ("abd", split, "acd")[number % 3]
        guest = {"path": list("dca"), "match": {"ipv4_dst": f"10.9.{number % 250}.1"}}
        options = {"guarantee": "per-packet"} if number % 4 == 0 else {}
        yield flows(red=red, **{f"guest{number}": guest}), options
