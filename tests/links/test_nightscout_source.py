import asyncio
import gzip
import hashlib
import ssl
import subprocess
import time
from datetime import timedelta

import pytest

from firmware_bridge.errors import InputError, LinkError
from firmware_bridge.events import Retraction, Treatment
from firmware_bridge.network.secret import read_secret
from firmware_bridge.nightscout import client
from firmware_bridge.nightscout import source as link
from firmware_bridge.nightscout.site import ENTRIES, TREATMENTS, site_at
from firmware_bridge.nightscout.source import NightscoutSource
from firmware_bridge.registry import open_source
from tests.links.rig import (
    QUICK,
    connect,
    entry,
    first_batch,
    glucose,
    notices,
    now,
    of,
    reply,
    service,
    treatment,
    until,
)
from tests.support import program

DAY_S = 86400
SECRET = "hunter2-hunter2"


@pytest.fixture
def site():
    with service() as server:
        yield server


def source_of(server, secret=""):
    return NightscoutSource(site_at(server.address, secret), pace=QUICK)


def contact(source, since=None):
    return asyncio.run(first_batch(source, since))


def failure(source):
    with pytest.raises(LinkError) as caught:
        contact(source)
    assert "hunter2" not in f"{caught.value} {caught.value.__cause__} {source.name}"
    return caught.value


def test_a_week_is_paged_in_past_the_four_day_default(site):
    site.entries = [entry(100 + index % 50, 300 * index) for index in range(7 * 288)]
    site.treatments = [treatment(1800 * index, carbs=10) for index in range(7 * 48)]
    events = contact(source_of(site), since=time.time() - 7 * DAY_S)
    assert glucose(events) == [row["sgv"] for row in reversed(site.entries)]
    assert len(of(Treatment, events)) == 7 * 48


def test_xdrip_is_asked_for_all_data_and_filtered_here():
    with service(xdrip=True) as phone:
        phone.entries = [entry(100 + index % 50, 30 + 60 * index) for index in range(1200)]
        assert len(glucose(contact(source_of(phone), since=time.time() - 4 * 3600))) == 240


def test_juggluco_is_asked_for_every_minute_and_for_treatments_by_its_own_path(site):
    site.script[TREATMENTS] = lambda handler: handler.send_error(404)
    site.treatments = [treatment(60, carbs=9)]
    assert len(of(Treatment, contact(source_of(site)))) == 1
    assert all(int(query["interval"]) < 60 for path, query, _ in site.requests if path == ENTRIES)


def test_slow_treatments_hold_up_no_reading(site, monkeypatch):
    monkeypatch.setattr(link, "TREATMENTS_WAIT_S", 0.1)
    site.entries, site.script[TREATMENTS] = [entry(50, 0)], lambda handler: handler.rfile.read()
    events = contact(source_of(site))
    assert glucose(events) == [50] and "slow to give them" in notices(events)


def test_a_meal_entered_ahead_is_given_when_its_time_comes(site, monkeypatch):
    monkeypatch.setattr(link, "REFETCH_S", 0)

    async def scenario():
        site.treatments, later = [treatment(-1800, carbs=60)], timedelta()
        async with connect(source_of(site), clock=lambda: now() + later) as batches:
            assert not of(Treatment, await anext(batches))
            later = timedelta(minutes=30)
            assert of(Treatment, await anext(batches))

    asyncio.run(scenario())


@pytest.mark.parametrize("body", [b"[]", b"{}", b""])
def test_reachable_but_empty_is_said_and_is_no_failure(site, body):
    site.script["entries"] = reply(body)
    assert "reachable, but has no recent readings" in notices(contact(source_of(site)))


def test_a_phone_that_hangs_up_in_warm_up_is_read_again_later(site):
    source, site.entries = source_of(site), [entry(120, 7200)]
    assert glucose(contact(source)) == [120]
    site.script["entries"] = b""
    assert not failure(source).needs_user
    site.script.clear()
    site.entries.append(entry(131, 0))
    assert glucose(contact(source)) == [120, 131]


