"""Looks into and edits a finished TFLite file."""

from dataclasses import replace
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from edge_runtime.model.card import CARD_FORMAT, Card
from edge_runtime.model.load import Model
from edge_runtime.model.metadata import BLANK_CRC32, CARD_METADATA_NAME, file_crc32, with_stated_crc32

BUFFER_ALIGNMENT = 16
FLOAT_TYPES = {schema.TensorType.FLOAT16, schema.TensorType.FLOAT32, schema.TensorType.FLOAT64}


def has_float_tensor(data: bytes) -> bool:
    return any(tensor.type in FLOAT_TYPES for graph in _unpack(data).subgraphs for tensor in graph.tensors)


def without_inner_names(data: bytes) -> bytes:
    """An unrolled LSTM's tensor names outweigh its weights, and nothing reads them."""
    model = _unpack(data)
    for graph in model.subgraphs:
        for index in set(range(len(graph.tensors))) - {*graph.inputs, *graph.outputs}:
            graph.tensors[index].name = None
    return _pack(model)


def with_card(data: bytes, card: Card) -> bytes:
    """Puts the card into the file's metadata, in place of any that it had, with the checksum of the result."""
    card = replace(card, format=CARD_FORMAT, file_crc32=BLANK_CRC32)
    model = _unpack(data)
    entry = next((entry for entry in model.metadata if entry.name == CARD_METADATA_NAME.encode()), None)
    if entry is None:
        entry = schema.MetadataT()
        entry.name = CARD_METADATA_NAME
        entry.buffer = len(model.buffers)
        model.metadata.append(entry)
        model.buffers.append(schema.BufferT())
    model.buffers[entry.buffer].data = np.frombuffer(card.to_json().encode(), dtype=np.uint8)
    data = _pack(model)
    return with_stated_crc32(data, BLANK_CRC32, file_crc32(data, BLANK_CRC32))


def with_known_answer(data: bytes, card: Card) -> bytes:
    """Puts the card in, with the answer that these weights give under it."""
    return with_card(data, replace(card, known_answer=Model(data, card).answer()))


class _AlignedBuffer:
    """The schema aligns constants for vector instructions, which the generated packer forgets."""

    def __init__(self, buffer: Any) -> None:
        self._buffer = buffer

    def Pack(self, builder: Any) -> Any:
        if self._buffer.data is not None:
            builder.Prep(BUFFER_ALIGNMENT, len(self._buffer.data))
        return self._buffer.Pack(builder)


def _unpack(data: bytes) -> Any:
    return schema.ModelT.InitFromPackedBuf(data, 0)


def _pack(model: Any) -> bytes:
    model.buffers = [_AlignedBuffer(buffer) for buffer in model.buffers]
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
    return bytes(builder.Output())
