"""Brings requests from the page, the button and the command line onto the receiver's own thread."""

import asyncio
import json
import socket
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from edge_runtime.receiver.control_client import ANSWER_S, SOCKET_NAME, socket_address
from edge_runtime.status import ReceiverStatus
from firmware_bridge.errors import InputError

Handler = Callable[[str, dict[str, Any]], Any]


class ThreadControl:
    """The `Control` of other threads."""

    def __init__(self, handle: Handler) -> None:
        self._handle, self._loop = handle, asyncio.get_running_loop()

    def snooze(self, alarm: str | None = None, minutes: float | None = None) -> str:
        return self._call("snooze", alarm=alarm, minutes=minutes)

    def log(self, carbs_g: float | None = None, bolus_u: float | None = None, minutes_ago: float = 0) -> str:
        return self._call("log", carbs_g=carbs_g, bolus_u=bolus_u, minutes_ago=minutes_ago)

    def undo(self, id: str | None = None) -> str:
        return self._call("undo", id=id)

    def test(self) -> str:
        return self._call("test")

    def _call(self, request: str, **arguments: Any) -> str:
        answer: Future[str] = Future()

        def handle() -> None:
            if answer.set_running_or_notify_cancel():
                try:
                    answer.set_result(self._handle(request, arguments))
                except Exception as error:
                    answer.set_exception(error)

        try:
            self._loop.call_soon_threadsafe(handle)
            return answer.result(timeout=5)
        except (RuntimeError, TimeoutError):
            answer.cancel()  # or a meal that the wearer was told had failed would be logged later
            raise InputError("the receiver does not answer.") from None


def status_of(view: ReceiverStatus) -> dict[str, Any]:
    return {
        "source": view.source,
        "origin": view.origin,
        "link": asdict(view.link),
        "units": view.unit,
        "age_s": None if view.age_s is None else round(view.age_s),
        "line": view.line and view.line.to_dict(),
        "alarms": [asdict(alarm) | {"snoozed_s": round(alarm.snoozed_s)} for alarm in view.alarms],
        "notices": view.warnings,
    }


@asynccontextmanager
async def listening(folder: Path, handle: Handler) -> AsyncIterator[None]:
    """The caller holds the folder's lock, so any socket found there is a dead receiver's."""
    path = folder / SOCKET_NAME
    with socket.socket(socket.AF_UNIX) as listener:
        path.unlink(missing_ok=True)
        with socket_address(folder) as address:
            listener.bind(address)
        path.chmod(0o600)  # before it listens
        server = await asyncio.start_unix_server(partial(_answer, handle), sock=listener, limit=4096)
        try:
            yield
        finally:
            server.close()
            with suppress(OSError):
                path.unlink()


async def _answer(handle: Handler, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with suppress(OSError, asyncio.CancelledError):
        try:
            reply = {"answer": handle(*json.loads(await asyncio.wait_for(reader.readline(), ANSWER_S)))}
        except InputError as error:
            reply = {"error": str(error)}
        except (KeyError, TypeError, ValueError, RecursionError):
            reply = {"error": "the running receiver does not know this request. If edgepred was upgraded, restart it."}
        writer.write(json.dumps(reply).encode() + b"\n")
    writer.close()