def test_news_and_late_uploads_come_once(site):
    async def scenario():
        site.entries = [entry(100, 900), entry(104, 300)]
        async with connect(source_of(site)) as batches:
            assert glucose(await anext(batches)) == [100, 104]
            site.entries += [entry(102, 600), entry(106, 0)]
            assert glucose(await until(batches, glucose)) == [102, 106]
            assert await anext(batches) == []

    asyncio.run(scenario())


def test_a_future_entry_is_given_once_and_does_not_move_the_cursor(site):
    async def scenario():
        site.entries = [entry(120, 600), entry(250, -2 * DAY_S)]
        async with connect(source_of(site), since=time.time() + DAY_S) as batches:
            assert glucose(await anext(batches)) == [120, 250]
            site.entries.append(entry(110, 0))
            assert glucose(await until(batches, glucose)) == [110]

    asyncio.run(scenario())


def test_mmol_uploads_and_merged_meals_are_told_once(site):
    async def scenario():
        site.entries = [entry(6.9, 600), entry(7, 300), entry(7.2, 0)]
        meal = treatment(60, eventType="Meal Bolus", carbs=60, insulin=5)
        site.treatments = [meal, {**meal, "eventType": "Carb Correction", "insulin": None}]
        async with connect(source_of(site)) as batches:
            events = await anext(batches)
            assert await anext(batches) == []
        assert not glucose(events)
        assert [event.amount for event in of(Treatment, events)] == [60, 5]
        assert "mmol/L" in notices(events) and "recorded twice" in notices(events)

    asyncio.run(scenario())


@pytest.mark.parametrize("restarted", [False, True])
def test_edited_and_deleted_treatments_are_retracted(site, restarted):
    source, site.treatments = source_of(site), [treatment(900, carbs=60), treatment(600, insulin=5)]
    before = of(Treatment, contact(source))
    site.treatments = [{**site.treatments[0], "carbs": 40}]
    if restarted:
        source = source_of(site)
        source.set_known_treatments([*before, Treatment(before[0].time, "carbs", 5, id="logged on the page")])
    after = contact(source)
    assert {event.id for event in of(Retraction, after)} == {event.id for event in before}
    assert [event.amount for event in of(Treatment, after)] == [40]
    assert len(of(Retraction, contact(source))) == 2  # that batch may have been lost with its connection


def test_a_treatment_pushed_out_of_a_capped_list_is_not_retracted():
    with service(xdrip=True) as phone:
        source, phone.treatments = source_of(phone), [treatment(9000, carbs=60)]
        contact(source)
        phone.treatments += [treatment(60 * index, insulin=0.1) for index in range(100)]
        assert not of(Retraction, contact(source))


@pytest.mark.parametrize("raw", [reply(b"", 404), reply(b"", 401), reply(b"<html>"), b""])
def test_failing_treatments_cost_no_reading_and_retract_nothing(site, raw):
    source, site.entries, site.treatments = source_of(site), [entry(100, 0)], [treatment(60, carbs=9)]
    contact(source)
    site.script["treatments"] = raw
    events = contact(source)
    assert glucose(events) == [100] and not of(Retraction, events)
    assert "without carbs and insulin" in notices(events)


