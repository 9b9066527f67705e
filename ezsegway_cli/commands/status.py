"""Show the network and its latest updates, or one update."""

from __future__ import annotations

import argparse

from ezsegway_cli.client import Client
from ezsegway_cli.console import DONE, Console
from ezsegway_cli.remote import add_server, connect, follow
from ezsegway_cli.wording import JsonView, outcome, plural

_SHOWN = 5


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("id", nargs="?", type=int, metavar="ID", help="follow this update")
    add_server(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    client = connect(arguments)
    if arguments.id is not None:
        return follow(console, client, client.update(arguments.id))
    status = client.status()
    if not status.get("switches"):
        console.document(status)
        console.say(f"Not ready: {status.get('reason', 'there is no topology yet')}")
        return DONE
    updates, drained = client.updates()[-_SHOWN:], _drained(client)
    console.document({**status, "drained": drained, "updates": updates})
    ready = sum(switch["ready"] for switch in status["switches"])
    console.say(
        f"{ready} of {len(status['switches'])} switches are ready, "
        f"and carry {plural(status['flows'], 'flow')}."
        + " `ezsegway doctor` says more."
        * (not status["ready"])
    )
    down = [[link["a"], link["b"]] for link in status["links"] if not link["up"]]
    for label, parts in (("Down", down), ("Drained", drained)):
        if parts:
            console.say(f"{label}: " + ", ".join(" - ".join(part) for part in parts))
    console.say()
    console.table(("busiest links", "Mbit/s", "of"), _busiest(status["links"]))
    if updates:
        console.say()
        rows = [(u["id"], u["flows_changed"] or 0, outcome(u)) for u in updates]
        console.table(("update", "flows", ""), rows)
    return DONE


def _drained(client: Client) -> list[list[str]]:
    topology = client.topology()
    switches = [[switch["name"]] for switch in topology["switches"] if switch.get("drained")]
    return switches + [[link["a"], link["b"]] for link in topology["links"] if link.get("drained")]


def _busiest(links: list[JsonView]) -> list[tuple[str, str, str]]:
    hops = [
        (link[load] / (link["capacity"] or 1), link[a], link[b], link[load], link["capacity"])
        for link in links
        for a, b, load in (("a", "b", "load_ab"), ("b", "a", "load_ba"))
    ]
    return [
        (f"{a} > {b}", f"{load:g}", f"{capacity:g}")
        for _, a, b, load, capacity in sorted(hops, reverse=True)[:_SHOWN]
    ]
