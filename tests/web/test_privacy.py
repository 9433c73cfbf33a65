"""The real server on a port of its own, with a view and a control that the test holds."""

import hashlib
import http.client
import json
import socket
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from unittest.mock import Mock
from urllib.parse import urlsplit

import pytest

from edge_runtime.control import LogEntry
from edge_runtime.outputs.base import OutputContext
from edge_runtime.web import access as guard
from edge_runtime.web import listener
from edge_runtime.web.server import WebPage
from edge_runtime.web.tokens import FILE_NAME, stored_tokens
from firmware_bridge.errors import InputError
from tests.outputs.views import view_of
from tests.support import edgepred

JSON = {"Content-Type": "application/json"}
ENTRIES = "/api/v1/entries/sgv.json"
PRIVATE = ("/", "/api/now", "/page/state", ENTRIES, "/pebble")


class Site:
    def __init__(self, page, control):
        self.show, self.control, self.port = page.on_status, control, urlsplit(page.url).port

    def ask(self, path, headers=(), body=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        connection.request("GET" if body is None else "POST", path, body, dict(headers))
        with connection.getresponse() as response:
            response.body = response.read()
        return response

    def json(self, path):
        return json.loads(self.ask(path).body)


@pytest.fixture
def serve(tmp_path):
    with ExitStack() as stack:

        def start(address="0"):
            control, page = Mock(return_value="Done."), WebPage(address, tmp_path)
            print(page.listen(), file=sys.stderr)
            page.open(OutputContext(control))
            stack.callback(page.close)
            page.on_status(view_of([100, 104, 115]))
            return Site(page, control)

        yield start


def test_loopback_needs_no_token_and_shares_nothing_with_other_sites(serve):
    site = serve()
    for path in PRIVATE:
        response = site.ask(path, {"Host": f"localhost:{site.port}"})
        assert response.status == 200
        assert response.getheader("Access-Control-Allow-Origin") is None
        assert "frame-ancestors 'none'" in response.getheader("Content-Security-Policy")
    assert site.json("/api/now")["glucose"] == 115


@pytest.mark.parametrize(
    "headers",
    [
        *(
            {"Host": host}
            for host in ("a.example", "localhost.a.example", "127.0.0.1.a.example", "a@localhost", "[", "")
        ),
        {"Origin": "http://a.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
    ],
)
def test_another_site_can_neither_read_nor_change(serve, headers):
    site = serve()
    assert {site.ask(path, headers).status for path in PRIVATE} == {403}
    assert site.ask("/page/snooze", JSON | headers, "{}").status == 403
    assert not site.control.mock_calls


def test_a_link_from_another_site_opens_the_page(serve):
    assert serve().ask("/", {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}).status == 200


def test_beyond_loopback_the_wearer_may_change_and_a_follower_only_read(serve, tmp_path, capsys):
    site, tokens = serve("0.0.0.0:0"), stored_tokens(tmp_path)
    assert tokens.wearer not in capsys.readouterr().err
    for query in ("", "?token=", "?token=wrong", "?token=%C3%A9"):
        assert {site.ask(path + query).status for path in PRIVATE} == {401}
    assert {site.ask(f"{path}?token={tokens.wearer}", {"Host": "pi.local"}).status for path in PRIVATE} == {200}
    for secret in (tokens.follower, hashlib.sha1(tokens.follower.encode()).hexdigest()):
        assert site.ask(ENTRIES, {"api-secret": secret}).status == 200
        assert site.ask(f"/page/snooze?token={secret}", JSON, "{}").status == 401
    assert not site.control.mock_calls
    assert site.ask("/page/snooze", JSON | {"Authorization": f"Bearer {tokens.wearer}"}, "{}").status == 200


def test_the_link_lasts_until_a_new_one_is_asked_for(tmp_path):
    first, again, new = (edgepred("page", "--state", tmp_path, *flags).stdout for flags in ((), (), ["--new"]))
    assert first == again != new
    assert f":8080/?token={stored_tokens(tmp_path).wearer}" in new
    assert "▄" in new
    assert (tmp_path / FILE_NAME).stat().st_mode & 0o077 == 0


def test_a_damaged_token_file_leaves_the_page_private_and_the_receiver_running(serve, tmp_path, capsys):
    (tmp_path / FILE_NAME).write_text("")
    assert serve("0.0.0.0:0").ask("/?token=").status == 401
    assert "--new" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("headers", "body", "status"),
    [
        ({"Content-Type": "text/plain"}, "{}", 415),
        (JSON, " " * 1025, 413),
        *(
            (JSON, body, 400)
            for body in ("", "[]", "[" * 1000, b"\xff", '{"carbs_g": "4"}', '{"carbs_g": true}', '{"self": 1}')
        ),
        (JSON, '{"carbs_g": NaN}', 400),
        (JSON, '{"carbs_g": 1' + "0" * 400 + "}", 400),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_change_is_refused(serve, headers, body, status):
    site = serve()
    assert site.ask("/page/log", headers, body).status == status
    assert site.ask("/page/log").status == 405
    assert not site.control.mock_calls


def test_changes_are_limited_in_rate(serve, monkeypatch):
    monkeypatch.setattr(guard, "MAX_CHANGES_PER_MINUTE", 2)
    site = serve()
    assert [site.ask("/page/log", JSON, '{"carbs_g": 4}').status for _ in range(3)] == [200, 200, 429]
    site.control.assert_called_with(LogEntry(carbs_g=4))


def test_idle_connections_are_dropped_and_lock_nobody_out(serve):
    site = serve()
    with ExitStack() as stack:
        address = ("127.0.0.1", site.port)
        idle = [stack.enter_context(socket.create_connection(address)) for _ in range(listener.MAX_CONNECTIONS + 5)]
        assert site.ask("/api/now").status == 200
        assert idle[0].recv(1, socket.MSG_DONTWAIT) == b""


def test_a_request_that_never_ends_is_cut_off_and_a_malformed_one_is_not_logged(serve, monkeypatch, caplog):
    monkeypatch.setattr(listener, "MAX_CONNECTION_S", 0.5)
    site = serve()
    for request in (b"GET / HTTP/1.1\r\nHost: loc", b"GET /?token=hunter2 \x00\r\n\r\n"):
        with socket.create_connection(("127.0.0.1", site.port), timeout=60) as connection:
            connection.sendall(request)
            assert b"200" not in connection.makefile("rb").read()[:12]
    assert not caplog.records


def test_a_receiver_that_hangs_serves_no_old_state_as_current(serve):
    site = serve()
    site.show(view_of(made_at=time.monotonic() - 60))
    assert site.ask("/page/state").status == site.ask("/api/now").status == 503


def test_followers_get_measured_readings_from_a_live_source_only(serve):
    site, view = serve(), view_of([100, 60, 40])
    site.show(replace(view, readings=(*view.readings[:2], replace(view.readings[2], limit="low"))))
    assert [entry["sgv"] for entry in site.json(f"{ENTRIES}?count=99&rr=1")] == [39, 60, 100]
    assert site.ask(f"{ENTRIES}?count=many").status == 400
    assert site.ask("/api/v1/entries.json", JSON, "[]").status == 405
    for origin in ("demo", "replay"):
        site.show(replace(view, origin=origin))
        assert site.json(ENTRIES) == site.json("/pebble")["bgs"] == []


def test_a_watch_face_gets_its_unit_and_the_limits(serve):
    site = serve()
    (newest,) = site.json("/pebble?units=mmol")["bgs"]
    assert [newest[key] for key in ("sgv", "bgdelta", "direction", "trend")] == ["6.4", "0.6", "SingleUp", 2]
    assert site.json("/status.json")["settings"]["thresholds"]["bgTargetBottom"] == 70


def test_a_bad_or_busy_address_is_named(serve):
    for address in ("http", "70000", "localhost:", str(serve().port)):
        with pytest.raises(InputError, match=address):
            WebPage(address, None).listen()
