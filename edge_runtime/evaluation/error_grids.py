"""Clinical error grids. Each gives, for pairs of reference and prediction in mg/dL, zones 0 to 4 for A to E.

They were designed for meters: on a forecast they sum up the error, and make no clinical claim.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from edge_runtime.arrays import Floats, Indices
from edge_runtime.evaluation.metrics import as_pairs

ZONES = "ABCDE"
A, B, C, D, E = range(5)

Border = Sequence[tuple[float, float]]

# Type 1 diabetes (Pfützner 2013), from A/B outwards. There is no lower E.
PARKES_UPPER: tuple[Border, ...] = (
    ((0, 50), (30, 50), (140, 170), (280, 380), (430, 550)),
    ((0, 60), (30, 60), (50, 80), (70, 110), (260, 550)),
    ((0, 100), (25, 100), (50, 125), (80, 215), (125, 550)),
    ((0, 150), (35, 155), (50, 550)),
)
PARKES_LOWER: tuple[Border, ...] = (  # each begins with a vertical drop to 0, which is left out
    ((50, 30), (170, 145), (385, 300), (550, 450)),
    ((120, 30), (260, 130), (550, 250)),
    ((250, 40), (550, 150)),
)
DTS_FLOOR_MGDL = 50.0
DTS_DOMAIN_MGDL = 600.0
DTS_RISK_EDGES = (0.5, 1.5, 2.5, 3.5)


def clarke(reference: ArrayLike, prediction: ArrayLike) -> Indices:
    """Clarke 1987. The first rule that holds decides, which settles the ties on borders."""
    r, p = as_pairs(reference, prediction)
    rules = {
        A: ((r < 70) & (p < 70)) | (np.abs(p - r) <= 0.2 * r),
        E: ((r <= 70) & (p >= 180)) | ((r >= 180) & (p <= 70)),
        D: ((r < 70) | (r > 240)) & (p >= 70) & (p < 180),
        C: ((r > 70) & (p > r + 110)) | ((r >= 130) & (r <= 180) & (5 * p < 7 * (r - 130))),
    }
    return np.select(list(rules.values()), list(rules), B)


def parkes(reference: ArrayLike, prediction: ArrayLike) -> Indices:
    """The worst zone whose border is crossed. A point on a border takes the milder one."""
    r, p = as_pairs(reference, prediction)
    zones = np.full(r.shape, A, dtype=np.intp)
    for zone, border in enumerate(PARKES_UPPER, B):
        zones[_side(border, r, p) > 0] = zone
    for zone, border in enumerate(PARKES_LOWER, B):
        zones[(r > border[0][0]) & (_side(border, r, p) < 0)] = zone
    return zones


def _side(border: Border, r: Floats, p: Floats) -> Floats:
    """Positive above the border, whose last piece goes on for ever. No division, so a tie is exactly 0."""
    x, y = np.array(border, dtype=np.float64).T
    i = np.clip(np.searchsorted(x, r) - 1, 0, len(x) - 2)
    return np.asarray((p - y[i]) * (x[i + 1] - x[i]) - (r - x[i]) * (y[i + 1] - y[i]))


def dts_risk(reference: ArrayLike, prediction: ArrayLike) -> Floats:
    """The Diabetes Technology Society's risk (Klonoff 2024), positive where the prediction is too high."""
    r, p = as_pairs(reference, prediction)
    log_ratio: Floats = np.log(np.maximum(p, DTS_FLOOR_MGDL) / np.maximum(r, DTS_FLOOR_MGDL))
    return np.where(log_ratio > 0, 2.75, 2.25) * log_ratio


def dts(reference: ArrayLike, prediction: ArrayLike) -> Indices:
    """By the risk formula, not the drawn lines: exactly 20% off is zone B."""
    return np.asarray(np.searchsorted(DTS_RISK_EDGES, np.abs(dts_risk(reference, prediction))))


GRIDS: dict[str, Callable[[ArrayLike, ArrayLike], Indices]] = {"clarke": clarke, "parkes": parkes, "dts": dts}


def zone_shares(zones: Indices) -> dict[str, float] | None:
    """The share of pairs in each of A to E, or None of no pairs."""
    if not zones.size:
        return None
    return dict(zip(ZONES, (np.bincount(zones.ravel(), minlength=len(ZONES)) / zones.size).tolist(), strict=True))
