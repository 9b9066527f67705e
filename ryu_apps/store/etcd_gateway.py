"""etcd's v3 API, through its JSON gateway. The client libraries use gRPC, which blocks eventlet."""

from __future__ import annotations

import base64
import json
import ssl
from collections.abc import Sequence
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any
from urllib.parse import SplitResult, urlsplit

from ryu_apps.store.records import Deposed


def pack(data: str | bytes) -> str:
    return base64.b64encode(data.encode() if isinstance(data, str) else data).decode()


def unpack(text: str) -> bytes:
    return base64.b64decode(text)


def parse_endpoints(text: str) -> list[SplitResult]:
    endpoints = [urlsplit(url) for url in text.replace(",", " ").split()]
    if not endpoints or not all(
        url.scheme in ("http", "https") and url.hostname and url.port and not url.username
        for url in endpoints
    ):
        raise ValueError("expected URLs such as http://192.0.2.1:2379, with commas between them")
    return endpoints


class Gateway:
    def __init__(self, endpoints: Sequence[SplitResult], tls: ssl.SSLContext | None = None) -> None:
        self._endpoints = list(endpoints)
        self._tls = tls

    def call(self, method: str, request: dict[str, Any], seconds: float = 5.0) -> dict[str, Any]:
        """Tries each member, so a request must be safe to repeat. Raises Deposed if all fail:
        the request may yet have been carried out, and only a new term can find out.
        """
        for url in list(self._endpoints):
            try:
                return self._post(url, method, request, seconds)
            except (OSError, HTTPException, ValueError) as error:
                fault = f"etcd at {url.geturl()}: {error}"
                self._endpoints.sort(key=url.__eq__)  # next time, this one last
        raise Deposed(fault)

    def _post(
        self, url: SplitResult, method: str, request: dict[str, Any], seconds: float
    ) -> dict[str, Any]:
        connection = (
            HTTPSConnection(url.netloc, timeout=seconds, context=self._tls)
            if url.scheme == "https"
            else HTTPConnection(url.netloc, timeout=seconds)
        )
        try:
            connection.request("POST", f"/v3/{method}", json.dumps(request).encode())
            response = connection.getresponse()
            data = response.read()
        finally:
            connection.close()
        if response.status != 200 or "error" in (answer := json.loads(data)):
            raise ValueError(" ".join(data[:300].decode(errors="replace").split()))
        return answer
