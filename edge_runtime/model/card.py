"""The card inside a model file: what goes in, what comes out, and where it came from."""

import json
import math
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from firmware_bridge.errors import InputError

CARD_FORMAT = 1
CARD_METADATA_NAME = "edgepred_card"
MAX_STEPS = 144
MAX_HORIZON_MIN = 480

Sensitivity = Literal["low", "normal", "high"]
Precision = Literal["float32", "int8", "int16x8"]


@dataclass(frozen=True)
class Scaled:
    """A named input or head. Its value is the network's number times `scale`, plus `offset`."""

    name: str
    offset: float = 0.0
    scale: float | tuple[float, ...] = 1.0  # a head may have one for each horizon


@dataclass(frozen=True)
class Inputs:
    """The tensors `window` (steps, channels) and, if any is named, `context`. Steps are 5 minutes apart."""

    steps: int
    channels: tuple[Scaled, ...]
    context: tuple[Scaled, ...] = ()
    min_history_min: float = 30.0  # of unbroken readings; earlier steps repeat the first one
    clip: float | None = None  # scaled inputs are held within this of zero


@dataclass(frozen=True)
class AlertRule:
    """`low_soon` holds from a chance of `p_low`; without that head, when the mean is under the limit in time."""

    p_low: dict[Sensitivity, float] = field(default_factory=lambda: {"low": 0.5, "normal": 0.3, "high": 0.15})
    within_min: int = 30  # `high_soon` holds when the mean is over the limit within this time


@dataclass(frozen=True)
class Card:
    name: str
    inputs: Inputs
    horizons_min: tuple[int, ...]
    heads: tuple[Scaled, ...]
    alerts: AlertRule = field(default_factory=AlertRule)
    precision: Precision = "float32"
    recipe: dict[str, Any] = field(default_factory=dict)
    data: dict[str, Any] = field(default_factory=dict)  # what it was trained on; `credit` is a list of citations
    accuracy: dict[str, Any] = field(default_factory=dict)
    gate: dict[str, Any] = field(default_factory=dict)  # `passed`, and the `failures` of a forced model
    known_answer: tuple[float, ...] = ()
    weights_crc32: int | None = None

    @property
    def gate_passed(self) -> bool:
        return self.gate.get("passed") is True

    def to_dict(self) -> dict[str, Any]:
        return {"format": CARD_FORMAT, **asdict(self)}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False, separators=(",", ":"))

    @staticmethod
    def from_json(text: str | bytes) -> "Card":
        try:
            fields = json.loads(text)
            if (version := fields.pop("format")) == CARD_FORMAT:
                return _checked(_card(fields))
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
            raise InputError(f"its card is damaged ({error})") from None
        raise InputError(f"its card has format {version!r}, and this edgepred reads {CARD_FORMAT}. Upgrade edgepred")


def _card(fields: dict[str, Any]) -> Card:
    def scaled(items: list[dict[str, Any]]) -> tuple[Scaled, ...]:
        return tuple(
            Scaled(str(item["name"]), float(item["offset"]), tuple(s) if isinstance(s := item["scale"], list) else s)
            for item in items
        )

    inputs = fields["inputs"]
    nested: dict[str, Any] = {
        "inputs": Inputs(**inputs | {"channels": scaled(inputs["channels"]), "context": scaled(inputs["context"])}),
        "horizons_min": tuple(fields["horizons_min"]),
        "heads": scaled(fields["heads"]),
        "alerts": AlertRule(**fields["alerts"]),
        "known_answer": tuple(map(float, fields["known_answer"])),
    }
    return Card(**fields | nested)


def _checked(card: Card) -> Card:
    def scales_well(item: Scaled, count: int | None) -> bool:
        scales = item.scale if isinstance(item.scale, tuple) else (item.scale,)
        fits = not isinstance(item.scale, tuple) or len(scales) == count
        return fits and math.isfinite(item.offset) and all(0 < scale < math.inf for scale in scales)

    inputs, horizons = card.inputs, list(card.horizons_min)
    sound = {
        "steps": isinstance(inputs.steps, int) and 0 < inputs.steps <= MAX_STEPS and inputs.channels,
        "history": inputs.min_history_min >= 0 and (inputs.clip is None or inputs.clip > 0),
        "horizons": horizons and horizons == sorted({h for h in horizons if 0 < h <= MAX_HORIZON_MIN and h == int(h)}),
        "scaling": all(scales_well(item, None) for item in inputs.channels + inputs.context)
        and all(scales_well(head, len(horizons)) for head in card.heads)
        and all(head.offset == 0 for head in card.heads if head.name not in ("glucose", "change"))
        and all(head.scale == 1 for head in card.heads if head.name in ("low_logit", "hidden")),
        "alert rule": card.alerts.within_min > 0 and all(0 < card.alerts.p_low[s] < 1 for s in AlertRule().p_low),
        "description": all(isinstance(part, dict) for part in (card.recipe, card.data, card.accuracy, card.gate)),
    }
    if faults := [part for part, holds in sound.items() if not holds]:
        raise ValueError(f"impossible {faults[0]}")
    return card
