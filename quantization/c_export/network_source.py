"""Writes the network as C: its weights, its scales, and the function that runs its layers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from quantization.c_export import c_text
from quantization.c_export.kernel_scalings import dense_scaling, product_scaling, sum_scaling
from quantization.c_export.operator_graph import Operator, OperatorGraph, Unsupported
from quantization.c_export.rolled_network import GATES, LstmStep, roll_up, spans_of
from quantization.c_export.tanh_table import TANH_TABLE, Activations

COLUMN_MULTIPLE = 4  # the weights that one word holds
LSTM_STEP_BYTES = 112  # the size of an lstm_step
SIGNATURE = "void edgepred_run_network(const network_inputs *inputs, network_outputs *outputs)"


class NetworkSource:
    """`heads` are the outputs to compute."""

    def __init__(self, graph: OperatorGraph, heads: Sequence[str]) -> None:
        network = roll_up(graph)
        self.head_sizes = {head: graph.size(graph.outputs[head]) for head in heads}
        self.input_size = sum(map(graph.size, graph.inputs.values()))
        self.table_bytes = 4 * len(TANH_TABLE)
        self.buffer_bytes = 0
        self.max_columns = 0
        self.max_units = 0
        self._graph = graph
        self._activations = Activations(graph)
        self._tables = [c_text.array("const int32_t edgepred_tanh_table[2 * TANH_CELLS]", TANH_TABLE)]
        self._statements: list[str] = []
        self._table_names: dict[int, str] = {}  # by tensor, since layers can share weights

        # Where each tensor that has been computed so far lies: an array, and a place in it.
        self._places = {graph.inputs["window"]: ("inputs->numbers", 0)}
        if "context" in graph.inputs:
            self._places[graph.inputs["context"]] = ("inputs->numbers", graph.size(graph.inputs["window"]))
        self._head_of = {graph.outputs[head]: head for head in heads}

        layer_input = "inputs->numbers"
        for number, steps in enumerate(network.lstms, 1):
            self._add_lstm(f"lstm_{number}", steps, layer_input)
            layer_input = f"lstm_{number}_states"
        for number, operator in enumerate(network.dense, 1):
            self._add_dense(f"dense_{number}", operator)
        for tensor, head in self._head_of.items():
            if tensor not in {operator.output for operator in network.dense}:
                raise Unsupported(f"its head {head!r} is not the output of a dense layer")

    def header(self) -> str:
        heads = "".join(f"    int8_t {head}[{size}];\n" for head, size in self.head_sizes.items())
        parts = [
            "#include <stdint.h>",
            "/* The window step by step, then the context. */\n"
            f"typedef struct {{\n    int8_t numbers[{self.input_size}];\n}} network_inputs;",
            f"typedef struct {{\n{heads}}} network_outputs;",
            f"{SIGNATURE};",
        ]
        return c_text.header_file("edgepred_network.h", "Private: the int8 network.", parts)

    def source(self) -> str:
        includes = '#include "edgepred_network.h"\n\n#include <string.h>\n\n#include "edgepred_kernels.h"'
        run = c_text.function(SIGNATURE, self._statements[:-1])  # without the last layer's blank line
        return c_text.source_file("The network's weights, scales and layers.", [includes, *self._tables, run])

    def _add_lstm(self, name: str, steps: list[LstmStep], layer_input: str) -> None:
        first = steps[0].from_input
        rows, inputs = self._graph.shape(first.inputs[1])
        units = rows // GATES
        layer: dict[str, Any] = {
            "input_weights": self._weights(f"{name}_input_weights", first),
            "first_bias": self._bias(f"{name}_first_bias", first),
        }
        recurrence = steps[-1].recurrence
        if recurrence:
            layer["hidden_weights"] = self._weights(f"{name}_hidden_weights", recurrence.from_hidden)
            layer["bias"] = self._table("int8_t", f"{name}_bias", self._graph.constant(recurrence.biased.inputs[1]))
        layer |= {"steps": f"{name}_steps", "inputs": inputs, "units": units}
        self._tables.append(c_text.table(f"static const lstm_step {name}_steps[]", map(self._step_scalings, steps)))
        self.table_bytes += LSTM_STEP_BYTES * len(steps)
        self.max_units = max(self.max_units, units)

        states = self._buffer(f"{name}_states", len(steps) * units)
        self._statements += [
            f"const lstm_layer {name} = {c_text.literal(layer)};",
            f"edgepred_lstm(&{name}, {layer_input}, {states});",
            "",
        ]
        self._places |= {step.hidden.output: (states, index * units) for index, step in enumerate(steps)}

    def _step_scalings(self, step: LstmStep) -> dict[str, Any]:
        graph = self._graph
        recurrence = step.recurrence
        gates = [step.input_gate, step.output_gate]
        scalings: dict[str, Any] = {"from_input": dense_scaling(graph, step.from_input)}
        if recurrence:
            gates.append(recurrence.forget_gate)
            scalings["from_hidden"] = dense_scaling(graph, recurrence.from_hidden)
            scalings["both"] = sum_scaling(graph, recurrence.both, step.from_input.output)
            scalings["biased"] = sum_scaling(graph, recurrence.biased, recurrence.both.output)
            scalings["kept"] = product_scaling(graph, recurrence.kept, recurrence.forget_gate.output)
            scalings["cell"] = sum_scaling(graph, recurrence.cell, recurrence.kept.output)
        scalings["gate"] = self._activations.scaling(*gates)
        scalings["candidate"] = self._activations.scaling(step.candidate)
        scalings["added"] = product_scaling(graph, step.added, step.input_gate.output)
        scalings["cell_tanh"] = self._activations.scaling(step.cell_tanh)
        scalings["hidden"] = product_scaling(graph, step.hidden, step.output_gate.output)
        return scalings

    def _add_dense(self, name: str, operator: Operator) -> None:
        rows, columns = self._graph.shape(operator.inputs[1])
        layer_input = self._joined(f"{name}_input", operator.inputs[0])
        head = self._head_of.get(operator.output)
        output = f"outputs->{head}" if head else self._buffer(f"{name}_output", rows)
        matrix = (self._weights(f"{name}_weights", operator), self._bias(f"{name}_bias", operator), rows, columns)
        self._statements += [
            f"const weight_matrix {name} = {c_text.literal(matrix)};",
            f"static const dense_scaling {name}_scaling = {c_text.literal(dense_scaling(self._graph, operator))};",
            f"edgepred_dense(&{name}, &{name}_scaling, {layer_input}, {output});",
            "",
        ]
        self._places[operator.output] = (output, 0)

    def _joined(self, name: str, tensor: int) -> str:
        """The address of a tensor's numbers. If they lie apart, it first copies them together."""
        if tensor in self._places:
            return self._address(tensor, 0)
        buffer = self._buffer(name, self._graph.size(tensor))
        filled = 0
        for span in spans_of(self._graph, tensor):
            self._statements.append(
                f"memcpy(&{buffer}[{filled}], {self._address(span.tensor, span.start)}, {span.size});"
            )
            filled += span.size
        self._places[tensor] = (buffer, 0)
        return buffer

    def _address(self, tensor: int, start: int) -> str:
        if tensor not in self._places:
            raise Unsupported("a dense layer reads from inside an LSTM")
        buffer, place = self._places[tensor]
        return f"&{buffer}[{place + start}]" if place + start else buffer

    def _buffer(self, name: str, size: int) -> str:
        self._statements.append(f"int8_t {name}[{size}];")
        self.buffer_bytes += size
        return name

    def _weights(self, name: str, operator: Operator) -> str:
        tensor = operator.inputs[1]
        if tensor not in self._table_names:
            weights = self._graph.constant(tensor)
            padded = np.pad(weights, ((0, 0), (0, -weights.shape[1] % COLUMN_MULTIPLE)))
            self.max_columns = max(self.max_columns, padded.shape[1])
            self._table_names[tensor] = self._table("int8_t", name, padded)
        return self._table_names[tensor]

    def _bias(self, name: str, operator: Operator) -> str:
        has_bias = len(operator.inputs) > 2
        return self._table("int32_t", name, self._graph.constant(operator.inputs[2])) if has_bias else "NULL"

    def _table(self, c_type: str, name: str, values: np.ndarray) -> str:
        self._tables.append(c_text.array(f"static const {c_type} {name}[{values.size}]", values.ravel().tolist()))
        self.table_bytes += values.nbytes
        return name
