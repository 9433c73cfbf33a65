"""Joins a source, the receiver and its outputs, and turns the one loop until the source ends or a signal comes."""

import asyncio
import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import AsyncExitStack, aclosing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from edge_runtime.alarms.events import AlarmEvent
from edge_runtime.forecast.line import Line
from edge_runtime.model.load import Model
from edge_runtime.outputs.dispatcher import Outputs
from edge_runtime.outputs.printer import line_printer
from edge_runtime.receiver.control_server import ThreadControl, listening, status_of
from edge_runtime.receiver.feeds import Feed, LiveFeed, RecordedFeed
from edge_runtime.receiver.messages import Messages
from edge_runtime.receiver.receiver import Outlets, Receiver
from edge_runtime.receiver.recovery import Memory
from edge_runtime.receiver.settings import Settings
from edge_runtime.receiver.spool import Spool, unbuffered
from edge_runtime.receiver.watchdog import Watchdog
from edge_runtime.status import ReceiverStatus
from edge_runtime.store.store import Store
from firmware_bridge.live.clock import Clock
from firmware_bridge.live.supervisor import Link
from firmware_bridge.source import Source

if TYPE_CHECKING:
    from edge_runtime.outputs.terminal import TerminalView

TICK_S = 1.0
FRAME_S = 0.05  # however fast events come, views are made no faster
CHANGES = ("snooze", "log", "undo", "test", "unlearn")


@dataclass(frozen=True)
class Plan:
    source: Source
    settings: Settings
    model: Model | None
    notices: list[str] = field(default_factory=list)
    state: Path | None = None
    format: Literal["table", "jsonl"] = "table"
    speed: float = 1.0
    reset_learning: bool = False


def run_receiver(plan: Plan) -> None:
    sys.stderr = sys.stderr or Path(os.devnull).open("w")  # noqa: SIM115 (None if it was closed at the start)
    asyncio.run(_run(plan))


async def _run(plan: Plan) -> None:
    async with AsyncExitStack() as stack:
        await Loop(plan, stack).turn(stack)


