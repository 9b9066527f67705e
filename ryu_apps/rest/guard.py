"""Who may ask: the token's holder, and never a page from another site."""

from __future__ import annotations

import hashlib
import hmac
import re

from webob import Request

from ryu_apps.rest.problems import HttpProblem

# Nobody else's DNS server can point one of these at us.
_UNSPOOFABLE_HOST = re.compile(r"(localhost|[0-9]{1,3}(\.[0-9]{1,3}){3}|\[[0-9a-f:.]+\])(:[0-9]*)?")


def check_site(request: Request, has_token: bool) -> None:
    headers = request.headers
    host = headers.get("Host", "localhost").lower()
    if not has_token and not _UNSPOOFABLE_HOST.fullmatch(host):
        raise HttpProblem(
            403, "without a token, this API answers only to localhost or an IP address"
        )
    origin = headers.get("Origin")
    is_foreign = origin is not None and origin.lower() not in (f"http://{host}", f"https://{host}")
    # The site that a followed link stood on does not see the answer.
    follows_link = request.method == "GET" and headers.get("Sec-Fetch-Dest") == "document"
    site = headers.get("Sec-Fetch-Site", "none")
    if is_foreign or (site not in ("same-origin", "none") and not follows_link):
        raise HttpProblem(403, "a page from another site may not use this API")


def check_token(request: Request, token: bytes) -> None:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    # Digests have one length, so the time does not tell the token's.
    digests = (hashlib.sha256(text).digest() for text in (given.strip().encode("latin-1"), token))
    if not hmac.compare_digest(*digests) or scheme.lower() != "bearer":
        detail = "the token is wrong" if given else "send the header `Authorization: Bearer TOKEN`"
        raise HttpProblem(401, detail, {"WWW-Authenticate": "Bearer"})
