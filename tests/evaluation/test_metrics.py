import numpy as np
import pytest

from edge_runtime.evaluation import metrics
from edge_runtime.evaluation.delay import delay_min, slope_delays
from edge_runtime.evaluation.targets import has_history, low_follows, reading_at

TIMES = np.arange(600) * 300.0


def wave(times):
    return 150 + 60 * np.sin(times / 3000)


def test_errors_by_hand():
    r, p = [100, 200], [110, 170]
    assert metrics.rmse(r, p) == pytest.approx(500**0.5)
    assert (metrics.mae(r, p), metrics.bias(r, p), metrics.mard(r, p)) == (20, -10, 12.5)


def test_penalty_falls_on_hidden_lows_and_highs_only():
    r, p = [45, 70, 45, 205, 320, 320, 110], [90, 90, 40, 150, 200, 390, 200]
    assert metrics.glucose_penalty(r, p).tolist() == [2.5, 1.75, 1, 1.5, 2, 1, 1]
    assert metrics.glucose_penalty([77.5], [90]) == pytest.approx(1 + 1.5 * 0.09375)
    assert metrics.grmse([45], [55]) == pytest.approx(250**0.5)


def test_r_squared_is_blind_to_a_bias():
    assert metrics.r_squared([100, 120, 170], [150, 170, 220]) == pytest.approx(1)
    assert metrics.pearson_r([100, 120, 140], [140, 120, 100]) == pytest.approx(-1)
    assert metrics.pearson_r([100, 120], [90, 90]) is None


@pytest.mark.parametrize("name", ["rmse", "mae", "bias", "mard", "grmse", "pearson_r", "r_squared"])
def test_no_pairs_have_no_value(name):
    assert getattr(metrics, name)([], []) is None


def test_a_band_pays_for_its_width_and_its_misses():
    r, low, high = np.array([[100.0, 130, 100], [90, 90, 100], [110, 110, 100]])
    assert metrics.coverage(r, low, high) == pytest.approx(1 / 3)
    assert metrics.interval_score(r, low, high) == pytest.approx((20 + 420 + 0) / 3)


def test_the_target_is_a_raw_reading_within_two_and_a_half_minutes():
    times, glucose = np.array([0.0, 100, 1650, 1950, 2101, 9000]), np.arange(6.0)
    np.testing.assert_equal(reading_at(times, glucose, 30), [2, 3, np.nan, np.nan, np.nan, np.nan])
    assert reading_at(times[:0], glucose[:0], 30).size == 0
    assert np.isnan(reading_at(times[:1], glucose[:1], 30)).all()


@pytest.mark.parametrize(("spacing", "first"), [(300.0, 10), (900.0, 3)])
def test_an_origin_needs_its_past_hour(spacing, first):
    assert has_history(np.arange(30) * spacing).argmax() == first


def test_a_low_follows_for_thirty_minutes_before_it():
    glucose = np.where(np.arange(600) == 20, 69.0, 70.0)
    assert np.flatnonzero(low_follows(TIMES, glucose)).tolist() == [14, 15, 16, 17, 18, 19]


@pytest.mark.parametrize("late_min", [0, 10, 30])
def test_delay_finds_a_known_lag_across_gaps_and_jitter(late_min):
    times = np.delete(TIMES + np.random.default_rng(0).uniform(-5, 5, 600), np.s_[200:260])
    forecast = wave(times + (30 - late_min) * 60)
    forecast[400:420] = np.nan
    assert delay_min(times, wave(times), forecast, 30) == late_min
    slopes = slope_delays(times, wave(times), forecast, 30)
    assert [slopes["rising_min"], slopes["falling_min"]] == pytest.approx([late_min, late_min], abs=0.2)


def test_a_forecast_that_runs_high_is_early_on_rises_and_late_on_falls():
    slopes = slope_delays(TIMES, wave(TIMES), wave(TIMES + 1800) + 6, 30)
    assert slopes["rising_min"] < -4 and slopes["falling_min"] > 4


def test_a_forecast_that_never_crosses_is_counted_not_averaged():
    slopes = slope_delays(TIMES, wave(TIMES), np.full(600, 300.0), 30)
    assert slopes["rising_min"] is slopes["falling_min"] is None
    assert slopes["missed"] > 100
    assert delay_min(TIMES, wave(TIMES), np.full(600, np.nan), 30) is None