class Loop:
    def __init__(self, plan: Plan, stack: AsyncExitStack) -> None:
        self._plan, self._live = plan, plan.source.origin == "live"
        self._notices = list(plan.notices)
        self._terminal: TerminalView | None = None
        self._log = stack.enter_context(Spool(unbuffered(sys.stderr).write)).put if self._live else sys.stderr.write
        self._messages = Messages(self._write)
        self._watchdog = Watchdog()
        self._spool: Spool[Line] | None = None
        self._shown: ReceiverStatus | None = None
        self._frame: asyncio.TimerHandle | None = None

        store = Store(plan.state, plan.source.origin) if plan.state else None
        if store:
            stack.callback(store.close)
        elif self._live:
            self._notices.append("Nothing is being stored. Give --state DIR to keep readings, learning and snoozes.")
        memory = Memory(plan.model, plan.settings, store, simulated=plan.source.origin == "demo")
        self._feed = _feed(plan, memory, store)
        self._screens: list[Callable[[ReceiverStatus], None]] = []
        self._open_outputs(stack)
        outlets = Outlets(self._printer(stack), self._send_alarm, self._messages, self._standing_notices)
        self._receiver = Receiver(self._feed, memory, store, plan.settings, outlets)
        if plan.reset_learning:
            self._messages.announce(self._receiver.unlearn())

    async def turn(self, stack: AsyncExitStack) -> None:
        if self._plan.state:
            try:
                await stack.enter_async_context(listening(self._plan.state, self._handle))
            except OSError as error:
                self._notices.append(f"Commands such as `edgepred snooze` cannot reach this receiver ({error}).")
        self._show()
        tasks = [asyncio.create_task(self._follow()), asyncio.create_task(self._keep_time())]
        with suppress(RuntimeError):  # only the main thread gets signals
            asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, tasks[0].cancel)
        self._watchdog.tell("READY=1")
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            self._watchdog.tell("STOPPING=1")
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
        for task in done:
            if not task.cancelled():
                task.result()
        self._show()

    async def _follow(self) -> None:
        async with aclosing(self._feed.events()) as events:
            async for event, backfill in events:
                self._receiver.take(event, backfill)
                self._show_soon()

    async def _keep_time(self) -> None:
        while not (self._spool and self._spool.reader_left):
            await asyncio.sleep(TICK_S)
            self._receiver.tick()
            self._show()
            self._watchdog.feed()

    def _handle(self, request: str, arguments: dict[str, Any]) -> Any:
        if request == "status":
            return status_of(self._receiver.view())
        if request not in CHANGES:
            raise KeyError(request)
        answer = getattr(self._receiver, request)(**arguments)
        self._receiver.tick()
        self._show()
        return answer

    def _open_outputs(self, stack: AsyncExitStack) -> None:
        settings, control, page_url = self._plan.settings, ThreadControl(self._handle), None
        if settings.web:
            from edge_runtime.web.server import WebPage

            page = stack.enter_context(WebPage(settings.web, self._plan.state, control))
            self._screens.append(page.show)
            page_url = page.url
        if self._plan.format == "table":
            from edge_runtime.outputs.terminal import TerminalView

            self._terminal = stack.enter_context(TerminalView(sys.stdout, page_url))
            self._screens.append(self._terminal.show)
        self._outputs = stack.enter_context(Outputs(settings.outputs, control, self._messages.report))
        self._screens.append(self._outputs.show)

    def _printer(self, stack: AsyncExitStack) -> Callable[[Line], None]:
        if self._terminal and self._terminal.live:
            return lambda line: None
        plan = self._plan
        minutes = plan.model.card.horizons_min if plan.model else (30, 60, 120)
        unit = plan.settings.units or "mgdl"
        if not self._live:  # a recording can wait for its reader
            return line_printer(plan.format, unit, sys.stdout, minutes)
        print_line = line_printer(plan.format, unit, unbuffered(sys.stdout), minutes)
        self._spool = stack.enter_context(Spool(print_line, self._messages.report))
        return self._spool.put

    def _standing_notices(self) -> list[str]:
        notices = [*self._notices, *self._outputs.problems]
        if not self._outputs.audible:
            silent = "Alarms sound only on an open page" if self._plan.settings.web else "Nothing can sound an alarm"
            notices.append(f"{silent}: no buzzer or alarm command is working. See `edgepred settings`.")
        return notices

    def _send_alarm(self, event: AlarmEvent) -> None:
        self._outputs.send(event)
        if self._live and event.action != "repeated":
            self._messages.announce(f"Alarm {event.action}: {event.alarm}.")

    def _show_soon(self) -> None:
        if self._frame is None:
            wait_s = self._shown.made_at + FRAME_S - time.monotonic() if self._shown else 0
            self._frame = asyncio.get_running_loop().call_later(wait_s, self._show)

    def _show(self) -> None:
        if self._frame:
            self._frame.cancel()
        before, view = self._shown, self._receiver.view()
        self._shown, self._frame = view, None
        for show in self._screens:
            show(view)
        for notice in view.notices:
            if not (before and notice in before.notices) and notice not in view.messages:
                self._messages.announce(notice)
        if self._live and not (before and before.link == view.link):
            self._messages.announce(_link_words(view.source, view.link))

    def _write(self, text: str) -> None:
        if not (self._terminal and self._terminal.live):
            with suppress(OSError):  # a full disk under the log is no reason to stop
                self._log(f"{text}\n")


def _feed(plan: Plan, memory: Memory, store: Store | None) -> Feed:
    clock = Clock(plan.settings.timezone)
    if plan.source.origin != "live":
        return RecordedFeed(plan.source, memory.recent, clock, plan.speed)
    rebooted = store is not None and store.fact("boot") != clock.boot()
    if store:
        store.set_fact("boot", clock.boot())
    return LiveFeed(plan.source, memory.recent, clock, rebooted)


def _link_words(source: str, link: Link) -> str:
    if link.state == "retrying":
        return f"{link.detail} Trying again."
    return f"{link.state.capitalize()} to {source}."
