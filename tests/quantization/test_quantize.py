"""A small LSTM, trained for real on simulated people, through `edgepred quantize`."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from ai_edge_litert.schema_py_generated import ModelT
from click.testing import CliRunner

from edge_runtime.model.load import load_model, parse_model
from edge_runtime.model.outcomes import Outcomes
from edgepred.cli import main
from firmware_bridge.demo import simulated_person
from firmware_bridge.errors import InputError
from model_build.dataset import Person
from model_build.recipe import load_recipe
from model_build.run_folder import CALIBRATION, HELD_OUT, load_trained
from model_build.storage import read_arrays, write_arrays
from quantization.calibrate import PLANS, CalibrationPlan, choose_windows
from tests.support import edgepred
from tests.targets.machines import TARGETS, run_on

RECIPE = """
[inputs]
history_min = 30
channels = ["glucose", "difference"]
context = ["time_of_day"]
[outputs]
horizon_min = 30
span = "path"
heads = ["change", "log_sigma", "low_logit"]
[network]
kind = "recurrent"
units = 16
dense = [16]
[loss]
kind = "gaussian"
[training]
learning_rate = 5e-3
batch = 128
epochs = 3
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    from model_build.pipeline import train

    home = tmp_path_factory.mktemp("trained")
    (home / "small.toml").write_text(RECIPE)
    people = [Person(str(seed), list(simulated_person(days=25, seed=seed))) for seed in range(3)]
    train(load_recipe(str(home / "small.toml")), people, home / "run")
    return home / "run"


def quantize(*words):
    return CliRunner().invoke(main, ["quantize", *map(str, words)], catch_exceptions=False)


@pytest.mark.parametrize(("precision", "dtype"), [("int8", np.int8), ("int16x8", np.int16)])
def test_the_file_is_all_integers_and_carries_its_verdict(folder, tmp_path, capfd, precision, dtype):
    out = tmp_path / "small.tflite"
    capfd.readouterr()
    result = quantize(folder, "--out", out, "--precision", precision, "--table")
    assert result.exit_code == 0, result.stdout
    assert f"float/{precision}" in result.stdout and "The gate passed." in result.stdout
    assert capfd.readouterr() == ("", "")  # none of the converter's own chatter

    model = load_model(out)
    card, interpreter = model.card, model.network.interpreter
    assert card.gate_passed and card.precision == precision and len(card.known_answer) == 6 and card.weights_crc32
    assert card.accuracy["rmse_mgdl"][-1] < card.accuracy["last_value_rmse_mgdl"][-1]
    assert {t["dtype"] for t in interpreter.get_input_details() + interpreter.get_output_details()} == {dtype}
    tensors = interpreter.get_tensor_details()
    assert all(np.issubdtype(tensor["dtype"], np.integer) for tensor in tensors)
    assert sum(bool(tensor["name"]) for tensor in tensors) == 5
    stored = ModelT.InitFromPackedBuf(out.read_bytes(), 0).subgraphs[0].tensors
    assert not any(np.size(tensor.quantization.scale) > 1 for tensor in stored)  # per-channel scales crash on ARM


def test_every_precision_gives_its_known_answer_on_every_machine(folder, tmp_path):
    from quantization.convert import convert

    trained, precisions = load_trained(folder), ["int8", "int16x8", "float32"]
    calibration = choose_windows(trained.calibration.inputs, {})
    for precision in precisions:
        (tmp_path / precision).write_bytes(convert(trained.network(), trained.card, calibration, precision))
        assert not load_model(tmp_path / precision).card.gate_passed
    load = "import sys, edge_runtime.model.load as m; print(*(m.load_model(p).card.precision for p in sys.argv[1:]))"
    for target in TARGETS:
        assert run_on(target, "-c", load, *precisions, cwd=tmp_path).split() == precisions


def test_calibrating_on_calm_windows_alone_fails_the_gate(folder, tmp_path):
    calm_folder, out = shutil.copytree(folder, tmp_path / "calm"), tmp_path / "calm.tflite"
    trained = load_trained(folder)
    windows, glucose = trained.calibration, trained.card.inputs.channels[0]
    mgdl = windows.inputs["window"][..., 0] * glucose.scale + glucose.offset
    calm = (mgdl.min(axis=1) > 80) & (mgdl.max(axis=1) < 180) & (np.ptp(mgdl, axis=1) < 15)
    assert calm.sum() > 500
    write_arrays(calm_folder / CALIBRATION, windows[calm].arrays())
    out.write_bytes(b"an older model")

    refused = quantize(calm_folder, "--out", out)
    assert refused.exit_code == 1
    assert "The gate FAILED" in refused.stdout and "RMSE on all windows rises" in refused.stdout
    assert "--deployable" in refused.stdout and "--precision int16x8" in refused.stdout
    assert out.read_bytes() == b"an older model"

    assert quantize(calm_folder, "--out", out, "--force").exit_code == 0
    card = load_model(out).card
    assert not card.gate_passed and card.gate["failures"]


