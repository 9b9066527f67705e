"""Move all traffic off a link or a switch, within capacity, and keep it off."""

from __future__ import annotations

import argparse

from ezsegway_cli.arguments import add_options, chosen_options
from ezsegway_cli.client import Json
from ezsegway_cli.consent import add_consent
from ezsegway_cli.console import Console
from ezsegway_cli.remote import add_server, connect, show_and_do
from ezsegway_core.model.options import Options, options_json


def add_part(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("switch", metavar="SWITCH")
    parser.add_argument(
        "neighbour", nargs="?", metavar="NEIGHBOUR", help="for the link between them"
    )
    add_options(parser)
    add_consent(parser)
    add_server(parser)


def part_json(arguments: argparse.Namespace) -> Json:
    switch, neighbour = arguments.switch, arguments.neighbour
    part = {"switch": switch} if neighbour is None else {"link": [switch, neighbour]}
    return {**part, "options": options_json(chosen_options(arguments, Options()))}


def configure(parser: argparse.ArgumentParser) -> None:
    add_part(parser)
    parser.add_argument("--partial", action="store_true", help="even if some flows cannot leave")


def run(arguments: argparse.Namespace, console: Console) -> int:
    client, body = connect(arguments), {**part_json(arguments), "partial": arguments.partial}
    plan = client.request("POST", "/plans/drain", body)
    return show_and_do(
        arguments, console, client, plan, lambda shown: client.drain(body, wait=0, if_match=shown)
    )
