"""A Keras network to a model file that carries its card."""

import io
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from dataclasses import replace
from typing import Any

from edge_runtime.model.card import Card, Precision
from edge_runtime.model.metadata import weights_crc32
from edge_runtime.model.quiet import quiet_stderr
from firmware_bridge.errors import InputError
from model_build.backend import keras, tf
from quantization.calibrate import NamedInputs
from quantization.flatbuffer import has_float_tensor, with_known_answer, without_inner_names

ATTEMPTS = 10  # about one conversion in six leaves a float operation, at random
INTEGER_ROUTES = {
    "int8": (tf.lite.OpsSet.TFLITE_BUILTINS_INT8, tf.int8),
    "int16x8": (tf.lite.OpsSet.EXPERIMENTAL_TFLITE_BUILTINS_ACTIVATIONS_INT16_WEIGHTS_INT8, tf.int16),
}


def convert(network: Any, card: Card, calibration: NamedInputs, precision: Precision = "int8") -> bytes:
    """`network` is unrolled, with a batch of one and named inputs and heads. Every window given is calibrated on.

    The card gets its precision, checksum and known answer here; it does not say that any gate was passed.
    """
    # The converter chatters on both streams, and the interpreter on one.
    with quiet_stderr(), redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        with tempfile.TemporaryDirectory() as folder:
            _export(network, folder)
            attempts = (_convert_once(folder, calibration, precision) for _ in range(ATTEMPTS))
            data = next((data for data in attempts if precision == "float32" or not has_float_tensor(data)), None)
        if data is None:
            raise InputError(f"{card.name}: {ATTEMPTS} conversions to {precision} all left a float operation in it.")
        data = without_inner_names(data)
        return with_known_answer(data, replace(card, precision=precision, gate={}, weights_crc32=weights_crc32(data)))


def _export(network: Any, folder: str) -> None:
    """As a SavedModel, because the converter's own way in from Keras cannot pass inputs by name."""
    signature = {name: tf.TensorSpec((1, *tensor.shape[1:]), name=name) for name, tensor in network.input.items()}
    archive = keras.export.ExportArchive()
    archive.track(network)
    archive.add_endpoint("serving_default", lambda inputs: network(inputs, training=False), [signature])
    archive.write_out(folder)


def _convert_once(folder: str, calibration: NamedInputs, precision: Precision) -> bytes:
    def windows() -> Iterator[NamedInputs]:
        for row in range(len(calibration["window"])):
            yield {name: tensor[row : row + 1] for name, tensor in calibration.items()}

    converter = tf.lite.TFLiteConverter.from_saved_model(folder)
    if precision != "float32":
        operations, dtype = INTEGER_ROUTES[precision]
        converter.optimizations = [tf.lite.Optimize.DEFAULT]
        converter.representative_dataset = windows
        converter.target_spec.supported_ops = [operations]
        converter.inference_input_type = dtype
        converter.inference_output_type = dtype
        # Per-channel dense layers crash tflite-runtime on ARM, and only there.
        converter._experimental_disable_per_channel_quantization_for_dense_layers = True
    return bytes(converter.convert())
