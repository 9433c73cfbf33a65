import json
from contextlib import suppress
from dataclasses import asdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.ble import codec, control_points
from firmware_bridge.ble.codec import DamagedValue, Measurement, SensorState, Uuid
from firmware_bridge.ble.simulator.sensor import SimulatedSensor, encode_measurement
from tests.support import shared

numbers = st.integers(-2045, 2045).map(lambda n: n / 10) | st.sampled_from(list(codec.SPECIALS.values()))
records = st.builds(
    Measurement,
    numbers,
    st.integers(0, 0xFFFF),
    st.integers(0, 0xFFFFFF).map(SensorState),
    st.none() | numbers,
    st.none() | numbers,
)


def survivors(data, crc=True):
    kept = []
    with suppress(DamagedValue):
        kept.extend(codec.decode_measurements(data, crc=crc))
    return kept


def octets(state):
    return dict(zip(("status", "cal_temp", "warning"), state.to_bytes(3, "little"), strict=True))


def decode_into(found, kind, data, crc):
    """Fills `found` under the names that the reference vectors use."""
    if kind == "measurement":
        for record in codec.decode_measurements(data, crc=crc):
            fields = {"glucose_mg_dl": record.glucose_mgdl, "time_offset_min": record.offset_min}
            extras = {"trend_mg_dl_min": record.trend_mgdl_per_min, "quality_pct": record.quality_percent}
            found.setdefault("records", []).append(fields | octets(record.state) | extras | {"reading": record.meaning})
    elif kind == "feature":
        feature = codec.decode_feature(data)
        bits = [bit for bit in range(24) if feature.bits >> bit & 1]
        found.update(feature_bits=bits, type=feature.sample_type, location=feature.sample_location)
    elif kind == "status":
        status = codec.decode_status(data, crc=crc)
        found.update(octets(status.state), time_offset_min=status.age_min)
    elif kind == "session_start_time":
        start = codec.decode_start_time(data, crc=crc)
        found.update(local=start.local and start.local.isoformat(), zone_min=start.zone_min, dst_min=start.dst_min)
        found.update(utc=start.utc and f"{start.utc:%Y-%m-%dT%H:%M:%SZ}")
    elif kind == "session_run_time":
        found.update(hours=codec.decode_run_time(data, crc=crc))
    else:
        message = control_points.decode_racp(data) if kind == "racp" else control_points.decode_socp(data, crc=crc)
        found.update({name: value for name, value in asdict(message).items() if value is not None})


def test_every_reference_vector():
    vectors = json.loads(shared("protocols/ble-vectors.json").read_text())["vectors"]
    assert vectors
    for vector in vectors:
        kind, data, expected = vector["characteristic"], bytes.fromhex(vector["hex"]), vector["expected"]
        found = {}
        try:
            decode_into(found, kind, data, vector["e2e_crc"])
        except DamagedValue as damage:
            found["error"] = damage.cause
        stated = [part.pop("crc_present") for part in expected.get("records", [expected]) if "crc_present" in part]
        assert found == expected, vector["name"]
        assert not stated or set(stated) == {carries_crc(kind, data)}, vector["name"]


def carries_crc(kind, data):
    if kind == "feature":
        return codec.decode_feature(data).crc
    try:
        decode_into({}, kind, data, crc=True)
    except DamagedValue as damage:
        assert damage.cause == "crc_missing"
        return False
    return True


def test_the_checksum_gives_its_catalogue_value():
    assert codec.crc16(b"123456789") == 0x6F91


@pytest.mark.parametrize(("word", "value"), [(0x0064, 100), (0xF4D2, 123.4), (0xEFFB, -0.05), (0x07FF, "NaN")])
def test_short_floats(word, value):
    assert codec.decode_sfloat(word) == value


@pytest.mark.parametrize(
    ("glucose", "state", "meaning"),
    [
        (100.0, SensorState.CALIBRATION_REQUIRED | SensorState.BATTERY_LOW, "value"),
        ("-INF", SensorState.MALFUNCTION | SensorState.BELOW_RANGE, "low"),
        ("+INF", SensorState.MALFUNCTION, "high"),
        (45.0, SensorState.BELOW_RANGE, "low"),
        ("-INF", SensorState.ABOVE_RANGE, "none"),
        ("NaN", SensorState(0), "none"),
        (0.0, SensorState(0), "none"),
        *((100.0, fault, "none") for fault in codec.FAULTS),
    ],
)
def test_what_a_record_means(glucose, state, meaning):
    assert Measurement(glucose, 0, state).meaning == meaning


@given(st.lists(records, max_size=4), st.booleans())
def test_records_survive_the_wire(sent, crc):
    data = b"".join(encode_measurement(record, crc=crc) for record in sent)
    assert list(codec.decode_measurements(data, crc=crc)) == sent


@given(records, records)
def test_no_flipped_bit_or_cut_gives_a_reading_or_costs_an_earlier_one(first, second):
    good, data = encode_measurement(first, crc=True), encode_measurement(second, crc=True)
    for bit in range(8 * len(data)):
        damaged = (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data))
        assert survivors(good + damaged) == [first]
    for cut in range(1, len(data)):
        assert survivors(data[:cut]) == survivors(data[cut:]) == []


@given(st.binary(max_size=40), st.booleans())
def test_any_bytes_decode_or_are_damaged(noise, crc):
    sealed = [codec.with_crc(noise[:size]) for size in range(12)]
    for data in [noise, bytes([len(noise) + 1]) + noise, *sealed]:
        for kind in ("measurement", "feature", "status", "session_start_time", "session_run_time", "racp", "socp"):
            with suppress(DamagedValue):
                decode_into({}, kind, data, crc)
        assert not survivors(data) or codec.crc16(data[: data[0]]) == 0


def test_of_every_opcode_on_every_characteristic_only_report_and_abort_may_be_written():
    tails = [b"", b"\x00", b"\x01", b"\x03\x01\x0a\x00", b"\x03\x01\x0a\x00\x02\x01", b"\x00\n"]
    messages = [bytes([opcode]) + tail for opcode in range(256) for tail in tails]
    messages += [b"", *map(codec.with_crc, messages)]
    allowed = {(uuid, data) for uuid in [*Uuid, "other"] for data in messages if control_points.may_write(uuid, data)}
    assert allowed == {(Uuid.RACP, control_points.report_from(10)), (Uuid.RACP, control_points.ABORT_REPORT)}


@given(st.integers(-100_000, 100_000))
def test_every_report_request_is_allowed(offset):
    request = control_points.report_from(offset)
    assert control_points.may_write(Uuid.RACP, request)
    assert control_points.decode_racp(request).time_offset_min == min(max(offset, 0), 0xFFFF)


def test_the_simulated_sensor_tells_its_interval_and_refuses_to_stop():
    def ask(opcode):
        ((_, answer),) = SimulatedSensor().write(Uuid.SOCP, codec.with_crc(bytes([opcode])))
        return control_points.decode_socp(answer, crc=True)

    assert ask(control_points.GET_INTERVAL).interval_min == 5
    assert ask(0x1B).response_code == control_points.UNSUPPORTED
