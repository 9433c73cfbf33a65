import asyncio
import copy
import gc
import os
import socket
import tracemalloc
from contextlib import aclosing

import pytest

from firmware_bridge.errors import InputError, LinkError
from firmware_bridge.live.supervisor import RetryPolicy, Supervisor
from tests.receiver.rig import QUICK, at, trace

FIRST, SECOND = trace([120, 124])


class Scripted:
    """Each connection is an async generator function."""

    name, origin = "the sensor", "live"

    def __init__(self, connections):
        self._connections = iter(connections)

    def batches(self, since, now):
        return next(self._connections)()


def failing(error):
    async def connection():
        with socket.socket():
            raise copy.copy(error)  # one exception raised again and again would gather tracebacks
        yield

    return connection


def giving(reading):
    async def connection():
        with socket.socket():
            yield [reading]

    return connection


def supervise(connections, count, patience=QUICK, each=lambda: None, on_link=None):
    links = []

    async def follow():
        received = []
        supervisor = Supervisor(Scripted(connections), lambda: 0, lambda: at(0), on_link or links.append, patience)
        async with aclosing(supervisor.batches()) as batches:
            for _ in range(count):
                received[:] = [*received[-1:], *(await anext(batches)).events]
                each()
        return received

    return asyncio.run(follow()), links


def test_a_link_that_hangs_for_ever_in_its_clean_up_is_left_behind():
    async def hanging():
        try:
            yield [FIRST]
            await asyncio.Event().wait()
        finally:
            await asyncio.Event().wait()

    received, links = supervise([hanging, giving(SECOND)], 2, RetryPolicy(batch=0.5, clean_up=0.05, first_retry=0))
    assert received == [FIRST, SECOND]
    assert [link.state for link in links] == ["connected", "retrying", "connected"]
    assert links[1].detail == "the sensor has stopped answering."


@pytest.mark.parametrize(
    "error", [OSError("unplugged"), KeyError("unplugged"), InputError("unplugged"), asyncio.CancelledError("unplugged")]
)
def test_whatever_a_source_raises_is_reported_and_survived(error):
    received, links = supervise([failing(error), giving(FIRST)], 1)
    assert received == [FIRST]
    assert "unplugged" in links[0].detail


def test_retries_back_off_stay_quick_for_a_short_drop_and_start_over_after_a_success(monkeypatch):
    pauses = []

    async def sleep(seconds):
        pauses.append(seconds)

    monkeypatch.setattr(asyncio, "sleep", sleep)
    down, refused = failing(LinkError("down")), failing(LinkError("wrong secret", needs_user=True))
    supervise([down] * 6 + [giving(FIRST), refused, giving(SECOND)], 2, RetryPolicy())
    assert pauses == [1, 2, 4, 8, 8, 8, 1, 30]
    pauses.clear()
    supervise([down, giving(FIRST)], 1, RetryPolicy(short_drop=-1))
    assert pauses == [30]


@pytest.mark.parametrize("reconnects", [1000, pytest.param(50_000, marks=pytest.mark.soak)])
def test_descriptors_tasks_and_memory_stay_level(reconnects):
    levels = []

    def note_level():
        gc.collect()
        levels.append((len(os.listdir("/dev/fd")), len(asyncio.all_tasks()), tracemalloc.get_traced_memory()[0]))  # noqa: PTH208

    failures = [failing(LinkError("down")), failing(OSError("busy"))]
    script = [*failures * 50, giving(FIRST), *failures * (reconnects // 2), giving(SECOND)]
    tracemalloc.start()
    try:
        received, _ = supervise(script, 2, each=note_level, on_link=lambda link: None)
    finally:
        tracemalloc.stop()
    before, after = levels
    assert received == [FIRST, SECOND]
    assert after[:2] == before[:2]
    assert after[2] - before[2] < 30_000
