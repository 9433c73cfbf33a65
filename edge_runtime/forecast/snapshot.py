"""State to bytes and back, exactly. It holds numbers and text only, so loading one never runs code."""

import binascii
import json
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

from firmware_bridge.errors import InputError

SNAPSHOT_FORMAT = 1

State = TypeVar("State")


def pack(state: object, model_fingerprint: str) -> bytes:
    """`state` is a dataclass of dataclasses, arrays and what JSON holds."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            return binascii.b2a_base64(value.astype(value.dtype.newbyteorder("<")).tobytes(), newline=False).decode()
        return {field.name: getattr(value, field.name) for field in fields(value)}

    whole = {"format": SNAPSHOT_FORMAT, "model": model_fingerprint, "state": state}
    return json.dumps(whole, default=plain, separators=(",", ":")).encode()


def unpack(snapshot: bytes, like: State, model_fingerprint: str) -> State:
    """`like` is a fresh state, which gives each part's type and each array's shape."""
    try:
        whole = json.loads(snapshot)
        if (whole["format"], whole["model"]) == (SNAPSHOT_FORMAT, model_fingerprint):
            state: State = _rebuilt(whole["state"], like)
            return state
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"the snapshot is damaged ({error})") from None
    raise InputError("the snapshot is of another model or version")


def _rebuilt(plain: Any, like: Any) -> Any:
    if is_dataclass(like) and not isinstance(like, type):
        return type(like)(**{f.name: _rebuilt(plain[f.name], getattr(like, f.name)) for f in fields(like)})
    if isinstance(like, np.ndarray):
        stored = np.frombuffer(binascii.a2b_base64(plain), like.dtype.newbyteorder("<"))
        return stored.astype(like.dtype).reshape(like.shape)
    if isinstance(like, dict):
        return {key: _rebuilt(plain[key], part) for key, part in like.items()}
    if isinstance(like, list):
        return [tuple(item) if isinstance(item, list) else item for item in plain]
    return plain if like is None else type(like)(plain)
