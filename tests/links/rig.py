"""Far ends that a test can script, and a way to read a source as the supervisor does."""

import asyncio
import hashlib
import json
import threading
import time
from contextlib import aclosing, contextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from firmware_bridge.events import Notice, Reading
from firmware_bridge.network.schedule import Pace
from firmware_bridge.nightscout.record_parser import instant_of, to_instant

PATIENCE_S = 60
QUICK = Pace(requests_per_day=1e9, min_pause_s=0, idle_pause_s=0.01, max_pause_s=0.01)


def now():
    return datetime.now(UTC)


def ago(seconds):
    return datetime.fromtimestamp(round(time.time()) - seconds, UTC)


def trace(*values):
    """Readings five minutes apart, the last one a minute old."""
    last = round(time.time()) - 60
    times = range(last - 300 * (len(values) - 1), last + 1, 300)
    return [Reading(datetime.fromtimestamp(at, UTC), float(value)) for at, value in zip(times, values, strict=True)]


def of(kind, events):
    return [event for event in events if isinstance(event, kind)]


def glucose(events):
    return [event.glucose_mgdl for event in of(Reading, events)]


def notices(events):
    return "\n".join(event.text for event in of(Notice, events))


def connect(source, since=None, clock=now):
    return aclosing(source.batches(since, clock))


async def first_batch(source, since=None, clock=now):
    async with connect(source, since, clock) as batches:
        return await anext(batches)


async def until(batches, enough):
    events = []
    async with asyncio.timeout(PATIENCE_S):
        while not enough(events):
            events += await anext(batches)
    return events


def entry(value, age_s, **more):
    return {"type": "sgv", "sgv": value, "date": (round(time.time()) - age_s) * 1000, **more}


def treatment(age_s, **fields):
    return {"created_at": ago(age_s).isoformat(), **fields}


class Service(ThreadingHTTPServer):
    """Nightscout, or xDrip+ with its caps and deaf ear for `find`. `script` holds raw replies or handlers."""

    def __init__(self, xdrip=False, secret=None, port=0):
        super().__init__(("127.0.0.1", port), Handler)
        self.xdrip, self.secret = xdrip, secret
        self.entries, self.treatments, self.requests, self.script = [], [], [], {}
        self.address = f"http://127.0.0.1:{self.server_port}"

    def handle_error(self, request, address):
        """The client hangs up on an oversized reply."""

    def select(self, collection, query):
        records = sorted(getattr(self, collection), key=lambda record: instant_of(record) or 0, reverse=True)
        count = int(query["count"])
        if self.xdrip:
            return records[: min(count, 100)] if collection == "treatments" else records[:count] * ("all_data" in query)
        field = "date" if collection == "entries" else "created_at"
        start = to_instant(query.get(f"find[{field}][$gte]")) or time.time() - 4 * 86400
        end = to_instant(query.get(f"find[{field}][$lte]")) or float("inf")
        return [record for record in records if start <= instant_of(record) <= end][:count]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        service, url = self.server, urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        service.requests.append((url.path, query, self.headers))
        collection = "entries" if "entries" in url.path else "treatments"
        wanted = service.secret and hashlib.sha1(service.secret.encode()).hexdigest()
        if url.path in service.script:
            service.script[url.path](self)
        elif collection in service.script:
            self.wfile.write(service.script[collection])
        elif self.headers["api-secret"] != wanted:
            self.wfile.write(reply(b"", 403 if service.xdrip else 401))
        else:
            self.wfile.write(reply(json.dumps(service.select(collection, query)).encode()))

    def log_message(self, *_):
        pass


def reply(body, status=200, header=""):
    return f"HTTP/1.0 {status} X\r\n{header}Content-Length: {len(body)}\r\n\r\n".encode() + body


@contextmanager
def service(**options):
    with Service(**options) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
