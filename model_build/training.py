"""From a recipe and people to a folder with a float model."""

import hashlib
import json
import re
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from edge_runtime.atomic_write import write_whole
from edge_runtime.model.card import Card
from firmware_bridge.errors import InputError
from firmware_bridge.files.read import find_people, read_recording
from model_build import baselines
from model_build.assembly import build_network, draft_card, labels, start_at_the_average, total_loss
from model_build.backend import keras
from model_build.coach import coached
from model_build.dataset import Examples, Person, Split, scaled, split
from model_build.fit import Fitted, fit
from model_build.recipe import Recipe
from model_build.storage import Arrays, write_arrays
from model_build.trained import (
    CALIBRATION,
    CARD,
    CHECKPOINT,
    HELD_OUT,
    RUN,
    WEIGHTS,
    Trained,
    load_trained,
    read_run,
    write_run,
)

CALIBRATION_WINDOWS, EXTREME_WINDOWS = 20_000, 10
STOPPING_WINDOWS = 10_000
HOW_LONG = ("epochs", "patience", "budget_windows")  # these may change when a run resumes

Data = Sequence[Person | Path | str]


def train(
    recipe: Recipe,
    data: Data,
    out: Path,
    *,
    validation: Data = (),
    credit: Sequence[str] = (),
    restart: bool = False,
    say: Callable[[str], None] = lambda words: None,
) -> list[Trained]:
    """Trains into `out`, or goes on with the run that is there. A per-person recipe gives a model for each person."""
    people, held = people_in(data), people_in(validation)
    if not people:
        raise InputError("no recordings were found in the data given")
    if recipe.data.per_person and held:
        raise InputError(f"{recipe.name} fits one model per person and splits by time, so it takes no validation files")
    groups = {out: people}
    if recipe.data.per_person and len(people) > 1:
        groups = {out / f"{n}-{_plain(person.name)}": [person] for n, person in enumerate(people, 1)}
    splits = {folder: split(recipe, group, held) for folder, group in groups.items()}
    if not recipe.is_baseline:  # an impossible network is refused before anything is written
        build_network(recipe, next(iter(splits.values())).train.inputs)

    if out not in groups:
        _claim(out, {"id": run_id(recipe, people, held), "people": [folder.name for folder in groups]}, restart)
    for folder, parts in splits.items():
        run: dict[str, Any] = {
            "id": run_id(recipe, groups[folder], held),
            "name": recipe.name,
            "protocol": recipe.protocol,
        }
        run |= {"recipe": recipe.table, "split": parts.words}
        _claim(folder, run, restart)
        say(f"{recipe.name}: {recipe.label}. Split {parts.words}.")
        about = {"split": parts.words, "credit": list(credit)}
        write_run(folder, run | asdict(_train_one(recipe, parts, folder, about)) | {"finished": True})
    return [load_trained(folder) for folder in groups]


def people_in(data: Data) -> list[Person]:
    """A recording that is given twice counts once, or it could land on both sides of the split."""
    people = [item for item in data if isinstance(item, Person)]
    if paths := [item for item in data if not isinstance(item, Person)]:
        people += [Person(str(files[0]), read_recording(files).events) for files in find_people(paths)]
    return list({person.digest: person for person in people}.values())


def run_id(recipe: Recipe, *groups: Sequence[Person]) -> str:
    plan = {key: value for key, value in asdict(recipe.training).items() if key not in HOW_LONG}
    table = {key: part for key, part in recipe.table.items() if key != "alerts"}  # those change only the card
    what = [table | {"training": plan}, [[person.digest for person in group] for group in groups]]
    return hashlib.sha256(json.dumps(what, sort_keys=True).encode()).hexdigest()[:16]


def _claim(folder: Path, run: dict[str, Any], restart: bool) -> None:
    if restart:
        (folder / CHECKPOINT).unlink(missing_ok=True)
    elif (folder / RUN).exists():
        if read_run(folder).get("id") != run["id"]:
            raise InputError(
                f"{folder}: holds a run of another recipe or other data. Give another --out, or --restart."
            )
    elif foreign := [name for name in (CARD, WEIGHTS, CHECKPOINT, CALIBRATION, HELD_OUT) if (folder / name).exists()]:
        raise InputError(f"{folder}: training would overwrite {foreign[0]}. Give another --out, or --restart.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    write_run(folder, run)


def _train_one(recipe: Recipe, parts: Split, folder: Path, about: dict[str, Any]) -> Fitted:
    card = draft_card(recipe, parts.train)
    train, held = scaled(parts.train, card.inputs), scaled(parts.validation, card.inputs)
    weights, fitted = (
        _fit_baseline(recipe, card, train) if recipe.is_baseline else _fit(recipe, card, train, held, folder)
    )
    card = replace(card, data=about | {"windows": len(train), "windows_seen": fitted.windows_seen})
    write_arrays(folder / WEIGHTS, weights)
    write_arrays(folder / CALIBRATION, _calibration(train).arrays())
    write_arrays(folder / HELD_OUT, held.arrays())
    write_whole(folder / CARD, card.to_json().encode())
    return fitted


def _fit(recipe: Recipe, card: Card, train: Examples, held: Examples, folder: Path) -> tuple[Arrays, Fitted]:
    keras.utils.set_random_seed(recipe.training.seed)
    network, truth, held = build_network(recipe, train.inputs), labels(card, train), held.at_most(STOPPING_WINDOWS)
    start_at_the_average(network, truth)
    learner, inputs, held_inputs = network, train.inputs, held.inputs
    if recipe.training.coached:
        learner = coached(network, int(train.person.max()) + 1, len(recipe.minutes))
        inputs = inputs | {"person": train.person.astype(np.int32)}
        held_inputs = held_inputs | {"person": np.full(len(held), -1, np.int32)}
    pairs = (inputs, truth), (held_inputs, labels(card, held))
    fitted = fit(learner, partial(total_loss, recipe), *pairs, recipe.training, folder / CHECKPOINT)
    return {str(index): weight for index, weight in enumerate(network.get_weights())}, fitted


def _fit_baseline(recipe: Recipe, card: Card, train: Examples) -> tuple[Arrays, Fitted]:
    whole = train[np.isfinite(train.targets).all(axis=1)]
    if not len(whole):
        raise InputError(f"too little data for {recipe.name}: no window has a reading at every 5-minute step ahead")
    weights = recipe.network(baselines.flattened(whole.inputs), labels(card, whole)["target"])
    return weights, Fitted([], len(weights.get("support", whole)))


def _calibration(train: Examples) -> Examples:
    change = np.nan_to_num(train.targets - train.last[:, None])
    rows = [np.linspace(0, len(train) - 1, CALIBRATION_WINDOWS).astype(int)]
    for values in (*np.moveaxis(train.inputs["window"], 2, 0), change, train.inputs.get("context", change)):
        rows += [values.min(axis=1).argsort()[:EXTREME_WINDOWS], values.max(axis=1).argsort()[-EXTREME_WINDOWS:]]
    return train[np.unique(np.concatenate(rows))]


def _plain(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", Path(name).name.partition(".")[0])[:60]
