"""`--from`: what a search takes over from an earlier run."""

from pathlib import Path
from typing import Any

from autotransfer.candidates.base import Recipe, parse_recipe
from autotransfer.errors import InputError
from autotransfer.selection import rule
from autotransfer.store.folder import RunFolder
from autotransfer.store.results import Results
from autotransfer.trials.dataset import Dataset

BEST = 3


def inherit(folder: Path, data: Dataset) -> tuple[dict[str, list[dict[str, Any]]], str]:
    """That run's best `configs` and tuned `points`, and a sentence on what they do to the estimate.

    The configs are the members of its model and its best single ones. Nothing that it fitted is taken over.
    """
    with RunFolder(folder).ledger() as ledger:
        results, verdicts = Results(ledger), ledger.verdicts()
        if results.selected is None:
            raise InputError(f"--from {folder}: that search has no model yet. Let it finish first.")
        weights = results.entered[results.selected].weights("test") or dict.fromkeys(
            results.members(results.selected), 1
        )
        ranked = rule.select(results.complete_scores, results.quantile)["config"]
    singles = [name for name in ranked if name in results.recipes and results.recipes[name].kind != "baseline"]
    names = dict.fromkeys([*(name for name, weight in weights.items() if weight), *singles[:BEST]])
    configs = [results.configs[name] for name in names if results.recipes[name].kind != "baseline"]
    complete = sorted((each for each in verdicts if each.state == "complete"), key=lambda each: -each.history[-1])
    points = [
        each.point for each in complete if each.config in results.recipes and not results.recipes[each.config].nested
    ]
    shared = len(set(results.search.data.subjects) & set(map(str, data.subjects)))
    sentence = f"The search starts with the best configs of {folder}, "
    if shared:
        sentence += (
            f"which were chosen on {shared} of these {len(data.subjects)} subjects. So estimate is a little more "
            "optimistic than a fresh search's; --holdout with new people gives a clean figure."
        )
    else:
        sentence += "which had none of these subjects, by their names. So estimate is as honest as a fresh search's."
    return {"configs": configs, "points": points[:BEST]}, sentence


def usable(configs: list[dict[str, Any]], data: Dataset) -> tuple[list[Recipe], list[str]]:
    """Those of the inherited configs that can be fitted to these data, and a warning for each of the others."""
    recipes, warnings = [], []
    for content in configs:
        try:
            recipe = parse_recipe(content)
            recipe.check(data)
            recipes.append(recipe)
        except InputError as error:
            warnings.append(f"A config of the earlier run is left out. {error}")
    return recipes, warnings
