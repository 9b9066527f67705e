"""A small network, and requests for it."""

from ezsegway_core.model.formats.topology_format import topology_json
from tests.support.networks import SQUARE

TOPOLOGY = topology_json(SQUARE)


def flow(name, path="abd", volume=1, **more):
    match = {"ipv4_dst": f"10.9.{sum(name.encode()) % 256}.{len(name)}"}
    return {"id": name, "volume": volume, "path": list(path), "match": match, **more}


def target(*flows, **more):
    return {"flows": list(flows), **more}


def paths(client):
    return {flow["id"]: "".join(flow["path"]) for flow in client.flows()["flows"]}
