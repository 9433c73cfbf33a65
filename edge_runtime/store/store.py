"""A receiver's state folder. Once it is open nothing here raises: a failing disk must not stop an alarm."""

import fcntl
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from edge_runtime.alarms.events import AlarmEvent
from edge_runtime.store.database import FAULTS, FILE_NAME, Database, Statement, is_damage
from edge_runtime.store.tables import to_row
from firmware_bridge.errors import InputError
from firmware_bridge.events import ClockSet, Event
from firmware_bridge.source import Origin

MOST_WAITING = 20_000  # writes held in memory while the disk refuses them
RETRY_S = 5
ORIGIN_WORDS = {"live": "a wearer's own readings", "replay": "replayed readings", "demo": "simulated readings"}

T = TypeVar("T")


class Store:
    def __init__(self, folder: Path, origin: Origin) -> None:
        self.folder, self._origin = folder, origin
        self._path = folder / FILE_NAME
        self._lock: int | None = None
        self._database: Database | None = None
        self._writable = False
        self._waiting: list[Statement] = []
        self._facts: dict[str, str] = {}
        self._retry_at = 0.0
        self._fault = self._damage = ""
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file. --state takes a folder.")
        try:
            self._open()
        except InputError:
            self.close()
            raise
        self._first_seq = self.read(Database.last_seq) or 0

    @property
    def problems(self) -> list[str]:
        return [problem for problem in (self._fault, self._damage) if problem]

    def read(self, query: Callable[[Database], T]) -> T | None:
        try:
            return query(self._database) if self._database else None
        except FAULTS as fault:
            self._failed(fault)
            return None

    def add(self, event: Event, backfill: bool = False) -> None:
        if isinstance(event, ClockSet) and event.step_s:  # what this run stored was dated by the clock that moved
            self._queue("UPDATE events SET instant = instant + ? WHERE seq > ?", event.step_s, self._first_seq)
        self._queue("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?)", event.instant, backfill, *to_row(event))

    def add_alarm(self, event: AlarmEvent) -> None:
        moment = event.time.isoformat(timespec="seconds")
        row = moment, event.alarm, event.action, event.level, event.glucose
        self._queue("INSERT INTO alarms VALUES (NULL, ?, ?, ?, ?, ?)", *row)

    def fact(self, name: str) -> str | None:
        return self.read(lambda database: database.fact(name))

    def set_fact(self, name: str, value: str) -> None:
        self._facts[name] = value

    def add_snapshot(self, forecaster: bytes) -> None:
        """Of all events so far. The one before it is kept too: a restart redraws the last hours from there."""
        if not self._fault:
            self._queue("DELETE FROM snapshots WHERE after_seq < (SELECT max(after_seq) FROM snapshots)")
            self._queue("REPLACE INTO snapshots VALUES ((SELECT ifnull(max(seq), 0) FROM events), ?)", forecaster)

    def replace_snapshots(self, after_seq: int, forecaster: bytes) -> None:
        self._queue("DELETE FROM snapshots")
        self._queue("INSERT INTO snapshots VALUES (?, ?)", after_seq, forecaster)

    def commit(self) -> None:
        """What the disk refuses now is tried again with a later commit."""
        if not (self._waiting or self._facts) or time.monotonic() < self._retry_at:
            return
        if not self._writable:
            with suppress(InputError):
                self._open()
        if self._database and self._writable:
            facts = [("REPLACE INTO facts VALUES (?, ?)", fact) for fact in self._facts.items()]
            try:
                self._database.write(self._waiting + facts)
            except FAULTS as fault:
                self._failed(fault)
            else:
                self._waiting, self._facts, self._fault = [], {}, ""

    def close(self) -> None:
        self._retry_at = 0
        self.commit()
        self._close_database()
        if self._lock is not None:
            os.close(self._lock)
            self._lock = None

    def _queue(self, statement: str, *values: object) -> None:
        if len(self._waiting) < MOST_WAITING:
            self._waiting.append((statement, values))

    def _open(self) -> None:
        self._close_database()
        try:
            self._claim_folder()
            self._database = Database(self._path, writable=True, durable=self._origin == "live")
            self._check_origin(self._database)
            self._writable = True
        except FAULTS as fault:
            self._failed(fault)
            if self._database is None:
                with suppress(*FAULTS):  # what cannot be added to may still be read
                    self._database = Database(self._path, writable=False)
                    self._check_origin(self._database)

    def _claim_folder(self) -> None:
        if self._lock is not None:
            return
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = os.open(self.folder, os.O_RDONLY)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the kernel frees it however this process ends
        except BlockingIOError:
            os.close(lock)
            raise InputError(f"another receiver is using {self.folder}. Stop it, or give another --state.") from None
        except OSError:
            os.close(lock)
            raise
        self._lock = lock
        if not any(self.folder.iterdir()):
            with suppress(OSError):
                self.folder.chmod(self.folder.stat().st_mode & 0o700)

    def _check_origin(self, database: Database) -> None:
        held = database.fact("origin")
        if held is None or not database.last_seq():
            self.set_fact("origin", self._origin)
        elif held != self._origin:
            raise InputError(
                f"{self.folder} holds {ORIGIN_WORDS.get(held, held)}, which must not be mixed with "
                f"{ORIGIN_WORDS[self._origin]}. Give another --state."
            )

    def _failed(self, fault: Exception) -> None:
        if is_damage(fault):
            try:
                self._set_aside(fault)
                return
            except FAULTS as further:
                fault = further
        cause = getattr(fault, "strerror", None) or fault
        self._fault = f"Readings are not being stored in {self.folder} ({cause}). Check the disk's space and rights."
        self._retry_at = time.monotonic() + RETRY_S

    def _set_aside(self, fault: Exception) -> None:
        self._close_database()
        number = 1
        while (kept := self.folder / f"damaged-{number}.db").exists():
            number += 1
        for side in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                Path(f"{self._path}{side}").rename(f"{kept}{side}")
        self._damage = f"The store was damaged ({fault}). It is kept as {kept}, and a new one has been started."
        self._database = Database(self._path, writable=True, durable=self._origin == "live")
        self._writable, self._first_seq = True, 0
        self.set_fact("origin", self._origin)

    def _close_database(self) -> None:
        if self._database:
            with suppress(*FAULTS):
                self._database.close()
        self._database, self._writable = None, False
