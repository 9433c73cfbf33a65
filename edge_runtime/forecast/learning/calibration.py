"""Online calibration: makes the 90% interval and the chance of a low keep their word for this person."""

from dataclasses import dataclass

import numpy as np

from edge_runtime.arrays import Flags, Floats

LOW_RANGE_MGDL = 90.0  # forecasts from under this have their own widening
MISS_SHARE = 0.05  # on each side of the interval
WIDENING_RATE, LARGEST_LOG_WIDENING = 0.004, 1.0

LOW_MEMORY_ROWS = 60 * 288
LOW_DOUBT = 75.0  # the evidence that halves the offset's shrinkage: some three weeks of ordinary lows
LOW_OFFSET_RANGE = (-0.5, 1.0)  # a spell without lows may quieten the warnings only so far


@dataclass
class Tuning:
    log_widening: Floats  # (ordinary or low range, below or above, horizon)
    low_pull: float = 0.0
    low_evidence: float = 0.0

    @staticmethod
    def blank(horizons: int) -> "Tuning":
        return Tuning(np.zeros((2, 2, horizons)))

    @property
    def low_offset(self) -> float:
        """To add to the log odds of a low."""
        return min(max(self.low_pull / (self.low_evidence + LOW_DOUBT), LOW_OFFSET_RANGE[0]), LOW_OFFSET_RANGE[1])

    def learn_band(self, origin_mgdl: Floats, truth: Floats, low: Floats, high: Floats, weight: float) -> None:
        """Each miss widens its side, and each hit narrows it, so that they balance at the promised share."""
        misses = np.where(np.isnan(truth), 0.0, np.array([truth < low, truth > high]) - MISS_SHARE)
        in_low_range = origin_mgdl < LOW_RANGE_MGDL
        steps = np.array([misses[:, rows].sum(axis=1) for rows in (~in_low_range, in_low_range)])
        widening = self.log_widening + WIDENING_RATE * weight * steps
        self.log_widening = widening.clip(-LARGEST_LOG_WIDENING, LARGEST_LOG_WIDENING)

    def learn_chance(self, logits: Floats, came: Flags, weight: float) -> None:
        """One Newton step of a logistic regression on a constant. `logits` are without the offset."""
        offset, fading = self.low_offset, 1 - weight * len(logits) / LOW_MEMORY_ROWS
        chance = 0.5 + 0.5 * np.tanh((logits + offset) / 2)
        evidence = float(chance @ (1 - chance))
        self.low_pull = self.low_pull * fading + evidence * offset + float(np.sum(came - chance))
        self.low_evidence = self.low_evidence * fading + evidence