def test_16_bits_follow_the_float_model_beyond_the_training_extremes(folder, tmp_path):
    assert quantize(folder, "--out", tmp_path / "wide.tflite", "--precision", "int16x8").exit_code == 0
    trained, model = load_trained(folder), load_model(tmp_path / "wide.tflite")
    wildest = trained.calibration[np.abs(trained.calibration.inputs["window"]).max(axis=(1, 2)).argsort()[-5:]]
    wilder = replace(wildest, inputs=wildest.inputs | {"window": 1.4 * wildest.inputs["window"]})
    rows = zip(wilder.inputs["window"].astype(float), wilder.inputs["context"].astype(float), wilder.last, strict=True)
    assert np.array([model.estimate(*row).mean for row in rows]) == pytest.approx(trained.estimate(wilder).mean, abs=1)


def test_16_bits_take_back_a_drift_that_all_forecasts_share(folder, tmp_path, monkeypatch):
    from quantization import convert as module

    def drifting(network, card, *rest, convert=module.convert):
        bias = network.get_layer("change").bias
        bias.assign(bias + 15 / np.array(card.heads[0].scale))
        return convert(network, card, *rest)

    monkeypatch.setattr(module, "convert", drifting)
    assert quantize(folder, "--out", tmp_path / "centred.tflite", "--precision", "int16x8").exit_code == 0
    card = load_model(tmp_path / "centred.tflite").card
    assert card.heads[0].offset == pytest.approx(-15, abs=0.5)
    assert card.accuracy["rmse_mgdl"] == pytest.approx(card.accuracy["float_rmse_mgdl"], abs=0.1)


def test_a_conversion_that_keeps_a_float_is_done_again_and_never_let_through(folder, monkeypatch):
    from quantization import convert as module

    trained = load_trained(folder)
    arguments = trained.network(), trained.card, choose_windows(trained.calibration.inputs, {})
    once, routes = module._convert_once, iter(["float32"])
    monkeypatch.setattr(module, "_convert_once", lambda *args: once(*args[:2], next(routes, "int8")))
    tensors = parse_model(module.convert(*arguments)).network.interpreter.get_tensor_details()
    assert np.float32 not in {tensor["dtype"] for tensor in tensors}

    routes = iter(["float32"] * 2)
    monkeypatch.setattr(module, "ATTEMPTS", 2)
    with pytest.raises(InputError, match="float operation"):
        module.convert(*arguments)


def test_calibration_holds_the_extremes_of_every_channel_and_head():
    random = np.random.default_rng(1)
    window, head = random.normal(size=(50_000, 6, 2)) * [1, 0.01], random.normal(size=(50_000, 3))
    chosen = choose_windows({"window": window}, {"change": head})["window"]
    assert len(chosen) <= 560
    for extreme in (np.min, np.max):
        assert (extreme(chosen, axis=(0, 1)) == extreme(window, axis=(0, 1))).all()
        assert window[(head == extreme(head)).any(axis=1)][0, 0, 0] in chosen


@pytest.mark.parametrize(
    ("out", "cause"), [("m.tflite", "not a folder that `edgepred train"), ("no/m.tflite", "does not exist")]
)
def test_bad_paths_are_refused_in_one_message(tmp_path, out, cause):
    done = edgepred("quantize", tmp_path, "--out", tmp_path / out)
    assert done.returncode == 2 and cause in done.stderr and "Traceback" not in done.stderr


def test_a_calibration_that_suits_the_training_windows_badly_gives_way_to_the_next(folder, monkeypatch):
    from quantization import quantize as module

    one_window = CalibrationPlan(typical=1, extreme=0)
    monkeypatch.setattr(module, "PLANS", (one_window,))
    assert not module.quantize(folder).passed
    monkeypatch.setattr(module, "PLANS", (one_window, PLANS[0]))
    assert module.quantize(folder).passed


def test_a_training_folder_of_format_1_still_converts(folder, tmp_path):
    old = shutil.copytree(folder, tmp_path / "old", ignore=shutil.ignore_patterns("held_out"))
    for name in (CALIBRATION, HELD_OUT):
        write_arrays(old / name, {key: x for key, x in read_arrays(old / name).items() if key not in Outcomes._fields})
    for name in ("run.json", "card.json"):
        fields = json.loads((old / name).read_text())
        newer = ("insulin_mgdl_per_unit", "warnings", "date", "file_crc32")
        (old / name).write_text(json.dumps({key: x for key, x in fields.items() if key not in newer} | {"format": 1}))
    result = quantize(old, "--out", tmp_path / "old.tflite")
    assert result.exit_code == 0
    assert "not measured" in result.stdout
