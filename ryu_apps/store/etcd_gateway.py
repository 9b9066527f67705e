"""etcd's v3 API, through its JSON gateway. The client libraries use gRPC, which blocks eventlet."""

from __future__ import annotations

import base64
import json
import ssl
from collections.abc import Sequence
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Any, NamedTuple
from urllib.parse import SplitResult, urlsplit

from ryu_apps.store.records import Deposed

REQUEST_BYTES = 2**19 + 2**13
"""No request of ours is larger, as etcd counts."""
RESPONSE_BYTES = 2**22
"""The gateway of etcd 3.4.16 passes on no larger answer, whatever etcd's settings."""
OPERATIONS = 3
"""No transaction of ours has more."""

_TOO_LARGE = f"its --max-request-bytes must be at least {REQUEST_BYTES}"
_ADVICE = {
    "404 page not found": "it has no JSON gateway at /v3. That needs etcd 3.4 or later, and "
    "`enable-grpc-gateway: true` if etcd is started with --config-file",
    "request is too large": _TOO_LARGE,
    "received message larger than max": _TOO_LARGE,
    "too many operations": f"its --max-txn-ops must be at least {OPERATIONS}",
    "database space exceeded": "it is full. Compact and defragment it, and disarm its alarm",
    "user name is empty": "its authentication is on, but users and passwords are not supported",
}
"""By the words of etcd's error."""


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


class TlsFiles(NamedTuple):
    authority: str | None
    certificate: str | None
    key: str | None

    def context(self) -> ssl.SSLContext | None:
        """Raises OSError."""
        if not self.authority and not self.certificate:
            return None
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        if self.authority:
            context.load_verify_locations(self.authority)
        else:
            context.load_default_certs()
        if self.certificate:
            context.load_cert_chain(self.certificate, self.key, password="")
        return context


class Refused(Deposed):
    """etcd has answered with an error that will not pass by asking again."""


class Gateway:
    def __init__(self, endpoints: Sequence[SplitResult], tls: ssl.SSLContext | None = None) -> None:
        self._endpoints = list(endpoints)
        self._tls = tls

    def members(self) -> list[Gateway]:
        """A gateway for each member alone."""
        return [Gateway([url], self._tls) for url in self._endpoints]

    def call(self, method: str, request: dict[str, Any], seconds: float = 5.0) -> dict[str, Any]:
        """Tries each member, so a request must be safe to repeat, and to arrive late.

        Raises Deposed if all fail, and Refused if all refuse. The request may yet be carried out.
        """
        body = json.dumps(request).encode()
        refusals, faults = [], []
        for url in list(self._endpoints):
            try:
                return self._post(url, method, body, seconds)
            except Refused as error:
                refusals.append(f"etcd at {url.geturl()}: {error}")
            except (OSError, HTTPException, ValueError) as error:
                faults.append(f"etcd at {url.geturl()}: {error}")
            self._endpoints.sort(key=url.__eq__)  # next time, this one last
        # Sorted, so that a lasting fault has one text and is logged once.
        raise (Deposed if faults else Refused)(min(refusals or faults))

    def _post(self, url: SplitResult, method: str, body: bytes, seconds: float) -> dict[str, Any]:
        connection = (
            HTTPSConnection(url.netloc, timeout=seconds, context=self._tls)
            if url.scheme == "https"
            else HTTPConnection(url.netloc, timeout=seconds)
        )
        try:
            connection.request("POST", f"/v3/{method}", body)
            response = connection.getresponse()
            data = response.read()
        finally:
            connection.close()
        if response.status == 200 and "error" not in (answer := json.loads(data)):
            return answer
        words = _message(data)
        for sign, advice in _ADVICE.items():
            if sign in words:
                raise Refused(f"{advice} ({words})")
        raise ValueError(words)


def _message(data: bytes) -> str:
    try:
        text = str(json.loads(data)["message"])
    except (ValueError, KeyError, TypeError):
        text = data[:300].decode(errors="replace")
    return " ".join(text[:300].split())
