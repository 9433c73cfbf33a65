import numpy as np
import pytest

from edge_runtime.evaluation.backtest import readings_of
from edge_runtime.evaluation.baselines import BASELINES, ar2, momentum
from edge_runtime.evaluation.predictions import Readings
from firmware_bridge.demo import simulated_person

MINUTES = (5, 10, 15, 20, 25, 30, 120)


def readings(*glucose, spacing_min=5, start_min=0):
    times = (start_min + np.arange(len(glucose)) * spacing_min) * 60.0
    return Readings(times, times, np.array(glucose, dtype=float))


def newest(trace):
    return [values[-1] for values in trace.mean.values()]


def test_ar2_gives_nightscouts_curve_and_cone():
    trace = ar2(readings(110, 100), MINUTES)
    assert newest(trace)[:6] == [94, 89, 87, 85, 84, 84]
    assert [edge[-1] for edge in trace.band[30]] == [67, 106]
    assert 120 not in trace.band
    assert np.isnan(trace.mean[30][0])


def test_ar2_alarms_for_a_low_but_not_for_a_high():
    assert [ar2(readings(*two), MINUTES).low_soon[-1] for two in ((110, 100), (95, 84), (280, 300))] == [0, 1, 0]


def test_ar2_draws_a_line_back_on_a_slow_sensor_but_not_over_a_gap():
    assert newest(ar2(readings(130, 100, spacing_min=15), MINUTES)) == newest(ar2(readings(110, 100), MINUTES))
    assert np.isnan(newest(ar2(readings(130, 100, spacing_min=20), MINUTES))).all()
    assert np.isnan(newest(ar2(readings(40, 35), MINUTES))).all()


def test_momentum_fades_out():
    assert newest(momentum(readings(130, 120, 110, 100), MINUTES)) == pytest.approx([90, 85, 85, 85, 85, 85, 85])
    assert newest(momentum(readings(130, 120, 110, 100, start_min=2), MINUTES))[-1] == pytest.approx(80)


def test_momentum_caps_rises_only():
    assert newest(momentum(readings(100, 130, 160), [5])) == pytest.approx([180])
    assert newest(momentum(readings(160, 130, 100), [5])) == pytest.approx([70])


@pytest.mark.parametrize("some", [readings(100, 110), readings(100, 141, 150), readings(90, 95, 99, spacing_min=7.5)])
def test_no_momentum_from_too_few_readings_or_a_jump(some):
    assert np.isnan(newest(momentum(some, [5]))).all()


@pytest.mark.parametrize("baseline", BASELINES.values(), ids=BASELINES)
@pytest.mark.parametrize("kept", [1, 2, 150])
def test_no_baseline_sees_a_later_reading(baseline, kept):
    day = readings_of(simulated_person())
    whole = baseline.trace(day, MINUTES)
    cut = baseline.trace(Readings(day.times[:kept], day.clock[:kept], day.glucose[:kept]), MINUTES)
    for minutes in MINUTES:
        np.testing.assert_allclose(cut.mean[minutes], whole.mean[minutes][:kept])
    np.testing.assert_equal(cut.low_soon, whole.low_soon[:kept])
