import gzip
import io
import json
import random
import zipfile
from contextlib import suppress

import pytest

from firmware_bridge.errors import InputError
from firmware_bridge.files import size_limits
from firmware_bridge.files.read import read_recording
from tests.files.making import series, tidy, values, workbook, zipped

CLEAN = tidy(series(30))
SHEET = workbook({"Log": [["time", "glucose"], *map(list, series(30))]})


def with_part(name, content):
    archive = zipfile.ZipFile(io.BytesIO(SHEET))
    return zipped({part: archive.read(part) for part in archive.namelist()} | {name: content})


REFUSALS = {
    "the file is empty": lambda: b"\xef\xbb\xbf\r\n",
    "no header row that names a time": lambda: "a,b\n1,2\n",
    "a PDF report": lambda: b"%PDF-1.7",
    "Excel workbook": lambda: b"\xd0\xcf\x11\xe0",
    "nothing in it": lambda: "[]",
    "neither Nightscout": lambda: '{"a": 1}',
    "'html' is no OhioT1DM": lambda: "<html></html>",
    "defines entities": lambda: '<!DOCTYPE patient [<!ENTITY a "b">]><patient>&a;</patient>',
    "archive is cut short": lambda: gzip.compress(CLEAN.encode())[:-20],
    "zip file is cut short": lambda: zipped({"a.csv": CLEAN})[:-20],
    "nothing in it is a recording": lambda: zipped({"a.txt": "hello"}),
    "inside another archive": lambda: zipped({"a.zip": zipped({"a.csv": CLEAN})}),
    "workbook is damaged": lambda: with_part("xl/workbook.xml", "<"),
    "1 MiB for one line or record .number 32": lambda: CLEAN + "9" * (size_limits.MIB + 1),
    "1 MiB for one line": lambda: with_part("xl/worksheets/sheet2.xml", "<row>" + "<c/>" * 300_000),
    "8 MiB for a workbook's styles": lambda: with_part("xl/styles.xml", " " * 9 * size_limits.MIB),
    "16 MiB for one line or record": lambda: '["' + "a" * 17 * size_limits.MIB,
    "5,000,000 lines": lambda: gzip.compress(b"\n" * 5_000_001),
    "1,000 files": lambda: zipped(dict.fromkeys(map(str, range(1010)), "")),
    "line 1: over the limit of 32 levels": lambda: "[" * 100_000,
    "32 levels": lambda: '[{"sgv": ' + "[" * 40 + "]" * 40 + "}]",
    "32 levels of nesting": lambda: "<patient>" + "<a>" * 40,
}


@pytest.mark.parametrize("cause", REFUSALS)
def test_a_refusal_names_the_file_and_the_cause(read, cause):
    with pytest.raises(InputError, match=f"file0.*{cause}"):
        read(REFUSALS[cause]())


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped({"a": data[:999], "b": data[:999]})])
def test_size_is_measured_unpacked(read, monkeypatch, pack):
    monkeypatch.setattr(size_limits, "MAX_BYTES", 1500)
    with pytest.raises(InputError, match="over the limit"):
        read(pack(CLEAN.encode() * 5))


def test_a_file_without_readings_says_what_it_holds(tmp_path):
    (path := tmp_path / "meals.csv").write_text("time,carbs,finger stick\n2024-03-04 10:00,30,99\n")
    with pytest.raises(InputError, match=r"no sensor readings.*carbs \(1\), finger stick \(1\)"):
        read_recording([path])


def test_a_file_of_rubbish_is_given_up(read):
    with pytest.raises(InputError, match="line 100032: over the limit of 100,000 damaged rows"):
        read(CLEAN + "a,b\n" * 100_001)


def test_a_stranger_in_a_zip_is_named_harmlessly(read):
    recording = read(zipped({"a.csv": CLEAN, "\x1b[2J.txt": "hello"}))
    assert len(values(recording)) == 30
    assert "file0/?[2J.txt" in recording.warnings[0]


RECORDS = [{"type": "cbg", "time": f"{at.isoformat()}Z", "value": v, "units": "mg/dL"} for at, v in series(9)]
EVENTS = "".join(f'<event ts="{at:%d-%m-%Y %H:%M:%S}" value="{v}"/>' for at, v in series(9))
SAMPLES = {
    "xlsx": SHEET,
    "zip": zipped({"a.csv": CLEAN}),
    "json": json.dumps(RECORDS).encode(),
    "xml": f"<patient><glucose_level>{EVENTS}</glucose_level></patient>".encode(),
}


@pytest.mark.parametrize("file_type", SAMPLES)
def test_mangled_containers_are_read_or_refused(read, file_type):
    rng = random.Random(0)
    for _ in range(150):
        data = bytearray(SAMPLES[file_type])
        data[rng.randrange(len(data))] = rng.randrange(256)
        with suppress(InputError):
            assert len(values(read(bytes(data)))) <= 30
