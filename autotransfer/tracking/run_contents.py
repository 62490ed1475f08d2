"""What a search's and a fit's MLflow runs say, as plain values."""

import re
from collections import Counter, defaultdict
from statistics import fmean
from typing import Any

from autotransfer.store.records import Record, Search

MAX_NAME = 200


def fit_name(record: Record) -> str:
    """The name of a fit's run, which is unique within a search."""
    return f"{record.stage} {record.config} fold {record.fold} seed {record.seed}"


def reusing_stages(reused: list[Record]) -> dict[int, str]:
    """For the number of each fit in `Ledger.reused`, the stages that took it over."""
    stages = defaultdict(list)
    for record in reused:
        stages[record.number].append(record.stage)
    return {number: ", ".join(sorted(names)) for number, names in stages.items()}


def fit_parameters(record: Record, config: dict[str, Any]) -> dict[str, Any]:
    parameters = {"stage": record.stage, "config": record.config, "fold": record.fold, "seed": record.seed}
    for key, value in config.items():
        parameters |= {f"{key}.{name}": v for name, v in value.items()} if isinstance(value, dict) else {key: value}
    return parameters


def fit_metrics(record: Record, subjects: dict[str, str]) -> dict[str, float]:
    """A fit's metrics, without its curves. `subjects` comes from `metric_names`."""
    metrics = dict(record.metrics)
    for split, scores in record.scores.items():
        metrics[f"{split}_balanced_accuracy"] = fmean(scores.values())
        metrics |= {f"{split}/{subjects[subject]}": score for subject, score in scores.items()}
    return metrics


def metric_names(subjects: list[Any]) -> dict[str, str]:
    """Each subject's name in the characters that MLflow allows, numbered where two would then be the same."""
    plain = {str(subject): re.sub(r"[^\w\- ]", "_", str(subject))[:MAX_NAME] or "_" for subject in subjects}
    uses = Counter(plain.values())
    return {
        subject: name if uses[name] == 1 else f"{name}.{index}" for index, (subject, name) in enumerate(plain.items())
    }


def search_parameters(search: Search) -> dict[str, Any]:
    """The settings that extending a search cannot change, since MLflow writes a parameter once."""
    settings, data = search.settings, search.data
    sizes = {"trials": data.trials, "subjects": len(data.subjects), "classes": len(data.classes)}
    return sizes | {key: getattr(settings, key) for key in ("seed", "folds", "holdout", "align")}


def search_metrics(summary: dict[str, Any]) -> dict[str, float]:
    """The summary's numbers, and the mean and lower quartile of each of its figures."""
    metrics = {key: summary[key] for key in ("chance", "fit_seconds", "wall_seconds")}
    metrics |= {f"fits_{key}": count for key, count in summary["fits"].items()}
    for name, figure in _figures(summary).items():
        if figure:
            metrics |= {f"{name}_{key}": figure[key] for key in ("mean", "q25")}
    by_person = summary.get("by_person") or {}
    metrics |= {f"by_person_{key}": by_person.get(key) for key in ("balanced_accuracy", "auc")}
    return {name: value for name, value in metrics.items() if value is not None}


def _figures(summary: dict[str, Any]) -> dict[str, Any]:
    """Each figure by its name in MLflow. One that was not measured is None."""
    figures = {name: summary[name] for name in ("estimate", "baseline", "holdout")}
    figures |= summary.get("metrics") or {}
    adaptation = summary.get("adaptation") or {}
    figures |= {f"adaptation_{way}": adaptation.get(way) for way in ("unlabelled", "online", "skewed")}
    for point in adaptation.get("calibrated") or ():
        for when in ("before", "after"):
            figures[f"adaptation_calibrated_{point['trials_per_class']}_{when}"] = point[when]
    return figures
