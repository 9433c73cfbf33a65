"""The picture of accuracy against size and time, for the deployable forms that forecast 30 minutes ahead."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from benchmarks.papers.jobs import DEPLOYABLE
from benchmarks.papers.tables import SHIPPED, Results

MINUTES = 30
PANELS = (("bytes", 1000, "File size, kB"), ("invoke_us", 1, "One invoke, µs"))
COLOURS = {"aliberti": "#E69F00", "carrillo": "#56B4E9", "martinsson": "#009E73", "rabby": "#CC79A7", "wang": "#0072B2"}


def draw(path: Path, results: Results) -> None:
    """Points are numbered, because their names would cover each other."""
    points = {job.recipe: results[job.name] for job in DEPLOYABLE if job.name in results}
    points |= {label: results[name] for name, label in SHIPPED.items() if name in results}
    points = {name: result for name, result in points.items() if result["minutes"] == MINUTES}
    if not points:
        return
    figure = Figure(figsize=(12, 8), layout="constrained")
    panels = figure.subplots(1, len(PANELS), sharey=True)
    for panel, (key, unit, title) in zip(panels, PANELS, strict=True):
        for number, (name, result) in enumerate(points.items(), 1):
            _point(panel, result[key] / unit, result["ratio"], number, name)
        panel.set(xscale="log", xlabel=title)
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter("")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("RMSE over that of the last value (lower is better)")
    figure.suptitle(f"Full int8 models, {MINUTES} minutes ahead, on people whom they never saw")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False, markerscale=0.6)
    figure.savefig(path, dpi=90)


def _point(panel: Any, x: float, y: float, number: int, name: str) -> None:
    colour = COLOURS.get(name.partition("-")[0], "#333333")
    panel.scatter(x, y, s=150, color=colour, edgecolors="white", label=f"{number}  {name}", zorder=2 + number)
    panel.text(x, y, number, color="white", size=7, weight="bold", ha="center", va="center", zorder=2.5 + number)
