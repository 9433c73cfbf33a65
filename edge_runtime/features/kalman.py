"""The forward Kalman filter of Staal et al., model 1: glucose, and a rate of change that fades."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from firmware_bridge.units import MGDL_PER_MMOL

FADE_PER_MIN = 0.05
SUBSTEP_S = 10.0
RATE_NOISE = 0.005 * MGDL_PER_MMOL**2  # the model's constants are in mmol/L
FIRST_VARIANCES = 0.25 * MGDL_PER_MMOL**2, MGDL_PER_MMOL**2
LONGEST_GAP_S = 86400.0  # nothing is remembered by then

Five = tuple[float, float, float, float, float]


def forward_states(times_s: Sequence[float], glucose_mgdl: Sequence[float]) -> Iterator[Five]:
    """At each reading, from it and earlier ones: glucose, its rate a minute, and their covariance (gg, gv, vv)."""
    if not len(times_s):
        return
    previous_s, level, rate = times_s[0], glucose_mgdl[0], 0.0
    gg, gv, vv = FIRST_VARIANCES[0], 0.0, FIRST_VARIANCES[1]
    for time_s, reading in zip(times_s, glucose_mgdl, strict=True):
        reach, fade, noise_gg, noise_gv, noise_vv = transition(time_s - previous_s)
        previous_s, level, rate = time_s, level + reach * rate, fade * rate
        gg, gv = gg + reach * (2 * gv + reach * vv) + noise_gg, fade * (gv + reach * vv) + noise_gv
        vv = fade * fade * vv + noise_vv

        meter_limit = 0.83 * MGDL_PER_MMOL if reading <= 5.55 * MGDL_PER_MMOL else 0.15 * reading
        total, surprise = gg + (meter_limit / 2) ** 2, reading - level
        level, rate = max(level + gg / total * surprise, 0.0), rate + gv / total * surprise
        gg, gv, vv = gg - gg * gg / total, gv - gg * gv / total, vv - gv * gv / total
        yield level, rate, gg, gv, vv


@lru_cache(maxsize=1024)
def transition(gap_s: float) -> Five:
    """Over a gap: how many minutes' worth of the rate reach glucose, what is left of it, and the noise added."""
    minutes = np.arange(round(min(gap_s, LONGEST_GAP_S) / SUBSTEP_S)) * SUBSTEP_S / 60
    fades = np.exp(-FADE_PER_MIN * minutes)
    reaches = (1 - fades) / FADE_PER_MIN
    noise = RATE_NOISE * SUBSTEP_S / 60
    fade = math.exp(-FADE_PER_MIN * len(minutes) * SUBSTEP_S / 60)
    gg, gv, vv = (noise * float(a @ b) for a, b in ((reaches, reaches), (reaches, fades), (fades, fades)))
    return (1 - fade) / FADE_PER_MIN, fade, gg, gv, vv


def kalman_forecast(times_s: np.ndarray, glucose_mgdl: np.ndarray, minutes: Sequence[int]) -> np.ndarray:
    """The filter's state carried forward: a row for each reading, a column for each horizon."""
    states = np.array(list(forward_states(times_s.tolist(), glucose_mgdl.tolist()))).reshape(-1, 5)
    forecast: np.ndarray = states[:, :1] + states[:, 1:2] * [transition(60.0 * ahead)[0] for ahead in minutes]
    return forecast
