"""A column called only `Value`, beside columns that say what each row holds."""

import pytest

from firmware_bridge.recording import NamedColumn
from tests.files.making import treatments, values


def table(names, *rows):
    return f"time,{names}\n" + "".join(f"2024-03-04 10:{5 * step:02},{row}\n" for step, row in enumerate(rows))


@pytest.mark.parametrize("column", ["value", "reading"])
@pytest.mark.parametrize("remark", ["Low", "Low glucose", "Lunch", "exercise", "ok", "none", "Sensor change"])
def test_a_remark_costs_no_reading(read, column, remark):
    recording = read(table(f"{column},event", f"64,{remark}", "70,", f"62,{remark}", "61,Hypo"))
    assert (values(recording), recording.warnings) == ([64, 70, 62, 61], [])


@pytest.mark.parametrize("name", ["EGV", "Sensor glucose", "Glucose level (mg/dL)"])
def test_events_that_name_the_readings_are_types(read, name):
    rows = ["4,Bolus", "61,Heart rate", f"99,{name}", "30,Exercise", "45,Carbs", f"101,{name}"]
    recording = read(table("value,event", *rows))
    assert (values(recording), treatments(recording)) == ([99, 101], [("10:00", "bolus", 4), ("10:20", "carbs", 45)])


def test_a_value_that_may_be_a_reading_or_a_meal_is_left_out_and_the_remedy_works(read):
    text = table("value,event", "80,", "65,Carbs", "75,")
    recording = read(text)
    assert (values(recording), treatments(recording)) == ([80, 75], [])
    assert "left out (1)" in recording.warnings[0] and "--column ignore=NAME" in recording.warnings[0]
    recording = read(text, columns=[NamedColumn("ignore", "event")])
    assert (values(recording), recording.warnings) == ([80, 65, 75], [])


@pytest.mark.parametrize("unit", ["mg%", "mg/100ml", "mg per dL", "milligrams per deciliter", "мг/дл"])
def test_mgdl_has_many_spellings(read, unit):
    assert values(read(table("value,unit", f"99,{unit}", "70,kg"))) == [99]


@pytest.mark.parametrize("unit", ["mM", "millimoles per litre", "ммоль/л"])
def test_mmol_has_many_spellings(read, unit):
    assert values(read(table("value,unit", f"5.5,{unit}", "7.0,mmHg"))) == [99.1]


def test_of_numbered_types_only_zero_is_a_reading(read):
    assert values(read(table("value,typ", "99,0", "45,5", "101,0"))) == [99, 101]
