"""The page's route in the global app."""

from __future__ import annotations

from webob import Request, Response

from ryu_apps.page.document import page, security_policy


def serve_page(_: Request) -> Response:
    """It holds nothing about the network, so it needs no token; the requests that it makes do."""
    response = Response(page(), content_type="text/html", charset="utf-8")
    response.headers["Content-Security-Policy"] = f"{security_policy()}; frame-ancestors 'none'"
    response.headers["Referrer-Policy"] = "no-referrer"
    return response
