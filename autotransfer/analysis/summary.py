"""The content of summary.json. The manual explains every key."""

from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from autotransfer.analysis import leaderboard
from autotransfer.analysis.comparisons import Comparisons
from autotransfer.analysis.predictions import prediction_table
from autotransfer.analysis.study import Question, Study, questions
from autotransfer.csv_output import write_csv
from autotransfer.selection import rule, statistics
from autotransfer.selection.censoring import judge_censoring
from autotransfer.selection.estimate import ABOVE_CHANCE, describe
from autotransfer.store.results import Results
from autotransfer.trials.tasks import task_of
from autotransfer.trials.weights import person_weights

FORMAT = 3
# The censor that the divergence paper compares the others with.
REFERENCE = "adversarial"
# What is measured only when the user asks for it, and taken from the ledger as it is.
MEASURED = ("permutation_test", "learning_curves")
OF_THE_CHOICE = ("selected", "estimate", "verdict", "above_chance", "baseline", "selection", "methods", "statistics")


def summarise(results: Results) -> dict[str, Any]:
    """The figures that follow from the selection are null until a config has been validated."""
    search, settings = results.search, results.search.settings
    failed = sum(bool(record.error) for record in results.records)
    asked = [key for name in questions for key in questions[name].keys]
    found = _findings(results, results.selected) if results.selected else {}
    return {
        "format": FORMAT,
        "task": results.task.name,
        "outputs": list(results.task.outputs),
        "chance": results.scorer.chance,
        "aligned": settings.align,
        **{key: getattr(settings, key) for key in ("split_by", "nuisance", "max_latency", "warm_start")},
        **dict.fromkeys((*OF_THE_CHOICE, *leaderboard.KEYS, *MEASURED, *asked)),
        "holdout": _holdout(results),
        "fits": {"done": len(results.records) - failed, "failed": failed},
        "fit_seconds": sum(record.seconds for record in results.records),
        "wall_seconds": search.wall_seconds,
        "workers": search.workers,
        **found,
        "warnings": [*search.data.warnings, *_doubts(results), *found.get("warnings", ())],
    }


def write_tables(results: Results, summary: dict[str, Any], folder: Path) -> None:
    """Write leaderboard.csv and predictions.csv."""
    write_csv(leaderboard.leaderboard_table(summary["leaderboard"]), folder / "leaderboard.csv")
    write_csv(prediction_table(results), folder / "predictions.csv")


# A search asks twice, for summary.json and for the report.
@lru_cache(maxsize=1)
def _findings(results: Results, selected: str) -> dict[str, Any]:
    compared, figure = Comparisons(results), results.scorer.describe
    methods = {name: compared.leave_out(name) for name in sorted(results.candidates["method"].unique())}
    baseline = compared.leave_out(*rule.UNCENSORED)
    parts = [questions[name]().summarise(results, results.ledger.finding(name, selected)) for name in questions]
    # A confound bears on every other figure, so its warnings come first.
    parts.sort(key=lambda part: "confounds" not in part)
    return {
        "selected": _candidate(results, selected),
        "estimate": results.estimate,
        "verdict": results.verdict,
        "above_chance": results.verdict == ABOVE_CHANCE,
        "baseline": None if baseline is None else figure(baseline),
        **leaderboard.leaderboard(results),
        "selection": _selection(compared),
        "methods": {name: figure(scores) for name, scores in methods.items()},
        "statistics": _statistics(compared, methods, baseline),
        **{name: results.ledger.finding(name, selected) for name in MEASURED},
        **{key: value for part in parts for key, value in part.items()},
        "warnings": [warning for part in parts for warning in part.get("warnings", ())],
    }


@questions.register("holdout_weights")
class HoldoutWeights(Question):
    """How much each held-out subject counts, so that every class counts the same."""

    def measure(self, study: Study) -> dict[str, float] | None:
        held = study.held
        if held is None or held.y is None or held.subject is None:
            return None
        names, subject = np.unique(held.subject.astype(str), return_inverse=True)
        return dict(zip(names.tolist(), person_weights(task_of(held).encode(held.y), subject).tolist(), strict=True))


def _holdout(results: Results) -> dict[str, Any] | None:
    if not results.search.holdout:
        return None
    weights = results.ledger.finding("holdout_weights", results.selected or "")
    return describe(pd.Series(results.search.holdout), results.task.bounds, pd.Series(weights) if weights else None)


def _candidate(results: Results, config: str) -> dict[str, Any]:
    candidate, content = results.entered[config], results.configs[config]
    if candidate.kind == "stack":
        content = {"members": [_candidate(results, member) for member in candidate.members]}
        for key, use in (("weights", "test"), ("adapted_weights", "adapted")):
            content |= {key: list(weights.values())} if (weights := candidate.weights(use)) else {}
    return {"id": config, "method": results.method(config), "config": content}


def _selection(compared: Comparisons) -> dict[str, Any]:
    results = compared.results
    wins, scorer = results.resampled[0], results.scorer
    ranking = [
        row | {"method": results.method(row["config"]), "wins": float(wins.get(row["config"], 0))}
        for row in compared.ranking.to_dict("records")
    ]
    return {
        **results.search.settings.select,
        "measure": scorer.measure,
        "controlled": scorer.controlled,
        "margin": scorer.margin,
        "ranking": ranking,
    }


def _statistics(compared: Comparisons, methods: dict[str, pd.Series], baseline: pd.Series | None) -> dict[str, Any]:
    results, tried = compared.results, len(compared.censored)
    censoring = judge_censoring(compared.judged, compared.fair_twins, tried, results.quantile, results.fold_of)
    cut = set(results.candidates["method"][results.candidates["config"].isin(results.shortened)])
    gains = {
        name: scores - baseline
        for name, scores in methods.items()
        if baseline is not None and name not in rule.UNCENSORED and not cut & {name, *rule.UNCENSORED}
    }
    peaks, ratios = (compared.at_best_strength(table) for table in (compared.test, compared.ratios))
    return {
        "subjects": compared.test.shape[1],
        "folds": results.search.settings.folds,
        "censoring": censoring | {"config": censoring["config"] and _candidate(results, censoring["config"])},
        "against_baseline": statistics.paired(
            pd.DataFrame(gains).T, tried, results.fold_of, results.scorer.test_weights
        ),
        "between_censors": {
            "reference": REFERENCE,
            "peak": statistics.welch(_censors(peaks, results), REFERENCE),
            "ratio": statistics.welch(_censors(ratios, results), REFERENCE),
            "spread": statistics.levene(dict(list(compared.sweep.groupby("method")["gain"])), REFERENCE),
        },
    }


def _censors(by_method: dict[str, pd.Series], results: Results) -> dict[str, pd.Series]:
    """Each censor's values by fold, as the subjects of one fold are not independent."""
    names = [name for name in sorted(by_method) if name != rule.NO_CENSOR]
    return {name: by_method[name].groupby(results.fold_of).mean() for name in names}


def _doubts(results: Results) -> list[str]:
    doubts = []
    cut = sum(record.shortened for record in results.records)
    if cut:
        doubts.append(
            f"--time cut the epochs of {cut} fits short. Their configs may be chosen, but no test compares them with "
            "others. A larger --time trains them again."
        )
    censored = any(recipe.censored for recipe in results.recipes.values())
    if censored and not results.search.settings.conventions.twins_share_batches:
        doubts.append(
            "The version that began this search gave a censored config other batches than the same config without "
            "its censor, so their difference is not the censor's alone. Search again, into a new --out, to judge it."
        )
    return doubts
