"""Compares the float and the quantized model's forecasts of the same windows, and says whether the loss is harmless."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from edge_runtime.arrays import Flags, Floats
from edge_runtime.evaluation import error_grids as grids
from edge_runtime.evaluation import metrics
from edge_runtime.model.heads import Estimate
from model_build.dataset import Examples

LOW_MGDL = 80.0
FALLING_MGDL_PER_MIN = -2.0
FEWEST_WINDOWS = 50  # in fewer, rounding alone moves an RMSE by more than its limit

RMSE_RISE_PERCENT = {"all": 1.0, "low": 2.0, "falling": 2.0}
ZONE_A_FALL_POINTS = 0.5
ZONES_DE_RISE_POINTS = 0.2
LARGEST_MOVE_MGDL = 20.0
BRIER_RISE_PERCENT = 3.0


@dataclass(frozen=True)
class Score:
    rmse: float
    zones_percent: dict[str, float]
    coverage_percent: float | None


@dataclass(frozen=True)
class Row:
    """Both models on one subset of the windows, at one horizon."""

    subset: str
    minutes: int
    windows: int
    last_value_rmse: float
    before: Score
    after: Score


@dataclass(frozen=True)
class Comparison:
    rows: list[Row]  # only those with enough windows to judge
    windows: dict[str, int]  # by subset
    unjudged: dict[str, list[int]]  # by subset, the horizons with too few windows
    largest_move_mgdl: float
    brier: tuple[float, float] | None  # before and after; None without a chance of a low

    @property
    def failures(self) -> list[str]:
        return list(_failures(self))

    @property
    def notes(self) -> list[str]:
        return [
            f"too few {subset} windows to judge at {_list(minutes)} min: "
            f"{self.windows[subset]} in all, and a horizon needs {FEWEST_WINDOWS} with a reading"
            for subset, minutes in self.unjudged.items()
            if subset != "all"
        ]


def compare(examples: Examples, horizons_min: Sequence[int], before: Estimate, after: Estimate) -> Comparison:
    subsets = {
        "all": np.ones(len(examples), dtype=bool),
        "low": examples.last < LOW_MGDL,
        "falling": examples.trend < FALLING_MGDL_PER_MIN,
    }
    bands = before.bounded(), after.bounded()
    rows = []
    unjudged: dict[str, list[int]] = {}
    for subset, members in subsets.items():
        for column, minutes in enumerate(horizons_min):
            chosen = members & np.isfinite(examples.targets[:, column])
            if chosen.sum() < FEWEST_WINDOWS:
                unjudged.setdefault(subset, []).append(minutes)
                continue
            readings = examples.targets[chosen, column].astype(float)
            last_value_rmse = float(np.sqrt(np.mean((readings - examples.last[chosen]) ** 2)))
            scores = (_score(readings, band, (chosen, column)) for band in bands)
            rows.append(Row(subset, minutes, len(readings), last_value_rmse, *scores))
    return Comparison(
        rows,
        {subset: int(members.sum()) for subset, members in subsets.items()},
        unjudged,
        float(np.abs(bands[1][0] - bands[0][0]).max()),
        _briers(examples.low, before, after),
    )


def _score(readings: Floats, band: tuple[Floats, Floats | None, Floats | None], place: tuple[Flags, int]) -> Score:
    mean, low, high = band
    rmse, shares = metrics.rmse(readings, mean[place]), grids.zone_shares(grids.clarke(readings, mean[place]))
    assert rmse is not None and shares is not None
    coverage = None
    if low is not None and high is not None:
        coverage = metrics.coverage(*(part.astype(float) for part in (readings, low[place], high[place])))
    zones = {zone: 100 * share for zone, share in shares.items()}
    return Score(rmse, zones, None if coverage is None else 100 * coverage)


def _briers(went_low: Floats, before: Estimate, after: Estimate) -> tuple[float, float] | None:
    known = np.isfinite(went_low)
    if before.p_low is None or after.p_low is None or not known.any():
        return None
    first, second = (float(np.mean((p_low[known] - went_low[known]) ** 2)) for p_low in (before.p_low, after.p_low))
    return first, second


def _failures(comparison: Comparison) -> Iterator[str]:
    if minutes := comparison.unjudged.get("all"):
        yield f"too few held-out windows to judge at {_list(minutes)} min: a horizon needs {FEWEST_WINDOWS}"
    for subset, limit in RMSE_RISE_PERCENT.items():
        rises = {r.minutes: rise_percent(r.before.rmse, r.after.rmse) for r in comparison.rows if r.subset == subset}
        yield from _over(f"RMSE on {subset} windows rises", rises, limit, "%")
    zones = {r.minutes: (r.before.zones_percent, r.after.zones_percent) for r in comparison.rows if r.subset == "all"}
    falls = {minutes: old["A"] - new["A"] for minutes, (old, new) in zones.items()}
    yield from _over("Clarke zone A falls", falls, ZONE_A_FALL_POINTS, " points")
    rises = {minutes: new["D"] + new["E"] - old["D"] - old["E"] for minutes, (old, new) in zones.items()}
    yield from _over("Clarke zones D and E grow", rises, ZONES_DE_RISE_POINTS, " points")
    if comparison.largest_move_mgdl > LARGEST_MOVE_MGDL:
        yield f"one forecast moves by {comparison.largest_move_mgdl:.1f} mg/dL (limit {LARGEST_MOVE_MGDL:g})"
    if comparison.brier and (rise := rise_percent(*comparison.brier)) > BRIER_RISE_PERCENT:
        yield f"the Brier score of the chance of a low worsens by {rise:.2f}% (limit {BRIER_RISE_PERCENT:g}%)"


def _over(what: str, by_minutes: dict[int, float], limit: float, unit: str) -> Iterator[str]:
    """One sentence for a rule, however many horizons break it."""
    if broken := [minutes for minutes, value in by_minutes.items() if value > limit]:
        worst = max(broken, key=by_minutes.__getitem__)
        others = f", and too much at {len(broken) - 1} more of the horizons" if len(broken) > 1 else ""
        yield f"{what} by {by_minutes[worst]:.2f}{unit} at {worst} min (limit {limit:g}{unit}){others}"


def rise_percent(before: float, after: float) -> float:
    return 100 * (after - before) / max(before, 1e-12)


def _list(minutes: list[int]) -> str:
    return ", ".join(map(str, minutes)) if len(minutes) < 4 else f"{minutes[0]} to {minutes[-1]}"
