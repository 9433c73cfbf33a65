import pytest

from edge_runtime.forecast.alerts import predicted
from edge_runtime.model.card import AlertRule
from edgepred import Forecast, Forecaster, InputError, Limits, Line
from tests.forecast.making import START, lines_of, model, readings


@pytest.mark.parametrize(
    ("glucose", "means", "p_low", "limits", "alerts"),
    [
        (90, [85, 80, 50], 0.3, Limits(), ("low_soon",)),
        (90, [75, 69, 50], 0.29, Limits(), ()),
        (90, [75, 69, 90], None, Limits(), ("low_soon",)),
        (90, [85, 80, 50], None, Limits(), ()),
        (69, [60, 55, 50], 0.99, Limits(), ()),
        (95, [85, 79, 75], 0.05, Limits(low=80), ("low_soon",)),
        (240, [245, 251, 240], 0.0, Limits(), ("high_soon",)),
        (240, [245, 250, 290], 0.0, Limits(), ()),
        (251, [260, 270, 290], 0.0, Limits(), ()),
    ],
)
def test_what_is_predicted(glucose, means, p_low, limits, alerts):
    line = Line(START, glucose, "ok", Forecast((15, 30, 60), means, None, None), p_low)
    assert predicted(line, AlertRule(), "normal", limits) == alerts


def test_a_steady_fall_is_warned_of_earlier_at_each_sensitivity():
    fall = readings([*[150] * 12, *range(150, 69, -4)])
    warned = [
        sum("low_soon" in line.alerts for line in lines_of(fall, sensitivity=name))
        for name in ("low", "normal", "high")
    ]
    assert 2 <= warned[0] <= warned[1] <= warned[2] and warned[0] < warned[2]


def test_an_unknown_sensitivity_is_refused():
    with pytest.raises(InputError, match="low, normal or high"):
        Forecaster(model(), sensitivity="loud")


def test_limits_in_mmol_are_refused():
    with pytest.raises(InputError, match="mg/dL"):
        Limits(3, 3.9, 13.9)
