"""Reading files: cost in step with size, and quick, small refusals. Run `python -m benchmarks.files` on Linux."""

import gzip
import json
import os
import subprocess
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from pathlib import Path

import click

from benchmarks.goals import Measurement, markdown, ratio_row
from benchmarks.process import EDGEPRED
from firmware_bridge.files.read import read_recording
from firmware_bridge.files.size_limits import MIB

WriteReading = Callable[[datetime, int, int], str]  # from a reading's time, value and number


def apple_record(kind: str, unit: str, at: datetime, value: int) -> str:
    return (
        f' <Record type="HKQuantityTypeIdentifier{kind}" sourceName="Phone" unit="{unit}" '
        f'startDate="{at} +0000" endDate="{at} +0000" value="{value}"/>\n'
    )


TEXTS: dict[str, tuple[str, WriteReading, str]] = {
    "tidy CSV": ("time,glucose_mgdl\n", lambda at, value, _: f"{at.isoformat()},{value}\n", ""),
    "12-hour table": ("Time;Glucose\n", lambda at, value, _: f"{at:%m/%d/%y %I:%M %p};{value},0\n", ""),
    "Dexcom Clarity": (
        "Timestamp,Event Type,Event Subtype,Glucose Value (mg/dL),Transmitter Time\n",
        lambda at, value, number: f'"{at.isoformat()}","EGV","","{value}","{300 * number}"\n',
        "",
    ),
    "Nightscout": (
        "[",
        lambda at, value, _: json.dumps({"type": "sgv", "sgv": value, "date": at.timestamp() * 1000}) + ",",
        "]",
    ),
    "Tidepool": (
        "[",
        lambda at, value, _: json.dumps({"type": "cbg", "value": value, "units": "mg/dL", "time": f"{at}Z"}) + ",",
        "]",
    ),
    "OhioT1DM": (
        "<patient><glucose_level>",
        lambda at, value, _: f'<event ts="{at:%d-%m-%Y %H:%M:%S}" value="{value}"/>\n',
        "</glucose_level></patient>",
    ),
    "Apple Health": (
        "<HealthData>\n",
        lambda at, value, _: apple_record("BloodGlucose", "mg/dL", at, value),
        "</HealthData>\n",
    ),
}


def readings(count: int) -> Iterator[tuple[datetime, int, int]]:
    return ((datetime(2020, 1, 1) + timedelta(minutes=5 * n), 60 + n * 7 % 200, n) for n in range(count))


def write(path: Path, name: str, count: int) -> Path:
    if name in TEXTS:
        head, line, tail = TEXTS[name]
        path.write_text(head + "".join(line(*reading) for reading in readings(count)) + tail)
    else:
        from openpyxl import Workbook

        book = Workbook(write_only=True)
        sheet = book.create_sheet()
        sheet.append(["time", "glucose"])
        for at, value, _ in readings(count):
            sheet.append([at, value])
        book.save(path)
    return path


def cpu_ms(path: Path, count: int) -> float:
    start = time.process_time()
    events = read_recording(path).events
    spent = time.process_time() - start
    if len(events) != count:
        raise SystemExit(f"{path} gave {len(events)} events, not {count}.")
    return 1000 * spent


def growth_rows(folder: Path, rows: int, turns: int) -> Iterator[Measurement]:
    for name in (*TEXTS, "workbook"):
        long_file = write(folder / "ten", name, rows)
        short_file = write(folder / "one", name, rows // 10)
        long = 0.0
        short = 0.0
        for _ in range(turns):  # as long on each, in turn, so that other load falls on both alike
            long += cpu_ms(long_file, rows) / turns
            short += sum(cpu_ms(short_file, rows // 10) for _ in range(10)) / 10 / turns
        yield ratio_row(f"{name}: {rows:,} rows over {rows // 10:,}", long, short, "ms", 12)


def packed(path: Path, head: bytes, filling: bytes, mebibytes: int) -> Path:
    block = gzip.compress(filling * (MIB // len(filling)))
    path.write_bytes(gzip.compress(head) + block * mebibytes)
    return path


def zipped(path: Path, blocks: Iterable[bytes]) -> Path:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive, archive.open("a", "w") as member:
        member.writelines(blocks)
    return path


def refusal_rows(folder: Path) -> Iterator[Measurement]:
    header = b"time,glucose,note\n"
    row = b"2024-01-01T00:00:00,100,\n"
    for name, path in {
        "2 GiB of rows in gzip": packed(folder / "rows", header, row, 2048),
        "2 GiB of long rows in gzip": packed(folder / "long", header, b" " * 999 + row, 2048),
        "a line of 2 GiB": packed(folder / "line", header, b"9", 2048),
        "2 GiB of JSON records": packed(folder / "json", b"[", b'{"sgv":100},', 2048),
        "8 MiB of JSON nesting": packed(folder / "deep", b"[", b"[", 8),
        "1.1 GiB in a zip": zipped(folder / "zip", (bytes(MIB) for _ in range(1126))),
    }.items():
        start = time.monotonic()
        process = subprocess.Popen([*EDGEPRED, "inspect", path], stderr=subprocess.PIPE, text=True)
        message = process.stderr.read()
        usage = os.wait4(process.pid, 0)[2]
        if "over the limit" not in message:
            raise SystemExit(f"{name} was not refused: {message}")
        measured = f"{usage.ru_utime + usage.ru_stime:.1f} s of CPU, {time.monotonic() - start:.1f} s in all"
        yield Measurement(f"refusing {name}", measured, usage.ru_maxrss / 1024, " MiB", 1024)


def inspect_apple_export(path: Path, mebibytes: int) -> tuple[float, float]:
    """The peak MiB and the seconds of CPU for a day of glucose after so much of other records."""
    head, line, tail = TEXTS["Apple Health"]
    filling = apple_record("HeartRate", "count/min", datetime(2020, 1, 1), 70).encode()
    packed(path, head.encode(), filling, mebibytes)
    with path.open("ab") as file:
        file.write(gzip.compress(("".join(line(*reading) for reading in readings(288)) + tail).encode()))
    command = [*EDGEPRED, "inspect", "--json", path]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    figures = json.load(process.stdout)
    usage = os.wait4(process.pid, 0)[2]
    if figures["readings"] != 288:
        raise SystemExit(f"{path} gave {figures['readings']} readings, not 288.")
    return usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime


def apple_memory_row(folder: Path) -> Measurement:
    small_mib, _ = inspect_apple_export(folder / "apple", 64)
    large_mib, cpu_s = inspect_apple_export(folder / "apple", 2048)
    name = f"Apple Health: memory for 2 GiB ({cpu_s:.0f} s of CPU) over 64 MiB"
    return ratio_row(name, large_mib, small_mib, "MiB", 1.2)


@click.command()
@click.option("--rows", default=100_000, help="Rows in the longer file. 100,000 is nearly a year.")
@click.option("--turns", default=2, help="Each time is the mean of so many.")
def main(rows: int, turns: int) -> None:
    """Print each goal of the file readers as met or short, in Markdown."""
    with tempfile.TemporaryDirectory() as folder:
        # Memory first: a child's peak memory starts from this process's.
        memory_rows = [*refusal_rows(Path(folder)), apple_memory_row(Path(folder))]
        click.echo(markdown([*memory_rows, *growth_rows(Path(folder), rows, turns)]))


if __name__ == "__main__":
    main()
