import subprocess
import sys

import pytest

from benchmarks.goals import markdown, ratio_row
from tests.support import ROOT, program


def test_a_goal_is_met_or_short_on_either_side():
    rows = [ratio_row("start", top, 10, "ms", 2, at_least=at_least) for top in (19, 21) for at_least in (False, True)]
    assert [row.met for row in rows] == [True, False, False, True]
    assert markdown(rows).splitlines()[-2] == "| start | 21.0 / 10.0 ms | 2.10× | at most 2× | **short** |"


@pytest.mark.soak
@pytest.mark.timeout(900)
def test_the_benchmark_measures_every_goal():
    program("dbus-daemon")
    done = subprocess.run([sys.executable, "-m", "benchmarks", "--quick"], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("| met |") + done.stdout.count("| **short** |") == 21
