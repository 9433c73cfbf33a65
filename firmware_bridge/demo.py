"""A simulated person with type 1 diabetes. Plausible enough to show and test with; no physiological model."""

import random
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from firmware_bridge.events import LIMIT_MGDL, Event, Reading, Treatment, TreatmentKind

START = datetime(2026, 3, 2, 6, 0)
STEP_MIN = 5
DAY_MIN = 24 * 60
MEALS = ((7.5 * 60, 45), (12.25 * 60, 55), (19 * 60, 70))  # usual minute of the day, and grams
WALK_MIN = 15.25 * 60  # an afternoon walk, which goes on until it causes a low
FEELS_LOW_MGDL = 60
RESCUE_G = 15.0


@dataclass(slots=True)
class Depot:
    """Food or insulin on its way into the blood. Its effect peaks after `peak_min`."""

    peak_min: float
    waiting: float = 0.0
    acting: float = 0.0

    def release(self) -> float:
        moved, released = (amount * STEP_MIN / self.peak_min for amount in (self.waiting, self.acting))
        self.waiting -= moved
        self.acting += moved - released
        return released


class SimulatedBody:
    def __init__(self, seed: int) -> None:
        self._chance = chance = random.Random(seed)
        self._resting_mgdl = self._glucose_mgdl = chance.uniform(105, 130)
        self._mgdl_per_g = chance.uniform(3.6, 4.4)
        self._g_per_unit = chance.uniform(8, 13)
        self._food = Depot(chance.uniform(28, 36))
        self._sugar = Depot(14)
        self._insulin = Depot(chance.uniform(58, 70))  # counted in the grams that it covers
        self._drift = self._noise = self._walk_fall = 0.0
        self._walking = False
        self._plan_day()

    def live(self, minute: int) -> dict[TreatmentKind, float]:
        """Advances one step from this minute of the day, and returns what the person logged."""
        if minute < STEP_MIN:
            self._plan_day()
        logged = self._act(minute)
        self._drift += -0.06 * self._drift + self._chance.gauss(0, 0.18)
        self._walk_fall += 0.25 * (5.0 - self._walk_fall) if self._walking else -0.3 * self._walk_fall
        carbs_g = self._food.release() + self._sugar.release() - self._insulin.release()
        change = self._mgdl_per_g * carbs_g + self._drift + 0.025 * (self._resting_mgdl - self._glucose_mgdl)
        if self._glucose_mgdl < 100:  # the liver resists a fall, though not enough to stop a walker's
            change *= max(0.0, self._glucose_mgdl - 70) / 30 if change < 0 or self._walking else 1.0
        self._glucose_mgdl += change - self._walk_fall
        return logged

    def measure(self) -> float:
        self._noise = 0.7 * self._noise + self._chance.gauss(0, 1.3)
        return min(max(float(round(self._glucose_mgdl + self._noise)), LIMIT_MGDL["low"]), LIMIT_MGDL["high"])

    def _plan_day(self) -> None:
        vary = self._chance.uniform
        self._meals = {(usual + vary(-30, 30)) // STEP_MIN: round(grams * vary(0.75, 1.3)) for usual, grams in MEALS}
        self._walk = (WALK_MIN + vary(-30, 30)) // STEP_MIN

    def _act(self, minute: int) -> dict[TreatmentKind, float]:
        if minute // STEP_MIN == self._walk:
            self._walking = True
        if self._walking and self._glucose_mgdl < FEELS_LOW_MGDL:
            self._walking = False
            self._sugar.waiting += RESCUE_G
            return {"carbs": RESCUE_G}
        if grams := self._meals.get(minute // STEP_MIN):
            self._food.waiting += grams * self._chance.uniform(0.95, 1.25)  # nobody counts carbs exactly
            self._insulin.waiting += grams * 0.9
            return {"carbs": float(grams), "bolus": round(grams / self._g_per_unit, 1)}
        return {}


def simulated_person(days: float = 1, seed: int = 0, start: datetime | None = None) -> Iterator[Event]:
    """288 readings a day, with three logged meals and one afternoon low. The same for the same arguments."""
    start = start or START
    person = SimulatedBody(seed)
    first_minute = start.hour * 60 + start.minute
    for step in range(-(first_minute // STEP_MIN), round(days * DAY_MIN / STEP_MIN)):  # lives from midnight
        glucose = person.measure()
        logged = person.live((first_minute + step * STEP_MIN) % DAY_MIN)
        if step >= 0:
            time = start + timedelta(minutes=step * STEP_MIN)
            for kind, amount in logged.items():
                yield Treatment(time, kind, amount, id=f"demo:{kind}:{time:%Y%m%d%H%M}")
            yield Reading(time, glucose)
