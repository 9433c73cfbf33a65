"""Gives a stopped receiver its wearer's past. All the work comes first, and then one transaction."""

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from edge_runtime.model.load import Model
from edge_runtime.receiver.forecasts import Forecasts
from edge_runtime.receiver.recovery import SNAPSHOT_EVERY_S, snapshot_of
from edge_runtime.settings import Settings
from edge_runtime.store import merging
from edge_runtime.store.database import FAULTS, FILE_NAME, Database, StoredEvent
from edge_runtime.store.folder_lock import FolderLock
from edge_runtime.store.schema import Statement, insert_event
from firmware_bridge.errors import InputError
from firmware_bridge.events import Event
from firmware_bridge.live.clock import FUTURE_S

LEARNED_FROM_S = 180 * 86400  # older days have faded from all that the forecaster keeps

Progress = Callable[[Sequence[StoredEvent]], Iterable[StoredEvent]]


@dataclass(frozen=True)
class ImportResult:
    added: list[Event]
    in_the_future: int  # left out, since they would hold back the live readings


def import_past(
    events: Sequence[Event], state: Path, model: Model | None, settings: Settings, progress: Progress
) -> ImportResult:
    path = state / FILE_NAME
    with ExitStack() as stack:
        lock = FolderLock(state)
        lock.acquire()
        stack.callback(lock.release)
        try:
            origin, stored = _read(path)
            if origin == "demo":
                raise InputError(f"{state} holds simulated readings, which must not be mixed with real ones.")
            past = list(events)
            if origin != "replay":  # a replay goes by its files' own times
                past = [
                    e for e in merging.with_offsets(events, settings.timezone) if e.instant <= time.time() + FUTURE_S
                ]
            added = merging.not_yet_stored(past, stored)
            if added:
                entries = merging.merged(stored, added)
                statements = [("DELETE FROM events", ()), ("DELETE FROM snapshots", ())]
                snapshot = _learn(entries, model, settings, progress) if model else []
                rows = [insert_event(entry.event, entry.backfill, entry.instant) for entry in entries]
                with closing(Database(path, writable=True, durable=True)) as database:
                    database.write([*statements, *rows, *snapshot])
        except FAULTS as fault:
            raise InputError(f"{path} cannot be used ({fault}). Nothing was imported.") from fault
    return ImportResult(added, len(events) - len(past))


def _read(path: Path) -> tuple[str | None, list[StoredEvent]]:
    if not path.exists():
        return None, []
    with closing(Database(path, writable=False)) as database:
        stored = database.entries_after(0)
        return database.fact("origin") if stored else None, stored


def _learn(entries: list[StoredEvent], model: Model, settings: Settings, progress: Progress) -> list[Statement]:
    """The last hours are left for the receiver to replay, which is how it gets their lines."""
    end = entries[-1].instant - SNAPSHOT_EVERY_S
    after_seq = next(entry.seq for entry in entries if entry.instant > end) - 1
    forecasts = Forecasts(model, settings)
    for entry in progress([entry for entry in entries[:after_seq] if entry.instant > end - LEARNED_FROM_S]):
        forecasts.feed(entry.event)
    return [("INSERT INTO snapshots VALUES (?, ?)", (after_seq, snapshot_of(forecasts)))]
