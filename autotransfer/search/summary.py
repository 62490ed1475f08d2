"""The content of summary.json."""

from typing import Any

import pandas as pd

from autotransfer.evaluation import selection
from autotransfer.evaluation.estimate import describe
from autotransfer.search.results import Results

FORMAT = 1


def summarise(results: Results) -> dict[str, Any]:
    """`selected`, `estimate` and `baseline` are null until a config, or an uncensored one, has been validated."""
    search, chosen, candidates = results.search, results.selected, results.candidates
    plain = candidates[candidates["method"].isin(selection.UNCENSORED)]
    failed = sum(bool(record.error) for record in results.records)
    return {
        "format": FORMAT,
        "chance": 1 / len(search.data["classes"]),
        "aligned": search.settings["align"],
        "selected": chosen and _candidate(results, chosen),
        "estimate": None if candidates.empty else describe(selection.leave_out(candidates, results.quantile)),
        "baseline": None if plain.empty else describe(selection.leave_out(plain, results.quantile)),
        "holdout": describe(pd.Series(search.holdout)) if search.holdout else None,
        "fits": {"done": len(results.records) - failed, "failed": failed},
        "fit_seconds": sum(record.seconds for record in results.records),
        "wall_seconds": search.wall_seconds,
        "workers": search.workers,
        "warnings": [*search.data["warnings"], *_shortened(results)],
    }


def _candidate(results: Results, config: str) -> dict[str, Any]:
    content = results.configs[config]
    if "members" in content:
        content = {"members": [_candidate(results, member) for member in content["members"]]}
    return {"id": config, "method": results.method(config), "config": content}


def _shortened(results: Results) -> list[str]:
    cut = sum(
        record.metrics["epochs"] < results.configs[config]["epochs"] and not results.configs[config]["patience"]
        for config, records in results.validated.items()
        for record in records
    )
    return [f"--time cut the epochs of {cut} fits of the validate stage short."] * bool(cut)
