"""Runs a TFLite file on whichever interpreter the platform has: floats in, floats out."""

import logging
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

from edge_runtime.arrays import Floats
from firmware_bridge.errors import InputError

log = logging.getLogger(__name__)

RUNTIMES = ("ai_edge_litert", "tflite_runtime")


def runtime() -> ModuleType:
    """The `interpreter` module of the first runtime that is installed."""
    for package in RUNTIMES:
        try:
            return import_module(f"{package}.interpreter")
        except ImportError as error:
            log.debug("Cannot use %s: %s", package, error)
    raise InputError(
        "no TFLite interpreter is installed. Install ai-edge-litert; on a Raspberry Pi, flash the 64-bit OS first"
    )


class TensorGroup:
    """Some tensors as one flat array, because a numpy call on each would cost more than the network does."""

    def __init__(self, details: dict[str, dict[str, Any]]) -> None:
        self.indices = [tensor["index"] for tensor in details.values()]
        sizes = [int(np.prod(tensor["shape"])) for tensor in details.values()]
        ends = np.cumsum(sizes).tolist()
        self.spans = {name: slice(end - size, end) for name, size, end in zip(details, sizes, ends, strict=True)}
        quantizations = [tensor["quantization"] for tensor in details.values()]
        self.step = np.repeat([float(step) or 1.0 for step, _ in quantizations], sizes)  # a float tensor has no step
        self.zero_point = np.repeat([float(zero_point) for _, zero_point in quantizations], sizes)


class Network:
    """Tensors are found by their names in the signature, since their order changes between conversions."""

    def __init__(self, content: bytes) -> None:
        module = runtime()
        try:
            self.interpreter = module.Interpreter(model_content=content, num_threads=1)
            self.interpreter.allocate_tensors()
            runner = self.interpreter.get_signature_runner()
            inputs = runner.get_input_details()
            outputs = runner.get_output_details()
            del runner  # the interpreter refuses to invoke while one exists
        except (ValueError, RuntimeError) as error:
            raise InputError(f"the interpreter cannot load it ({' '.join(str(error).split())})") from None
        if "window" not in inputs:
            raise InputError("it has no input named 'window'")

        self.shapes = {name: tuple(map(int, tensor["shape"][1:])) for name, tensor in (inputs | outputs).items()}
        self.output_names = sorted(outputs)
        self._inputs = TensorGroup({name: inputs[name] for name in ("window", "context") if name in inputs})
        self._outputs = TensorGroup(outputs)
        self._input_gain = 1 / self._inputs.step
        input_type = inputs["window"]["dtype"]
        self._input_range = None if input_type == np.float32 else _range_of(input_type)
        self._input_values = np.zeros(len(self._input_gain), input_type)
        # Each input tensor, as a view of its part of those values.
        self._feeds = [
            (inputs[name]["index"], self._input_values[span].reshape(inputs[name]["shape"]))
            for name, span in self._inputs.spans.items()
        ]

    def __call__(self, window: Floats, context: Floats) -> dict[str, Floats]:
        self._input_values[:] = self._quantized(np.concatenate((window, context), axis=None))
        for index, tensor in self._feeds:
            self.interpreter.set_tensor(index, tensor)
        self.interpreter.invoke()
        tensors = [self.interpreter.get_tensor(index) for index in self._outputs.indices]
        outputs = (np.concatenate(tensors, axis=None, dtype=float) - self._outputs.zero_point) * self._outputs.step
        return {name: outputs[span] for name, span in self._outputs.spans.items()}

    def _quantized(self, values: Floats) -> Floats:
        if self._input_range is None:
            return values
        lowest, highest = self._input_range
        steps = np.rint(values * self._input_gain + self._inputs.zero_point)
        held: Floats = np.minimum(np.maximum(steps, lowest), highest)
        return held


def _range_of(integer_type: type[np.integer[Any]]) -> tuple[float, float]:
    limits = np.iinfo(integer_type)
    return float(limits.min), float(limits.max)
