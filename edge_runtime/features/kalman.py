"""The forward Kalman filter of Staal et al., model 1: glucose, and a rate of change that fades."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from firmware_bridge.units import MGDL_PER_MMOL

FADE_PER_MIN = 0.05
SUBSTEP_S = 10.0
MAX_GAP_S = 86400.0  # nothing is remembered by then

# The model's constants are in mmol/L.
RATE_NOISE = 0.005 * MGDL_PER_MMOL**2
FIRST_LEVEL_VARIANCE = 0.25 * MGDL_PER_MMOL**2
FIRST_RATE_VARIANCE = MGDL_PER_MMOL**2

# A meter's allowed error, taken as two standard deviations: a fixed amount at low levels, and a share above.
METER_LOW_LEVEL_MGDL = 5.55 * MGDL_PER_MMOL
METER_ERROR_MGDL = 0.83 * MGDL_PER_MMOL
METER_ERROR_SHARE = 0.15


class KalmanState(NamedTuple):
    level: float  # mg/dL
    rate: float  # mg/dL a minute
    level_variance: float
    covariance: float
    rate_variance: float


class KalmanTransition(NamedTuple):
    """What a gap between readings does to the state."""

    reach_min: float  # how many minutes' worth of the rate reach the level
    fade: float  # the share of the rate that is left
    level_noise: float
    shared_noise: float
    rate_noise: float


def forward_states(times_s: Sequence[float], glucose_mgdl: Sequence[float]) -> Iterator[KalmanState]:
    """The state at each reading, from it and earlier ones."""
    if not len(times_s):
        return
    previous_s = times_s[0]
    state = KalmanState(glucose_mgdl[0], 0.0, FIRST_LEVEL_VARIANCE, 0.0, FIRST_RATE_VARIANCE)
    for time_s, reading in zip(times_s, glucose_mgdl, strict=True):
        state = _corrected(_predicted(state, transition(time_s - previous_s)), reading)
        previous_s = time_s
        yield state


def _predicted(state: KalmanState, step: KalmanTransition) -> KalmanState:
    level, rate, level_variance, covariance, rate_variance = state
    reach = step.reach_min
    return KalmanState(
        level + reach * rate,
        step.fade * rate,
        level_variance + reach * (2 * covariance + reach * rate_variance) + step.level_noise,
        step.fade * (covariance + reach * rate_variance) + step.shared_noise,
        step.fade * step.fade * rate_variance + step.rate_noise,
    )


def _corrected(state: KalmanState, reading: float) -> KalmanState:
    level, rate, level_variance, covariance, rate_variance = state
    meter_error = METER_ERROR_MGDL if reading <= METER_LOW_LEVEL_MGDL else METER_ERROR_SHARE * reading
    total = level_variance + (meter_error / 2) ** 2
    surprise = reading - level
    return KalmanState(
        max(level + level_variance / total * surprise, 0.0),
        rate + covariance / total * surprise,
        level_variance - level_variance * level_variance / total,
        covariance - level_variance * covariance / total,
        rate_variance - covariance * covariance / total,
    )


@lru_cache(maxsize=1024)
def transition(gap_s: float) -> KalmanTransition:
    minutes = np.arange(round(min(gap_s, MAX_GAP_S) / SUBSTEP_S)) * SUBSTEP_S / 60
    fades = np.exp(-FADE_PER_MIN * minutes)
    reaches = (1 - fades) / FADE_PER_MIN
    noise = RATE_NOISE * SUBSTEP_S / 60
    fade = math.exp(-FADE_PER_MIN * len(minutes) * SUBSTEP_S / 60)
    return KalmanTransition(
        reach_min=(1 - fade) / FADE_PER_MIN,
        fade=fade,
        level_noise=noise * float(reaches @ reaches),
        shared_noise=noise * float(reaches @ fades),
        rate_noise=noise * float(fades @ fades),
    )
