"""The content of summary.json. docs/report.md explains every key."""

from functools import lru_cache
from typing import Any

import pandas as pd

from autotransfer.analysis import predictions
from autotransfer.analysis.comparisons import Comparisons
from autotransfer.analysis.study import questions
from autotransfer.analysis.worst_served import worst_served
from autotransfer.selection import rule, statistics
from autotransfer.selection.censoring import judge_censoring
from autotransfer.selection.estimate import describe
from autotransfer.selection.stability import win_shares
from autotransfer.store.results import Results

FORMAT = 3
# The censor that the divergence paper compares the others with.
REFERENCE = "adversarial"
# What is measured only when the user asks for it, and taken from the ledger as it is.
MEASURED = ("permutation_test", "learning_curves")


def summarise(results: Results) -> dict[str, Any]:
    """The figures that follow from the selection are null until a config has been validated."""
    search = results.search
    failed = sum(bool(record.error) for record in results.records)
    asked = [key for name in questions for key in questions[name].keys]
    found = _findings(results, results.selected) if results.selected else {}
    return {
        "format": FORMAT,
        "task": results.task.name,
        "chance": results.task.chance,
        "aligned": search.settings.align,
        **dict.fromkeys(("selected", "estimate", "baseline")),
        "holdout": describe(pd.Series(search.holdout)) if search.holdout else None,
        "fits": {"done": len(results.records) - failed, "failed": failed},
        "fit_seconds": sum(record.seconds for record in results.records),
        "wall_seconds": search.wall_seconds,
        "workers": search.workers,
        **dict.fromkeys(("selection", "methods", "statistics", *predictions.KEYS, *MEASURED, *asked, "worst_served")),
        **found,
        "warnings": [*search.data.warnings, *_doubts(results), *found.get("warnings", ())],
    }


# A search asks twice, for summary.json and for the report.
@lru_cache(maxsize=1)
def _findings(results: Results, selected: str) -> dict[str, Any]:
    compared = Comparisons(results)
    names = sorted(results.candidates["method"].unique())
    methods = {name: compared.leave_out(name) for name in names}
    estimate, baseline = describe(compared.leave_out(*names)), compared.leave_out(*rule.UNCENSORED)
    measured = {name: results.ledger.finding(name, selected) for name in MEASURED} | _answers(results, selected)
    return {
        "selected": _candidate(results, selected),
        "estimate": estimate,
        "baseline": None if baseline is None else describe(baseline),
        "selection": _selection(compared),
        "methods": {name: describe(scores) for name, scores in methods.items()},
        "statistics": _statistics(compared, methods, baseline),
        **predictions.from_predictions(results, selected),
        **measured,
        "worst_served": worst_served(estimate, results.ledger.finding("traits", selected), measured.get("adaptation")),
    }


def _answers(results: Results, selected: str) -> dict[str, Any]:
    """Every question's keys, and all their warnings."""
    parts = [questions[name]().summarise(results, results.ledger.finding(name, selected)) for name in questions]
    warnings = [warning for part in parts for warning in part.get("warnings", ())]
    return {key: value for part in parts for key, value in part.items()} | {"warnings": warnings}


def _candidate(results: Results, config: str) -> dict[str, Any]:
    content = results.configs[config]
    if config not in results.recipes:
        weights: dict[str, Any] = {key: content[key] for key in ("weights", "adapted_weights") if key in content}
        content = {"members": [_candidate(results, member) for member in content["members"]], **weights}
    return {"id": config, "method": results.method(config), "config": content}


def _selection(compared: Comparisons) -> dict[str, Any]:
    results = compared.results
    table = rule.subject_scores(results.candidates)
    wins = win_shares(table, rule.uncensored(results.candidates), results.quantile)
    ranking = [
        row | {"method": results.method(row["config"]), "wins": float(wins[row["config"]])}
        for row in compared.ranking.to_dict("records")
    ]
    return {**results.search.settings.select, "measure": results.scorer.measure, "ranking": ranking}


def _statistics(compared: Comparisons, methods: dict[str, pd.Series], baseline: pd.Series | None) -> dict[str, Any]:
    results, tried = compared.results, len(compared.censored)
    censoring = judge_censoring(results.complete_scores, compared.fair_twins, tried, results.quantile, results.fold_of)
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
        "against_baseline": statistics.paired(pd.DataFrame(gains).T, tried, results.fold_of),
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
    if results.search.settings.format == 1 and any(
        results.method(name) not in rule.UNCENSORED for name in results.configs
    ):
        doubts.append(
            "The version that began this search gave a censored config other batches than the same config without "
            "its censor, so their difference is not the censor's alone. Search again, into a new --out, to judge it."
        )
    return doubts
