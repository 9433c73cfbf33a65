"""Builds a receiver from its options, and runs it until its source ends or a signal comes."""

import asyncio
import logging
import signal
import threading
from collections.abc import Sequence
from contextlib import AsyncExitStack, ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from edge_runtime.control import Request, Unlearn
from edge_runtime.model.load import Model
from edge_runtime.outputs.base import Output, OutputContext
from edge_runtime.outputs.console import Console
from edge_runtime.outputs.dispatcher import Dispatcher
from edge_runtime.outputs.message_log import ANNOUNCE, MessageLog
from edge_runtime.receiver import notices
from edge_runtime.receiver.control_server import from_any_thread, listening
from edge_runtime.receiver.forecasts import Forecasts
from edge_runtime.receiver.receiver import Receiver
from edge_runtime.receiver.recovery import Recovery
from edge_runtime.receiver.watchdog import Watchdog
from edge_runtime.settings import Settings
from edge_runtime.store.store import Store
from firmware_bridge.errors import InputError
from firmware_bridge.live.clock import Clock
from firmware_bridge.live.news import Stream
from firmware_bridge.live.recent_events import RecentEvents
from firmware_bridge.live.stream import LiveStream
from firmware_bridge.live.supervisor import RetryPolicy
from firmware_bridge.recorded_stream import RecordedStream
from firmware_bridge.replay import Playback
from firmware_bridge.source import Source
from firmware_bridge.units import Unit

TICK_S = 1.0
EXIT_CODES = {signal.SIGTERM: 0, signal.SIGINT: 130, signal.SIGHUP: 129}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunOptions:
    source: Source
    settings: Settings
    model: Model | None
    notices: list[str] = field(default_factory=list)
    state: Path | None = None
    format: Literal["table", "jsonl"] = "table"
    reset_learning: bool = False
    unattended: bool = False  # nothing optional ends it
    verbose: bool = False

    @property
    def unit(self) -> Unit:
        return self.settings.units or self.source.unit or "mgdl"


def build_receiver(
    options: RunOptions,
    stack: ExitStack,
    clock: Clock,
    messages: MessageLog,
    outputs: Sequence[Output] = (),
    retries: RetryPolicy = RetryPolicy(),  # noqa: B008 (frozen)
) -> Receiver:
    """On a running event loop. `outputs` come on top of those in the settings, and `stack` closes what is opened."""
    source = options.source
    settings = options.settings
    stack.enter_context(messages.installed())

    def handle(request: Request) -> str:
        return receiver.handle(request)

    context = OutputContext(from_any_thread(handle), options.state, options.unit, simulated=source.origin != "live")
    dispatcher = stack.enter_context(Dispatcher([*settings.outputs, *outputs], context))

    forecasts = Forecasts(options.model, settings, simulated=source.origin == "demo")
    recent = RecentEvents()
    store = recovery = None
    if options.state:
        store = Store(options.state, source.origin, unattended=options.unattended)
        stack.callback(store.close)
        recovery = Recovery(store, forecasts, recent)
        recovery.restore()

    stream: Stream
    if isinstance(source, Playback):
        stream = RecordedStream(source, recent, clock)
    else:
        rebooted = store is not None and store.fact("boot") != clock.boot()
        stream = LiveStream(
            source, recent, clock, rebooted=rebooted, ignore_insulin=settings.ignore_insulin, retries=retries
        )
        if store:
            store.set_fact("boot", clock.boot())

    receiver = Receiver(stream, forecasts, settings, dispatcher, messages, store, recovery)
    receiver.status.start_notices += options.notices
    if source.origin == "live" and not store:
        receiver.status.start_notices.append(notices.NO_STATE)
    if options.reset_learning:
        log.log(ANNOUNCE, receiver.handle(Unlearn()))
    return receiver


def run_receiver(options: RunOptions) -> int:
    """Gives the exit code."""
    return asyncio.run(_run(options))


async def _run(options: RunOptions) -> int:
    watchdog = Watchdog()  # first, so that no output's child inherits its socket
    messages = MessageLog(verbose=options.verbose)
    pages, greeting, page_url = _page(options)
    console = Console(
        options.format,
        options.unit,
        options.model.card.horizons_min if options.model else None,
        messages,
        live=options.source.origin == "live",
        unattended=options.unattended,
    )
    outputs = [*pages, *console.outputs(greeting, page_url)]
    with ExitStack() as stack:
        receiver = build_receiver(options, stack, Clock(options.settings.timezone), messages, outputs)
        async with AsyncExitStack() as control:
            if options.state:
                try:
                    await control.enter_async_context(
                        listening(options.state, receiver.handle, receiver.status.current)
                    )
                except OSError as error:
                    receiver.status.start_notices.append(
                        f"Commands such as `edgepred snooze` cannot reach this receiver ({error})."
                    )
            exit_code = await _until_it_ends(receiver, options, console, watchdog)
        last_status = receiver.status.current()
    console.finish(last_status, recap=exit_code == 0)
    return exit_code


def _page(options: RunOptions) -> tuple[list[Output], str, str]:
    """With the text that says where to find it, and its address."""
    if not options.settings.web:
        return [], "", ""
    from edge_runtime.web.server import WebPage

    page = WebPage(options.settings.web, options.state)
    try:
        greeting = page.listen()
    except InputError:
        if not options.unattended:
            raise
        greeting = ""  # it is tried again, and reported, as any output is
    return [page], greeting, page.url


async def _until_it_ends(receiver: Receiver, options: RunOptions, console: Console, watchdog: Watchdog) -> int:
    signals: asyncio.Queue[signal.Signals] = asyncio.Queue()
    _listen_for_signals(signals, options.unattended)

    async def keep_time() -> None:
        while options.unattended or not console.reader_left:
            await asyncio.sleep(TICK_S)
            receiver.tick()
            watchdog.feed()

    receiver.status.publish()
    signalled = asyncio.create_task(signals.get())
    tasks = [asyncio.create_task(receiver.follow()), asyncio.create_task(keep_time()), signalled]
    watchdog.tell("READY=1")
    done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    watchdog.tell("STOPPING=1")
    cause = f"it was sent {signalled.result().name}" if signalled in done else "nothing reads its standard output"
    error = next(filter(None, (task.exception() for task in done)), None)
    if options.source.origin == "live":
        log.log(ANNOUNCE, "The receiver stops, and no alarm will sound: %s.", repr(error) if error else cause)
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    if error:
        raise error
    receiver.status.publish()
    return EXIT_CODES[signalled.result()] if signalled in done else 0


def _listen_for_signals(signals: asyncio.Queue[signal.Signals], unattended: bool) -> None:
    if threading.current_thread() is not threading.main_thread():
        return
    loop = asyncio.get_running_loop()
    for number in EXIT_CODES:
        if number is signal.SIGHUP and unattended:
            loop.add_signal_handler(number, log.warning, "The terminal has gone (SIGHUP). The receiver goes on.")
        elif signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            loop.add_signal_handler(number, signals.put_nowait, number)
