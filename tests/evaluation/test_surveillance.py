import numpy as np
import pytest

from edge_runtime.evaluation.surveillance_grid import read_grid
from firmware_bridge.errors import InputError


@pytest.fixture(scope="module")
def rows():
    """A made-up grid: 0.005 of risk for each mg/dL of error."""
    return [f"{p},{(r - p) / 200},{r}" for p in range(601) for r in range(601)]


def written(tmp_path, rows, header="BGM,RiskFactor,REF"):
    path = tmp_path / "grid.csv"
    path.write_text("\r\n".join([header, *rows, "", ""]), encoding="utf-8-sig")
    return path


def test_look_up_by_column_name(tmp_path, rows):
    grid = read_grid(written(tmp_path, rows))
    np.testing.assert_equal(grid.risks([100.5, 100, 500, 601], [100.49, 300, 900, 600]), [0.005, -1, -0.5, np.nan])
    assert grid.error([100, 300, 700], [300, 200, 100]) == 0.75
    shares = grid.band_shares([100, 100], [200, 201])
    assert (shares["none"], shares["slight_lower"], shares["extreme"]) == (0.5, 0.5, 0)
    assert grid.error([], []) is None


@pytest.mark.parametrize(
    ("some", "cause"),
    [
        (["1,0,1", "1,0,1"], "line 3: REF 1 with BGM 1 comes twice"),
        (["0,0,0"], "no row for REF 0 with BGM 1"),
        (["0,nan,0"], "line 2: .* RiskFactor -4 to 4"),
        (["0,0"], "line 2: .* whole numbers"),
    ],
)
def test_a_broken_grid_is_refused_by_place(tmp_path, some, cause):
    with pytest.raises(InputError, match=f"grid.csv[:,] {cause}"):
        read_grid(written(tmp_path, some))


def test_a_grid_as_a_european_spreadsheet_saves_it(tmp_path, rows):
    path = tmp_path / "grid.txt"
    path.write_text("\n".join(["bgm,riskfactor,ref", *rows, ""]).replace(",", ";").replace(".", ","), "utf-16")
    assert read_grid(path).error([100], [150]) == 0.25


def test_a_bare_matrix_is_refused(tmp_path):
    with pytest.raises(InputError, match="another layout"):
        read_grid(written(tmp_path, ["0.1,0.2"], header="0.0,0.1"))


def test_swapped_columns_are_refused(tmp_path, rows):
    with pytest.raises(InputError, match="swapped"):
        read_grid(written(tmp_path, rows, header="REF,RiskFactor,BGM"))
