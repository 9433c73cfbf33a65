"""A TFLite file's operators and tensors, as a graph that can be followed both ways."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from ai_edge_litert import schema_py_generated as schema

from firmware_bridge.errors import InputError

OPERATOR_NAMES = {code: name for name, code in vars(schema.BuiltinOperator).items() if isinstance(code, int)}
ARITHMETIC = {"FULLY_CONNECTED", "ADD", "MUL", "LOGISTIC", "TANH", "SPLIT"}
REARRANGING = {"RESHAPE", "PACK", "UNPACK", "CONCATENATION", "STRIDED_SLICE"}
USED_BY = {"SUB": "a GRU", "CONV_2D": "a convolution"}
CONSTANT_TYPES = {schema.TensorType.INT8: "i1", schema.TensorType.INT32: "<i4"}
NO_TENSOR = -1


class Unsupported(InputError):
    """Names a part of a model that the C library has no code for."""


class Operator(NamedTuple):
    name: str
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    options: Any

    @property
    def output(self) -> int:
        return self.outputs[0]

    @property
    def fused_activation(self) -> int:
        return int(getattr(self.options, "fusedActivationFunction", schema.ActivationFunctionType.NONE))


class Quantization(NamedTuple):
    """A number stands for (number - zero) * step."""

    step: np.float32
    zero: int


class Element(NamedTuple):
    """One number of a tensor that is an input or the result of arithmetic."""

    tensor: int
    place: int


class OperatorGraph:
    def __init__(self, content: bytes) -> None:
        self.content = content
        self._model = schema.ModelT.InitFromPackedBuf(content, 0)
        self._tensors = self._model.subgraphs[0].tensors
        self.operators = [self._operator(operator) for operator in self._model.subgraphs[0].operators]
        signature = self._model.signatureDefs[0]
        self.inputs = {entry.name.decode(): int(entry.tensorIndex) for entry in signature.inputs}
        self.outputs = {entry.name.decode(): int(entry.tensorIndex) for entry in signature.outputs}

        unknown = {operator.name for operator in self.operators} - ARITHMETIC - REARRANGING
        if unknown:
            names = [f"{name} (as in {USED_BY[name]})" if name in USED_BY else name for name in sorted(unknown)]
            raise Unsupported(f"its operators include {', '.join(names)}")
        self.producers = {tensor: operator for operator in self.operators for tensor in operator.outputs}
        self.consumers: dict[int, list[Operator]] = defaultdict(list)
        for operator in self.operators:
            for tensor in operator.inputs:
                self.consumers[tensor].append(operator)
        self._elements: dict[int, np.ndarray] = {}

    def shape(self, tensor: int) -> tuple[int, ...]:
        return tuple(map(int, self._tensors[tensor].shape))

    def size(self, tensor: int) -> int:
        return int(np.prod(self.shape(tensor)))

    def quantization(self, tensor: int) -> Quantization:
        found = self._tensors[tensor].quantization
        if len(found.scale) != 1:
            raise Unsupported("its weights have a scale for each channel")
        return Quantization(np.float32(found.scale[0]), int(found.zeroPoint[0]))

    def is_constant(self, tensor: int) -> bool:
        return self._model.buffers[self._tensors[tensor].buffer].data is not None

    def constant(self, tensor: int) -> np.ndarray:
        if not self.is_constant(tensor):
            raise Unsupported("a layer's weights or shape are computed as it runs")
        found = self._tensors[tensor]
        data = self._model.buffers[found.buffer].data
        return np.frombuffer(data, CONSTANT_TYPES[found.type]).reshape(self.shape(tensor))

    def elements(self, tensor: int) -> list[Element]:
        """Where each of a tensor's numbers really comes from, whatever has rearranged them since."""
        return [Element(*pair) for pair in self._traced(tensor).reshape(-1, 2).tolist()]

    def _traced(self, tensor: int) -> np.ndarray:
        """The tensor's shape, with a last axis that holds an `Element`."""
        if tensor not in self._elements:
            producer = self.producers.get(tensor)
            if producer and producer.name in REARRANGING:
                pairs = self._rearranged(producer, tensor)
            else:
                pairs = np.array([(tensor, place) for place in range(self.size(tensor))])
            self._elements[tensor] = pairs.reshape(*self.shape(tensor), 2)
        return self._elements[tensor]

    def _rearranged(self, operator: Operator, output: int) -> np.ndarray:
        sources = operator.inputs if operator.name in ("PACK", "CONCATENATION") else operator.inputs[:1]
        if any(self.quantization(source) != self.quantization(output) for source in sources):
            raise Unsupported(f"a {operator.name} changes the scale of its numbers")
        parts = [self._traced(source) for source in sources]
        match operator.name:
            case "PACK":
                return np.stack(parts, operator.options.axis % len(self.shape(output)))
            case "CONCATENATION":
                return np.concatenate(parts, operator.options.axis % len(self.shape(output)))
            case "UNPACK":
                axis = operator.options.axis % len(self.shape(sources[0]))
                return np.asarray(parts[0].take(operator.outputs.index(output), axis))
            case "STRIDED_SLICE":
                return parts[0][self._slices(operator)]
        return parts[0]

    def _slices(self, operator: Operator) -> tuple[slice | int, ...]:
        options = operator.options
        if options.ellipsisMask or options.newAxisMask:
            raise Unsupported("a STRIDED_SLICE adds or skips axes")
        bounds = zip(*(self.constant(tensor).tolist() for tensor in operator.inputs[1:]), strict=True)
        slices: list[slice | int] = []
        for axis, (begin, end, stride) in enumerate(bounds):
            bit = 1 << axis
            span = slice(None if options.beginMask & bit else begin, None if options.endMask & bit else end, stride)
            slices.append(begin if options.shrinkAxisMask & bit else span)
        return tuple(slices)

    def _operator(self, operator: Any) -> Operator:
        code = self._model.operatorCodes[operator.opcodeIndex]
        name = OPERATOR_NAMES[max(code.builtinCode, code.deprecatedBuiltinCode)]
        inputs = tuple(int(tensor) for tensor in operator.inputs if tensor != NO_TENSOR)
        return Operator(name, inputs, tuple(map(int, operator.outputs)), operator.builtinOptions)
