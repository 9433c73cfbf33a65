"""Tries a model in a child process, because an interpreter that cannot run one may crash instead of saying so."""

import os
import signal
import subprocess
import sys

from firmware_bridge.errors import InputError

TIMEOUT_S = 120.0
EXIT_REFUSED = 2
CHILD = "edge_runtime.model.selftest_child"


def self_test(content: bytes) -> str:
    """Loads a model file and checks its known answer. Returns the interpreter's name, or raises InputError."""
    command = [sys.executable or "", "-P", "-m", CHILD]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}  # the child must find what we found
    try:
        child = subprocess.run(
            command, input=content, env=environment, capture_output=True, timeout=TIMEOUT_S, check=False
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"the interpreter gave no answer in {TIMEOUT_S:g} s") from None
    said = child.stdout.decode(errors="replace").strip()
    if child.returncode == 0:
        return said
    if child.returncode == EXIT_REFUSED:
        raise InputError(said)
    last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    cause = signal.strsignal(-child.returncode) if child.returncode < 0 else last_words
    raise InputError(f"the interpreter crashed on it ({cause})")
