"""Plans and traces in words."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from ezsegway_cli.console import Console

JsonView = Mapping[str, Any]


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def forwarding(event: JsonView) -> str:
    """What a trace event or a step makes its switch do."""
    hops = event["next"]
    if not hops:
        text = "remove the rule"
    elif list(hops) == [event["switch"]]:
        text = "deliver"
    elif len(hops) == 1 or event.get("copy"):
        text = "send to " + " and ".join(hops)
    else:
        text = "split " + ", ".join(f"{hop}:{weight}" for hop, weight in hops.items())
    if event.get("version"):
        text += f" (version {event['version']})"
    if event.get("tags"):
        text += f" (as version {', '.join(map(str, event['tags']))})"
    return text + " (metered)" * bool(event.get("metered"))


def show_report(console: Console, report: JsonView) -> None:
    """What the planner wants known: warnings, the cost of a concession, estimates."""
    for key, value in report.items():
        if value:
            console.say(f"\n{key.replace('_', ' ').capitalize()}:")
            for item in value if isinstance(value, list) else [value]:
                console.say(f"  {_describe(item)}")


def _describe(item: Any) -> str:
    if not isinstance(item, dict):
        return str(item)
    return ", ".join(
        f"{key.replace('_', ' ')} {value if isinstance(value, str) else json.dumps(value)}"
        for key, value in item.items()
    )


def route(flow: JsonView | None) -> str:
    if flow is None:
        return "-"
    paths = flow.get("tree") or [each["path"] for each in flow.get("paths", [flow])]
    return " | ".join(" > ".join(path) for path in paths) + f" ({flow['volume']:g} Mbit/s)"


def outcome(update: JsonView) -> str:
    if update["status"] == "completed":
        messages = plural(update.get("messages", 0), "message")
        return f"completed in {update.get('completion_ms', 0):.0f} ms, with {messages}"
    status = update["status"].replace("_", " ")
    return f"{status}: {update['reason']}" if update.get("reason") else status
