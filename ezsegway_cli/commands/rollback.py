"""Give an update's flows what they had before it."""

from __future__ import annotations

import argparse

from ezsegway_cli.console import Console
from ezsegway_cli.remote import add_server, connect, follow
from ezsegway_core.model.errors import Refusal


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("id", nargs="?", type=int, metavar="ID", help="the default is the latest")
    add_server(parser)


def run(arguments: argparse.Namespace, console: Console) -> int:
    client, number = connect(arguments), arguments.id
    if number is None:
        begun = [update["id"] for update in client.updates() if update["flows_changed"] is not None]
        if not begun:
            raise Refusal("there is no update to roll back")
        number = begun[-1]
    console.say(f"Rolling back update {number}.")
    return follow(console, client, client.rollback(number, wait=0, if_match=client.etag))
