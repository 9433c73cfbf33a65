import csv

import numpy as np
import pytest

from edge_runtime.evaluation.error_grids import GRIDS, ZONES, clarke, dts, dts_risk, parkes, zone_shares
from tests.support import shared


def letters(grid, *pairs):
    return "".join(ZONES[zone] for zone in grid(*np.transpose(pairs)))


def test_every_reference_case():
    with shared("metrics/grid_cases.csv").open() as file:
        rows = list(csv.DictReader(file))
    pairs = [(float(row["reference_mgdl"]), float(row["prediction_mgdl"])) for row in rows]
    assert len(rows) >= 60
    for grid, column in ((clarke, "clarke"), (parkes, "parkes_type1"), (dts, "dts")):
        assert letters(grid, *pairs) == "".join(row[column] for row in rows)
    assert dts_risk(*np.transpose(pairs)) == pytest.approx([float(row["dts_risk"]) for row in rows], abs=6e-5)


def test_clarke_ties_go_to_the_first_rule():
    assert letters(clarke, (150, 180), (70, 110), (55, 70), (70, 180), (180, 70), (240, 110), (90, 200)) == "ABDEEBB"


def test_clarke_upper_c_has_no_end():
    assert letters(clarke, (330, 450), (420, 560), (160, 30)) == "CCC"


def test_parkes_crosses_each_border_in_turn():
    assert letters(parkes, *[(10, p) for p in (50, 51, 61, 101, 160)]) == "ABCDE"
    assert letters(parkes, *[(r, 10) for r in (50, 51, 120, 121, 250, 251)]) == "ABBCCD"


def test_parkes_borders_are_mild_and_go_on_past_550():
    assert letters(parkes, (85, 110), (85, 110.01), (600, 496), (600, 495)) == "ABAB"


def test_dts_goes_by_the_formula_with_a_floor():
    assert letters(dts, (200, 239), (200, 240), (25, 50), (25, 61), (700, 650)) == "ABABA"


@pytest.mark.parametrize("grid", GRIDS.values())
def test_a_zone_does_not_depend_on_its_company_or_shape(grid):
    r, p = np.random.default_rng(0).uniform(20, 600, (2, 20, 10))
    assert grid(r, p).ravel().tolist() == [int(grid(*pair)) for pair in zip(r.flat, p.flat, strict=True)]


@pytest.mark.parametrize("grid", GRIDS.values())
@pytest.mark.parametrize("bad", [np.nan, np.inf, 0, -5])
def test_what_is_no_glucose_gets_no_zone(grid, bad):
    with pytest.raises(ValueError, match="finite and over 0"):
        grid([100, 100], [100, bad])


def test_shares():
    assert zone_shares(clarke([100, 100, 100, 50], [100, 101, 130, 200])) == dict(
        zip("ABCDE", [0.5, 0.25, 0, 0, 0.25], strict=True)
    )
    assert zone_shares(clarke([], [])) is None
