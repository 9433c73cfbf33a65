"""The wheel and the shipped model on emulated ARM and on tflite-runtime, against this machine."""

import gzip
import json
import subprocess
import sys
from itertools import islice

import numpy as np
import pytest

from tests.support import edgepred, shared
from tests.targets.machines import TARGETS, run_on

# Against ai-edge-litert here: (rms, largest) difference in mg/dL of the mean and the band's edges, and of p_low.
TOLERANCE = {"arm64": (0.05, 0.5, 0.005), "armhf": (2.5, 20.0, 0.15), "native": (2.5, 20.0, 0.15)}
MEASURED_ALERTS = {"low", "urgent_low", "high", "no_data"}

RAW_OUTPUTS = """
import hashlib, platform, random, numpy as np
from edge_runtime.model.interpreter import runtime
from edge_runtime.model.load import load_model
interpreter, draw, digest = load_model().network.interpreter, random.Random(0), hashlib.sha256()
for _ in range(100):
    for tensor in interpreter.get_input_details():
        values = np.frombuffer(draw.randbytes(int(tensor["shape"].prod())), np.int8).reshape(tensor["shape"])
        interpreter.set_tensor(tensor["index"], values)
    interpreter.invoke()
    for tensor in interpreter.get_output_details():
        digest.update(interpreter.get_tensor(tensor["index"]).tobytes())
print(platform.machine(), runtime().__package__, digest.hexdigest())
"""


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("installed")
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", folder, wheel], check=True)
    return folder


@pytest.fixture
def real_day(tmp_path):
    with gzip.open(min(shared("data/validation").glob("*.gz")), "rt") as recording:
        (tmp_path / "day.csv").write_text("".join(islice(recording, 330)))
    return tmp_path / "day.csv"


def test_64_bit_arm_gives_the_same_integers_as_this_machine(installed):
    here = subprocess.run([sys.executable, "-c", RAW_OUTPUTS], capture_output=True, text=True, check=True).stdout
    assert run_on("arm64", "-c", RAW_OUTPUTS, packages=installed).split() == ["aarch64", *here.split()[1:]]


@pytest.mark.parametrize("target", ["armhf", "native"])
def test_tflite_runtime_takes_any_input_without_a_crash(installed, target):
    machine, interpreter, _ = run_on(target, "-c", RAW_OUTPUTS, packages=installed).split()
    assert interpreter == "tflite_runtime" and (target == "native" or machine == "armv7l")


@pytest.mark.parametrize("day", ["simulated_day", "real_day"])
@pytest.mark.parametrize("target", TARGETS)
def test_a_days_lines_agree(installed, request, target, day):
    words = "predict", "--format", "jsonl", request.getfixturevalue(day)
    printed = edgepred(*words).stdout, run_on(target, "-m", "edgepred", *words, packages=installed)
    here, there = ([json.loads(line) for line in text.splitlines()] for text in printed)

    def facts(lines):
        return [(x["time"], x["glucose"], x["status"], MEASURED_ALERTS & set(x["alerts"])) for x in lines]

    def numbers(lines):
        return np.array([[x["forecast"][key] for key in ("mean", "low", "high")] for x in lines if x["forecast"]])

    assert facts(here) == facts(there) and len(numbers(here)) > 200
    apart = np.abs(numbers(here) - numbers(there))
    chances = [abs(a["p_low"] - b["p_low"]) for a, b in zip(here, there, strict=True) if a["p_low"] is not None]
    found = np.sqrt(np.mean(apart**2)), apart.max(), max(chances)
    print(f"{target}, {day}: rms {found[0]:.2f}, largest {found[1]:.1f} mg/dL, p_low {found[2]:.3f}")
    assert (np.array(found) <= TOLERANCE[target]).all()
    assert np.mean([a["alerts"] != b["alerts"] for a, b in zip(here, there, strict=True)]) <= 0.02
