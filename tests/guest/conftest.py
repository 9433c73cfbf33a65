import os
import subprocess

import pytest

from tests.guest.machine import BUILD, Guest, pack_sources


@pytest.fixture(scope="session")
def guest():
    """A freshly flashed machine, or with RESUME=1 the machine as the last run left it."""
    (BUILD / "run").mkdir(exist_ok=True)
    if not os.environ.get("RESUME"):
        subprocess.run(["cp", "--sparse=always", "disk", "bootfs", "run"], cwd=BUILD, check=True)
    pack_sources()
    guest = Guest()
    try:
        guest.start()
        yield guest
        guest.run("journalctl --sync; sync")
    finally:
        guest.cut_power()


@pytest.fixture(autouse=True)
def journal(guest):
    """Prints what the guest logged during a step, which pytest shows if that step fails."""
    yield
    guest.attempt("journalctl --cursor-file /var/tmp/journal-cursor --no-hostname")
