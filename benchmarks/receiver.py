"""The receiver over a simulated year, and live on a simulated Bluetooth sensor with its page served."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from statistics import median

from benchmarks.commands import READINGS_A_DAY, floor
from benchmarks.goals import Measurement, ratio_row
from benchmarks.process import EDGEPRED, Usage, read_lines, running, usage
from edge_runtime.model.load import Model
from edgepred.report import footprint
from firmware_bridge.demo import START, simulated_person
from firmware_bridge.events import Reading
from firmware_bridge.files.tidy_writer import write_tidy

LEVEL_MEMORY = 1.05  # what counts as level
LEVEL_TIME = 1.25
PACED_SPEED = 15_000  # 20 ms a reading, so that each is stored by itself as a live one is
PACED_DAYS = 4
FIRST_BACKFILL_LINES = 36
SETTLE_S = 5


def year_rows(model: Model, folder: Path, days: int, turns: int) -> Iterator[Measurement]:
    month = max(1, days // 12)
    year, day = (footprint.write_simulated(folder / f"{count}.csv", count) for count in (days, 1))
    with (
        running(*EDGEPRED, *_run(model, f"replay:{year}", folder / "year"), "--speed=0") as old,
        running(*EDGEPRED, *_run(model, f"replay:{year}", folder / "young"), "--speed=0") as young,
    ):
        # Each waits while its pipe is full, so the second month and the last can take turns on a drifting machine.
        read_lines(young, month * READINGS_A_DAY)
        daily = [_after_a_day(old) for _ in range(days - month - 2)]
        turns_taken = [(_after_a_day(old), _after_a_day(young)) for _ in range(month + 1)]
        daily += [one for one, _ in turns_taken]
        read_lines(old, READINGS_A_DAY)
    footprint.footprint(footprint.EDGEPRED, *_run(model, f"replay:{day}", folder / "day"), "--speed=0")

    peak = max(one.rss_mib for one in daily[month:])
    yield ratio_row(
        f"memory up to day {days} over that on day {month}", peak, daily[month - 1].rss_mib, "MiB", LEVEL_MEMORY
    )
    late, early = (
        median(1e6 * (after.cpu_s - before.cpu_s) / READINGS_A_DAY for before, after in pairwise(its_days))
        for its_days in zip(*turns_taken, strict=True)
    )
    yield ratio_row("time for a reading, last month over second month", late, early, "µs", LEVEL_TIME)

    stored = {folder / "year": _next_hour(folder, days), folder / "day": _next_hour(folder, 1)}
    restarts = [[_restart_ms(model, state, hour) for state, hour in stored.items()] for _ in range(turns)]
    yield ratio_row(
        f"restart with {days} days stored over that with one day", *map(median, zip(*restarts, strict=True)), "ms", 2
    )


def live_rows(model: Model, folder: Path, days: int, idle_s: float) -> Iterator[Measurement]:
    """After `year_rows`, in the same folder."""
    with running(sys.executable, "-m", "firmware_bridge.ble.simulator") as sensor:
        name, _, bus = read_lines(sensor, 1).decode().strip().partition("=")
        command = *EDGEPRED, *_run(model, "ble", folder / "live"), "--web=127.0.0.1:0"
        with running(*command, env=os.environ | {name: bus}) as process:
            read_lines(process, FIRST_BACKFILL_LINES)
            os.set_blocking(process.stdout.fileno(), False)
            while time.sleep(SETTLE_S) or process.stdout.read():  # the rest of the back-fill
                pass
            os.set_blocking(process.stdout.fileno(), True)
            before = usage(process)
            time.sleep(idle_s)
            after = usage(process)
    yield ratio_row(
        "memory with BLE and the page over the floor", after.peak_mib, floor(model).peak_rss_mib, "MiB", 2.2
    )
    busy_s = after.cpu_s - before.cpu_s
    yield Measurement(
        "share of a core used between readings",
        f"{1000 * busy_s:.0f} ms in {idle_s:g} s",
        100 * busy_s / idle_s,
        "%",
        0.5,
    )

    idle_mb = (after.written_bytes - before.written_bytes) / idle_s * 86400 / 1e6
    readings_mb = _stored_a_day(model, folder, days) / 1e6
    measured = f"{readings_mb:.1f} MB for readings, {idle_mb:.1f} between"
    yield Measurement("written to storage in a day", measured, readings_mb + idle_mb, " MB", 20)


def _run(model: Model, source: str, state: Path) -> tuple[str, ...]:
    return "run", f"--source={source}", f"--model={model.path}", f"--state={state}", "--format=jsonl"


def _next_hour(folder: Path, days: int) -> Path:
    """The same person's readings after that many days."""
    path = folder / f"after-{days}.csv"
    with path.open("w", newline="") as file:
        write_tidy([event for event in simulated_person(days + 1 / 24) if isinstance(event, Reading)][-12:], file)
    return path


def _restart_ms(model: Model, state: Path, hour: Path) -> float:
    copy = shutil.copytree(state, state.with_name("restarted"))
    os.sync()  # or the receiver's first write would wait for the copy's
    took = footprint.footprint(footprint.EDGEPRED, *_run(model, f"replay:{hour}", copy), "--speed=0")
    shutil.rmtree(copy)
    return took.first_line_ms


def _stored_a_day(model: Model, folder: Path, days: int) -> float:
    """On top of the year's store, whose snapshots are as large as they get."""
    path = folder / "paced.csv"
    with path.open("w", newline="") as file:
        write_tidy(simulated_person(PACED_DAYS + 1, start=START + timedelta(days)), file)
    words = *_run(model, f"replay:{path}", folder / "year"), f"--speed={PACED_SPEED}"
    with running(sys.executable, "-m", "benchmarks.durable", *words) as process:
        read_lines(process, 1)
        before = usage(process)
        read_lines(process, PACED_DAYS * READINGS_A_DAY)
        written = usage(process).written_bytes - before.written_bytes
    if not written:
        raise SystemExit(f"Linux counts no writes to {folder}. Set TMPDIR to a folder on a disk.")
    return written / PACED_DAYS


def _after_a_day(process: subprocess.Popen[bytes]) -> Usage:
    read_lines(process, READINGS_A_DAY)
    return usage(process)
