"""The Surveillance Error Grid (Klonoff 2014): a table of risks whose licence is unclear, so the user supplies it."""

import math
from contextlib import closing
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from edge_runtime.arrays import Floats
from edge_runtime.evaluation.metrics import as_pairs, mean_of
from firmware_bridge.errors import InputError
from firmware_bridge.files.containers import name_of, open_input_files
from firmware_bridge.files.table_rows import SEPARATORS, NumberedRows, text_rows

TOP_MGDL = 600
MAX_RISK = 4.0
COLUMNS = ("REF", "BGM", "RiskFactor")
BANDS = {  # each with its upper edge, which it includes
    "none": 0.5,
    "slight_lower": 1.0,
    "slight_higher": 1.5,
    "moderate_lower": 2.0,
    "moderate_higher": 2.5,
    "severe_lower": 3.0,
    "severe_higher": 3.5,
    "extreme": MAX_RISK,
}


@dataclass(frozen=True)
class SurveillanceGrid:
    table: Floats  # [reference, prediction]; negative where the prediction is too high

    def risks(self, reference: ArrayLike, prediction: ArrayLike) -> Floats:
        """The signed risk of each pair, rounded half up. NaN where the reference is beyond the table."""
        r, p = as_pairs(reference, prediction)
        row, column = (np.floor(np.minimum(side, TOP_MGDL) + 0.5).astype(np.intp) for side in (r, p))
        return np.where(r <= TOP_MGDL, self.table[row, column], np.nan)

    def error(self, reference: ArrayLike, prediction: ArrayLike) -> float | None:
        """The surveillance error: the mean size of the risk."""
        risks = self.risks(reference, prediction)
        return mean_of(np.abs(risks[np.isfinite(risks)]))

    def band_shares(self, reference: ArrayLike, prediction: ArrayLike) -> dict[str, float | None]:
        risks = self.risks(reference, prediction)
        bands = np.searchsorted(list(BANDS.values()), np.abs(risks[np.isfinite(risks)]))
        return {name: mean_of(bands == band) for band, name in enumerate(BANDS)}


def read_grid(path: Path) -> SurveillanceGrid:
    with open_input_files(path) as input_files:
        for file, separator in product(input_files, SEPARATORS):
            with closing(text_rows(file, separator)) as rows:
                header = [name.lower() for name in next(rows, (0, None))[1] or ()]
                if all(name.lower() in header for name in COLUMNS):
                    return SurveillanceGrid(_table(file.name, rows, [header.index(n.lower()) for n in COLUMNS]))
    raise InputError(
        f"{name_of(path)}: a surveillance grid is a CSV with the columns {', '.join(COLUMNS)}, and a row for each "
        f"pair of 0 to {TOP_MGDL} mg/dL. A bare matrix without a header is another layout."
    )


def _table(name: str, rows: NumberedRows, columns: list[int]) -> Floats:
    table = np.full((TOP_MGDL + 1, TOP_MGDL + 1), np.nan)
    for line, row in rows:
        try:
            reference, prediction, factor = ((row or [])[column] for column in columns)
            r = int(reference)
            p = int(prediction)
            risk = float(factor.replace(",", "."))
        except (ValueError, IndexError):
            raise InputError(f"{name}, line {line}: REF and BGM must be whole numbers, RiskFactor a number.") from None
        if not (0 <= r <= TOP_MGDL and 0 <= p <= TOP_MGDL and abs(risk) <= MAX_RISK):
            raise InputError(f"{name}, line {line}: REF and BGM must be 0 to {TOP_MGDL}, and RiskFactor -4 to 4.")
        if not math.isnan(table[r, p]):
            raise InputError(f"{name}, line {line}: REF {r} with BGM {p} comes twice.")
        table[r, p] = risk
    if len(missing := np.argwhere(np.isnan(table))):
        raise InputError(f"{name}: no row for REF {missing[0][0]} with BGM {missing[0][1]}; {len(missing):,} missing.")
    if not table[50, 200] < 0 < table[200, 50]:
        raise InputError(f"{name}: RiskFactor must be negative where BGM is far over REF. Are those two swapped?")
    return table
