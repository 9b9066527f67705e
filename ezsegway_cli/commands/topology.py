"""Print a network as a topology file, or give it to the global app."""

from __future__ import annotations

import argparse
import json

from ezsegway_cli.console import DONE, Console
from ezsegway_cli.remote import add_server, connect
from ezsegway_core.model.errors import InputError
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.formats.topology_format import read_topology, topology_json
from topo.discovered import overlay
from topo.files import load_topology


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "network", nargs="?", metavar="NETWORK", help="a name or a file; the default is the running"
    )
    add("--discover", action="store_true", help="as found by LLDP, with NETWORK's figures")
    add("--apply", action="store_true", help="give it to the global app")
    add_server(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    client = connect(arguments)
    topology = load_topology(arguments.network, console.warn) if arguments.network else None
    if arguments.discover:
        discovery = client.request("GET", "/discovery")
        found = read_topology(Field(discovery["topology"]))
        for warning in discovery["warnings"]:
            console.warn(warning)
        topology = overlay(found, topology, console.warn) if topology else found
    if arguments.apply:
        if topology is None:
            raise InputError("--apply needs a NETWORK, or --discover")
        console.document(client.set_topology(topology_json(topology)))
        console.say(
            f"The topology has {len(topology.switches)} switches, {len(topology.links)} links."
        )
    else:
        document = topology_json(topology) if topology else client.topology()
        console.document(document)
        console.say(json.dumps(document, indent=2))
    return DONE
