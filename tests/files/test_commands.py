import json

import pytest

from edgepred import read_recording
from tests.files.making import series, tidy, values
from tests.support import edgepred

EXPORT = (
    "Patient: Secret Name\n"
    "Date;Glucose (mmol/L);Carbs;Serial\n"
    "13.03.2024 10:00;3,5;15;SN123\n"
    "13.03.2024 10:05;10,0;;SN123\n"
    "13.03.2024 10:10;oops;;SN123\n"
    "13.03.2024 11:05;HIGH;;SN123\n"
)


def test_inspect_speaks_in_the_files_unit():
    result = edgepred("inspect", "-", input=EXPORT)
    assert "33.3% from 3.9 to 10.0 mmol/L; 33.3% below, 33.3% above" in result.stdout
    assert "1 over 20 min; 1.0 h in all" in result.stdout
    assert result.stderr == "Warning: standard input, line 5: not a glucose value: 'oops'; skipped.\n"


def test_inspect_json_takes_a_file_without_readings():
    result = edgepred("inspect", "--json", "-", input='[{"created_at": "2024-03-04T10:00:00Z", "carbs": 30}]')
    figures = json.loads(result.stdout)
    assert (result.returncode, figures["readings"], figures["unit"], figures["carbs_g"]) == (0, 0, None, 30)


def test_convert_keeps_only_times_and_numbers():
    assert edgepred("convert", "-", input=EXPORT).stdout.splitlines() == [
        "time,glucose_mgdl,carbs_g,bolus_u,basal_u_per_h,steps",
        "2024-03-13T10:00:00,63.0637,15,,,",
        "2024-03-13T10:05:00,180.182,,,,",
        "2024-03-13T11:05:00,HIGH,,,,",
    ]


def test_a_missing_file_is_one_message(tmp_path):
    result = edgepred("convert", tmp_path / "none.csv")
    assert (result.returncode, result.stderr) == (2, f"Error: {tmp_path}/none.csv: No such file or directory.\n")


ODD_NAMES = "Wann;Zahl;Spritze (IE)\n" + "".join(f"{at.isoformat()};{value};2\n" for at, value in series(12))
NAMING = ["--column", "time=Wann", "--column", "glucose=Zahl"]


def test_inspect_says_what_each_column_was_read_as():
    result = edgepred("inspect", "-", *NAMING, input=ODD_NAMES)
    assert "Columns       Wann: time\n              Zahl: glucose\nLeft out      Spritze (IE)\n" in result.stdout
    assert "left out, from 'Spritze (IE)'" in result.stderr


def test_columns_can_be_named_to_other_commands():
    result = edgepred("predict", "--format", "jsonl", "-", *NAMING, input=ODD_NAMES)
    assert [json.loads(line)["glucose"] for line in result.stdout.splitlines()] == list(range(100, 112))


@pytest.mark.parametrize(
    ("flag", "message"), [("sugar=Zahl", "MEANING=NAME"), ("glucose=Wann", "only one"), ("bolus=Spitze", "'Spitze'")]
)
def test_a_wrong_column_flag_is_refused(flag, message):
    result = edgepred("convert", "-", *NAMING, "--column", flag, input=ODD_NAMES)
    assert (result.returncode, result.stdout) == (2, "")
    assert message in result.stderr


def test_read_recording_takes_one_path_or_several(tmp_path):
    path = tmp_path / "person.csv"
    path.write_text(tidy(series(3)))
    for given in (path, str(path), [path], iter([str(path)])):
        assert values(read_recording(given)) == [100, 101, 102]
