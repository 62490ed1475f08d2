"""The content of summary.json. docs/report.md explains every key."""

from functools import lru_cache
from typing import Any

import pandas as pd

from autotransfer.evaluation import selection, statistics
from autotransfer.evaluation.censoring import judge_censoring
from autotransfer.evaluation.estimate import describe
from autotransfer.evaluation.stability import win_shares
from autotransfer.findings.comparisons import Comparisons
from autotransfer.findings.results import Results

FORMAT = 1
# The censor that the divergence paper compares the others with.
REFERENCE = "adversarial"


def summarise(results: Results) -> dict[str, Any]:
    """The figures that follow from the selection are null until a config has been validated."""
    search = results.search
    failed = sum(bool(record.error) for record in results.records)
    return {
        "format": FORMAT,
        "chance": 1 / len(search.data["classes"]),
        "aligned": search.settings["align"],
        **dict.fromkeys(("selected", "estimate", "baseline")),
        "holdout": describe(pd.Series(search.holdout)) if search.holdout else None,
        "fits": {"done": len(results.records) - failed, "failed": failed},
        "fit_seconds": sum(record.seconds for record in results.records),
        "wall_seconds": search.wall_seconds,
        "workers": search.workers,
        "warnings": [*search.data["warnings"], *_shortened(results)],
        **dict.fromkeys(("selection", "methods", "statistics")),
    } | (_findings(results, results.selected) if results.selected else {})


# A search asks twice, for summary.json and for the report.
@lru_cache(maxsize=1)
def _findings(results: Results, selected: str) -> dict[str, Any]:
    compared = Comparisons(results)
    names = sorted(results.candidates["method"].unique())
    methods = {name: compared.leave_out(name) for name in names}
    baseline = compared.leave_out(*selection.UNCENSORED)
    return {
        "selected": _candidate(results, selected),
        "estimate": describe(compared.leave_out(*names)),
        "baseline": None if baseline is None else describe(baseline),
        "selection": _selection(compared),
        "methods": {name: describe(scores) for name, scores in methods.items()},
        "statistics": _statistics(compared, methods, baseline),
    }


def _candidate(results: Results, config: str) -> dict[str, Any]:
    content = results.configs[config]
    if "members" in content:
        content = {"members": [_candidate(results, member) for member in content["members"]]}
    return {"id": config, "method": results.method(config), "config": content}


def _selection(compared: Comparisons) -> dict[str, Any]:
    results = compared.results
    table = selection.subject_scores(results.candidates)
    wins = win_shares(table, selection.uncensored(results.candidates), results.quantile)
    ranking = [
        row | {"method": results.method(row["config"]), "wins": float(wins[row["config"]])}
        for row in compared.ranking.to_dict("records")
    ]
    return {**results.search.settings["space"]["select"], "ranking": ranking}


def _statistics(compared: Comparisons, methods: dict[str, pd.Series], baseline: pd.Series | None) -> dict[str, Any]:
    results, tried = compared.results, len(compared.censored)
    censoring = judge_censoring(results.candidates, compared.twins, tried, results.quantile)
    gains = {
        name: scores - baseline
        for name, scores in methods.items()
        if baseline is not None and name not in selection.UNCENSORED
    }
    peaks, ratios = (compared.at_best_strength(table) for table in (compared.test, compared.ratios))
    return {
        "subjects": compared.test.shape[1],
        "censoring": censoring | {"config": censoring["config"] and _candidate(results, censoring["config"])},
        "against_baseline": statistics.paired(pd.DataFrame(gains).T, tried),
        "between_censors": {
            "reference": REFERENCE,
            "peak": statistics.welch(_censors(peaks), REFERENCE),
            "ratio": statistics.welch(_censors(ratios), REFERENCE),
            "spread": statistics.levene(dict(list(compared.sweep.groupby("method")["gain"])), REFERENCE),
        },
    }


def _censors(by_method: dict[str, pd.Series]) -> dict[str, pd.Series]:
    return {name: by_method[name] for name in sorted(by_method) if name != selection.NO_CENSOR}


def _shortened(results: Results) -> list[str]:
    cut = sum(
        record.metrics["epochs"] < results.configs[config]["epochs"] and not results.configs[config]["patience"]
        for config, records in results.validated.items()
        for record in records
    )
    return [f"--time cut the epochs of {cut} fits of the validate stage short."] * bool(cut)
