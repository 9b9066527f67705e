"""Print a network as a topology file, or give it to the global app."""

from __future__ import annotations

import argparse
import json
from http import HTTPStatus

from ezsegway_cli.client import ApiError, Client
from ezsegway_cli.consent import add_consent, show_and_ask
from ezsegway_cli.console import DONE, Console
from ezsegway_cli.flow_differences import read_installed, topology_effects
from ezsegway_cli.previews import Row, show_rows, topology_changes
from ezsegway_cli.remote import add_server, connect
from ezsegway_core.model.errors import InputError
from ezsegway_core.model.formats.reader import Field
from ezsegway_core.model.formats.topology_format import read_topology, topology_json
from ezsegway_core.model.network import Topology
from topo.discovered import overlay
from topo.files import load_topology


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "network", nargs="?", metavar="NETWORK", help="a name or a file; the default is the running"
    )
    add("--discover", action="store_true", help="as found by LLDP, with NETWORK's figures")
    add("--apply", action="store_true", help="give it to the global app")
    add_consent(parser)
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
        _apply(arguments, console, client, topology)
    else:
        document = topology_json(topology) if topology else client.topology()
        console.document(document)
        console.say(json.dumps(document, indent=2))
    return DONE


def _apply(
    arguments: argparse.Namespace, console: Console, client: Client, topology: Topology
) -> None:
    """Other port numbers rewrite the rules of live flows, so it asks first."""
    new = topology_json(topology)
    try:
        running, revision = client.topology(), client.etag
    except ApiError as error:
        if error.status != HTTPStatus.NOT_FOUND:
            raise
        rows, effects, revision = [], [], None  # the first, so there is no traffic of ours yet
    else:
        old = read_topology(Field(running))
        rows = topology_changes(running, new)
        effects = _effects(client, old, topology) if rows else []

    def show(screen: Console) -> None:
        show_rows(screen, "part", rows)
        show_rows(screen, "live flow", effects)
        if rows and not effects:
            screen.say("No live flow changes its switches or ports.")

    show_and_ask(arguments, console, show, bool(rows))
    size = f"{len(new['switches'])} switches, {len(new['links'])} links"
    if arguments.dry_run:
        changes = [dict(zip(("part", "before", "after"), row)) for row in rows]
        flows = [dict(zip(("flow", "before", "after"), row)) for row in effects]
        console.document({"topology": new, "changes": changes, "flows": flows})
        console.say(f"The topology would have {size}.")
    else:
        console.document(client.set_topology(new, if_match=revision))
        console.say(f"The topology has {size}.")


def _effects(client: Client, old: Topology, new: Topology) -> list[Row]:
    try:
        return topology_effects(read_installed(client.flows(), old), old, new)
    except InputError as error:  # which must not stand in the way of correcting the topology
        return [("all", "-", f"unknown, since they cannot be read: {error}")]
