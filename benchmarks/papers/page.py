"""The tables of the page, each between a pair of comments that name it."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from benchmarks.papers.jobs import ABLATION, LEAK, RABBY_CHANNELS, Job, all_jobs, published, recipes
from model_build.square_waves import WAVES

Results = dict[str, Any]  # by job name
ABSENT = "not run"


def rewrite(page: Path, results: Results) -> None:
    if not results:
        return
    text = page.read_text(encoding="utf-8")
    for part in (accuracy, device, ablation, waves, budget):
        start, end = f"<!-- {part.__name__} -->", f"<!-- /{part.__name__} -->"
        text = re.sub(f"{start}.*{end}", f"{start}\n{part(results)}\n{end}", text, flags=re.DOTALL)
    page.write_text(text, encoding="utf-8")


def accuracy(results: Results) -> str:
    rows = []
    for name in recipes():
        figures, causal = published(name), results.get(Job(name).name)
        paper = _errors(results.get(Job(name, "paper").name))[:2] if "paper" in figures else ["as causal", ""]
        theirs = [f"{rmse:.2f}{'*' if protocol == 'paper' else ''}" for protocol, rmse in figures.items()]
        rows.append([f"`{name}`", causal["minutes"] if causal else "", ", ".join(theirs), *paper, *_errors(causal)])
    rows.append(["`aliberti-lstm`, whole row", 30, "", *_errors(results.get(LEAK.name))[:2], "", "", ""])
    head = ["recipe", "minutes", "published", "ours, its protocol", "last value", "ours, causal", "last value", "ratio"]
    return _table(head, rows)


def device(results: Results) -> str:
    rows = []
    for name in recipes():
        if (result := results.get(Job(name).name)) and (files := result["files"]):
            verdicts = [_verdict(files.get(precision)) for precision in ("int8", "int16x8")]
            costs = [" / ".join(f"{file[key] / unit:.0f}" for file in files.values()) for key, unit in COSTS]
            rows.append([f"`{name}`", f"{result['windows_seen'] / 1000:,.0f}", *verdicts, *costs])
    return _table(["recipe", "thousand windows seen", "int8", "int16x8", "kB", "invoke, µs"], rows)


COSTS = (("bytes", 1000), ("invoke_us", 1))


def ablation(results: Results) -> str:
    jobs = zip(RABBY_CHANNELS, [*ABLATION, Job("rabby-single")], (19.99, 19.36, 18.75, 18.57), strict=True)
    rows = [[f"+ `{channel}`", theirs, *_errors(results.get(job.name))] for channel, job, theirs in jobs]
    return _table(["channels", "published", "ours, causal", "last value", "ratio"], rows)


def waves(results: Results) -> str:
    learned = results.get("square-waves", {})
    rows = [[name, sd, *(f"{x:.3f}" for x in learned[name].values())] for name, (sd, _) in WAVES.items() if learned]
    return _table(["wave", "true noise", "RMSE", "sigma, steady", "sigma, switch due"], rows)


def budget(results: Results) -> str:
    minutes = sum(result["cpu_s"] for result in results.values()) / 60
    done = sum(job.name in results for job in all_jobs())
    return (
        f"{done} of {len(all_jobs())} jobs are done. With conversions and scoring they took {minutes:.0f} CPU-minutes."
    )


def _errors(result: dict[str, Any] | None) -> list[str]:
    if result is None:
        return [ABSENT, "", ""]
    rmse, last = result["rmse"], result["last_value_rmse"]
    return [f"{rmse:.2f}", f"{last:.2f}", f"{rmse / last:.3f}"]


def _verdict(file: dict[str, Any] | None) -> str:
    return f"{file['rise_percent']:+.1f}%, {'fails' if file['failures'] else 'passes'}" if file else ""


def _table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [head, ["---", *["--:"] * (len(head) - 1)], *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
