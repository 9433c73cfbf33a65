"""Opens a model file, and refuses one that this version cannot run as its card says."""

import math
import os
import zlib
from datetime import datetime, timedelta
from pathlib import Path

from edge_runtime.arrays import Floats
from edge_runtime.features.extractor import Features
from edge_runtime.features.history import Past
from edge_runtime.model.card import Card
from edge_runtime.model.heads import HEADS, Decoder, Estimate
from edge_runtime.model.interpreter import Network
from edge_runtime.model.metadata import read_card, weights_crc32
from firmware_bridge.errors import InputError
from firmware_bridge.events import Reading

SHIPPED_MODEL = Path(__file__).with_name("default.tflite")
MAX_MODEL_BYTES = 64 * 2**20
KNOWN_ANSWER_TOLERANCE_MGDL = 12.0  # the two interpreters round differently, by up to 10


class Model:
    """A network with its card. Not for two threads at once."""

    def __init__(self, content: bytes, card: Card, path: Path | None = None) -> None:
        self.card, self.path, self.size_bytes = card, path, len(content)
        self.fingerprint = f"{zlib.crc32(content):08x}-{len(content)}"
        self.features = Features(card.inputs)
        self.network = Network(content)
        self._check_tensors()
        self._decode = Decoder(card)

    def estimate(self, window: Floats, context: Floats, last_mgdl: float) -> Estimate:
        return self._decode(self.network(window, context), last_mgdl)

    def answer(self) -> tuple[float, ...]:
        """The mean forecast after a fixed, made-up morning. The card's `known_answer` records it."""
        past = Past()
        for step in range(60):
            past.add(Reading(datetime(2026, 1, 5, 4) + timedelta(minutes=5 * step), 140 + 40 * math.sin(step / 8)))
        mean = self.estimate(*self.features(past), past.window.values[-1]).mean
        return tuple(round(value, 1) for value in mean.tolist())

    def self_test(self) -> None:
        for got, known in zip(self.answer(), self.card.known_answer, strict=False):
            if not abs(got - known) <= KNOWN_ANSWER_TOLERANCE_MGDL:
                raise InputError(f"it fails its self-test on this interpreter: {got} mg/dL where its card has {known}")

    def _check_tensors(self) -> None:
        card, shapes = self.card, self.network.shapes
        heads = {head.name for head in card.heads}
        if unknown := heads - HEADS.keys():
            raise InputError(f"it has the head {min(unknown)!r}, which this edgepred does not know. Upgrade edgepred")
        wanted: dict[str, tuple[int, ...]] = {"window": (card.inputs.steps, len(card.inputs.channels))}
        wanted |= {"context": (self.features.context_size,)} if card.inputs.context else {}
        other = {"low_logit": (1,), "hidden": shapes.get("hidden", ())[:1]}
        wanted |= {head: other.get(head, (len(card.horizons_min),)) for head in heads}
        whole = heads & {"glucose", "change"} and ("log_below" in heads) == ("log_above" in heads)
        if shapes != wanted or not whole:
            raise InputError(f"its tensors {shapes} are not those that its card describes")


def load_model(path: str | os.PathLike[str] | None = None) -> Model:
    """Opens the model file at `path`, by default the shipped one. Raises InputError if it cannot be used."""
    path = SHIPPED_MODEL if path is None else Path(path)
    try:
        with path.open("rb") as file:
            content = file.read(min(os.fstat(file.fileno()).st_size or MAX_MODEL_BYTES, MAX_MODEL_BYTES) + 1)
        return parse_model(content, path)
    except (InputError, OSError) as error:
        raise InputError(f"{path}: cannot use this model: {getattr(error, 'strerror', None) or error}.") from None


def parse_model(content: bytes, path: Path | None = None) -> Model:
    if not 0 < len(content) <= MAX_MODEL_BYTES:
        raise InputError(f"it is over {MAX_MODEL_BYTES >> 20} MiB" if content else "it is empty")
    if (text := read_card(content)) is None:
        raise InputError("it has no edgepred card. Make model files with `edgepred quantize`")
    card = Card.from_json(text)
    if card.weights_crc32 not in (None, weights_crc32(content)):
        raise InputError("its weights are damaged. Copy it again")
    model = Model(content, card, path)
    model.self_test()
    return model
