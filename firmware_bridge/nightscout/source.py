"""Polls Nightscout, xDrip+ or Juggluco. It reads overlapping windows, since late uploads and edits lie in the past."""

import asyncio
import time
from collections.abc import AsyncGenerator, Iterable
from datetime import datetime
from typing import Self

import aiohttp

from firmware_bridge.dexcom_codes import XDRIP_CONTEXT_S
from firmware_bridge.errors import LinkError
from firmware_bridge.events import Event, Notice, Reading, Retraction, Treatment, in_order
from firmware_bridge.future import FUTURE_S
from firmware_bridge.nightscout.client import LARGE_PAGE, SMALL_PAGE, Client, NoSuchPage
from firmware_bridge.nightscout.record_parser import DAMAGED, MERGED, MMOL, ParsedRecords, parse_records
from firmware_bridge.nightscout.site import (
    BARE_TREATMENTS,
    ENTRIES,
    SECRET_VARIABLE,
    TREATMENTS,
    Site,
    read_secret,
    site_at,
)
from firmware_bridge.source import Now, Source, SourceSpec

HOUR_S = 3600
READINGS_OVERLAP_S, TREATMENTS_OVERLAP_S = 3 * HOUR_S, 24 * HOUR_S
MOST_BACKFILL_S = 14 * 24 * HOUR_S
GLANCE_COUNT = 10
TREATMENTS_WAIT_S = 10.0  # readings wait for them, so that a forecast knows of the meal
WORTH_TELLING = {
    DAMAGED: "holds records with no usable time or value, which are skipped.",
    MMOL: "holds sgv values that look like mmol/L, which are skipped. Set the uploader's units to mg/dL.",
    MERGED: "holds a treatment that was recorded twice. It is counted once.",
}


class NightscoutSource(Source):
    usage = "http(s)://ADDRESS"
    help = "Nightscout, or the web service of xDrip+ or Juggluco."
    duplicates_may_differ = True  # a second uploader's copy of a reading can have another value

    def __init__(self, site: Site, glance_s: float = 10, sweep_s: float = 60) -> None:
        """It glances at the newest entries often, and sweeps the whole window when they change or it is due."""
        self.name = site.name
        self._site, self._glance_s, self._sweep_s = site, glance_s, sweep_s
        self._known: dict[str, Treatment] = {}  # all given out lately: a lost batch must not lose a retraction

    @classmethod
    def from_spec(cls, spec: SourceSpec) -> Self:
        return cls(site_at(f"{spec.scheme}:{spec.target}", read_secret(spec.secret_file)))

    def set_known_treatments(self, treatments: Iterable[Treatment]) -> None:
        """Those that an earlier run stored, so that any edited or deleted since are retracted."""
        self._known.update((event.id, event) for event in treatments if event.id.startswith("nightscout:"))

    async def batches(self, since: float | None, now: Now) -> AsyncGenerator[list[Event], None]:
        start = now().timestamp() - TREATMENTS_OVERLAP_S if since is None else since
        given: set[str] = set()  # ids and notices of the last sweep
        glanced: list[object] | None = None
        swept_at = 0.0
        async with aiohttp.ClientSession(cookie_jar=aiohttp.DummyCookieJar()) as session:
            client = Client(self._site, session)
            while True:
                glance = await client.page(ENTRIES, now().timestamp() - READINGS_OVERLAP_S, GLANCE_COUNT)
                batch: list[Event] = []
                if glance != glanced or time.monotonic() - swept_at >= self._sweep_s:
                    glanced, swept_at, present = glance, time.monotonic(), now()
                    start = min(start, present.timestamp() - READINGS_OVERLAP_S)
                    events = await self._sweep(client, max(start, present.timestamp() - MOST_BACKFILL_S), present)
                    batch = sorted((event for event in events if _key(event) not in given), key=in_order)
                    given = {_key(event) for event in events}
                    past = [e.instant for e in events if isinstance(e, Reading) and e.instant <= present.timestamp()]
                    start = max(start, max(past, default=start) - READINGS_OVERLAP_S)
                yield batch
                await asyncio.sleep(self._glance_s)

    async def _sweep(self, client: Client, start: float, present: datetime) -> list[Event]:
        events = await self._entries(client, start, present)
        try:
            async with asyncio.timeout(TREATMENTS_WAIT_S):
                events += await self._treatments(client, start, present)
        except (LinkError, TimeoutError) as error:
            cause = str(error) or f"{self.name} is slow to give them."
            events.append(Notice(present, f"going on without carbs and insulin: {cause}"))
        if self._site.secret_in_address:
            text = f"other users of this machine can see a secret in the address. Move it to ${SECRET_VARIABLE}."
            events.append(Notice(present, text))
        return events

    async def _entries(self, client: Client, start: float, present: datetime) -> list[Event]:
        minutes = round((present.timestamp() - start + XDRIP_CONTEXT_S) / 60)  # xDrip+ goes by the count alone
        window = await client.window(ENTRIES, start - XDRIP_CONTEXT_S, min(max(minutes, SMALL_PAGE), LARGE_PAGE))
        parsed = parse_records(window.records, present.tzinfo)
        events = [event for event in parsed.events if event.instant >= start]
        if not events:
            events.append(Notice(present, f"{self.name} is reachable, but has no recent readings. Check its sensor."))
        return events + self._notices(parsed, present)

    async def _treatments(self, client: Client, start: float, present: datetime) -> list[Event]:
        start = min(start, present.timestamp() - TREATMENTS_OVERLAP_S)
        try:
            window = await client.window(TREATMENTS, start, SMALL_PAGE)
        except NoSuchPage:
            window = await client.window(BARE_TREATMENTS, start, SMALL_PAGE)
        parsed = parse_records(window.records, present.tzinfo)
        events = [event for event in parsed.events if event.instant >= start]
        held = {event.id: event for event in events if isinstance(event, Treatment)}
        gone = [name for name, old in self._known.items() if old.instant > window.whole_after and name not in held]
        self._known = {name: old for name, old in self._known.items() if old.instant >= start} | held
        due = [event for event in events if event.instant <= present.timestamp() + FUTURE_S]  # a planned meal waits
        return [*due, *(Retraction(present, id=name) for name in gone), *self._notices(parsed, present)]

    def _notices(self, parsed: ParsedRecords, present: datetime) -> list[Notice]:
        reasons = {reason for _, reason in parsed.skipped}
        return [Notice(present, f"{self.name} {text}") for reason, text in WORTH_TELLING.items() if reason in reasons]


def _key(event: Event) -> str:
    return event.text if isinstance(event, Notice) else f"{type(event).__name__} {event.id}"
