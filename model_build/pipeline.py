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
from edge_runtime.model import trained_on
from edge_runtime.model.card import Card
from firmware_bridge.errors import InputError
from firmware_bridge.files.read import find_people, read_recording
from model_build import regressions
from model_build.backend import keras
from model_build.build_model import build_network, draft_card, labels, start_at_the_average, total_loss
from model_build.dataset import Examples, Person, Split, scaled, split
from model_build.loop import Fitted, fit
from model_build.recipe import Recipe
from model_build.run_folder import (
    CALIBRATION,
    CARD,
    CHECKPOINT,
    HELD_OUT,
    HELD_OUT_RECORDINGS,
    RUN,
    WEIGHTS,
    Trained,
    load_trained,
    read_run,
    write_recordings,
    write_run,
)
from model_build.storage import Arrays, write_arrays
from model_build.training_heads import with_training_heads

CALIBRATION_WINDOWS = 20_000
EXTREME_WINDOWS = 10
STOPPING_WINDOWS = 10_000
HOW_LONG = ("epochs", "patience", "budget_windows")  # these may change when a run resumes
WRITTEN = (CARD, WEIGHTS, CHECKPOINT, CALIBRATION, HELD_OUT, HELD_OUT_RECORDINGS)

People = Sequence[Person | Path | str]


def train(
    recipe: Recipe,
    data: People,
    out: Path,
    *,
    validation: People = (),
    credit: Sequence[str] = (),
    restart: bool = False,
    say: Callable[[str], None] = lambda words: None,
) -> list[Trained]:
    """Trains into `out`, or goes on with the run that is there. A per-person recipe gives a model for each person."""
    people = people_in(data)
    held = people_in(validation)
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
            "recipe": recipe.table,
            "split": parts.words,
        }
        _claim(folder, run, restart)
        say(f"{recipe.name}: {recipe.label}. Split {parts.words}.")
        fitted = _train_one(recipe, parts, folder, credit)
        write_run(folder, run | asdict(fitted) | {"finished": True})
    return [load_trained(folder) for folder in groups]


def people_in(data: People) -> list[Person]:
    """A recording that is given twice counts once, or it could land on both sides of the split."""
    people = [item for item in data if isinstance(item, Person)]
    paths = [item for item in data if not isinstance(item, Person)]
    if paths:
        people += [Person(str(files[0]), read_recording(files).events) for files in find_people(paths)]
    return list({person.digest: person for person in people}.values())


def run_id(recipe: Recipe, *groups: Sequence[Person]) -> str:
    plan = {key: value for key, value in asdict(recipe.training).items() if key not in HOW_LONG}
    table = {key: part for key, part in recipe.table.items() if key != "alerts"}  # those change only the card
    what = [table | {"training": plan}, [[person.digest for person in group] for group in groups]]
    return hashlib.sha256(json.dumps(what, sort_keys=True).encode()).hexdigest()[:16]


def _claim(folder: Path, run: dict[str, Any], restart: bool) -> None:
    foreign = [name for name in WRITTEN if (folder / name).exists()]
    if restart:
        (folder / CHECKPOINT).unlink(missing_ok=True)
    elif (folder / RUN).exists():
        if read_run(folder).get("id") != run["id"]:
            raise InputError(
                f"{folder}: holds a run of another recipe or other data. Give another --out, or --restart."
            )
    elif foreign:
        raise InputError(f"{folder}: training would overwrite {foreign[0]}. Give another --out, or --restart.")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    write_run(folder, run)


def _train_one(recipe: Recipe, parts: Split, folder: Path, credit: Sequence[str]) -> Fitted:
    card = draft_card(recipe, parts.train)
    train = scaled(parts.train, card.inputs)
    held = scaled(parts.validation, card.inputs)
    if recipe.is_baseline:
        weights, fitted = _fit_baseline(recipe, card, train)
    else:
        weights, fitted = _fit_network(recipe, card, train, held.at_most(STOPPING_WINDOWS), folder)
    about = {
        "split": parts.words,
        "credit": list(credit),
        "windows": len(train),
        "windows_seen": fitted.windows_seen,
        trained_on.CARD_KEY: trained_on.hashes_for_card([person.day_hashes for person in parts.train_people]),
    }
    write_arrays(folder / WEIGHTS, weights)
    write_arrays(folder / CALIBRATION, _calibration(train).arrays())
    write_arrays(folder / HELD_OUT, held.arrays())
    write_recordings(folder, parts.validation_events)
    write_whole(folder / CARD, replace(card, data=about).to_json().encode())
    return fitted


def _fit_network(recipe: Recipe, card: Card, train: Examples, held: Examples, folder: Path) -> tuple[Arrays, Fitted]:
    keras.utils.set_random_seed(recipe.training.seed)
    network = build_network(recipe, train.inputs)
    truth = labels(card, train)
    start_at_the_average(network, truth)
    taught = network
    inputs = train.inputs
    held_inputs = held.inputs
    if recipe.training.has_training_heads:
        taught = with_training_heads(network, int(train.person.max()) + 1, len(recipe.minutes))
        inputs = inputs | {"person": train.person.astype(np.int32)}
        held_inputs = held_inputs | {"person": np.full(len(held), -1, np.int32)}
    loss = partial(total_loss, recipe)
    fitted = fit(taught, loss, (inputs, truth), (held_inputs, labels(card, held)), recipe.training, folder / CHECKPOINT)
    return {str(index): weight for index, weight in enumerate(network.get_weights())}, fitted


def _fit_baseline(recipe: Recipe, card: Card, train: Examples) -> tuple[Arrays, Fitted]:
    whole = train[np.isfinite(train.targets).all(axis=1)]
    if not len(whole):
        raise InputError(f"too little data for {recipe.name}: no window has a reading at every 5-minute step ahead")
    weights = recipe.network(regressions.flattened(whole.inputs), labels(card, whole)["target"])
    return weights, Fitted([], len(weights.get("support", whole)))


def _calibration(train: Examples) -> Examples:
    """An even sample, with the extremes of each channel, of the context and of the change."""
    tensors = [*np.moveaxis(train.inputs["window"], 2, 0), np.nan_to_num(train.targets - train.last[:, None])]
    if "context" in train.inputs:
        tensors.append(train.inputs["context"])
    rows = [np.linspace(0, len(train) - 1, CALIBRATION_WINDOWS).astype(int)]
    for values in tensors:
        rows.append(values.min(axis=1).argsort()[:EXTREME_WINDOWS])
        rows.append(values.max(axis=1).argsort()[-EXTREME_WINDOWS:])
    return train[np.unique(np.concatenate(rows))]


def _plain(name: str) -> str:
    return re.sub(r"[^\w-]+", "_", Path(name).name.partition(".")[0])[:60]
