"""A ridge regression from the network's view of a moment to the error that it tends to make there, for this person."""

from dataclasses import dataclass

import numpy as np

from edge_runtime.arrays import Floats

MEMORY_ROWS = 90 * 288  # a row stands for 5 minutes
GAIN_MEMORY_ROWS = 7 * 288
MAX_ERROR = 3.0  # errors are in units of the typical change, and count as this at most


@dataclass
class Correction:
    gram: Floats
    moments: Floats
    weights: Floats
    rows: float = 0.0
    gain: float = 0.0  # the squared error that the correction saved lately, on forecasts made before it learned them

    @staticmethod
    def blank(features: int, horizons: int) -> "Correction":
        return Correction(
            gram=np.zeros((features, features), np.float32),
            moments=np.zeros((features, horizons)),
            weights=np.zeros((features, horizons)),
        )

    @property
    def is_beneficial(self) -> bool:
        return self.gain >= 0

    def learn(
        self,
        features: Floats,
        errors: Floats,
        offered: Floats,
        weight: float,
        penalty: Floats,
        trust: Floats | float = 1.0,
    ) -> None:
        """`errors` are the uncorrected ones, NaN where no reading came; `offered` is what this had made of each.

        Every row counts as `weight` rows, and in the fit alone times its own `trust`.
        """
        errors = np.clip(errors, -MAX_ERROR, MAX_ERROR)
        rows = weight * len(features)
        saved = float(np.nansum(errors**2 - (errors - offered) ** 2))
        self.gain = self.gain * (1 - rows / GAIN_MEMORY_ROWS) + weight * saved

        errors = np.where(np.isnan(errors), offered, errors)  # a missing target then pulls neither way
        fading = 1 - rows / MEMORY_ROWS
        weighted = weight * trust * features.T
        self.rows = self.rows * fading + rows
        self.gram = (self.gram * fading + weighted @ features).astype(np.float32)
        self.moments = self.moments * fading + weighted @ errors
        self.weights = np.linalg.solve(self.gram + np.diag(penalty), self.moments)
