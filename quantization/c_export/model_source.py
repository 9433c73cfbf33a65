"""Writes the C that joins a model's named inputs and heads to its network, from its card and Python's tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from edge_runtime.features.context import CONTEXT
from edge_runtime.features.inputs import Scaling
from edge_runtime.features.profile_inputs import ProfileInput
from edge_runtime.model.card import Card
from edge_runtime.model.heads import RISK_HEADS
from quantization.c_export import c_text
from quantization.c_export.operator_graph import OperatorGraph, Unsupported

UNUSED_HEADS = {"hidden"}  # only learning reads it


def exported_heads(card: Card) -> list[Scaling]:
    return [head for head in card.heads if head.name not in UNUSED_HEADS]


class ModelSource:
    """`functions` are the names in the hand-written C. An input or head with no function there is unsupported."""

    def __init__(self, card: Card, graph: OperatorGraph, functions: set[str]) -> None:
        self._card = card
        self._graph = graph
        self._functions = functions

    def source(self) -> str:
        card = self._card
        parts = [
            '#include "edgepred_forecast.h"\n#include "edgepred_inputs.h"',
            c_text.array("const uint16_t edgepred_horizons_min[EDGEPRED_HORIZONS]", map(int, card.horizons_min)),
            *(_profile_table(part.name) for part in card.inputs.context if CONTEXT[part.name].table),
            c_text.function(
                "void edgepred_make_inputs(const edgepred_state *state, network_inputs *inputs)", self._make_inputs()
            ),
            c_text.table("const risk_head edgepred_risk_heads[RISK_HEAD_COUNT]", _risk_heads()),
            c_text.function(
                "void edgepred_decode(const network_outputs *outputs, forecast_estimate *estimate)", self._decode()
            ),
        ]
        return c_text.source_file("The model's inputs and heads, in the order of its card.", parts)

    def _make_inputs(self) -> Iterator[str]:
        inputs = self._card.inputs
        channels = len(inputs.channels)
        yield f"float values[{max([inputs.steps, *(len(CONTEXT[part.name].numbers) for part in inputs.context)])}];"
        yield "forecast_origin origin;"
        yield "edgepred_find_origin(state, &origin);"
        for place, channel in enumerate(inputs.channels):
            yield ""
            yield f"{self._function('channel', channel.name)}(&origin, values);"
            yield from self._quantize(channel, "window", inputs.steps, place, stride=channels)
        place = inputs.steps * channels
        for part in inputs.context:
            size = len(CONTEXT[part.name].numbers)
            yield ""
            if CONTEXT[part.name].table:
                yield f"edgepred_read_profile(&origin, {part.name}, {size}, values);"
            else:
                yield f"{self._function('context', part.name)}(&origin, values);"
            yield from self._quantize(part, "context", size, place, stride=1)
            place += size

    def _quantize(self, scaling: Scaling, tensor: str, size: int, place: int, stride: int) -> Iterator[str]:
        name = f"scaling_from_{place}"
        card_scaling = np.array([scaling.offset, scaling.scale], dtype=float)
        values = (*card_scaling, *self._graph.quantization(self._graph.inputs[tensor]))
        yield f"static const input_scaling {name} = {c_text.literal(values)};"
        yield f"edgepred_quantize(values, {size}, &{name}, &inputs->numbers[{place}], {stride});"

    def _decode(self) -> Iterator[str]:
        horizons = len(self._card.horizons_min)
        yield "float values[EDGEPRED_HORIZONS];"
        for head in exported_heads(self._card):
            yield ""
            if head.name in RISK_HEADS:
                yield self._dequantize(head.name, f"estimate->risk[RISK_{head.name.upper()}]")
            elif head.name == "low_logit":
                yield self._dequantize(head.name, "&estimate->low_logit")
            else:
                scales = np.broadcast_to(np.array(head.scale, dtype=float), horizons)
                yield f"static const head_scaling {head.name} = {c_text.literal((float(head.offset), scales))};"
                yield self._dequantize(head.name, "values")
                yield f"{self._function('head', head.name)}(values, &{head.name}, estimate);"

    def _dequantize(self, head: str, target: str) -> str:
        tensor = self._graph.outputs[head]
        step, zero = self._graph.quantization(tensor)
        size = self._graph.size(tensor)
        return f"edgepred_dequantize(outputs->{head}, {size}, {c_text.literal(step)}, {zero}, {target});"

    def _function(self, kind: str, name: str) -> str:
        function = f"edgepred_{kind}_{name}"
        if function not in self._functions:
            raise Unsupported(f"it has the {kind} {name!r}")
        return function


def _profile_table(name: str) -> str:
    rows = [row for entry in CONTEXT[name].table for row in _profile_rows(entry)]
    return f"/* {CONTEXT[name].meaning}. */\n" + c_text.table(f"static const profile_input {name}[]", rows)


def _profile_rows(entry: ProfileInput) -> Iterator[tuple[Any, ...]]:
    quantity = f"QUANTITY_{entry.quantity.name}"
    days = "DAYS_ALIKE" if entry.days is None else f"DAYS_{entry.days.name}"
    transform = f"TRANSFORM_{entry.transform.upper()}"
    for start, end in entry.spans:
        yield quantity, days, start, end, transform, float(entry.prior_days), float(entry.gain), float(entry.shift)


def _risk_heads() -> Iterator[tuple[Any, ...]]:
    for head in RISK_HEADS.values():
        yield head.width, head.knots_mgdl, head.from_reading, head.is_chance, head.scale, head.offset
