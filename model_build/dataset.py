"""People's recordings as windows with targets, and their split into training and validation."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from edge_runtime.evaluation.targets import low_follows, spacing_s
from edge_runtime.features.channels import CHANNELS
from edge_runtime.features.inputs import Inputs, Scaling
from edge_runtime.features.training_inputs import TrainingInputs, training_inputs
from edge_runtime.glucose import LOW_MGDL, LOW_WITHIN_MIN, nearest_value
from edge_runtime.model.outcomes import NIGHT_S, Outcomes, outcomes_after
from edge_runtime.model.trained_on import day_hashes
from firmware_bridge.errors import InputError
from firmware_bridge.events import Event, Reading, Treatment
from model_build.augment import AUGMENTATIONS
from model_build.noncausal_filters import rewrite
from model_build.recipe import Recipe
from model_build.storage import Arrays

HELD_OUT_WINDOWS = 20_000
MIN_WINDOWS = {"training": 100, "validation": 50}
TREND_MIN = 15
FREQUENT_S = 420
COLUMNS = ("targets", "last", "low", "trend", "person", "instants")
INPUT_NAMES = ("window", "context")


@dataclass(frozen=True)
class Examples:
    """A row for each window."""

    inputs: Arrays  # `window`, and `context` if the recipe has any
    targets: np.ndarray  # mg/dL at each horizon; NaN where no reading came
    last: np.ndarray
    low: np.ndarray  # 1 if a reading under 70 came within 30 minutes, else 0; NaN if unknown, or low already
    trend: np.ndarray  # mg/dL a minute
    person: np.ndarray
    instants: np.ndarray
    later: Arrays = field(default_factory=dict)  # the fields of `Outcomes`; a folder of format 1 has none

    @property
    def outcomes(self) -> Outcomes:
        return Outcomes(**self.later)

    def __len__(self) -> int:
        return len(self.last)

    def __getitem__(self, rows: Any) -> "Examples":
        return Examples.from_arrays({name: array[rows] for name, array in self.arrays().items()})

    def arrays(self) -> Arrays:
        return self.inputs | {name: getattr(self, name) for name in COLUMNS} | self.later

    @staticmethod
    def from_arrays(arrays: Arrays) -> "Examples":
        inputs = {name: arrays[name] for name in INPUT_NAMES if name in arrays}
        later = {name: arrays[name] for name in Outcomes._fields if name in arrays}
        return Examples(inputs, **{name: arrays[name] for name in COLUMNS}, later=later)

    @staticmethod
    def joined(parts: Sequence["Examples"]) -> "Examples":
        tables = [part.arrays() for part in parts]
        return Examples.from_arrays({name: np.concatenate([table[name] for table in tables]) for name in tables[0]})

    def at_most(self, count: int) -> "Examples":
        return self[np.linspace(0, len(self) - 1, min(count, len(self))).astype(int)]


@dataclass(eq=False)
class Person:
    """One person's events, in order. Remembers its newest windows, since a sweep asks for them again and again."""

    name: str
    events: Sequence[Event]
    _windows: tuple[tuple[Inputs, int], TrainingInputs] | None = field(default=None, repr=False)
    _rewritten: tuple[tuple[str, ...], "Person"] | None = field(default=None, repr=False)

    @cached_property
    def readings(self) -> tuple[np.ndarray, np.ndarray]:
        pairs = np.array([(e.instant, e.glucose_mgdl) for e in self.events if isinstance(e, Reading)]).reshape(-1, 2)
        return pairs[:, 0].copy(), pairs[:, 1].copy()

    @cached_property
    def logged(self) -> set[str]:
        return {event.kind for event in self.events if isinstance(event, Treatment) and event.amount}

    @property
    def is_frequent(self) -> bool:
        """Whether the sensor reports often enough to give a target at every 5-minute step."""
        return spacing_s(self.readings[0]) < FREQUENT_S

    @cached_property
    def digest(self) -> str:
        treatments = [(event.instant, event.amount) for event in self.events if isinstance(event, Treatment)]
        return hashlib.sha256(np.array(self.readings).tobytes() + np.array(treatments).tobytes()).hexdigest()

    @cached_property
    def day_hashes(self) -> list[str]:
        return day_hashes(self.events)

    def rewritten(self, filters: tuple[str, ...]) -> "Person":
        if not filters:
            return self
        if not self._rewritten or self._rewritten[0] != filters:
            self._rewritten = filters, Person(self.name, rewrite(self.events, filters))
        return self._rewritten[1]

    def windows(self, inputs: Inputs, every: int) -> TrainingInputs:
        if not self._windows or self._windows[0] != (inputs, every):
            self._windows = (inputs, every), training_inputs(self.events, inputs, every)
        return self._windows[1]


@dataclass(frozen=True)
class Split:
    train: Examples
    validation: Examples
    words: str
    train_people: Sequence[Person]
    validation_events: list[Sequence[Event]]  # what each validation person gave


