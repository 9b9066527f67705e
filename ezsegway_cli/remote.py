"""What the commands that talk to the global app share."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable
from pathlib import Path

from ezsegway_cli.client import DEFAULT_URL, OPEN, Client
from ezsegway_cli.console import DONE, FAILED, Console
from ezsegway_cli.wording import JsonView, outcome, plural, route, show_report
from ezsegway_core.model.errors import InputError, Refusal
from ezsegway_core.model.update_status import UpdateStatus

_POLL_S = 0.2
_CHANGES_SHOWN = 40


def add_server(parser: argparse.ArgumentParser) -> None:
    for flag, default, words in (
        ("url", DEFAULT_URL, "of the global app"),
        ("token-file", None, "holds the bearer token"),
        ("ca-file", None, "holds the certificates to trust"),
    ):
        variable = "EZSEGWAY_" + flag.upper().replace("-", "_")
        default = os.environ.get(variable, default)
        parser.add_argument(f"--{flag}", default=default, help=f"{words}; or {variable}")


def connect(arguments: argparse.Namespace) -> Client:
    try:
        token = Path(arguments.token_file).read_text() if arguments.token_file else None
    except (OSError, UnicodeError) as error:
        raise InputError(f"--token-file: {error}") from None
    return Client(arguments.url, token, arguments.ca_file)


def add_consent(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dry-run", action="store_true", help="only show what would change")
    parser.add_argument("-y", "--yes", action="store_true", help="do not ask at a terminal")


def show_and_do(
    arguments: argparse.Namespace,
    console: Console,
    client: Client,
    plan: JsonView,
    start: Callable[[str | None], JsonView],
) -> int:
    """`start` gets the revision that was shown, so that nothing else is ever carried out."""
    revision = client.etag
    _show_changes(console, plan)
    if arguments.dry_run:
        console.document(plan)
        return DONE
    if not (arguments.yes or console.as_json) and sys.stdin.isatty() and plan["steps"]:
        console.say("Go ahead? [y/N]")
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise Refusal("nothing was changed", UpdateStatus.CANCELLED)
    return follow(console, client, start(revision))


def _show_changes(console: Console, plan: JsonView) -> None:
    changes = plan["changes"]
    if changes:
        rows = [(c["flow"], route(c["before"]), route(c["after"])) for c in changes]
        console.table(("flow", "now", "then"), rows[:_CHANGES_SHOWN])
    if len(changes) > _CHANGES_SHOWN:
        console.say(f"and {len(changes) - _CHANGES_SHOWN} more")
    switches = {step["switch"] for step in plan["steps"]}
    console.say(
        f"{plural(len(changes), 'flow')} will change, in {plural(len(plan['steps']), 'step')} "
        f"on {len(switches)} of the switches."
    )
    show_report(console, {key: plan.get(key) for key in ("warnings", "cost", "left_behind")})
    if attached := plan.get("attached"):
        console.say(
            f"The switch still carries the {plural(len(attached), 'flow')} of its own hosts."
        )


def follow(console: Console, client: Client, update: JsonView) -> int:
    shown = None
    try:
        while update["status"] in OPEN:
            if (line := _progress(update)) != shown:
                console.note(shown := line)
            update = client.update(update["id"], wait=_POLL_S)
    except KeyboardInterrupt:
        console.note(f"Update {update['id']} goes on. `ezsegway cancel {update['id']}` stops it.")
        raise
    show_outcome(console, update)
    return DONE if update["status"] == "completed" else FAILED


def show_outcome(console: Console, update: JsonView) -> None:
    console.document(update)
    console.say(f"Update {update['id']} {outcome(update)}")
    for warning in update.get("warnings", ()):
        console.warn(warning)


def _progress(update: JsonView) -> str:
    progress = update["progress"]
    parts = [f"update {update['id']}: {update['status']}"]
    if "steps" in progress:
        parts.append(f"{progress['steps_done']} of {progress['steps']} steps")
    parts += [progress["blocked"]] if "blocked" in progress else []
    for waiting in progress.get("waiting", ())[:3]:
        room = f"room towards {waiting['to']}" if "to" in waiting else "table space"
        parts.append(f"{waiting['flow']} waits at {waiting['switch']} for {room}")
    return "; ".join(parts)
