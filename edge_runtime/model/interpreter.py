"""Runs a TFLite file on whichever interpreter the platform has: floats in, floats out."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

import numpy as np

from edge_runtime.arrays import Floats
from firmware_bridge.errors import InputError

RUNTIMES = ("ai_edge_litert", "tflite_runtime")


def runtime() -> ModuleType:
    """The `interpreter` module of the first runtime that is installed."""
    for package in RUNTIMES:
        try:
            return import_module(f"{package}.interpreter")
        except ImportError:
            continue
    raise InputError(
        "no TFLite interpreter is installed. Install ai-edge-litert; on a Raspberry Pi, flash the 64-bit OS first"
    )


class Network:
    """Tensors are found by their names in the signature, since their order changes between conversions."""

    def __init__(self, content: bytes) -> None:
        module = runtime()
        try:
            with quiet_stderr():
                self.interpreter = module.Interpreter(model_content=content, num_threads=1)
                self.interpreter.allocate_tensors()
                runner = self.interpreter.get_signature_runner()
                inputs, outputs = runner.get_input_details(), runner.get_output_details()
                del runner  # the interpreter refuses to invoke while one exists
        except (ValueError, RuntimeError) as error:
            raise InputError(f"the interpreter cannot load it ({' '.join(str(error).split())})") from None

        self.shapes = {name: tuple(map(int, tensor["shape"][1:])) for name, tensor in (inputs | outputs).items()}
        self.output_names = sorted(outputs)
        self._inputs = [inputs[name] for name in sorted(inputs, reverse=True)]  # window, then context
        self._outputs = [outputs[name]["index"] for name in self.output_names]

        # All inputs, and all outputs, are converted as one flat array: a numpy call costs more than its arithmetic.
        step, self._input_zero, spans = _layout(self._inputs)
        self._input_gain = 1 / step
        dtype = self._inputs[0]["dtype"]
        self._staged = np.zeros(len(step), dtype)
        self._feeds = [
            (t["index"], self._staged[s].reshape(t["shape"])) for t, s in zip(self._inputs, spans, strict=True)
        ]
        self._range = (float(np.iinfo(dtype).min), float(np.iinfo(dtype).max)) if dtype != np.float32 else None
        self._output_step, self._output_zero, spans = _layout([outputs[name] for name in self.output_names])
        self._spans = list(zip(self.output_names, spans, strict=True))

    def __call__(self, window: Floats, context: Floats) -> dict[str, Floats]:
        values = np.concatenate((window, context), axis=None) * self._input_gain
        if self._range:
            values += self._input_zero
            values = np.minimum(np.maximum(np.rint(values), self._range[0]), self._range[1])
        self._staged[:] = values
        interpreter = self.interpreter
        for index, tensor in self._feeds:
            interpreter.set_tensor(index, tensor)
        interpreter.invoke()
        raw = np.concatenate([interpreter.get_tensor(index) for index in self._outputs], axis=None, dtype=float)
        raw -= self._output_zero
        raw *= self._output_step
        return {name: raw[span] for name, span in self._spans}


def _layout(tensors: list[dict[str, Floats]]) -> tuple[Floats, Floats, list[slice]]:
    """Each element's quantization step and zero point, and each tensor's place among the elements."""
    sizes = [int(np.prod(tensor["shape"])) for tensor in tensors]
    step, zero = np.repeat([tensor["quantization"] for tensor in tensors], sizes, axis=0).T.astype(float)
    spans = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes).tolist(), strict=True)]
    return np.where(step > 0, step, 1.0), zero.copy(), spans


@contextmanager
def quiet_stderr() -> Iterator[None]:
    """The interpreters announce their delegate on standard error, from C."""
    saved, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    try:
        os.dup2(nowhere, 2)
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(nowhere)
