"""What is trained, and on how many windows. Budgets count windows, so that a busy machine gives the same figures."""

from dataclasses import dataclass

from firmware_bridge.toml_schema import read_toml
from model_build.catalogue import RECIPES, summaries
from model_build.recipe import Protocol

HEADLINE = ("martinsson", "rabby-stacked")  # these two get the whole budget that their recipes state

# Thousands of windows seen, by the longest prefix that fits. A dearer network gets fewer, a lower rate more.
BUDGETS = {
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
RABBY_CHANNELS = ("glucose", "effective_carbs", "effective_bolus", "weighted_steps")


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
    def settings(self) -> list[str]:
        if self.recipe in HEADLINE and self == Job(self.recipe):
            return []
        thousands = BUDGETS[max((prefix for prefix in BUDGETS if self.recipe.startswith(prefix)), key=len)]
        budget = [f"training.budget_windows={thousands * 1000}", "training.epoch_windows=50_000"]
        return [*budget, "data.max_windows=150_000", *self.changes]


def published(recipe: str) -> dict[str, float]:
    """The paper's RMSE, by the protocol that it was measured under."""
    return dict(read_toml(RECIPES / f"{recipe}.toml").get("published", {}))


def recipes() -> list[str]:
    """By paper, with the numbers in a name in their order."""
    names = [name for name in summaries(RECIPES) if name != "default"]
    return sorted(names, key=lambda name: (name == "ridge", name.replace("id5-", "id05-").replace("ph5", "ph05")))


LEAK = Job("aliberti-lstm", "paper", "whole-row", ("network.kind=whole_row",))
ABLATION = [
    Job("rabby-single", "causal", f"{count}-channels", (f"inputs.channels={list(RABBY_CHANNELS[:count])}",))
    for count in (1, 2, 3)
]


def all_jobs() -> list[Job]:
    """Jobs that share their windows are neighbours, so that those are made once."""
    rest = [Job(name) for name in recipes() if name not in HEADLINE]
    paper = [Job(name, "paper") for name in recipes() if "paper" in published(name)]
    return [*map(Job, HEADLINE), *rest, *paper, LEAK, *ABLATION]