def split(recipe: Recipe, people: Sequence[Person], validation: Sequence[Person] = ()) -> Split:
    """By person. One person alone is split by time, with no window or target across the cut."""
    for channel in recipe.inputs.channels:
        kind = CHANNELS[channel].needs
        if kind and not any(kind in person.logged for person in people):
            raise InputError(
                f"recipe {recipe.name}: the channel {channel!r} needs {kind}, and the training data logs none. "
                "Add a recording that does, or leave the channel out of inputs.channels."
            )
    if not validation and len(people) > 1:
        people, validation = _hold_out(recipe, people)
    both = [person.name for person in validation if person.digest in {other.digest for other in people}]
    if both:
        raise InputError(f"{both[0]} is both training and validation data. Give it as one or the other.")

    train = examples(recipe, people, recipe.data.max_windows, augment=True)
    if validation:
        held = examples(recipe, validation, HELD_OUT_WINDOWS)
        held_events = [person.events for person in validation]
        words = f"by person: {len(people)} for training, {len(validation)} for validation"
    else:
        held = examples(recipe, people, recipe.data.max_windows)
        cut = np.quantile(held.instants, 1 - recipe.data.validation_share) if len(held) else 0.0
        reach_s = 60 * (recipe.inputs.history_min + max(recipe.outputs.horizon_min, LOW_WITHIN_MIN))
        train = train[train.instants < cut - reach_s]
        train.later["held_in_night"][train.instants + NIGHT_S >= cut] = np.nan  # these nights reach across the cut
        held = held[held.instants >= cut].at_most(HELD_OUT_WINDOWS)
        held_events = [[event for event in people[0].events if event.instant >= cut]]
        words = f"by time, as there is one person: the last {recipe.data.validation_share:.0%} is for validation"

    horizons = list(enumerate(recipe.minutes))[::-1]
    for use, part, checked in (("training", train, horizons), ("validation", held, horizons[:1])):
        minimum = math.ceil(MIN_WINDOWS[use] / recipe.data.stride)
        for column, minutes in checked:
            count = np.isfinite(part.targets[:, column]).sum()
            if count < minimum:
                raise InputError(
                    f"too little data for {recipe.name}: {count} {use} windows have a reading {minutes} minutes later, "
                    f"and {minimum} must (split {words}). Give more recordings from a 5-minute sensor, or longer ones."
                )
    return Split(train, held, words, people, held_events)


def examples(recipe: Recipe, people: Sequence[Person], max_windows: int, *, augment: bool = False) -> Examples:
    """Up to about `max_windows`, evenly spread, by the device's own code. Their inputs are not yet scaled."""
    data = recipe.data
    inputs = unscaled_inputs(recipe)
    parts: list[Examples] = []
    people = [person.rewritten(data.offline) for person in people]
    every = max(data.stride, math.ceil(sum(len(person.readings[0]) for person in people) / max_windows))
    for real in people:
        stride = max(every, math.ceil(len(real.readings[0]) / data.max_windows_each))
        for name in (None, *(data.augment if augment else ())):
            person = Person(real.name, AUGMENTATIONS[name](real.events)) if name else real
            if person is real or person.digest != real.digest:
                rows = person.windows(inputs, round(stride / data.augment_share) if name else stride)
                parts.append(_with_targets(rows, *person.readings, recipe.minutes, len(parts)))
    return Examples.joined(parts)


def unscaled_inputs(recipe: Recipe) -> Inputs:
    wanted = recipe.inputs
    channels = tuple(map(Scaling, wanted.channels))
    context = tuple(map(Scaling, wanted.context))
    return Inputs(wanted.steps, channels, context, float(min(wanted.min_history_min, wanted.history_min)))


def scaled(part: Examples, inputs: Inputs) -> Examples:
    """As the card's scaling gives them on the device. Context inputs are of unit size already."""
    offset, scale = np.array([(channel.offset, channel.scale) for channel in inputs.channels], np.float32).T
    tensors = part.inputs | {"window": (part.inputs["window"] - offset) / scale}
    if inputs.clip:
        tensors = {name: tensor.clip(-inputs.clip, inputs.clip) for name, tensor in tensors.items()}
    return replace(part, inputs=tensors)


def _with_targets(
    rows: TrainingInputs, times: np.ndarray, glucose: np.ndarray, minutes: Sequence[int], who: int
) -> Examples:
    instants = rows.instants.astype(float)

    def later(ahead_min: Any) -> np.ndarray:
        return nearest_value(times, glucose, np.add.outer(instants, 60.0 * np.asarray(ahead_min)))

    low = nearest_value(times, low_follows(times, glucose).astype(float), instants)
    low[(rows.last_mgdl < LOW_MGDL) | np.isnan(later(LOW_WITHIN_MIN))] = np.nan
    trend = np.nan_to_num(rows.last_mgdl - later(-TREND_MIN)) / TREND_MIN
    inputs = {"window": rows.window} | ({"context": rows.context} if rows.context.shape[1] else {})
    targets = later(minutes).astype(np.float32)
    outcomes = outcomes_after(instants, times, glucose, spacing_s(times))
    facts = {name: column.astype(np.float32) for name, column in outcomes._asdict().items()}
    found = Examples(inputs, targets, rows.last_mgdl, low, trend, np.full(len(low), who), instants, facts)
    return found[np.isfinite(targets).any(axis=1)]


def _hold_out(recipe: Recipe, people: Sequence[Person]) -> tuple[list[Person], list[Person]]:
    """The same people whatever the seed or the files' names.

    Training keeps someone who logs what each channel needs, and each side gets a 5-minute sensor if there are two.
    """
    needed = {CHANNELS[channel].needs for channel in recipe.inputs.channels} - {None}
    order = sorted(people, key=lambda person: person.digest)
    frequent = [person for person in order if person.is_frequent]
    train = list(people)
    wanted = max(1, round(recipe.data.validation_share * len(people)))
    for person in (*frequent[:1], *order):
        others = [other for other in train if other is not person]
        keeps_sensor = not frequent or any(other in frequent for other in others)
        if len(people) - len(others) <= wanted and keeps_sensor and needed <= {k for o in others for k in o.logged}:
            train = others
    if len(train) == len(people):
        raise InputError(f"{recipe.name}: nobody can be spared for validation, as each logs what no other does")
    return train, [person for person in order if person not in train]
