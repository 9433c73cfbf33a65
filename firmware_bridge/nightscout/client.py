"""Requests to a Nightscout-style service. aiohttp is slow to import, so that waits for the first connection."""

import json
import logging
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from http import HTTPStatus
from typing import TYPE_CHECKING

from firmware_bridge.errors import LinkError
from firmware_bridge.network.http_failures import connection_failure, retry_after_s, status_failure
from firmware_bridge.network.secret import SECRET_VARIABLE
from firmware_bridge.nightscout.record_parser import instant_of
from firmware_bridge.nightscout.server_api import iso_text
from firmware_bridge.nightscout.site import ENTRIES, Site

if TYPE_CHECKING:
    import aiohttp

log = logging.getLogger(__name__)

TIMEOUT_S = 20.0  # Nightscout delays its refusals by 5 s or more
CONNECT_TIMEOUT_S = 5.0
REFUSED_WAIT_S = 300  # each wrong secret makes Nightscout slower for the whole household, its uploader included
MAX_REPLY_BYTES = 8 << 20
MAX_PAGES = 50
MIN_PAGE_LIMIT = 100  # every server gives this many records if it has them; xDrip+ gives no more treatments
MAX_COUNT = 1000  # the most entries that xDrip+ gives
NEAR_START_S = 3600  # a page that is not full and reaches this near to the start is taken to be the last
EVERY_ENTRY = {"all_data": "Y", "interval": 45}  # else xDrip+ omits earlier sensors, and Juggluco 4 readings in 5
NETWORK_ADVICE = (
    "Check the address, that both devices are on one network, "
    "and that the app's web service is on and open to that network."
)
NO_ANSWER_ADVICE = "If other addresses on that network work, the service or its database is down: see its own log."


def open_session() -> "aiohttp.ClientSession":
    import aiohttp

    timeout = aiohttp.ClientTimeout(total=TIMEOUT_S, sock_connect=CONNECT_TIMEOUT_S)
    return aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar(), timeout=timeout)


class NoSuchRoute(LinkError):
    pass


@dataclass(frozen=True, slots=True)
class FetchedRecords:
    records: list[object]
    complete_after: float  # nothing that the server holds after this instant is missing


@dataclass(frozen=True, slots=True)
class NightscoutClient:
    site: Site
    session: "aiohttp.ClientSession"
    count_request: Callable[[], None]

    async def newest_entries(self, count: int) -> FetchedRecords:
        """It names no dates, so that Nightscout answers from memory and leaves its database alone."""
        records = await self._get(ENTRIES, {"count": count})
        return FetchedRecords(records, _oldest(records) if len(records) >= MIN_PAGE_LIMIT else -math.inf)

    async def since(self, route: str, start: float) -> FetchedRecords:
        """Pages backwards to `start`. Servers cut off the oldest, and some ignore the bounds."""
        records: dict[str, object] = {}
        oldest = math.inf
        for _ in range(MAX_PAGES):
            page = await self._get(route, {"count": MAX_COUNT} | _date_bounds(route, start, oldest))
            known = len(records)
            records.update((repr(record), record) for record in page)
            oldest = min(oldest, _oldest(page))
            if len(page) < MIN_PAGE_LIMIT or oldest < start - 1:
                return FetchedRecords(list(records.values()), start)
            may_be_cut_off = len(page) in (MIN_PAGE_LIMIT, MAX_COUNT) or oldest > start + NEAR_START_S
            if len(records) == known or not may_be_cut_off:
                break
        return FetchedRecords(list(records.values()), oldest)

    async def _get(self, route: str, query: Mapping[str, object]) -> list[object]:
        import aiohttp

        address = self.site.address(route, {**query, **EVERY_ENTRY} if route == ENTRIES else query)
        headers = {"Accept": "application/json", **self.site.headers}
        self.count_request()
        try:
            async with self.session.get(address, headers=headers, allow_redirects=False) as reply:
                log.debug("GET %s %s gave HTTP %d, %s", route, query, reply.status, reply.content_type)
                if reply.status != HTTPStatus.OK:
                    raise self._refusal(reply.status, reply.headers)
                body = bytearray()
                async for chunk in reply.content.iter_any():
                    body += chunk
                    if len(body) > MAX_REPLY_BYTES:
                        raise LinkError(self._not_nightscout(f"sent over {MAX_REPLY_BYTES >> 20} MiB"))
        except (aiohttp.ClientError, OSError, ValueError) as error:
            was_connected = isinstance(error, TimeoutError) and not isinstance(error, aiohttp.ConnectionTimeoutError)
            advice = NO_ANSWER_ADVICE if was_connected else NETWORK_ADVICE
            raise connection_failure(self.site.name, error, advice) from None
        return self._records(bytes(body))

    def _records(self, body: bytes) -> list[object]:
        try:
            records = json.loads(body.decode("utf-8-sig", "replace").strip() or "[]")
        except (ValueError, RecursionError) as error:
            log.debug("A reply of %d bytes is not JSON: %s", len(body), error)
            raise LinkError(self._not_nightscout("sent a reply that is not JSON")) from None
        if records == {}:  # Juggluco with no data
            return []
        if not isinstance(records, list):
            raise LinkError(self._not_nightscout("sent no list of records"))
        return records

    def _not_nightscout(self, what: str) -> str:
        return f"{self.site.name} {what}. Check that it is Nightscout, or the web service of xDrip+ or Juggluco."

    def _refusal(self, status: int, headers: Mapping[str, str]) -> LinkError:
        if status == HTTPStatus.NOT_FOUND:
            return NoSuchRoute(self._not_nightscout("has no such page (HTTP 404)"))
        if HTTPStatus.MULTIPLE_CHOICES <= status < HTTPStatus.BAD_REQUEST:
            advice = "redirects, and the secret must not follow. Give the final address: often the same with https://"
        elif status not in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
            return status_failure(self.site.name, status, headers)
        elif self.site.secret or self.site.token:
            advice = (
                f"refused the secret. Correct ${SECRET_VARIABLE} or the secret file, and start again. "
                "xDrip+ also refuses any secret while it has none set"
            )
        else:
            advice = f"wants a secret. Put it, or an access token, in ${SECRET_VARIABLE} or a --secret-file"
        wait_s = max(REFUSED_WAIT_S, retry_after_s(headers))
        return LinkError(f"{self.site.name} {advice} (HTTP {status}).", needs_user=True, retry_after_s=wait_s)


def _oldest(records: list[object]) -> float:
    instants = [instant_of(record) or math.inf for record in records if isinstance(record, Mapping)]
    return min(instants, default=math.inf)


def _date_bounds(route: str, start: float, end: float) -> dict[str, object]:
    bounds = {"gte": max(0, math.floor(start))}
    if math.isfinite(end):
        bounds["lte"] = math.ceil(end)
    if route == ENTRIES:
        return {f"find[date][${name}]": seconds * 1000 for name, seconds in bounds.items()}
    return {f"find[created_at][${name}]": iso_text(seconds) for name, seconds in bounds.items()}
