import http.client
import socket
import threading
import time
from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from itertools import count

import pytest

from edge_runtime.web.listener import MAX_CONNECTIONS
from tests.outputs.views import until, view_of
from tests.support import edgepred


def test_a_low_alarms_in_the_midst_of_a_flood(bedside):
    receiver = bedside()
    over = threading.Event()
    answers = []
    receiver.measure(*range(140, 100, -1))

    def flood():
        while not over.is_set():
            connection = http.client.HTTPConnection("127.0.0.1", receiver.port, timeout=30)
            with closing(connection), suppress(OSError, http.client.HTTPException):
                connection.request("GET", "/page/state")
                answers.append(connection.getresponse().status)

    with ThreadPoolExecutor(16) as pool:
        try:
            for _ in range(16):
                pool.submit(flood)
            until(lambda: answers.count(200) > 30)
            receiver.measure(50, newest_age_s=0)
            assert "urgent_low,started" in edgepred("history", "--state", receiver.state, "--alarms").stdout
        finally:
            over.set()


@pytest.mark.parametrize(
    "request_bytes",
    [
        b"",
        b"GET /page/state HTTP/1.1\r\nHost: loc",
        b"GET /page/state HTTP/1.1\r\nHost: localhost\r\n\r\n",
        b"GET /sgv.json?count=NUMBER HTTP/1.1\r\nHost: localhost\r\n\r\n",
    ],
    ids=["silent", "unfinished", "the page", "ever new queries"],
)
def test_a_flood_from_the_wearers_own_address_does_not_lock_them_out(serve, request_bytes):
    site = serve()
    site.show(view_of([100] * 288))
    site.control.side_effect = lambda request: time.sleep(0.4) or "Done."  # as on a slow SD card
    over = threading.Event()
    held = deque()

    def flood():
        for number in count():
            held.append(socket.create_connection(("127.0.0.1", site.port), timeout=30))
            held[-1].sendall(request_bytes.replace(b"NUMBER", b"%d" % number))
            if len(held) > 4 * MAX_CONNECTIONS:
                held.popleft().close()
            if over.wait(0.002):
                return

    with ThreadPoolExecutor(1) as pool:
        flooding = pool.submit(flood)
        try:
            until(lambda: len(held) > 3 * MAX_CONNECTIONS)
            assert [site.ask("/page/state").status for _ in range(4)] == [200] * 4
            assert site.ask("/page/snooze", {"Content-Type": "application/json"}, "{}").status == 200
        finally:
            over.set()
    flooding.result()
    for connection in held:
        connection.close()
