"""A running `edgepred run`, watched from outside through Linux's /proc."""

import re
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

EDGEPRED = (sys.executable, "-m", "edgepred")


class Usage(NamedTuple):
    cpu_s: float
    rss_mib: float
    peak_mib: float
    written_bytes: int  # to storage, in whole pages


def usage(process: subprocess.Popen[bytes]) -> Usage:
    folder = Path("/proc", str(process.pid))
    fields = dict(re.findall(r"(\w+):\s+(\d+)", (folder / "status").read_text() + (folder / "io").read_text()))
    cpu_ns = sum(int(thread.read_text().split()[0]) for thread in folder.glob("task/*/schedstat"))
    return Usage(cpu_ns / 1e9, int(fields["VmRSS"]) / 1024, int(fields["VmHWM"]) / 1024, int(fields["write_bytes"]))


@contextmanager
def running(*command: object, env: dict[str, str] | None = None) -> Iterator[subprocess.Popen[bytes]]:
    """Its output is a pipe. Stopped on leaving."""
    words = list(map(str, command))
    with subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, env=env) as process:
        try:
            yield process
        finally:
            process.terminate()
            process.stdout.read()


def read_lines(process: subprocess.Popen[bytes], count: int) -> bytes:
    """The last of that many more lines."""
    for _ in range(count):
        if not (line := process.stdout.readline()):
            raise SystemExit(f"{' '.join(process.args)} ended early, with exit {process.wait()}.")
    return line
