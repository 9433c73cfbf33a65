import json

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


def test_read_recording_takes_one_path_or_several(tmp_path):
    path = tmp_path / "person.csv"
    path.write_text(tidy(series(3)))
    for given in (path, str(path), [path], iter([str(path)])):
        assert values(read_recording(given)) == [100, 101, 102]
