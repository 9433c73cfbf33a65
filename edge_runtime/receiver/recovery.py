"""What the receiver knows of its wearer, rebuilt at a restart from a snapshot and the events stored after it."""

import zlib
from collections import deque
from itertools import pairwise

from edge_runtime.forecast.alerts import measured
from edge_runtime.forecast.forecaster import Forecaster
from edge_runtime.forecast.line import Line
from edge_runtime.model.load import Model
from edge_runtime.receiver.settings import Settings
from edge_runtime.store.database import Database, Entry
from edge_runtime.store.store import Store
from edge_runtime.store.tables import LearningReset
from firmware_bridge.errors import InputError
from firmware_bridge.events import ClockSet, Event, Reading, SensorChange
from firmware_bridge.live.recent_events import KEPT_S, Recent

SNAPSHOT_EVERY_S = 6 * 3600  # also how far back a restart redraws its lines
MOST_LINES = 400
RELEARN_EVENTS = 10_000  # about a month: enough for a new model, and no alarm waits long for it


class Memory:
    def __init__(self, model: Model | None, settings: Settings, store: Store | None, simulated: bool = False) -> None:
        self._settings, self._store, self._simulated = settings, store, simulated
        self._keeps_snapshots = model is not None  # a model that fails to load must not cost what it had learned
        self._forecaster = Forecaster(model, learning=settings.learning, sensitivity=settings.sensitivity)
        self._snapshot_at: float | None = None
        self.recent = Recent()
        self.line: Line | None = None
        self.lines: deque[Line] = deque(maxlen=MOST_LINES)
        if store:
            self._restore(store)

    @property
    def spacing_s(self) -> float:
        """The sensor's time between readings."""
        times = [self.lines[index].time for index in range(-min(4, len(self.lines)), 0)]
        return min((abs((later - earlier).total_seconds()) for earlier, later in pairwise(times)), default=300.0)

    def take(self, event: Event, backfill: bool = False) -> Line | None:
        """The caller commits the store before it shows the line."""
        self.recent.remember(event)
        line = self.forecast(event, backfill)
        if self._store:
            self._store.add(event, backfill)
            if isinstance(event, SensorChange):
                self._store.set_fact("sensors", "\n".join(self.recent.sensors))
            if self._keeps_snapshots and line and line.glucose is not None:
                if self._snapshot_at is None:
                    self._snapshot_at = event.instant
                elif abs(event.instant - self._snapshot_at) >= SNAPSHOT_EVERY_S:
                    self._snapshot_at = event.instant
                    self._store.add_snapshot(self._snapshot())
        return line

    def forecast(self, event: Event, backfill: bool = False) -> Line | None:
        line = self._feed(event)
        if isinstance(event, ClockSet):
            self.lines.clear()  # their times are no longer true
        if line:
            line.simulated, line.backfill = self._simulated, backfill
            self.line = line
            if line.glucose is not None:
                self.lines.append(line)
        return line

    def _feed(self, event: Event) -> Line | None:
        limits = self._forecaster.limits = self._settings.rules_at(event.time).limits
        try:
            if isinstance(event, LearningReset):
                self._forecaster.reset_learning()
            return self._forecaster.feed(event)
        except Exception:  # whatever went wrong in forecasting, a measured low must still alarm
            if not isinstance(event, Reading) or event.instant != self.recent.newest:
                return None
            alerts = measured(event.glucose_mgdl, event.limit, limits)
            return Line(event.time, round(event.glucose_mgdl, 1), "no_model", alerts=alerts, limit=event.limit)

    def _snapshot(self) -> bytes:
        return zlib.compress(self._forecaster.snapshot(), 1)

    def _restore(self, store: Store) -> None:
        self.recent.sensors = (store.fact("sensors") or "").splitlines()
        snapshot_seq = self._load_snapshot(store)
        afresh = snapshot_seq is None
        if snapshot_seq is None:
            snapshot_seq = max(0, (store.read(Database.last_seq) or 0) - RELEARN_EVENTS)
        # Twice the span, because a reading that came late can be a day older than its neighbours in the log.
        first_seq = min(snapshot_seq, store.read(lambda database: database.seq_before(2 * KEPT_S)) or 0)
        entries = store.read(lambda database: database.entries_after(first_seq)) or []
        if afresh and self._keeps_snapshots:
            mark = store.read(lambda database: database.seq_before(SNAPSHOT_EVERY_S)) or 0
            self._replay([entry for entry in entries if entry.seq <= mark], snapshot_seq)
            store.replace_snapshots(mark, self._snapshot())
            entries = [entry for entry in entries if entry.seq > mark]
        self._replay(entries, snapshot_seq)

    def _load_snapshot(self, store: Store) -> int | None:
        if saved := store.read(Database.oldest_snapshot):
            try:
                self._forecaster.restore(zlib.decompress(saved[1]))
            except (InputError, zlib.error, TypeError):
                return None
            self._snapshot_at = store.read(Database.newest_snapshot_instant)
            return saved[0]
        return None

    def _replay(self, entries: list[Entry], snapshot_seq: int) -> None:
        for seq, event, backfill in entries:
            self.recent.remember(event)
            if seq > snapshot_seq:
                self.forecast(event, backfill)
