"""Who may ask what. No cookie is used, so a browser never sends a token on another site's behalf."""

import time
from urllib.parse import urlsplit

from aiohttp import web

from edge_runtime.web.address import is_loopback
from edge_runtime.web.tokens import Tokens

MAX_CHANGES_PER_MINUTE = 60

HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Server": "edgepred",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """Raises the refusal. Without tokens the page is on loopback, and answers only to loopback's names."""

    def __init__(self, tokens: Tokens | None) -> None:
        self._tokens = tokens
        self._changes: list[float] = []

    def check_site(self, request: web.BaseRequest) -> None:
        host = request.headers.get("Host", "")
        if self._tokens is None and not is_loopback(_host_name(host)):
            raise web.HTTPForbidden(text="This page answers only as localhost or 127.0.0.1.")
        origin = request.headers.get("Origin")
        foreign = origin not in (None, f"http://{host}", f"https://{host}")
        foreign |= request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        follows_a_link = request.path == "/" and request.headers.get("Sec-Fetch-Dest") == "document"
        if foreign and not follows_a_link:
            raise web.HTTPForbidden(text="Other sites may not use this page.")

    def check_token(self, request: web.BaseRequest, *, wearer_only: bool) -> None:
        if self._tokens is None:
            return
        allows = self._tokens.may_change if wearer_only else self._tokens.may_read
        bearer = request.headers.get("Authorization", "").removeprefix("Bearer ")
        if not any(map(allows, (bearer, request.query.get("token", ""), request.headers.get("api-secret", "")))):
            raise web.HTTPUnauthorized(
                text="This page is private. Open the link that `edgepred page` prints on the receiver.",
                headers={"WWW-Authenticate": "Bearer"},
            )

    def check_change(self, request: web.BaseRequest) -> None:
        if request.content_type != "application/json":  # which no form on another site can send
            raise web.HTTPUnsupportedMediaType(text="Send application/json.")
        now = time.monotonic()
        self._changes = [moment for moment in self._changes if now - moment < 60]
        if len(self._changes) >= MAX_CHANGES_PER_MINUTE:
            raise web.HTTPTooManyRequests(text="Too many changes. Wait a minute.", headers={"Retry-After": "60"})
        self._changes.append(now)


def _host_name(header: str) -> str:
    try:
        parts = urlsplit(f"//{header}")
    except ValueError:
        return ""
    return (parts.hostname or "") if parts.netloc == header and "@" not in header else ""
