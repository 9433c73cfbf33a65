import http.client
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

from tests.outputs.views import until
from tests.support import edgepred


def test_a_low_alarms_in_the_midst_of_a_flood(bedside):
    receiver, over, answers = bedside(), threading.Event(), []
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
