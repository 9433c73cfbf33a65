"""Online calibration: makes the 90% interval and the chance of a low keep their word for this person."""

from dataclasses import dataclass

import numpy as np

from edge_runtime.arrays import Flags, Floats
from edge_runtime.model.heads import chances

LOW_RANGE_MGDL = 90.0  # forecasts from under this have their own widening
MISS_SHARE = 0.05  # on each side of the interval
WIDENING_RATE = 0.004
MAX_LOG_WIDENING = 1.0

LOW_MEMORY_ROWS = 60 * 288
LOW_PRIOR_EVIDENCE = 75.0  # the evidence that halves the offset's shrinkage: some three weeks of ordinary lows
MIN_LOW_OFFSET = -0.5  # a spell without lows may quieten the warnings only so far
MAX_LOW_OFFSET = 1.0


@dataclass
class Calibrations:
    log_widening: Floats  # (ordinary or low range, below or above, horizon)
    low_pull: float = 0.0
    low_evidence: float = 0.0

    @staticmethod
    def blank(horizons: int) -> "Calibrations":
        return Calibrations(np.zeros((2, 2, horizons)))

    @property
    def low_offset(self) -> float:
        """To add to the log odds of a low."""
        return min(max(self.low_pull / (self.low_evidence + LOW_PRIOR_EVIDENCE), MIN_LOW_OFFSET), MAX_LOW_OFFSET)

    def learn_band(self, origin_mgdl: Floats, truth: Floats, low: Floats, high: Floats, weight: float) -> None:
        """Each miss widens its side, and each hit narrows it, so that they balance at the promised share."""
        misses = np.where(np.isnan(truth), 0.0, np.array([truth < low, truth > high]) - MISS_SHARE)
        in_low_range = origin_mgdl < LOW_RANGE_MGDL
        steps = np.array([misses[:, rows].sum(axis=1) for rows in (~in_low_range, in_low_range)])
        widening = self.log_widening + WIDENING_RATE * weight * steps
        self.log_widening = widening.clip(-MAX_LOG_WIDENING, MAX_LOG_WIDENING)

    def learn_chance(self, logits: Floats, came: Flags, weight: float) -> None:
        """One Newton step of a logistic regression on a constant. `logits` are without the offset."""
        offset = self.low_offset
        fading = 1 - weight * len(logits) / LOW_MEMORY_ROWS
        chance = chances(logits + offset)
        evidence = float(chance @ (1 - chance))
        self.low_pull = self.low_pull * fading + evidence * offset + float(np.sum(came - chance))
        self.low_evidence = self.low_evidence * fading + evidence