@pytest.mark.parametrize(
    ("raw", "words"),
    [
        (reply(b"<html>Log in to this network"), "not JSON"),
        (reply(b"[" * 100_000), "not JSON"),
        (reply(b'{"status": 500}'), "no list"),
        (reply(b'[{"sgv": 100}]')[:-4], "cut short"),
        (b"\x00\x01 no http\r\n\r\n", "damaged"),
        (reply(b"", 503), "HTTP 503"),
        (reply(gzip.compress(b" " * (9 << 20)), header="Content-Encoding: gzip\r\n"), "over 8 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_damaged_reply_fails_with_its_cause_and_without_the_token(site, raw, words):
    site.script["entries"] = raw
    assert words in str(failure(open_source(f"{site.address}/?token={SECRET}")))


def test_a_server_that_never_answers_times_out(site, monkeypatch):
    monkeypatch.setattr(client, "TIMEOUT_S", 0.2)
    site.shutdown()  # still listening
    message = str(failure(source_of(site)))
    assert "no answer in time" in message
    assert "its database is down" in message


@pytest.mark.parametrize(
    ("status", "header", "wait_s"),
    [
        (429, "Retry-After: 90", 90),
        (503, "Retry-After: 7", 7),
        (429, "Date: Sat, 10 Jan 2026 12:00:00 GMT\r\nRetry-After: Sat, 10 Jan 2026 12:05:00 GMT", 300),
        (429, "Retry-After: soon", 120),
        (429, "Retry-After: 99999999", 3600),
        (503, "Retry-After: Sat, 10 Jan 99999 12:05:00 GMT", 0),
    ],
)
def test_a_pause_that_the_service_asks_for_is_passed_on(site, status, header, wait_s):
    site.script["entries"] = reply(b"", status, f"{header}\r\n")
    assert failure(source_of(site)).retry_after_s == wait_s


def test_refused_treatments_are_not_asked_for_again_at_once(site):
    source = source_of(site)
    site.script["treatments"] = reply(b"", 401)
    contact(source)
    contact(source)
    assert [path for path, _, _ in site.requests] == [ENTRIES, TREATMENTS, ENTRIES]


@pytest.mark.parametrize(("variable", "advice"), [("", "name its file"), ("other.pem", "does not hold the authority")])
def test_a_refused_certificate_gives_its_own_reason(site, tmp_path, monkeypatch, variable, advice):
    pem = tmp_path / "server.pem"
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=phone"
    subprocess.run([program("openssl"), *request.split(), "-keyout", pem, "-out", pem], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)
    site.socket = context.wrap_socket(site.socket, server_side=True)
    monkeypatch.setenv("SSL_CERT_FILE", variable)
    message = str(failure(open_source(site.address.replace("http", "https"))))
    assert "refused: self-signed certificate" in message
    assert advice in message


def test_https_to_a_plain_port_is_explained(site):
    assert "port is for https" in str(failure(open_source(site.address.replace("http", "https"))))


@pytest.mark.parametrize("ignored", [False, True])
def test_xdrip_cannot_tell_insulins_apart_and_that_is_said(ignored):
    with service(xdrip=True) as phone:
        phone.treatments = [{"created_at": round(time.time() - 60) * 1000, "insulin": 18}]
        events = contact(open_source(phone.address, ignore_insulin=ignored))
    assert ("ignore_insulin" in notices(events)) != ignored


@pytest.mark.parametrize("put_back_s", [660, 3600, 3603, 3 * 3600, 7 * 3600])
def test_a_reading_from_a_clock_that_was_put_back_is_news(site, put_back_s):
    async def scenario():
        site.entries = [entry(120, 300 * index) for index in range(288)]
        source = source_of(site)
        async with connect(source) as batches:
            await anext(batches)
            assert await anext(batches) == []
            site.entries.append({"sgv": 45, "date": site.entries[0]["date"] - put_back_s * 1000})
            (low,) = await until(batches, glucose)
            assert low.glucose_mgdl == 45
            assert await anext(batches) == []
        assert low in await first_batch(source, since=time.time())  # the batch may have been lost

    asyncio.run(scenario())


def test_an_old_low_that_only_a_wider_window_shows_is_no_news(site):
    async def scenario():
        site.entries = [entry(45, 2 * DAY_S), entry(120, 60)]
        async with connect(source_of(site)) as batches:
            assert glucose(await anext(batches)) == [120]
            assert [await anext(batches) for _ in range(3)] == [[], [], []]

    asyncio.run(scenario())


def test_only_a_copy_with_the_same_value_is_left_out_and_repeats_never_change(site):
    source = source_of(site)
    site.entries = [entry(77, 64), entry(77, 62), entry(119, 60)]
    first = contact(source)
    assert glucose(first) == [77, 119]
    assert contact(source) == first


def test_a_closed_port_is_unreachable():
    with service() as gone:
        source = source_of(gone)
    assert "unreachable: connection refused. Check the address" in str(failure(source))


@pytest.mark.parametrize(("secret", "words"), [("", "wants a secret"), ("hunter2-wrong", "refused the secret")])
def test_a_missing_or_wrong_secret_says_where_it_goes(secret, words):
    with service(secret=SECRET) as locked:
        error = failure(source_of(locked, secret))
        assert len(locked.requests) == 1
    assert error.retry_after_s >= 300
    assert error.needs_user and words in str(error) and "EDGEPRED_SECRET" in str(error)


@pytest.mark.parametrize("place", ["environment", "file", "notepad", "address"])
def test_the_secret_is_sent_hashed_and_never_shown(place, tmp_path, monkeypatch):
    path = tmp_path / "secret"
    path.write_text(f"{SECRET}\r\n", encoding="utf-16" if place == "notepad" else "utf-8-sig")
    monkeypatch.setenv("EDGEPRED_SECRET", SECRET if place == "environment" else "")
    with service(secret=SECRET) as locked:
        locked.entries = [entry(100, 0)]
        address = locked.address.replace("//", f"//{SECRET}@") + "/api/v1/" if place == "address" else locked.address
        source = open_source(address, secret_file=path if place in ("file", "notepad") else None)
        events = contact(source)
    assert glucose(events) == [100]
    assert ("Move it" in notices(events)) == (place == "address")
    shown = f"{source.name} {events} {site_at(address, SECRET)}"
    assert SECRET not in shown and hashlib.sha1(SECRET.encode()).hexdigest() not in shown


def test_an_access_token_is_sent_as_it_is():
    assert site_at("http://phone", "bedside-0123456789abcdef").headers == {"api-secret": "bedside-0123456789abcdef"}


def test_a_redirect_is_not_followed(site):
    with service() as elsewhere:
        site.script["entries"] = reply(b"", 302, f"Location: {elsewhere.address}/entries?{SECRET}\r\n")
        assert "redirects" in str(failure(source_of(site, SECRET)))
        assert not elsewhere.requests


@pytest.mark.parametrize("path", ["", "/", "/sgv.json?tasker=snooze&steps=9", "/api/v1/entries.json?count=1"])
def test_a_pasted_address_keeps_only_its_site(path):
    site = site_at(f"http://phone:17580{path}")
    assert site.address(ENTRIES, {"count": 1}) == "http://phone:17580/api/v1/entries/sgv.json?count=1"


@pytest.mark.parametrize(("route", "key"), [(ENTRIES, "tasker"), (ENTRIES, "heart"), ("/steps/set/1", "count")])
def test_only_listed_requests_can_be_made(route, key):
    with pytest.raises(ValueError, match="read-only"):
        site_at("http://phone").address(route, {key: 1})


@pytest.mark.parametrize(
    "address", ["http://", "http://hunter2/x@phone", "http://a:hunter2", "http://[hunter2", "http://a/tasker/snooze"]
)
def test_a_bad_address_is_refused_without_being_repeated(address):
    with pytest.raises(InputError) as refusal:
        site_at(address)
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("content", [None, "", "hunter2\nmore", "x" * 5000], ids=["absent", "empty", "lines", "long"])
def test_a_bad_secret_file_is_refused(content, tmp_path):
    if content is not None:
        (tmp_path / "secret").write_text(content)
    with pytest.raises(InputError, match="secret file"):
        read_secret(tmp_path / "secret")
