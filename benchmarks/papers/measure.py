"""Runs one job: trains it, scores it on people whom it has never seen, and converts it."""

from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.papers.jobs import Job
from edge_runtime.model.card import Precision
from firmware_bridge.errors import InputError
from model_build.dataset import HELD_OUT_WINDOWS, Person, examples, scaled
from model_build.recipe import load_recipe
from model_build.square_waves import WAVES, learn_wave
from model_build.trained import Trained
from model_build.training import people_in, train
from quantization.cost import cost_of
from quantization.gate import rise_percent
from quantization.quantize import quantize

PER_PERSON_PEOPLE, PER_PERSON_TEST_SHARE = 3, 0.2
PRECISIONS: tuple[Precision, ...] = ("int8", "int16x8")
WAVE_SETTINGS = (
    "network.units=32",
    "network.dense=[64, 32]",
    "network.dropout=[]",  # on layers this narrow it is noise of its own, which sigma then learns
    "training.batch=128",
    "training.learning_rate=3e-3",
    "training.clip_norm=1",
    "training.budget_windows=200_000",
)


@dataclass
class Data:
    folder: Path

    @cached_property
    def training(self) -> list[Person]:
        return people_in([self.folder / "train"])

    @cached_property
    def unseen(self) -> list[Person]:
        """The papers' sensors all report every 5 minutes."""
        people = [p for p in people_in([self.folder / "validation"]) if p.is_frequent]
        if not people:
            raise InputError(f"{self.folder / 'validation'}: no recording has a reading every 5 minutes")
        return people

    @cached_property
    def by_time(self) -> list[tuple[Person, Person]]:
        """The earlier and the later part of three people's recordings."""
        pairs = []
        for at in np.unique(np.linspace(0, len(self.unseen) - 1, PER_PERSON_PEOPLE).astype(int)):
            person = self.unseen[at]
            cut = round(len(person.events) * (1 - PER_PERSON_TEST_SHARE))
            pairs.append((Person(person.name, person.events[:cut]), Person(person.name, person.events[cut:])))
        return pairs


def run(job: Job, data: Data, work: Path) -> dict[str, Any]:
    recipe = load_recipe(job.recipe, job.settings, job.protocol)
    if recipe.data.per_person:
        models = train(recipe, [earlier for earlier, _ in data.by_time], work / job.name)
        tests = [[later] for _, later in data.by_time]
    else:
        models, tests = train(recipe, data.training, work / job.name), [data.unseen]
    scores = [
        model.scores(scaled(examples(recipe, people, HELD_OUT_WINDOWS), model.card.inputs))[recipe.outputs.horizon_min]
        for model, people in zip(models, tests, strict=True)
    ]
    converts = job == Job(job.recipe) and not recipe.is_baseline
    return {
        "minutes": recipe.outputs.horizon_min,
        "rmse": float(np.mean([score.rmse for score in scores])),
        "last_value_rmse": float(np.mean([score.last_value_rmse for score in scores])),
        "windows_seen": models[0].run["windows_seen"],
        "files": _convert(models[0], work / f"{job.recipe}.tflite") if converts else {},
    }


def square_waves() -> dict[str, Any]:
    recipe = load_recipe("martinsson", WAVE_SETTINGS)
    return {name: asdict(learn_wave(recipe, *noise)) for name, noise in WAVES.items()}


def _convert(model: Trained, path: Path) -> dict[str, Any]:
    """Full int8 first. 16-bit activations are tried only if the gate refuses that."""
    files: dict[str, Any] = {}
    for precision in PRECISIONS:
        result = quantize(model.folder, precision)
        furthest = [row for row in result.comparison.rows if row.subset == "all"][-1]
        rise = rise_percent(furthest.before.rmse, furthest.after.rmse)
        files[precision] = {"rise_percent": rise, "failures": result.failures, **cost_of(result.data)}
        if result.passed:
            path.write_bytes(result.data)
            break
    return files
