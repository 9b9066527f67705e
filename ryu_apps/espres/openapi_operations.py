"""The OpenAPI operations of espres_rest."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from ezsegway_core.model.options import DISCIPLINES
from ryu_apps.espres.ofctl_json import ACTION_TYPES, COMMANDS, NUMBERS
from ryu_apps.rest.read_routes import MAX_WAIT_S

Schema = dict[str, Any]


def _object(required: Iterable[str], **properties: Schema) -> Schema:
    closed = {"type": "object", "additionalProperties": False}
    return {**closed, "required": list(required), "properties": properties}


def _list(items: Schema, description: str = "") -> Schema:
    return {"type": "array", "items": items, "description": description}


def _words(*words: str) -> Schema:
    return {"type": "string", "enum": list(words)}


_NUMBER = {"type": ["integer", "string"], "minimum": 0}
_LANE: dict[str, Schema] = {
    "priority": {"type": "integer", "minimum": -1000, "maximum": 1000, "default": 0},
    "slice": {"type": "string", "minLength": 1, "default": "apps"},
}
_MOD = _object(
    ["dpid"],
    dpid=_NUMBER,
    after=_list({"type": "integer", "minimum": 0}, "Earlier mods of its sub-update, from 0."),
    command={**_words(*COMMANDS), "default": "add"},
    match={"type": "object", "description": "OpenFlow 1.3 fields, as in ofctl_rest."},
    actions=_list(
        {"type": "object", "required": ["type"], "properties": {"type": _words(*ACTION_TYPES)}},
        "As in ofctl_rest.",
    ),
    **dict.fromkeys(NUMBERS, _NUMBER),
)
_REQUEST = _object(
    ["sub_updates"],
    sub_updates=_list(_object(["mods"], mods=_list(_MOD), **_LANE)),
    discipline={**_words(*DISCIPLINES), "default": "small-first"},
    **_LANE,
)
_TICKET = _object(
    ["status"],
    status=_words("waiting", "queued", "confirmed", "overtaken", "failed", "skipped"),
    t_ms={"type": "number", "description": "When it ended, from the submission."},
    reason={"type": "string"},
)
_UPDATE = _object(
    ["id", "status", "reason", "sub_updates"],
    id={"type": "integer"},
    status=_words("running", "completed", "failed"),
    reason={"type": ["string", "null"]},
    sub_updates=_list(_object(["mods"], mods=_list(_TICKET))),
)
_ID = {"name": "id", "in": "path", "required": True, "schema": {"type": "integer", "minimum": 1}}
_WAIT = {
    "name": "wait",
    "in": "query",
    "description": "Seconds to wait for the end.",
    "schema": {"type": "number", "minimum": 0, "maximum": MAX_WAIT_S},
}
_UNTIL = {
    "name": "until",
    "in": "query",
    "description": "Both mean the end, as flow-mods do not say which of them move traffic.",
    "schema": {"enum": ["done", "moved"]},
}


def _operation(name: str, summary: str, answers: dict[str, str], *parameters: Schema) -> Schema:
    update = {"application/json": {"schema": _UPDATE}}
    problem = {"application/problem+json": {"schema": {"type": "object"}}}
    responses = {code: {"description": text, "content": update} for code, text in answers.items()}
    return {
        "operationId": name,
        "summary": summary,
        "parameters": [*parameters, _WAIT, _UNTIL],
        "responses": {**responses, "default": {"description": "A problem.", "content": problem}},
    }


SUBMIT = {
    **_operation(
        "submitFlowMods",
        "Hand flow-mods and their dependencies to the ESPRES queues",
        {"200": "It has ended.", "202": "It is running."},
    ),
    "requestBody": {"required": True, "content": {"application/json": {"schema": _REQUEST}}},
}
SHOW = _operation("getFlowMods", "What became of each flow-mod", {"200": "Its state."}, _ID)
CANCEL = _operation("cancelFlowMods", "Skip what has not been sent", {"200": "Its state."}, _ID)
