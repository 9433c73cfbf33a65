"""What a wearer must be told about a model, from its card."""

from edge_runtime.glucose import LOW_WITHIN_MIN
from edge_runtime.model.card import Card

# A model warns of clearly fewer lows if it falls short of the shipped one by both this many and this share.
MIN_SHORTFALL = 3
MAX_SHORTFALL_SHARE = {"warned": 0.2, "warned_early": 0.4}  # the early ones are fewer, and so vary more


def cautions(card: Card) -> list[str]:
    found = [] if card.gate_passed else ["The model failed its int8 gate, so its forecasts may be wrong."]
    if not card.gives_chance:
        found.append("The model gives no chance of a low, so it will warn of few lows, and late.")
        reach = max(card.horizons_min)
        if reach < LOW_WITHIN_MIN:
            found.append(f"The model sees only {reach} minutes ahead, not {LOW_WITHIN_MIN}: warnings will come late.")
    shortfall = _shortfall(card)
    return [*found, shortfall] if shortfall else found


def _shortfall(card: Card) -> str | None:
    """`quantize` counts both models' warnings on the same held-out recordings."""
    for key, max_share in MAX_SHORTFALL_SHARE.items():
        match card.warnings, card.warnings.get(key), card.warnings.get(f"shipped_{key}"):
            case {"lows": int(lows)}, int(own), int(shipped) if shipped - own >= max(
                MIN_SHORTFALL, max_share * shipped
            ):
                when = " 15 minutes ahead" if key == "warned_early" else ""
                return f"The model warned of {own} of {lows} lows{when} in its test, and the shipped one of {shipped}."
    return None
