import numpy as np
import pytest

from edge_runtime.evaluation.pooling import Ratio, intervals, pooled


def test_each_kind_of_figure_adds_up_its_own_way():
    people = [
        {"count": 3, "error": {30: None, 60: None}, "share": Ratio(1, 1)},
        {"count": 4, "error": {30: 10.0, 60: None}, "share": Ratio(0, 3)},
        {"count": 0, "error": {30: 20.0, 60: None}, "share": Ratio(0, 0)},
    ]
    assert pooled(people) == {"count": 7, "error": {30: 15, 60: None}, "share": 0.25}
    assert intervals(people) == {"count": None, "error": {30: None, 60: None}, "share": None}


def test_the_interval_of_a_mean_is_two_standard_errors_each_way():
    errors = np.random.default_rng(1).normal(20, 4, 100)
    interval = intervals([{"rmse": error} for error in errors.tolist()])["rmse"]
    assert interval == pytest.approx(errors.mean() + np.array([-1.96, 1.96]) * errors.std() / 10, abs=0.06)


def test_both_sides_of_a_ratio_are_drawn_together():
    assert intervals([{"ratio": Ratio(0.8 * error, error)} for error in (10, 20, 50)])["ratio"] == [0.8, 0.8]
