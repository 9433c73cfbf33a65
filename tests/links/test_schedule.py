"""The schedule, mostly through the real Nightscout source, on a simulated clock. `make soak` runs whole days."""

import asyncio
import random
import selectors
from datetime import UTC, datetime
from itertools import pairwise
from typing import NamedTuple

import pytest

from firmware_bridge.cloud.source import DexcomShareSource, LibreLinkUpSource
from firmware_bridge.events import Reading
from firmware_bridge.network.schedule import DAY_S, MAX_SAVED, PollSchedule, upload_period_s
from firmware_bridge.nightscout.client import NightscoutClient
from firmware_bridge.nightscout.record_parser import to_instant
from firmware_bridge.nightscout.site import ENTRIES, site_at
from firmware_bridge.nightscout.source import NightscoutSource
from tests.links.rig import connect, of

START = datetime(2026, 1, 10, tzinfo=UTC).timestamp()
HOUR_S = 3600
SETTLED_S = 900  # by then it has seen when uploads come


class SkippingSelector(selectors.DefaultSelector):
    """Moves the clock on instead of waiting."""

    elapsed_s = 0.0

    def select(self, timeout=None):
        self.elapsed_s += timeout or 0
        return []


class Upload(NamedTuple):
    at: float
    date: int


def uploads(period_s, lag_s, offset_s=0, jitter_s=0, silent=(0, 0)):
    chance = random.Random(period_s + offset_s)
    times = range(round(START) - DAY_S - 17 + offset_s, round(START) + DAY_S, period_s)
    times = [at for at in times if not silent[0] <= at - START < silent[1]]
    return [Upload(at + chance.uniform(0, jitter_s), at - lag_s) for at in times]


def follow(site_uploads, seconds, monkeypatch):
    """The times and queries of all requests, and how long after its upload each new reading was handed over."""
    selector = SkippingSelector()
    loop = asyncio.SelectorEventLoop(selector)
    loop.time = lambda: selector.elapsed_s
    newest_first = sorted(site_uploads, key=lambda upload: -upload.date)
    requests = []
    seen_at = {}

    def present():
        return START + selector.elapsed_s

    async def answer(client, route, query):
        client.count_request()
        requests.append((selector.elapsed_s, query))
        await asyncio.sleep(0.3)
        if route != ENTRIES:  # a closed loop sets a rate every five minutes
            dates = range(int(present()) // 300 * 300, int(to_instant(query["find[created_at][$gte]"])), -300)
            end = to_instant(query.get("find[created_at][$lte]")) or present()
            return [{"created_at": at * 1000, "eventType": "Temp Basal", "absolute": 1} for at in dates if at <= end]
        start = query.get("find[date][$gte]", 0) / 1000
        end = query.get("find[date][$lte]", float("inf")) / 1000
        now = present()
        dates = [upload.date for upload in newest_first if upload.at <= now and start <= upload.date <= end]
        return [{"sgv": 100, "date": date * 1000} for date in dates[: query["count"]]]

    async def receive():
        source = NightscoutSource(site_at("http://127.0.0.1:1"))
        async with connect(source, clock=lambda: datetime.fromtimestamp(present(), UTC)) as batches:
            while selector.elapsed_s < seconds:
                before = present()
                for reading in of(Reading, await anext(batches)):
                    assert reading.instant not in seen_at
                    seen_at[reading.instant] = present()
                assert present() - before <= 60

    monkeypatch.setattr(NightscoutClient, "_get", answer)
    loop.run_until_complete(receive())
    loop.close()
    new = [upload for upload in site_uploads if START < upload.at < START + seconds - 100]
    return requests, {upload.at - START: seen_at[upload.date] - upload.at for upload in new}


SITES = {
    "five minutes": uploads(300, lag_s=4),
    "uneven uploads": uploads(300, lag_s=4, jitter_s=25),
    "one minute": uploads(60, lag_s=3, jitter_s=2),
    "fifteen minutes": uploads(900, lag_s=4),
    "two uploaders": uploads(300, lag_s=4) + uploads(300, lag_s=35, offset_s=130),
    "20 minutes late": uploads(300, lag_s=1237),
    "five hours late": uploads(300, lag_s=5 * HOUR_S + 111),
    "an hour ahead": uploads(300, lag_s=-HOUR_S - 45),
    "silent for a while": uploads(300, lag_s=4, silent=(1000, 5000)),
    "silent": uploads(300, lag_s=4, silent=(0, DAY_S)),
    "one minute, silent": uploads(60, lag_s=4, silent=(0, DAY_S)),
}


@pytest.mark.parametrize("hours", [2, pytest.param(24, marks=pytest.mark.soak)])
@pytest.mark.parametrize("site", SITES)
def test_readings_are_seen_within_15_s_on_under_3000_requests_a_day(site, hours, monkeypatch):
    requests, delays = follow(SITES[site], hours * HOUR_S, monkeypatch)
    settled_s = 2 * SETTLED_S if site == "fifteen minutes" else SETTLED_S
    worst_s = max((delay for at, delay in delays.items() if at > settled_s), default=0)
    uncached = sum(len(query) > 1 for _, query in requests)
    print(f"{site}: {len(requests)} requests, {uncached} with dates, seen within {worst_s:.1f} s")
    assert worst_s <= 15
    assert max(delays.values(), default=0) <= 61
    assert sum(at > settled_s for at, _ in requests) * DAY_S / (hours * HOUR_S - settled_s) < 3000
    assert uncached < len(requests) / 3


def test_more_uploads_than_the_allowance_covers_still_come_within_a_minute(monkeypatch):
    requests, delays = follow(uploads(35, lag_s=3), HOUR_S, monkeypatch)
    assert max(delays.values()) <= 61
    assert len(requests) < 3000 / 24 + 30


@pytest.mark.parametrize(
    ("gaps", "period_s"),
    [([], 300), ([61, 59] * 4, 60), ([60, 240] * 4, 300), ([150] * 8, 300), ([900, 300, 600, 900, 900, 900], 900)],
)
def test_the_period_is_that_of_one_uploader(gaps, period_s):
    assert upload_period_s([sum(gaps[:count]) for count in range(len(gaps) + 1)]) == period_s


@pytest.mark.parametrize(
    ("source", "period_s", "max_delay_s"),
    [(DexcomShareSource, 300, 15), (LibreLinkUpSource, 60, 60), (LibreLinkUpSource, 300, 30)],
)
def test_a_cloud_service_is_asked_at_its_own_pace(source, period_s, max_delay_s):
    schedule = PollSchedule(source.pace)
    waiting = uploads(period_s, lag_s=14, jitter_s=5)
    dates = []
    polls = [START]
    delays = []
    while polls[-1] < START + 12 * HOUR_S:
        at = polls[-1]
        arrived = [upload for upload in waiting if upload.at <= at]
        del waiting[: len(arrived)]
        dates += [upload.date for upload in arrived]
        delays += [at - upload.at for upload in arrived if upload.at > START + HOUR_S]
        schedule.count_request(at)
        schedule.polled(at, at, dates[-50:], [upload.date for upload in arrived])
        polls.append(schedule.next_poll_at())
    print(f"{source.__name__}: {2 * len(polls)} requests a day, seen within {max(delays):.1f} s")
    assert max(delays) <= max_delay_s
    assert len(polls) <= source.pace.requests_per_day / 2 + MAX_SAVED + 1
    assert min(later - earlier for earlier, later in pairwise(polls)) >= source.pace.min_pause_s
