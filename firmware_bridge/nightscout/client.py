"""Requests to a Nightscout-style service. A library's error can quote the address, so none is passed on."""

import json
import math
import os
import socket
from collections.abc import Mapping
from dataclasses import dataclass

import aiohttp

from firmware_bridge.errors import LinkError
from firmware_bridge.nightscout.record_parser import instant_of
from firmware_bridge.nightscout.server_api import iso_text
from firmware_bridge.nightscout.site import ENTRIES, SECRET_VARIABLE, Site

TIMEOUT = aiohttp.ClientTimeout(total=20, sock_connect=5)  # Nightscout delays its refusals by 5 s or more
MOST_REPLY_BYTES = 8 << 20
MOST_PAGES = 50
SMALL_PAGE, LARGE_PAGE = 100, 1000  # the most treatments and entries that xDrip+ gives
EVERY_ENTRY = {"all_data": "Y", "interval": 45}  # else xDrip+ omits earlier sensors, and Juggluco 4 readings in 5


class NoSuchPage(LinkError):
    pass


@dataclass(frozen=True, slots=True)
class Window:
    records: list[object]
    whole_after: float  # nothing that the server holds after this instant is missing


@dataclass(frozen=True, slots=True)
class Client:
    site: Site
    session: aiohttp.ClientSession

    async def window(self, route: str, start: float, count: int) -> Window:
        """Pages backwards to `start`. Servers cut off the oldest, and some ignore the bounds."""
        records: dict[str, object] = {}
        oldest = math.inf
        for _ in range(MOST_PAGES):
            page = await self.page(route, start, count, oldest)
            known = len(records)
            records.update((repr(record), record) for record in page)
            instants = [instant_of(record) or math.inf for record in page if isinstance(record, Mapping)]
            oldest = min(instants, default=oldest)
            if len(page) < SMALL_PAGE or oldest < start - 1:
                return Window(list(records.values()), start)
            if len(records) == known:
                break
        return Window(list(records.values()), oldest)

    async def page(self, route: str, start: float, count: int, end: float = math.inf) -> list[object]:
        query: dict[str, object] = {"count": count} | (EVERY_ENTRY if route == ENTRIES else {})
        for bound, instant, rounded in (("gte", start, math.floor), ("lte", end, math.ceil)):
            if math.isfinite(instant):
                seconds = max(0, rounded(instant))
                field, value = ("date", seconds * 1000) if route == ENTRIES else ("created_at", iso_text(seconds))
                query[f"find[{field}][${bound}]"] = value
        return self._records(await self._get(self.site.address(route, query)))

    async def _get(self, address: str) -> bytes:
        headers = {"Accept": "application/json", **self.site.headers}
        try:
            async with self.session.get(address, headers=headers, allow_redirects=False, timeout=TIMEOUT) as reply:
                if reply.status != 200:
                    raise self._refusal(reply.status)
                body = bytearray()
                async for chunk in reply.content.iter_chunked(1 << 16):
                    body += chunk
                    if len(body) > MOST_REPLY_BYTES:
                        raise self._foreign(f"sent over {MOST_REPLY_BYTES >> 20} MiB")
                return bytes(body)
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise self._failure(error) from None

    def _records(self, body: bytes) -> list[object]:
        try:
            records = json.loads(body.decode("utf-8-sig", "replace").strip() or "[]")
        except (ValueError, RecursionError):
            raise self._foreign("sent a reply that is not JSON") from None
        if records == {}:  # Juggluco with no data
            return []
        if not isinstance(records, list):
            raise self._foreign("sent no list of records")
        return records

    def _foreign(self, what: str, kind: type[LinkError] = LinkError) -> LinkError:
        return kind(f"{self.site.name} {what}. Check that it is Nightscout, or the web service of xDrip+ or Juggluco.")

    def _refusal(self, status: int) -> LinkError:
        if status in (401, 403) and (self.site.secret or self.site.token):
            advice = (
                f"refused the secret. Correct ${SECRET_VARIABLE} or the secret file, and start again. "
                "xDrip+ also refuses any secret while it has none set"
            )
        elif status in (401, 403):
            advice = f"wants a secret. Put it, or an access token, in ${SECRET_VARIABLE} or a --secret-file"
        elif 300 <= status < 400:
            advice = "redirects, and the secret must not follow. Give the final address: often the same with https://"
        elif status == 404:
            return self._foreign("has no such page (HTTP 404)", NoSuchPage)
        else:
            return LinkError(f"{self.site.name} answered HTTP {status}. If that goes on, see the service's own log.")
        return LinkError(f"{self.site.name} {advice} (HTTP {status}).", needs_user=True)

    def _failure(self, error: Exception) -> LinkError:
        if isinstance(error, aiohttp.ClientSSLError):
            return LinkError(
                f"{self.site.name} gave no trusted certificate. Check this machine's clock and that the port is for "
                "https. To trust a certificate of your own, name its file in $SSL_CERT_FILE.",
                needs_user=True,
            )
        if isinstance(error, TimeoutError):
            cause = "no answer in time"
        elif isinstance(error, aiohttp.ClientConnectorError):
            unknown = isinstance(error.os_error, socket.gaierror)
            cause = "no such host" if unknown else os.strerror(error.errno).lower() if error.errno else "no connection"
        else:
            cause = "the reply was cut short or damaged"
        return LinkError(
            f"{self.site.name} is unreachable: {cause}. Check the address, that both devices are on one network, "
            "and that the app's web service is on and open to that network."
        )
