"""The gate's comparison as text, float and quantized side by side."""

from collections.abc import Iterator

from quantization.gate import FALLING_MGDL_PER_MIN, LOW_MGDL, Comparison, Row, rise_percent

TITLES = {
    "all": "All held-out windows",
    "low": f"Newest reading under {LOW_MGDL:g} mg/dL",
    "falling": f"Falling faster than {-FALLING_MGDL_PER_MIN:g} mg/dL a minute",
}
HEADING = f"{'min':>4}{'RMSE mg/dL':>15}{'rise':>8}" + "".join(
    f"{title:>12}" for title in ("Clarke A %", "B %", "C %", "D %", "E %", "in band %")
)


def side_by_side(comparison: Comparison, precision: str) -> Iterator[str]:
    yield f"Each pair is float/{precision}."
    for subset, title in TITLES.items():
        yield f"\n{title}: {comparison.windows[subset]:,}"
        rows = [_line(row) for row in comparison.rows if row.subset == subset]
        yield from [HEADING, *rows] if rows else ["  too few to judge"]
    yield f"\nLargest move of one forecast: {comparison.largest_move_mgdl:.1f} mg/dL"
    if comparison.brier:
        before, after = comparison.brier
        yield f"Chance of a low, Brier score: {before:.5f}/{after:.5f} ({rise_percent(before, after):+z.2f}%)"
    else:
        yield "Chance of a low: none to judge"
    yield from (f"Note: {note}." for note in comparison.notes)


def _line(row: Row) -> str:
    before, after = row.before, row.after
    pairs = [f"{share:.1f}/{after.zones_percent[zone]:.1f}" for zone, share in before.zones_percent.items()]
    pairs.append(
        "-" if after.coverage_percent is None else f"{before.coverage_percent:.1f}/{after.coverage_percent:.1f}"
    )
    rmse = f"{before.rmse:.2f}/{after.rmse:.2f}"
    return f"{row.minutes:>4}{rmse:>15}{rise_percent(before.rmse, after.rmse):>+z7.2f}%" + "".join(
        f"{pair:>12}" for pair in pairs
    )
