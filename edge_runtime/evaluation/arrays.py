"""The array types of scoring. Times are seconds, glucose is mg/dL, and NaN means "none"."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]

MINUTE = 60.0
DAY = 86400.0


def as_pairs(reference: ArrayLike, prediction: ArrayLike) -> tuple[Floats, Floats]:
    """Both as float arrays. Refuses what is no glucose value, which would otherwise pass as some zone or error."""
    r, p = np.asarray(reference, dtype=np.float64), np.asarray(prediction, dtype=np.float64)
    if r.shape != p.shape:
        raise ValueError(f"references of shape {r.shape} do not pair with predictions of shape {p.shape}")
    if not np.all(np.isfinite(r) & np.isfinite(p) & (r > 0) & (p > 0)):
        raise ValueError("references and predictions must be finite and over 0")
    return r, p


def mean_of(values: ArrayLike) -> float | None:
    """The mean, or None of nothing."""
    numbers = np.asarray(values, dtype=np.float64)
    return float(numbers.mean()) if numbers.size else None
