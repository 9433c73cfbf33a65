"""The Surveillance Error Grid (Klonoff 2014): a table of risks whose licence is unclear, so the user supplies it."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from edge_runtime.evaluation.arrays import Floats, as_pairs, mean_of
from firmware_bridge.errors import InputError

TOP_MGDL = 600
MAX_RISK = 4.0
MAX_BYTES = 64_000_000  # the published table takes about a quarter of this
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
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: over {MAX_BYTES // 1_000_000} MB, too large for a surveillance grid.")
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        try:
            return SurveillanceGrid(_table(csv.reader(file)))
        except (InputError, csv.Error) as error:
            raise InputError(f"{path}: {error}") from None


def _table(rows: Iterable[list[str]]) -> Floats:
    numbered = ((number, row) for number, row in enumerate(rows, 1) if any(cell.strip() for cell in row))
    header = [name.strip() for name in next(numbered, (0, []))[1]]
    if not set(COLUMNS) <= set(header):
        raise InputError(
            f"a surveillance grid is a CSV with the columns {', '.join(COLUMNS)}, and a row for each pair of "
            f"0 to {TOP_MGDL} mg/dL. A bare matrix without a header is another layout."
        )
    columns = [header.index(name) for name in COLUMNS]
    table = np.full((TOP_MGDL + 1, TOP_MGDL + 1), np.nan)
    for number, row in numbered:
        try:
            r, p, risk = int(row[columns[0]]), int(row[columns[1]]), float(row[columns[2]])
        except (ValueError, IndexError):
            raise InputError(f"line {number}: REF and BGM must be whole numbers, and RiskFactor a number.") from None
        if not (0 <= r <= TOP_MGDL and 0 <= p <= TOP_MGDL and abs(risk) <= MAX_RISK):
            raise InputError(f"line {number}: REF and BGM must be 0 to {TOP_MGDL}, and RiskFactor -4 to 4.")
        if table[r, p] == table[r, p]:  # no longer NaN
            raise InputError(f"line {number}: REF {r} with BGM {p} comes twice.")
        table[r, p] = risk
    if len(missing := np.argwhere(np.isnan(table))):
        raise InputError(f"no row for REF {missing[0][0]} with BGM {missing[0][1]}; {len(missing)} missing in all.")
    if not table[50, 200] < 0 < table[200, 50]:
        raise InputError("RiskFactor must be negative where BGM is far over REF. Are those two columns swapped?")
    return table
