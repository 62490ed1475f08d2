"""What a search's, a candidate's and a fit's MLflow runs say, as plain values."""

import hashlib
import json
import re
from collections import Counter, defaultdict
from pathlib import PurePath
from statistics import fmean
from typing import Any

import numpy as np

from autotransfer.store.records import Record, Search
from autotransfer.tracking.mlflow_store import Data

MAX_NAME = 200
# With more people, a metric for each would make MLflow's table of runs unusable. scores.csv has them all.
MOST_NAMED_SUBJECTS = 200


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
    return {"stage": record.stage, "config": record.config, "fold": record.fold, "seed": record.seed} | _flat(config)


def _flat(config: dict[str, Any]) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    for key, value in config.items():
        parameters |= {f"{key}.{name}": v for name, v in value.items()} if isinstance(value, dict) else {key: value}
    return parameters


def fit_metrics(record: Record, subjects: dict[str, str], measure: str) -> dict[str, float]:
    """A fit's metrics, without its curves. `subjects` comes from `metric_names`."""
    metrics = dict(record.metrics)
    for split, scores in record.scores.items():
        metrics[f"{split}_{measure}"] = fmean(scores.values())
        metrics |= {f"{split}/{subjects[subject]}": score for subject, score in scores.items() if subjects}
    return metrics


def metric_names(subjects: list[Any]) -> dict[str, str]:
    """Each subject's name in the characters that MLflow allows, numbered where two would then be the same."""
    if len(subjects) > MOST_NAMED_SUBJECTS:
        return {}
    plain = {str(subject): re.sub(r"[^\w\- ]", "_", str(subject))[:MAX_NAME] or "_" for subject in subjects}
    uses = Counter(plain.values())
    return {
        subject: name if uses[name] == 1 else f"{name}.{index}" for index, (subject, name) in enumerate(plain.items())
    }


def candidate_parameters(row: dict[str, Any], config: dict[str, Any]) -> dict[str, Any]:
    """`row` is one of the summary's leaderboard. A stack lists its members, and leaves out their weights by fold."""
    settings = {"members": ", ".join(config["members"])} if row["kind"] == "stack" else _flat(config)
    return settings | {"config": row["id"], "kind": row["kind"], "censor": row["censor"]}


def candidate_metrics(row: dict[str, Any]) -> dict[str, float]:
    metrics = _figure_metrics("validation", row["validation"]) | _figure_metrics("test", row["test"])
    return metrics | ({} if row.get("predict_ms") is None else {"predict_ms": row["predict_ms"]})


def data_set(search: Search) -> Data:
    """The trials, in the form in which MLflow describes an array and where it came from."""
    data = search.data
    shape = [data.trials, data.layout.channels, data.layout.samples]
    features = json.dumps([tensor_spec(np.float32, [-1, *shape[1:]])])
    profile = {"features_shape": shape, "subjects": len(data.subjects), "sfreq": data.layout.sfreq}
    return Data(
        (PurePath(data.source).name or data.source)[:MAX_NAME],
        hashlib.sha256(json.dumps(data.fingerprints, sort_keys=True).encode()).hexdigest()[:16],
        "local",
        json.dumps({"uri": data.source}),
        json.dumps({"mlflow_tensorspec": {"features": features, "targets": None}}),
        json.dumps(profile | {"outputs": data.classes}),
    )


def tensor_spec(dtype: Any, shape: list[int]) -> dict[str, Any]:
    """An array's type and shape, as MLflow's schemas write them."""
    name = "str" if np.dtype(dtype).kind == "U" else np.dtype(dtype).name
    return {"type": "tensor", "tensor-spec": {"dtype": name, "shape": shape}}


def search_tags(summary: dict[str, Any]) -> dict[str, str]:
    """What was chosen, and the verdict on censoring."""
    tags = {"selected": summary["selected"]["id"]}
    if statistics := summary.get("statistics"):
        tags["censoring"] = statistics["censoring"]["verdict"]
    return tags


def search_parameters(search: Search) -> dict[str, Any]:
    """The settings that extending a search cannot change, since MLflow writes a parameter once."""
    settings, data = search.settings, search.data
    sizes = {"trials": data.trials, "subjects": len(data.subjects), "task": data.task_name}
    sizes["classes" if data.task.has_classes else "outputs"] = len(data.classes)
    return sizes | {key: getattr(settings, key) for key in ("seed", "folds", "holdout", "align")}


def search_metrics(summary: dict[str, Any]) -> dict[str, float]:
    """The summary's numbers, and the mean, lower quartile and interval of each of its figures."""
    metrics = {key: summary[key] for key in ("chance", "fit_seconds", "wall_seconds")}
    metrics |= {f"fits_{key}": count for key, count in summary["fits"].items()}
    for name, figure in _figures(summary).items():
        metrics |= _figure_metrics(name, figure)
    by_person = summary.get("by_person") or {}
    metrics |= {f"by_person_{key}": by_person.get(key) for key in ("balanced_accuracy", "auc")}
    return {name: value for name, value in metrics.items() if value is not None}


def _figure_metrics(name: str, figure: Any) -> dict[str, float]:
    """Nothing for what was not measured. A plain number keeps its name."""
    if not isinstance(figure, dict):
        return {name: figure} if isinstance(figure, int | float) else {}
    values = {key: figure.get(key) for key in ("mean", "q25")}
    values |= dict(zip(("low", "high"), figure.get("interval") or (), strict=False))
    return {f"{name}_{key}": value for key, value in values.items() if value is not None}


def _figures(summary: dict[str, Any]) -> dict[str, Any]:
    """Each figure by its name in MLflow. One that was not measured is None."""
    figures = {name: summary.get(name) for name in ("estimate", "baseline", "holdout", "controlled", "within_person")}
    figures |= {f"context_{way}": (summary.get("context") or {}).get(way) for way in ("past", "both")}
    figures |= summary.get("metrics") or {}
    adaptation = summary.get("adaptation") or {}
    figures |= {f"adaptation_{way}": adaptation.get(way) for way in ("unlabelled", "online", "skewed")}
    for point in adaptation.get("calibrated") or ():
        size = point.get("trials_per_class") or point.get("trials")
        figures |= {f"adaptation_calibrated_{size}_{when}": point[when] for when in ("before", "after")}
    return figures
