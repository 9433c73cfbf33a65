"""Hides what the interpreter and the converter write to standard error from C, which no setting of theirs can stop."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

STDERR = 2


@contextmanager
def quiet_stderr() -> Iterator[None]:
    """It swaps a descriptor of the whole process. So it is for commands, before they start threads, and no library."""
    sys.stderr.flush()
    saved = os.dup(STDERR)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, STDERR)
        yield
    finally:
        os.dup2(saved, STDERR)
        os.close(saved)
        os.close(nowhere)
