"""What the C state holds for one model. It keeps only what the model reads, since RAM is scarce."""

from edge_runtime.features.context import CONTEXT
from edge_runtime.features.daily_profile import LOGGED_QUANTITIES, RATE_LAGS, SLOTS, Days, Quantity
from edge_runtime.features.readings import MAX_MARKS
from edge_runtime.features.treatments import TREATMENT_KINDS
from edge_runtime.model.card import Card
from firmware_bridge.events import TreatmentKind

READING_CAPACITY = 1800  # 27 hours of a 1-minute sensor, with room for extra readings
ENTRIES_PER_KIND = {"carbs": 60, "bolus": 660, "basal": 660, "steps": 1700}  # a pump's dose every 5 minutes fits
NO_ROW = -1

KINDS_READ_BY: dict[str, tuple[TreatmentKind, ...]] = {
    "carbs_action": ("carbs",),
    "carbs_rectangle": ("carbs",),
    "effective_carbs": ("carbs",),
    "bolus_action": ("bolus",),
    "effective_bolus": ("bolus",),
    "effective_bolus_share": ("bolus",),
    "insulin_rectangle": ("bolus", "basal"),
    "basal": ("basal",),
    "weighted_steps": ("steps",),
}

WORD_BYTES = 4
READING_BYTES = 8
TREATMENT_BYTES = 12
SCALAR_WORDS = 27  # the fields of edgepred_state.h that are not in an array of a generated length


class StateLayout:
    def __init__(self, card: Card) -> None:
        entries = [entry for part in card.inputs.context for entry in CONTEXT[part.name].table]
        rows = set()
        for entry in entries:
            for days in (Days.WORKING, Days.WEEKEND) if entry.days is None else (entry.days,):
                rows |= {(days, Quantity.SEEN), (days, entry.quantity)}
        self._rows = sorted(rows)

        kinds = {
            kind for part in card.inputs.channels + card.inputs.context for kind in KINDS_READ_BY.get(part.name, ())
        }
        kinds |= {kind for kind, quantity in LOGGED_QUANTITIES.items() if any(quantity == row[1] for row in rows)}
        if card.insulin_mgdl_per_unit:
            kinds.add("bolus")
        self.is_kind_read = [kind in kinds for kind in TREATMENT_KINDS]
        self.max_treatments = sum(ENTRIES_PER_KIND[kind] for kind in kinds)
        self.row_count = max(len(rows), 1)  # C has no empty array

    @property
    def row_of(self) -> list[list[int]]:
        """By kind of days and quantity."""
        numbers = {row: number for number, row in enumerate(self._rows)}
        return [[numbers.get((days, quantity), NO_ROW) for quantity in Quantity] for days in Days]

    @property
    def size_bytes(self) -> int:
        words = SCALAR_WORDS + 2 * (MAX_MARKS + 1) + self.row_count * SLOTS + len(Quantity) + len(RATE_LAGS)
        return WORD_BYTES * words + READING_BYTES * (READING_CAPACITY + 1) + TREATMENT_BYTES * (self.max_treatments + 1)
