"""Which model a receiver runs. Only one that was asked for by name can stop it from starting."""

import logging
from pathlib import Path

from edge_runtime.model.installed import installed
from edge_runtime.model.load import Model, load_model

log = logging.getLogger(__name__)

WARNING_HORIZON_MIN = 30


def choose_model(named: Path | None, state: Path | None) -> tuple[Model | None, list[str]]:
    """With the standing notices about it."""
    if named:
        model = load_model(named)
        return model, _doubts(model)
    notices = []
    own = installed(state)
    for path in [own, None] if own else [None]:
        try:
            model = load_model(path)
        except Exception as error:  # also a missing interpreter: measured lows can alarm without one
            log.debug("Cannot load %s.", path or "the shipped model", exc_info=True)
            notices.append(f"{error} The shipped model stands in." if path else f"No forecasts: {error}")
        else:
            return model, notices + _doubts(model)
    return None, notices


def _doubts(model: Model) -> list[str]:
    doubts = [] if model.card.gate_passed else ["The model failed its int8 gate, so its forecasts may be wrong."]
    if (reach := max(model.card.horizons_min)) < WARNING_HORIZON_MIN:
        doubts.append(f"The model sees only {reach} minutes ahead, not {WARNING_HORIZON_MIN}: warnings will come late.")
    return doubts
