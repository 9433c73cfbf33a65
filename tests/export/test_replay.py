"""examples/replay.c against `predict --no-learning --format csv`."""

import csv
import gzip
import io
import random
import subprocess
from datetime import datetime, timedelta

import numpy as np
import pytest
from click.testing import CliRunner

from benchmarks.c_harness import STRICT, run_tool
from edgepred.cli import main
from firmware_bridge.demo import simulated_person
from firmware_bridge.files.tidy_writer import write_tidy
from tests.support import program, shared

MAX_REAL_ROWS = 4000


@pytest.fixture(scope="module")
def replay(exported, tmp_path_factory):
    folder = exported("shipped").folder
    path = tmp_path_factory.mktemp("replay") / "replay"
    sanitized = ("-O1", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
    sources = (*folder.glob("*.c"), folder / "examples/replay.c")
    run_tool(program("cc"), *STRICT, *sanitized, "-I", folder, *sources, "-lm", "-o", path)
    return lambda content: subprocess.run(path, input=content, capture_output=True, check=False)


def both(replay, tmp_path, content):
    """The rows that C prints, and those that Python does."""
    path = tmp_path / "person.csv"
    path.write_bytes(content)
    python = CliRunner().invoke(main, ["predict", "--no-learning", "--format", "csv", str(path)])
    c = replay(content)
    assert (c.returncode, python.exit_code) == (0, 0), (c.stderr, python.stderr)
    assert c.stdout.decode().partition("\n")[0] == python.stdout.partition("\n")[0]
    return [list(csv.DictReader(io.StringIO(text))) for text in (c.stdout.decode(), python.stdout)]


def assert_agreement(c_rows, python_rows):
    def cells(rows, names):
        return [[row[name] for name in names] for row in rows]

    exact = ("time", "glucose", "limit", "status", "risk_limit")
    assert cells(c_rows, exact) == cells(python_rows, exact)
    pairs = list(zip(c_rows, python_rows, strict=True))
    assert sum(c["alerts"] != python["alerts"] for c, python in pairs) <= max(1, 0.002 * len(pairs))
    assert np.mean([c == python for c, python in pairs]) > 0.8  # to the letter, so every cell is printed alike
    means = [name for name in python_rows[0] if name.startswith("mean_")]
    c_means, python_means = (
        np.array(cells([row for row in rows if row["status"] == "ok"], means), float) for rows in (c_rows, python_rows)
    )
    assert np.sqrt(np.mean((c_means - python_means) ** 2, axis=0)).max() <= 0.5


def test_real_recordings_agree(replay, tmp_path):
    paths = sorted(shared("data/validation").glob("*.csv.gz"))
    assert paths
    for path in paths:
        rows = gzip.decompress(path.read_bytes()).splitlines(keepends=True)
        assert_agreement(*both(replay, tmp_path, b"".join(rows[:MAX_REAL_ROWS])))


def clean_rows(start=datetime(2026, 2, 28, 12)):
    text = io.StringIO()
    write_tidy(simulated_person(1, start=start), text)
    return [row.split(",") for row in text.getvalue().splitlines()]


def saved(rows, separator=",", end="\n"):
    return "".join(separator.join(row) + end for row in rows).encode()


def with_cells(rows, changes):
    rows = [list(row) for row in rows]
    for (row, column), cell in changes.items():
        rows[row][column] = cell
    return rows


def with_times(rows, spelled):
    return [rows[0], *([spelled(datetime.fromisoformat(row[0])), *row[1:]] for row in rows[1:])]


def autumn(spelled_before, spelled_after):
    change = datetime(2026, 10, 25, 3)
    hour = timedelta(hours=1)
    return with_times(
        clean_rows(datetime(2026, 10, 24, 12)),
        lambda time: f"{time:{spelled_before}}" if time < change else f"{time - hour:{spelled_after}}",
    )


ROWS = clean_rows()
NAIVE_AUTUMN = autumn("%FT%T", "%FT%T")
LIMITS = {(60, 1): "LOW", (61, 1): "low", (120, 1): "HIGH", (200, 1): "<39", (240, 1): "620"}
DAMAGE = {(50, 1): "12O", (70, 0): "2026-02-30T10:00:00", (90, 2): "-4", (110, 3): "900", (130, 1): "5", (150, 1): "NA"}
FILES = {
    "clean": saved(ROWS),
    "bom and crlf": b"\xef\xbb\xbf" + saved(ROWS, end="\r\n") + b",,,,,\r\n\r\n",
    "cr, with no last line end": saved(ROWS, end="\r")[:-1],
    "quoted and spaced": saved([[f'"{cell}"' for cell in row] for row in ROWS], ", "),
    "semicolons and decimal commas": b"sep=;\n" + saved(ROWS, ";").replace(b".", b","),
    "columns reversed": saved([row[::-1] for row in ROWS]),
    "two columns": saved([row[:2] for row in ROWS]),
    "newest first": saved([ROWS[0], *ROWS[:0:-1]]),
    "shuffled and repeated": saved([ROWS[0], *random.Random(0).sample(ROWS[1:] * 2, 2 * len(ROWS) - 2)]),
    "pasted twice": saved([*ROWS[:200], *ROWS[150:]]),
    "limits": saved(with_cells(ROWS, LIMITS)),
    "damaged cells": saved(with_cells(ROWS, DAMAGE)),
    "no seconds": saved(with_times(ROWS, lambda time: f"{time:%F %H:%M}")),
    "utc with fractions": saved(with_times(ROWS, lambda time: f"{time:%FT%T}.000Z")),
    "west of utc": saved(with_times(ROWS, lambda time: f"{time:%FT%T}-0330")),
    "autumn with offsets": saved(autumn("%FT%T+02:00", "%FT%T+01:00")),
    "autumn without": saved(NAIVE_AUTUMN),
    "autumn without, newest first": saved([NAIVE_AUTUMN[0], *NAIVE_AUTUMN[:0:-1]]),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_as_people_save_it_reads_as_in_predict(replay, tmp_path, name):
    assert_agreement(*both(replay, tmp_path, FILES[name]))


def test_a_damaged_cell_is_named(replay):
    assert b"line 51: cannot read its glucose_mgdl; skipped" in replay(FILES["damaged cells"]).stderr


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no header"),
        (b"when,sugar\n2026-03-01T08:00:00,100\n", "no header"),
        (b"time,glucose_mgdl\n", "no readings"),
        (b"time,glucose_mgdl\n2026-03-01T08:00:00,5.5\n", "no readings in mg/dL"),
        (b"time,glucose_mgdl\n2026-03-01T08:00,99\n2026-03-01T08:05Z,99\n", "line 3: some times have an offset"),
        (b"time,glucose_mgdl\n" + b"9" * 70_000, "line 2: the line is over 64 KiB"),
        (saved(ROWS).decode().encode("utf-16"), "not UTF-8"),
    ],
    ids=range(7),
)
def test_an_unusable_file_is_refused_with_its_cause(replay, content, cause):
    done = replay(content)
    assert (done.returncode, done.stdout) == (2, b"")
    assert cause in done.stderr.decode()


def test_mangled_rows_never_crash_it(replay):
    chance = random.Random(0)
    header, _, body = FILES["autumn without"].partition(b"\n")
    for _ in range(10):
        mangled = bytes(chance.choice(b'0159,:-."\n\0\xff') if chance.random() < 0.02 else byte for byte in body)
        done = replay(header + b"\n" + mangled)
        assert done.returncode in (0, 2), done.stderr
