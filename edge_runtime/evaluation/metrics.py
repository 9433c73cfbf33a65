"""Errors over pairs of reference and prediction in mg/dL. Each is None where it has no value, never 0 or NaN."""

import math

import numpy as np
from numpy.typing import ArrayLike

from edge_runtime.arrays import Floats

MISS_WEIGHT = 20.0  # 2 / 0.1, which makes the interval score proper for a 90% band


def as_pairs(reference: ArrayLike, prediction: ArrayLike) -> tuple[Floats, Floats]:
    """Both as float arrays. Refuses what is no glucose value, which would otherwise pass as some zone or error."""
    r = np.asarray(reference, dtype=np.float64)
    p = np.asarray(prediction, dtype=np.float64)
    if r.shape != p.shape:
        raise ValueError(f"references of shape {r.shape} do not pair with predictions of shape {p.shape}")
    if not np.all(np.isfinite(r) & np.isfinite(p) & (r > 0) & (p > 0)):
        raise ValueError("references and predictions must be finite and over 0")
    return r, p


def mean_of(values: ArrayLike) -> float | None:
    """The mean, or None of nothing."""
    numbers = np.asarray(values, dtype=np.float64)
    return float(numbers.mean()) if numbers.size else None


def rmse(reference: ArrayLike, prediction: ArrayLike) -> float | None:
    r, p = as_pairs(reference, prediction)
    return _root_mean((p - r) ** 2)


def mae(reference: ArrayLike, prediction: ArrayLike) -> float | None:
    r, p = as_pairs(reference, prediction)
    return mean_of(np.abs(p - r))


def bias(reference: ArrayLike, prediction: ArrayLike) -> float | None:
    """Positive where predictions run too high."""
    r, p = as_pairs(reference, prediction)
    return mean_of(p - r)


def mard(reference: ArrayLike, prediction: ArrayLike) -> float | None:
    """The mean absolute difference, in percent of the reference."""
    r, p = as_pairs(reference, prediction)
    return mean_of(100 * np.abs(p - r) / r)


def grmse(reference: ArrayLike, prediction: ArrayLike) -> float | None:
    r, p = as_pairs(reference, prediction)
    return _root_mean(glucose_penalty(r, p) * (p - r) ** 2)


def glucose_penalty(reference: ArrayLike, prediction: ArrayLike) -> Floats:
    """Del Favero 2012: up to 2.5 for a low that was overestimated, and up to 2 for a high underestimated."""
    r, p = as_pairs(reference, prediction)
    hidden_low = _smooth_step((85 - r) / 30) * _smooth_step((p - r) / 10)
    hidden_high = _smooth_step((r - 155) / 100) * _smooth_step((r - p) / 20)
    return 1 + 1.5 * hidden_low + hidden_high


def pearson_r(reference: ArrayLike, prediction: ArrayLike) -> float | None:
    r, p = as_pairs(reference, prediction)
    if r.size < 2 or np.ptp(r) == 0 or np.ptp(p) == 0:
        return None
    return float(np.corrcoef(r.ravel(), p.ravel())[0, 1])


def r_squared(reference: ArrayLike, prediction: ArrayLike) -> float | None:
    """The square of Pearson's r, as the papers use it. It is not 1 - SSres/SStot, and does not see a bias."""
    correlation = pearson_r(reference, prediction)
    return None if correlation is None else correlation**2


def coverage(reference: Floats, low: Floats, high: Floats) -> float | None:
    """The share of references inside the band. A band of no width covers nothing."""
    return mean_of((low <= reference) & (reference <= high) & (low < high))


def interval_score(reference: Floats, low: Floats, high: Floats) -> float | None:
    """The band's width, plus 20 times the distance of each miss. Lower is better."""
    return mean_of(high - low + MISS_WEIGHT * np.abs(reference - np.clip(reference, low, high)))


def _root_mean(squares: Floats) -> float | None:
    mean = mean_of(squares)
    return None if mean is None else math.sqrt(mean)


def _smooth_step(u: Floats) -> Floats:
    z = 2 * np.clip(u, 0, 1) - 1
    return np.asarray(0.5 + z - z**3 + 0.5 * z**3 * np.abs(z))
