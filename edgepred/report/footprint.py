"""The start-up time and peak memory of a fresh Python process, such as `edgepred predict`."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

from edge_runtime.model.load import Model
from firmware_bridge.demo import simulated_person
from firmware_bridge.files.tidy_writer import write_tidy

EDGEPRED = "from edgepred.cli import main; main()"
RUNS = 3

# The child reports its own peak, because the kernel's `ru_maxrss` starts from its parent's size on Linux.
_REPORT_PEAK = """
import atexit, sys
@atexit.register
def report():
    if sys.platform == "darwin":
        import resource
        kib = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    else:
        kib = open("/proc/self/status").read().split("VmHWM:")[1].split()[0]
    print("\\npeak_kib", kib, file=sys.stderr)
"""


class Footprint(NamedTuple):
    first_line_ms: float
    total_ms: float
    peak_rss_mib: float | None


def footprint(code: str, *arguments: str | Path) -> Footprint:
    """Runs Python `code` that prints at least a line. Raises ChildProcessError if it fails."""
    command = [sys.executable, "-P", "-c", _REPORT_PEAK + code, *map(str, arguments)]
    with tempfile.TemporaryFile("w+", errors="replace") as errors:
        started = time.perf_counter()
        with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=errors) as child:
            assert child.stdout
            child.stdout.readline()
            first_line = time.perf_counter()
            while child.stdout.read(2**16):
                pass
        ended = time.perf_counter()
        errors.seek(0)
        said, _, peak_kib = errors.read().partition("\npeak_kib ")
    if child.returncode:
        raise ChildProcessError(f"exit {child.returncode}: {said.strip()[-300:]}")
    peak_mib = round(int(peak_kib.split()[0]) / 1024, 1) if peak_kib else None
    return Footprint(1000 * (first_line - started), 1000 * (ended - started), peak_mib)


def write_simulated(path: Path, days: int) -> Path:
    with path.open("w", newline="") as file:
        write_tidy(simulated_person(days), file)
    return path


def predict_footprint(model: Model) -> dict[str, float | None]:
    """Of `predict` on a simulated day. Raises OSError where no second Python can start, as under an emulator."""
    with tempfile.TemporaryDirectory() as folder:
        day = write_simulated(Path(folder, "day.csv"), days=1)
        runs = [footprint(EDGEPRED, "predict", "--format", "jsonl", f"--model={model.path}", day) for _ in range(RUNS)]
    return {"startup_ms": round(median(run.first_line_ms for run in runs), 1), "peak_rss_mib": runs[-1].peak_rss_mib}
