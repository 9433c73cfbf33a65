import gzip
import tracemalloc

import pytest

from firmware_bridge.errors import InputError
from firmware_bridge.files import size_limits
from firmware_bridge.files.formats import apple_health
from tests.files.making import START, series, treatments, values, zipped

BROKEN_DECLARATION = '<?xml version="1.0"?>\n<!DOCTYPE HealthData [\n<!ATTLIST Record\n type CDATA #REQUIRED\n]>\n'


def record(kind, at, value, unit="mg/dL", source="Sensor", **metadata):
    tag = (
        f' <Record type="HKQuantityTypeIdentifier{kind}" sourceName="{source}" device="&lt;&lt;HKDevice&gt;, a/b&gt;" '
        f'unit="{unit}" startDate="{at} +0100" endDate="{at} +0100" value="{value}"'
    )
    children = "".join(f'  <MetadataEntry key="{key}" value="{text}"/>\n' for key, text in metadata.items())
    return f"{tag}>\n{children} </Record>\n" if children else f"{tag}/>\n"


def export(*records):
    return f'{BROKEN_DECLARATION}<HealthData locale="en_GB">\n{"".join(records)}</HealthData>\n'


READINGS = [record("BloodGlucose", at, value, Trend="Flat") for at, value in series(6)]
PULSE = record("HeartRate", START, 70, "count/min", "Watch\x0b")


def in_apples_zip(text):
    routes = {f"apple_health_export/workout-routes/{number}.gpx": "<gpx/>" for number in range(1100)}
    return zipped({"apple_health_export/a_cda.xml": "<a/><b/>", "apple_health_export/exportación.xml": text, **routes})


@pytest.mark.parametrize("pack", [str, in_apples_zip, lambda text: gzip.compress(text.encode())])
def test_only_a_sensors_glucose_meals_and_boluses_are_taken(read, pack):
    meal = record("DietaryCarbohydrates", START, 42, "g", "Loop")
    text = export(
        PULSE,
        *(record("BloodGlucose", at, 5.6, "mmol&lt;180.15588&gt;/L", "Loop") for at, _ in series(7)[4:]),
        *READINGS,
        record("BloodGlucose", START.replace(hour=5), 200, source="Sensor", HKWasUserEntered=1),
        *(record("BloodGlucose", at, 250, source="Meter") for at, _ in series(3, START.replace(hour=8), 180)),
        meal,
        f'<Correlation type="HKCorrelationTypeIdentifierFood">{meal}</Correlation>',
        record("InsulinDelivery", START, 3, "IU", "Loop", HKInsulinDeliveryReason=2),
        record("InsulinDelivery", START, 1, "IU", "Loop"),
        record("InsulinDelivery", START, 20, "IU", "Pen", HKInsulinDeliveryReason=1),
    )
    recording = read(pack(text))
    assert (recording.format, recording.unit, recording.warnings) == ("Apple Health", "mgdl", [])
    assert values(recording) == [100, 101, 102, 103, 104, 105, 100.9]
    assert treatments(recording) == [("23:00", "carbs", 42), ("23:00", "bolus", 3)]
    assert recording.skipped["finger stick"] == 4
    assert recording.events[0].time.isoformat() == "2024-03-04T23:00:00+01:00"


@pytest.mark.parametrize("piece_size", [7, 100, 333, 5000])
def test_it_does_not_matter_where_a_piece_ends(read, monkeypatch, piece_size):
    monkeypatch.setattr(apple_health, "MIB", piece_size)
    recording = read(export(PULSE, *READINGS, record("BloodGlucose", START, "x"), "<Workout/>\n" * 2000))
    assert values(recording) == [100, 101, 102, 103, 104, 105]
    assert [warning.partition(", ")[2] for warning in recording.warnings] == [
        "line 26: not a glucose value: 'x'; skipped."
    ]


def test_a_huge_export_is_read_in_level_memory_with_progress(read, monkeypatch):
    monkeypatch.setattr(size_limits, "MAX_BYTES", size_limits.MIB)
    head, tail = export("|", *READINGS).encode().split(b"|")
    data = gzip.compress(head) + gzip.compress(PULSE.encode() * 5000) * 100 + gzip.compress(tail)
    told = []
    tracemalloc.start()
    recording = read(data, progress=told.append)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(values(recording)) == 6
    assert peak < 50 * size_limits.MIB
    assert [sentence.partition(": ")[2] for sentence in told] == ["32 MiB", "64 MiB", "96 MiB"]


def test_an_export_that_is_cut_short_says_so(read):
    recording = read(export(*READINGS)[:-120])
    assert values(recording) == [100, 101, 102, 103, 104]
    assert "breaks off" in recording.warnings[-1]


def test_a_damaged_archive_is_one_message(read):
    with pytest.raises(InputError, match="cut short"):
        read(gzip.compress(export(*READINGS * 50).encode())[:-10])
