"""All the figures of one person's trace, in the form that `pooling` adds up over people."""

from collections.abc import Iterable

import numpy as np

from edge_runtime.arrays import Floats
from edge_runtime.evaluation import error_grids, metrics
from edge_runtime.evaluation.delay import delay_min, slope_delays
from edge_runtime.evaluation.lows import brier, warning_figures
from edge_runtime.evaluation.metrics import mean_of
from edge_runtime.evaluation.pooling import Figures, Ratio
from edge_runtime.evaluation.predictions import Pairs, Readings, Trace
from edge_runtime.evaluation.surveillance_grid import SurveillanceGrid
from edge_runtime.evaluation.targets import TARGET_TOP_MGDL
from edge_runtime.glucose import LOW_MGDL

SUMMARY_MINUTES = (15, 30, 60, 120)
RANGES = ("low", "in_range", "high")  # of the reading that came: under 70, 70 to 180, over 180
ERRORS = {
    "rmse": metrics.rmse,
    "mae": metrics.mae,
    "bias": metrics.bias,
    "mard": metrics.mard,
    "grmse": metrics.grmse,
    "r": metrics.pearson_r,
    "r2": metrics.r_squared,
}


def summary(trace: Trace) -> Figures:
    """The fixed figures by which any two models compare.

    Whatever a model lacks counts against it: a horizon as the last value, a band as one of no width, `p_low` as 0.
    """
    score = brier(trace)
    figures: Figures = {
        "answered": answered(trace, SUMMARY_MINUTES),
        "brier_low_percent": None if score is None else 100 * score,
    }
    for minutes in SUMMARY_MINUTES:
        pairs = trace.pairs(minutes)
        figures |= {
            f"rmse_{minutes}": metrics.rmse(pairs.truth, pairs.mean),
            f"last_value_rmse_{minutes}": metrics.rmse(pairs.truth, pairs.last),
            f"ratio_{minutes}": rmse_ratio(pairs, pairs.last),
            f"clarke_a_{minutes}": mean_of(error_grids.clarke(pairs.truth, pairs.mean) == error_grids.A),
            f"coverage_{minutes}": metrics.coverage(pairs.truth, pairs.low, pairs.high),
            f"interval_score_{minutes}": metrics.interval_score(pairs.truth, pairs.low, pairs.high),
        }
    warnings = warning_figures(trace.readings, trace.low_soon)
    return figures | {
        "people": 1,
        "low_events": warnings["lows"],
        "lows_warned": warnings["share_warned"],
        "lows_warned_15_min_ahead": warnings["share_warned_early"],
        "mean_lead_min": warnings["notice_min"],
        "false_alerts_per_day": warnings["false_per_day"],
    }


def summary_names() -> list[str]:
    one = np.ones(1)
    return list(summary(Trace(Readings(one, one, one), {}, {}, one < 0)))


def with_zero_for_no_lows(pooled_summary: Figures) -> Figures:
    """The summary is defined to give 0 where there was no low to warn of; the detailed figures give None."""
    return pooled_summary | {
        name: pooled_summary[name] or 0.0 for name in ("lows_warned", "lows_warned_15_min_ahead", "mean_lead_min")
    }


def answered(trace: Trace, minutes: Iterable[int]) -> float | None:
    """The share of origins, among those owed a forecast, that got one at any of these horizons."""
    given = np.zeros(len(trace.readings.times), dtype=np.bool_)
    for horizon in trace.mean.keys() & minutes:
        given |= np.isfinite(trace.mean[horizon])
    return mean_of(given[trace.readings.owed])


def rmse_ratio(pairs: Pairs, other: Floats) -> Ratio:
    """The forecast's RMSE over that of another at the same origins."""
    return Ratio(metrics.rmse(pairs.truth, pairs.mean) or 0, metrics.rmse(pairs.truth, other) or 0)


def by_minutes(trace: Trace) -> Figures:
    """Error and coverage at every horizon that the trace has."""
    figures = {}
    for minutes in trace.mean:
        pairs = trace.pairs(minutes)
        figures[minutes] = {
            "rmse": metrics.rmse(pairs.truth, pairs.mean),
            "coverage": metrics.coverage(pairs.truth, pairs.low, pairs.high) if minutes in trace.band else None,
        }
    return figures


def horizon_figures(trace: Trace, minutes: int, surveillance: SurveillanceGrid | None = None) -> Figures:
    pairs = trace.pairs(minutes)
    has_band = minutes in trace.band
    figures = _errors(pairs, has_band)
    for name, grid in error_grids.GRIDS.items():
        figures[name] = error_grids.zone_shares(grid(pairs.truth, pairs.mean)) or dict.fromkeys(error_grids.ZONES)
    figures["pairs_beyond_dts"] = int(np.sum(np.maximum(pairs.truth, pairs.mean) > error_grids.DTS_DOMAIN_MGDL))
    figures["surveillance"] = surveillance and {
        "error": surveillance.error(pairs.truth, pairs.mean),
        "bands": surveillance.band_shares(pairs.truth, pairs.mean),
        "pairs_left_out": int(np.isnan(surveillance.risks(pairs.truth, pairs.mean)).sum()),
    }
    is_low = pairs.truth < LOW_MGDL
    is_high = pairs.truth > TARGET_TOP_MGDL
    in_ranges = (is_low, ~is_low & ~is_high, is_high)
    figures["ranges"] = {
        name: _errors(pairs.among(inside), has_band) for name, inside in zip(RANGES, in_ranges, strict=True)
    }
    return figures


def lateness(trace: Trace, minutes: int) -> Figures:
    series = trace.readings.times, trace.readings.glucose, trace.mean[minutes]
    delay = delay_min(*series, minutes)
    slopes = slope_delays(*series, minutes)
    return {
        "delay_min": delay,
        "time_gain_min": None if delay is None else minutes - delay,
        "rising_delay_min": slopes["rising_min"],
        "falling_delay_min": slopes["falling_min"],
        "slope_readings_missed": slopes["missed"],
    }


def _errors(pairs: Pairs, has_band: bool) -> Figures:
    band = pairs.truth, pairs.low, pairs.high
    return {
        "pairs": len(pairs.truth),
        **{name: error(pairs.truth, pairs.mean) for name, error in ERRORS.items()},
        "ratio": rmse_ratio(pairs, pairs.last),
        "coverage": metrics.coverage(*band) if has_band else None,
        "band_width": mean_of(pairs.high - pairs.low) if has_band else None,
        "interval_score": metrics.interval_score(*band) if has_band else None,
    }
