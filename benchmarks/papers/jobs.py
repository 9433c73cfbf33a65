"""What is trained, and on how many windows. Budgets count windows, so that a busy machine gives the same figures."""

from dataclasses import dataclass

from firmware_bridge.toml_schema import read_toml
from model_build.recipe import Protocol, Recipe, load_recipe
from model_build.recipe_files import RECIPES, summaries

HEADLINE = ("martinsson", "rabby-stacked")  # as published, these two get the whole budget that their recipes state
BASELINES = ("ridge", "wang-svr")

# Thousands of windows seen, by the longest prefix that fits. A dearer network gets fewer, a lower rate more.
PUBLISHED_BUDGETS = {
    "aliberti": 250,
    "carrillo-id5": 2000,
    "carrillo-id5-ph30": 5000,
    "carrillo-id20": 500,
    "carrillo-id20-ph30": 5000,
    "carrillo-id20-ph45": 100,
    "carrillo-id50": 500,
    "carrillo-id50-ph15": 4000,
    "carrillo-id50-ph5": 2000,
    "martinsson-gmse": 350,
    "rabby": 200,
    "rabby-stacked": 700,
    "ridge": 0,
    "wang": 300,
}
DEPLOYABLE_BUDGETS = {
    "aliberti": 800,
    "aliberti-lstm": 400,
    "carrillo-id5": 800,
    "carrillo-id20": 300,
    "carrillo-id20-ph30": 500,
    "carrillo-id20-ph45": 150,
    "carrillo-id20-ph5": 150,
    "carrillo-id50": 400,
    "carrillo-id50-ph45": 300,
    "carrillo-id50-ph5": 150,
    "martinsson": 200,
    "rabby": 200,
    "wang": 500,
    "wang-convlstm": 300,
}
RABBY_CHANNELS = ("glucose", "effective_carbs", "effective_bolus", "weighted_steps")
RABBY_PUBLISHED_RMSE = (19.99, 19.36, 18.75, 18.57)  # with the first one, two, three and four of them


@dataclass(frozen=True)
class Job:
    recipe: str
    protocol: Protocol = "causal"
    variant: str = ""
    changes: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return "-".join(filter(None, (self.recipe, self.protocol, self.variant)))

    @property
    def is_deployable(self) -> bool:
        return self.variant == "deployable"

    @property
    def settings(self) -> list[str]:
        if self.recipe in HEADLINE and self == Job(self.recipe):
            return []
        budgets = DEPLOYABLE_BUDGETS if self.is_deployable else PUBLISHED_BUDGETS
        thousands = budgets[max((prefix for prefix in budgets if self.recipe.startswith(prefix)), key=len)]
        budget = [f"training.budget_windows={thousands * 1000}", "training.epoch_windows=50_000"]
        return [*budget, "data.max_windows=150_000", *self.changes]

    def load(self) -> Recipe:
        return load_recipe(self.recipe, self.settings, self.protocol, deployable=self.is_deployable)


def published(recipe: str) -> dict[str, float]:
    """The paper's RMSE, by the protocol that it was measured under."""
    return dict(read_toml(RECIPES / f"{recipe}.toml").get("published", {}))


def recipes() -> list[str]:
    """By paper, with the numbers in a name in their order."""
    names = [name for name in summaries(RECIPES) if name != "default"]
    return sorted(names, key=lambda name: (name == "ridge", name.replace("id5-", "id05-").replace("ph5", "ph05")))


WHOLE_ROW = Job("aliberti-lstm", "paper", "whole-row", ("network.kind=whole_row",))
ABLATION = [
    Job("rabby-single", "causal", f"{count}-channels", (f"inputs.channels={list(RABBY_CHANNELS[:count])}",))
    for count in (1, 2, 3)
]
DEPLOYABLE = [Job(name, variant="deployable") for name in recipes() if name not in BASELINES]


def all_jobs() -> list[Job]:
    """Jobs that share their windows are neighbours, so that those are made once."""
    rest = [Job(name) for name in recipes() if name not in HEADLINE]
    paper = [Job(name, "paper") for name in recipes() if "paper" in published(name)]
    return [*DEPLOYABLE, *map(Job, HEADLINE), *rest, *paper, WHOLE_ROW, *ABLATION]
