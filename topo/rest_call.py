"""One HTTP request to the global app. The Python client and the lab both make theirs here."""

from __future__ import annotations

import json
import ssl
from collections.abc import Mapping
from http.client import HTTPConnection, HTTPMessage, HTTPSConnection
from typing import Any, NamedTuple
from urllib.parse import urlsplit


class Answer(NamedTuple):
    status: int
    headers: HTTPMessage
    body: Any
    """Decoded if it is JSON, and otherwise text."""
    data: bytes


def rest_call(
    url: str,
    method: str,
    path: str,
    body: Any,
    headers: Mapping[str, str],
    timeout: float,
    tls: ssl.SSLContext | None = None,
) -> Answer:
    """Follows no redirect and no proxy, so a token in `headers` goes to `url` alone."""
    server = urlsplit(url)
    host = str(server.hostname)
    connection = (
        HTTPSConnection(host, server.port or 443, timeout=timeout, context=tls)
        if server.scheme == "https"
        else HTTPConnection(host, server.port or 80, timeout=timeout)
    )
    try:
        content = None if body is None else json.dumps(body)
        sent = {"Content-Type": "application/json", **headers}
        connection.request(method, server.path + path, content, sent)
        response = connection.getresponse()
        data = response.read()
    finally:
        connection.close()
    text = data.decode(errors="replace")
    try:
        return Answer(response.status, response.headers, json.loads(text), data)
    except ValueError:
        return Answer(response.status, response.headers, text, data)
